"""A Pyomo model that is stated a family of variables or rows at a time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np
import pyomo.kernel as pmo
from numpy.typing import ArrayLike
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import LinearExpression
from scipy import sparse

from feederplan.arrays import Floats, Ints

# Coefficients and variables. Numbers broadcast against the variables and give a row for each;
# a sparse matrix has a column for each.
Term: TypeAlias = tuple[ArrayLike | sparse.sparray, Ints]


@contextmanager
def _paused() -> Iterator[None]:
    with PauseGC():
        yield


# Python would look through all of a model's objects again and again while they are made.
without_garbage_collection = _paused()


class Blocks:
    """Variables and rows are known by their numbers, which index the solver's arrays.

    Each variable has a present value, so that rows can be stated on the changes from it.
    """

    def __init__(self) -> None:
        self.pyomo = pmo.block()
        self._variables: list[pmo.variable] = []
        self._rows = 0
        self.present: Floats = np.empty(0)

    def variables(
        self,
        name: str,
        shape: int | tuple[int, ...],
        lower: ArrayLike = 0.0,
        upper: ArrayLike = math.inf,
        value: ArrayLike = 0.0,
        *,
        integer: bool = False,
    ) -> Ints:
        domain = pmo.IntegerSet if integer else pmo.RealSet
        bounds = (np.broadcast_to(np.asarray(b, float), shape).ravel() for b in (lower, upper))
        family = [
            pmo.variable(domain, None, least, most)
            for least, most in zip(*(bound.tolist() for bound in bounds), strict=True)
        ]
        setattr(self.pyomo, name, pmo.variable_tuple(family))
        self._variables += family
        self.present = np.append(self.present, np.broadcast_to(value, shape))
        return np.arange(len(self._variables) - len(family), len(self._variables)).reshape(shape)

    def rows(
        self,
        name: str,
        *terms: Term,
        at_least: ArrayLike = -math.inf,
        at_most: ArrayLike = math.inf,
        equal: ArrayLike | None = None,
    ) -> Ints:
        parts = [_entries(term) for term in terms]
        size = parts[0][0]
        rows, columns, values = (np.concatenate([part[i] for part in parts]) for i in (1, 2, 3))
        size *= len(values) > 0  # rows without a variable say nothing
        if size:
            used, columns = np.unique(columns, return_inverse=True)
            matrix = sparse.csr_matrix((values, (rows, columns)), (size, len(used)))
            lower, upper = (at_least, at_most) if equal is None else (equal, equal)
            lb, ub = (
                np.broadcast_to(np.ravel(side), size).astype(float) for side in (lower, upper)
            )
            x = [self._variables[column] for column in used.tolist()]
            setattr(self.pyomo, name, pmo.matrix_constraint(matrix, lb=lb, ub=ub, x=x))
        self._rows += size
        return np.arange(self._rows - size, self._rows)

    def changes(
        self, name: str, *terms: Term, at_most: ArrayLike = math.inf, equal: ArrayLike | None = None
    ) -> Ints:
        """Rows on the variables' changes from their present values."""
        now = sum(self._at_present(term) for term in terms)
        if equal is None:
            return self.rows(name, *terms, at_most=now + np.asarray(at_most))
        return self.rows(name, *terms, equal=now + np.asarray(equal))

    def _at_present(self, term: Term) -> Floats:
        size, rows, variables, values = _entries(term)
        return np.bincount(rows, values * self.present[variables], size).astype(float)

    def minimise(self, *terms: tuple[ArrayLike, Ints], at_present: float = 0.0) -> None:
        parts = [_entries(term) for term in terms]
        constant = at_present - sum(float(self._at_present(term).sum()) for term in terms)
        self.pyomo.objective = pmo.objective(
            LinearExpression(
                constant=constant,
                linear_coefs=[value for part in parts for value in part[3].tolist()],
                linear_vars=[self._variables[i] for part in parts for i in part[2].tolist()],
            )
        )


def _entries(term: Term) -> tuple[int, Ints, Ints, np.ndarray]:
    """A term's number of rows, and the row, variable and value of each entry."""
    coefficients, variables = term
    if sparse.issparse(coefficients):
        matrix = sparse.coo_array(coefficients)
        return matrix.shape[0], matrix.row, variables.ravel()[matrix.col], matrix.data
    values, variables = np.broadcast_arrays(np.asarray(coefficients, float), variables)
    return values.size, np.arange(values.size), variables.ravel(), values.ravel()
