"""Exact AC power flow on a radial grid, for many periods at once."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints, incidence
from feederplan.compiled import compiled, plain
from feederplan.grid.backward_forward import Ladder, Loops, sweep
from feederplan.grid.branches import TRAFO
from feederplan.grid.held_voltages import settled
from feederplan.grid.radial import Grid
from feederplan.grid.two_ports import TwoPorts
from feederplan.lanes import WIDTH

PART_CELLS = 64_000  # nodes times periods, whose arrays stay in the cache


@dataclass(frozen=True)
class PowerFlowResult:
    """Nodes by periods, with power positive downward. At a source, the power is what it delivers.

    A period that has not converged has finite values, which look as bad as it is.
    """

    vm_pu: Floats
    ratios: Floats  # see `level`; one column stands for all
    s_series: Complexes  # leaving the series impedance at its lower end
    s_from: Complexes
    s_to: Complexes
    loading_percent: Floats  # of the branch's most loaded member
    loss_mw: Floats  # by period: of all lines and transformers, open ones included
    export_mw: Floats
    converged: Bools

    @property
    def level(self) -> Floats:
        """The product of all ratios between the source and each node."""
        return np.broadcast_to(self.ratios, self.vm_pu.shape)

    @property
    def branch_loss_mw(self) -> Floats:
        return self.s_from.real - self.s_to.real

    def with_periods(self, periods: Ints | slice, other: "PowerFlowResult") -> "PowerFlowResult":
        """With another flow in these periods. This one's arrays are overwritten."""
        is_alike = np.array_equal(self.ratios, other.ratios) and self.ratios.shape[1] == 1
        flow = (
            self
            if is_alike or self.ratios.shape == self.vm_pu.shape
            else replace(self, ratios=self.level.copy())
        )
        for name, values in vars(other).items():
            if not (is_alike and name == "ratios"):
                getattr(flow, name)[..., periods] = values
        return flow


def power_flow(
    grid: Grid,
    injection: Complexes,
    taps: Floats | None = None,
    shunt: Complexes | None = None,
    boost: Floats | None = None,
) -> PowerFlowResult:
    """`injection` is nodes by periods, generation positive, and `taps` changers by periods.

    `shunt` is an admittance that is switched on beside the grid's own, and `boost` an ideal ratio
    at the upper end of each branch, both nodes by periods.
    """
    periods = injection.shape[1]
    if taps is not None:
        taps = np.broadcast_to(taps, (len(grid.changers), periods))
    width = block_width(grid)
    is_alike = (
        not (len(grid.holders) or _tap_factors(grid, taps)) and shunt is None and boost is None
    )
    if periods and (periods <= width or is_alike):
        return _block(grid, injection, taps, shunt, boost)
    flow = _empty(len(grid), periods)
    for start in range(0, periods, width):
        these = slice(start, start + width)
        own: list[Any] = [None if a is None else a[:, these] for a in (taps, shunt, boost)]
        block = _block(grid, injection[:, these], *own)
        flow = (flow if start else replace(flow, ratios=block.ratios[:, :1])).with_periods(
            these, block
        )
    return flow


def block_width(grid: Grid) -> int:
    """So many periods are best taken at once, where NumPy passes over them."""
    return WIDTH * max(1, PART_CELLS // (WIDTH * len(grid)))


def _empty(nodes: int, periods: int) -> PowerFlowResult:
    shape = (nodes, periods)
    return PowerFlowResult(
        vm_pu=np.empty(shape),
        ratios=np.ones((nodes, 1)),
        s_series=np.empty(shape, complex),
        s_from=np.empty(shape, complex),
        s_to=np.empty(shape, complex),
        loading_percent=np.empty(shape),
        loss_mw=np.empty(periods),
        export_mw=np.empty(periods),
        converged=np.empty(periods, bool),
    )


def _block(
    grid: Grid,
    injection: Complexes,
    taps: Floats | None,
    shunt: Complexes | None,
    boost: Floats | None,
) -> PowerFlowResult:
    if not len(grid.holders):
        return _solved(grid, injection, taps, shunt, boost)
    nodes = grid.holders.place
    at_nodes = incidence(nodes, len(grid)).toarray()

    def flow_with(q_mvar: Floats) -> tuple[PowerFlowResult, Floats]:
        flow = _solved(grid, injection + 1j * (at_nodes @ q_mvar), taps, shunt, boost)
        return flow, flow.vm_pu[nodes]

    reactance = grid.nodal(grid.z.imag[:, None] * grid.flows(at_nodes))[nodes]
    flow, is_settled = settled(grid.holders, reactance, injection.shape[1], flow_with)
    return replace(flow, converged=flow.converged & is_settled)


def _solved(
    grid: Grid,
    injection: Complexes,
    taps: Floats | None,
    shunt: Complexes | None,
    boost: Floats | None,
) -> PowerFlowResult:
    factors = _tap_factors(grid, taps)
    place = grid.displaced.places(grid.parts.kind, grid.parts.index)
    closing = np.flatnonzero(place >= 0)
    branch = _boosted(grid, _branches_at(grid, factors, closing), np.arange(len(grid)), boost)
    level = np.exp(grid.tree.along(np.log(branch.ratio)))
    ladder = _ladder(grid, branch, level, injection, shunt)
    if len(closing):
        ends = grid.displaced.nodes[:, place[closing]]
        upper, lower = np.where(grid.parts.is_turned[closing], ends[::-1], ends)
        links = _boosted(grid, _parts_at(grid, closing, factors), grid.part_node[closing], boost)
        ladder = _with_loops(grid, ladder, level, links, upper, lower)
    vm_pu, s_series, converged = sweep(ladder)
    s_series, s_closing = s_series[: len(grid)], s_series[len(grid) :]
    vm_pu *= level
    above, stubs = grid.tree.above, np.flatnonzero(grid.stub_loss_mw)
    s_from, s_to, loading, loss_mw = _terminals(
        branch, above, np.arange(len(grid)), vm_pu, s_series
    )
    loss_mw += grid.stub_loss_mw[stubs] @ vm_pu[stubs] ** 2
    parts = np.setdiff1d(_parts_apart(grid), closing, assume_unique=True)
    if len(parts):
        node = grid.part_node[parts]
        ports = _boosted(grid, _parts_at(grid, parts, factors), node, boost)
        own = _share(ports, branch.take(node), vm_pu[node], s_series[node])
        part_from, part_to, part_loading, _ = _terminals(ports, above[node], node, vm_pu, own)
        nodes, first = np.unique(node, return_index=True)
        loading[nodes] = np.maximum.reduceat(part_loading, first, axis=0)
        loss_mw -= (part_from - part_to).real[grid.parts.kind[parts] > TRAFO].sum(axis=0)
    if len(closing):  # each counts with the branch that the tree holds it in
        link_from, link_to, link_loading, lost = _terminals(links, upper, lower, vm_pu, s_closing)
        for whole, more in ((s_series, s_closing), (s_from, link_from), (s_to, link_to)):
            np.add.at(whole, grid.part_node[closing], more)
        np.maximum.at(loading, grid.part_node[closing], link_loading)
        loss_mw += lost
    export_mw = -s_series[grid.tree.parent < 0].real.sum(axis=0)
    return PowerFlowResult(
        vm_pu, level, s_series, s_from, s_to, loading, loss_mw, export_mw, converged
    )


def _boosted(grid: Grid, ports: TwoPorts, node: Ints, boost: Floats | None) -> TwoPorts:
    """A line lies behind its regulator, so its rating is for the current there."""
    if boost is None:
        return ports
    rating = ports.rating_from * np.where(grid.is_trafo[node, None], 1.0, boost[node])
    return replace(ports, ratio=ports.ratio * boost[node], rating_from=rating)


def _with_loops(
    grid: Grid, ladder: Ladder, level: Floats, links: TwoPorts, upper: Ints, lower: Ints
) -> Ladder:
    """With branches between these nodes, beside those of the tree."""
    each = np.arange(len(upper))
    draws = np.zeros((len(grid), len(each), level.shape[1]), complex)
    draws[upper, each], draws[lower, each] = links.ratio * level[upper], -level[lower]
    y = np.zeros(level.shape, complex)
    np.add.at(y, upper, links.y_from * (links.ratio * level[upper]) ** 2)
    np.add.at(y, lower, links.y_to * level[lower] ** 2)
    return replace(
        ladder,
        source_vm_pu=ladder.source_vm_pu * np.exp(1j * grid.displaced.source_angle[:, None]),
        y=y + ladder.y,
        loops=Loops.through(grid.tree, ladder.z, draws, links.z),
    )


def _ladder(
    grid: Grid, branch: TwoPorts, level: Floats, injection: Complexes, shunt: Complexes | None
) -> Ladder:
    """The grid referred to its sources' side of every transformer. `level` refers it back."""
    own = grid.shunt[:, None] if shunt is None else grid.shunt[:, None] + shunt
    y = (own + branch.y_to) * level**2
    np.add.at(y, grid.tree.parent, branch.y_from * level**2)  # a source adds zero to the last node
    if grid.fixed_injection.any():
        injection = injection + grid.fixed_injection[:, None]
    by_voltage = None
    if grid.dependence.any():
        linear, quadratic = (
            injection.real * share.real + 1j * injection.imag * share.imag
            for share in grid.dependence[:, :, None]
        )
        injection = injection + linear * (level - 1) + quadratic * (level**2 - 1)
        by_voltage = np.array([linear * level, quadratic * level**2])
    source_vm_pu, z = grid.source_vm_pu[:, None], branch.z / level**2
    return Ladder(grid.tree, source_vm_pu, z, y, injection, by_voltage)


class Terminals(NamedTuple):
    """Branches by periods."""

    s_from: Complexes
    s_to: Complexes
    loading_percent: Floats
    loss_mw: Floats  # of all together


def _terminals(
    ports: TwoPorts, upper: Ints, lower: Ints, vm_pu: Floats, s_series: Complexes
) -> Terminals:
    """Of branches between these nodes."""
    shape, per_square = s_series.shape, (ports.y_from.conj() * ports.ratio**2, ports.y_to.conj())
    powers = np.empty(shape, complex), np.empty(shape, complex)
    found = Terminals(*powers, np.empty(shape), np.zeros(shape[1]))
    elements = np.broadcast_arrays(
        ports.z, *per_square, 100 / ports.rating_from, 100 / ports.rating_to
    )
    state = plain(upper, int), plain(lower, int), plain(vm_pu), plain(s_series, complex)
    _at_ends(plain(elements[:3], complex), plain(elements[3:]), *state, *found)
    return found


@compiled
def _at_ends(
    elements: Complexes,
    percent: Floats,
    upper: Ints,
    lower: Ints,
    vm_pu: Floats,
    s_series: Complexes,
    s_from: Complexes,
    s_to: Complexes,
    loading: Floats,
    loss_mw: Floats,
) -> None:
    """`elements` are z and what each end draws at 1 pu; `percent` is each end's per current."""
    varies = elements.shape[2] > 1
    for row in range(len(s_series)):
        for at in range(s_series.shape[1]):
            when, power = at * varies, s_series[row, at]
            above, below = vm_pu[upper[row], at] ** 2, vm_pu[lower[row], at] ** 2
            per_both = 1 / (above * below)
            current = (power.real**2 + power.imag**2) * above * per_both
            top = (
                power
                + _times(elements[0, row, when], current)
                + _times(elements[1, row, when], above)
            )
            foot = power - _times(elements[2, row, when], below)
            at_top = (top.real**2 + top.imag**2) * below * percent[0, row, when] ** 2
            at_foot = (foot.real**2 + foot.imag**2) * above * percent[1, row, when] ** 2
            s_from[row, at], s_to[row, at] = top, foot
            loading[row, at] = np.sqrt(max(at_top, at_foot) * per_both)
            loss_mw[at] += top.real - foot.real


@compiled
def _times(value: complex, factor: float) -> complex:
    """Numba's own product would make the factor complex first."""
    return complex(value.real * factor, value.imag * factor)


def _parts_apart(grid: Grid) -> Ints:
    """The parts that need results of their own: those in parallel, and uncounted losses."""
    is_shared = np.bincount(grid.part_node)[grid.part_node] > 1
    return np.flatnonzero(is_shared | (grid.parts.kind > TRAFO))


def _share(parts: TwoPorts, whole: TwoPorts, vm_pu: Floats, s_series: Complexes) -> Complexes:
    """Each part's own `s_series`, from that of its branch."""
    drop = whole.z * s_series.conj() / vm_pu
    own_drop = drop + (parts.ratio / whole.ratio - 1) * (vm_pu + drop)
    return np.asarray(vm_pu * np.conj(own_drop / parts.z), complex)


def _tap_factors(grid: Grid, taps: Floats | None) -> dict[int, TwoPorts]:
    """For each part whose tap moves, the factors on its two-port by period."""
    factors: dict[int, TwoPorts] = {}
    if taps is None:
        return factors
    for changer, parts, positions in zip(grid.changers, grid.changer_parts, taps, strict=True):
        if changer.active and (positions != changer.position).any():
            for part in parts.tolist():
                factors[part] = (
                    grid.tap_of(part).factors(positions).turned(grid.parts.is_turned[part])
                )
    return factors


def _parts_at(grid: Grid, parts: Ints, factors: dict[int, TwoPorts]) -> TwoPorts:
    ports = grid.parts.ports.take(parts).as_columns()
    if not factors:
        return ports
    unmoved = next(iter(factors.values())).each(np.ones_like)
    rows = TwoPorts.joined([factors.get(part, unmoved) for part in parts.tolist()])
    return ports.times(rows.each(lambda column: column.reshape(len(parts), -1)))


def _branches_at(grid: Grid, factors: dict[int, TwoPorts], closing: Ints) -> TwoPorts:
    """The tree's branches with their taps moved, and without the parts that close loops."""
    branch = grid.branch.as_columns()
    if not factors and not len(closing):
        return branch
    nodes = np.unique(grid.part_node[[*factors, *closing]])
    parts = np.setdiff1d(np.flatnonzero(np.isin(grid.part_node, nodes)), closing)
    moved = _parts_at(grid, parts, factors).side_by_side(grid.part_node[parts])
    return branch.each(lambda column: column.repeat(moved.z.shape[1], axis=1)).put(nodes, moved)
