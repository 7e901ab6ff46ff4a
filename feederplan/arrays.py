"""Array types and helpers. A matrix has a row per node or element and a column per period."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Table = TypeVar("Table", bound="DataclassInstance")


def incidence(places: Ints, size: int, weights: ArrayLike = 1.0) -> sparse.csr_array:
    """The matrix that sums elements, weighted, into their places. One at -1 is left out."""
    weighted = np.broadcast_to(np.asarray(weights, float), places.shape).ravel()
    kept = np.flatnonzero(places.ravel() >= 0)
    rows = places.ravel()[kept]
    # In the matrix's own form, which spares the slow conversion from coordinates.
    kept, starts = kept[np.argsort(rows, kind="stable")], np.zeros(size + 1, int)
    np.cumsum(np.bincount(rows, minlength=size), out=starts[1:])
    return sparse.csr_array((weighted[kept], kept, starts), (size, places.size))


def add_rows(total: Complexes, places: Ints, rows: Complexes | Floats) -> Complexes:
    """Add the rows to those of `total` at their places, and touch no others."""
    used, place = np.unique(places, return_inverse=True)
    total[used[used >= 0]] += (incidence(place, len(used)) @ rows)[used >= 0]
    return total


def is_zero(values: NDArray[Any]) -> bool:
    """Counting bytes takes a fraction of the time of `any`."""
    return not (values.flat[-1:].any() or np.count_nonzero(values.ravel("K").view(np.uint8)))


def places_in(marks: Bools) -> tuple[Ints, Ints]:
    """The row and column of each mark. `np.nonzero` takes many times as long on a matrix."""
    return np.divmod(np.flatnonzero(marks), max(marks.shape[1], 1))


def rows_of(table: Table, some: Ints | Bools, **changes: Any) -> Table:
    """A dataclass with these rows of each of its arrays, but for `changes`."""
    own = {f.name: getattr(table, f.name) for f in fields(table) if f.name not in changes}
    taken = {name: each[some] for name, each in own.items() if isinstance(each, np.ndarray)}
    return replace(table, **taken, **changes)


def rank(group: Ints, values: Floats) -> Ints:
    """The place of each value in its group, from 0 for the greatest."""
    order = np.lexsort((-values, group))
    places = np.empty(len(order), int)
    places[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return places
