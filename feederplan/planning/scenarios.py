"""The scenarios that a plan is published with."""

from dataclasses import dataclass

from feederplan.planning import worst_case
from feederplan.planning.descent import Task
from feederplan.planning.optimise import Optimum
from feederplan.planning.point import Point
from feederplan.planning.robust import RobustPlan
from feederplan.planning.slots import Slots
from feederplan.planning.state import State
from feederplan.planning.uncertainty import Miss
from feederplan.runner import Runner


@dataclass(frozen=True)
class Dispatched:
    """A realisation, or `None` for the forecast, with its dispatch."""

    miss: Miss | None
    point: Point


def published_scenarios(task: Task, plan: RobustPlan, runner: Runner) -> dict[str, Dispatched]:
    """`nominal` and `worst` at least cost. `high` and `low` keep a safe plan's one schedule."""
    problem, start = task.problem, plan.optimum
    if not plan.scenarios:
        return dict.fromkeys(("nominal", "worst"), Dispatched(None, start.point))
    whole_set = Slots.for_whole_set(problem)
    state = State.at(problem, whole_set, start.point.spread_over(whole_set))
    view = worst_case.surveyed(state)
    sides = {"high": worst_case.pressing(view, 1), "low": worst_case.pressing(view, -1)}
    scenarios = {name: Dispatched(miss, state.point) for name, miss in sides.items()}

    misses: dict[str, Miss | None] = {"nominal": None}
    misses |= {f"scenario {number}": miss for number, miss in enumerate(plan.scenarios, 1)}
    if len(plan.scenarios) > 1:
        misses["lossiest"] = worst_case.schedule_bound(state)[1]
    if not (plan.is_one_schedule and plan.holds):
        misses |= sides
    jobs = {name: (task, start, miss) for name, miss in misses.items()}
    found = dict(zip(jobs, runner.fan_out(_dispatch, jobs), strict=True))
    scenarios |= {name: Dispatched(misses[name], best.point) for name, best in found.items()}
    scenarios["worst"] = scenarios[max(found, key=lambda name: found[name].merit(problem))]
    return {name: scenarios[name] for name in ("nominal", "worst", "high", "low")}


def _dispatch(job: tuple[Task, Optimum, Miss | None]) -> Optimum:
    return worst_case.dispatch(*job)
