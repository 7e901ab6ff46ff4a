import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from feederplan.analysis.hosting import hosting_capacity
from feederplan.grid.radial import build_grid
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.pandapower_flow import by_pandapower
from tests.feeders import chain_feeder, make_case, random_feeder
from tests.plans import hand_plan

SHAPES = {"load": [1.0, 0.3, 0.9, 0.1], "pv": [0.0, 0.8, 1.0, 0.3]}


def capacities(case, **setpoints):
    plan = hand_plan(case, **setpoints)
    limits, grid = NetworkLimits(plan.net, case.study, plan.clusters), build_grid(plan.net)
    found = hosting_capacity(
        limits, grid, plan.scenarios["nominal"], plan.periods, case.profiles.shapes[:, 1]
    )
    return found.set_index("bus")


def takes(case, bus, p_mw, **setpoints):
    """Whether pandapower finds every limit held with this much more PV."""
    net, limits = copy.deepcopy(case.net), case.study.limits
    pp.create_sgen(net, bus, p_mw)
    state = by_pandapower(net, hand_plan(case, net, **setpoints).scenarios["nominal"])
    loading = np.vstack([state.line_loading_percent, state.trafo_loading_percent])
    voltage = state.vm_pu[net.bus.index != net.ext_grid.bus[0]]
    return (
        voltage.max() <= limits.vm_max_pu
        and voltage.min() >= limits.vm_min_pu
        and loading.max() <= limits.loading_percent
        and state.export_mw.max() <= (limits.max_export_mw or np.inf)
    )


def assert_bracketed(case, buses, **setpoints):
    found = capacities(case, **setpoints)
    for bus in buses:
        assert takes(case, bus, 0.99 * found.capacity_mw[bus], **setpoints), bus
        assert not takes(case, bus, 1.01 * found.capacity_mw[bus], **setpoints), bus
    return found


@pytest.mark.parametrize(
    ("seed", "limits", "stop"),
    [
        (0, {"vm_max_pu": 1.03}, "vm_max"),
        (1, {"loading_percent": 70}, "loading"),
        (2, {"max_export_mw": 2.0}, "export"),
    ],
)
def test_pandapower_holds_just_below_and_breaks_just_above(seed, limits, stop):
    case = make_case(random_feeder(12, seed, pv_mw=1.5), SHAPES, limits=limits)
    assert stop in set(assert_bracketed(case, [1, 6, 11]).limit)


def test_behind_a_transformer_whose_tap_moves():
    net = chain_feeder(3, vn_kv=20.0, length_km=8.0, c_nf_per_km=200.0, max_i_ka=1.0)
    net.ext_grid["bus"] = upper = pp.create_bus(net, 110.0)
    pp.create_transformer(net, upper, 0, "25 MVA 110/20 kV")
    case = make_case(net, SHAPES, limits={"vm_max_pu": 1.07})
    assert_bracketed(case, [0, 1, 2], tap_pos=[[0, -3, 1, -2]])


@pytest.mark.parametrize("key", ["max_rise_pu", "trafo_max_rise_pu"])
def test_a_rise_from_the_busbar_above_stops_it(key):
    net = chain_feeder(4, vn_kv=20.0, length_km=4.0, max_i_ka=1.0, q_mvar=0.0)
    net.ext_grid["bus"] = upper = pp.create_bus(net, 110.0)
    pp.create_transformer(net, upper, 0, "25 MVA 110/20 kV")
    net.trafo["vkr_percent"] = 8.0
    found = capacities(make_case(net, SHAPES, limits={key: 0.01}))
    assert set(found.limit[[1, 2, 3]]) == {"vm_rise"}
    for bus in (1, 3):
        case = make_case(copy.deepcopy(net), SHAPES)
        pp.create_sgen(case.net, bus, found.capacity_mw[bus])
        case = make_case(case.net, SHAPES)
        vm_pu = by_pandapower(case.net, hand_plan(case).scenarios["nominal"]).vm_pu
        rise = vm_pu[:4] - vm_pu[0] if key == "max_rise_pu" else vm_pu[0] - vm_pu[upper]
        assert rise.max() == pytest.approx(0.01, rel=0.01)


def test_a_broken_limit_leaves_no_room_on_its_own_feeder_only():
    net = random_feeder(3, load_mw=0.1)
    net.line["from_bus"] = 0
    pp.create_sgen(net, 1, 4.0)
    found = capacities(make_case(net, SHAPES, limits={"vm_max_pu": 1.003}))
    assert found.limit[1] == "vm_max" and found.capacity_mw[1] < 0.1
    assert found.capacity_mw[2] > 0.5


def test_a_cluster_takes_its_own_load_in_the_tightest_hour():
    found = capacities(make_case(chain_feeder(3), SHAPES, limits={"reverse_flow": "cluster"}))
    assert found.capacity_mw.tolist() == pytest.approx([0.1 / 0.3] * 2, rel=2e-3)
    assert set(zip(found.limit, found.period, strict=True)) == {("reverse_flow", 3)}


def test_no_sun_gives_no_figure():
    case = make_case(chain_feeder(3), SHAPES)
    dark = replace(case.profiles, shapes=case.profiles.shapes * [1, 0, 1])
    assert capacities(replace(case, profiles=dark)).empty
