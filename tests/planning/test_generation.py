"""The location-transportation example of Zeng and Zhao (2013), Operations Research Letters 41."""

import math
from itertools import combinations

import numpy as np
import pyomo.kernel as pmo
import pytest

from feederplan.planning.generation import Attack, Proposal, generate
from feederplan.planning.solver import Effort, solve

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
    model = pmo.block()
    model.open = pmo.variable_list(pmo.variable(domain=pmo.Binary) for _ in range(3))
    model.size = pmo.variable_list(pmo.variable(lb=0) for _ in range(3))
    model.worst = pmo.variable(lb=0)
    model.sent, model.rows = pmo.variable_list(), pmo.constraint_list()
    rows = [sum(model.size) >= 772, *(model.size[i] <= 800 * model.open[i] for i in range(3))]
    for demand in demands:
        sent = np.array([[pmo.variable(lb=0) for _ in range(3)] for _ in range(3)])
        model.sent.extend(sent.ravel())
        rows += [sum(sent[i]) <= model.size[i] for i in range(3)]
        rows += [sum(sent[:, j]) >= demand[j] for j in range(3)]
        rows.append(model.worst >= sum((TRANSPORT * sent).ravel()))
    if design is not None:
        rows += [size == given for size, given in zip(model.size, design, strict=True)]
    model.rows.extend(map(pmo.constraint, rows))
    first = sum(OPENING[i] * model.open[i] + CAPACITY[i] * model.size[i] for i in range(3))
    model.cost = pmo.objective(first + model.worst)
    return solve(model, Effort(1e-9)), [size.value for size in model.size]


def master(demands, enough):
    solved, design = cheapest(demands)
    return Proposal(design, solved.objective, solved.bound)


def adversary(design):
    cost, demand = max((cheapest([d], design)[0].objective, tuple(d)) for d in corners())
    return Attack([demand], cost, bound=cost)


def test_the_loop_reaches_the_published_optimum_between_true_bounds():
    rounds = list(generate(master, adversary, [], gap=1e-7))
    assert len(rounds) > 1
    assert all(each.lower_bound <= 33_680.01 and each.upper_bound >= 33_679.99 for each in rounds)
    assert rounds[-1].lower_bound == pytest.approx(33_680)
    assert rounds[-1].upper_bound == pytest.approx(33_680)


def test_a_search_alone_gives_no_upper_bound():
    def searcher(design):
        found = adversary(design)
        return Attack(found.scenarios, found.cost)

    *_, last = generate(master, searcher, [], gap=1e-7)
    assert last.upper_bound == math.inf
    assert last.proved is None
    assert last.unbeaten.cost == pytest.approx(33_680)
