"""Tap changers that hold a band, and new regulators, in cases worked by hand."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl, run_control

from feederplan.analysis.changes import changes
from feederplan.analysis.explanation import explain
from feederplan.errors import InputError
from feederplan.grid.base_flow import with_warm_start
from feederplan.model.constraints import Constraints, Kind
from feederplan.model.radial.linearisation import Linearisation
from feederplan.model.snapshots import Snapshots
from feederplan.reading.case_reader import read_case
from feederplan.reading.tap_bands import apply_tap_bands
from feederplan.rules.regulators import bands_of
from feederplan.runner import Inline
from feederplan.study.loading import parse_study
from tests.feeders import chain_feeder, make_case
from tests.planning.plans import idle_point, problem_of
from tests.rules.small_grids import FREE_LOSSES, cables, kinds_built, outcome_of, village

DAY = {"load": [0.3, 0.0, 1.0], "pv": [0.0, 1.0, 0.0]}
LIMITS = {"vm_min_pu": 0.94, "vm_max_pu": 1.07}
ERRORS = {"pv_deviation": 0.1, "load_deviation": 0.1, "budget_pv": 1, "budget_load_p": 1}


def banded(net, band, **tables):
    case = make_case(net, DAY, taps={"bands": [band]}, economics=FREE_LOSSES, **tables)
    apply_tap_bands(case.study, case.net)
    return case


def study_of(source="memory", **tables):
    return parse_study({"name": "test", "network": {"source": source}, **tables})


@pytest.mark.parametrize(
    ("capex", "wanted"), [(25_000, ["regulated_transformer"]), (90_000, ["line_upgrade"] * 3)]
)
def test_a_regulated_transformer_takes_the_place_of_cables_unless_those_are_cheaper(capex, wanted):
    """The ends are at 1.086 pu. A second cable halves their rise of 0.041, for 30,000 each.

    Over its 30 years, a regulated unit is cheaper than the three up to 82,300.
    """
    regulators = {"transformers": "all", "transformer_capex": capex}
    tables = {"upgrades": cables(60_000), "regulators": regulators, "economics": FREE_LOSSES}
    case = make_case(village(), DAY, limits=LIMITS, uncertainty=ERRORS, **tables)
    outcome = outcome_of(case)
    assert kinds_built(outcome) == wanted
    assert outcome.plan.lower_bound == pytest.approx(outcome.plan.upper_bound, rel=0.01)
    assert {each.reason for each in explain(case, outcome, Inline()).reasons} == {"limit"}


@pytest.mark.parametrize(("upper_pu", "cables_needed"), [(1.025, 0), (1.035, 3)])
def test_the_plan_holds_at_the_top_of_the_band_wherever_the_tap_stands(upper_pu, cables_needed):
    """With a rise of 0.042, the busbar may be at 1.028 pu."""
    band = {"vm_lower_pu": 0.985, "vm_upper_pu": upper_pu}
    outcome = outcome_of(banded(village(), band, limits=LIMITS, upgrades=cables(60_000)))
    assert len(kinds_built(outcome)) == cables_needed
    net = copy.deepcopy(outcome.plan.net)
    net.load["p_mw"], net.trafo["tap_pos"] = 0.0, -2
    DiscreteTapControl(net, 0, 0.985, upper_pu)
    run_control(net, numba=False)
    assert net.res_bus.vm_pu.max() <= 1.07


def test_a_tap_at_its_end_stop_holds_no_band():
    """From 1.085 pu, two steps reach 1.038 at the busbar, which is too high for the ends."""
    band = {"vm_lower_pu": 0.985, "vm_upper_pu": 1.015}
    case = banded(village(1.085), band, limits=LIMITS, upgrades=cables(60_000))
    assert kinds_built(outcome_of(case)) == ["line_upgrade"] * 3


def test_a_lower_set_point_takes_the_place_of_cables():
    band = {"vm_lower_pu": 1.015, "vm_upper_pu": 1.045, "set_point_range": [0.97, 1.04]}
    case = banded(village(), band, limits=LIMITS, upgrades=cables(60_000))
    outcome = outcome_of(case)
    assert kinds_built(outcome) == []
    (change,) = changes(case.net, outcome.plan.net)
    assert change.kind == "set_point"
    assert 0.975 <= change.after <= 1.013


@pytest.mark.parametrize(("errors", "count"), [({}, 1), (ERRORS, 2)])
def test_line_regulators_lift_the_far_end_of_a_long_feeder(errors, count):
    """Each of four spans drops 1.85 %. From 0.985 pu two are allowed, but not with 10 % more."""
    net = chain_feeder(5, p_mw=[0, 0, 0, 2], q_mvar=0, length_km=2.2)
    tables = {"regulators": {"lines": "all"}, "limits": {"vm_min_pu": 0.945}}
    case = make_case(net, DAY, uncertainty=errors, **tables)
    outcome = outcome_of(case)
    assert kinds_built(outcome) == ["line_regulator"] * count
    assert len(outcome.attempts) == 1
    assert outcome.verification.total("worst") == pytest.approx(outcome.plan.upper_bound, rel=0.01)
    assert explain(case, outcome, Inline()).reasons[0].violation.limit == "vm_min"
    published = copy.deepcopy(with_warm_start(outcome.plan.net))
    published.trafo["tap_pos"] = -4
    pp.runpp(published, numba=False)
    assert published.res_bus.vm_pu.max() > 1.05


@pytest.mark.parametrize("errors", [{}, {"load_deviation": 0.01, "budget_load_p": 1}])
def test_a_voltage_between_two_regulators_is_highest_with_the_lower_one_at_its_foot(errors):
    """There the plant behind it absorbs nothing, and 2.9 MW pass two spans of 0.004 pu."""
    net = chain_feeder(4, p_mw=0.01, q_mvar=0)
    pp.create_sgen(net, 3, 3.0)
    curve = {"control": "q_of_v", "min_power_factor": 0.9, "curve": [[1.0, 0], [1.022, -1]]}
    tables = {"regulators": {"lines": [0, 2]}, "generators": curve, "uncertainty": errors}
    problem = problem_of(make_case(net, **tables))
    idle = idle_point(problem, Snapshots.for_whole_set(problem) if errors else None)
    on = replace(idle.decisions[problem.measures[1]], is_on=np.ones(2, bool))
    point = replace(idle, decisions=idle.decisions.with_values(problem.measures[1], on))
    limit = Constraints(*np.array([[Kind.HIGH_VOLTAGE], [2], [0]]))
    vm_pu = Linearisation.of(point, limit).excess[0] + problem.study.limits.vm_max_pu
    assert vm_pu == pytest.approx(1.015 + 2 * 0.004 * 2.9 / 1.03, abs=5e-4)


def test_a_tap_that_hunts_is_reported_and_not_verified():
    case = banded(village(1.01), {"vm_lower_pu": 0.997, "vm_upper_pu": 1.003}, limits=LIMITS)
    outcome = outcome_of(case)
    assert not outcome.holds
    assert "wider than one step" in " ".join(outcome.diagnosis)
    assert "do not settle at transformer 0" in " ".join(map(str, outcome.verification.violations))


@pytest.mark.parametrize("in_file", [True, False])
@pytest.mark.parametrize(
    ("controller", "settings", "band"),
    [
        (DiscreteTapControl, (0.99, 1.03), [0.99, 1.03]),
        (ContinuousTapControl, (1.02,), [1.004, 1.036]),
    ],
)
def test_tap_controllers_are_read_as_bands(tmp_path, in_file, controller, settings, band):
    controller(net := village(), 0, *settings)
    pp.to_json(net, file := str(tmp_path / "net.json"))
    case = read_case(study_of(file), None if in_file else net)
    assert bands_of(case.net).loc[0].tolist() == pytest.approx(band)
    assert not [found for found in case.findings if "left out" in found.message]


def test_a_study_that_dispatches_a_tap_takes_the_place_of_its_controller():
    DiscreteTapControl(net := village(), 0, 0.99, 1.03)
    assert bands_of(read_case(study_of(taps={"on_load": "all"}), net).net).empty


def test_a_transformer_cannot_both_hold_a_band_and_be_fixed():
    with pytest.raises(InputError, match=r"taps.bands\[0\] names transformers 0"):
        read_case(study_of(taps={"fixed": [0], "bands": [{"transformers": [0]}]}), village())
