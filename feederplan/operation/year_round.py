"""How a plan is operated on the steps of a series that it was not made for."""

from collections.abc import Iterable

from feederplan.case import Case
from feederplan.days.selection import days_in_full
from feederplan.operation.optimal import CorrectiveDispatch
from feederplan.operation.safe_dispatch import SafeOperation
from feederplan.operation.similar_period import SimilarPeriods
from feederplan.operation.trimming import Trimming
from feederplan.plan import Plan
from feederplan.rules.flexible_loads import FlexibleLoads
from feederplan.runner import Runner
from feederplan.series import Setpoints
from feederplan.verification.control_policy import ControlPolicy, InTurn
from feederplan.verification.devices import couples_periods
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.year import YearCheck, check_series

# The check starts with quick ways that curtail more than is needed. If that is more than the study
# allows, it is made again without them. The forecast's curtailment is published, so its quick way
# is only for networks of so many nodes.
QUICK_FROM = 300


def year_round_policy(
    limits: NetworkLimits, scenarios: Iterable[Setpoints], *, is_quick: bool = False
) -> ControlPolicy:
    """The controls of a similar period, and a dispatch only where those fail."""
    similar = SimilarPeriods.of(limits, scenarios)
    first = Trimming(limits, similar) if is_quick and _can_trim(limits) else similar
    return InTurn((first, CorrectiveDispatch(limits)) if first else (CorrectiveDispatch(limits),))


def _can_trim(limits: NetworkLimits) -> bool:
    return limits.are_by_node and not couples_periods(limits.net, limits.study)


def check_year(case: Case, plan: Plan, runner: Runner) -> YearCheck:
    """Check the plan over every step of the input series, and under the study's forecast errors."""
    limits = NetworkLimits(plan.net, case.study, plan.clusters, case.profiles.time)
    is_large, has_errors = len(limits.grid) >= QUICK_FROM, "high" in plan.scenarios

    def check(*, is_quick: bool) -> YearCheck:
        policy = year_round_policy(limits, plan.scenarios.values(), is_quick=is_quick and is_large)
        safe = None
        if has_errors:  # `high` has the safe plan's one schedule
            similar = SimilarPeriods.of(limits, [plan.scenarios["high"]])
            safe = SafeOperation(limits, similar, by_margins=is_quick)
        return check_series(limits, case.profiles, policy, runner, safe, days_in_full(plan.periods))

    # Wide margins would overstate the flexibility that is put out to tender.
    is_tendered = len(FlexibleLoads.of(case.study, plan.net))
    if (is_large or (has_errors and _can_trim(limits))) and not is_tendered:
        year = check(is_quick=True)
        if not any(found.limit == "curtailment" for found in year.violations):
            return year
    return check(is_quick=False)
