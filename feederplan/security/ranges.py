"""The ranges that the flows of one state keep to, under every design that holds its limits."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from feederplan.arrays import Bools, Floats, Ints
from feederplan.security.grid_states import GridState

# Circuits of different types share their charging current unlike their load. This much more
# rating covers that, and costs a bound at most the works that are needed so narrowly.
SHARING = 1.003
LARGEST = 1e9  # of a squared current, far beyond any power flow's


@dataclass(frozen=True)
class Range:
    low: Floats
    high: Floats

    @classmethod
    def of(cls, value: Floats) -> Self:
        return cls(value, value)

    def __add__(self, other: "Range") -> "Range":
        return Range(self.low + other.low, self.high + other.high)

    def __mul__(self, other: "Range") -> "Range":
        corners = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        return Range(np.minimum.reduce(corners), np.maximum.reduce(corners))

    def __getitem__(self, rows: Ints) -> "Range":
        return Range(self.low[rows], self.high[rows])

    def squared(self) -> "Range":
        nearest = np.clip(0, self.low, self.high)
        return Range(nearest**2, np.maximum(self.low**2, self.high**2))

    def least(self, slope: Floats) -> Floats:
        return np.minimum(slope * self.low, slope * self.high)


@dataclass(frozen=True)
class Ranges:
    """What holds for every design that keeps the limits. `v` and `current` are squares."""

    p: Range  # leaving the series impedance
    q: Range
    v: Range
    current: Range
    is_possible: Bools  # by entry: its rating could be enough

    @classmethod
    def of(cls, state: GridState) -> Self:
        grid, shape = state.grid, state.demand.shape
        held = np.broadcast_to(grid.source_vm_pu[:, None], shape)
        band = np.clip(state.vm_min_pu, 0.3, 2), np.clip(state.vm_max_pu, 0.3, 2)
        v = Range(*(np.where(grid.is_source[:, None], held, end) ** 2 for end in band))
        is_possible = np.ones(len(state.node), bool)
        for _ in range(3):
            p, q, current = _flows(state, v, is_possible)
            v = _voltages(state, p, q, current, v, is_possible)
            is_possible &= _could_carry(state, p, q, v)
        return cls(p, q, v, current, is_possible)


def _flows(state: GridState, v: Range, entries: Bools) -> tuple[Range, Range, Range]:
    """From the ends of the feeders up. Each pass is right for one more level of the tree."""
    grid, ports, tree = state.grid, state.ports, state.grid.tree
    given = state.demand - grid.fixed_injection[:, None]
    fixed, above, impedance = [], [], []
    for part in (np.real, np.imag):
        shunt = by_node(state, part(ports.y_to.conj()), entries) + Range.of(
            part(grid.shunt.conj())[:, None]
        )
        for end, extreme in ((shunt.low, np.minimum), (shunt.high, np.maximum)):
            np.add.at(end[:, 0], state.stub_node, extreme(part(state.stub_y.conj()), 0))
        fixed.append(Range.of(part(given)) + shunt * v)
        above.append(
            by_node(state, part(ports.y_from.conj()) * ports.ratio**2, entries) * v[tree.above]
        )
        impedance.append(by_node(state, part(ports.z), entries))
    sites = state.site_node >= 0
    np.add.at(fixed[0].high, state.site_node[sites], state.site_mw[sites, None])
    np.add.at(fixed[0].low, state.site_node[sites], state.site_mw[sites, None] - state.most_site_mw)

    def flow(own: Range, lost: Range) -> Range:
        total = own + lost
        return Range(tree.below(total.low) - lost.low, tree.below(total.high) - lost.high)

    current = Range.of(np.zeros(given.shape))
    for _ in range(len(grid) + 1):
        p, q = (
            flow(own, y + z * current) for own, y, z in zip(fixed, above, impedance, strict=True)
        )
        square, last = p.squared() + q.squared(), current
        current = Range(square.low / v.high, np.minimum(square.high / v.low, LARGEST))
        if np.allclose(current.high, last.high, 1e-9) and np.allclose(current.low, last.low, 1e-9):
            break
    return p, q, current


def _voltages(
    state: GridState, p: Range, q: Range, current: Range, v: Range, entries: Bools
) -> Range:
    """From the sources down, and no wider than before."""
    tree, z, node = state.grid.tree, state.ports.z, state.node
    drop = Range.of(2 * z.real) * p[node] + Range.of(2 * z.imag) * q[node]
    drop += Range.of(np.abs(z) ** 2) * current[node]
    ratio, ends = by_node(state, state.ports.ratio**2, entries, 1.0), []
    for turns, fall in (
        (ratio.low, by_node(state, drop.high, entries).high),
        (ratio.high, by_node(state, drop.low, entries).low),
    ):
        level = np.exp(tree.along(np.log(turns)))
        ends.append(level * (state.grid.source_vm_pu[:, None] ** 2 - tree.along(fall / level)))
    return Range(*(np.clip(end, v.low, v.high) for end in ends))


def _could_carry(state: GridState, p: Range, q: Range, v: Range) -> Bools:
    node, y = state.node, -state.ports.y_to.conj()
    power = (p[node] + Range.of(y.real) * v[node]).squared()
    power += (q[node] + Range.of(y.imag) * v[node]).squared()
    most = state.most_current[1] * np.where(state.is_mixed, SHARING, 1)[:, None]
    return np.asarray((power.low / v.high[node] <= most**2).all(axis=1))


def by_node(state: GridState, values: Floats, entries: Bools, at_source: float = 0.0) -> Range:
    """The range of a value over each node's entries."""
    low, high = (np.full((len(state.grid), values.shape[1]), end) for end in (np.inf, -np.inf))
    np.minimum.at(low, state.node[entries], values[entries])
    np.maximum.at(high, state.node[entries], values[entries])
    return Range(*(np.where(np.isinf(end), at_source, end) for end in (low, high)))
