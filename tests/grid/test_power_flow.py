import pickle

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

from feederplan.grid.injections import flow_of, node_injection
from feederplan.grid.power_flow import power_flow
from feederplan.grid.radial import build_grid
from feederplan.grid.tap_changers import activate_taps
from feederplan.lanes import WIDTH
from tests.feeders import chain_feeder, random_feeder, tree_feeder
from tests.grid.nets import add_trafo, as_given, assert_as_pandapower, awkward_net


def substation(fed_from="hv", units=1, **settings):
    net = chain_feeder(2, vn_kv=20.0 if fed_from == "hv" else 0.4, p_mw=0.0, length_km=0.01)
    bus = pp.create_bus(net, 0.4 if fed_from == "hv" else 20.0)
    pp.create_load(net, bus, 0.3, 0.1)
    for unit in range(units):
        add_trafo(net, 1, bus, np.random.default_rng(unit), **settings)
    return net


@pytest.mark.parametrize("seed", range(12))
def test_awkward_networks_solve_as_in_pandapower(seed):
    assert_as_pandapower(awkward_net(seed))


def test_baran_and_wu_has_its_published_loss():
    net = pandapower.networks.case33bw()
    assert 1e3 * assert_as_pandapower(net).loss_mw[0] == pytest.approx(202.677, abs=1e-3)


def test_one_resistor_solves_as_by_hand():
    grid = build_grid(chain_feeder(2, r_ohm_per_km=5.0, x_ohm_per_km=0.0))
    flow = power_flow(grid, np.array([[0.0], [-1.8]]))
    assert flow.vm_pu[1, 0] == pytest.approx(0.9)  # v (1 - v) = r p, with r = 0.05
    assert (flow.s_from[1, 0], flow.s_to[1, 0]) == pytest.approx((2.0, 1.8))
    assert (flow.loss_mw[0], flow.export_mw[0]) == pytest.approx((0.2, -2.0))
    assert flow.loading_percent[1, 0] == pytest.approx(100 * 2 / (3**0.5 * 10 * 0.3))


def test_a_line_without_impedance_joins_its_buses_and_keeps_its_loading():
    net = chain_feeder(3, p_mw=[0.0, 1.0], q_mvar=0.0, length_km=[1.0, 0.0])
    pp.create_line_from_parameters(net, 1, 2, 1.0, 0.4, 0.3, 0.0, 0.01)
    flow = flow_of(build_grid(net), net, as_given(net))
    assert flow.vm_pu[2, 0] == pytest.approx(flow.vm_pu[1, 0], abs=1e-10)
    assert flow.loading_percent[2, 0] == pytest.approx(flow.loading_percent[1, 0])


def test_a_line_beside_a_closed_coupler_only_charges():
    net = chain_feeder(4, c_nf_per_km=300.0)
    pp.create_switch(net, 1, 2, "b")
    assert len(build_grid(net)) == 3
    assert_as_pandapower(net)


def test_two_sources_may_share_a_busbar():
    net = chain_feeder(3)
    bus = pp.create_bus(net, 10.0)
    pp.create_switch(net, 0, bus, "b")
    pp.create_ext_grid(net, bus)
    pp.create_load(net, bus, 0.7)
    assert_as_pandapower(net)


def test_loads_follow_the_voltage_as_in_pandapower():
    net = substation()
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 30.0, 20.0, 80.0
    pp.create_load(net, 2, 0.1, 0.05)
    pp.create_sgen(net, 2, 0.05)
    pp.create_asymmetric_load(net, 2, p_a_mw=0.01, p_b_mw=0.02, q_c_mvar=0.01)
    assert_as_pandapower(net)


@pytest.mark.parametrize(
    "settings",
    [
        {"tap_changer_type": "Symmetrical", "tap_step_degree": 60.0},
        {"tap_changer_type": "Ideal"},
        {"tap_changer_type": "Ratio", "tap_neutral": np.nan},
        {"leakage_resistance_ratio_hv": 0.2, "leakage_reactance_ratio_hv": 0.7},
        {"tap2_side": "lv", "tap2_pos": 2, "tap2_neutral": 0, "tap2_step_percent": 1.0}
        | {"tap2_changer_type": "Ratio"},
    ],
)
def test_other_kinds_of_transformer(settings):
    assert_as_pandapower(substation(tap_pos=3, **settings))


def test_a_characteristic_gives_ratio_and_impedance():
    net = substation(tap_pos=2, tap_changer_type="Ratio")
    net.trafo[["tap_dependency_table", "id_characteristic_table"]] = True, 0
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "voltage_ratio": [1.0, 1.04], "angle_deg": 0.0}
        | {"vk_percent": [4.0, 7.0], "vkr_percent": [1.0, 2.0]}
    )
    assert_as_pandapower(net)
    assert build_grid(net).changers == ()


@pytest.mark.parametrize("units", [1, 2])
@pytest.mark.parametrize("side", ["hv", "lv"])
@pytest.mark.parametrize("fed_from", ["hv", "lv"])
def test_taps_move_by_period(fed_from, side, units):
    net = substation(fed_from, units, tap_side=side, tap_pos=1, tap_changer_type="Ratio")
    grid, positions = build_grid(net), np.array([[-1.0, 1.0, 2.0]])
    (changer,) = grid.changers
    assert changer.trafos == tuple(net.trafo.index)
    moved = power_flow(grid, node_injection(grid, net, as_given(net)).repeat(3, 1), positions)
    step = moved.vm_pu[2, 2] / moved.vm_pu[2, 1] - 1
    assert changer.vm_per_step == pytest.approx(step, rel=0.1)
    net.trafo["tap_pos"] = -1.0
    judged = assert_as_pandapower(net, grid)
    for name, values in vars(judged).items():
        assert getattr(moved, name)[..., 0] == pytest.approx(values[..., 0], abs=1e-6), name


def test_activating_a_blank_changer_keeps_the_voltages():
    net = substation(tap_pos=3, tap_changer_type=None)
    before = assert_as_pandapower(net).vm_pu
    assert not build_grid(net).changers[0].active
    activate_taps(net, net.trafo.index)
    assert build_grid(net).changers[0].active
    assert assert_as_pandapower(net).vm_pu == pytest.approx(before)
    net.trafo["tap_pos"] += 1
    assert abs(assert_as_pandapower(net).vm_pu[2, 0] - before[2, 0]) > 0.01


def test_a_long_series_equals_its_periods_one_by_one():
    net = random_feeder(40, seed=1)
    grid = build_grid(net)
    injection = node_injection(grid, net, as_given(net)) * np.linspace(-2, 12, 1000)
    together = power_flow(grid, injection)
    assert 0 < together.converged.sum() < 1000
    for period in range(0, 1000, 111):
        for name, alone in vars(power_flow(grid, injection[:, [period]])).items():
            whole = together.level if name == "ratios" else getattr(together, name)
            assert whole[..., period] == pytest.approx(alone[..., 0], abs=1e-5)
    assert power_flow(grid, injection[:, :0]).vm_pu.shape == (40, 0)


def test_a_collapse_is_flagged_finite_and_spares_the_other_feeder():
    grid = build_grid(tree_feeder([0, 0]))
    load_mw = np.array([1.0, 50.0, 60.0, 1e3, 1e9])
    flow = power_flow(grid, -np.array([0 * load_mw, load_mw, np.ones(5)]))
    assert list(flow.converged) == [True, True, False, False, False]
    assert all(np.isfinite(values).all() for values in vars(flow).values())
    assert (np.diff(flow.vm_pu[1]) <= 0).all()
    assert (np.diff(flow.loading_percent[1]) > 0).all()
    assert flow.vm_pu[2] == pytest.approx(flow.vm_pu[1, 0], abs=1e-6)


def test_use_does_not_change_the_pickle():
    net = awkward_net(3)
    grid = build_grid(net)
    fresh = pickle.dumps(grid)
    flow = flow_of(grid, net, as_given(net))
    assert pickle.dumps(grid) == fresh == pickle.dumps(build_grid(net))
    assert (flow_of(pickle.loads(fresh), net, as_given(net)).vm_pu == flow.vm_pu).all()


@pytest.mark.parametrize("count", [1, WIDTH - 1, WIDTH, WIDTH + 1, 3 * WIDTH + 5])
def test_periods_that_share_an_instruction_do_not_touch_each_other(count):
    grid = build_grid(chain_feeder(2, r_ohm_per_km=5.0, x_ohm_per_km=0.0))
    p_mw = np.random.default_rng(count).uniform(-3, 3, count)
    p_mw[1::7] = 50  # far beyond collapse
    flow, solvable = power_flow(grid, np.array([0 * p_mw, -p_mw])), p_mw < 5
    assert (flow.converged == solvable).all()
    assert flow.vm_pu[1, solvable] == pytest.approx(0.5 + np.sqrt(0.25 - 0.05 * p_mw[solvable]))
