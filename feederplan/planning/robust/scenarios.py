"""The scenarios that a plan is published with."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from feederplan.model.decisions import Decisions
from feederplan.model.problem import Problem
from feederplan.model.radial.worst_losses import lossiest
from feederplan.model.snapshots import Snapshots
from feederplan.model.uncertainty import Deviation, within_budget
from feederplan.planning.expansion.sequential_lp import SolveRequest
from feederplan.planning.expansion.trials import Optimum
from feederplan.planning.robust import worst_cases
from feederplan.planning.robust.rounds import RobustPlan
from feederplan.runner import Runner

SIDES = {"high": 1, "low": -1}


class Dispatched(NamedTuple):
    """A realisation, or `None` for the forecast, with its dispatch."""

    deviation: Deviation | None
    decisions: Decisions


def published_scenarios(
    request: SolveRequest, plan: RobustPlan, runner: Runner
) -> dict[str, Dispatched]:
    """`nominal` and `worst` at least cost. `high` and `low` keep a safe plan's one schedule."""
    problem, start = request.problem, plan.optimum
    if not plan.scenarios:
        return dict.fromkeys(("nominal", "worst"), Dispatched(None, start.decisions))
    by_areas, keeps_schedule = (
        start.is_by_areas and request.divides,
        plan.is_one_schedule and plan.holds,
    )
    # On a network so large, one more dispatch is not worth a slightly costlier case.
    costly = _costly(problem, plan, with_lossiest=not (by_areas and problem.is_dispatched))
    deviations: dict[str, Deviation | None] = {"nominal": None, **costly}
    sides = _sides(problem, plan)
    if not keeps_schedule:
        deviations |= {name: side.deviation for name, side in sides.items()}
    jobs = {name: (request, start, deviation) for name, deviation in deviations.items()}
    if plan.holds and not problem.is_dispatched:
        found = [_as_it_is(*job) for job in jobs.values()]
    elif by_areas:  # these keep the workers busier than the scenarios do
        works = [partial(worst_cases.dispatch, *job) for job in jobs.values()]
        found = runner.in_turns(works)
    else:
        found = runner.fan_out(_dispatch, jobs)
    by_name = dict(zip(jobs, found, strict=True))
    scenarios = {name: Dispatched(deviations[name], by_name[name].decisions) for name in jobs}
    # A plan that holds may still leave a dispatch just past a limit, which is no higher cost.
    worth = {name: one.cost if plan.holds else one.merit(problem) for name, one in by_name.items()}
    scenarios["worst"] = scenarios[max(worth, key=worth.__getitem__)]
    scenarios |= sides if keeps_schedule else {}
    return {name: scenarios[name] for name in ("nominal", "worst", *SIDES)}


def _costly(problem: Problem, plan: RobustPlan, *, with_lossiest: bool) -> dict[str, Deviation]:
    point = worst_cases.in_whole_set(problem, plan.optimum.decisions)
    found = {
        f"scenario {number}": within_budget(problem, one, point.settings.size > 0)
        for number, one in enumerate(plan.scenarios, 1)
    }
    return found | ({"lossiest": lossiest(point)} if with_lossiest else {})


def _sides(problem: Problem, plan: RobustPlan) -> dict[str, Dispatched]:
    """The errors that press the limits most from each side, with the plan's first schedule."""
    point = worst_cases.in_whole_set(problem, plan.optimum.decisions)
    limits, excess = plan.optimum.monitored, plan.optimum.excess
    if not plan.is_one_schedule:  # its limits are those of other snapshots
        linear = worst_cases.linearised(point)
        limits, excess = linear.constraints, linear.excess
    return {
        name: Dispatched(worst_cases.pressing(point, limits, excess, side), point.decisions)
        for name, side in SIDES.items()
    }


def _dispatch(job: tuple[SolveRequest, Optimum, Deviation | None]) -> Optimum:
    return worst_cases.dispatch(*job)


def _as_it_is(request: SolveRequest, start: Optimum, deviation: Deviation | None) -> Optimum:
    own = replace(request, snapshots=Snapshots.of(request.problem, [deviation]))
    decisions = own.spread(start.decisions)
    return replace(start, decisions=decisions, cost=own.point(decisions).cost)
