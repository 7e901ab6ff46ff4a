"""The arcs among which the switching model chooses, and the ranges of its variables."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.grid.branches import TRAFO
from feederplan.grid.node_limits import loading_limits
from feederplan.grid.radial import stub_admittances
from feederplan.grid.two_ports import TwoPorts
from feederplan.grid.upgrade_options import branch_options
from feederplan.model.radial.conic_model import series_limit
from feederplan.topology.space import Space


@dataclass(frozen=True)
class Arcs:
    """Each edge in each direction that a layout could give it, as it is and with each upgrade."""

    tail: Ints
    head: Ints
    ports: TwoPorts
    is_counted: Bools  # whether its losses are paid for
    most_current: Floats  # through the series impedance
    edge: Ints
    is_upgraded: Bools
    annual_cost: Floats


def arcs_of(space: Space) -> Arcs:
    options = branch_options(space.case, space.net, space.parts, space.part_edge)
    count = len(space.edges)
    edge = np.tile(np.concatenate([np.arange(count), options.node]), 2)
    upgrade_cost = np.tile(np.pad(options.annual_cost, (count, 0)), 2)
    is_upgraded = np.tile(np.arange(count + len(options)) >= count, 2)
    is_turned = np.arange(len(edge)) >= len(edge) // 2
    ports = TwoPorts.joined([space.ports, options.branch] * 2).turned(is_turned)
    tail, head = np.where(is_turned, space.ends[::-1, edge], space.ends[:, edge])
    keep = _can_feed(space, tail, head)
    edge, tail, head, ports = edge[keep], tail[keep], head[keep], ports.take(keep)
    kind = space.parts.kind
    is_trafo = np.isin(edge, space.part_edge[kind == TRAFO])
    loading = loading_limits(space.case.study, is_trafo).max(axis=1)
    is_counted = ~np.isin(edge, space.part_edge[kind > TRAFO])
    most = series_limit(ports, loading, space.bands[1][head])
    cost = space.annual_cost[edge] + upgrade_cost[keep]
    return Arcs(tail, head, ports, is_counted, most, edge, is_upgraded[keep], cost)


@dataclass(frozen=True)
class Stubs:
    """By junction, the admittance of branches that are open at their other end."""

    always: Complexes
    loss_mw: Floats  # at 1 pu, of the lines and transformers among those
    if_opened: Complexes  # of the links


def stubs_of(space: Space) -> Stubs:
    in_edge = np.isin(np.arange(len(space.is_link)), space.part_row)
    branches, ends, size = space.circuit.branches, space.open_ends, len(space.circuit)
    always = stub_admittances(branches.take(~in_edge), ends[:, ~in_edge], size)
    return Stubs(*always, stub_admittances(branches.take(in_edge), ends[:, in_edge], size)[0])


def _can_feed(space: Space, tail: Ints, head: Ints) -> Bools:
    """Not if the head is a source, or lies on every path from the sources to the tail."""
    graph = nx.Graph([*space.ends.T.tolist(), *(("grid", at) for at in space.sources.tolist())])
    gate = nx.immediate_dominators(graph.to_directed(), "grid")
    is_behind = np.array([gate[one] for one in tail.tolist()], object) == head
    return ~is_behind & ~np.isin(head, space.sources)
