"""Of the many ways to strengthen a branch, those that no cheaper one matches."""

import numpy as np

from feederplan.arrays import Floats, Ints

ALIKE = 1e-3  # merits that differ by less than this share count as equal


def undominated(cost: Floats, merits: Floats, today: Floats) -> Ints:
    """The options to keep, the cheapest first. `merits` has a row for each, and more is better."""
    rows = np.flatnonzero((merits > today * (1 + ALIKE)).any(axis=1))
    rows = rows[np.lexsort((*-merits[rows].T, cost[rows]))]
    covers = np.asarray((merits[rows, None] >= merits[rows] * (1 - ALIKE)).all(axis=2))
    return rows[~np.triu(covers, k=1).any(axis=0)]
