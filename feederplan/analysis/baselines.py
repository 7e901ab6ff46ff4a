"""The same study with fewer measures, so that what the others save is a figure."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from feederplan.analysis.outcome import Outcome
from feederplan.analysis.without_dispatch import central_controls, with_local_rules
from feederplan.case import BoundWork, Case
from feederplan.errors import InputError
from feederplan.grid.radial import build_grid
from feederplan.measures import MEASURES, FlexibleDemand, without_idle_tables
from feederplan.model.radial.areas import areas_of
from feederplan.plan import Plan
from feederplan.runner import INLINE, Runner, timed
from feederplan.security.secure_plan import plan_for_outages
from feederplan.series import Periods
from feederplan.study import Study
from feederplan.verification.verify import Verification, verify
from feederplan.verification.violation import Violation

log = logging.getLogger(__name__)

Name: TypeAlias = Literal["plan", "wires_only", "nothing_built", "no_flexibility", "local_rules"]
LEAST_SECONDS = 120.0  # a baseline gets twice the plan's own time, and at least this
ROUNDING = 0.5  # of a cost a year
OPENINGS = {
    "plan": "With the plan",
    "wires_only": "With wires only",
    "nothing_built": "With nothing built",
    "no_flexibility": "Without flexible demand",
    "local_rules": "With local rules alone",
}
# On a larger network, planning once more under local rules would take longer than all the rest.
MOST_BUSES_FOR_LOCAL_RULES = 2000
# On a larger one, closing a baseline's gap takes minutes, and only moves its lower bound.
MOST_BUSES_FOR_CLOSE_BOUNDS = 300


@dataclass(frozen=True)
class Baseline:
    """A plan in a few figures. One that cannot supply every load has no cost."""

    name: Name
    holds: bool
    capex: float = 0.0
    nominal_cost: float | None = None
    worst_cost: float | None = None
    lower_bound: float | None = None
    violation: Violation | None = None
    refusal: str | None = None
    cut_short: bool = False  # by its time limit

    @classmethod
    def checked(cls, name: Name, outcome: Outcome) -> "Baseline":
        """With the verdict of the year check too."""
        summary = _summary(name, outcome.plan, outcome.verification)
        violation = summary.violation or next(iter(outcome.year.violations), None)
        return replace(summary, holds=outcome.holds, violation=violation)

    def saving_by(self, plan: "Baseline") -> float | None:
        """What the plan saves a year against this, if both hold."""
        if self.worst_cost is None or plan.worst_cost is None or not (self.holds and plan.holds):
            return None
        return self.worst_cost - plan.worst_cost

    def beside(self, plan: "Baseline", study: Study) -> str:
        """The outcome in a sentence."""
        opening = OPENINGS[self.name]
        if self.name == "wires_only" and study.upgrades is None:
            opening += " (the study allows no upgrades)"
        caveat = " Its time ran out, so a better one may exist." if self.cut_short else ""
        if not self.holds:
            cause = self.violation or self.refusal
            return f"{opening} the limits do not hold{f': {cause}' if cause else ''}.{caveat}"
        saving = self.saving_by(plan) or 0.0
        against = f", {abs(saving):,.0f} {'more' if saving > 0 else 'less'} than the plan"
        cost = f"the worst-case cost is {self.worst_cost:,.0f} a year"
        return f"{opening} {cost}{against if abs(saving) >= ROUNDING else ''}.{caveat}"


@dataclass(frozen=True)
class Job:
    name: Name
    case: Case
    periods: Periods
    clusters: Mapping[int, int]


def wires_only(case: Case) -> Case:
    """Lines, upgrades, switching and taps alone."""
    study = case.study
    for kind in MEASURES:
        study = kind.wires_only(study)
    return replace(case, study=study)


def nothing_built(case: Case) -> Case:
    """No investment, but every way of operating that the study allows."""
    study, lines = case.study, case.study.lines
    for kind in MEASURES:
        study = kind.nothing_built(study)
    if lines is not None:
        lines = lines.model_copy(update={"candidates": None}) if lines.switchable else None
    reliability = study.reliability and study.reliability.model_copy(update={"disconnectors": ()})
    study = study.model_copy(update={"lines": lines, "reliability": reliability})
    return replace(case, study=study, candidates=case.candidates.iloc[:0])


def no_flexibility(case: Case) -> Case:
    return replace(case, study=FlexibleDemand.wires_only(case.study))


# The restrictions of a study, any of which could be its plan.
RIVALS: dict[Name, Callable[[Case], Case]] = {
    "wires_only": wires_only,
    "nothing_built": nothing_built,
    "no_flexibility": no_flexibility,
}


def cheaper_than_plan(found: Sequence[Baseline]) -> Name | None:
    """Of the plan and its rivals, the cheapest rival that holds for less."""
    savings = {each.name: each.saving_by(found[0]) or 0.0 for each in found if each.name in RIVALS}
    return min(
        (n for n in savings if savings[n] < -ROUNDING), key=savings.__getitem__, default=None
    )


def baselines(case: Case, outcome: Outcome, runner: Runner) -> tuple[Baseline, ...]:
    """The plan and its rivals, on the same periods. No study is solved twice."""
    plan, own = outcome.plan, Baseline.checked("plan", outcome)
    rivals = {name: restricted(case) for name, restricted in RIVALS.items()}
    if not FlexibleDemand.is_allowed(case.study):
        del rivals["no_flexibility"]
    if len(case.net.bus) <= MOST_BUSES_FOR_LOCAL_RULES and central_controls(case.study, plan):
        rivals["local_rules"] = with_local_rules(case)
    seconds = max(LEAST_SECONDS, 2 * outcome.seconds["plan"])
    seconds = min(seconds, case.study.solve.time_limit_s)
    is_large = len(case.net.bus) > MOST_BUSES_FOR_CLOSE_BOUNDS
    bound_work = BoundWork.SPARING if is_large else BoundWork.FULL
    solved = {_question(case): own}
    jobs: dict[tuple[str, int], Job] = {}
    # The one with no integers is the quickest, so it starts last.
    for name, rival in sorted(rivals.items(), key=lambda pair: pair[0] == "nothing_built"):
        if _question(rival) not in solved:
            asked = replace(rival.with_study(seconds), bound_work=bound_work)
            job = Job(name, asked, plan.periods, plan.clusters)
            jobs.setdefault(_question(rival), job)
    named = {f"baseline {job.name}": job for job in jobs.values()}
    if is_large and _has_areas(case, plan):  # these fill the workers, in half the memory
        found = [runner.step(name, _solve_aloud, job, runner) for name, job in named.items()]
    else:
        found = runner.fan_out(solve, named) if named else []
    solved.update(zip(jobs, found, strict=True))
    return own, *(replace(solved[_question(rival)], name=name) for name, rival in rivals.items())


def _has_areas(case: Case, plan: Plan) -> bool:
    return case.study.solve.method == "clustered" and bool(areas_of(build_grid(plan.net)))


def _solve_aloud(job: Job, runner: Runner) -> Baseline:
    log.info("%s:", OPENINGS[job.name])
    return solve(job, runner)


def solve(job: Job, runner: Runner = INLINE) -> Baseline:
    try:
        made = timed(plan_for_outages, job.case, job.periods, job.clusters, runner)
    except InputError as error:  # without candidates, a load may have no way to a source
        return Baseline(job.name, holds=False, refusal=str(error).splitlines()[0])
    summary = _summary(job.name, made.result, verify(job.case, made.result, runner, in_full=()))
    return replace(summary, cut_short=made.seconds >= job.case.study.solve.time_limit_s)


def _question(case: Case) -> tuple[str, int]:
    return without_idle_tables(case).study.model_dump_json(), len(case.candidates)


def _summary(name: Name, plan: Plan, verification: Verification) -> Baseline:
    holds = plan.holds and verification.holds
    return Baseline(
        name,
        holds,
        capex=sum(built.capex for built in plan.investments),
        nominal_cost=verification.total("nominal"),
        worst_cost=verification.total("worst"),
        lower_bound=plan.lower_bound if holds else None,
        violation=next(iter(verification.violations), None),
    )
