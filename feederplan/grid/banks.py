"""Banks: transformers that run in parallel without sharing both of their buses.

Cable tails, a coupler with impedance or separate infeeds close a loop through them. In the tree
they all stand where the first one does, which is close enough for sensitivities. The power flow
puts each where it is, and is exact.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import networkx as nx
import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Floats, Ints
from feederplan.grid.branches import LINE, TRAFO
from feederplan.grid.circuit import Circuit, conducts, read_circuit
from feederplan.grid.columns import look_up
from feederplan.grid.windings import windings

# Of the lines between two transformers' lower buses. More takes rings for substations, and
# sensitivities then miss how those lines share the flow.
LONGEST_TAILS_KM = 1.0
# All sources are one junction, so that a path between two of them is a loop like any other.
GRID_ABOVE = -1


@dataclass(frozen=True)
class Displaced:
    """The transformers that the tree holds elsewhere than they are."""

    trafos: Ints  # sorted
    nodes: Ints  # two rows: where their high-voltage and low-voltage ends are
    source_angle: Floats  # by node, in radians; it counts only between sources

    def places(self, kind: Ints, index: Ints) -> Ints:
        """For some parts, their place here, or -1."""
        found = look_up(self.trafos, np.arange(len(self.trafos)), index)
        return np.where(kind == TRAFO, found, -1)


def mark_banks(net: pandapowerNet, may_open: Collection[int] = ()) -> list[list[int]]:
    """Number the banks in `trafo.bank`, and mark their lines `in_bank`. Returns their members."""
    for element, column in (("trafo", "bank"), ("line", "in_bank")):
        net[element] = net[element].drop(columns=column, errors="ignore")
    circuit = read_circuit(net)
    index, is_line = circuit.branches.index, circuit.branches.kind == LINE
    banks = list(_banks(circuit, _connections(net, circuit, may_open)))
    for number, (trafos, joining) in enumerate(banks):
        net.trafo.loc[index[trafos], "bank"] = number
        lines = index[[row for row in joining if is_line[row]]]
        net.line["in_bank"] = net.line.get("in_bank", False) | net.line.index.isin(lines)
    members = [index[trafos].tolist() for trafos, _ in banks]
    _hold_taps(net, [trafo for bank in members for trafo in bank])
    return members


def _hold_taps(net: pandapowerNet, banked: list[int]) -> None:
    """The tree cannot tell what a three-winding unit's tap drives round its bank, so it stays."""
    units = windings(net).unit
    held = units.index[units.isin(units[units.index.isin(banked)])]
    for end in ("tap_min", "tap_max") if len(held) else ():
        net.trafo.loc[held, end] = net.trafo.tap_pos[held]


def _connections(net: pandapowerNet, circuit: Circuit, may_open: Collection[int]) -> nx.Graph:
    """All that joins junctions and is no transformer."""
    branches, graph = circuit.branches, nx.Graph()
    is_line = branches.kind == LINE
    km = np.zeros(len(branches))
    km[is_line] = net.line.length_km.loc[branches.index[is_line]]
    fixed = ~(is_line & np.isin(branches.index, list(may_open))) & (branches.kind != TRAFO)
    graph.add_nodes_from(range(len(circuit)))
    for row in np.flatnonzero(conducts(circuit.ends) & fixed).tolist():
        ends = circuit.ends[:, row].tolist()
        rows = [*graph.get_edge_data(*ends, {"rows": []})["rows"], row]
        graph.add_edge(*ends, rows=rows, km=km[row], z=abs(branches.ports.z[row]))
    # A star point counts as its high-voltage bus, so that the lower windings can join a bank.
    is_high = (branches.kind == TRAFO) & np.isin(
        branches.index, windings(net).query("side == 'hv'").index
    )
    for ends in circuit.ends[:, is_high & conducts(circuit.ends)].T.tolist():
        graph.add_edge(*ends, rows=[], km=np.inf, z=0.0)
    for source in circuit.sources.tolist():
        graph.add_edge(GRID_ABOVE, source, rows=[], km=np.inf, z=0.0)
    return graph


def _banks(circuit: Circuit, graph: nx.Graph) -> Iterator[tuple[list[int], list[int]]]:
    """The rows of each bank's transformers, and of what joins them."""
    waiting = np.flatnonzero((circuit.branches.kind == TRAFO) & conducts(circuit.ends)).tolist()
    ends = circuit.ends.T.tolist()
    while waiting:
        first, *waiting = waiting
        (high, low), z = ends[first], abs(circuit.branches.ports.z[first])
        near = nx.single_source_dijkstra_path(graph, low, LONGEST_TAILS_KM, "km")
        members, joining = [first], []
        for row in (row for row in waiting if ends[row][1] in near):
            in_phase = abs(np.exp(1j * circuit.shift[row]) - np.exp(1j * circuit.shift[first]))
            if in_phase > 1e-9 or not nx.has_path(graph, high, ends[row][0]):
                continue
            paths = (near[ends[row][1]], nx.dijkstra_path(graph, high, ends[row][0], "z"))
            edges = [graph.edges[pair] for path in paths for pair in nx.utils.pairwise(path)]
            if sum(edge["z"] for edge in edges) <= z and set(paths[0]).isdisjoint(paths[1]):
                members.append(row)
                joining += [one for edge in edges for one in edge["rows"]]
        waiting = [row for row in waiting if row not in members]
        if any(ends[row] != ends[first] for row in members):
            yield members, joining
