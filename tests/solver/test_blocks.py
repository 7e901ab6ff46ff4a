"""A program that is solved part by part has the optimum and the duals of the whole."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from feederplan.solver import blocks
from feederplan.solver.algebra import Algebra
from feederplan.solver.highs import Effort
from feederplan.solver.rounding import Job, solve_job


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_ROWS", 5)


def days(seed, most_in_all, size=(1.5, 1.5)):
    """Each of eight days meets three demands from six sources. All share a size and a cap."""
    random, algebra = np.random.default_rng(seed), Algebra()
    shared, used = algebra.variables(1, *size), algebra.variables((8, 6), 0, 2)
    for day in used:
        mix = sparse.csr_array(random.uniform(0.2, 1, (3, 6)))
        algebra.rows((mix, day), (0.3, shared.repeat(3)), at_least=random.uniform(1, 2, 3))
    cap = algebra.rows((sparse.csr_array(np.ones((1, 8))), used[:, 0]), at_most=most_in_all)
    prices = random.uniform(1, 2, (8, 6)) * [0.1, 1, 1, 1, 1, 1]
    program = algebra.minimise((prices, used), (0.7, shared), at_present=5.0)
    none, pairs = np.empty(0, int), np.empty((2, 0), int)
    return Job(program, algebra.present, (none, none), pairs, none, pairs, Effort(), cap)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("most_in_all", [100.0, 3.0])
def test_the_parts_give_the_whole_solution_unless_the_cap_binds(seed, most_in_all):
    job = days(seed, most_in_all)
    whole, parts = job.relaxed()[1], job.blocks()
    found = [job.within(each).relaxed()[1] for each in parts]
    assert len(parts) > 2
    assert (blocks.as_whole(job.program, parts, found) is None) == (most_in_all < 100)
    for own in (job.relaxation(), *solve_job(job)):
        assert own.objective == pytest.approx(whole.objective)
        assert own.values == pytest.approx(whole.values, abs=1e-7)
        assert own.duals == pytest.approx(whole.duals, abs=1e-7)


def test_a_free_size_joins_all_parts():
    assert days(0, 100.0, size=(0, 3)).blocks() == []


def test_a_relaxation_is_not_solved_again_from_its_own_basis():
    job = days(0, 3.0)
    first = job.relaxation()
    solver, again = replace(job, optimal_basis=first.basis).relaxed()
    assert solver._highs.getInfo().simplex_iteration_count == 0
    assert again.values == pytest.approx(first.values)
    assert solve_job(replace(job, optimal_basis=first.basis))[1].values == pytest.approx(
        first.values
    )
