import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from feederplan.grid.radial import build_grid
from feederplan.runner import Inline
from feederplan.verification import pandapower_flow as pandapower_flow
from feederplan.verification.network_results import by_sweep
from feederplan.verification.pandapower_flow import by_pandapower
from feederplan.verification.verify import verify
from tests.feeders import chain_feeder, make_case
from tests.grid.nets import awkward_net
from tests.plans import build_pv, build_storage, hand_plan

SHAPES = {"load": [0.2, 1.0, 0.5], "pv": [1.0, 0.0, 0.5]}


def broken(case, plan=None):
    verification = verify(case, plan or hand_plan(case), Inline())
    return {(v.limit, v.place, v.place_index): v for v in verification.violations}


def with_transformer():
    net = chain_feeder(3, vn_kv=20.0)
    upper = pp.create_bus(net, 110.0)
    net.ext_grid["bus"] = upper
    pp.create_transformer(net, upper, 0, "25 MVA 110/20 kV")
    return net


@pytest.mark.parametrize("at_once", [1, 1000])
def test_batched_flows_equal_plain_ones_with_scaling_gaps_and_moving_taps(at_once, monkeypatch):
    monkeypatch.setattr(pandapower_flow, "BUSES_AT_ONCE", at_once)
    net = with_transformer()
    net.load.index = [9, 4]
    net.load["scaling"] = [3.0, 0.5]
    pp.create_load(net, 1, 50.0, in_service=False, index=6)
    case = make_case(net, {"load": [0.2, 1.0, 0.5, 0.7]})
    setpoints = hand_plan(case, tap_pos=[[0, 0, 3, 3]]).scenarios["nominal"]
    state = by_pandapower(net, setpoints)
    for period, (share, tap) in enumerate([(0.2, 0), (1.0, 0), (0.5, 3), (0.7, 3)]):
        plain = copy.deepcopy(net)
        plain.load["scaling"] *= share
        plain.trafo["tap_pos"] = tap
        pp.runpp(plain, numba=False)
        assert state.vm_pu[:, period] == pytest.approx(plain.res_bus.vm_pu.to_numpy(), abs=1e-8)
        lost = plain.res_line.pl_mw.sum() + plain.res_trafo.pl_mw.sum()
        assert state.loss_mw[period] == pytest.approx(lost, abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_judge_and_screen_equal_a_plain_flow_on_awkward_networks(seed, monkeypatch):
    net = awkward_net(seed)
    monkeypatch.setattr(pandapower_flow, "BUSES_AT_ONCE", 2 * len(net.bus))
    setpoints = hand_plan(make_case(net, {"load": [0.2, 0.5, 1.0]})).scenarios["nominal"]
    judged, screened = by_pandapower(net, setpoints), by_sweep(build_grid(net), net, setpoints)
    pp.runpp(net, numba=False)
    for state in (judged, screened):
        assert state.vm_pu[:, 2] == pytest.approx(net.res_bus.vm_pu.to_numpy(), nan_ok=True)
        assert state.export_mw[2] == pytest.approx(-net.res_ext_grid.p_mw.sum(), abs=1e-6)
    loading = net.res_trafo.loading_percent.to_numpy()
    assert judged.trafo_loading_percent[:, 2] == pytest.approx(loading, abs=1e-4, nan_ok=True)
    assert screened.loss_mw == pytest.approx(judged.loss_mw, abs=1e-6)


def test_a_voltage_is_reported_where_and_when_it_is_worst():
    case = make_case(chain_feeder(3), SHAPES, limits={"vm_min_pu": 0.995})
    found = broken(case)
    pp.runpp(case.net, numba=False)
    assert set(found) == {("vm_min", "bus", 2)}
    low = found["vm_min", "bus", 2]
    assert (low.period, low.periods, low.time) == (1, 1, "2025-01-01T01:00:00")
    assert low.excess == pytest.approx(0.995 - case.net.res_bus.vm_pu[2], abs=1e-8)


@pytest.mark.parametrize(("miss", "holds"), [(0.5e-4, True), (2e-4, False)])
def test_the_voltage_tolerance(miss, holds):
    net = chain_feeder(2)
    pp.runpp(net, numba=False)
    case = make_case(net, limits={"vm_min_pu": net.res_bus.vm_pu[1] + miss})
    assert verify(case, hand_plan(case), Inline()).holds == holds


def test_bands_and_loading_by_kind():
    limits = {"trafo_loading_percent": 2, "bands": [{"buses": [1], "vm_min_pu": 1.01}]}
    found = broken(make_case(with_transformer(), limits=limits))
    assert set(found) == {("loading", "trafo", 0), ("vm_min", "bus", 1)}


def test_export_and_reverse_flow_by_cluster():
    net = chain_feeder(3)
    pp.create_sgen(net, 2, 1.0)
    case = make_case(net, SHAPES, limits={"max_export_mw": 0.5, "reverse_flow": "cluster"})
    found = broken(case, hand_plan(case, clusters={0: 3, 1: 3, 2: 7}))
    assert set(found) == {("export", "network", None), ("reverse_flow", "cluster", 7)}
    assert found["reverse_flow", "cluster", 7].value == pytest.approx(1.0 - 0.2 * 0.5)


def test_a_load_that_is_cut_off_fails_though_the_flow_converges():
    net = chain_feeder(3)
    net.line.loc[1, "in_service"] = False
    assert set(broken(make_case(net))) == {("unsupplied", "load", 1)}


def test_a_period_without_a_solution_fails_and_spoils_no_other():
    case = make_case(chain_feeder(3), {"load": [1.0, 500.0, 1.0]})
    verification = verify(case, hand_plan(case), Inline())
    assert [(v.limit, v.period) for v in verification.violations] == [("convergence", 1)]
    losses = verification.scenarios["nominal"].totals.loss_mw
    assert losses[2] == pytest.approx(losses[0])


def test_nan_in_a_setpoint_fails():
    net = chain_feeder(2)
    pp.create_sgen(net, 1, 0.1)
    case = make_case(net)
    assert ("convergence", "network", None) in broken(case, hand_plan(case, sgen_p_mw=[[np.nan]]))


@pytest.mark.parametrize(
    ("power", "limits"),
    [
        ([0.5, -0.32, 0.0], set()),
        ([0.7, -0.448, 0.0], {"storage_power", "storage_energy"}),
        ([0.5, -0.5, 0.0], {"storage_return", "storage_energy"}),
        ([0.3, 0.3, -0.384], {"storage_energy"}),
    ],
)
def test_storage_keeps_its_power_its_energy_and_its_level(power, limits):
    case = make_case(chain_feeder(2), SHAPES, storage={"efficiency": 0.8})
    net = copy.deepcopy(case.net)
    plan = hand_plan(case, net, [build_storage(net, 1, 0.5, 0.5)], storage_p_mw=[power])
    assert {limit for limit, *_ in broken(case, plan)} == limits


@pytest.mark.parametrize(
    ("setpoints", "limit"),
    [
        ({"sgen_p_mw": [[0.9]]}, "curtailment"),
        ({"sgen_p_mw": [[1.1]]}, "generator_power"),
        ({"sgen_q_mvar": [[0.1]]}, "reactive_power"),
        ({"storage_p_mw": [[0.0]]}, "storage_power"),
        ({"tap_pos": [[1]]}, "tap"),
        ({"load_p_mw": [[0.4], [0.5]]}, "realisation"),
    ],
)
def test_nothing_moves_that_the_study_does_not_allow(setpoints, limit):
    net = with_transformer()
    pp.create_sgen(net, 1, 1.0)
    pp.create_storage(net, 1, 0.1, 1.0)
    case = make_case(net)
    assert {name for name, *_ in broken(case, hand_plan(case, **setpoints))} == {limit}


def test_new_pv_keeps_the_penetration_limit():
    case = make_case(chain_feeder(2, p_mw=0.4, q_mvar=0.3), limits={"penetration": True}, pv={})
    net = copy.deepcopy(case.net)
    found = broken(case, hand_plan(case, net, [build_pv(net, 1, 0.6)]))
    assert found["penetration", "cluster", 0].excess == pytest.approx(0.1)


def test_a_hard_scenario_is_judged_in_its_critical_period():
    shapes = {"load": np.linspace(0.2, 1.0, 12)}
    tables = {"limits": {"vm_min_pu": 0.9925}, "uncertainty": {"load_deviation": 0.5}}
    case = make_case(chain_feeder(3), shapes, **tables)
    plan = hand_plan(case)
    nominal = plan.scenarios["nominal"]
    low = replace(nominal, load_p_mw=1.5 * nominal.load_p_mw)
    found = broken(case, replace(plan, scenarios={**plan.scenarios, "low": low}))
    assert {(v.scenario, v.period) for v in found.values()} == {("low", 11)}


def test_costs_by_hand():
    given = chain_feeder(2)
    pp.create_sgen(given, 1, 0.2)
    pp.create_storage(given, 1, 0.0, max_e_mwh=5.0, sn_mva=1.0)
    case = make_case(
        given,
        {"load": [1.0, 1.0], "pv": [1.0, 0.0]},
        limits={"curtailment_share": 0.5},
        pv={"om_per_kw_year": 10, "tariff_per_kwh": 0.05, "subsidy_per_kwh": 0.01},
        storage={"efficiency": 0.8, "dispatch_existing": True},
        economics={"loss_price_per_kwh": 0.1, "curtailment_price_per_kwh": 0.02},
    )
    net = copy.deepcopy(given)
    built = [build_pv(net, 1, 0.4, 70.0), build_storage(net, 1, 0.5, 1.0, 30.0)]
    plan = hand_plan(
        case,
        net,
        built,
        sgen_p_mw=[[0.15, 0], [0.3, 0]],
        storage_p_mw=[[0.1, -0.064], [0.5, -0.32]],
    )
    verification = verify(case, replace(plan, upper_bound=0.0), Inline())
    # r (p^2 + q^2) / v^2, with v^2 after the line's own drop
    line_mw = sum(0.004 * (p**2 + 0.01) / (1 - 0.008 * p - 0.0006) for p in (0.65, 0.116))
    assert verification.holds
    assert {item: cost for item, cost in verification.costs["nominal"].items() if cost} == (
        pytest.approx(
            {
                "pv_investment": 70.0,
                "storage_investment": 30.0,
                "pv_operation": 4000.0,
                "pv_revenue": -60 * 0.3 * 4380,
                "losses": 100 * (line_mw + 0.18) * 4380,
                "existing_storage_losses": 100 * 0.036 * 4380,
                "curtailment": 20 * 0.15 * 4380,
            },
            rel=1e-5,
        )
    )
    assert "above the planner's upper bound" in verification.findings[0].message
