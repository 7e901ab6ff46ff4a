"""The answers that come with every plan."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from feederplan.analysis.baselines import Baseline, baselines
from feederplan.analysis.before import assess_before, limits_before, setpoints_before
from feederplan.analysis.hosting import hosting_capacity
from feederplan.analysis.outcome import Outcome
from feederplan.analysis.reasons import Reason, reasons
from feederplan.case import Case
from feederplan.errors import InputError
from feederplan.grid.radial import build_grid
from feederplan.plan import Plan
from feederplan.runner import Runner
from feederplan.series import mean_shapes
from feederplan.verification.assessment import Assessment
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.outage_check import OutageCheck, check_network


@dataclass(frozen=True)
class Explanation:
    before: Mapping[str, Assessment]  # by scenario
    reasons: tuple[Reason, ...]
    baselines: tuple[Baseline, ...]
    hosting: Mapping[str, pd.DataFrame]  # "before" and "after"
    outages_before: OutageCheck = field(default_factory=OutageCheck)


def explain(case: Case, outcome: Outcome, runner: Runner) -> Explanation:
    """Fewer measures cannot hold what all of them do not, so a failed plan has no baselines."""
    wanted, plan = case.study.analysis, outcome.plan
    return Explanation(
        before=assess_before(case, plan, runner),
        baselines=baselines(case, outcome, runner) if wanted.baselines and plan.holds else (),
        outages_before=_outages_before(case, plan, runner),
        reasons=reasons(case, plan, outcome.verification.violations),
        hosting=_hosting(case, plan) if wanted.hosting_capacity else {},
    )


def _outages_before(case: Case, plan: Plan, runner: Runner) -> OutageCheck:
    try:
        return check_network(case.net, case.study, case.profiles, plan.clusters, runner)
    except InputError:  # the network as given may have loops, which the plan opens
        return OutageCheck()


def _hosting(case: Case, plan: Plan) -> dict[str, pd.DataFrame]:
    pv_shape = mean_shapes(case.profiles, plan.periods)[case.profiles.new_pv]
    before = limits_before(case, plan)
    stages = {
        "before": (before, setpoints_before(before, case, plan, "nominal")),
        "after": (NetworkLimits(plan.net, case.study, plan.clusters), plan.scenarios["nominal"]),
    }
    capacities = {}
    for stage, (limits, setpoints) in stages.items():
        try:
            grid = build_grid(limits.net)
        except InputError:  # the network as given may have loops, which the plan opens
            continue
        capacities[stage] = hosting_capacity(limits, grid, setpoints, plan.periods, pv_shape)
    return capacities
