"""The backward and forward sweep, on a tree without transformers.

It takes a block of periods at a time, with real and imaginary parts in rows of their own. So the
block stays in the cache, and the processor does several periods with one instruction.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.compiled import compiled, plain
from feederplan.grid.tree import Tree
from feederplan.lanes import WIDTH, filled, greater, load, put, store

TOLERANCE_PU = 1e-9
USUAL_SWEEPS, MOST_SWEEPS = 20, 100  # the periods that need more than usual are solved again alone
COLLAPSED_PU = 0.3  # below it a load draws no more current, which keeps every sweep finite
SHOWN_PU = (0.1, 2.0)  # the range of the voltages given for a period without a solution


class Loops(NamedTuple):
    """Branches that close loops in the tree. The last axis is that of the periods, or has one."""

    draws: Complexes  # nodes by branches: the current drawn per unit of each one's
    flows: Complexes  # what that adds to the current of each branch of the tree
    admittance: Complexes  # branches by branches: the inverse of the loops' impedances

    @staticmethod
    def through(tree: Tree, tree_z: Complexes, draws: Complexes, z: Complexes) -> "Loops":
        flows = tree.below(draws)
        impedance = np.einsum("nip,njp->pij", flows, tree_z[:, None] * flows)
        impedance += z.T[:, None] * np.eye(len(z))
        return Loops(draws, flows, np.linalg.inv(impedance).transpose(1, 2, 0))


@dataclass(frozen=True)
class Ladder:
    """Nodes by periods; what is the same in every period has one column."""

    tree: Tree
    source_vm_pu: Floats | Complexes
    z: Complexes
    y: Complexes
    injection: Complexes
    by_voltage: Complexes | None  # two matrices: what 1 pu more of |v| and of |v|^2 adds to it
    loops: Loops | None = None

    def take(self, periods: Bools) -> "Ladder":
        def cut(values: Complexes) -> Complexes:
            return values[..., periods] if values.shape[-1] > 1 else values

        return replace(
            self,
            z=cut(self.z),
            y=cut(self.y),
            injection=self.injection[:, periods],
            by_voltage=None if self.by_voltage is None else self.by_voltage[..., periods],
            loops=self.loops and Loops(*map(cut, self.loops)),
        )


class Swept(NamedTuple):
    vm_pu: Floats
    power: Complexes
    is_settled: Bools  # by node and period


@np.errstate(all="ignore")
def sweep(ladder: Ladder) -> tuple[Floats, Complexes, Bools]:
    """Voltage magnitudes, the power that leaves each series impedance, and which periods solved.

    The powers of the branches that close loops follow those of the tree.
    """
    found = _swept(ladder, USUAL_SWEEPS)
    converged = np.asarray(found.is_settled.all(axis=0))
    if (slow := ~converged).any():
        vm_pu, power, is_settled = _swept(rest := ladder.take(slow), MOST_SWEEPS)
        converged[slow] = is_settled.all(axis=0)
        if not converged.all():
            rough_vm_pu, rough_power = _beyond_collapse(rest)
            vm_pu, of_tree = np.where(is_settled, vm_pu, rough_vm_pu), power[: len(vm_pu)]
            np.copyto(of_tree, rough_power, where=~(is_settled & np.isfinite(of_tree)))
            power[len(vm_pu) :, ~converged[slow]] = 0
        found.vm_pu[:, slow], found.power[:, slow] = vm_pu, power
    return found.vm_pu, found.power, converged


def _beyond_collapse(ladder: Ladder) -> tuple[Floats, Complexes]:
    """Lossless flows, with twice their voltage drop: that is exact at the point of collapse."""
    tree, flat = ladder.tree, ladder.source_vm_pu
    power = _swept(ladder, 1).power[: len(tree)]
    power = np.nan_to_num(power, posinf=0.0, neginf=0.0)
    drop = tree.along(ladder.z * (power / flat).conj())
    vm_pu = np.abs(flat) - 2 * np.abs(drop) * np.where(drop.real < 0, -1, 1)
    return vm_pu.clip(*SHOWN_PU), power


def _swept(ladder: Ladder, sweeps: int) -> Swept:
    (nodes, periods), nothing = ladder.injection.shape, np.empty((0, 0, 0), complex)
    loops = Loops(*(plain(each, complex) for each in ladder.loops or [nothing] * 3))
    power = np.empty((nodes + len(loops.admittance), periods), complex)
    found = Swept(np.empty((nodes, periods)), power, np.empty((nodes, periods), bool))
    by_voltage = nothing if ladder.by_voltage is None else ladder.by_voltage
    given = ladder.source_vm_pu, ladder.z, ladder.y, ladder.injection, by_voltage
    arguments: list[Any] = [*(plain(each, complex) for each in given), *loops, sweeps, *found]
    _in_blocks(ladder.tree.parent, *arguments)
    return found


# The parts of a block, which is nodes by parts by periods. An imaginary part follows its real one.
VOLTAGE, CURRENT, INJECTION, CHANGE, PARTS = 0, 2, 4, 6, 7


@compiled
def _in_blocks(
    parent: Ints,
    source: Complexes,
    z: Complexes,
    y: Complexes,
    injection: Complexes,
    by_voltage: Complexes,
    draws: Complexes,
    flows: Complexes,
    admittance: Complexes,
    sweeps: int,
    vm_pu: Floats,
    power: Complexes,
    is_settled: Bools,
) -> None:
    nodes, periods = injection.shape
    block, most = np.empty((nodes, PARTS, WIDTH)), np.empty((1, 1, WIDTH))
    z_block = np.empty((nodes * (z.shape[1] > 1), 2, WIDTH))
    y_block = np.empty((nodes * (y.shape[1] > 1), 2, WIDTH))
    for first in range(0, periods, WIDTH):
        count = min(WIDTH, periods - first)
        put(injection, first, count, block, INJECTION)
        put(z, first, count, z_block, 0)
        put(y, first, count, y_block, 0)
        for number in range(sweeps):
            _forward(parent, source, z, z_block, y, y_block, number == 0, block, most)
            if by_voltage.size:
                _follow_voltage(first, count, by_voltage, block)
            _backward(parent, block)
            if admittance.size:
                _close_loops(first, count, source, z, draws, flows, admittance, block, power)
            if most.max() <= TOLERANCE_PU**2:
                break
        for node in range(nodes):
            for at in range(count):
                voltage, current = _at(block, node, VOLTAGE, at), _at(block, node, CURRENT, at)
                own = np.sqrt(voltage.real**2 + voltage.imag**2)
                vm_pu[node, first + at], power[node, first + at] = (
                    own,
                    voltage * current.conjugate(),
                )
                is_still = block[node, CHANGE, at] <= TOLERANCE_PU**2
                is_settled[node, first + at] = is_still & (own > COLLAPSED_PU)


@compiled
def _at(block: Floats, node: int, part: int, at: int) -> complex:
    return complex(block[node, part, at], block[node, part + 1, at])


@compiled
def _add_current(block: Floats, node: int, at: int, count: int, more: complex) -> None:
    """The lanes after the last period follow it."""
    for lane in range(at, WIDTH if at == count - 1 else at + 1):
        block[node, CURRENT, lane] += more.real
        block[node, CURRENT + 1, lane] += more.imag


@compiled
def _forward(
    parent: Ints,
    source: Complexes,
    z: Complexes,
    z_block: Floats,
    y: Complexes,
    y_block: Floats,
    is_flat: bool,
    block: Floats,
    most_change: Floats,
) -> None:
    """The voltages from the branches' currents, which give way to what the nodes then draw."""
    most = filled(0.0)
    for node in range(len(parent)):
        above = parent[node]
        if is_flat or above < 0:
            real, imag = filled(source[node, 0].real), filled(source[node, 0].imag)
        else:
            r = load(z_block, node, 0) if len(z_block) else filled(z[node, 0].real)
            x = load(z_block, node, 1) if len(z_block) else filled(z[node, 0].imag)
            active, reactive = load(block, node, CURRENT), load(block, node, CURRENT + 1)
            real = load(block, above, VOLTAGE) - (r * active - x * reactive)
            imag = load(block, above, VOLTAGE + 1) - (r * reactive + x * active)
        along, across = real - load(block, node, VOLTAGE), imag - load(block, node, VOLTAGE + 1)
        change = filled(1.0) if is_flat else along * along + across * across
        most = greater(change, most)

        scale = 1.0 / greater(real * real + imag * imag, COLLAPSED_PU**2)
        g = load(y_block, node, 0) if len(y_block) else filled(y[node, 0].real)
        b = load(y_block, node, 1) if len(y_block) else filled(y[node, 0].imag)
        g, b = (
            g - load(block, node, INJECTION) * scale,
            b + load(block, node, INJECTION + 1) * scale,
        )
        store(block, node, VOLTAGE, real)
        store(block, node, VOLTAGE + 1, imag)
        store(block, node, CURRENT, g * real - b * imag)
        store(block, node, CURRENT + 1, g * imag + b * real)
        store(block, node, CHANGE, change)
    store(most_change, 0, 0, most)


@compiled
def _backward(parent: Ints, block: Floats) -> None:
    """From what the nodes draw to the current through each series impedance."""
    for node in range(len(parent) - 1, 0, -1):
        above = parent[node]
        if above >= 0:
            for part in (CURRENT, CURRENT + 1):
                store(block, above, part, load(block, above, part) + load(block, node, part))


@compiled
def _follow_voltage(first: int, count: int, by_voltage: Complexes, block: Floats) -> None:
    for node in range(len(block)):
        for at in range(count):
            voltage = _at(block, node, VOLTAGE, at)
            vm_pu = np.sqrt(voltage.real**2 + voltage.imag**2)
            linear, quadratic = by_voltage[0, node, first + at], by_voltage[1, node, first + at]
            more = (linear * (vm_pu - 1) + quadratic * (vm_pu**2 - 1)).conjugate()
            _add_current(block, node, at, count, -more * voltage * max(vm_pu, COLLAPSED_PU) ** -2)


@compiled
def _close_loops(
    first: int,
    count: int,
    source: Complexes,
    z: Complexes,
    draws: Complexes,
    flows: Complexes,
    admittance: Complexes,
    block: Floats,
    power: Complexes,
) -> None:
    """Add the currents that the voltages across the open loops drive, and note their powers."""
    nodes, loops = len(block), len(admittance)
    for at in range(count):
        own, series = min(first + at, draws.shape[2] - 1), min(first + at, z.shape[1] - 1)
        across = np.zeros(loops, np.complex128)
        for node in range(nodes):
            drop = z[node, series] * _at(block, node, CURRENT, at)
            for loop in range(loops):
                across[loop] += draws[node, loop, own] * source[node, 0]
                across[loop] -= flows[node, loop, own] * drop
        for loop in range(loops):
            current = at_lower_end = 0j
            for other in range(loops):
                current += (
                    admittance[loop, other, min(first + at, admittance.shape[2] - 1)]
                    * across[other]
                )
            for node in range(nodes):
                _add_current(block, node, at, count, flows[node, loop, own] * current)
                at_lower_end -= min(draws[node, loop, own].real, 0.0) * _at(
                    block, node, VOLTAGE, at
                )
            power[nodes + loop, first + at] = at_lower_end * current.conjugate()
