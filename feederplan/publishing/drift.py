"""How far a plan has moved from the last verified one."""

import logging
from typing import Any

import pandas as pd

from feederplan.errors import InputError
from feederplan.publishing.run import Run, StoredTables, read_manifest
from feederplan.publishing.store import latest_verified

log = logging.getLogger(__name__)


def drift_of(run: Run, out: str) -> dict[str, Any] | None:
    """The manifest's `drift`. None for a failed run, and for the first verified one."""
    earlier = latest_verified(out, run.study.name)
    if earlier is None or run.manifest["status"] != "verified":
        return None
    try:
        manifest = read_manifest(earlier)
        is_staged = "stages" in manifest and "stages" in run.manifest
        cost, table = ("present_cost", "schedule") if is_staged else ("worst_cost", "investments")
        investments = StoredTables(earlier)[table]
    except InputError as error:
        log.warning("the last verified run cannot be compared with: %s", error)
        return None
    return {
        "against": earlier.rpartition("/run=")[2],
        "cost": cost_drift(manifest[cost], run.manifest[cost]),
        "investments": investment_drift(investments, run.tables[table]),
    }


def cost_drift(old: float, new: float) -> float:
    """The change as a share of the old cost; a rise is positive, also where revenue prevails."""
    return (new - old) / (abs(old) or abs(new) or 1.0)


def investment_drift(old: pd.DataFrame, new: pd.DataFrame) -> float:
    """The share of the larger plan's capital that the other does not spend in the same place."""
    before, after = _capex_by_place(old), _capex_by_place(new)
    common = sum(min(capex, after.get(place, 0.0)) for place, capex in before.items())
    larger = max(sum(before.values()), sum(after.values()))
    return 1 - common / larger if larger else 0.0


def _capex_by_place(investments: pd.DataFrame) -> dict[tuple[Any, ...], float]:
    """In a schedule, what moves to another year has moved too."""
    # Units at a bus get their ids in the order of building, so their place is the bus.
    sited = ~investments.element.isin(["line", "trafo"])
    place = investments.bus.where(sited, investments.element_index)
    when = []
    if "first_year" in investments:
        place = investments.reinforces.fillna(place)
        when = [investments.scenario, investments.first_year]
    return investments.capex.groupby([investments.kind, place, *when]).sum().to_dict()
