"""How network losses answer to injections, at an AC operating point."""

import numpy as np

from feederplan.arrays import Complexes, Floats
from feederplan.grid.power_flow import PowerFlowResult
from feederplan.grid.radial import Grid


def marginal_losses(grid: Grid, flow: PowerFlowResult) -> Complexes:
    """Nodes by periods: MW lost per MW (real) and per Mvar (imaginary) injected."""
    none = np.zeros_like(flow.s_series)
    return through_losses(grid, flow.s_series, flow.vm_pu, none, 1.0, sweeps=3) * flow.converged


def through_losses(
    grid: Grid, power: Complexes, vm_pu: Floats, direct: Complexes, per_loss: float, sweeps: int
) -> Complexes:
    """Nodes by periods: how a quantity grows with an injection, directly and through the losses.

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
    """Branches by periods: the MW lost per square of a change in flow."""
    return grid.z.real.clip(0)[:, None] / flow.vm_pu**2


def by_impedance(grid: Grid, flow: PowerFlowResult, marginal: Complexes) -> Complexes:
    """Branches by periods: MW lost per unit of resistance (real) and of reactance (imaginary).

    A branch's own losses are a demand at its upper end, and its drop lowers all voltages below.
    """
    z, above, square = grid.z[:, None], marginal[grid.tree.parent], flow.vm_pu**2
    current = np.abs(flow.s_series) ** 2 / square
    below = grid.tree.below((z.real * (1 - above.real) - z.imag * above.imag) * current / square)
    return (1 - above) * current + 2 * below * flow.s_series
