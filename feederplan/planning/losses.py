"""How network losses answer to injections, at an AC operating point."""

from dataclasses import replace

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats
from feederplan.grid.power_flow import PowerFlowResult, power_flow
from feederplan.grid.radial import Grid
from feederplan.planning.point import Point, grid_at, injection_at
from feederplan.planning.problem import Problem
from feederplan.planning.slots import Slots

DESCENT_STEPS = 60


def marginal_losses(grid: Grid, flow: PowerFlowResult) -> Complexes:
    """Nodes by slots: MW lost per MW (real) and per Mvar (imaginary) injected."""
    none = np.zeros_like(flow.s_series)
    return through_losses(grid, flow.s_series, flow.vm_pu, none, 1.0, sweeps=3) * flow.converged


def through_losses(
    grid: Grid,
    power: Complexes,
    vm_pu: Floats,
    direct: Complexes,
    per_loss: Floats | float,
    sweeps: int,
) -> Complexes:
    """Nodes by states: how a measure grows with an injection, directly and by way of the losses.

    These are the adjoint equations of Eq. 14-17. A branch's losses are a demand at its upper end,
    and they grow with its flow and with a fall in its voltage. `direct` is the growth if nothing
    is lost, and `per_loss` what a MW lost adds by itself.
    """
    tree, z, square = grid.tree, grid.z[:, None], vm_pu**2
    current = (power.real**2 + power.imag**2) / square
    growth = direct
    for _ in range(sweeps):
        above = growth[tree.parent]
        per_square_flow = (z.real * (per_loss - above.real) - z.imag * above.imag) / square
        per_square_voltage = -tree.below(per_square_flow * current)
        growth = direct + 2 * tree.along(z * per_square_voltage - per_square_flow * power)
    return growth


def curvature(grid: Grid, flow: PowerFlowResult) -> Floats:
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
    injection = injection_at(problem, slots, point) + (0 if slots.costly is None else slots.costly)
    flow = power_flow(grid, injection[:, where], point.taps[:, where])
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
