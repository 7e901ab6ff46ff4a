"""A study allows every plan that a restriction of it allows, so its claims must cover those."""

import copy

import numpy as np
import pandapower as pp
import pytest

from feederplan.runner import Inline
from feederplan.verification.verify import verify
from tests.feeders import make_case, random_feeder
from tests.planning.plans import plan_of

pytestmark = pytest.mark.slow

DAY = {"load": [0.35, 0.5, 1.0], "pv": [0.0, 0.85, 0.1]}
# The tolerance of the limits is worth a little money: this share of the sum of all cost items.
ROUNDING = 1e-3
RULED = 1000  # from this seed on, a study may have local rules and flexible demand too


def random_study(seed):
    random = np.random.default_rng(seed)
    buses = int(random.integers(4, 7))
    net = random_feeder(buses, seed, random.uniform(2, 7), random.uniform(0, 7))
    net.line["type"] = random.choice(["cs", "ol"], buses - 1)
    offered = {
        "upgrades": {"lines": "all"},
        "storage": {"capex_per_kwh": random.uniform(30, 250), "capex_per_kw": 60},
        "pv": {
            "tariff_per_kwh": random.uniform(0.01, 0.04),
            "max_mw_per_bus": random.uniform(0.5, 3),
            "min_mw_per_site": random.choice([0, 0.4]),
        },
        "generators": {"min_power_factor": 0.95},
        "capacitors": {"step_kvar": 300, "capex_per_kvar": 25, "max_steps": 3},
        "lines": {"switchable": "all"},
        "taps": {"on_load": "all"},
        "uncertainty": {
            "load_deviation": 0.1,
            "pv_deviation": 0.15,
            "budget_load_p": int(random.integers(0, 3)),
            "budget_pv": [1, "30%"][random.integers(2)],
        },
    }
    tables = {name: table for name, table in offered.items() if random.random() < 0.45}
    if "lines" in tables:
        pp.create_line_from_parameters(net, 0, buses - 1, 2.0, 0.4, 0.3, 0, 0.3, in_service=False)
    if "taps" in tables:
        net.ext_grid["bus"] = above = pp.create_bus(net, 110)
        pp.create_transformer(net, above, 0, "25 MVA 110/10 kV")
    band = random.uniform(0.015, 0.05)
    tables["limits"] = {
        "vm_min_pu": 1 - band,
        "vm_max_pu": 1 + band,
        "curtailment_share": random.choice([0, 0.03]),
    }
    if seed >= RULED:
        tables |= with_rules(random, tables, band)
    return net, tables | {"solve": {"time_limit_s": 60}}


def with_rules(random, tables, band):
    curve = [[1 - band, 1], [1 - band / 2, 0], [1 + band / 2, 0], [1 + band, -1]]
    rule = [{"control": "q_of_v", "curve": curve}, {"control": "fixed", "max_feed_in": 0.8}]
    half = {
        "vm_lower_pu": 1 - band / 2,
        "vm_upper_pu": 1 + band / 2,
        "step_percent": 100 * band / 2,
    }
    offered = {
        "generators": {"min_power_factor": 0.95, **rule[random.integers(2)]},
        "regulators": {"lines": "all", "line_capex": random.uniform(2e4, 2e5), **half},
        "flexibility": {"shifting": [{"share": 0.3, "price_per_kwh": random.uniform(0.002, 0.02)}]},
    }
    return {name: table for name, table in offered.items() if random.random() < 0.6}


def restrictions(tables, seed):
    """Without each measure, and with all of them narrowed."""
    random = np.random.default_rng(seed)
    duties = {"generators"} if "control" in tables.get("generators", ()) else set()
    for name in sorted(tables.keys() - {"uncertainty", "limits", "solve", *duties}):
        yield {key: table for key, table in tables.items() if key != name}
    some = sorted(random.choice([1, 2, 3], 2, replace=False).tolist())
    narrower = {
        "upgrades": {"options": [["replace"], ["add"]][random.integers(2)], "max_circuits": 2},
        "storage": {"buses": some},
        "pv": {"buses": some[:1]},
        "capacitors": {"buses": some},
        "regulators": {"lines": [some[0] - 1]},
        "limits": {"curtailment_share": 0},
    }
    yield {name: table | narrower.get(name, {}) for name, table in tables.items()}


def check(seed):
    net, tables = random_study(seed)
    case = make_case(net, DAY, **tables)
    plan = plan_of(case)
    verification = verify(case, plan, Inline(), in_full=())
    rounding = ROUNDING * sum(map(abs, verification.costs["worst"].values()))
    if plan.holds:
        assert verification.holds
        assert verification.total("nominal") - rounding <= verification.total("worst")
        assert verification.total("worst") <= plan.upper_bound + rounding
    for restricted in restrictions(tables, seed):
        rival = plan_of(make_case(copy.deepcopy(net), DAY, **restricted))
        if rival.holds and rival.robustness == "proved":
            assert plan.holds, restricted
            assert plan.lower_bound <= rival.upper_bound + rounding, restricted
    return plan


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 14, 24, 28, 42, 1004, 1007, 1010])
def test_no_restriction_undercuts_the_bound_or_holds_where_the_study_has_no_plan(seed):
    check(seed)
