"""The subproblem of column-and-constraint generation: the worst cases of a design (Eq. 37)."""

import math

import numpy as np

from feederplan.model.decisions import Decisions
from feederplan.model.problem import Problem
from feederplan.model.radial.worst_losses import lossiest
from feederplan.model.uncertainty import Deviation
from feederplan.planning.expansion.sequential_lp import SHARE_OF_GAP, SolveRequest
from feederplan.planning.expansion.trials import WIDE_GAP, Optimum
from feederplan.planning.robust import exact_dual, worst_cases
from feederplan.runner import Runner
from feederplan.solver.column_and_constraint import WorstCases
from feederplan.solver.highs import Effort

MOST_STARTS = 4  # of the search: a dispatch or more for each, against a worst case that is missed
EXACT_BINARIES = 60  # up to here the dual is quick enough to be used unasked
# Unasked, its search gets so many nodes. What is left unproved then widens the bound.
FEW_BINARIES, NODES_FOR_FEW, NODES_FOR_MORE = 24, 5000, 200


def worst_cases_of(
    request: SolveRequest, design: Optimum, base: Deviation, runner: Runner
) -> WorstCases[Deviation]:
    """Search from each zone in parallel, and prove the result where that is asked or cheap.

    A scenario that violates a limit is `base` on all its other days.
    """
    problem = request.problem
    point = worst_cases.in_whole_set(problem, design.decisions)
    starts = worst_cases.starts(worst_cases.linearised(point), MOST_STARTS)
    jobs = {
        f"worst case {number}": worst_cases.Climb(request, design, deviation)
        for number, deviation in enumerate([lossiest(point), *starts], 1)
    }
    found = sorted(runner.fan_out(worst_cases.climb, jobs), key=lambda one: -one[1].merit(problem))
    unproved, worst = math.inf, found[0][1]
    is_beaten = not worst.holds or worst.cost > design.cost + request.gap * abs(design.cost)
    if uses_dual(problem, point.decisions) and not is_beaten:
        accuracy = SHARE_OF_GAP * max(request.gap, 1e-5) * max(abs(design.cost), 1.0)
        for nodes in _nodes(problem, point.decisions):
            effort = Effort(0.0, 0.0, nodes, max(request.deadline.left, 5.0))
            exact = exact_dual.exact_worst_case(problem, worst.decisions, accuracy, effort)
            if exact.unproved <= WIDE_GAP * abs(design.cost) or not request.deadline.left:
                break
        found.append((exact.deviation, worst_cases.dispatch(request, worst, exact.deviation)))
        found.sort(key=lambda one: -one[1].merit(problem))
        unproved, worst = exact.unproved, found[0][1]

    day, cost = problem.periods.day, worst.cost if worst.holds else math.inf
    violating = [
        deviation.where(np.isin(day, day[optimum.violated]), base)
        for deviation, optimum in found
        if not optimum.holds
    ]
    costlier = [one for one, optimum in found if optimum.holds and optimum.cost > design.cost]
    return WorstCases(violating[:2] + costlier[:1], cost, max(cost, design.cost) + unproved)


def uses_dual(problem: Problem, decisions: Decisions) -> bool:
    """A dispatch with integers has no dual, and the dual has no binaries for a shared error or for
    the corners of a rule.
    """
    setting, errors = problem.study.solve.worst_case, problem.study.uncertainty
    if errors.shared_load_deviation or errors.shared_pv_deviation or problem.has_rules:
        return False
    if setting == "search" or any(each.has_integer_dispatch for each in problem.traits):
        return False
    return setting == "exact" or exact_dual.binaries(problem, decisions) <= EXACT_BINARIES


def _nodes(problem: Problem, decisions: Decisions) -> tuple[int, ...]:
    """The limits to try in turn, while much is left unproved."""
    if problem.study.solve.worst_case == "exact":
        return (Effort.nodes,)
    is_few = exact_dual.binaries(problem, decisions) <= FEW_BINARIES
    return (NODES_FOR_FEW,) if is_few else (NODES_FOR_MORE, NODES_FOR_FEW)
