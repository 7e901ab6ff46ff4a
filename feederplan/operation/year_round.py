"""How a plan is operated on the steps of a series that it was not made for."""

from collections.abc import Iterable

from feederplan.case import Case
from feederplan.days.selection import days_in_full
from feederplan.operation.optimal import CorrectiveDispatch
from feederplan.operation.safe_dispatch import SafeOperation
from feederplan.operation.similar_period import SimilarPeriods
from feederplan.plan import Plan
from feederplan.runner import Runner
from feederplan.series import Setpoints
from feederplan.verification.control_policy import ControlPolicy, InTurn
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.year import YearCheck, check_series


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
    return check_series(limits, case.profiles, policy, runner, safe, days_in_full(plan.periods))
