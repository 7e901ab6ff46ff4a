"""Array types and helpers. A matrix has a row per node or element and a column per period."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from feederplan.compiled import compiled, plain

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


def picking(places: Ints, size: int, weights: ArrayLike = 1.0) -> sparse.csr_array:
    """The transpose of `incidence`: a row for each element, with its weight at its place."""
    kept = places >= 0
    values = np.broadcast_to(np.asarray(weights, np.result_type(weights, float)), places.shape)
    starts = np.append(0, np.cumsum(kept))
    return sparse.csr_array((values[kept], places[kept], starts), (len(places), size))


def with_entries(matrix: sparse.csr_array, values: NDArray[Any]) -> sparse.csr_array:
    """With these in the places of its own, and without those that are 0."""
    kept = values != 0
    starts = np.append(0, np.cumsum(kept))[matrix.indptr]
    return sparse.csr_array((values[kept], matrix.indices[kept], starts), matrix.shape)


def scaled(by_row: NDArray[Any], matrix: sparse.csr_array) -> sparse.csr_array:
    """Each row times its factor."""
    return with_entries(matrix, matrix.data * by_row.repeat(np.diff(matrix.indptr)))


def entries_of(matrix: sparse.sparray) -> tuple[Ints, Ints, NDArray[Any]]:
    """Rows, columns and values. On a small matrix, SciPy's `tocoo` takes ten times as long."""
    if matrix.format != "csr":
        entries = matrix.tocoo()
        return entries.row, entries.col, entries.data
    return np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr)), matrix.indices, matrix.data


def add_rows(total: Complexes, places: Ints, rows: Complexes | Floats) -> Complexes:
    """`total`, which is used up, with the rows added at their places. One at -1 is left out."""
    if (total := plain(total, total.dtype)).size and len(places):
        own = plain(rows, total.dtype).reshape(len(places), -1).view(float)
        _add_at(total.reshape(len(total), -1).view(float), plain(places, int), own)
    return total


def summed(places: Ints, size: int, rows: NDArray[Any]) -> NDArray[Any]:
    """The same as `incidence(places, size) @ rows`, without the time to make that matrix."""
    return add_rows(np.zeros((size, *rows.shape[1:]), np.result_type(rows, float)), places, rows)


@compiled
def _add_at(total: Floats, places: Ints, rows: Floats) -> None:
    for row in range(len(places)):
        if places[row] >= 0:
            own, added = total[places[row]], rows[row]
            for column in range(len(own)):
                own[column] += added[column]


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
