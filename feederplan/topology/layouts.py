"""Layouts from the graph alone: a first one, and all of them."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, product

import networkx as nx
import numpy as np

from feederplan.arrays import Bools
from feederplan.topology.space import ROOT, Layout, Space


def first_spanning(space: Space) -> Layout:
    """Reaches every junction: by today's lines, else by the cheapest, else by the shortest path."""
    leaving = defaultdict(list)
    for number, edge in enumerate(space.edges):
        for here, there in (edge.ends, edge.ends[::-1]):
            leaving[here].append((number, there))
    impedance = np.abs(space.ports.z).tolist()
    waiting = [((False, -np.inf, 0), 0.0, -1, source) for source in space.sources.tolist()]
    feeding: dict[int, int] = {}
    while waiting:
        _, distance, number, junction = heapq.heappop(waiting)
        if junction in feeding:
            continue
        feeding[junction] = number
        for number, there in leaving[junction]:
            edge = space.edges[number]
            rank = (not edge.is_fixed, edge.annual_cost, edge.changes)
            heapq.heappush(waiting, (rank, distance + impedance[number], number, there))
    return frozenset(feeding.values()) - {-1}


def trimmed(space: Space, layout: Layout, is_wanted: Bools) -> Layout:
    """Without the links that lead to no wanted junction, and all beyond them."""
    if is_wanted[space.ends].all():
        return layout
    edges = np.fromiter(layout, int)
    block = space.block - ROOT  # counted from 0, which is the root
    ends, is_fixed = block[space.ends[:, edges]], space.is_fixed[edges]
    is_end = np.bincount(block, is_wanted) > 0
    is_end[0] = True
    kept = ~is_fixed
    while True:
        degree = np.bincount(ends[:, kept].ravel(), minlength=len(is_end))
        is_idle = kept & ((degree == 1) & ~is_end)[ends].any(axis=0)
        if not is_idle.any():
            is_lit = (degree[ends[0]] > 0) | (ends[0] == 0)
            return frozenset(edges[kept | (is_fixed & is_lit)].tolist())
        kept &= ~is_idle


def every_layout(space: Space, is_wanted: Bools, most: int) -> list[Layout] | None:
    """All that supply the required junctions and end only at wanted ones; None if too many."""
    layouts = list(islice(_layouts(space), most + 1)) if _fewest(space) <= np.log(most) else None
    if layouts is None or len(layouts) > most:
        return None
    return [layout for layout in layouts if trimmed(space, layout, is_wanted) == layout]


def block_links(space: Space) -> tuple[list[tuple[int, int, int]], set[int]]:
    """The edges that join two blocks, each with these, and the blocks that must be supplied."""
    block = space.block
    ends = block[space.ends].T.tolist()
    links = [(edge, one, other) for edge, (one, other) in enumerate(ends) if one != other]
    return links, set(block[space.is_required].tolist()) - {ROOT}


def _fewest(space: Space) -> float:
    """The logarithm of the number of layouts that reach every block, by Kirchhoff's theorem."""
    graph = nx.MultiGraph([ends for _, *ends in block_links(space)[0]])
    if not graph:
        return 0.0
    return float(np.linalg.slogdet(nx.laplacian_matrix(graph).toarray()[1:, 1:])[1])


def _layouts(space: Space) -> Iterator[Layout]:
    links, required = block_links(space)
    block = space.block
    corridors = defaultdict(list)
    for number in np.flatnonzero(space.is_fixed).tolist():
        corridors[space.edges[number].ends].append(number)
    for taken, lit in _subtrees(links, required):
        ways = [edges for ends, edges in corridors.items() if block[ends[0]] in lit]
        for fixed in product(*ways):
            yield frozenset([*taken, *fixed])


def _subtrees(
    links: Sequence[tuple[int, int, int]], required: set[int]
) -> Iterator[tuple[tuple[int, ...], frozenset[int]]]:
    """Grow from the root: each link on the frontier is either taken or ruled out for good."""
    waiting: list[tuple[tuple[int, ...], frozenset[int], list[tuple[int, int, int]]]]
    waiting = [((), frozenset([ROOT]), list(links))]
    while waiting:
        taken, lit, left = waiting.pop()
        left = [link for link in left if not lit.issuperset(link[1:])]
        link = next((link for link in left if not lit.isdisjoint(link[1:])), None)
        if link is None:
            yield taken, lit
            continue
        left.remove(link)
        if required <= _reach(lit, left):
            waiting.append((taken, lit, left))
        waiting.append(((*taken, link[0]), lit.union(link[1:]), left))


def _reach(start: Iterable[int], links: Sequence[tuple[int, int, int]]) -> set[int]:
    neighbours = defaultdict(list)
    for _, one, other in links:
        neighbours[one].append(other)
        neighbours[other].append(one)
    reached = set(start)
    waiting = list(reached)
    while waiting:
        new = set(neighbours[waiting.pop()]) - reached
        reached |= new
        waiting.extend(new)
    return reached
