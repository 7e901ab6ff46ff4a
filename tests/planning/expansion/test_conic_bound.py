import math

import pandapower as pp
import pytest
from scipy.optimize import minimize_scalar

from feederplan.errors import InputError
from feederplan.planning.expansion.conic_bound import conic_plan
from feederplan.planning.expansion.sequential_lp import Deadline
from feederplan.planning.setup import built
from tests.feeders import chain_feeder, make_case, random_feeder
from tests.grid.nets import awkward_net
from tests.planning.lines.lower_layer import losses_only
from tests.planning.plans import problem_of

FREE_PV = {"capex_per_kw": 0, "max_mw_per_bus": 5.0}


def planned(case):
    return conic_plan(problem_of(case), Deadline())


def sizes(case, result, field):
    _, investments = built(case.net, problem_of(case), result.design)
    return {new.bus: getattr(new, field) for _, new in investments}


@pytest.mark.parametrize("make", [lambda: random_feeder(12), lambda: awkward_net(2, size=7)])
def test_it_is_exact_where_loads_draw(make):
    limits = {"vm_min_pu": 0.7, "vm_max_pu": 1.3, "loading_percent": 500}
    case = make_case(make(), {"load": [0.4, 1.0], "pv": [0.0, 0.0]}, limits=limits)
    result, true_cost = planned(case), losses_only(case)(case.net).upper_bound
    assert abs(result.relaxation_gap) < 1e-4
    assert true_cost * (1 - 1e-4) < result.bound < true_cost * (1 + 1e-7)


def test_it_invents_losses_under_reverse_flow_and_says_so():
    net = chain_feeder(4, p_mw=0.1, q_mvar=0.0)
    pp.create_sgen(net, 3, 2.0)
    shapes = {"load": [1.0, 1.0], "pv": [1.0, 0.0]}
    case = make_case(net, shapes, limits={"max_export_mw": 1.6}, storage={"capex_per_kw": 1e5})
    result = planned(case)
    assert sizes(case, result, "p_mw") == {}
    assert result.relaxation_gap > 1


def test_it_finds_the_site_and_size_that_a_search_does():
    case = make_case(chain_feeder(4), pv=FREE_PV | {"max_sites": 1})

    def cost(p_mw, bus):
        case.net.load.loc[bus - 1, "p_mw"] -= p_mw
        found = losses_only(case)(case.net).upper_bound
        case.net.load.loc[bus - 1, "p_mw"] += p_mw
        return found

    searches = {bus: minimize_scalar(cost, bounds=(0, 3), args=(bus,)) for bus in (1, 2, 3)}
    bus = min(searches, key=lambda bus: searches[bus].fun)
    result = planned(case)
    assert sizes(case, result, "p_mw") == pytest.approx({bus: searches[bus].x}, rel=0.02)
    assert result.bound == pytest.approx(searches[bus].fun, rel=1e-3)


def test_storage_shaves_a_peak_as_by_hand():
    net = chain_feeder(2, p_mw=2.0, q_mvar=0.0, length_km=0.01, max_i_ka=1.5 / 300**0.5)
    storage = {"buses": [1], "efficiency": 0.8, "soc_min": 0.0, "soc_max": 0.5}
    case = make_case(net, {"load": [0.1, 0.1, 1.0]}, storage=storage)
    result = planned(case)
    assert sizes(case, result, "p_mw") == pytest.approx({1: 0.5}, rel=5e-3)
    assert sizes(case, result, "e_mwh") == pytest.approx({1: 0.5 / 0.8 / 0.5}, rel=5e-3)


def test_curtailment_and_reactive_power_lower_the_cost():
    net = chain_feeder(3, q_mvar=1.0)
    pp.create_sgen(net, 2, 4.0)
    free = {"limits": {"curtailment_share": 0.2}, "economics": {"curtailment_price_per_kwh": 0}}
    measures = {}, free, {"generators": {"min_power_factor": 0.9}}
    plain, *others = (planned(make_case(net, **tables)) for tables in measures)
    assert all(other.bound < 0.95 * plain.bound for other in others)
    assert all(abs(other.relaxation_gap) < 1e-3 for other in others)


def test_limits_that_nothing_can_hold_give_an_infinite_bound():
    assert planned(make_case(chain_feeder(3), limits={"vm_min_pu": 0.9999})).bound == math.inf


def test_measures_that_it_does_not_cover_are_refused():
    with pytest.raises(InputError, match=r"(?s)\[upgrades\].*penetration"):
        planned(make_case(chain_feeder(3), upgrades={"lines": "all"}, limits={"penetration": True}))
