"""Dimming, shifting and caps on connections, in cases worked by hand."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from feederplan.analysis.explanation import explain
from feederplan.errors import InputError
from feederplan.publishing.tender import flexibility_rows, worth_of_flexibility
from feederplan.reading.rule_targets import with_kinds_as_ids
from feederplan.runner import Inline
from feederplan.study.loading import parse_study
from feederplan.verification.demand_checks import demand_checks
from tests.feeders import make_case
from tests.rules.small_grids import FREE_LOSSES, UNIT, kinds_built, one_plant, outcome_of, station

HOUR = np.arange(24)
EVENING = np.where((HOUR >= 18) & (HOUR < 20), 1.0, 0.2)
DIMMING = {"loads": [0], "floor_kw": 42, "price_per_kwh": 0.05}
ANNUITY = 0.0664615  # 40 years at 6 %


def street(load=EVENING, capex=10_000, **tables):
    """110 kW of chargers on a transformer of 100 kVA, which carries 98.7 kW at its voltage."""
    net = station(sn_mva=0.1)
    pp.create_load(net, 1, 0.11, type="charger")
    types = [UNIT | {"vkr_percent": 1.2, "capex": capex}]
    upgrades = {"transformers": "all", "options": ["replace"], "transformer_types": types}
    shapes = {"load": load, "pv": 0 * HOUR}
    return make_case(net, shapes, upgrades=upgrades, economics=FREE_LOSSES, **tables)


@pytest.mark.parametrize(("price", "wanted"), [(0.05, []), (0.1, ["trafo_upgrade"])])
def test_dimming_takes_the_place_of_a_transformer_unless_that_is_cheaper(price, wanted):
    """11.3 kW for two hours a day are 8,230 kWh. The transformer's 665 a year are 0.081 a kWh."""
    case = street(flexibility={"dimming": [DIMMING | {"price_per_kwh": price}]})
    outcome = outcome_of(case)
    assert kinds_built(outcome) == wanted
    cost = 10_000 * ANNUITY if wanted else 8_230 * price
    assert outcome.verification.total("worst") == pytest.approx(cost, rel=0.005)


def test_the_need_is_published_with_the_most_that_it_is_worth():
    case = street(flexibility={"dimming": [DIMMING]})
    outcome = outcome_of(case)
    shift = outcome.plan.scenarios["nominal"].load_shift_mw[0]
    assert shift.sum() == pytest.approx(0, abs=1e-9)
    assert set(np.flatnonzero(shift > 0)) <= {20, 21, 22, 23, 0, 1, 2, 3}
    baselines = explain(case, outcome, Inline()).baselines
    assert worth_of_flexibility(outcome, baselines) == pytest.approx(10_000 * ANNUITY, rel=1e-3)
    rows = flexibility_rows(case, outcome, baselines)
    assert rows[["bus", "season", "hour"]].to_numpy().tolist() == [
        [1, "winter", h] for h in (18, 19)
    ]
    assert rows.p_mw.tolist() == pytest.approx([0.01128] * 2, rel=0.005)
    assert rows.ceiling_per_mwh[0] == pytest.approx(80.8, rel=0.005)


@pytest.mark.parametrize(
    ("load", "terms"),
    [
        (np.where((HOUR >= 17) & (HOUR < 20), 1.0, 0.2), {}),  # three hours, however little
        (EVENING, {"floor_kw": 100}),
        (np.where(HOUR >= 20, 0.89, EVENING), {"window_h": 4}),  # no room in time
    ],
)
def test_dimming_keeps_to_its_terms_and_leaves_the_rest_to_wires(load, terms):
    flexibility = {"dimming": [DIMMING | {"price_per_kwh": 0.001} | terms]}
    assert kinds_built(outcome_of(street(load, flexibility=flexibility))) == ["trafo_upgrade"]


def test_two_loads_take_turns_where_neither_may_be_dimmed_for_long_enough():
    load = np.where((HOUR >= 16) & (HOUR < 20), 1.0, 0.2)
    dimming = {"loads": [0, 1], "floor_kw": 21, "price_per_kwh": 0.001}
    case = street(load, flexibility={"dimming": [dimming]})
    case.net.load["p_mw"] = 0.055
    pp.create_load(case.net, 1, 0.055)
    both = pd.Series(0, case.net.load.index)
    outcome = outcome_of(replace(case, profiles=replace(case.profiles, load_p=both, load_q=both)))
    assert kinds_built(outcome) == []
    assert (outcome.plan.scenarios["nominal"].load_shift_mw < 0).sum(axis=1).tolist() == [2, 2]


def test_a_load_shifts_ahead_where_there_is_no_room_afterwards():
    shifting = {"loads": [0], "share": 0.2, "window_h": 2, "price_per_kwh": 0.01}
    outcome = outcome_of(
        street(np.where(HOUR >= 20, 0.89, EVENING), flexibility={"shifting": [shifting]})
    )
    assert kinds_built(outcome) == []
    shift = outcome.plan.scenarios["nominal"].load_shift_mw[0]
    assert shift.sum() == pytest.approx(0, abs=1e-9)
    assert shift[16:18].sum() > 0.02


def test_dimming_holds_under_forecast_errors():
    errors = {"load_deviation": 0.05, "budget_load_p": 1}
    flexibility = {"dimming": [DIMMING | {"price_per_kwh": 0.01}]}
    outcome = outcome_of(street(flexibility=flexibility, uncertainty=errors))
    assert kinds_built(outcome) == []
    assert outcome.plan.robustness == "proved"
    assert outcome.year.put_off.p_mw.tolist() == pytest.approx([0.01678] * 2, rel=0.005)


@pytest.mark.parametrize(
    ("shifts", "limit"),
    [
        ({18: -0.01, 20: 0.01}, None),
        ({23: -0.01, 7: 0.01}, None),
        ({18: -0.01, 20: 0.005}, "demand_energy"),
        ({18: -0.01, 3: 0.01}, "demand_energy"),
        ({18: -0.01, 17: 0.01}, "demand_energy"),
        ({18: -0.07, 21: 0.07}, "demand_power"),
        ({17: -0.01, 18: -0.01, 19: -0.01, 21: 0.03}, "demand_hours"),
    ],
)
def test_the_check_finds_a_shift_that_breaks_its_terms(shifts, limit):
    case = street(
        np.where(np.isin(HOUR, [17, 18, 19, 23]), 0.8, 0.2), flexibility={"dimming": [DIMMING]}
    )
    plan, shift = outcome_of(case).plan, np.zeros((1, 24))
    shift[0, list(shifts)] = list(shifts.values())
    setpoints = replace(plan.scenarios["nominal"], load_shift_mw=shift)
    checks = demand_checks(plan.net, case.study, setpoints, plan.periods)
    assert [c.limit for c in checks if c.violations("")] == ([limit] if limit else [])


@pytest.mark.parametrize(("hours", "wanted"), [([17, 21], []), ([19, 6], ["trafo_upgrade"])])
def test_a_cap_on_a_connection_counts_in_its_hours_whatever_the_error(hours, wanted):
    flexibility = {"connections": [{"load": 0, "max_kw": 95, "hours": hours}]}
    errors = {"load_deviation": 0.2, "budget_load_p": 1}
    outcome = outcome_of(street(flexibility=flexibility, uncertainty=errors))
    assert kinds_built(outcome) == wanted
    assert outcome.plan.scenarios["low"].drawn_mw[0, 19] == pytest.approx(0.095)


def test_a_cap_on_a_generator_is_no_curtailment():
    flexibility = {"connections": [{"generator": 0, "max_kw": 45}]}
    outcome = outcome_of(
        make_case(one_plant(), flexibility=flexibility, limits={"vm_max_pu": 1.05})
    )
    assert kinds_built(outcome) == []
    assert outcome.year.energy.held_back == pytest.approx(0.025 * 8760)
    assert outcome.year.energy.curtailed == pytest.approx(0)


def test_chargers_and_heat_pumps_are_found_by_profile_or_type():
    case = street(flexibility={"dimming": [{}, {"kinds": ["heat pump"]}, {"kinds": ["sauna"]}]})
    for profile in ("HLS_A_3.7", "APLS_B_22.0", "Air_Parallel_1", "Soil_Alternative_2", "H0-A"):
        pp.create_load(case.net, 1, 0.01, profile=profile)
    study, findings = with_kinds_as_ids(case.study, case.net)
    assert [each.loads for each in study.flexibility.dimming] == [(0, 1, 2, 3, 4), (3, 4), ()]
    assert "no load is of the kind sauna" in findings[-1].message


def test_flexible_demand_needs_profiles():
    with pytest.raises(InputError, match=r"need \[profiles\]"):
        parse_study({"name": "x", "network": {"source": "x"}, "flexibility": {"dimming": [{}]}})


def test_a_note_tells_of_a_cheaper_design_that_no_single_schedule_proves():
    """At 121 kW a floor of 90 holds. A schedule for 99 kW as well takes off just 9."""
    tables = {
        "flexibility": {"dimming": [DIMMING | {"floor_kw": 90, "price_per_kwh": 0.001}]},
        "uncertainty": {"load_deviation": 0.1, "budget_load_p": 1},
    }
    proved, searched = (
        outcome_of(street(**tables, solve={"worst_case": way})) for way in ("auto", "search")
    )
    assert (kinds_built(proved), kinds_built(searched)) == (["trafo_upgrade"], [])
    saving = proved.verification.total("worst") - searched.verification.total("worst")
    assert [note for note in proved.plan.notes if f"{saving:,.0f} a year less" in note]
