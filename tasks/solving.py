"""Planning, the checks of a plan, and its reasons. Their rounds and jobs are tasks as well."""

from collections.abc import Mapping

from feederplan.analysis.explanation import Explanation
from feederplan.analysis.explanation import explain as explain_outcome
from feederplan.analysis.outcome import Outcome
from feederplan.case import Case
from feederplan.execution.steps import step
from feederplan.operation.year_round import check_year
from feederplan.plan import Plan
from feederplan.runner import INLINE, Runner
from feederplan.security.secure_plan import plan_for_outages
from feederplan.series import Periods
from feederplan.verification.verify import Verification
from feederplan.verification.verify import verify as verify_plan
from feederplan.verification.year import YearCheck


@step("plan", stage="plan")
def plan(
    case: Case, periods: Periods, clusters: Mapping[int, int], runner: Runner = INLINE
) -> Plan:
    """The plan of least cost for these periods. It is not verified yet."""
    return plan_for_outages(case, periods, clusters, runner)


@step("year check", stage="year")
def year_check(case: Case, plan: Plan, runner: Runner = INLINE) -> YearCheck:
    """The plan on every step of the input series."""
    return check_year(case, plan, runner)


@step("verify", stage="verify")
def verify(case: Case, plan: Plan, runner: Runner = INLINE) -> Verification:
    """pandapower's verdict on the plan's scenarios."""
    return verify_plan(case, plan, runner)


@step("explain", stage="explain")
def explain(case: Case, outcome: Outcome, runner: Runner = INLINE) -> Explanation:
    """The reason for each investment, the baselines and the hosting capacity."""
    return explain_outcome(case, outcome, runner)
