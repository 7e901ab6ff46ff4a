"""The plan of one radial network for the whole uncertainty set.

One schedule that holds every limit at its own worst corner is safe, and gives an upper bound.
Rounds of generation, in which each scenario has a dispatch of its own, raise the lower bound.
"""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from feederplan.plan import Round
from feederplan.planning import worst_case
from feederplan.planning.adversary import attack, uses_dual
from feederplan.planning.descent import Task
from feederplan.planning.generation import Attack, Proposal, closing_bound, generate
from feederplan.planning.limits import Limits
from feederplan.planning.optimise import Optimum, optimise
from feederplan.planning.point import Point
from feederplan.planning.problem import Problem
from feederplan.planning.slots import Slots
from feederplan.planning.state import State
from feederplan.planning.uncertainty import Miss, UncertaintySet, is_uncertain, revenue_at_risk
from feederplan.runner import Runner

log = logging.getLogger(__name__)

MOST_ROUNDS = 12
MOST_SUSPECTS = 3
POLISH = 0.3  # of the gap
# Generators and stores times periods. Beyond these, a safe plan gets no search, and one round only.
SEARCHED_CELLS, SUSPECTED_CELLS = 12_000, 50_000


@dataclass(frozen=True)
class RobustPlan:
    """A design, with a dispatch to start from."""

    optimum: Optimum
    lower_bound: float
    upper_bound: float  # infinite if there is none
    rounds: Sequence[Round]
    scenarios: Sequence[Miss] = ()  # the costly ones found
    is_one_schedule: bool = True  # whether its dispatch holds for the whole set as it is
    searched_cost: float = math.inf  # if the design is not proved: in the worst scenario found

    @property
    def holds(self) -> bool:
        return self.optimum.holds

    @property
    def is_proved(self) -> bool:
        return self.holds and math.isinf(self.searched_cost)


def first_plan(task: Task, runner: Runner, design: Point | None = None) -> RobustPlan:
    """The safe plan, or without uncertainty the best one. `task` has the forecast's slots."""
    problem, began = task.problem, time.monotonic()
    start = None if design is None else (design, Limits.none())
    if not is_uncertain(problem):
        found = runner.step("plan for the forecast", optimise, task, runner, start)
        upper = found.cost if found.holds else math.inf
        return RobustPlan(
            found, found.bound, upper, [_round("forecast", found.bound, upper, began)]
        )

    safe, upper, lossiest = runner.step("plan safely", safe_plan, task, runner, start)
    state = State.at(problem, Slots.for_whole_set(problem), safe.point)
    scenarios = [worst_case.costliest(state, safe.nodal_prices)]
    if (problem.generators.tariff * safe.point.size).any():
        # Forgone revenue takes less sun, where the limits are pressed by more.
        leanest = worst_case.least_revenue(task, safe, lossiest)
        day = problem.periods.day
        worth = np.bincount(day[safe.watched.slot], safe.limit_prices, day.max() + 1)[day]
        scenarios = [scenarios[0].where(worth > worst_case.MINOR * worth.max(), leanest), leanest]
    if safe.holds:
        log.info("Safe plan: at most %s a year", f"{upper + task.other_cost:,.0f}")
    lower = safe.bound if _is_safe_plan_exact(problem) else -math.inf
    return RobustPlan(safe, lower, upper, [_round("safe plan", lower, upper, began)], scenarios)


def safe_plan(
    task: Task, runner: Runner, start: tuple[Point, Limits] | None
) -> tuple[Optimum, float, Miss]:
    """The best single schedule, a bound on its cost, and the realisation that costs it most.

    That realisation depends on the plan, so a plan that changes it much is made once more.
    """
    problem = task.problem
    point = start[0] if start else Point.idle(problem, task.slots)
    state, found = State.at(problem, task.slots, point), []
    _, lossiest = worst_case.schedule_bound(state)
    for _ in range(2):
        # New PV that earns takes the generators' budget, which its revenue at risk accounts for.
        size = state.point.size * (revenue_at_risk(problem) == 0)
        slots = Slots.for_whole_set(problem, UncertaintySet.of(problem, size).injection(lossiest))
        safe = optimise(replace(task, slots=slots), runner, start)
        state, start = State.at(problem, task.slots, safe.point), (safe.point, safe.watched)
        upper, lossiest = worst_case.schedule_bound(state)
        found.append((safe, upper if safe.holds else math.inf, lossiest))
        log.debug("safe plan: cost %.1f, at most %.1f", safe.cost, upper)
        if not safe.holds or abs(upper - safe.cost) < 2 * task.gap * abs(upper + task.other_cost):
            break
    return min(found, key=lambda each: each[1])


def improved(plan: RobustPlan, task: Task, runner: Runner) -> RobustPlan:
    """Generate scenarios until the gap closes, or the lower bound reaches `task.enough`."""
    is_hopeless = not (plan.holds or task.problem.has_dispatch)
    if _shortfall(plan, task) <= 0 or is_hopeless or _is_safe_plan_exact(task.problem):
        return plan
    rounds, history, is_polished = Rounds(task, runner, plan), list(plan.rounds), not plan.holds
    began = time.monotonic() - history[-1].seconds
    steps = generate(
        rounds.master, rounds.adversary, plan.scenarios, task.gap, plan.upper_bound, task.other_cost
    )
    for number, progress in enumerate(islice(steps, MOST_ROUNDS), 1):
        plan = replace(plan, lower_bound=max(plan.lower_bound, progress.lower_bound))
        if progress.proved is not None and progress.upper_bound < plan.upper_bound:
            design, upper = progress.proved, progress.upper_bound
            plan = replace(plan, optimum=design, upper_bound=upper, is_one_schedule=False)
        elif rounds.may_give_up and not is_polished and 0 < _shortfall(plan, task) < POLISH:
            plan, is_polished = rounds.polished(plan), True
        history.append(_round(f"round {number}", plan.lower_bound, plan.upper_bound, began))
        log.info("Round %d: lower bound %s", number, f"{plan.lower_bound + task.other_cost:,.0f}")
        has_stalled = rounds.may_give_up and _has_stalled(history)
        if has_stalled or _shortfall(plan, task) <= 0 or not task.deadline.left:
            break

    plan = replace(plan, scenarios=progress.scenarios, rounds=history)
    takes_search = task.problem.study.solve.worst_case == "search" or not plan.holds
    if takes_search and progress.proved is None and (found := progress.unbeaten) is not None:
        return replace(plan, optimum=found.design, is_one_schedule=False, searched_cost=found.cost)
    return plan


def _is_safe_plan_exact(problem: Problem) -> bool:
    """With nothing to dispatch, one schedule is all there is, and its bound is the problem's."""
    return not problem.has_dispatch and not revenue_at_risk(problem)


def _shortfall(plan: RobustPlan, task: Task) -> float:
    """By how many gaps the lower bound is short of ending the search."""
    enough = min(task.enough, closing_bound(plan.upper_bound, task.gap, task.other_cost))
    if math.isinf(enough):
        return math.inf
    return (enough - plan.lower_bound) / max(task.gap * abs(enough + task.other_cost), 1e-9)


class Rounds:
    """The master and the adversary of the generation loop."""

    def __init__(self, task: Task, runner: Runner, plan: RobustPlan) -> None:
        self.task, self.runner, self.number = task, runner, 0
        self.last, self.slots, self.base = plan.optimum, task.slots, plan.scenarios[0]
        self.safe: Optimum | None = plan.optimum
        is_asked = task.problem.study.solve.worst_case != "auto"
        # A safe plan stands whatever the rounds find, unless the dual can prove a better one.
        self.may_give_up = plan.holds and not (is_asked or uses_dual(task.problem, self.last.point))

    def master(self, scenarios: Sequence[Miss], enough: float) -> Proposal[Optimum]:
        slots, self.number = Slots.of(self.task.problem, scenarios), self.number + 1
        task = replace(self.task, slots=slots, enough=min(enough, self.task.enough))
        start = self.last.point.spread_over(slots), _in_each(self.last.watched, self.slots, slots)
        found = self.runner.step(f"plan round {self.number}", optimise, task, self.runner, start)
        self.last, self.slots = found, slots
        is_over = not found.holds or found.bound >= self.task.enough
        return Proposal(found, math.inf if is_over else found.cost, found.bound)

    def polished(self, plan: RobustPlan) -> RobustPlan:
        """Both bounds again, more finely. It is quicker than a round, and may be enough."""
        finer, runner = replace(self.task, gap=self.task.gap / 25, enough=math.inf), self.runner
        start = plan.optimum.point, plan.optimum.watched
        safe, upper, _ = runner.step("plan safely, more finely", safe_plan, finer, runner, start)
        if upper < plan.upper_bound:
            plan = replace(plan, optimum=safe, upper_bound=upper)
        master, start = replace(finer, slots=self.slots), (self.last.point, self.last.watched)
        lower = runner.step("plan the round more finely", optimise, master, runner, start).bound
        return replace(plan, lower_bound=max(plan.lower_bound, lower))

    def adversary(self, design: Optimum) -> Attack[Miss]:
        problem, safe, self.safe = self.task.problem, self.safe, None
        cells = (len(design.point.size) + design.point.has_store.sum()) * len(problem.periods)
        if safe is not None and self.may_give_up and cells <= SUSPECTED_CELLS:
            # The safe plan's prices name the likely scenarios, and spare a first search.
            state = State.at(problem, Slots.for_whole_set(problem), safe.point)
            if len(suspects := worst_case.binding(state, safe, self.base, MOST_SUSPECTS)) > 1:
                return Attack(suspects, math.inf)
        if cells > SEARCHED_CELLS and self.may_give_up:
            return Attack([], -math.inf)
        name = f"plan worst case {self.number}"
        return self.runner.step(name, attack, self.task, design, self.base, self.runner)


def _has_stalled(history: Sequence[Round]) -> bool:
    """Whether the last round closed so little of the gap that more would not close it."""
    lower = [each.lower_bound for each in history if each.lower_bound is not None]
    upper = history[-1].upper_bound
    return len(lower) > 2 and upper is not None and lower[-1] - lower[-2] < (upper - lower[-1]) / 5


def _in_each(watched: Limits, before: Slots, slots: Slots) -> Limits:
    """The same limits, in the same periods of every scenario."""
    once = replace(watched, slot=before.period[watched.slot]) | Limits.none()
    limit, slot = np.nonzero(once.slot[:, None] == slots.period)
    return replace(once[limit], slot=slot) | Limits.none()


def _round(step: str, lower: float, upper: float, began: float) -> Round:
    bounds = [bound if math.isfinite(bound) else None for bound in (min(lower, upper), upper)]
    return Round(step, bounds[0], bounds[1], time.monotonic() - began)
