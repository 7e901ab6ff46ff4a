"""Of the many ways to strengthen a branch, the few that are worth a decision."""

import numpy as np

from feederplan.arrays import Floats, Ints

MOST_OPTIONS = 6
ALIKE = 1e-3  # merits that differ by less than this share count as equal


def worth_keeping(cost: Floats, merits: Floats, today: Floats) -> Ints:
    """The options to keep. `merits` has a row per option, all positive, and more is better.

    One option covers another if it is as good in every merit. Those that today's branch or a
    cheaper option covers go first. Then, while there are too many, the one goes whose loss makes
    any need least extra to cover. Cheap options weigh more, as small needs are the common ones.
    """
    rows = np.flatnonzero((merits > today * (1 + ALIKE)).any(axis=1))
    rows = rows[np.lexsort((*-merits[rows].T, cost[rows]))]
    covers = np.asarray((merits[rows, None] >= merits[rows] * (1 - ALIKE)).all(axis=2))
    is_front = ~np.triu(covers, k=1).any(axis=0)
    rows, covers = rows[is_front], covers[is_front][:, is_front]
    price = np.maximum(cost[rows], 1e-9)
    offers = np.where(covers, price[:, None], np.inf)
    while len(rows) > MOST_OPTIONS:
        regret = np.zeros(len(rows))
        second = np.partition(offers, 1, axis=0)[1]
        np.maximum.at(regret, offers.argmin(axis=0), (second - price) / price**2)
        if np.isinf(regret.min()):
            break
        rows, offers = (np.delete(array, regret.argmin(), axis=0) for array in (rows, offers))
    return rows
