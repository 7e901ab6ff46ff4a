"""Inverters that follow a curve, against known answers and cases worked by hand."""

import numpy as np
import pandapower as pp
import pytest

from feederplan.analysis.explanation import explain
from feederplan.days.selection import every_step
from feederplan.errors import InputError
from feederplan.publishing.control_rows import control_rows
from feederplan.reading.case_reader import read_case
from feederplan.rules.inverters import Inverters
from feederplan.rules.network_rules import NetworkRules
from feederplan.runner import Inline
from feederplan.series import forecast, undispatched
from feederplan.study.loading import parse_study
from feederplan.verification.pandapower_controllers import by_controllers
from tests.feeders import make_case, random_feeder
from tests.rules.small_grids import FREE_LOSSES, cables, kinds_built, one_plant, outcome_of

DAY = {"load": [0.35, 0.5, 1.0], "pv": [0.0, 0.85, 0.1]}
CURVE = [[0.96, 1], [0.99, 0], [1.02, 0], [1.05, -1]]
Q_OF_V = {"min_power_factor": 0.95, "control": "q_of_v", "curve": CURVE}


def study_of(**tables):
    return parse_study({"name": "test", "network": {"source": "memory"}, **tables})


def at_rest(case):
    rules, periods = NetworkRules(case.net, case.study), every_step(case.profiles)
    idle = undispatched(case.net, forecast(case.net, case.profiles, periods))
    return *rules.with_flow(idle, periods), by_controllers(rules, idle, periods, 0.0)


@pytest.mark.parametrize(
    ("preset", "vm_pu", "kvar"),
    [
        ("vde_4105_q_of_v", 1.05681, -22.72),
        ("ieee_1547_b", 1.05765, -19.32),
        ("vde_4105_q_of_p", 1.05403, -33.90),
    ],
)
def test_one_plant_comes_to_rest_at_the_known_answer(preset, vm_pu, kvar):
    setpoints, flow, judged = at_rest(make_case(one_plant(), generators={"preset": preset}))
    assert flow.vm_pu[1, 0] == pytest.approx(vm_pu, abs=1e-5)
    assert judged.vm_pu[1, 0] == pytest.approx(vm_pu, abs=1e-5)
    assert 1e3 * setpoints.sgen_q_mvar[0, 0] == pytest.approx(kvar, abs=0.01)


@pytest.mark.parametrize(
    "generators",
    [
        Q_OF_V | {"at_night": True},
        {"control": "fixed", "min_power_factor": 0.9, "max_feed_in": 0.6},
        {"preset": "vde_4105_q_of_p", "p_of_v": [[1.01, 1], [1.08, 0]]},
        Q_OF_V | {"p_of_v": [[1.02, 1], [1.1, 0]], "rules": [{"ids": [1], "control": "given"}]},
    ],
)
def test_pandapowers_controllers_come_to_the_same_rest(generators):
    net = random_feeder(12, 3, load_mw=3, pv_mw=9)
    _, flow, judged = at_rest(case := make_case(net, DAY, generators=generators))
    nodes = NetworkRules(net, case.study).grid.nodes(net.bus.index)
    assert flow.vm_pu[nodes] == pytest.approx(judged.vm_pu, abs=2e-5)
    assert abs(flow.vm_pu - at_rest(make_case(net, DAY))[1].vm_pu).max() > 2e-3


def test_a_cap_and_a_fixed_power_factor_act_on_what_is_fed_in():
    generators = {"control": "fixed", "min_power_factor": 0.8, "max_feed_in": 0.6}
    setpoints, *_ = at_rest(make_case(one_plant(0.1), DAY, generators=generators))
    assert setpoints.sgen_p_mw[0] == pytest.approx([0, 0.06, 0.01])
    assert setpoints.held_back_mw[0] == pytest.approx([0, 0.025, 0])
    assert setpoints.sgen_q_mvar[0] == pytest.approx([0, -0.045, -0.0075])


@pytest.mark.parametrize(("at_night", "gives"), [(False, False), (True, True)])
def test_inverters_sleep_at_night_unless_told(at_night, gives):
    net = one_plant()
    pp.create_load(net, 1, 0.2)
    setpoints, *_ = at_rest(make_case(net, DAY, generators=Q_OF_V | {"at_night": at_night}))
    assert (setpoints.sgen_q_mvar[0, 0] > 0) == gives


@pytest.mark.parametrize(("capex_per_km", "wanted"), [(60_000, "plan"), (2_000, "wires_only")])
def test_q_of_v_takes_the_place_of_a_cable_unless_that_is_cheaper(capex_per_km, wanted):
    """Without a rule the end is at 1.0623 pu, and with it at 1.0568. For 2,190 h a year the rule
    loses 3.12 kW, and the cable 1.45 kW without it. At 0.08, it is worth 293 a year, or 4,400.
    """
    tables = {"limits": {"vm_max_pu": 1.06}, "upgrades": cables(capex_per_km)}
    tables |= {"generators": {"preset": "vde_4105_q_of_v"}}
    case = make_case(one_plant(), {"load": [0] * 4, "pv": [0, 1, 0, 0]}, **tables)
    outcome = outcome_of(case)
    assert kinds_built(outcome) == ([] if wanted == "plan" else ["line_upgrade"])
    rivals = {each.name: each for each in explain(case, outcome, Inline()).baselines}
    assert rivals["wires_only"].capex >= capex_per_km / 2
    assert min(rivals.values(), key=lambda each: each.worst_cost).name == wanted


def test_a_curve_that_is_too_steep_is_reported_and_not_verified():
    steep = Q_OF_V | {"curve": [[1.0589, 0], [1.0591, -1]]}
    outcome = outcome_of(make_case(one_plant(), generators=steep, limits={"vm_max_pu": 1.06}))
    assert not outcome.holds
    assert "the local rules do not settle" in " ".join(outcome.diagnosis)


def test_the_rules_are_published_in_the_units_of_the_device():
    case = make_case(one_plant(), generators={"preset": "ieee_1547_b", "max_feed_in": 0.5})
    rows = control_rows(NetworkRules(case.net, case.study))
    assert rows.rule.tolist() == ["p_cap", *["q_of_v"] * 4]
    assert rows.x.tolist()[1:] == [0.92, 0.98, 1.02, 1.08]
    assert rows.y.tolist() == pytest.approx([0.035, 0.0308, 0, 0, -0.0308])


def test_hosting_capacity_counts_the_new_plants_own_rule():
    tables = {"limits": {"vm_max_pu": 1.05681}, "economics": FREE_LOSSES}
    case = make_case(one_plant(0.01), generators={"preset": "vde_4105_q_of_v"}, **tables)
    hosting = explain(case, outcome_of(case), Inline()).hosting["after"]
    assert hosting.capacity_mw.tolist() == pytest.approx([0.06], rel=2e-3)


def test_a_rule_finds_its_generators_by_id_kind_and_level():
    net = random_feeder(8, pv_mw=1)
    net.sgen["type"] = ["PV_MV", "Wind_MV"]
    pp.create_sgen(net, 3, 0.1, type="biomass", name="farm")
    rules = [
        {"vn_kv": 10, "control": "fixed"},
        {"kinds": ["solar"], "preset": "ieee_1547_a"},
        {"ids": ["farm"], "control": "given"},
    ]
    case = read_case(study_of(generators={"min_power_factor": 0.8, "rules": rules}), net)
    inverters = Inverters.of(case.study, case.net, new_buses=np.array([2]))
    assert inverters.reactive_share == pytest.approx([0.25, 0.75, 0, 0.25])
    assert {rule.name: rule.units.tolist() for rule in inverters.rules} == {
        "q_of_v": [0, 3],
        "q_of_p": [1],
    }


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"curve": [[1.03, 0], [1.0, -1]]}, "corner 2 of curve is out of order"),
        ({"curve": [[230, 0], [253, -1]]}, "its voltage in pu is 230"),
        ({"curve": [[1.0, 0], [1.05, -33]]}, "corner 2 of curve is out of range"),
        ({"curve": [[0.95, -1], [1.05, 1]]}, "rises at corner 2"),
        ({"curve": None}, "needs a curve"),
        ({"control": "dispatched"}, "a curve needs control"),
        ({"preset": "ieee_1547_b"}, "give one or the other"),
        ({"min_power_factor": None}, "needs min_power_factor"),
        ({"p_of_v": [[1.06, 1], [1.1, -0.5]]}, "corner 2 of p_of_v is out of range"),
    ],
)
def test_a_wrong_curve_is_refused_with_its_cause(changes, said):
    table = {key: value for key, value in (Q_OF_V | changes).items() if value is not None}
    with pytest.raises(InputError, match=said):
        study_of(generators=table)
