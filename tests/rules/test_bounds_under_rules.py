"""Upgrades under Q(U), against brute force with a power flow of its own."""

import itertools

import numpy as np
import pytest

from tests.feeders import make_case, random_feeder
from tests.planning.plans import idle_point, plan_of, problem_of

TYPES = [
    {
        "name": name,
        "vn_kv": 10,
        "r_ohm_per_km": ohm,
        "x_ohm_per_km": 0.12,
        "max_i_ka": 0.7,
        "capex_per_km": price,
    }
    for name, ohm, price in (("thin", 0.3, 6e4), ("thick", 0.12, 8e4))
]


def sunny_case(seed):
    random = np.random.default_rng(seed)
    net = random_feeder(7, seed, 0.5, random.uniform(6, 10))
    net.line["length_km"] *= random.uniform(1, 2.5)
    net.line["type"], net.line["max_i_ka"], top = "cs", 0.7, random.uniform(1.03, 1.06)
    start = 1 + (top - 1) * random.uniform(0.3, 0.8)
    curve = [[start, 0], [start + random.uniform(0.015, 0.03), -1]]
    return make_case(
        net,
        upgrades={"lines": "all", "max_circuits": 2, "options": ["add"], "line_types": TYPES},
        economics={"loss_price_per_kwh": random.choice([0.001, 0.02])},
        limits={"vm_max_pu": top},
        generators={"control": "q_of_v", "min_power_factor": 0.93, "curve": curve},
    )


def least_cost(case):
    problem = problem_of(case)
    options, tree, units = problem.options, problem.grid.tree, problem.generation
    by_branch = (np.flatnonzero(options.node == node) for node in np.unique(options.node))
    designs = np.array(list(itertools.product(*by_branch))).T
    z = np.vstack([np.zeros(designs.shape[1]), options.z[designs]])
    most = np.bincount(units.node, units.rating, len(tree))[:, None] * np.tan(np.arccos(0.93))
    injection, voltage, mvar = idle_point(problem).injection, np.ones_like(z), 0 * z.real
    for _ in range(150):
        current = tree.below(-((injection + 1j * mvar) / voltage).conj())
        voltage = 1 - tree.along(z * current)
        mvar += 0.15 * (
            most * np.interp(abs(voltage), *np.transpose(case.study.generators.curve)) - mvar
        )
    holds = abs(voltage).max(axis=0) <= case.study.limits.vm_max_pu
    holds &= (abs(current[1:]) <= options.rating[designs]).all(axis=0)
    losses = 8760 * problem.loss_price * (z.real * abs(current) ** 2).sum(axis=0)
    return (problem.measures[0].annual_cost[designs].sum(axis=0) + losses)[holds].min()


@pytest.mark.parametrize("seed", [1, 8, 26])
def test_the_bounds_enclose_the_optimum_where_inverters_leave_their_dead_band(seed):
    plan, optimum = plan_of(sunny_case(seed)), least_cost(sunny_case(seed))
    assert plan.lower_bound <= optimum * (1 + 1e-4)
    assert plan.upper_bound == pytest.approx(optimum, rel=1e-3)
