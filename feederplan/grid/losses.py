"""How network losses answer to injections, at an AC operating point."""

import numpy as np

from feederplan.arrays import Complexes, Floats, Ints
from feederplan.compiled import compiled, plain
from feederplan.grid.power_flow import PowerFlowResult
from feederplan.grid.radial import Grid
from feederplan.lanes import WIDTH, filled, load, put, store


def marginal_losses(
    grid: Grid, flow: PowerFlowResult, elsewhere: Complexes | None = None
) -> Complexes:
    """Nodes by periods: MW lost per MW (real) and per Mvar (imaginary) injected.

    `elsewhere` is what each branch's upward flow adds to the losses outside this grid.
    """
    direct = None if elsewhere is None else grid.nodal(elsewhere)
    marginal = through_losses(grid, flow.s_series, flow.vm_pu, direct, 1.0, sweeps=3)
    marginal[:, ~flow.converged] = 0
    return marginal


def through_losses(
    grid: Grid,
    power: Complexes,
    vm_pu: Floats,
    direct: Complexes | None,
    per_loss: float,
    sweeps: int,
) -> Complexes:
    """Nodes by periods: how a quantity grows with an injection, directly and through the losses.

    These are the adjoint equations of Eq. 14-17. A branch's losses are a demand at its upper end,
    and they grow with its flow and with a fall in its voltage. `direct` is the growth if nothing
    is lost, and `per_loss` what a MW lost adds by itself.
    """
    direct = np.zeros((len(grid), 1), complex) if direct is None else direct
    z, power, direct = (plain(each, complex) for each in (grid.z, power, direct))
    growth = np.empty(power.shape, complex)
    _adjoint(grid.tree.parent, z, power, plain(vm_pu), direct, float(per_loss), sweeps, growth)
    return growth


# The parts of a block of periods. An imaginary part follows its real one.
POWER, DIRECT, ADDED, SCALE, PER_FLOW, PER_VOLTAGE, PARTS = 0, 2, 4, 6, 7, 8, 9


@compiled
def _adjoint(
    parent: Ints,
    z: Complexes,
    power: Complexes,
    vm_pu: Floats,
    direct: Complexes,
    per_loss: float,
    sweeps: int,
    growth: Complexes,
) -> None:
    """`PER_FLOW` and `PER_VOLTAGE` are the growth with their squares."""
    (nodes, periods), zero = growth.shape, filled(0.0)
    block = np.zeros((nodes, PARTS, WIDTH))
    for first in range(0, periods, WIDTH):
        count = min(WIDTH, periods - first)
        put(power, first, count, block, POWER)
        if direct.shape[1] == periods:
            put(direct, first, count, block, DIRECT)
        for node in range(nodes):
            for at in range(WIDTH):
                block[node, SCALE, at] = vm_pu[node, first + min(at, count - 1)]
            store(block, node, SCALE, 1.0 / (load(block, node, SCALE) * load(block, node, SCALE)))
            store(block, node, ADDED, zero)
            store(block, node, ADDED + 1, zero)
        for _ in range(sweeps):
            for node in range(nodes):
                above, scale = max(parent[node], 0), load(block, node, SCALE)
                active = load(block, above, DIRECT) + load(block, above, ADDED)
                reactive = load(block, above, DIRECT + 1) + load(block, above, ADDED + 1)
                slope = (z[node].real * (per_loss - active) - z[node].imag * reactive) * scale
                p, q = load(block, node, POWER), load(block, node, POWER + 1)
                store(block, node, PER_FLOW, slope)
                store(block, node, PER_VOLTAGE, zero - slope * (p * p + q * q) * scale)
            for node in range(nodes - 1, 0, -1):
                above = parent[node]
                if above >= 0:
                    both = load(block, above, PER_VOLTAGE) + load(block, node, PER_VOLTAGE)
                    store(block, above, PER_VOLTAGE, both)
            for node in range(nodes):
                above, by_flow = parent[node], load(block, node, PER_FLOW)
                for part in range(2):
                    ohm = z[node].imag if part else z[node].real
                    own = ohm * load(block, node, PER_VOLTAGE) - by_flow * load(
                        block, node, POWER + part
                    )
                    before = load(block, above, ADDED + part) if above >= 0 else zero
                    store(block, node, ADDED + part, before + 2.0 * own)
        for node in range(nodes):
            for at in range(count):
                growth[node, first + at] = complex(
                    block[node, DIRECT, at] + block[node, ADDED, at],
                    block[node, DIRECT + 1, at] + block[node, ADDED + 1, at],
                )


def curvature(grid: Grid, flow: PowerFlowResult) -> Floats:
    """Branches by periods: the MW lost per square of a change in flow."""
    return grid.z.real.clip(0)[:, None] / flow.vm_pu**2


def by_impedance(grid: Grid, flow: PowerFlowResult, marginal: Complexes) -> Complexes:
    """Branches by periods: MW lost per unit of resistance (real) and of reactance (imaginary).

    A branch's own losses are a demand at its upper end, and its drop lowers all voltages below.
    """
    z, power, marginal = (plain(each, complex) for each in (grid.z, flow.s_series, marginal))
    slopes = np.zeros(power.shape, complex)
    _by_impedance(grid.tree.parent, z, power, plain(flow.vm_pu), marginal, slopes)
    return slopes


@compiled
def _by_impedance(
    parent: Ints,
    z: Complexes,
    power: Complexes,
    vm_pu: Floats,
    marginal: Complexes,
    slopes: Complexes,
) -> None:
    """Until a branch has its turn, its slope holds the sum over the branches below it."""
    for node in range(len(parent) - 1, -1, -1):
        for at in range(power.shape[1]):
            own, per_square = power[node, at], 1 / vm_pu[node, at] ** 2
            lost = (1 - marginal[parent[node], at]) * ((own.real**2 + own.imag**2) * per_square)
            below = slopes[node, at].real + (z[node].conjugate() * lost).real * per_square
            slopes[node, at] = lost + 2 * below * own
            if parent[node] >= 0:
                slopes[parent[node], at] += below
