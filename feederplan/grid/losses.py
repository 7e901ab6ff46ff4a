"""How network losses answer to injections, at an AC operating point."""

import numpy as np

from feederplan.arrays import Complexes, Floats, Ints
from feederplan.compiled import compiled, plain
from feederplan.grid.power_flow import PowerFlowResult
from feederplan.grid.radial import Grid


def marginal_losses(
    grid: Grid, flow: PowerFlowResult, elsewhere: Complexes | None = None
) -> Complexes:
    """Nodes by periods: MW lost per MW (real) and per Mvar (imaginary) injected.

    `elsewhere` is what each branch's upward flow adds to the losses outside this grid.
    """
    direct = np.zeros_like(flow.s_series) if elsewhere is None else grid.nodal(elsewhere)
    return through_losses(grid, flow.s_series, flow.vm_pu, direct, 1.0, sweeps=3) * flow.converged


def through_losses(
    grid: Grid, power: Complexes, vm_pu: Floats, direct: Complexes, per_loss: float, sweeps: int
) -> Complexes:
    """Nodes by periods: how a quantity grows with an injection, directly and through the losses.

    These are the adjoint equations of Eq. 14-17. A branch's losses are a demand at its upper end,
    and they grow with its flow and with a fall in its voltage. `direct` is the growth if nothing
    is lost, and `per_loss` what a MW lost adds by itself.
    """
    z, power, direct = (plain(each, complex) for each in (grid.z, power, direct))
    vm_pu, growth, scratch = plain(vm_pu), direct.copy(), np.empty((2, *direct.shape))
    for _ in range(sweeps):
        _adjoint(grid.tree.parent, z, power, vm_pu, direct, float(per_loss), scratch, growth)
    return growth


@compiled
def _adjoint(
    parent: Ints,
    z: Complexes,
    power: Complexes,
    vm_pu: Floats,
    direct: Complexes,
    per_loss: float,
    scratch: Floats,
    growth: Complexes,
) -> None:
    nodes, periods = growth.shape
    per_square_flow, per_square_voltage = scratch[0], scratch[1]
    for node in range(nodes):
        above, r, x = parent[node], z[node].real, z[node].imag
        for at in range(periods):
            own, flow, scale = growth[above, at], power[node, at], 1 / vm_pu[node, at] ** 2
            slope = (r * (per_loss - own.real) - x * own.imag) * scale
            per_square_flow[node, at] = slope
            per_square_voltage[node, at] = -slope * (flow.real**2 + flow.imag**2) * scale
    for node in range(nodes - 1, 0, -1):
        above = parent[node]
        if above >= 0:
            for at in range(periods):
                per_square_voltage[above, at] += per_square_voltage[node, at]
    for node in range(nodes):
        above = parent[node]
        for at in range(periods):
            own = (
                z[node] * per_square_voltage[node, at] - per_square_flow[node, at] * power[node, at]
            )
            growth[node, at] = direct[node, at] + 2 * own
        if above >= 0:
            for at in range(periods):
                growth[node, at] += growth[above, at] - direct[above, at]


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
