import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from feederplan.days.selection import every_step
from feederplan.grid.radial import build_grid
from feederplan.operation import year_round
from feederplan.operation.safe_dispatch import SafeOperation
from feederplan.operation.trimming import Trimming
from feederplan.operation.year_round import check_year
from feederplan.planning.dispatch import Dispatcher
from feederplan.runner import Inline
from feederplan.series import forecast
from feederplan.verification import network_limits
from feederplan.verification import year as year_module
from feederplan.verification.control_policy import Operation
from feederplan.verification.pandapower_flow import by_pandapower
from feederplan.verification.year_screen import screen
from tests.feeders import chain_feeder, make_case, random_feeder
from tests.plans import SUN, build_storage, hand_plan, sunny_case

EXPORT = {"max_export_mw": 0.5}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(year_module, "SEASON_DAYS", 3)
    monkeypatch.setattr(year_module, "CHUNK", 2 * 24 * 3)


def test_a_quiet_year_has_pandapowers_losses_and_no_dispatch():
    case = sunny_case([0.2, 0.7, 0.5, 0.1], limits=EXPORT)
    plan = hand_plan(case)
    year = check_year(case, plan, Inline())
    losses = by_pandapower(case.net, plan.scenarios["nominal"]).loss_mw
    assert (year.holds, year.steps, year.days_dispatched) == (True, 96, 0)
    assert year.confirmed_steps > 0
    assert year.energy.loss == pytest.approx(losses.mean() * 8760, rel=1e-6)


def test_every_broken_step_is_counted_and_the_worst_is_dated():
    case = sunny_case([0.2, 0.9, 0.5, 1.0], limits=EXPORT)
    plan = hand_plan(case)
    year = check_year(case, plan, Inline())
    export = by_pandapower(case.net, plan.scenarios["nominal"]).export_mw
    (found,) = year.violations
    assert year.violation_count == found.periods == (export > 0.5005).sum()
    assert (found.time, found.period) == ("2025-01-04T12:00:00", None)
    assert found.value == pytest.approx(export.max(), abs=1e-6)


def test_storage_is_dispatched_on_the_days_that_need_it():
    case = sunny_case([0.2, 0.9, 0.5, 1.0], limits=EXPORT, storage={})
    net = copy.deepcopy(case.net)
    year = check_year(case, hand_plan(case, net, [build_storage(net, 2, 0.6, 3.0)]), Inline())
    assert (year.holds, year.days_dispatched) == (True, 2)
    assert year.energy.new_storage_loss > 0


@pytest.mark.parametrize(("share", "holds"), [(0.10, True), (0.05, False)])
def test_the_years_curtailment_counts_against_its_share(share, holds):
    case = sunny_case([0.2, 1.0], limits=EXPORT | {"curtailment_share": share})
    year = check_year(case, hand_plan(case), Inline())
    surplus = np.clip(2 * SUN - 1.5, 0, None).sum()
    assert year.curtailed_mwh == pytest.approx([0, surplus], rel=0.03)
    assert (year.holds, year.violation_count) == (holds, 0 if holds else 1)


def test_pandapower_overrules_a_screen_that_is_wrong(monkeypatch):
    sweep = network_limits.by_sweep

    def rosy(*arguments):
        state = sweep(*arguments)
        return replace(state, export_mw=state.export_mw - 1)

    monkeypatch.setattr(network_limits, "by_sweep", rosy)
    case = sunny_case([0.2, 1.0], limits=EXPORT)
    year = check_year(case, hand_plan(case, periods=every_step(case.profiles)), Inline())
    assert [(found.limit, found.step) for found in year.violations] == [("export", 36)]


@pytest.mark.parametrize(("planned_mvar", "needs_model"), [(-0.9, False), (-0.01, True)])
def test_the_plans_own_reactive_power_is_tried_first(monkeypatch, planned_mvar, needs_model):
    case = sunny_case([1.0, 0.9], limits={"vm_max_pu": 1.005}, generators={"min_power_factor": 0.9})
    first_day = every_step(case.profiles).take(np.arange(24))
    plan = hand_plan(case, periods=first_day, sgen_q_mvar=[planned_mvar * SUN])
    dispatch, calls = Dispatcher.within_limits, []
    monkeypatch.setattr(
        Dispatcher,
        "within_limits",
        lambda *given, **how: calls.append(1) or dispatch(*given, **how),
    )
    year = check_year(case, plan, Inline())
    assert (year.holds, year.days_dispatched, bool(calls)) == (True, 2, needs_model)


ERRORS = {"pv_deviation": 0.2, "budget_pv": 1}


def safe_plan(case, net=None, investments=()):
    """As the planner leaves one that was made for the first day alone."""
    periods = every_step(case.profiles)
    plan = hand_plan(case, net, investments, periods.take(periods.day == 0))
    return replace(plan, scenarios={**plan.scenarios, "high": plan.scenarios["nominal"]})


def test_a_day_that_holds_only_under_the_forecast_fails_the_year():
    case = sunny_case([0.2, 0.6, 0.7], limits=EXPORT, uncertainty=ERRORS)
    (found,) = check_year(case, safe_plan(case), Inline()).violations
    assert (found.scenario, found.time) == ("errors", "2025-01-03T12:00:00")
    assert found.value == pytest.approx(2 * 0.7 * 1.2 - 1, abs=0.01)


@pytest.mark.parametrize(("e_mwh", "holds"), [(0.7, True), (0.3, False)])
def test_a_battery_must_be_large_enough_for_the_errors_of_every_day(e_mwh, holds):
    """On the last day, 20 % more sun is 0.42 MWh too much. The forecast itself holds."""
    case = sunny_case([0.2, 0.6, 0.7], limits=EXPORT, uncertainty=ERRORS, storage={})
    net = copy.deepcopy(case.net)
    year = check_year(case, safe_plan(case, net, [build_storage(net, 2, 0.2, e_mwh)]), Inline())
    assert (not year.unproved) == holds


@pytest.mark.parametrize(
    ("share", "holds", "is_exact"), [(0.5, True, False), (0.18, True, True), (0.17, False, True)]
)
def test_wide_margins_prove_a_year_unless_they_curtail_too_much(
    monkeypatch, share, holds, is_exact
):
    limits = {"vm_max_pu": 1.005, "curtailment_share": share}
    case = sunny_case([0.2, 0.9], limits=limits, uncertainty=ERRORS)
    year = check_year(case, safe_plan(case), Inline())
    monkeypatch.setattr(year_round, "_can_trim", lambda _: False)
    exact = check_year(case, safe_plan(case), Inline())
    assert year.energy == exact.energy
    assert (year.holds, exact.holds, year.unproved) == (holds, holds, ())
    assert (year.curtailed_mwh.sum() == exact.curtailed_mwh.sum()) == is_exact
    assert year.curtailed_mwh.sum() >= exact.curtailed_mwh.sum()


@pytest.mark.parametrize("seed", range(4))
def test_a_dispatch_by_margins_holds_with_every_element_off_at_once(seed):
    net = random_feeder(9, seed, load_mw=2.0, pv_mw=12.0)
    errors = {"pv_deviation": 0.15, "budget_pv": 3, "load_deviation": 0.1, "budget_load_p": 8}
    limits = {"vm_max_pu": 1.02, "loading_percent": 60, "curtailment_share": 1.0}
    shapes = {"load": [0.3, 0.5, 0.4], "pv": [0.8, 0.6, 0.3]}
    case = make_case(
        net, shapes, limits=limits, uncertainty=errors, generators={"min_power_factor": 0.95}
    )
    periods = every_step(case.profiles)
    dispatcher = Dispatcher(net, case.study, {}, build_grid(net))
    given = forecast(net, case.profiles, periods)
    found = dispatcher.within_limits(given, periods, is_safe=True, by_margins=True)
    assert found.sgen_q_mvar.any() and not dispatcher.lacks_margin(found, periods).any()
    more = found.sgen_p_mw + 0.15 * given.available_mw
    results = by_pandapower(net, replace(found, sgen_p_mw=more, load_p_mw=0.9 * given.load_p_mw))
    assert results.vm_pu.max() <= 1.02 and results.line_loading_percent.max() <= 60


def pressed_year(seed, **tables):
    """Four days on a random feeder. The brightest break a voltage limit and a rating."""
    random = np.random.default_rng(seed)
    sun = np.concatenate([peak * np.asarray(SUN) for peak in (0.2, 0.5, 0.8, 1.0)])
    shapes = {"load": random.uniform(0.3, 1.0, len(sun)), "pv": sun}
    limits = {"vm_max_pu": 1.03, "loading_percent": 90, "curtailment_share": 0.9}
    tables = {"limits": limits, "generators": {"min_power_factor": 0.95}} | tables
    return make_case(random_feeder(9, seed, load_mw=2.0, pv_mw=9.0), shapes, **tables)


ALL_OFF = {"pv_deviation": 0.15, "budget_pv": 3, "load_deviation": 0.1, "budget_load_p": 8}


def holds_with_all_off(case, setpoints, given):
    more = np.minimum(0.15 * given.available_mw, 3.0 - given.available_mw)
    off = replace(setpoints, sgen_p_mw=setpoints.sgen_p_mw + more, load_p_mw=0.9 * given.load_p_mw)
    results = by_pandapower(case.net, off)
    return (results.vm_pu.max(axis=0) <= 1.03) & (results.line_loading_percent.max(axis=0) <= 90)


@pytest.mark.parametrize("seed", range(3))
def test_skipping_the_quiet_steps_changes_no_figure(seed, monkeypatch):
    case = pressed_year(seed, uncertainty=ALL_OFF)
    year = check_year(case, safe_plan(case), Inline())
    monkeypatch.setattr(network_limits.NetworkLimits, "are_by_node", False)
    full = check_year(case, safe_plan(case), Inline())
    assert year.days_dispatched == full.days_dispatched > 0 and year.holds and full.holds
    assert vars(year.energy) == pytest.approx(vars(full.energy), rel=2e-3)
    assert year.assured_mwh == pytest.approx(0.85 * year.energy.available)


@pytest.mark.parametrize("seed", range(3))
def test_a_step_that_is_cleared_or_trimmed_holds_with_every_element_off(seed):
    case = pressed_year(seed, uncertainty=ALL_OFF)
    limits, steps = (
        network_limits.NetworkLimits(case.net, case.study, {}),
        every_step(case.profiles),
    )
    idle = Operation.uncontrolled(case.net, forecast(case.net, case.profiles, steps), steps)
    holds = holds_with_all_off(case, idle.setpoints, idle.given)
    is_clear = screen(
        limits, case.profiles, steps, SafeOperation(limits, None).tightened, 1
    ).is_clear
    assert holds[is_clear].all() and not holds.all() and is_clear.mean() > 0.4
    trimmed = Trimming(limits, None, is_safe=True).operate(idle)
    assert holds_with_all_off(case, trimmed.setpoints, idle.given)[~trimmed.unconfirmed].all()
    assert not trimmed.unconfirmed[~holds].all()


def test_trimming_an_overload_curtails_about_what_a_dispatch_does(monkeypatch):
    limits = {"vm_max_pu": 1.2, "loading_percent": 60, "curtailment_share": 0.9}
    case = pressed_year(0, limits=limits, generators=None)
    exact = check_year(case, hand_plan(case), Inline())
    monkeypatch.setattr(year_round, "QUICK_FROM", 0)
    quick = check_year(case, hand_plan(case), Inline())
    assert quick.holds and exact.energy.curtailed > 0
    assert quick.energy.curtailed == pytest.approx(exact.energy.curtailed, rel=0.05)
    assert quick.energy.curtailed != exact.energy.curtailed


def test_a_high_voltage_is_trimmed_at_the_generator_that_lifts_it_most():
    net = chain_feeder(4, p_mw=0.0, q_mvar=0.0)
    pp.create_sgens(net, [1, 3], 2.0)
    case = make_case(net, {"pv": [1.0]}, limits={"vm_max_pu": 1.02, "curtailment_share": 0.9})
    steps = every_step(case.profiles)
    idle = Operation.uncontrolled(net, forecast(net, case.profiles, steps), steps)
    trimmed = Trimming(network_limits.NetworkLimits(net, case.study, {}), None).operate(idle)
    near, far = trimmed.setpoints.sgen_p_mw[:, 0]
    # 0.004 pu for each MW and km leave the far one 1 MW, and 3.5 % for the voltage and the losses.
    assert near == 2.0 and far == pytest.approx(1.035, abs=0.03)
    assert by_pandapower(net, trimmed.setpoints).vm_pu.max() <= 1.02
