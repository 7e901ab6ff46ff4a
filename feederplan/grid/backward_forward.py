"""The backward and forward sweep, on a tree without transformers."""

from dataclasses import dataclass, replace

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.compiled import compiled, plain
from feederplan.grid.tree import Tree

TOLERANCE_PU = 1e-9
MOST_SWEEPS = 100
COLLAPSED_PU = 0.3  # below it a load draws no more current, which keeps every sweep finite
SHOWN_PU = (0.1, 2.0)  # the range of the voltages given for a period without a solution


@dataclass(frozen=True)
class Loops:
    """Branches that close loops in the tree. The last axis is that of the periods, or has one."""

    draws: Complexes  # nodes by branches: the current drawn per unit of each one's
    flows: Complexes  # what that adds to the current of each branch of the tree
    drops: Complexes  # and to each node's fall in voltage
    admittance: Complexes  # branches by branches: the inverse of the loops' impedances

    @staticmethod
    def through(tree: Tree, tree_z: Complexes, draws: Complexes, z: Complexes) -> "Loops":
        flows = tree.below(draws)
        drops = tree.along((tree_z[:, None] * flows).reshape(len(tree), -1)).reshape(flows.shape)
        impedance = np.einsum("nip,njp->pij", draws, drops) + z.T[:, None] * np.eye(len(z))
        return Loops(draws, flows, drops, np.linalg.inv(impedance).transpose(1, 2, 0))

    def currents(self, open_voltage: Complexes) -> Complexes:
        """From the voltages that the tree has while they are open."""
        across = (self.draws * open_voltage[:, None]).sum(axis=0)
        return (self.admittance * across).sum(axis=1)


@dataclass(frozen=True)
class Ladder:
    """Nodes by periods; what is the same in every period has one column."""

    tree: Tree
    source_vm_pu: Floats | Complexes
    z: Complexes
    y: Complexes
    demand: Complexes  # conjugated
    by_voltage: tuple[Complexes, Complexes] | None  # what 1 pu more of |v| and |v|^2 adds to it
    loops: Loops | None = None

    def take(self, periods: Bools) -> "Ladder":
        def cut(values: Complexes) -> Complexes:
            return values[..., periods] if values.shape[-1] > 1 else values

        return replace(
            self,
            z=cut(self.z),
            y=cut(self.y),
            demand=plain(self.demand[:, periods], complex),
            by_voltage=self.by_voltage and (cut(self.by_voltage[0]), cut(self.by_voltage[1])),
            loops=self.loops and Loops(*map(cut, vars(self.loops).values())),
        )

    def currents(self, voltage: Complexes) -> Complexes:
        """Backward: the current through each series impedance, with the loops open."""
        demand, current = self.demand, np.empty(voltage.shape, complex)
        if self.by_voltage is not None:
            (linear, quadratic), vm_pu = self.by_voltage, np.abs(voltage)
            demand = demand + linear * (vm_pu - 1) + quadratic * (vm_pu**2 - 1)
        y, demand, voltage = (plain(each, complex) for each in (self.y, demand, voltage))
        _backward(self.tree.parent, y, demand, voltage, current)
        return current

    def voltages(self, current: Complexes) -> Complexes:
        """Forward: the voltage at each node, with the loops closed."""
        voltage = self.open_voltages(current)
        if self.loops:
            voltage -= (self.loops.drops * self.loops.currents(voltage)).sum(axis=1)
        return voltage

    def open_voltages(self, current: Complexes) -> Complexes:
        voltage = np.empty(current.shape, complex)
        source, z, current = (plain(each, complex) for each in (self.source_vm_pu, self.z, current))
        _forward(self.tree.parent, source, z, current, voltage)
        return voltage

    def flat(self) -> Complexes:
        return plain(np.broadcast_to(self.source_vm_pu, self.demand.shape), complex)


@compiled
def _backward(
    parent: Ints, y: Complexes, demand: Complexes, voltage: Complexes, current: Complexes
) -> None:
    nodes, periods = voltage.shape
    by_period = y.shape[1] > 1
    for node in range(nodes):
        for at in range(periods):
            own, power = voltage[node, at], demand[node, at]
            square = own.real * own.real + own.imag * own.imag
            scale = 1 / (square if square > COLLAPSED_PU**2 else COLLAPSED_PU**2)
            shunt = y[node, at] if by_period else y[node, 0]
            current[node, at] = (complex(power.real * scale, power.imag * scale) + shunt) * own
    for node in range(nodes - 1, 0, -1):
        above = parent[node]
        if above >= 0:
            for at in range(periods):
                current[above, at] += current[node, at]


@compiled
def _forward(
    parent: Ints, source: Complexes, z: Complexes, current: Complexes, voltage: Complexes
) -> None:
    nodes, periods = voltage.shape
    by_period = z.shape[1] > 1
    for node in range(nodes):
        above = parent[node]
        if above < 0:
            for at in range(periods):
                voltage[node, at] = source[node, 0]
        else:
            for at in range(periods):
                own = z[node, at] if by_period else z[node, 0]
                voltage[node, at] = voltage[above, at] - own * current[node, at]


@compiled
def _is_settled(before: Complexes, voltage: Complexes, is_settled: Bools) -> None:
    for node in range(voltage.shape[0]):
        for at in range(voltage.shape[1]):
            change = voltage[node, at] - before[node, at]
            is_settled[node, at] = change.real**2 + change.imag**2 <= TOLERANCE_PU**2


@np.errstate(all="ignore")
def sweep(ladder: Ladder) -> tuple[Floats, Complexes, Bools]:
    """Voltage magnitudes, the power that leaves each series impedance, and which periods solved.

    The powers of the branches that close loops follow those of the tree.
    """
    voltage, current, is_settled = _iterate(ladder, ladder.flat(), MOST_SWEEPS)
    closing = np.zeros((0, voltage.shape[1]), complex)
    if ladder.loops:
        around = ladder.loops.currents(ladder.open_voltages(current))
        current = current + (ladder.loops.flows * around).sum(axis=1)
        at_lower_end = -(ladder.loops.draws.real.clip(max=0) * voltage[:, None]).sum(axis=0)
        closing = np.nan_to_num(at_lower_end * around.conj(), posinf=0.0, neginf=0.0)
    vm_pu, power = np.sqrt(voltage.real**2 + voltage.imag**2), voltage * current.conj()
    is_settled &= vm_pu > COLLAPSED_PU
    converged = np.asarray(is_settled.all(axis=0))
    if not converged.all():
        rough_vm_pu, rough_power = _beyond_collapse(ladder)
        vm_pu = np.where(is_settled, vm_pu, rough_vm_pu)
        power = np.where(is_settled & np.isfinite(power), power, rough_power)
    return vm_pu, np.vstack([power, closing * converged]) if ladder.loops else power, converged


def _iterate(ladder: Ladder, voltage: Complexes, sweeps: int) -> tuple[Complexes, Complexes, Bools]:
    """Sweep until all has settled; slow periods go on alone once most are done."""
    while True:
        current = ladder.currents(voltage)
        before, voltage = voltage, ladder.voltages(current)
        sweeps -= 1
        # One node tells cheaply that it is too early to look at all of them.
        if sweeps and np.abs(voltage[-1] - before[-1]).min() > TOLERANCE_PU:
            continue
        _is_settled(before, voltage, is_settled := np.empty(voltage.shape, bool))
        slow = ~np.asarray(is_settled.all(axis=0))
        if not sweeps or not slow.any():
            return voltage, current, is_settled
        if slow.mean() < 0.3:
            rest = _iterate(ladder.take(slow), plain(voltage[:, slow], complex), sweeps)
            voltage[:, slow], current[:, slow], is_settled[:, slow] = rest
            return voltage, current, is_settled


def _beyond_collapse(ladder: Ladder) -> tuple[Floats, Complexes]:
    """Lossless flows, with twice their voltage drop: that is exact at the point of collapse."""
    flat = ladder.flat()
    current = np.nan_to_num(ladder.currents(flat), posinf=0.0, neginf=0.0)
    drop = flat - ladder.voltages(current)
    vm_pu = np.abs(flat) - 2 * np.abs(drop) * np.where(drop.real < 0, -1, 1)
    return vm_pu.clip(*SHOWN_PU), flat * current.conj()
