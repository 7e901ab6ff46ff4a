"""A verified plan that is no worse than its baselines, with its explanation."""

import logging
from collections.abc import Mapping
from dataclasses import replace

from feederplan.analysis.baselines import RIVALS, Baseline, Name, cheaper_than_plan
from feederplan.analysis.explanation import Explanation
from feederplan.analysis.outcome import Outcome
from feederplan.case import Case
from feederplan.flows.plan_and_verify import plan_until_it_holds
from feederplan.plan import Round
from feederplan.runner import Runner
from feederplan.series import Periods
from feederplan.tasks.solving import explain

log = logging.getLogger(__name__)

MOST_CHALLENGES = 3  # each is a further plan with its checks


def plan_and_explain(
    case: Case, periods: Periods, clusters: Mapping[int, int], runner: Runner
) -> tuple[Outcome, Explanation]:
    """A baseline that costs less gets the checks of a plan, and takes its place if it passes."""
    outcome = plan_until_it_holds(case, periods, clusters, runner)
    explanation = runner.step("explain", explain, case, outcome, runner)
    for _ in range(MOST_CHALLENGES):
        if (name := cheaper_than_plan(explanation.baselines)) is None:
            break
        log.info("The baseline %s costs less, and is checked as a plan", name)
        periods = outcome.plan.periods
        rival = plan_until_it_holds(case, periods, clusters, runner, within=RIVALS[name](case))
        if len(rival.plan.periods) > len(periods):
            # It needed more days, so the two are compared on those.
            outcome = plan_until_it_holds(case, rival.plan.periods, clusters, runner)
        elif rival.holds and rival.verification.total("worst") < outcome.verification.total(
            "worst"
        ):
            outcome = _in_place_of(outcome, rival, name)
        else:
            checked = Baseline.checked(name, rival)
            rows = (checked if each.name == name else each for each in explanation.baselines)
            explanation = replace(explanation, baselines=tuple(rows))
            continue
        explanation = runner.step("explain again", explain, case, outcome, runner)
    return outcome, explanation


def _in_place_of(outcome: Outcome, rival: Outcome, name: Name) -> Outcome:
    """The rival's own lower bound is none for the study."""
    lower, upper = outcome.plan.lower_bound, rival.plan.upper_bound
    if lower is not None and upper is not None:
        lower = min(lower, upper)
    note = f"The baseline {name} cost less than the first plan found, and is the plan."
    plan = replace(rival.plan, lower_bound=lower, notes=(*rival.plan.notes, note))
    last = Round(f"baseline {name}", lower, upper, rival.seconds["plan"])
    attempts = (*outcome.attempts[:-1], (*outcome.attempts[-1], last))
    return replace(rival, plan=plan, attempts=attempts, days_added=outcome.days_added)
