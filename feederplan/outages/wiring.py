"""A network with its open points, in any state of its switches.

A row is a branch of the circuit. A route is the closed rows between two junctions, or one tie.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias, TypeVar

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from feederplan.arrays import Bools, Ints
from feederplan.grid.branches import ELEMENTS, ENDS, LINE, SWITCH, TRAFO
from feederplan.grid.circuit import Circuit, banks_together, conducts, read_circuit
from feederplan.grid.columns import element_name, flags, numbers, one_of
from feederplan.grid.tree import components
from feederplan.grid.windings import star_points, windings
from feederplan.study.outage_tables import Security

Route: TypeAlias = tuple[str, int, int]  # "between" and two junctions, or a tie's element, id and 0
Item = TypeVar("Item")

COUPLER_OHM = 1e-9  # keeps a switch between buses a branch, so that it can be open or closed
CELLS_AT_ONCE = 500_000  # vertices times copies in one search of a graph


@dataclass(frozen=True)
class Switching:
    """The rows that are out, the ties that close, and the rows that open to keep it radial."""

    failed: tuple[int, ...] = ()
    closed: tuple[int, ...] = ()
    opened: tuple[int, ...] = ()

    def closing(self, tie: int, opening: Sequence[int] = ()) -> "Switching":
        closed, opened = sorted([*self.closed, tie]), sorted([*self.opened, *opening])
        return Switching(self.failed, tuple(closed), tuple(opened))


@dataclass(frozen=True)
class Wiring:
    net: pandapowerNet
    circuit: Circuit  # with every open point closed, and each transformer where it truly is
    ends: Ints  # as `circuit.ends`, in the normal state
    is_tie: Bools

    @classmethod
    def of(cls, net: pandapowerNet, security: Security, *, splits_busbars: bool = False) -> Self:
        """With `splits_busbars`, a closed switch between buses can open too, unless in a loop."""
        closed = copy.copy(net)
        closed["line"], closed["switch"] = net.line.copy(), net.switch.copy()
        is_open, is_coupler = ~flags(net.switch, "closed"), one_of(net.switch, "et", "b")
        is_branch = is_coupler & (is_open | (splits_busbars and _is_in_no_loop(net)))
        z_ohm = numbers(net.switch, "z_ohm", 0.0)
        closed.switch["z_ohm"] = np.where(is_branch, np.maximum(z_ohm, COUPLER_OHM), z_ohm)
        closed.switch["closed"] = True
        may_close = security.ties == "all" or net.line.index.isin(security.ties)
        closed.line["in_service"] = flags(net.line, "in_service") | may_close
        circuit = read_circuit(closed)
        true_ends = np.where(circuit.true_ends >= 0, circuit.true_ends, circuit.ends)
        circuit = replace(circuit, ends=true_ends, true_ends=np.full_like(true_ends, -1))
        ends = np.where(_open_ends(net, circuit), -1, true_ends)
        is_alive = circuit.reached(ends)
        is_tie = conducts(true_ends) & ~conducts(ends) & is_alive[true_ends].all(axis=0)
        return cls(net, circuit, ends, is_tie)

    @cached_property
    def is_alive(self) -> Bools:
        """By junction: it is supplied in the normal state."""
        return self.circuit.reached(self.ends)

    @cached_property
    def is_closed(self) -> Bools:
        return conducts(self.ends) & self.is_alive[self.ends[0]]

    @property
    def has_banks(self) -> bool:
        return "bank" in self.net.trafo

    @cached_property
    def routes(self) -> list[Route]:
        """Of each row."""
        pairs = np.sort(self.circuit_in(Switching()).ends, axis=0).T.tolist()
        return [
            ("between", pair[0], pair[1]) if self.is_closed[row] else (*self.element(row), 0)
            for row, pair in enumerate(pairs)
        ]

    @cached_property
    def rows_of(self) -> dict[Route, tuple[int, ...]]:
        """Of each closed route and each tie, the row of least impedance first."""
        rows: dict[Route, tuple[int, ...]] = {}
        for row in np.argsort(np.abs(self.circuit.branches.ports.z), kind="stable").tolist():
            if self.is_closed[row] or self.is_tie[row]:
                rows[self.routes[row]] = (*rows.get(self.routes[row], ()), row)
        return rows

    def element(self, row: int) -> tuple[str, int]:
        branches = self.circuit.branches
        return ELEMENTS[branches.kind[row]], int(branches.index[row])

    def rows(self, kind: Ints, index: Ints) -> Ints:
        """The rows of these elements. They stand by kind, and then by id."""
        branches = self.circuit.branches
        known = (branches.kind.astype(np.int64) << 56) + branches.index
        return np.searchsorted(known, (kind.astype(np.int64) << 56) + index)

    def row_of(self, element: str, index: int) -> int:
        return int(self.rows(np.array(ELEMENTS.index(element)), np.array(index)))

    def name(self, row: int) -> str:
        element, index = self.element(row)
        if element == "trafo" and index in self._units.index:
            return element_name(self.net, "trafo3w", int(self._units[index]))
        return element_name(self.net, element, index)

    @cached_property
    def _units(self) -> pd.Series:
        return windings(self.net).unit

    def outages(self, security: Security) -> dict[int, Switching]:
        """By each row that may fail, all that is then out. A whole route stands under its first."""
        branches, listed = self.circuit.branches, np.zeros(len(self.is_tie), bool)
        for kind, ids in ((LINE, security.lines), (TRAFO, security.transformers)):
            listed |= (branches.kind == kind) & (ids == "all" or np.isin(branches.index, ids))
        found = {}
        for rows in (self.rows_of[self.routes[r]] for r in np.flatnonzero(listed & self.is_closed)):
            if self.fails_together(rows, security):
                found[min(row for row in rows if listed[row])] = Switching(rows)
                continue
            for unit in (self._whole_unit(row) for row in rows if branches.kind[row] <= TRAFO):
                found[unit[0]] = Switching(unit)
        return dict(sorted(found.items()))

    def fails_together(self, rows: Sequence[int], security: Security) -> bool:
        """Lines may share a trench or their poles. Transformers do not."""
        return security.whole_route and bool((self.circuit.branches.kind[list(rows)] == LINE).all())

    def _whole_unit(self, row: int) -> tuple[int, ...]:
        """The windings of a three-winding transformer fail as one."""
        element, index = self.element(row)
        if element != "trafo" or index not in self._units.index:
            return (row,)
        own = self._units.index[self._units == self._units[index]]
        branches = self.circuit.branches
        return tuple(
            np.flatnonzero((branches.kind == TRAFO) & np.isin(branches.index, own)).tolist()
        )

    def ends_in(self, state: Switching) -> Ints:
        ends = self.ends.copy()
        ends[:, list(state.closed)] = self.circuit.ends[:, list(state.closed)]
        ends[:, [*state.failed, *state.opened]] = -1
        return ends

    def circuit_in(self, state: Switching) -> Circuit:
        ends = self.ends_in(state)
        if not self.has_banks:
            return replace(self.circuit, ends=ends)
        branches = self.circuit.branches
        rows = np.flatnonzero(branches.kind == TRAFO)
        trafos = self.net.trafo.loc[branches.index[rows], ["bank"]].astype(float)
        # A unit that has lost its own infeed is fed from below, and is no part of its bank.
        banked = rows[trafos.bank.notna()]
        without = [self.ends_in(replace(state, opened=(*state.opened, row))) for row in banked]
        is_fed = reached(len(self.circuit), without, self.circuit.sources)
        has_infeed = is_fed[np.arange(len(banked)), ends[0, banked]]
        trafos.loc[branches.index[banked[~has_infeed]], "bank"] = np.nan
        moved = banks_together(trafos, branches, ends, len(self.circuit))
        true_ends = np.where((moved != ends).any(axis=0), ends, -1)
        return replace(self.circuit, ends=moved, true_ends=true_ends)

    def cut_off(self, states: Sequence[Switching]) -> Bools:
        """States by junctions: supplied in the normal state, and not in this one."""
        edges = [self.ends_in(state) for state in states]
        return self.is_alive & ~reached(len(self.circuit), edges, self.circuit.sources)

    def switched(self, state: Switching) -> pandapowerNet:
        """The network in this state. It shares all tables but those that are switched."""
        net = copy.copy(self.net)
        for table in ("bus", "line", "trafo", "switch"):
            net[table] = net[table].copy()
        for element, index in map(self.element, state.closed):
            if element == "switch":
                net.switch.at[index, "closed"] = True
            else:
                net[element].at[index, "in_service"] = True
                own = (net.switch.et == element[0]) & (net.switch.element == index)
                net.switch.loc[own, "closed"] = True
        for element, index in map(self.element, (*state.failed, *state.opened)):
            net[element].at[index, "closed" if element == "switch" else "in_service"] = False
            if element == "trafo" and index in self._units.index:  # its star point stands for it
                stars = star_points(net).intersection(net.trafo.loc[index, list(ENDS[element])])
                net.bus.loc[stars, "in_service"] = False
        return net


def reached(size: int, edges: Sequence[Ints], roots: Ints) -> Bools:
    """Graphs by vertices: whether a root reaches it. An edge with an end at -1 is open."""
    found = [np.zeros((0, size), bool)]
    for some in in_batches(edges, CELLS_AT_ONCE // size):
        first = size * np.arange(len(some))
        ends = np.hstack(
            [each[:, conducts(each)] + at for each, at in zip(some, first, strict=True)]
        )
        part = components(size * len(some), ends).reshape(len(some), size)
        found.append(np.isin(part, part[:, roots]))
    return np.vstack(found)


def in_batches(items: Sequence[Item], size: int) -> Iterator[Sequence[Item]]:
    size = max(size, 1)
    return (items[start : start + size] for start in range(0, len(items), size))


def _open_ends(net: pandapowerNet, circuit: Circuit) -> Bools:
    """Two rows: where each branch is open in the network as given."""
    branches, opened = circuit.branches, net.switch[~flags(net.switch, "closed")]
    is_open = np.zeros((2, len(branches)), bool)
    for kind in (LINE, TRAFO):
        element, rows = ELEMENTS[kind], np.flatnonzero(branches.kind == kind)
        table, own = net[element].loc[branches.index[rows]], opened[opened.et == element[0]]
        places = set(zip(own.element, own.bus, strict=True))
        for side, end in enumerate(ENDS[element]):
            is_open[side, rows] = [place in places for place in table[end].items()]
        is_open[:, rows] |= ~flags(table, "in_service")
    return is_open | ((branches.kind == SWITCH) & np.isin(branches.index, opened.index))


def _is_in_no_loop(net: pandapowerNet) -> Bools:
    """By switch. Circuits side by side make a loop, and so do two sources."""
    graph = create_nxgraph(net)
    graph.add_edges_from(("sources", bus) for bus in net.ext_grid.bus if bus in graph)
    bridges = {frozenset(pair) for pair in nx.bridges(graph)}
    pairs = zip(net.switch.bus, net.switch.element, strict=True)
    return np.array([frozenset(pair) in bridges for pair in pairs], bool)
