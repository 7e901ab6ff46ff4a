"""Plan, check, and plan again, until the plan holds or it is clear that none will."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from feederplan.analysis.outcome import Outcome
from feederplan.case import Case
from feederplan.days.selection import with_days
from feederplan.execution.steps import declaration_of
from feederplan.plan import Plan
from feederplan.runner import Runner, timed
from feederplan.series import Periods
from feederplan.study import Study
from feederplan.tasks import solving
from feederplan.verification.corrections import days_to_join, tightened
from feederplan.verification.diagnosis import diagnose
from feederplan.verification.verify import Verification
from feederplan.verification.year import YearCheck, covers_series, year_as_verified

log = logging.getLogger(__name__)
Result = TypeVar("Result")

MOST_ATTEMPTS = 10
MOST_TIGHTENINGS = 3
LATE_ATTEMPTS = 2  # after the time limit, to turn a plan that nearly holds into one that does
UNPROVED = (
    "Some steps outside the planning days hold only with a dispatch that follows the forecast"
    " errors. They were tried at their worst errors, which is no proof."
)


@dataclass
class _Work:
    """Runs the steps against one time limit.

    The time of a step is kept with its result, so a resumed run gives each attempt the time that
    it had before, and finds it in the cache.
    """

    case: Case
    planned: Case
    clusters: Mapping[int, int]
    runner: Runner
    plans: list[Plan] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    late: int = 0

    @property
    def seconds_left(self) -> float:
        return self.case.study.solve.time_limit_s - sum(self.seconds.values())

    @property
    def may_go_on(self) -> bool:
        in_time = self.seconds_left > 0 or self.late < LATE_ATTEMPTS
        return in_time and len(self.plans) < MOST_ATTEMPTS

    def plan(self, periods: Periods, study: Study) -> Plan:
        self.late += self.seconds_left <= 0
        # Half the time is kept for the days that may yet join.
        share = 1.0 if covers_series(self.case.profiles, periods) else 0.5
        case = replace(self.planned, study=study).with_study(share * self.seconds_left)
        name = f"plan (attempt {len(self.plans) + 1})" if self.plans else "plan"
        plan = self._step(name, solving.plan, case, periods, self.clusters, self.runner)
        return self.adopt(plan)

    def adopt(self, plan: Plan) -> Plan:
        self.plans.append(plan)
        return plan

    def verify(self, plan: Plan) -> Verification:
        return self._step("verify by pandapower", solving.verify, self.case, plan, self.runner)

    def year(self, plan: Plan) -> YearCheck:
        return self._step("year check", solving.year_check, self.case, plan, self.runner)

    def _step(self, name: str, function: Callable[..., Result], *arguments: Any) -> Result:
        done = self.runner.step(name, timed, function, *arguments)
        self.seconds[declaration_of(function).stage] += done.seconds
        return done.result


def plan_until_it_holds(
    case: Case,
    periods: Periods,
    clusters: Mapping[int, int],
    runner: Runner,
    within: Case | None = None,
    *,
    first: Outcome | None = None,
    checks_year: bool = True,
) -> Outcome:
    """Days that break a limit join the planning days; a limit that is still missed is tightened.

    With `within`, a restriction of the case, only its measures are planned. Without
    `checks_year`, the planning periods stand for the year. `first` is such an outcome.
    """
    work = _Work(case, within or case, clusters, runner)
    study, tightenings, added = work.planned.study, 0, list[int]()
    while True:
        plan = work.adopt(first.plan) if first and not work.plans else work.plan(periods, study)
        if not tightenings:
            unaltered = plan
        year = (
            work.year(plan) if checks_year and not covers_series(case.profiles, periods) else None
        )
        may_go_on = plan.holds and work.may_go_on
        days = year and days_to_join(case.profiles, plan, year)
        if year and days and may_go_on:
            log.info(
                "%s; days %s join", (*year.violations, *year.unproved)[0], ", ".join(map(str, days))
            )
            periods = with_days(case.profiles, periods, days)
            added += days
            continue
        verification = first.verification if first and plan is first.plan else work.verify(plan)
        year = year or year_as_verified(case, plan, verification)
        missed = (*verification.violations, *year.violations)
        tighter = tightened(plan.net, study, missed, _curtailed_share(verification))
        if not may_go_on or tighter == study or tightenings == MOST_TIGHTENINGS:
            break
        log.info("%s; planning again with a margin", missed[0])
        study, tightenings = tighter, tightenings + 1
    if tightenings:
        plan = _with_true_bound(work, plan, unaltered)
    if year.unproved and plan.robustness == "proved":
        plan = replace(plan, robustness="searched", notes=(*plan.notes, UNPROVED))
    outcome = Outcome(
        plan,
        verification,
        year,
        attempts=tuple(made.rounds for made in work.plans),
        days_added=tuple(added),
        diagnosis=(),
        seconds={"year": 0.0, **work.seconds},
    )
    if outcome.holds:
        return outcome
    return replace(outcome, diagnosis=diagnose(case, plan, verification, year))


def _curtailed_share(verification: Verification) -> float:
    energies = (assessed.energy for assessed in verification.scenarios.values())
    return max((e.curtailed / e.available for e in energies if e.available > 0), default=0.0)


def _with_true_bound(work: _Work, plan: Plan, unaltered: Plan) -> Plan:
    """A bound under tightened limits is none for the study, nor is one on other periods."""
    if plan.holds and len(unaltered.periods) != len(plan.periods):
        unaltered = work.plan(plan.periods, work.planned.study)
    note = (
        "A check found a limit missed, so the plan was made again with a margin on it. The lower"
        " bound is for the study's own limits, and the gap includes the price of that margin."
    )
    bound = unaltered.lower_bound if plan.holds else None
    return replace(plan, lower_bound=bound, notes=(*plan.notes, note))
