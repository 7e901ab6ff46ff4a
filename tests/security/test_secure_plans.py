import copy
from itertools import combinations

import numpy as np
import pandapower as pp
import pytest

from feederplan.days.selection import every_step
from feederplan.flows.plan_and_verify import plan_until_it_holds
from feederplan.runner import Inline
from feederplan.security.secure_plan import plan_for_outages
from tests.feeders import chain_feeder, make_case
from tests.outages.rings import by_brute_force, checked, random_rings, ring, substation

FREE_LOSSES = {"loss_price_per_kwh": 0.0}
CABLE = {"name": "cable", "vn_kv": 10, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.1, "max_i_ka": 0.5}
CABLES = {"line_types": [CABLE | {"capex_per_km": 1e5}]}
TWINS = CABLES | {"options": ["twin"], "max_circuits": 2}


def planned(net, shapes=None, candidates=None, **tables):
    case = make_case(net, shapes, candidates, **{"economics": FREE_LOSSES} | tables)
    plan = plan_for_outages(
        case, every_step(case.profiles), dict.fromkeys(net.bus.index, 0), Inline()
    )
    return case, plan


def capex(plan):
    return sum(built.capex for built in plan.investments)


def is_closed(plan, share=0.005):
    return plan.holds and (1 - share) * plan.upper_bound <= plan.lower_bound <= plan.upper_bound


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "whole_route", "price"), [(0, True, 0.0), (3, False, 0.0), (5, False, 0.02)]
)
def test_the_plan_is_the_cheapest_of_all_that_are_secure(seed, whole_route, price):
    net, lines = random_rings(seed), [0, 1, 2, 3, 4]
    tables = {"security": {"whole_route": whole_route}, "economics": {"loss_price_per_kwh": price}}
    case, plan = planned(net, upgrades=TWINS | {"lines": lines}, **tables)
    costs = []
    for chosen in (some for count in range(6) for some in combinations(lines, count)):
        other = copy.deepcopy(net)
        for line in chosen:
            other.line.loc[len(other.line)] = net.line.loc[line]
        if not checked(make_case(other, **tables)).violations:
            pp.runpp(other, numba=False)
            annuity = (
                1e5 * net.line.length_km[list(chosen)].sum() * case.study.economics.annuity(40)
            )
            costs.append(annuity + price * 8.76e6 * other.res_line.pl_mw.sum())
    assert plan.purposes
    assert plan.upper_bound == pytest.approx(min(costs), rel=2e-3)
    assert plan.lower_bound <= min(costs) + 1e-6
    assert is_closed(plan)


def test_a_cheap_second_circuit_does_not_hide_the_replacement_that_is_secure():
    """Beside line 2 a thin cable is enough for the outage of line 0, but not for that of line 2."""
    thin = CABLE | {"name": "thin", "r_ohm_per_km": 1.6, "x_ohm_per_km": 1.2, "max_i_ka": 0.075}
    same = CABLE | {"r_ohm_per_km": 0.35, "x_ohm_per_km": 0.3, "max_i_ka": 0.36}
    types = [
        thin | {"capex_per_km": 5e4},
        same | {"capex_per_km": 9e4, "replace_capex_per_km": 6e4},
    ]
    net = ring(1.4, max_i_ka=np.array([1, 1, 0.3, 1]))
    upgrades = {"lines": [2], "line_types": types, "max_circuits": 2}
    _, plan = planned(net, security={"vm_min_pu": 0.85}, upgrades=upgrades)
    assert [built.description for built in plan.investments] == ["Replace line 2 with cable (1 km)"]
    assert is_closed(plan)


def test_a_tie_is_upgraded_too_and_each_reason_names_its_outage():
    net = ring(1.0, max_i_ka=1.0)
    net.line.loc[4, "max_i_ka"] = 0.08
    _, plan = planned(net, security={"lines": [0]}, upgrades=TWINS | {"lines": [4]})
    assert [built.description for built in plan.investments] == ["Add a twin beside line 4 (1 km)"]
    assert plan.purposes["line_upgrade", 4].message.startswith(
        "Without it, in an outage of line 0, the loading of line 4 is"
    )
    assert by_brute_force(plan.net, 0, [4]) < 1 < by_brute_force(net, 0, [4])


@pytest.mark.parametrize(("most_mw", "price"), [(None, 0), (1.0, 80_000), (0.2, 160_000)])
def test_a_stub_gets_the_cheapest_tie_that_brings_back_what_may_not_wait(most_mw, price):
    candidates = {"from_bus": [0, 0], "to_bus": [2, 3], "length_km": [1.0, 2.0]}
    _, plan = planned(chain_feeder(4), None, candidates, security={"max_unsupplied_mw": most_mw})
    assert capex(plan) == price
    assert not checked(make_case(plan.net, security={"max_unsupplied_mw": most_mw})).violations
    assert price == 0 or is_closed(plan)


def test_a_transformer_is_bought_for_the_outage_of_the_other():
    net = substation(13.0)
    pp.create_switch(net, 1, 2, "b")
    _, plan = planned(net, security={"transformers": "all"}, upgrades={"transformers": "all"})
    assert [built.kind for built in plan.investments] == ["trafo_upgrade"]
    assert is_closed(plan)


def test_storage_is_just_large_enough_for_the_outage():
    net, shapes = ring(1.4), {"load": np.linspace(0.5, 1, 4)}
    security = {"lines": [0], "storage": "discharging", "storage_h": 2}
    _, plan = planned(net, shapes, security=security, storage={"buses": [1]})
    (unit,) = plan.investments
    assert unit.e_mwh == pytest.approx(unit.p_mw * 2 / 0.8 / 0.95)
    net.load.loc[0, "p_mw"] -= unit.p_mw
    assert 0.998 < by_brute_force(net, 0, [4]) <= 1
    assert is_closed(plan, 0.02)


def test_an_outage_that_nothing_meets_fails_the_plan_and_the_others_are_met():
    net = ring(1.0, max_i_ka=np.array([0.2, 1, 0.2, 1]))
    case = make_case(net, security={}, upgrades=CABLES | {"lines": [0], "options": ["replace"]})
    outcome = plan_until_it_holds(
        case, every_step(case.profiles), dict.fromkeys(range(5), 0), Inline()
    )
    assert not outcome.holds
    assert [found.outage for found in outcome.verification.violations] == ["line 0"]
    assert "in an outage of line 0, the loading of line 2" in outcome.diagnosis[0]
    assert "security.max_unsupplied_mw" in outcome.diagnosis[0]


def protected_chain():
    """2 MW at the end of two lines. A breaker heads the first."""
    net = chain_feeder(3, p_mw=np.array([0.0, 2.0]), q_mvar=0.0)
    pp.create_switch(net, 0, 0, "l", type="CB")
    return net


@pytest.mark.parametrize(("price", "buys"), [(6.5, False), (6.8, True)])
def test_a_tie_is_bought_where_the_lost_load_that_it_saves_costs_more(price, buys):
    """After a fault of the first line, it saves 0.1 x 4 h x 2 MW = 0.8 MWh, for 5,317 a year."""
    net, candidates = protected_chain(), {"from_bus": [0], "to_bus": [2], "length_km": [1.0]}
    pp.create_switch(net, 1, 1, "l", type="DS")
    reliability = {"line_failures_per_km_year": 0.1, "lost_load_price_per_kwh": price}
    _, plan = planned(net, None, candidates, reliability=reliability)
    assert capex(plan) == 80_000 * buys
    assert plan.upper_bound == pytest.approx(5317 * buys + 1e3 * price * (2 - 0.8 * buys), abs=5)
    assert is_closed(plan)


def test_a_tie_and_a_disconnector_that_pay_only_together_are_found():
    """The one at the load spares it both repairs: 1.6 MWh."""
    candidates = {"from_bus": [0], "to_bus": [2], "length_km": [1.0]}
    reliability = {
        "line_failures_per_km_year": 0.1,
        "lost_load_price_per_kwh": 5,
        "disconnectors": "all",
    }
    _, plan = planned(protected_chain(), None, candidates, reliability=reliability)
    assert [built.description for built in plan.investments] == [
        "New line from bus 0 to bus 2 (1 km), as an open tie",
        "Disconnector on line 1 at bus 2",
    ]
    assert plan.purposes["line", 2].annual_benefit == pytest.approx(8000)
    assert is_closed(plan)
