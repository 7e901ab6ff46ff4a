"""How network losses answer to injections, at an AC operating point."""

from dataclasses import replace

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats
from feederplan.grid.power_flow import Flow, power_flow
from feederplan.grid.radial import Grid
from feederplan.planning.point import Point, grid_at, injection_at
from feederplan.planning.problem import Problem
from feederplan.planning.slots import Slots

ADJOINT_SWEEPS = 3
DESCENT_STEPS = 60


def marginal_losses(grid: Grid, flow: Flow) -> Complexes:
    """Nodes by slots: MW lost per MW (real) and per Mvar (imaginary) injected.

    These are the adjoint equations of Eq. 14-17. They count the losses that losses cause
    further up, and those that a lower voltage causes further down.
    """
    tree, z, power = grid.tree, grid.z[:, None], flow.s_series
    square = flow.vm_pu**2
    current = (power.real**2 + power.imag**2) / square
    per_demand, per_square = np.zeros_like(power), np.zeros_like(square)
    for _ in range(ADJOINT_SWEEPS):
        above = per_demand[tree.parent]
        per_current = z.real * (1 + above.real) + z.imag * above.imag - per_square * np.abs(z) ** 2
        per_square = -tree.below(per_current * current / square)
        per_demand = tree.along(2 * per_current / square * power - 2 * z * per_square)
    return -per_demand * flow.converged


def curvature(grid: Grid, flow: Flow) -> Floats:
    """Branches by slots: the MW lost per square of a change in flow."""
    return grid.z.real.clip(0)[:, None] / flow.vm_pu**2


def with_least_losses(problem: Problem, slots: Slots, point: Point, where: Bools) -> Point:
    """Set the reactive power of the existing generators for the least loss in some slots.

    Where no limit is near, this needs no solver: the losses are a quadratic over a box, and
    accelerated projected descent solves all slots at once.
    """
    generators = problem.generators
    free = np.flatnonzero(~generators.is_site & (generators.rating * generators.reactive_share > 0))
    if not (len(free) and where.any()):
        return point
    grid, node = grid_at(problem, point), generators.node[free]
    flow = power_flow(grid, injection_at(problem, slots, point)[:, where], point.taps[:, where])
    slope, bend = marginal_losses(grid, flow).imag[node], 2 * curvature(grid, flow)
    paths = problem.paths[node]
    branches = np.unique(paths.indices)
    paths, bend = paths[:, branches], bend[branches]
    most = (generators.reactive_share * generators.rating[free])[:, None]
    step = most / np.maximum(paths @ (bend * (paths.T @ most)), 1e-12)

    start = best = ahead = point.reactive[free][:, where]
    for count in range(DESCENT_STEPS):
        gradient = slope + paths @ (bend * (paths.T @ (ahead - start)))
        best, last = np.clip(ahead - step * gradient, -most, most), best
        ahead = best + count / (count + 3) * (best - last)
    reactive = point.reactive.copy()
    reactive[np.ix_(free, where)] = best
    return replace(point, reactive=reactive)
