"""What to plan differently after a check has failed: more days, or tighter limits."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain, zip_longest
from typing import TypeVar

from pandapower import pandapowerNet

from feederplan.days.selection import days_in_full
from feederplan.grid.node_limits import bus_bands, loading_limit
from feederplan.plan import Plan
from feederplan.series import Profiles
from feederplan.study import Study
from feederplan.study.planning_tables import GridLimits, Limits, VoltageBand
from feederplan.verification.violation import KINDS, Violation
from feederplan.verification.year import YearCheck

DAYS_AT_ONCE = 4
CURTAILMENT_MARGIN = 0.97  # the next plan's year will not be in quite the same proportion
BAND_KEYS = {
    "vm_min": ("vm_min_pu",),
    "vm_max": ("vm_max_pu",),
    "vm_rise": ("max_rise_pu", "trafo_max_rise_pu"),
    "vm_drop": ("max_drop_pu", "trafo_max_drop_pu"),
}
Table = TypeVar("Table", bound=GridLimits)


def days_to_join(profiles: Profiles, plan: Plan, year: YearCheck) -> list[int]:
    """The worst few days that are not yet planned step by step, taking the limits in turn."""
    periods, known = plan.periods, set(days_in_full(plan.periods).tolist())
    curtailed = (each.curtailed_mw.sum(axis=0) for each in plan.scenarios.values())
    estimated_mwh = max(each @ periods.hours_per_year for each in curtailed)
    severity: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for found in (*year.violations, *(year.unproved if plan.robustness == "proved" else ())):
        if found.step is not None:
            severity[found.limit][int(profiles.day[found.step])] += found.severity
        elif estimated_mwh < found.value / 2:
            # The planning days miss most of the curtailment, so a lower cap would not reach it.
            by_day = enumerate(year.curtailed_mwh.tolist())
            severity[found.limit].update({day: mwh for day, mwh in by_day if mwh > 0})
    ranked = (
        sorted(days.keys() - known, key=days.__getitem__, reverse=True)
        for days in severity.values()
    )
    in_turn = (day for day in chain.from_iterable(zip_longest(*ranked)) if day is not None)
    return list(dict.fromkeys(in_turn))[:DAYS_AT_ONCE]


def tightened(
    net: pandapowerNet, study: Study, violations: Sequence[Violation], curtailed_share: float
) -> Study:
    """The model's limits, each moved inward by the miss. `curtailed_share` is the plan's most."""
    violations = [found for found in violations if found.outage is None]
    limits, ceilings = study.limits, defaultdict[str, list[float]](list)
    for found in violations:
        if found.limit == "export":
            ceilings["max_export_mw"].append(max(_inward(found, limits.max_export_mw or 0), 0.0))
        elif found.limit == "curtailment":
            share = min(limits.curtailment_share, curtailed_share)
            ratio = found.allowed / found.value * CURTAILMENT_MARGIN
            ceilings["curtailment_share"].append(share * ratio)
    limits = limits.model_copy(update={key: min(values) for key, values in ceilings.items()})
    cases = []
    for case, whole in zip(study.cases, study.limits_by_case, strict=False):
        own = [found for found in violations if found.case == case.name]
        cases.append(case.model_copy(update={"limits": _on_grid(net, case.limits, whole, own)}))
    if not cases:
        limits = _on_grid(net, limits, limits, violations)
    return study.model_copy(update={"limits": limits, "cases": tuple(cases)})


def _on_grid(
    net: pandapowerNet, table: Table, whole: Limits, violations: Iterable[Violation]
) -> Table:
    """A table of limits with margins on voltages and loadings. `whole` is what holds now."""
    bands, new_bands, ceilings = bus_bands(net, whole), [], defaultdict[str, list[float]](list)
    for found in violations:
        if keys := BAND_KEYS.get(found.limit):
            moved = max(_inward(found, bands.at[found.place_index, keys[0]]), 0.0)
            band = {"buses": [found.place_index], **dict.fromkeys(keys, moved)}
            new_bands.append(VoltageBand.model_validate(band))
        elif found.limit == "loading":
            allowed = loading_limit(whole, found.place)
            moved = max(_inward(found, allowed), allowed / 2)
            ceilings[f"{found.place}_loading_percent"].append(moved)
    update = {key: min(values) for key, values in ceilings.items()}
    return table.model_copy(update={**update, "bands": (*table.bands, *new_bands)})


def _inward(found: Violation, limit: float) -> float:
    kind = KINDS[found.limit]
    return limit - kind.sign * (found.excess + kind.tolerance)
