"""The subproblem of the generation loop: the worst cases of a design (Eq. 37)."""

import math

import numpy as np

from feederplan.planning import dual, worst_case
from feederplan.planning.descent import SHARE_OF_GAP, Task
from feederplan.planning.generation import Attack
from feederplan.planning.optimise import Optimum
from feederplan.planning.point import Point
from feederplan.planning.problem import Problem
from feederplan.planning.slots import Slots
from feederplan.planning.solver import Effort
from feederplan.planning.state import State
from feederplan.planning.uncertainty import Miss
from feederplan.runner import Runner

MOST_STARTS = 4
EXACT_BINARIES = 60  # up to here the dual is quick enough to be used unasked
# Unasked, its search gets so many nodes. What is left unproved then widens the bound.
FEW_BINARIES, NODES_FOR_FEW, NODES_FOR_MORE = 24, 5000, 200


def attack(task: Task, design: Optimum, base: Miss, runner: Runner) -> Attack[Miss]:
    """Search from each zone side by side, and prove the result where that is asked or cheap.

    A scenario that breaks a limit is `base` on all its other days.
    """
    problem, whole_set = task.problem, Slots.for_whole_set(task.problem)
    state = State.at(problem, whole_set, design.point.spread_over(whole_set))
    starts = worst_case.starts(worst_case.surveyed(state), MOST_STARTS)
    jobs = {
        f"worst case {number}": worst_case.Climb(task, design, miss)
        for number, miss in enumerate([worst_case.schedule_bound(state)[1], *starts], 1)
    }
    found = sorted(runner.fan_out(worst_case.climb, jobs), key=lambda one: -one[1].merit(problem))
    unproved, worst = math.inf, found[0][1]
    is_beaten = not worst.holds or worst.cost > design.cost + task.gap * abs(design.cost)
    if uses_dual(problem, state.point) and not is_beaten:
        accuracy = SHARE_OF_GAP * max(task.gap, 1e-5) * max(abs(design.cost), 1.0)
        effort = Effort(
            0.0, nodes=_nodes(problem, state.point), time_limit_s=max(task.deadline.left, 5.0)
        )
        exact = dual.exact_worst_case(problem, worst.point, accuracy, effort)
        found.append((exact.miss, worst_case.dispatch(task, worst, exact.miss)))
        found.sort(key=lambda one: -one[1].merit(problem))
        unproved, worst = exact.unproved, found[0][1]

    day, cost = problem.periods.day, worst.cost if worst.holds else math.inf
    breaking = [
        miss.where(np.isin(day, day[optimum.broken]), base)
        for miss, optimum in found
        if not optimum.holds
    ]
    dearer = [miss for miss, optimum in found if optimum.holds and optimum.cost > design.cost]
    return Attack(breaking[:2] + dearer[:1], cost, max(cost, design.cost) + unproved)


def uses_dual(problem: Problem, point: Point) -> bool:
    """Tap positions are whole numbers, and a dispatch with those has no dual."""
    setting = problem.study.solve.worst_case
    if setting == "search" or problem.changers.on_load.any():
        return False
    return setting == "exact" or dual.binaries(problem, point) <= EXACT_BINARIES


def _nodes(problem: Problem, point: Point) -> int:
    if problem.study.solve.worst_case == "exact":
        return Effort.nodes
    return NODES_FOR_FEW if dual.binaries(problem, point) <= FEW_BINARIES else NODES_FOR_MORE
