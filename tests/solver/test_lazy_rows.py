"""Branch and cut that starts without some rows ends with the optimum of all, by brute force."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from feederplan.solver import lazy_rows
from feederplan.solver.algebra import Algebra
from feederplan.solver.highs import Effort, Solver

ROWS, BINARIES = 30, 9


def covering(seed):
    """The program, and the least cost of all choices that keep its rows."""
    random, algebra = np.random.default_rng(seed), Algebra()
    taken = algebra.variables(BINARIES, 0, 1, integer=True)
    gives, needs = random.uniform(0, 1, (ROWS, BINARIES)), random.uniform(0.5, 2, ROWS)
    algebra.rows((sparse.csr_array(gives), taken), at_least=needs)
    prices = random.uniform(1, 2, BINARIES)
    every = np.array(list(itertools.product((0, 1), repeat=BINARIES)))
    best = (every[(every @ gives.T >= needs).all(axis=1)] @ prices).min()
    return algebra.minimise((prices, taken), at_present=0.0), best


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("tries", [1, ROWS])
def test_the_solution_keeps_every_row_and_is_the_best(seed, tries, monkeypatch):
    monkeypatch.setattr(lazy_rows, "MOST_TRIES", tries)
    program, best = covering(seed)
    is_idle = lazy_rows.idle_rows(program, np.arange(ROWS), [Solver(program).relaxed()])
    assert ROWS / 2 < is_idle.sum() < ROWS
    found = lazy_rows.branch_and_cut(program, is_idle, Effort(), None)
    assert not program.breaks(found.values).any()
    assert (found.objective, found.bound) == pytest.approx((best, best), rel=1e-5)


@pytest.mark.parametrize("effort", [Effort(cutoff=0.5), replace(Effort(), time_limit_s=1e-9)])
def test_a_search_that_ends_early_has_a_true_bound_and_no_false_solution(effort):
    program, best = covering(0)
    found = lazy_rows.branch_and_cut(program, np.arange(ROWS) > 0, effort, None)
    assert found.bound <= best
    assert not (found.values.size and program.breaks(found.values).any())
