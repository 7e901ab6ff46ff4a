"""The linear model around one design must not hide a cheaper one. Brute force is the truth."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from feederplan.measures.reinforcement import ReinforcementValues
from feederplan.model.constraints import Constraints, Kind
from feederplan.model.radial.branch_options import loss_cost_by_option
from feederplan.model.radial.linearisation import Linearisation
from tests.feeders import make_case, random_feeder
from tests.planning.plans import idle_point, problem_of

STARTS = 12  # the cheapest designs that hold


def stressed_problem(random, seed, exports):
    load_mw = 0.5 if exports else random.uniform(5, 9)
    net = random_feeder(5, seed, load_mw, random.uniform(6, 11) * exports)
    net.line["length_km"] *= random.uniform(1, 3)
    net.line["type"], band = "ol", random.uniform(0.04, 0.09)
    tables = {
        "upgrades": {"lines": "all", "max_circuits": 2},
        "economics": {"loss_price_per_kwh": random.choice([0.001, 0.02])},
        "limits": {"vm_min_pu": 1 - band, "vm_max_pu": 1 + band},
    }
    return problem_of(make_case(net, **tables)), band


def costs_of(point, designs, band):
    """Infinite for a design that breaks a limit."""
    problem, tree = point.problem, point.grid.tree
    z = np.vstack([np.zeros(designs.shape[1]), problem.options.z[designs]])
    voltage = np.ones_like(z)
    for _ in range(15):
        current = tree.below(-(point.injection / voltage).conj())
        voltage = 1 - tree.along(z * current)
    holds = (abs(abs(voltage) - 1) <= band).all(axis=0)
    holds &= (abs(current[1:]) <= problem.options.rating[designs]).all(axis=0)
    losses = 8760 * problem.loss_price * (z.real * abs(current) ** 2).sum(axis=0)
    return np.where(holds, problem.measures[0].annual_cost[designs].sum(axis=0) + losses, np.inf)


def least_in_model(idle, start, designs, kinds):
    (wires,), every = idle.problem.measures, np.arange(len(idle.problem.options))
    chosen = np.isin(every, start)
    point = replace(idle, decisions=idle.decisions.with_values(wires, ReinforcementValues(chosen)))
    limits = (Constraints.where(kind, ~point.grid.is_source[:, None]) for kind in kinds)
    linear = Linearisation.of(point, Constraints.join(*limits).unique())
    levels = linear.rows.excess[:, None] + linear.rows.by_option.toarray()[:, designs].sum(axis=1)
    more = (wires.annual_cost + loss_cost_by_option(linear, every)[0])[designs].sum(axis=0)
    return point.cost - wires.annual_cost @ chosen + more[(levels <= 1e-4).all(axis=0)].min()


def overstatement(seed):
    random, exports = np.random.default_rng(seed), seed % 2
    problem, band = stressed_problem(random, seed, exports)
    idle, node = idle_point(problem), problem.options.node
    by_branch = (np.flatnonzero(node == each) for each in np.unique(node))
    some = [np.append(own[0], random.permutation(own[1:])[:6]) for own in by_branch]
    designs = np.array(list(itertools.product(*some))).T
    costs = costs_of(idle, designs, band)
    best = np.argsort(costs)[: min(STARTS, np.isfinite(costs).sum())]
    kinds = [Kind.HIGH_VOLTAGE, Kind.OUTFLOW] if exports else [Kind.LOW_VOLTAGE, Kind.INFLOW]
    bounds = [least_in_model(idle, designs[:, each], designs[:, best], kinds) for each in best]
    return max(bounds) / costs.min() - 1


@pytest.mark.parametrize("seed", [37, 43, 65, 88, 109, 170])
def test_the_model_around_another_design_still_allows_the_cheapest(seed):
    assert overstatement(seed) < 1e-3
