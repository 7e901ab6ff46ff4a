"""Two runs side by side: their settings, their figures and what they build."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import pandas as pd

from feederplan.publishing.run import Location, StoredTables, flattened, read_manifest, read_study

FIGURES = (
    "status",
    "robustness",
    "present_cost",
    "stages",
    "worst_cost",
    "nominal_cost",
    "capex",
    "lower_bound",
    "upper_bound",
    "gap",
    "built",
    "after",
    "series",
)


@dataclass(frozen=True)
class Pair:
    """One thing in both runs. None: that run does not have it."""

    name: str
    first: Any
    second: Any

    @property
    def difference(self) -> float | None:
        both = self.first, self.second
        if all(isinstance(value, int | float) and not isinstance(value, bool) for value in both):
            return self.second - self.first
        return None


def compare(first: Location, second: Location) -> dict[str, list[Pair]]:
    """By section. Settings and inputs are listed only where they differ."""
    one, other = _facts(first), _facts(second)
    sections = {}
    for section in one:
        names = dict.fromkeys([*one[section], *other[section]])
        pairs = [Pair(name, one[section].get(name), other[section].get(name)) for name in names]
        if section in ("settings", "inputs"):
            pairs = [pair for pair in pairs if pair.first != pair.second]
        elif section == "costs":
            pairs = [pair for pair in pairs if pair.first or pair.second]
        sections[section] = pairs
    return sections


def _facts(folder: Location) -> dict[str, dict[str, Any]]:
    manifest, tables = read_manifest(folder), StoredTables(folder)
    worst = tables["costs"][tables["costs"].scenario == "worst"]
    return {
        "settings": dict(flattened(read_study(folder).model_dump(mode="json"))),
        "inputs": {key: text[-12:] for key, text in manifest["input_hashes"].items()},
        "figures": dict(flattened({key: manifest[key] for key in FIGURES if key in manifest})),
        "costs": dict(zip(worst["item"], worst.annual_cost.tolist(), strict=True)),
        "investments": _investments(tables["investments"]),
        "schedule": _schedule(tables["schedule"]),
        "changes": dict.fromkeys(tables["changes"].description, "yes"),
    }


def _investments(table: pd.DataFrame) -> dict[str, float]:
    """Several stages may build the same at one place."""
    totals: dict[str, float] = defaultdict(float)
    for built in table.itertuples():
        sizes = {"MW": built.p_mw, "MWh": built.e_mwh, "Mvar": built.q_mvar}
        if built.element in ("line", "trafo"):
            sizes = {"capex": built.capex}
        for unit, size in sizes.items():
            if pd.notna(size):
                totals[f"{_name(built)} ({unit})"] += size
    return dict(totals)


def _schedule(table: pd.DataFrame) -> dict[str, str]:
    years = defaultdict(list)
    for built in table.itertuples():
        years[f"{built.scenario}: {_name(built)}"].append(str(built.first_year))
    return {name: f"year {', '.join(some)}" for name, some in years.items()}


def _name(built: Any) -> str:
    """New units get their ids run by run, so they are matched by their bus."""
    if built.element in ("line", "trafo"):
        return built.description
    return f"{built.kind} at bus {built.bus if pd.isna(built.bus_label) else built.bus_label}"
