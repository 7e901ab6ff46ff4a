"""Branch and bound on a model that leaves columns out, where each node's bound comes from pricing.

HiGHS's own search cannot do that: its bound holds only for the columns that it was given.
"""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from feederplan.arrays import Floats, Ints
from feederplan.solver.highs import Solution, Solver
from feederplan.solver.rounding import FRACTION, fractional


@dataclass(frozen=True, order=True)
class Leaf:
    bound: float
    relaxed: Solution = field(compare=False)
    lower: Floats = field(compare=False)  # of the columns that are branched on
    upper: Floats = field(compare=False)


def lowest_leaves(
    solver: Solver, root: Solution, columns: Ints, price: Callable[[Solution], float]
) -> Iterator[Leaf]:
    """The leaf with the lowest bound, which holds for the whole tree, before each branching.

    `price` bounds the full problem from a relaxation's duals. Each branching is on the fraction
    that most money hangs on. The search ends at a leaf that has none.
    """
    program = solver.program
    weight = np.abs(program.cost[columns]) + FRACTION
    leaves = [Leaf(price(root), root, program.lower[columns], program.upper[columns])]
    while leaves:
        yield (leaf := heapq.heappop(leaves))
        if not len(fractional(leaf.relaxed, columns)):
            return
        values = leaf.relaxed.values[columns]
        distance = np.abs(values - values.round())
        at = np.where(distance > FRACTION, distance * weight, 0).argmax()
        below, above = leaf.upper.copy(), leaf.lower.copy()
        below[at], above[at] = math.floor(values[at]), math.ceil(values[at])
        for sides in (leaf.lower, below), (above, leaf.upper):
            solver.confine(columns, *sides)
            if (relaxed := solver.relaxed()).bound < math.inf:  # else no solution lies here
                bound = price(relaxed) if relaxed.optimal else -math.inf
                heapq.heappush(leaves, Leaf(max(leaf.bound, bound), relaxed, *sides))
