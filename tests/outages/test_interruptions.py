"""The four load points are from Billinton and Allan, Reliability Evaluation of Power Systems."""

import pandapower as pp
import pytest

from tests.feeders import LINE, make_case, tree_feeder
from tests.outages.rings import checked, ring


def four_load_points(fuses=True, disconnectors=True, tie_ka=None):
    """Lines 0 to 3 are the main, and 4 to 7 the laterals."""
    net = tree_feeder([0, 1, 2, 3, 1, 2, 3, 4], q_mvar=0.0, vn_kv=33.0, max_i_ka=1.0)
    net.load = net.load.loc[4:].assign(p_mw=[5, 4, 3, 2], customers=[1000, 800, 700, 500])
    net.line["failures_per_year"] = [0.2, 0.1, 0.3, 0.2, 0.2, 0.6, 0.4, 0.2]
    net.line["repair_h"] = [4] * 4 + [2] * 4
    for lines, kind in (
        ([0], "CB"),
        ([1, 2, 3] * disconnectors, "DS"),
        ([4, 5, 6, 7] * fuses, "CB"),
    ):
        for line in lines:
            pp.create_switch(net, net.line.from_bus[line], line, "l", type=kind)
    if tie_ka:
        other = pp.create_bus(net, 33.0)
        pp.create_ext_grid(net, other)
        tie = pp.create_line_from_parameters(net, other, 4, 1.0, **LINE | {"max_i_ka": tie_ka})
        net.line.loc[tie, "failures_per_year"] = 0.0
        pp.create_switch(net, 4, tie, "l", closed=False)
    return net


def interruptions(net, **reliability):
    return checked(make_case(net, reliability={"switching_h": 0.5} | reliability)).interruptions


@pytest.mark.parametrize(
    ("equipment", "reliability", "indices"),
    [
        ({"fuses": False, "disconnectors": False}, {}, (2.2, 6.0, 84.0)),
        ({"disconnectors": False}, {}, (1.153333, 3.906667, 54.8)),
        ({}, {}, (1.153333, 2.576667, 35.2)),
        ({"tie_ka": 1.0}, {}, (1.153333, 1.795, 25.05)),
        ({"tie_ka": 1.0}, {"transfer_probability": 0.6}, (1.153333, 2.107667, 29.11)),
    ],
)
def test_the_four_load_points(equipment, reliability, indices):
    found = interruptions(four_load_points(**equipment), **reliability)
    assert (found.saifi, found.saidi_h, found.ens_mwh) == pytest.approx(indices, abs=1e-6)


def test_a_transfer_that_overloads_the_tie_does_not_count():
    """It carries 5.7 MW. So the 9 MW behind section 1 wait 3.5 h more, 0.2 times a year."""
    found = interruptions(four_load_points(tie_ka=0.1))
    assert found.ens_mwh == pytest.approx(25.05 + 9 * 3.5 * 0.2)
    assert found.refused_transfers == 1


def test_the_fault_of_a_loads_transformer_goes_as_far_as_the_next_fuse():
    for fuses, others in ((True, 0.0), (False, 0.1)):
        net = four_load_points(fuses, disconnectors=False)
        before = interruptions(net)
        net.load.loc[7, ["failures_per_year", "repair_h"]] = 0.1, 100
        more = interruptions(net).outage_h - before.outage_h
        assert more == pytest.approx([100 * others] * 3 + [10])


def test_a_switch_between_buses_isolates_and_lets_the_rest_be_transferred():
    net = ring(1.0)
    net.line.loc[1, "from_bus"] = half = pp.create_bus(net, 10.0)
    pp.create_switch(net, 1, half, "b", type="LBS")
    for line in (0, 2):
        pp.create_switch(net, 0, line, "l", type="CB")
    found = interruptions(net, line_failures_per_km_year=0.1, line_repair_h=5)
    assert found.outage_h == pytest.approx([0.55, 0.55, 1.0, 1.0])


def test_an_added_circuit_shares_the_switches_of_its_route():
    net = four_load_points()
    before = interruptions(net)
    net.line.loc[8] = net.line.loc[3]
    assert interruptions(net).outage_h - before.outage_h == pytest.approx([0.1, 0.1, 0.1, 0.8])
