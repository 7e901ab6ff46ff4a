"""The radial networks that a study's candidates and switchable lines allow.

A link is a line to decide on. A corridor is a pair of junctions, and an edge is one way to equip
it: its fixed branches with some of its links. A layout is a set of edges in which every supplied
junction has one parent and a path to a source (Eq. 16).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import TypeAlias

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints
from feederplan.case import Case
from feederplan.errors import Finding, InputError
from feederplan.grid.branches import ELEMENTS, ENDS, LINE, Branches
from feederplan.grid.circuit import Circuit, conducts, read_circuit
from feederplan.grid.columns import look_up
from feederplan.grid.node_limits import loosest_bands, tightest
from feederplan.grid.radial import Grid, radial_grid
from feederplan.grid.tree import components
from feederplan.grid.two_ports import TwoPorts
from feederplan.plan import Investment
from feederplan.series import in_service
from feederplan.topology.switching import (
    line_annuity,
    line_investment,
    switchable_lines,
    switched_net,
)

Layout: TypeAlias = frozenset[int]
ROOT = -1  # the block of all the sources


@dataclass(frozen=True)
class Edge:
    ends: tuple[int, int]  # the lower junction number first
    rows: tuple[int, ...]  # of the circuit's branches
    is_fixed: bool  # its corridor has a branch that cannot be opened
    annual_cost: float
    changes: int  # how many more lines are switched with it than with its corridor open


@dataclass(frozen=True)
class Space:
    case: Case
    net: pandapowerNet  # with every link closed
    circuit: Circuit  # of `net`
    open_ends: Ints  # as `circuit.ends`, with every link open
    is_link: Bools  # by branch
    was_closed: Bools
    edges: tuple[Edge, ...]  # that a source can reach
    is_required: Bools  # by junction: it has something on it, or is supplied today

    @cached_property
    def sources(self) -> Ints:
        return self.circuit.sources

    @cached_property
    def ends(self) -> Ints:
        return np.array([edge.ends for edge in self.edges], int).reshape(-1, 2).T

    @cached_property
    def annual_cost(self) -> Floats:
        return np.array([edge.annual_cost for edge in self.edges])

    @cached_property
    def changes(self) -> Ints:
        return np.array([edge.changes for edge in self.edges], int)

    @cached_property
    def is_fixed(self) -> Bools:
        return np.array([edge.is_fixed for edge in self.edges], bool)

    @cached_property
    def block(self) -> Ints:
        """By junction, a number for the junctions that fixed branches hold together."""
        block = components(len(self.circuit), self.ends[:, self.is_fixed])
        return np.where(np.isin(block, block[self.sources]), ROOT, block)

    @cached_property
    def part_edge(self) -> Ints:
        return np.repeat(np.arange(len(self.edges)), [len(edge.rows) for edge in self.edges])

    @cached_property
    def part_row(self) -> Ints:
        return np.array([row for edge in self.edges for row in edge.rows], int)

    @cached_property
    def parts(self) -> Branches:
        """Of all edges, seen from their first junction."""
        is_turned = self.circuit.ends[0, self.part_row] != self.ends[0, self.part_edge]
        return self.circuit.branches.take(self.part_row).turned(is_turned)

    @cached_property
    def ports(self) -> TwoPorts:
        return self.parts.ports.side_by_side(self.part_edge)

    @cached_property
    def bands(self) -> tuple[Floats, Floats]:
        """By junction, the lowest and highest voltage of any case; at a source, its own."""
        circuit, held = self.circuit, self.circuit.source_vm_pu
        bands = loosest_bands(self.net, self.case.study)
        lowest, highest = (tightest(bands, key, circuit.buses, circuit.junction) for key in bands)
        return np.where(np.isnan(held), lowest, held), np.where(np.isnan(held), highest, held)

    def closed(self, layout: Layout) -> Bools:
        """By branch, whether the layout uses it."""
        is_taken, is_closed = np.zeros(len(self.edges), bool), np.zeros(len(self.is_link), bool)
        is_taken[list(layout)] = True
        is_closed[self.part_row[is_taken[self.part_edge]]] = True
        return is_closed

    def grid(self, layout: Layout) -> Grid:
        ends = np.where(self.closed(layout), self.circuit.ends, self.open_ends)
        return radial_grid(replace(self.circuit, ends=ends))

    def network(self, layout: Layout) -> pandapowerNet:
        """The case's network with these lines. None is touched where nothing is supplied."""
        is_closed, index = self.closed(layout), self.circuit.branches.index
        supplied = [*self.sources, *self.ends[:, list(layout)].ravel()]
        is_near = np.isin(self.circuit.ends, supplied).any(axis=0)
        closed, opened = self.is_link & is_closed, self.is_link & ~is_closed & is_near
        return switched_net(self.case, index[closed], index[opened])

    def investments(self, layout: Layout) -> tuple[Investment, ...]:
        grid, candidates = self.grid(layout), self.case.candidates
        closed = self.circuit.branches.index[self.is_link & self.closed(layout)]
        built = candidates.loc[candidates.index.isin(closed), ["from_bus", "to_bus"]].astype(int)
        return tuple(
            line_investment(self.case, line, ends[grid.nodes(ends).argmax()])
            for line, *ends in built.itertuples()
        )


def line_space(case: Case) -> Space:
    """Raises `InputError` if no layout is radial or supplies every load."""
    links = np.concatenate([switchable_lines(case), case.candidates.index.to_numpy(np.int64)])
    net = switched_net(case, links, links[:0])
    circuit = read_circuit(net)
    is_link = (circuit.branches.kind == LINE) & np.isin(circuit.branches.index, links)
    is_link &= conducts(circuit.ends)
    today = _link_ends(circuit, is_link, case.net)
    open_ends = _link_ends(circuit, is_link, switched_net(case, links[:0], links))
    space = Space(case, net, circuit, open_ends, is_link, conducts(today), (), np.zeros(0, bool))
    is_reachable = circuit.reached(circuit.ends)
    _require_loads(space, is_reachable)
    _require_no_fixed_loop(space, is_reachable)
    edges = tuple(
        edge
        for ends, rows in _corridors(circuit, is_reachable).items()
        for edge in _edges(space, ends, rows)
    )
    is_required = circuit.reached(today)
    for element in ("load", "sgen", "storage"):
        at = circuit.junctions(in_service(net, element).bus)
        is_required[at[at >= 0]] = True
    is_required |= circuit.fixed_injection != 0
    return replace(space, edges=edges, is_required=is_required & is_reachable)


def _link_ends(circuit: Circuit, is_link: Bools, net: pandapowerNet) -> Ints:
    """The circuit's ends, with those of the links as they are in another network."""
    other, ends = read_circuit(net), circuit.ends.copy()
    lines = np.flatnonzero(other.branches.kind == LINE)
    rows = look_up(other.branches.index[lines], lines, circuit.branches.index[is_link])
    ends[:, is_link] = np.hstack([other.ends, [[-1], [-1]]])[:, rows]
    return ends


def _require_loads(space: Space, is_reachable: Bools) -> None:
    loads = in_service(space.net, "load")
    at = space.circuit.junctions(loads.bus)
    message = "nothing supplies bus {}, and no candidate or switchable line reaches it"
    findings = [
        Finding("error", message.format(bus), "load", index, "bus")
        for index, bus in loads.bus[(at >= 0) & ~is_reachable[at]].items()
    ]
    if findings:
        raise InputError(findings)


def _require_no_fixed_loop(space: Space, is_reachable: Bools) -> None:
    """Feed every island of fixed branches, so that `radial_grid` names a loop in any of them."""
    circuit = replace(space.circuit, ends=space.open_ends)
    island = components(len(circuit), circuit.ends[:, conducts(circuit.ends)])
    first = np.unique(island, return_index=True)[1]
    source_vm_pu = circuit.source_vm_pu.copy()
    source_vm_pu[first[is_reachable[first] & ~np.isin(island[first], island[space.sources])]] = 1.0
    radial_grid(replace(circuit, source_vm_pu=source_vm_pu))


def _corridors(circuit: Circuit, is_reachable: Bools) -> dict[tuple[int, int], list[int]]:
    is_source = np.isfinite(circuit.source_vm_pu)
    usable = conducts(circuit.ends) & is_reachable[circuit.ends[0]]
    corridors: dict[tuple[int, int], list[int]] = {}
    for row in np.flatnonzero(usable & ~is_source[circuit.ends].all(axis=0)).tolist():
        one, other = sorted(circuit.ends[:, row].tolist())
        corridors.setdefault((one, other), []).append(row)
    return corridors


def _edges(space: Space, ends: tuple[int, int], rows: list[int]) -> Iterator[Edge]:
    fixed = [row for row in rows if not space.is_link[row]]
    links = [row for row in rows if space.is_link[row]]
    index, capex = space.circuit.branches.index, space.case.candidates.capex
    # Lines that reach one busbar at different buses close a ring through its couplers.
    most_routes = max(1, _routes(space, [row for row in rows if space.was_closed[row]]))
    for count in range(0 if fixed else 1, len(links) + 1):
        for taken in combinations(links, count):
            if _routes(space, [*fixed, *taken]) <= most_routes:
                cost = sum(capex.get(index[row], 0.0) for row in taken) * line_annuity(space.case)
                changes = sum(-1 if space.was_closed[row] else 1 for row in taken)
                yield Edge(ends, tuple(sorted([*fixed, *taken])), bool(fixed), cost, changes)


def _routes(space: Space, rows: list[int]) -> int:
    """How many different pairs of buses these branches join."""
    if len(rows) < 2:
        return len(rows)
    branches = space.circuit.branches
    members = [(ELEMENTS[branches.kind[row]], branches.index[row]) for row in rows]
    return len({frozenset(space.net[e].loc[index, list(ENDS[e])]) for e, index in members})
