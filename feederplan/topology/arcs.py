"""The arcs among which the switching model chooses, and the ranges of its variables."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.grid.branches import TRAFO
from feederplan.grid.limits import loading_limits
from feederplan.grid.two_ports import TwoPorts
from feederplan.grid.upgrades import branch_options
from feederplan.planning.cone import Arcs, series_limit
from feederplan.topology.space import Space


@dataclass(frozen=True)
class Choices:
    """Each edge in each direction that a layout could give it, as it is and with each upgrade."""

    arcs: Arcs
    edge: Ints
    is_upgraded: Bools
    annual_cost: Floats


def choices(space: Space) -> Choices:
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
    loading = loading_limits(space.case.study.limits, is_trafo)
    is_counted = ~np.isin(edge, space.part_edge[kind > TRAFO])
    arcs = Arcs(tail, head, ports, is_counted, series_limit(ports, loading, space.bands[1][head]))
    return Choices(arcs, edge, is_upgraded[keep], space.annual_cost[edge] + upgrade_cost[keep])


def stub_admittances(space: Space) -> tuple[Complexes, Complexes]:
    """By junction, the admittance of open branches that stay so, and of links if they open."""
    in_edge = np.isin(np.arange(len(space.is_link)), space.part_row)
    ends = space.open_ends
    is_looped = (ends[0] == ends[1]) & (ends[0] >= 0)
    ports = space.circuit.branches.ports.turned(ends[0] < 0)
    is_stub = (ends < 0).sum(axis=0) == 1
    own = np.where(is_looped, ports.looped(), ports.open_ended() * is_stub)
    always, maybe = np.zeros((2, len(space.circuit) + 1), complex)
    np.add.at(always, ends.max(axis=0), own * ~in_edge)
    np.add.at(maybe, ends.max(axis=0), own * in_edge)
    return always[:-1], maybe[:-1]


def _can_feed(space: Space, tail: Ints, head: Ints) -> Bools:
    """Not if the head is a source, or lies on every path from the sources to the tail."""
    graph = nx.Graph([*space.ends.T.tolist(), *(("grid", at) for at in space.sources.tolist())])
    gate = nx.immediate_dominators(graph.to_directed(), "grid")
    is_behind = np.array([gate[one] for one in tail.tolist()], object) == head
    return ~is_behind & ~np.isin(head, space.sources)
