"""A forest in depth-first order, where sums below a node and along its path are cheap."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from feederplan.arrays import Bools, Floats, Ints
from feederplan.compiled import compiled, plain

Values = TypeVar("Values", bound=NDArray[Any])


@dataclass(frozen=True)
class Tree:
    """Node `n` and all below it are `n .. end[n] - 1`. A branch has its lower node's number."""

    parent: Ints  # -1 at a source

    def __post_init__(self) -> None:
        object.__setattr__(self, "parent", plain(self.parent, int))

    def __len__(self) -> int:
        return len(self.parent)

    def __getstate__(self) -> dict[str, Ints]:
        """Leave out what is cached, so that equal trees give equal pickles."""
        return {"parent": self.parent}

    @cached_property
    def source(self) -> Ints:
        """The source that each node hangs on."""
        return np.maximum.accumulate(np.where(self.parent < 0, np.arange(len(self)), 0))

    @cached_property
    def above(self) -> Ints:
        """The parent of each node; a source stands for its own."""
        return np.where(self.parent < 0, self.source, self.parent)

    @cached_property
    def end(self) -> Ints:
        end = list(range(1, len(self) + 1))
        for node, parent in reversed(list(enumerate(self.parent.tolist()))):
            if parent >= 0:
                end[parent] = max(end[parent], end[node])
        return np.array(end, dtype=int)

    @cached_property
    def paths(self) -> sparse.csr_array:
        """Row `n` marks the nodes on the way from the source to `n`."""
        counts = self.end - np.arange(len(self))
        above = np.repeat(np.arange(len(self)), counts)
        node = above + np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return sparse.csr_array((np.ones(len(node)), (node, above)), (len(self), len(self)))

    def below(self, values: Values) -> Values:
        """For each node, the sum over itself and all nodes below it."""
        return self._summed(_add_upward, values)

    def along(self, values: Values) -> Values:
        """For each node, the sum over its path from the source, both ends included."""
        return self._summed(_add_downward, values)

    def most_along(self, values: Floats) -> Floats:
        """For each node, the greatest value on its path from the source."""
        return self._summed(_raise_downward, values)

    def _summed(self, add: Callable[[Ints, Floats], None], values: Values) -> Values:
        sums = np.array(values, np.result_type(values, float), order="C")
        if sums.size:
            add(self.parent, sums.reshape(len(self), -1).view(float))
        return sums  # type: ignore[return-value]

    def spanning(self, nodes: Ints) -> "tuple[Ints, Tree]":
        """These nodes with those where their paths meet, and the tree that they form."""
        count = self.below(np.bincount(nodes, minlength=len(self)))
        is_kept = count > 0
        is_kept[self.parent[(self.parent >= 0) & (count == count[self.above])]] = False
        nearest = self.most_along(np.where(is_kept, np.cumsum(is_kept) - 1.0, -1.0))
        kept = np.flatnonzero(is_kept)
        return kept, Tree(np.append(nearest, -1).astype(int)[self.parent[kept]])

    def holds(self, upper: Ints, lower: Ints) -> Bools:
        """Whether `lower` is `upper` or lies below it. The arguments broadcast."""
        return (upper <= lower) & (lower < self.end[upper])


@compiled
def _add_upward(parent: Ints, sums: Floats) -> None:
    for node in range(len(parent) - 1, 0, -1):
        if parent[node] >= 0:
            own, above = sums[node], sums[parent[node]]
            for column in range(len(own)):
                above[column] += own[column]


@compiled
def _add_downward(parent: Ints, sums: Floats) -> None:
    for node in range(1, len(parent)):
        if parent[node] >= 0:
            own, above = sums[node], sums[parent[node]]
            for column in range(len(own)):
                own[column] += above[column]


@compiled
def _raise_downward(parent: Ints, most: Floats) -> None:
    for node in range(1, len(parent)):
        if parent[node] >= 0:
            own, above = most[node], most[parent[node]]
            for column in range(len(own)):
                own[column] = max(own[column], above[column])


def depth_first(size: int, edges: Ints, roots: Ints) -> tuple[Ints, Tree]:
    """The vertices that the roots reach, in the order of their tree's nodes, and that tree.

    `edges` has two rows. Those that close a loop are left out, and their order does not matter.
    """
    # A last vertex leads to the roots, and nothing else does.
    both = np.hstack([edges, edges[::-1]])
    both = both[:, ~np.isin(both[1], roots)]
    starts, ends = both[:, np.lexsort(both[::-1])]
    first = np.append(np.searchsorted(starts, np.arange(size + 1)), len(ends) + len(roots))
    entries = np.ones(first[-1]), np.append(ends, roots).astype(np.int32), first.astype(np.int32)
    order, before = depth_first_order(sparse.csr_array(entries, (size + 1, size + 1)), size)
    vertices, node = order[1:].astype(int), np.full(size + 1, -1)
    node[vertices] = np.arange(len(vertices))
    return vertices, Tree(node[before[vertices]])


def components(size: int, edges: Ints) -> Ints:
    """For each vertex, the number of its connected part. `edges` has two rows."""
    graph = sparse.coo_array((np.ones(edges.shape[1]), (edges[0], edges[1])), (size, size))
    return connected_components(graph, directed=False)[1].astype(int)
