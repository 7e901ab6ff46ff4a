"""A run's published tables, joined the way that people read them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from feederplan.phrases import name_of
from feederplan.publishing.run import Location, StoredTables, read_manifest, read_study
from feederplan.report.words import REASONS
from feederplan.study import Study
from feederplan.study.planning_tables import budget_count

STAGES = ("before", "after")
ELEMENT = ["element", "element_index"]
WHEN = ("stage", "order_year", "first_year")
MOST_LEVELS = 3


@dataclass(frozen=True)
class Results:
    """A run without its network, so that reading one needs no pandapower."""

    manifest: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame]
    study: Study

    @property
    def holds(self) -> bool:
        return self.manifest["status"] == "verified"

    @property
    def load_may_miss(self) -> bool:
        spread = self.study.uncertainty
        return _is_used(spread.load_deviation, spread.budget_load_p, spread.budget_load_q)

    @property
    def pv_may_miss(self) -> bool:
        return _is_used(self.study.uncertainty.pv_deviation, self.study.uncertainty.budget_pv)

    @property
    def is_uncertain(self) -> bool:
        spread = self.study.uncertainty
        is_shared = spread.shared_load_deviation > 0 or spread.shared_pv_deviation > 0
        return self.load_may_miss or self.pv_may_miss or is_shared

    @property
    def has_ratings(self) -> bool:
        return bool(self.tables["branches"].loading_limit_percent.notna().any())

    @cached_property
    def buses(self) -> pd.DataFrame:
        """By id, with columns such as `vm_min_before`, `nominal_max_after` and `hosting_after`."""
        buses = self.tables["buses"].set_index("bus")
        buses["title"] = _titles(["bus"] * len(buses), buses.index, buses.bus_label, buses["name"])
        buses["short"] = buses["name"].where(_adds_to_id(buses), buses.title)
        voltages, hosting = self.tables["bus_results"], self.tables["hosting_capacity"]
        for stage in STAGES:
            for scenario, prefix in (("all", "vm"), ("nominal", "nominal")):
                rows = voltages[(voltages.stage == stage) & (voltages.scenario == scenario)]
                for side in ("min", "max"):
                    buses[f"{prefix}_{side}_{stage}"] = rows.set_index("bus")[f"vm_{side}_pu"]
            buses[f"hosting_{stage}"] = hosting[hosting.stage == stage].set_index("bus").capacity_mw
        return buses

    @cached_property
    def branches(self) -> pd.DataFrame:
        """With `title`, `loading_before` and `loading_after`."""
        branches, loadings = self.tables["branches"], self.tables["branch_results"]
        ids = branches.element, branches.element_index, branches.label
        branches = branches.assign(title=_titles(*ids, branches["name"]))
        for stage in STAGES:
            rows = loadings[(loadings.stage == stage) & (loadings.scenario == "all")]
            loading = rows.set_index(ELEMENT).loading_percent.rename(f"loading_{stage}")
            branches = branches.join(loading, on=ELEMENT)
        return branches

    @cached_property
    def investments(self) -> pd.DataFrame:
        """The most expensive first, with `place`, `length_km`, `why`, `message` and `WHEN`."""
        reasons = self.tables["reasons"][["kind", *ELEMENT, "reason", "annual_benefit", "message"]]
        branches = self.branches[[*ELEMENT, "from_bus", "to_bus", "length_km", "title"]]
        built = self.tables["investments"].merge(reasons, "left", ["kind", *ELEMENT])
        built = built.merge(branches, "left", ELEMENT)
        if "stages" in self.manifest:
            schedule, key = self.tables["schedule"], ["kind", *ELEMENT]
            own = schedule[schedule.scenario == self.manifest["stages"]["scenario"]]
            built = built.join(own.groupby(key)[list(WHEN)].min(), on=key)
        built["place"] = [self._place(row) for row in built.itertuples()]
        is_repaid = built.annual_benefit >= built.annual_cost
        built["why"] = built.reason.map(REASONS).mask(is_repaid, "Pays for itself")
        return built.sort_values("capex", ascending=False, kind="stable")

    def violations(self, stage: str) -> pd.DataFrame:
        """What the year check finds counts against the plan too."""
        broken = self.tables["violations"]
        return broken[(broken.stage == "before") == (stage == "before")]

    @cached_property
    def levels(self) -> dict[float, pd.DataFrame]:
        """The supplied buses of the voltage levels that have most, the highest level first."""
        supplied = self.buses[self.buses.distance_km.notna()]
        counts = supplied.vn_kv[~supplied.is_source].value_counts()
        chosen = counts[counts >= min(3, counts.max())].index[:MOST_LEVELS]
        return {kv: supplied[supplied.vn_kv == kv] for kv in sorted(chosen, reverse=True)}

    def _place(self, built: Any) -> str:
        if pd.isna(built.from_bus) or built.kind == "line_regulator":
            return self.buses.title[built.bus]
        if built.element == "trafo":
            return built.title
        return " \N{EN DASH} ".join(
            self.buses.short[int(bus)] for bus in (built.from_bus, built.to_bus)
        )


def open_results(folder: Location) -> Results:
    return Results(read_manifest(folder), StoredTables(folder), read_study(folder))


def records(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """Plain values, with None where one is missing."""
    return rows.astype(object).where(rows.notna(), None).to_dict("records")


def _is_used(deviation: float, *budgets: int | str) -> bool:
    return deviation > 0 and any(budget_count(budget, 10**6) for budget in budgets)


def _adds_to_id(buses: pd.DataFrame) -> list[bool]:
    return [_tells_more(*row) for row in zip(buses["name"], buses.index, strict=True)]


def _tells_more(name: object, own_id: object) -> bool:
    return isinstance(name, str) and name.strip() not in ("", str(own_id))


def _titles(elements: Any, indices: Any, labels: Any, names: Any) -> list[str]:
    """`Dairy (bus 8)`, or `bus 8` where the name says no more than the id."""
    titles = []
    for element, index, label, name in zip(elements, indices, labels, names, strict=True):
        label = label if isinstance(label, str) else None
        known_as = name_of(element, index, label)
        titles.append(f"{name} ({known_as})" if _tells_more(name, label or index) else known_as)
    return titles
