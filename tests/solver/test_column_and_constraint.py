"""The location-transportation example of Zeng and Zhao (2013), Operations Research Letters 41."""

import math
from itertools import combinations

import numpy as np
import pytest

from feederplan.solver.algebra import Algebra
from feederplan.solver.column_and_constraint import Proposal, WorstCases, generate
from feederplan.solver.highs import Effort, Solver

OPENING, CAPACITY = np.array([400, 414, 326]), np.array([18, 25, 20])
TRANSPORT = np.array([[22, 33, 24], [33, 23, 30], [20, 25, 27]])
SET = (
    np.vstack([np.eye(3), -np.eye(3), [1, 1, 1], [1, 1, 0]]),
    np.array([1, 1, 1, 0, 0, 0, 1.8, 1.2]),
)


def corners():
    rows, bounds = SET
    for three in map(list, combinations(range(len(bounds)), 3)):
        if abs(np.linalg.det(rows[three])) > 1e-9:
            corner = np.linalg.solve(rows[three], bounds[three])
            if (rows @ corner <= bounds + 1e-9).all():
                yield np.array([206, 274, 220]) + 40 * corner


def cheapest(demands, design=None):
    model = Algebra()
    is_open = model.variables(3, upper=1, integer=True)
    size = model.variables(3) if design is None else model.variables(3, design, design)
    worst = model.variables(1)
    model.rows(*((1, one) for one in size), at_least=772)
    model.rows((1, size), (-800, is_open), at_most=0)
    for demand in demands:
        sent = model.variables((3, 3))
        model.rows(*((1, column) for column in sent.T), (-1, size), at_most=0)
        model.rows(*((1, row) for row in sent), at_least=demand)
        model.rows((1, worst), *zip(-TRANSPORT.ravel(), sent.ravel(), strict=True), at_least=0)
    program = model.minimise((OPENING, is_open), (CAPACITY, size), (1, worst))
    solved = Solver(program).integer(Effort(1e-9))
    return solved, solved.values[size] if solved.values.size else None


def master(demands, enough):
    solved, design = cheapest(demands)
    return Proposal(design, solved.objective, solved.bound)


def subproblem(design):
    cost, demand = max((cheapest([d], design)[0].objective, tuple(d)) for d in corners())
    return WorstCases([demand], cost, bound=cost)


def test_the_loop_reaches_the_published_optimum_between_true_bounds():
    rounds = list(generate(master, subproblem, [], gap=1e-7))
    assert len(rounds) > 1
    assert all(each.lower_bound <= 33_680.01 and each.upper_bound >= 33_679.99 for each in rounds)
    assert rounds[-1].lower_bound == pytest.approx(33_680)
    assert rounds[-1].upper_bound == pytest.approx(33_680)


def test_a_search_alone_gives_no_upper_bound():
    def searcher(design):
        found = subproblem(design)
        return WorstCases(found.scenarios, found.cost)

    *_, last = generate(master, searcher, [], gap=1e-7)
    assert last.upper_bound == math.inf
    assert last.proved is None
    assert last.unbeaten.cost == pytest.approx(33_680)
