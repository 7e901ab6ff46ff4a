"""The helpers for small sparse matrices, against the same sums with dense ones."""

import numpy as np
import pytest
from scipy import sparse

from feederplan.arrays import add_rows, entries_of, incidence, picking, scaled, summed


def elements(seed, count):
    """Their places among five, some left out, and the dense matrix that sums them."""
    random = np.random.default_rng(seed)
    places = random.integers(-1, 5, count)
    return random, places, 1.0 * (places == np.arange(5)[:, None])


@pytest.mark.parametrize("count", [0, 12])
@pytest.mark.parametrize("columns", [(), (0,), (3,)])
@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_rows_are_summed_into_their_places(count, columns, unit):
    random, places, dense = elements(0, count)
    rows = np.asfortranarray(unit * random.integers(-9, 9, (count, *columns)))
    assert summed(places, 5, rows) == pytest.approx(dense @ rows)
    total = np.asfortranarray(np.full((5, *columns), 1j))
    assert add_rows(total, places, rows) == pytest.approx(1j + dense @ rows)


@pytest.mark.parametrize("seed", range(3))
def test_picking_is_the_transpose_of_incidence(seed):
    random, places, dense = elements(seed, 12)
    weights = random.normal(size=12)
    assert incidence(places, 5, weights).toarray() == pytest.approx(dense * weights)
    assert picking(places, 5, 1j * weights).toarray() == pytest.approx(1j * (dense * weights).T)


@pytest.mark.parametrize("seed", range(3))
def test_a_scaled_matrix_keeps_no_zeros(seed):
    random = np.random.default_rng(seed)
    dense, factors = random.integers(-1, 2, (8, 5)), random.integers(-1, 2, 8)
    matrix = sparse.csr_array(dense)
    found = scaled(factors, matrix)
    assert (found.toarray() == factors[:, None] * dense).all()
    assert found.data.all() and (matrix.toarray() == dense).all()


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_the_entries_make_up_the_matrix(form):
    dense = np.random.default_rng(0).integers(-1, 2, (8, 5))
    row, column, values = entries_of(sparse.csr_array(dense).asformat(form))
    assert (dense[row, column] == values).all() and len(values) == np.count_nonzero(dense)
