import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.networks import case33bw

from feederplan.grid.banks import mark_banks
from feederplan.reading.networks.three_windings import split_three_windings
from feederplan.verification import outage_check
from tests.feeders import LINE, make_case
from tests.outages.rings import (
    add_tie,
    by_brute_force,
    checked,
    corners,
    random_rings,
    ring,
    substation,
    verdicts,
)


def use_of(outage):
    return max(outage.loading_percent / 100, (1 - outage.vm_min_pu) / 0.1)


@pytest.mark.parametrize("seed", range(2))
def test_each_outage_gets_the_best_tie_that_pandapower_finds(seed):
    net = random_rings(seed)
    outages = checked(make_case(net, security={})).outages
    assert [each.element_index for each in outages] == list(range(7))
    for outage in outages:
        use = by_brute_force(net, outage.element_index, [7, 8])
        assert outage.verdict == ("no_tie" if use is None else "violates" if use > 1 else "secure")
        assert use is None or use_of(outage) == pytest.approx(use, abs=1e-6)
    assert outages[6].unsupplied_mw == pytest.approx(net.load.p_mw[6])


@pytest.mark.slow
def test_a_second_tie_moves_load_on_the_33_bus_feeder():
    def broken(max_ties):
        outages = checked(make_case(case33bw(), security={"max_ties": max_ties})).outages
        assert all(len(each.opens) == max(len(each.closes) - 1, 0) for each in outages)
        return [each.element_index for each in outages if each.verdict == "violates"]

    assert broken(1) == [1, 2, 3, 4, 21, 22, 23, 28, 29, 30]
    assert broken(2) == [1, 21, 28]


def test_only_listed_lines_fail_and_only_listed_ties_close():
    case = make_case(ring(), security={"lines": [1], "ties": []})
    assert verdicts(case) == {("line", 1): "no_tie"}


def test_circuits_side_by_side_fail_one_at_a_time_or_together():
    net = ring(1.5)
    twin = pp.create_line_from_parameters(net, 0, 1, 1.0, **LINE)
    alone = checked(make_case(net, security={"lines": [0]})).outages
    assert [(each.element_index, each.closes, each.interrupted_mw) for each in alone] == [
        (0, (), 0),
        (twin, (), 0),
    ]
    together = verdicts(make_case(net, security={"lines": [0], "whole_route": True}))
    assert together == {("line", 0): "violates"}


def test_a_small_load_may_wait_and_a_large_stub_may_not():
    net = ring(1.8)
    net.load.loc[4] = net.load.loc[0]
    net.load.loc[4, ["bus", "p_mw"]] = pp.create_bus(net, 10.0), 2.5
    pp.create_line_from_parameters(net, 0, 5, 1.0, **LINE)

    def failing(**security):
        return [
            each.element_index
            for each in checked(make_case(net, security=security)).outages
            if each.fails
        ]

    assert failing() == [0, 1, 2, 3]
    assert failing(max_unsupplied_mw=2.0) == [0, 2, 5]


def test_a_state_without_a_solution_leaves_the_others_right():
    net = ring(1.0, max_i_ka=1.0)
    add_tie(net, 1, 3, length_km=300)
    outages = checked(make_case(net, security={"lines": [0, 1]})).outages
    assert [use_of(each) for each in outages] == pytest.approx(
        [by_brute_force(net, line, [4]) for line in (0, 1)]
    )
    (collapsed,) = checked(make_case(net, security={"lines": [0], "ties": [5]})).outages
    assert (collapsed.verdict, collapsed.violation.limit) == ("violates", "convergence")


def test_the_critical_step_is_that_of_the_two_feeders_together():
    """Each feeder peaks at another hour, and the network at a third. Their sum peaks at 9."""
    net = ring(1.0)
    net.load.loc[4] = net.load.loc[0]
    net.load.loc[4, ["bus", "p_mw"]] = 0, 10.0
    shapes = np.full((48, 3), 0.2)
    shapes[[3, 9], 0], shapes[[30, 9], 1], shapes[40, 2] = (1.5, 1.4), (1.5, 1.4), 1.0
    case = make_case(net, {"load": np.ones(48)}, security={"lines": [0]})
    follows = pd.Series([0, 0, 1, 1, 2])
    (outage,) = checked(
        replace(case, profiles=replace(case.profiles, shapes=shapes, load_p=follows))
    ).outages
    assert (outage.step, outage.interrupted_mw) == (9, 3.0)
    assert use_of(outage) == pytest.approx(by_brute_force(ring(1.4), 0, [4]))


@pytest.mark.parametrize("budget", [2, 4])
def test_forecast_errors_fall_where_they_are_worst(budget):
    net = ring(np.array([0.4, 0.9, 1.1, 0.6]), length_km=4.0, max_i_ka=1.0)
    errors = {"load_deviation": 0.3, "budget_load_p": budget, "shared_load_deviation": 0.05}
    (outage,) = checked(make_case(net, security={"lines": [0]}, uncertainty=errors)).outages
    uses = []
    for off in corners(4, budget):
        other = copy.deepcopy(net)
        other.load.p_mw *= 1.05 + 0.3 * off
        uses.append(by_brute_force(other, 0, [4]))
    assert use_of(outage) == pytest.approx(max(uses))


@pytest.mark.parametrize(
    ("security", "p_mw"),
    [
        ({}, 1.5),
        ({"generation": "scheduled"}, 1.0),
        ({"storage": "scheduled"}, 1.7),
        ({"storage": "discharging", "storage_h": 2}, 1.5 - 0.8 * 0.95 / 2),
        ({"dimming": True}, 0.9),
    ],
)
def test_what_helps_in_an_outage_is_as_the_study_says(security, p_mw):
    net, alike = ring(1.5), ring(np.array([p_mw, 1.5, 1.5, 1.5]))
    pp.create_sgen(net, 1, 0.5)
    pp.create_storage(net, 1, 0.2, max_e_mwh=1.0, sn_mva=1.0)
    flexibility = {"dimming": [{"loads": [0], "floor_share": 0.6}]}
    tables = {"security": {"lines": [0], **security}, "flexibility": flexibility}
    (outage,) = checked(make_case(net, {"load": np.linspace(0.5, 1, 24)}, **tables), 1).outages
    assert use_of(outage) == pytest.approx(by_brute_force(alike, 0, [4]))


@pytest.mark.parametrize("joined_by", ["open coupler", "closed coupler", "cable"])
def test_one_transformer_takes_over_from_the_other(joined_by):
    net = substation(13.0)
    if joined_by == "cable":
        pp.create_line_from_parameters(net, 1, 2, 0.01, **LINE | {"max_i_ka": 1.0})
        assert mark_banks(net)
    else:
        pp.create_switch(net, 1, 2, "b", closed=joined_by == "closed coupler")
    outages = checked(make_case(net, security={"lines": [], "transformers": "all"})).outages
    net.switch["closed"], net.trafo["in_service"] = True, [False, True]
    pp.runpp(net, numba=False)
    assert [each.verdict for each in outages] == ["violates"] * 2
    assert outages[0].loading_percent == pytest.approx(net.res_trafo.loading_percent[1])
    assert outages[0].closes == (("switch 0",) if joined_by == "open coupler" else ())


def test_a_three_winding_transformer_fails_as_a_whole():
    net = substation(5.0)
    net.trafo.drop(0, inplace=True)
    pp.create_transformer3w(net, 0, 1, pp.create_bus(net, 10), "63/25/38 MVA 110/20/10 kV")
    pp.create_switch(net, 1, 2, "b", closed=False)
    split_three_windings(net)
    outages = checked(make_case(net, security={"transformers": "all"}), 2).outages
    assert [(each.verdict, each.interrupted_mw) for each in outages] == [("secure", 5.0)] * 2


def test_pandapower_overrules_a_wrong_verdict(monkeypatch):
    def harsher(net, setpoints):
        return by_pandapower(net, replace(setpoints, load_p_mw=2 * setpoints.load_p_mw))

    by_pandapower, case = outage_check.by_pandapower, make_case(ring(), security={"lines": [0]})
    assert checked(case, 1).outages[0].verdict == "secure"
    monkeypatch.setattr(outage_check, "by_pandapower", harsher)
    (outage,) = checked(case, 1).outages
    assert (outage.confirmed, outage.verdict, outage.violation.place_index) == (True, "violates", 2)
