"""What a planner would object to, kind by kind."""

import copy
import itertools
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from feederplan.analysis.reasons import reasons
from feederplan.planning.expansion import integer_choices
from feederplan.planning.expansion.trials import Trials
from feederplan.runner import Inline
from feederplan.study.planning_tables import budget_count
from feederplan.validation.study_checks import check_study
from feederplan.verification.verify import verify
from tests.feeders import chain_feeder, make_case, random_feeder, tree_feeder
from tests.planning.plans import built, plan_of

DAY = {"load": [0.4, 0.3, 1.0], "pv": [0.4, 0.85, 0.0]}
CABLE = {"name": "c", "vn_kv": 10, "r_ohm_per_km": 0.15, "x_ohm_per_km": 0.1, "max_i_ka": 0.4}


def sunny_feeder(*ratings):
    net = chain_feeder(len(ratings) + 1)
    pp.create_sgens(net, range(1, len(ratings) + 1), ratings)
    return net


@pytest.mark.parametrize("seed", range(3))
def test_upgrades_for_losses_alone_are_those_of_brute_force(seed):
    """A cable's charging saves losses too, as it feeds the loads' reactive power."""
    net, price = random_feeder(5, seed, load_mw=5.0), 45_000
    net.line["type"], new = "cs", CABLE | {"c_nf_per_km": 900}
    upgrades = {
        "lines": "all",
        "options": ["replace"],
        "line_types": [new | {"capex_per_km": price}],
    }
    case = make_case(net, upgrades=upgrades)
    plan, costs = plan_of(case), []
    for chosen in map(np.array, itertools.product((False, True), repeat=4)):
        tried, sizes = copy.deepcopy(net), list(new.keys() - {"name", "vn_kv"})
        tried.line.loc[chosen, sizes] = [new[size] for size in sizes]
        pp.runpp(tried, numba=False)
        annuity = case.study.economics.annuity(40) * price * net.line.length_km[chosen].sum()
        costs.append(annuity + 80 * 8760 * tried.res_line.pl_mw.sum())
    assert plan.lower_bound <= min(costs) * (1 + 1e-6)
    assert plan.upper_bound == pytest.approx(min(costs), rel=1e-4)


def test_large_losses_do_not_hide_a_needless_upgrade():
    """One long line loses far more than all works cost, so any choice is within the gap."""
    net = tree_feeder([0, 0, 0, 0], [4.5, 0.6, 0.7, 0.8], length_km=[3, 0.1, 0.1, 0.1], type="cs")
    net.line.loc[3, "max_i_ka"] = 0.04
    upgrades = {"lines": [1, 2, 3], "line_types": [CABLE | {"capex_per_km": 80_000}]}
    case = make_case(net, DAY, upgrades=upgrades, solve={"gap": 0.05})
    plan = plan_of(case)
    (reason,) = reasons(case, plan, ())
    assert (reason.investment.bus, reason.reason) == (4, "limit")
    assert plan.upper_bound - plan.lower_bound <= 0.5 * reason.investment.annual_cost


def test_a_reason_names_a_violation_that_no_published_scenario_has():
    """Both feeders are overloaded only by their own load's error, and a scenario has just one."""
    net = tree_feeder([0, 0], 1.0, 0.0, length_km=0.1, max_i_ka=[0.06, 0.061], type="cs")
    upgrades = {"lines": "all", "line_types": [CABLE | {"capex_per_km": 80_000}]}
    case = make_case(
        net, upgrades=upgrades, uncertainty={"load_deviation": 0.1, "budget_load_p": 1}
    )
    found = [reason.violation for reason in reasons(case, plan_of(case), ())]
    assert [one.value for one in found] == pytest.approx(
        [110 / 3**0.5 / 0.6, 110 / 3**0.5 / 0.61], 1e-3
    )
    assert [one.place_index for one in found] == [0, 1]
    assert "errors" in {one.scenario for one in found}


def test_a_surplus_of_a_few_watts_buys_a_unit_of_a_real_size():
    case = make_case(sunny_feeder(2.0), DAY, storage={}, limits={"max_export_mw": 1.538})
    (unit,) = built(plan_of(case), "storage")
    assert unit.p_mw == pytest.approx(0.025, rel=1e-6)


def test_nothing_is_curtailed_only_to_save_losses():
    plan = plan_of(make_case(sunny_feeder(3.0), DAY, limits={"curtailment_share": 0.05}))
    nominal = plan.scenarios["nominal"]
    assert nominal.sgen_p_mw == pytest.approx(nominal.available_mw)


@pytest.mark.parametrize("at_night", [False, True])
def test_inverters_sleep_at_night_unless_the_study_wakes_them(at_night):
    inverters = {"min_power_factor": 0.9, "at_night": at_night}
    plan = plan_of(make_case(sunny_feeder(1.0), DAY, generators=inverters))
    assert (abs(plan.scenarios["nominal"].sgen_q_mvar[0, 2]) > 0.01) == at_night


def test_a_share_is_rounded_up():
    assert [budget_count("30%", count) for count in (0, 1, 3, 4, 10, 11)] == [0, 1, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("errors", "surplus_mw"),
    [
        ({"pv_deviation": 0.1, "budget_pv": "30%"}, 0.085 * 1.0),
        ({"shared_pv_deviation": 0.1}, 0.085 * 2.4),
    ],
)
def test_storage_takes_the_error_of_one_plant_or_of_all_under_one_cloud(errors, surplus_mw):
    net = sunny_feeder(0.6, 1.0, 0.8)
    net.line["length_km"] = 0.01
    limits = {"max_export_mw": 0.85 * 2.4 - 0.3 * 1.5}
    plan = plan_of(make_case(net, DAY, uncertainty=errors, limits=limits, storage={"buses": [1]}))
    assert built(plan, "storage")[0].p_mw == pytest.approx(surplus_mw, rel=0.01)


def test_a_peak_far_beyond_voltage_collapse_gets_its_storage():
    net, day = chain_feeder(4, p_mw=14.0, q_mvar=0.0), {"load": [0.02] * 11 + [1.0]}
    case = make_case(net, day, storage={})
    plan = plan_of(case)
    assert plan.holds and verify(case, plan, Inline()).holds
    assert 30 < sum(unit.p_mw for unit in plan.investments) < 42


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"uncertainty": {"pv_deviation": 0.1}}, "pv_deviation has no effect"),
        ({"uncertainty": {"budget_load_p": 2}}, "budget_load_p has no effect"),
        ({}, "priced for 8,760 h"),
    ],
)
def test_a_study_is_told_what_it_hardly_means(tables, words):
    assert any(
        words in str(found) for found in check_study(make_case(chain_feeder(), **tables).study)
    )


def test_a_loss_load_factor_scales_the_cost_of_losses():
    whole, part = (
        plan_of(make_case(chain_feeder(), economics={"loss_load_factor": share})).upper_bound
        for share in (1, 0.3)
    )
    assert part == pytest.approx(0.3 * whole)


def test_beside_a_held_voltage_nothing_is_claimed_that_the_model_cannot_show():
    net = chain_feeder(4, type="cs")
    pp.create_gen(net, 2, 0.1, 0.995, min_q_mvar=-2, max_q_mvar=2)
    errors = {"load_deviation": 0.1, "budget_load_p": 1}
    plan = plan_of(make_case(net, upgrades={"lines": "all"}, uncertainty=errors))
    assert (plan.holds, plan.lower_bound, plan.robustness) == (True, 0.0, "searched")


def test_a_bound_from_a_model_of_another_design_is_not_kept(monkeypatch):
    """Around a design that is far too strong, the model may put every plan's cost too high."""
    relax, search_fully = integer_choices.relax, integer_choices.by_branch_and_cut
    net = chain_feeder(4, p_mw=2.0, type="cs")
    case = make_case(net, DAY, upgrades={"lines": "all"}, solve={"gap": 1e-4})
    honest = plan_of(case)

    def too_high(search, **changes):
        priced, outline = relax(search, **changes)
        return priced if changes else replace(priced, bound=2 * honest.upper_bound), outline

    def searched(*arguments):
        found = search_fully(*arguments)
        return found._replace(bound=min(found.bound, 0.9 * honest.upper_bound))

    monkeypatch.setattr(integer_choices, "relax", too_high)
    monkeypatch.setattr(integer_choices, "by_branch_and_cut", searched)
    monkeypatch.setattr(Trials, "is_closed", lambda *_: False)
    assert plan_of(case).lower_bound == pytest.approx(0.9 * honest.upper_bound, rel=1e-3)


@pytest.mark.parametrize("errors", [{}, {"load_deviation": 0.1, "budget_load_p": 1}])
@pytest.mark.parametrize(("vm_min_pu", "builds"), [(0.9, False), (0.99, True)])
def test_free_losses_are_in_neither_bound(errors, vm_min_pu, builds):
    tables = {"upgrades": {"lines": "all"}, "economics": {"loss_price_per_kwh": 0}}
    limits = {"vm_min_pu": vm_min_pu}
    plan = plan_of(
        make_case(chain_feeder(3, p_mw=1.0), limits=limits, uncertainty=errors, **tables)
    )
    invested = sum(each.annual_cost for each in plan.investments)
    assert bool(invested) == builds
    assert plan.upper_bound == pytest.approx(invested, abs=1e-9)
    assert 0.99 * invested <= plan.lower_bound <= plan.upper_bound
