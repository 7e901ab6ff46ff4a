"""The plan of one radial network for the whole uncertainty set.

One schedule that holds every limit at its own worst corner is safe, and gives an upper bound.
Rounds of generation, in which each scenario has a dispatch of its own, raise the lower bound.
"""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

from feederplan.plan import Round
from feederplan.planning import dual, worst_case
from feederplan.planning.descent import SHARE_OF_GAP, Task
from feederplan.planning.generation import Attack, Proposal, generate
from feederplan.planning.limits import Limits
from feederplan.planning.optimise import Optimum, optimise
from feederplan.planning.slots import Slots
from feederplan.planning.solver import Effort
from feederplan.planning.state import State
from feederplan.planning.uncertainty import Miss, is_uncertain
from feederplan.runner import Runner

log = logging.getLogger(__name__)

MOST_ROUNDS = 12
MOST_STARTS = 4
SEARCHED_CELLS = 12_000  # generators and stores times periods; beyond that a round only bounds
EXACT_BINARIES = 60  # up to here the dual is quick enough to be used unasked


@dataclass(frozen=True)
class RobustPlan:
    """A design, with a dispatch to start from."""

    optimum: Optimum
    lower_bound: float
    upper_bound: float  # infinite if there is none
    is_proved: bool
    is_one_schedule: bool  # whether its dispatch holds for the whole set as it is
    scenarios: Sequence[Miss] = ()  # the costly ones found
    rounds: Sequence[Round] = ()
    searched_cost: float = math.inf  # of a plan that is not proved, in the worst scenario found

    @property
    def holds(self) -> bool:
        return self.optimum.holds


def robust_plan(task: Task, runner: Runner) -> RobustPlan:
    """`task` has the forecast's slots."""
    problem, began = task.problem, time.monotonic()
    if not is_uncertain(problem):
        found = runner.step("plan for the forecast", optimise, task, runner)
        upper = found.cost if found.holds else math.inf
        rounds = [_round("forecast", found.bound, upper, began)]
        return RobustPlan(found, found.bound, upper, found.holds, True, rounds=rounds)

    whole_set = replace(task, slots=Slots.for_whole_set(problem), enough=math.inf)
    safe = runner.step("plan safely", optimise, whole_set, runner)
    state = State.at(problem, whole_set.slots, safe.point)
    upper, lossiest = worst_case.schedule_bound(state)
    upper = upper if safe.holds else math.inf
    first = worst_case.costliest(state, safe.nodal_prices)
    rounds = [_round("safe plan", -math.inf, upper, began)]
    plan = RobustPlan(safe, -math.inf, upper, safe.holds, True, [first, lossiest], rounds)
    return _improved(plan, Rounds(task, runner, safe), began)


def _improved(plan: RobustPlan, rounds: "Rounds", began: float) -> RobustPlan:
    task, history = rounds.task, list(plan.rounds)
    steps = generate(
        rounds.master, rounds.adversary, plan.scenarios[:1], task.gap, plan.upper_bound
    )
    for number, progress in enumerate(islice(steps, MOST_ROUNDS), 1):
        history.append(_round(f"round {number}", progress.lower_bound, progress.upper_bound, began))
        if progress.lower_bound >= task.enough or not task.deadline.left:
            break
    known = {
        "lower_bound": progress.lower_bound,
        "scenarios": progress.scenarios,
        "rounds": history,
    }
    if progress.proved is not None:
        return RobustPlan(
            progress.proved,
            upper_bound=progress.upper_bound,
            is_proved=True,
            is_one_schedule=False,
            **known,
        )
    takes_search = task.problem.study.solve.worst_case == "search" or not plan.holds
    if takes_search and progress.unbeaten is not None and rounds.has_searched:
        found = progress.unbeaten
        return replace(
            plan,
            optimum=found.design,
            is_proved=False,
            is_one_schedule=False,
            searched_cost=found.cost,
            **known,
        )
    return replace(plan, **known)


@dataclass
class Rounds:
    """The master and the adversary of the generation loop."""

    task: Task
    runner: Runner
    last: Optimum
    number: int = 0
    has_searched: bool = field(default=False, init=False)

    def master(self, scenarios: Sequence[Miss], enough: float) -> Proposal[Optimum]:
        self.number += 1
        slots = Slots.of(self.task.problem, scenarios)
        task = replace(self.task, slots=slots, enough=min(enough, self.task.enough))
        start, watched = self.last.point.spread_over(slots), _in_each(self.last.watched, slots)
        name = f"plan round {self.number}"
        self.last = self.runner.step(name, optimise, task, self.runner, start, watched)
        return Proposal(self.last, self.last.cost if self.last.holds else math.inf, self.last.bound)

    def adversary(self, design: Optimum) -> Attack[Miss]:
        problem = self.task.problem
        cells = (len(design.point.size) + design.point.has_store.sum()) * len(problem.periods)
        is_needed = problem.study.solve.worst_case != "auto" or not self.safe_holds
        if cells > SEARCHED_CELLS and not is_needed:
            return Attack([], -math.inf)
        self.has_searched = True
        return self.runner.step(
            f"plan worst case {self.number}", attack, self.task, design, self.runner
        )

    def __post_init__(self) -> None:
        self.safe_holds = self.last.holds


def attack(task: Task, design: Optimum, runner: Runner) -> Attack[Miss]:
    """Search for the worst cases of a design, from each zone, and prove them where that is asked."""
    problem, whole_set = task.problem, Slots.for_whole_set(task.problem)
    state = State.at(problem, whole_set, design.point.spread_over(whole_set))
    view = worst_case.surveyed(state)
    starts = [worst_case.schedule_bound(state)[1], *worst_case.starts(view, MOST_STARTS)]
    jobs = {
        f"worst case {i}": worst_case.Climb(task, design, miss) for i, miss in enumerate(starts, 1)
    }
    found = runner.fan_out(worst_case.climb, jobs)
    unproved, setting = math.inf, problem.study.solve.worst_case
    is_small = setting == "auto" and dual.binaries(problem, state.point) <= EXACT_BINARIES
    # Tap positions are whole numbers, and a dispatch with those has no dual.
    if (setting == "exact" or is_small) and not problem.changers.on_load.any():
        _, worst = max(found, key=lambda each: each[1].merit(problem))
        if worst.holds and worst.cost <= design.cost + task.gap * abs(design.cost):
            accuracy = SHARE_OF_GAP * max(task.gap, 1e-5) * max(abs(design.cost), 1.0)
            effort = Effort(0.0, time_limit_s=max(task.deadline.left, 5.0))
            exact = dual.exact_worst_case(problem, worst.point, accuracy, effort)
            found.append((exact.miss, worst_case.dispatch(task, worst, exact.miss)))
            unproved = exact.unproved
    found.sort(key=lambda each: -each[1].merit(problem))
    cost = found[0][1].cost if found[0][1].holds else math.inf
    misses = [found[0][0]] + [miss for miss, optimum in found[1:2] if not optimum.holds]
    return Attack(misses, cost, max(cost, design.cost) + unproved)


def _in_each(watched: Limits, slots: Slots) -> Limits:
    """The same limits, in the same periods of every scenario."""
    periods = len(slots) // slots.scenarios
    copies = (
        replace(watched, slot=watched.slot % periods + periods * i) for i in range(slots.scenarios)
    )
    return Limits.join(*copies) | Limits.none()


def _round(step: str, lower: float, upper: float, began: float) -> Round:
    bounds = [bound if math.isfinite(bound) else None for bound in (min(lower, upper), upper)]
    return Round(step, bounds[0], bounds[1], time.monotonic() - began)
