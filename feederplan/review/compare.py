"""Two runs side by side: their settings, their figures and what they build."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from feederplan.publishing.run import Location, StoredTables, flattened, read_manifest, read_study

FIGURES = (
    "status",
    "robustness",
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
        "figures": dict(flattened({key: manifest[key] for key in FIGURES})),
        "costs": dict(zip(worst["item"], worst.annual_cost.tolist(), strict=True)),
        "investments": dict(_investments(tables["investments"])),
        "changes": dict.fromkeys(tables["changes"].description, "yes"),
    }


def _investments(table: pd.DataFrame) -> Iterator[tuple[str, float]]:
    """New units get their ids run by run, so they are matched by their bus."""
    for built in table.itertuples():
        if built.element in ("line", "trafo"):
            yield f"{built.description} (capex)", built.capex
            continue
        place = f"{built.kind} at bus {built.bus if pd.isna(built.bus_label) else built.bus_label}"
        sizes = {"MW": built.p_mw, "MWh": built.e_mwh, "Mvar": built.q_mvar}
        yield from ((f"{place} ({unit})", size) for unit, size in sizes.items() if pd.notna(size))
