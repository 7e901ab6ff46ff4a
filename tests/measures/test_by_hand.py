"""Cases small enough to check by hand. At 10 kV, a line of 0.1 kA carries 1.73 MVA."""

import math

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from feederplan.reading.networks.adoption import adopt_network
from tests.feeders import chain_feeder, make_case, random_feeder
from tests.planning.plans import built, extremes, kinds, plan_of

pytestmark = pytest.mark.slow

NO_INTEREST = {"discount_rate": 0, "loss_price_per_kwh": 0}
PEAK = {"load": [0.5, 0.5, 1.0, 0.5], "pv": [0.0] * 4}
NOON = {"load": [1.0, 0.0, 1.0, 1.0], "pv": [0.0, 1.0, 0.0, 0.0]}


def sunny(**tables):
    """2 MW of PV beside 0.5 MW of load that is off at noon."""
    net = chain_feeder(2, p_mw=0.5, q_mvar=0.0, length_km=5.0)
    pp.create_sgen(net, 1, 2.0)
    return make_case(net, NOON, **{"economics": NO_INTEREST} | tables)


def behind_a_transformer(shapes=PEAK, pv_mw=0.0, **tables):
    """3 MW at the end of 6 km, which drops about 8 %."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110.0, 10.0, 10.0])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/10 kV")
    pp.create_line_from_parameters(net, 1, 2, 6.0, 0.4, 0.1, 0.0, 0.4)
    pp.create_load(net, 2, 3.0)
    pp.create_sgen(net, 2, pv_mw)
    limits = {"vm_min_pu": 0.95, "vm_max_pu": 1.05}
    return make_case(net, shapes, **{"limits": limits, "economics": NO_INTEREST} | tables)


@pytest.mark.parametrize(("price", "kind"), [(20, "storage"), (400, "line_upgrade")])
def test_prices_decide_between_cable_and_battery_for_a_voltage_too(price, kind):
    storage = {"capex_per_kw": price, "capex_per_kwh": price}
    plan = plan_of(behind_a_transformer(upgrades={"lines": "all"}, storage=storage))
    assert kinds(plan) == {kind}
    assert extremes(plan)[0] >= 0.95 - 5e-5


def test_a_tap_is_chosen_over_a_cable():
    plan = plan_of(behind_a_transformer(upgrades={"lines": "all"}, taps={"fixed": "all"}))
    low, high, *_ = extremes(plan)
    assert not plan.investments
    assert plan.net.trafo.tap_pos[0] in (-2, -3)
    assert low >= 0.95
    assert high <= 1.05


def test_only_a_tap_that_moves_on_load_holds_both_noon_and_evening():
    fixed, moving = (
        plan_of(behind_a_transformer(NOON, 3.0, taps={kind: "all"}))
        for kind in ("fixed", "on_load")
    )
    positions = moving.scenarios["nominal"].tap_pos[0]
    low, high, *_ = extremes(moving)
    assert not fixed.holds
    assert fixed.upper_bound is None
    assert positions[1] > 0 > positions[0]
    assert (positions == positions.round()).all()
    assert low >= 0.95 - 5e-5
    assert high <= 1.05 + 5e-5


def test_reactive_power_lowers_a_voltage_within_the_inverters_range():
    plan = plan_of(sunny(limits={"vm_max_pu": 1.03}, generators={"min_power_factor": 0.9}))
    taken = -plan.scenarios["nominal"].sgen_q_mvar[0, 1]
    assert 0.5 < taken <= 2.0 * math.tan(math.acos(0.9))
    assert extremes(plan)[1] == pytest.approx(1.03, abs=1e-4)


@pytest.mark.parametrize(("share", "needs_storage"), [(0.3, False), (0.1, True)])
def test_curtailment_stays_within_its_share(share, needs_storage):
    limits = {"max_export_mw": 1.5, "curtailment_share": share}
    plan = plan_of(sunny(limits=limits, storage={}))
    nominal = plan.scenarios["nominal"]
    assert bool(built(plan, "storage")) == needs_storage
    assert (nominal.available_mw - nominal.sgen_p_mw).sum() <= share * 2.0 + 1e-6
    assert extremes(plan)[3] <= 1.5 + 2e-4


def test_existing_storage_spares_a_new_one_only_if_it_may_be_dispatched():
    plans = []
    for allowed in (False, True):
        case = sunny(limits={"max_export_mw": 1.5}, storage={"dispatch_existing": allowed})
        pp.create_storage(case.net, 1, 0.0, max_e_mwh=1.0, sn_mva=0.6)
        case.profiles.storage[0] = 2
        plans.append(plan_of(case))
    power = plans[1].scenarios["nominal"].storage_p_mw[0]
    assert [kinds(plan) for plan in plans] == [{"storage"}, set()]
    assert np.minimum(0.95 * power, power / 0.95).sum() == pytest.approx(0, abs=1e-6)


def test_a_storage_inverter_that_gives_reactive_power_needs_less_energy():
    plain, able = (
        plan_of(sunny(limits={"vm_max_pu": 1.03}, storage=more))
        for more in ({}, {"min_power_factor": 0.7})
    )
    assert built(able, "storage")[0].e_mwh < 0.7 * built(plain, "storage")[0].e_mwh
    assert extremes(able)[1] <= 1.03 + 5e-5


def test_no_cluster_exports_under_the_reverse_flow_rule():
    net = chain_feeder(3, p_mw=[3.0, 0.5])
    pp.create_sgen(net, 2, 0.8)
    shapes = {"load": [1.0, 1.0], "pv": [1.0, 0.0]}
    case = make_case(net, shapes, limits={"reverse_flow": "cluster"}, storage={})
    (battery,) = plan_of(case, {0: 0, 1: 0, 2: 1}).investments
    assert (battery.bus, battery.p_mw) == (2, pytest.approx(0.3, abs=1e-3))


def test_the_penetration_rule_caps_pv_at_a_clusters_load():
    net = chain_feeder(3, p_mw=0.4, q_mvar=0.3)
    pv = {"capex_per_kw": 100, "tariff_per_kwh": 0.2, "max_mw_per_bus": 2}
    plan = plan_of(make_case(net, NOON, pv=pv, limits={"penetration": True}), {0: 0, 1: 0, 2: 1})
    assert [each.p_mw for each in plan.investments] == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(
    "rule", [{"max_sites": 1}, {"min_mwh_per_site": 2.5}, {"capex_per_site": 500_000}]
)
def test_a_rule_on_sites_leaves_no_crumbs(rule):
    shapes = {"load": [0.5, 0.3, 1.0, 0.8], "pv": [0.2, 1.0, 0.0, 0.0]}
    net, limits = random_feeder(8, 1, load_mw=2.0, pv_mw=4.0), {"max_export_mw": 1.5}
    free, ruled = (plan_of(make_case(net, shapes, limits=limits, storage=r)) for r in ({}, rule))
    assert len(built(free, "storage")) > 1
    assert len(built(ruled, "storage")) == 1
    assert ruled.upper_bound >= free.lower_bound
    assert ruled.lower_bound >= 0.99 * ruled.upper_bound


@pytest.mark.parametrize("seed", range(3))
def test_a_further_measure_never_raises_the_cost_by_more_than_the_gap(seed):
    net = random_feeder(8, seed, load_mw=2.0, pv_mw=6.0)
    shapes = {"load": [0.5, 0.3, 1.0, 0.8], "pv": [0.2, 1.0, 0.0, 0.0]}
    tables = {"limits": {"vm_max_pu": 1.03}, "economics": {"curtailment_price_per_kwh": 0.1}}
    costs = []
    for more in (
        {"storage": {}},
        {"upgrades": {"lines": "all"}},
        {"generators": {"min_power_factor": 0.95}},
        {"limits": {"vm_max_pu": 1.03, "curtailment_share": 0.05}},
        {"pv": {"tariff_per_kwh": 0.05, "max_mw_per_bus": 0.2}},
    ):
        tables |= more
        costs.append(plan_of(make_case(net, shapes, **tables)).upper_bound)
    assert (np.diff(costs) <= 0.01 * np.abs(costs[:-1])).all()


@pytest.mark.parametrize(("sites", "loss_kw"), [(1, 103.966), (3, 71.457)])
def test_siting_on_the_baran_wu_feeder_reaches_the_known_optimum(sites, loss_kw):
    pv = {"buses": "loads", "max_sites": sites, "max_mw_per_bus": 4.0, "capex_per_kw": 0}
    plan = plan_of(make_case(pandapower.networks.case33bw(), pv=pv))
    pp.runpp(plan.net, numba=False)
    assert 1e3 * plan.net.res_line.pl_mw.sum() == pytest.approx(loss_kw, rel=1e-4)
    assert plan.lower_bound <= loss_kw * 8760 * 0.08


def test_the_cone_reports_its_gap_and_its_plan_is_corrected_where_it_is_not_exact():
    limits, solve = {"max_export_mw": 1.5}, {"model": "conic"}
    plan = plan_of(sunny(limits=limits, storage={"capex_per_kwh": 5000}, economics={}, solve=solve))
    assert plan.relaxation_gap > 0.1
    assert any("not exact" in note for note in plan.notes)
    assert extremes(plan)[3] <= 1.5 + 2e-4


def test_a_tap_on_load_comes_to_rest_where_iron_and_copper_losses_balance():
    shapes = {"load": [0.05, 0.1, 0.2, 0.4], "pv": [0.0] * 4}
    fixed, moving = (
        plan_of(behind_a_transformer(shapes, economics={}, **taps))
        for taps in ({}, {"taps": {"on_load": "all"}})
    )
    assert moving.upper_bound < fixed.upper_bound
    assert moving.lower_bound >= 0.99 * moving.upper_bound


def test_pv_that_earns_on_an_idle_feeder_grows_until_losses_eat_its_profit():
    """A MW squared loses 0.02 MW for 2,190 h at 80, which is 3,504 a year."""
    net = chain_feeder(2, p_mw=0.01, q_mvar=0.0, length_km=5.0)
    pv = {"capex_per_kw": 1005, "lifetime_years": 10, "tariff_per_kwh": 0.0475}
    plan = plan_of(make_case(net, NOON, pv=pv, economics={"discount_rate": 0}))
    profit = 47.5 * 2190 - 100_500
    assert built(plan, "pv")[0].p_mw == pytest.approx(profit / (2 * 3504), rel=0.1)


def test_an_upgrade_is_bought_to_make_room_for_pv_that_earns():
    net = chain_feeder(2, p_mw=0.01, q_mvar=0.0, max_i_ka=0.1)
    pv = {"capex_per_kw": 500, "tariff_per_kwh": 0.1, "max_mw_per_bus": 5}
    plan = plan_of(make_case(net, NOON, pv=pv, upgrades={"lines": "all"}))
    assert kinds(plan) == {"pv", "line_upgrade"}
    assert built(plan, "pv")[0].p_mw == pytest.approx(5)


def test_an_upgrade_and_pv_that_pay_only_together_are_found():
    """A MW earns 3,525 above its price. On the line as it is, losses leave under 1,000 of that."""
    net = chain_feeder(2, p_mw=0.01, q_mvar=0.0, length_km=5.0)
    pv = {"capex_per_kw": 1005, "lifetime_years": 10, "tariff_per_kwh": 0.0475}
    upgrades = {"lines": "all", "lifetime_years": 200}
    plan = plan_of(make_case(net, NOON, pv=pv, upgrades=upgrades, economics={"discount_rate": 0}))
    assert kinds(plan) == {"pv", "line_upgrade"}
    assert plan.upper_bound < -2000


def test_an_overloaded_link_of_no_length_is_upgraded_and_still_solves():
    net = chain_feeder(4, p_mw=1.0, max_i_ka=0.1, length_km=[1, 0, 1])
    adopt_network(net)
    plan = plan_of(make_case(net, upgrades={"lines": "all"}))
    assert extremes(plan)[2] < 100


def test_free_losses_add_nothing_to_the_lower_bound():
    plan = plan_of(make_case(chain_feeder(3), PEAK, economics=NO_INTEREST, storage={}))
    assert plan.lower_bound <= 0 <= plan.upper_bound
