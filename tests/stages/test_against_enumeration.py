"""On tiny random feeders, the schedule is the best of all there are, and its bound is one."""

import numpy as np
import pandapower as pp
import pytest

from feederplan.stages.first_step import Search
from tests.feeders import tree_feeder
from tests.stages.enumeration import Feeder
from tests.stages.studies import stage_plans, staged, staged_case

pytestmark = pytest.mark.slow

GROWTH, CHANCES = (0.01, 0.03, 0.05), (0.3, 0.45, 0.25)
# A plan may pass a limit by its tolerance, so the optimum lies between those of two limits.
TOLERANCE_PU = 1e-4


def random_feeder(seed, lines=4, **settings):
    """Its limit is reached in about the second year."""
    random = np.random.default_rng(seed)
    feeder = Feeder(
        parents=[int(random.integers(max(0, bus - 2), bus)) for bus in range(1, lines + 1)],
        km=random.uniform(1, 3, lines),
        load=random.uniform(0.3, 1, lines) * (1 + 0.3j),
        prices=random.uniform(20, 100, lines).round() * 1000,
        years=[3, 7, 12],
        vm_min=0,
        **settings,
    )
    feeder.vm_min = feeder.state(feeder.designs[0], 0.03, 0 if feeder.candidates else 2)[0][0]
    return feeder


def case_of(feeder, folder, growth, **stages):
    net = tree_feeder(
        feeder.parents, feeder.load.real, feeder.load.imag, length_km=feeder.km, max_i_ka=5.0
    )
    tables = {"growth": growth}
    if feeder.candidates:
        last, (year, mw) = pp.create_bus(net, 10.0), feeder.late_load
        (folder / "new.csv").write_text(f"bus,year_rel,p_mw\n{last},{year},{mw}\n")
        rows = [(bus, last, km, price, 5.0) for bus, km, price in feeder.candidates]
        columns = ("from_bus", "to_bus", "length_km", "capex", "max_i_ka")
        tables["candidates"] = [dict(zip(columns, row, strict=True)) for row in rows]
        tables["growth"] = growth | {"connections": str(folder / "new.csv")}
    stages |= {
        "years": feeder.years,
        "lead_years": {"line_upgrade": feeder.lead},
        "price_change_per_year": {"line_upgrade": feeder.price_change},
        "max_capex": feeder.cap if np.isfinite(feeder.cap) else None,
    }
    twins = {"options": ["twin"], "max_circuits": 1 + feeder.most_twins}
    return staged_case(
        net,
        feeder.prices,
        stages=stages,
        limits={"vm_min_pu": feeder.vm_min},
        upgrades={"lines": list(net.line.index), **twins},
        economics={"loss_price_per_kwh": feeder.loss_price / 1e3},
        **tables,
    )


def at_both_limits(feeder, figure):
    strict = figure()
    feeder.vm_min -= TOLERANCE_PU
    loose = figure()
    feeder.vm_min += TOLERANCE_PU
    return loose, strict


SETTINGS = {
    "two twins and losses": {"lines": 3, "most_twins": 2, "loss_price": 5.0},
    "prices, lead time and cap": {"price_change": -0.04, "lead": 2, "cap": 100_000},
    "new lines": {
        "lines": 2,
        "candidates": [(1, 2.0, 60_000), (2, 0.5, 25_000)],
        "late_load": (5, 0.15),
    },
}


@pytest.mark.parametrize("seed", [0])
@pytest.mark.parametrize("name", SETTINGS)
def test_one_scenario(name, seed, tmp_path):
    feeder = random_feeder(100 * seed + len(name), **SETTINGS[name])
    loose, strict = at_both_limits(feeder, lambda: feeder.cost_by_first_step(0.04).min())
    choice = staged(case_of(feeder, tmp_path, {"load_per_year": 0.04})).choice
    assert bool(choice.steps) == (strict < np.inf)
    if not choice.steps:
        return
    assert loose * (1 - 1e-6) <= choice.steps[0].costs[0] <= strict * (1 + 1e-4)
    assert 0.97 * loose <= choice.expected_bound <= strict * (1 + 1e-6)


@pytest.mark.parametrize("seed", [0])
def test_the_first_step_of_three_scenarios_by_both_criteria(seed, tmp_path):
    feeder = random_feeder(seed, lines=3)
    feeder.years = [4, 9]
    costs = np.array([feeder.cost_by_first_step(growth) for growth in GROWTH])
    known = costs.min(axis=1)
    scenarios = [
        {"name": str(growth), "probability": chance, "growth": {"load_per_year": growth}}
        for growth, chance in zip(GROWTH, CHANCES, strict=True)
    ]
    plans = stage_plans(case_of(feeder, tmp_path, {}, scenarios=scenarios))
    by_cost, by_regret = (Search(plans, each).choice() for each in ("expected", "regret"))
    assert by_cost.own_cost == pytest.approx(known)
    assert CHANCES @ by_cost.steps[0].costs == pytest.approx((CHANCES @ costs).min())
    assert by_cost.expected_bound <= (CHANCES @ costs).min() * (1 + 1e-6)
    least_regret = (costs.T - known).max(axis=1).min()
    assert (by_regret.steps[0].costs - known).max() == pytest.approx(least_regret, abs=1e-3)
