"""A forest in depth-first order, where sums below a node and along its path are cheap."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from feederplan.arrays import Bools, Ints

Values = TypeVar("Values", bound=NDArray[Any])


@dataclass(frozen=True)
class Tree:
    """Node `n` and all below it are `n .. end[n] - 1`. A branch has its lower node's number."""

    parent: Ints  # -1 at a source

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def end(self) -> Ints:
        end = list(range(1, len(self) + 1))
        for node, parent in reversed(list(enumerate(self.parent.tolist()))):
            if parent >= 0:
                end[parent] = max(end[parent], end[node])
        return np.array(end, dtype=int)

    @cached_property
    def _enter_and_leave(self) -> sparse.csr_array:
        size = len(self)
        leave = sparse.csr_array((np.ones(size), (self.end, np.arange(size))), (size + 1, size))
        return sparse.eye_array(size, format="csr") - leave[:size]

    def below(self, values: Values) -> Values:
        """For each node, the sum over itself and all nodes below it."""
        running = np.zeros((len(self) + 1, *values.shape[1:]), np.result_type(values, float))
        np.cumsum(values, axis=0, out=running[1:])
        return running[self.end] - running[:-1]

    def along(self, values: Values) -> Values:
        """For each node, the sum over its path from the source, both ends included."""
        return np.cumsum(self._enter_and_leave @ values, axis=0)  # type: ignore[return-value]

    def holds(self, upper: Ints, lower: Ints) -> Bools:
        """Whether `lower` is `upper` or lies below it. The arguments broadcast."""
        return (upper <= lower) & (lower < self.end[upper])
