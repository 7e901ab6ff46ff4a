"""What to plan differently after a check has failed: more days, or tighter limits."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain, zip_longest

from pandapower import pandapowerNet

from feederplan.days.selection import days_in_full
from feederplan.grid.node_limits import bus_bands, loading_limit
from feederplan.plan import Plan
from feederplan.series import Profiles
from feederplan.study.planning_tables import Limits, VoltageBand
from feederplan.verification.violation import KINDS, Violation
from feederplan.verification.year import YearCheck

DAYS_AT_ONCE = 4
CURTAILMENT_MARGIN = 0.97  # the next plan's year will not be in quite the same proportion


def days_to_join(profiles: Profiles, plan: Plan, year: YearCheck) -> list[int]:
    """The worst few days that are not yet planned step by step, taking the limits in turn."""
    periods, known = plan.periods, set(days_in_full(plan.periods).tolist())
    curtailed = (
        (each.available_mw - each.sgen_p_mw).sum(axis=0) for each in plan.scenarios.values()
    )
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
    net: pandapowerNet, limits: Limits, violations: Iterable[Violation], curtailed_share: float
) -> Limits:
    """The model's limits, each moved inward by the miss. `curtailed_share` is the plan's most."""
    bands = bus_bands(net, limits)
    new_bands = []
    ceilings: dict[str, list[float]] = defaultdict(list)
    for found in violations:
        miss = found.excess + KINDS[found.limit].tolerance
        if found.limit in ("vm_min", "vm_max"):
            key = f"{found.limit}_pu"
            moved = bands.at[found.place_index, key] - KINDS[found.limit].sign * miss
            new_bands.append(VoltageBand.model_validate({"buses": [found.place_index], key: moved}))
        elif found.limit == "loading":
            allowed = loading_limit(limits, found.place)
            ceilings[f"{found.place}_loading_percent"].append(max(allowed - miss, allowed / 2))
        elif found.limit == "export" and limits.max_export_mw is not None:
            ceilings["max_export_mw"].append(max(limits.max_export_mw - miss, 0.0))
        elif found.limit == "curtailment":
            share = min(limits.curtailment_share, curtailed_share)
            ratio = found.allowed / found.value * CURTAILMENT_MARGIN
            ceilings["curtailment_share"].append(share * ratio)
    update = {key: min(values) for key, values in ceilings.items()}
    return limits.model_copy(update={**update, "bands": (*limits.bands, *new_bands)})
