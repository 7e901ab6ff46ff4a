"""A forest in depth-first order, where sums below a node and along its path are cheap."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from feederplan.arrays import Bools, Ints

Values = TypeVar("Values", bound=NDArray[Any])


@dataclass(frozen=True)
class Tree:
    """Node `n` and all below it are `n .. end[n] - 1`. A branch has its lower node's number."""

    parent: Ints  # -1 at a source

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
    def _enter_and_leave(self) -> sparse.csc_array:
        """A node's value counts from the node on, and stops counting at its end."""
        size = len(self)
        rows = np.column_stack([np.arange(size), self.end]).ravel()
        signs = np.tile([1.0, -1.0], size)
        return sparse.csc_array((signs, rows, np.arange(0, 2 * size + 1, 2)), (size + 1, size))

    @cached_property
    def paths(self) -> sparse.csr_array:
        """Row `n` marks the nodes on the way from the source to `n`."""
        counts = self.end - np.arange(len(self))
        above = np.repeat(np.arange(len(self)), counts)
        node = above + np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return sparse.csr_array((np.ones(len(node)), (node, above)), (len(self), len(self)))

    def below(self, values: Values) -> Values:
        """For each node, the sum over itself and all nodes below it."""
        running = np.empty((len(self) + 1, *values.shape[1:]), np.result_type(values, float))
        running[0] = 0
        np.cumsum(values, axis=0, out=running[1:])
        sums = running.take(self.end, axis=0)
        sums -= running[:-1]
        return sums  # type: ignore[return-value]

    def along(self, values: Values) -> Values:
        """For each node, the sum over its path from the source, both ends included."""
        if values.ndim == 2 and values.dtype == complex:
            # A real matrix takes the real and imaginary parts twice as fast side by side.
            steps = (self._enter_and_leave @ np.ascontiguousarray(values).view(float)).view(complex)
        else:
            steps = self._enter_and_leave @ values
        return np.cumsum(steps[:-1], axis=0, out=steps[:-1])

    def holds(self, upper: Ints, lower: Ints) -> Bools:
        """Whether `lower` is `upper` or lies below it. The arguments broadcast."""
        return (upper <= lower) & (lower < self.end[upper])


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
