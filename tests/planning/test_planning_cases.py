"""What operators state: planning cases, voltage changes, power factors and a currency."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pytest

from feederplan.days.selection import every_step
from feederplan.errors import InputError
from feederplan.flows.plan_and_verify import plan_until_it_holds
from feederplan.grid.busbars import busbars_above
from feederplan.runner import Inline
from feederplan.series import forecast
from feederplan.verification.corrections import tightened
from feederplan.verification.violation import Violation
from tests.feeders import chain_feeder
from tests.reading.samples import case_in, feeder, said

PEAK = {"name": "peak load", "load": 1, "generation": 0}
FEED_IN = {"name": "peak feed-in", "load": 0.1, "generation": 1}
CABLE = {"name": "c", "vn_kv": 0.4, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.08, "max_i_ka": 0.27}
TWINS = {
    "lines": "all",
    "options": ["twin"],
    "max_circuits": 2,
    "line_types": [CABLE | {"capex_per_km": 50_000}],
}
FREE_LOSSES = {"loss_price_per_kwh": 0}


def village():
    """20 kV, a transformer to bus 0, and four cables to 60 kW of PV at the far end."""
    lengths = [0.1, 0.25, 0.15, 0.06]
    net = chain_feeder(5, p_mw=0.02, q_mvar=0, vn_kv=0.4, length_km=lengths, type="cs")
    net.line[["r_ohm_per_km", "x_ohm_per_km", "max_i_ka"]] = 0.2, 0.08, 0.27
    net.ext_grid["bus"] = upper = pp.create_bus(net, 20.0)
    net.ext_grid["vm_pu"] = 1.03
    pp.create_transformer(net, upper, 0, "0.4 MVA 20/0.4 kV")
    pp.create_sgen(net, 4, 0.06, type="PV")
    return net


def outcome_of(case):
    clusters = dict.fromkeys(case.net.bus.index.tolist(), 0)
    return plan_until_it_holds(case, every_step(case.profiles), clusters, Inline())


def cheapest_twins(holds):
    """By trying every set of doubled cables in pandapower, the cheapest first."""
    net = village()
    for doubled in sorted(itertools.product((0, 1), repeat=4), key=net.line.length_km.dot):
        net.line["parallel"], solved = 1 + np.array(doubled), []
        for case in (PEAK, FEED_IN):
            net.load["scaling"], net.sgen["scaling"] = case["load"], case["generation"]
            pp.runpp(net, numba=False)
            solved.append(copy.copy(net))
        if holds(*solved):
            return 50_000 * net.line.length_km.dot(doubled)
    return None


def change(net):
    return net.res_bus.vm_pu[:5] - net.res_bus.vm_pu[0]


@pytest.mark.parametrize(
    ("limits", "in_peak", "holds"),
    [
        ({"max_rise_pu": 0.028}, {}, lambda _, sunny: change(sunny).max() <= 0.028),
        (
            {"bands": [{"vn_kv": 0.4, "max_drop_pu": 0.03}]},
            {},
            lambda peak, _: change(peak).min() >= -0.03,
        ),
        ({}, {"loading_percent": 28}, lambda peak, _: peak.res_line.loading_percent.max() <= 28),
        ({}, {"vm_min_pu": 0.995}, lambda peak, _: peak.res_bus.vm_pu.min() >= 0.995),
    ],
)
def test_the_plan_is_that_of_brute_force(tmp_path, limits, in_peak, holds):
    tables = {"limits": limits, "upgrades": TWINS, "economics": FREE_LOSSES}
    case = case_in(tmp_path, net=village(), cases=[PEAK | {"limits": in_peak}, FEED_IN], **tables)
    outcome, wanted = outcome_of(case), cheapest_twins(holds)
    assert outcome.holds and wanted > 0
    assert sum(new.capex for new in outcome.plan.investments) == pytest.approx(wanted)


def test_a_failure_names_its_case_and_the_cap_on_circuits(tmp_path):
    cases = [PEAK, FEED_IN | {"limits": {"max_rise_pu": 0.01}}]
    outcome = outcome_of(case_in(tmp_path, net=village(), cases=cases, upgrades=TWINS))
    (sentence,) = outcome.diagnosis
    for words in ("voltage rise", "'peak feed-in'", "upgrades.max_circuits"):
        assert words in sentence


def test_a_busbar_counts_from_above_its_transformer_and_the_rest_from_it():
    net = village()
    fused = pp.create_bus(net, 0.4)
    pp.create_switch(net, 0, fused, "b")
    found = busbars_above(net).sort_index()
    assert found.above.to_dict() == {0: 5, 1: 0, 2: 0, 3: 0, 4: 0, fused: 5}
    assert found.index[found.is_busbar].tolist() == [0, fused]


def test_a_missed_limit_is_tightened_in_its_own_case_only(tmp_path):
    case = case_in(tmp_path, net=village(), cases=[PEAK, FEED_IN], limits={"max_rise_pu": 0.03})
    missed = Violation("vm_rise", "bus", 4, "nominal", 0.032, 0.03, case="peak feed-in")
    peak, sunny = tightened(case.net, case.study, [missed], 0.0).limits_by_case
    assert peak.bands == ()
    assert sunny.bands[-1].max_rise_pu == pytest.approx(0.03 - 0.002 - 1e-4)


def test_cases_have_their_factors_and_share_the_year(tmp_path):
    net = feeder()
    net.sgen["type"] = "solar_ground_mounted"
    pp.create_sgen(net, 30, 1.0, type="wind")
    sunny = FEED_IN | {"kinds": {"pv": 0.85}, "hours_per_year": 760}
    case = case_in(tmp_path, net=net, cases=[PEAK, sunny])
    periods = every_step(case.profiles)
    given = forecast(case.net, case.profiles, periods)
    assert periods.hours_per_year.tolist() == [8000, 760]
    assert given.load_p_mw == pytest.approx(np.array([[1, 0.1], [3, 0.3]]))
    assert given.available_mw == pytest.approx(np.array([[0, 1.7], [0, 1]]))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"cases": [PEAK, PEAK]}, "same name"),
        ({"cases": [PEAK], "profiles": {"source": "simbench"}}, "either"),
        ({"cases": [PEAK | {"hours_per_year": 8760}, FEED_IN]}, "do not fit into a year"),
        ({"cases": [PEAK | {"limits": {"vm_min_pu": 1.2}}]}, "'peak load', vm_min_pu"),
        ({"cases": [PEAK | {"kinds": {"sollar": 1}}]}, "'sollar'"),
        ({"cases": [PEAK | {"limits": {"bands": [{"buses": [7], "vm_min_pu": 1}]}}]}, "cases[0]"),
    ],
)
def test_cases_that_make_no_sense_are_refused(tmp_path, tables, words):
    with pytest.raises(InputError) as raised:
        case_in(tmp_path, **tables)
    assert words in str(raised.value)


def test_power_factors_by_level_and_the_later_one_wins(tmp_path):
    net = village()
    pp.create_load(net, 5, 1.0, 0.1)
    rules = [{"loads": 0.8, "generators": 0.6}, {"vn_kv": 0.4, "loads": 0.6}]
    case = case_in(tmp_path, net=net, network={"source": "in memory", "power_factors": rules})
    assert case.net.load.q_mvar.tolist() == pytest.approx([0.02 * 4 / 3] * 4 + [0.75])
    assert case.net.sgen.q_mvar.tolist() == pytest.approx([-0.08])


def test_prices_in_another_currency_are_refused_and_defaults_are_flagged(tmp_path):
    files = {"c.csv": "name,r_ohm_per_km,x_ohm_per_km,max_i_ka,cost_kNOK_per_km\nc,0.1,0.1,0.4,900"}
    upgrades = {"lines": "all", "line_catalogue": "c.csv"}
    with pytest.raises(InputError, match=r"c\.csv.*is in NOK, but economics\.currency is SEK"):
        case_in(tmp_path, files, upgrades=upgrades, economics={"currency": "SEK"})
    case = case_in(tmp_path, files, upgrades=upgrades, economics={"currency": "NOK"})
    warnings = said(found for found in case.findings if found.severity == "warning")
    assert "count as NOK, unconverted" in warnings and "is in NOK" not in warnings
