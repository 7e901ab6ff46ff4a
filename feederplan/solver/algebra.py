"""A linear model that is stated a family of variables or rows at a time, as matrices."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from feederplan.arrays import Bools, Floats, Ints, entries_of

# Coefficients and variables. Numbers broadcast against the variables and give a row for each;
# a sparse matrix has a column for each.
Term: TypeAlias = tuple[ArrayLike | sparse.sparray, Ints]
# A term's number of rows, and the row, variable and value of each entry.
Entries: TypeAlias = tuple[int, Ints, Ints, np.ndarray]

NEGLIGIBLE = 1e-7  # HiGHS's own feasibility tolerance


@dataclass(frozen=True)
class Program:
    """Minimise cost @ x + offset, with x and matrix @ x between their bounds."""

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Bools
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats

    def breaks(self, values: Floats) -> Bools:
        """The rows that these values do not keep."""
        levels = self.matrix @ values
        return np.maximum(levels - self.row_upper, self.row_lower - levels) > NEGLIGIBLE


class Algebra:
    """Variables and rows are known by their numbers, which index the solver's arrays.

    Each variable has a present value, so that rows can be stated on the changes from it.
    """

    def __init__(self) -> None:
        self.present: Floats = np.empty(0)
        self._bounds = [np.empty((3, 0))]  # of variables: lower, upper and whether integer
        self._sides = [np.empty((2, 0))]
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._rows = 0

    def variables(
        self,
        shape: int | tuple[int, ...],
        lower: ArrayLike = 0.0,
        upper: ArrayLike = math.inf,
        value: ArrayLike = 0.0,
        *,
        integer: bool = False,
    ) -> Ints:
        first = len(self.present)
        given = (np.broadcast_to(each, shape).ravel() for each in (lower, upper, integer))
        self._bounds.append(np.array([*given], float))
        self.present = np.append(self.present, np.broadcast_to(value, shape))
        return np.arange(first, len(self.present)).reshape(shape)

    def rows(
        self,
        *terms: Term,
        at_least: ArrayLike = -math.inf,
        at_most: ArrayLike = math.inf,
        equal: ArrayLike | None = None,
    ) -> Ints:
        """The sum of the terms, row by row. A family without any variable is left out."""
        sides = (at_least, at_most) if equal is None else (equal, equal)
        return self._added([_entries(term) for term in terms], *sides)

    def _added(self, parts: list[Entries], *sides: ArrayLike) -> Ints:
        size = parts[0][0] * any(len(part[3]) for part in parts)
        if size:
            self._entries += [(self._rows + row, column, value) for _, row, column, value in parts]
            self._sides.append(np.array([np.broadcast_to(np.ravel(s), size) for s in sides], float))
        self._rows += size
        return np.arange(self._rows - size, self._rows)

    def changes(
        self, *terms: Term, at_most: ArrayLike = math.inf, equal: ArrayLike | None = None
    ) -> Ints:
        """Rows on the variables' changes from their present values."""
        parts = [_entries(term) for term in terms]
        now = sum(
            np.bincount(rows, values * self.present[variables], size)
            for size, rows, variables, values in parts
        )
        most = now + np.ravel(at_most if equal is None else equal)
        return self._added(parts, -math.inf if equal is None else most, most)

    def minimise(self, *terms: Term, at_present: float = 0.0) -> Program:
        """The program whose objective is `at_present` plus the changes in these terms."""
        cost = np.zeros(len(self.present))
        for _, _, variables, values in map(_entries, terms):
            np.add.at(cost, variables, values)
        rows, columns, values = (np.concatenate(each) for each in zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), (self._rows, len(cost)))
        (lower, upper, integer), sides = np.hstack(self._bounds), np.hstack(self._sides)
        offset = at_present - float(cost @ self.present)
        return Program(cost, offset, lower, upper, integer > 0, matrix, sides[0], sides[1])


def _entries(term: Term) -> Entries:
    coefficients, variables = term
    if sparse.issparse(coefficients):
        row, column, values = entries_of(coefficients)
        return np.shape(coefficients)[0], row, np.ravel(variables)[column], values
    values, variables = np.broadcast_arrays(np.asarray(coefficients, float), variables)
    return values.size, np.arange(values.size), variables.ravel(), values.ravel()
