"""Whole numbers for a solved relaxation, by warm solves alone.

Branch and cut spends minutes at the root of a model with tens of thousands of flows. Trying both
sides of each fraction takes a moment, and the relaxation says how much that can have cost.
"""

import numpy as np

from feederplan.arrays import Floats, Ints
from feederplan.planning.solver import Solved, Solver

FRACTION = 1e-6


def rounded(solver: Solver, relaxed: Solved, positions: Ints) -> Solved:
    """`positions` are many and nearly independent, as a tap's are, and are rounded together."""
    is_single = solver.program.integer.copy()
    is_single[positions] = False
    single, solved = np.flatnonzero(is_single), relaxed
    while len(fractional := _fractional(solved, single)):
        solved = _better_side(solver, fractional[solved.values[fractional].argmax()], solved)
    if len(_fractional(solved, positions)):
        solver.fix(single, solved.values[single].round())
        solved = _all_at_once(solver, positions, solved.values[positions])
    return solved


def _fractional(solved: Solved, columns: Ints) -> Ints:
    if not solved.values.size:
        return columns[:0]
    values = solved.values[columns]
    return columns[np.abs(values - values.round()) > FRACTION]


def _better_side(solver: Solver, column: int, solved: Solved) -> Solved:
    value, only = solved.values[column], np.array([column])
    near = np.round([value])
    solver.fix(only, near)
    first = solver.relaxed()
    solver.fix(only, near + np.sign(value - near))
    second = solver.relaxed(cutoff=first.objective)
    if second.objective < first.objective:
        return second
    solver.fix(only, near)
    return first


def _all_at_once(solver: Solver, columns: Ints, values: Floats) -> Solved:
    """Take the nearer side, turn those whose price points to the other, and turn back the worse."""
    near = values.round()
    far = near + np.sign(values - near) * (np.abs(values - near) > FRACTION)
    solver.fix(columns, near)
    best = solver.relaxed()
    regret = solver.reduced_costs(best)[columns] * (near - far)
    solver.fix(columns, np.where(regret > 0, far, near))
    turned = solver.relaxed()
    stays = (regret > 0) & (solver.reduced_costs(turned)[columns] * (far - near) < regret)
    solver.fix(columns, np.where(stays, far, near))
    best = min(best, turned, solver.relaxed(), key=lambda each: each.objective)
    solver.fix(columns, best.values[columns].round())
    return best
