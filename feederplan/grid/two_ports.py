"""Branches as two-ports, per unit on 1 MVA.

From the upper end, a two-port is an ideal transformer, a shunt, the series impedance and another
shunt. A phase shift turns every angle below it alike, so a radial network can do without.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feederplan.arrays import Bools, Complexes, Floats, Ints

_ELECTRICAL = ("ratio", "z", "y_from", "y_to")


@dataclass(frozen=True)
class TwoPorts:
    """A row per branch, and a column per period where taps move."""

    ratio: Floats  # the voltage behind the ideal transformer over that at the upper end
    z: Complexes
    y_from: Complexes  # behind the ideal transformer
    y_to: Complexes
    rating_from: Floats  # the current at which it is loaded 100 %; inf if unrated
    rating_to: Floats

    @staticmethod
    def joined(groups: Sequence["TwoPorts"]) -> "TwoPorts":
        columns = zip(*(vars(group).values() for group in groups), strict=True)
        return TwoPorts(*(np.concatenate(column) for column in columns))

    @staticmethod
    def ideal(count: int) -> "TwoPorts":
        """Connections without impedance or rating."""
        zero, unrated = np.zeros(count, complex), np.full(count, np.inf)
        return TwoPorts(np.ones(count), zero, zero, zero, unrated, unrated).each(np.copy)

    def each(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> "TwoPorts":
        return TwoPorts(*(change(column) for column in vars(self).values()))

    def take(self, rows: Ints | Bools) -> "TwoPorts":
        return self.each(lambda column: column[rows])

    def as_columns(self) -> "TwoPorts":
        return self.each(lambda column: column[:, None])

    def put(self, rows: Ints, others: "TwoPorts") -> "TwoPorts":
        """Overwrite these rows in place."""
        for name, column in vars(self).items():
            column[rows] = getattr(others, name)
        return self

    def turned(self, rows: Bools) -> "TwoPorts":
        """With these rows seen from their other end."""
        square = self.ratio**2
        return TwoPorts(
            ratio=np.where(rows, 1 / self.ratio, self.ratio),
            z=np.where(rows, self.z / square, self.z),
            y_from=np.where(rows, self.y_to * square, self.y_from),
            y_to=np.where(rows, self.y_from * square, self.y_to),
            rating_from=np.where(rows, self.rating_to, self.rating_from),
            rating_to=np.where(rows, self.rating_from, self.rating_to),
        )

    def rewound(self, upper: Floats, lower: Floats) -> "TwoPorts":
        """With the turns of each winding multiplied, as by a tap changer."""
        return TwoPorts(
            self.ratio * lower / upper,
            self.z * lower**2,
            self.y_from / lower**2,
            self.y_to / lower**2,
            self.rating_from,
            self.rating_to,
        )

    def times(self, factors: "TwoPorts") -> "TwoPorts":
        return TwoPorts(*(values * getattr(factors, name) for name, values in vars(self).items()))

    def over(self, other: "TwoPorts") -> "TwoPorts":
        """The factors that turn `other` into this. Its ratings stay."""
        pairs = [(getattr(self, name), getattr(other, name)) for name in _ELECTRICAL]
        factors = (np.where(old == 0, 1, new / np.where(old == 0, 1, old)) for new, old in pairs)
        return TwoPorts(*factors, *np.ones((2, *self.z.shape)))

    def open_ended(self) -> Complexes:
        """The admittance at the upper end when the lower end is open."""
        return self.ratio**2 * (self.y_from + self.y_to / (1 + self.z * self.y_to))

    def looped(self) -> Complexes:
        """The admittance when both ends are at one node."""
        return self.ratio**2 * self.y_from + self.y_to + (self.ratio - 1) ** 2 / self.z

    def side_by_side(self, group: Ints) -> "TwoPorts":
        """One exact equivalent for each run of equal numbers in `group`.

        Its rating is reached with that of its first member. Unequal ratios drive a current round
        the group, which the shunts take up.
        """
        is_first = np.diff(group, prepend=-1) != 0
        if is_first.all():
            return self
        first, run = np.flatnonzero(is_first), np.cumsum(is_first) - 1

        def total(values: Complexes) -> Complexes:
            return np.add.reduceat(values, first, axis=0)

        y = 1 / self.z
        # As an offset, so that equal ratios stay exactly equal beside a tiny impedance.
        offset = total((self.ratio - self.ratio[first][run]) * y) / total(y)
        ratio = self.ratio[first] + offset.real
        own = self.ratio / ratio[run]
        z = 1 / total(own * y)
        share = np.abs(z[run] * y)
        return TwoPorts(
            ratio=ratio,
            z=z,
            y_from=total(own * (own - 1) * y + own**2 * self.y_from),
            y_to=total((1 - own) * y + self.y_to),
            rating_from=np.minimum.reduceat(self.rating_from / share, first, axis=0),
            rating_to=np.minimum.reduceat(self.rating_to / share, first, axis=0),
        )
