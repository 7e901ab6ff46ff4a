"""How a plan is operated on the steps of a series that it was not made for."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from feederplan.case import Case
from feederplan.days.selection import days_in_full
from feederplan.operation.optimal import CorrectiveDispatch
from feederplan.operation.safe_dispatch import SafeOperation
from feederplan.operation.similar_period import SimilarPeriods
from feederplan.plan import Plan
from feederplan.rules.flexible_loads import FlexibleLoads
from feederplan.runner import Runner
from feederplan.series import Setpoints
from feederplan.verification.control_policy import ControlPolicy, InTurn
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.year import YearCheck, check_series
from feederplan.verification.year_proof import SCENARIO as ERRORS

# Nodes from which the proof starts with wide margins. If those curtail more than the study allows,
# it is made again without them.
BY_MARGINS_FROM = 300


def year_round_policy(limits: NetworkLimits, scenarios: Iterable[Setpoints]) -> ControlPolicy:
    """The controls of a similar period, and a dispatch only where those fail."""
    similar, dispatch = SimilarPeriods.of(limits, scenarios), CorrectiveDispatch(limits)
    return InTurn((similar, dispatch) if similar else (dispatch,))


def check_year(case: Case, plan: Plan, runner: Runner) -> YearCheck:
    """Check the plan over every step of the input series, and under the study's forecast errors."""
    limits = NetworkLimits(plan.net, case.study, plan.clusters, case.profiles.time)
    policy = year_round_policy(limits, plan.scenarios.values())
    if "high" not in plan.scenarios:
        return check_series(limits, case.profiles, policy, runner)
    # This scenario has the safe plan's one schedule.
    safe = SafeOperation(limits, SimilarPeriods.of(limits, [plan.scenarios["high"]]))
    check = partial(
        check_series, limits, case.profiles, policy, runner, planned_days=days_in_full(plan.periods)
    )
    # Wide margins would overstate the flexibility that is put out to tender.
    if len(limits.grid) >= BY_MARGINS_FROM and not len(FlexibleLoads.of(case.study, plan.net)):
        year = check(replace(safe, by_margins=True))
        if not any((v.limit, v.scenario) == ("curtailment", ERRORS) for v in year.violations):
            return year
    return check(safe)
