import copy
import pickle

import numpy as np
import pandapower as pp
import pytest

from feederplan.errors import InputError
from feederplan.partition import sensitivities as module
from tests.partition.feeders import (
    LOAD,
    PERIODS,
    SUN,
    case_of,
    empty_net,
    feeder,
    random_feeder,
    sensitivities_of,
)


@pytest.fixture(scope="module")
def awkward():
    """Ids with gaps, two sources, a tapped and shifting transformer, and switches of each kind."""
    net = empty_net(sn_mva=7.0)
    levels = {90: 20, 4: 20, 17: 20, 55: 20, 8: 0.4, 31: 0.4, 70: 20, 71: 20, 72: 20, 2: 20}
    pp.create_buses(net, len(levels), list(levels.values()), index=list(levels))
    pp.create_ext_grid(net, 90, vm_pu=1.02)
    pp.create_ext_grid(net, 70)
    for ends in ((90, 4), (90, 4), (4, 17), (70, 71), (71, 72), (71, 4)):
        tie = pp.create_line(net, *ends, 3.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_switch(net, 4, tie, "l", closed=False)
    pp.create_switch(net, 17, 55, "b")
    pp.create_transformer(net, 55, 8, "0.4 MVA 20/0.4 kV", tap_pos=1)
    pp.create_line(net, 8, 31, 0.2, "NAYY 4x150 SE")
    pp.create_loads(net, [4, 17, 31, 71, 2], [1, 0.8, 0.1, 0.9, 5], q_mvar=0.05, scaling=0.9)
    pp.create_sgen(net, 55, 2.0)
    pp.create_gen(net, 72, 0.2, vm_pu=0.999)
    pp.create_shunt(net, 4, -0.2)
    return net


def voltages(net, probe, **injection):
    net.sgen.loc[probe, ["bus", "p_mw", "q_mvar"]] = list(injection.values())
    pp.runpp(net, numba=False, tolerance_mva=1e-11)
    return net.res_bus.vm_pu.copy()


@pytest.mark.parametrize(
    ("point", "period", "buses"),
    [("peak_load", 2, [31, 55, 71, 72, 90]), ("peak_generation", 1, [8])],
)
def test_sensitivities_equal_finite_differences(awkward, point, period, buses):
    table = sensitivities_of(awkward).table().query("operating_point == @point")
    assert set(table.period) == {period}
    assert set(table.bus) == set(table.injection_bus) == set(awkward.bus.index) - {2}
    net = copy.deepcopy(awkward)
    net.load.scaling *= LOAD[period]
    net.sgen.scaling *= SUN[period]
    probe, step = pp.create_sgen(net, 4, 0.0), 1e-4
    for bus in buses:
        column = table[table.injection_bus == bus].set_index("bus")
        for name, (p_mw, q_mvar) in {"dv_dp": (step, 0), "dv_dq": (0, step)}.items():
            more = voltages(net, probe, bus=bus, p_mw=p_mw, q_mvar=q_mvar)
            less = voltages(net, probe, bus=bus, p_mw=-p_mw, q_mvar=-q_mvar)
            slope = ((more - less) / (2 * step)).dropna().sort_index()
            assert column[name].to_numpy() == pytest.approx(slope.to_numpy(), rel=1e-4, abs=1e-7)


def test_an_unloaded_line_answers_with_its_impedance_even_without_reactance():
    net = empty_net()
    pp.create_buses(net, 2, 10.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 3.0, 0.0, 0.0, 1.0)
    table = sensitivities_of(net).table().set_index(["bus", "injection_bus"])
    assert table.loc[(1, 1), ["dv_dp", "dv_dq"]].tolist() == pytest.approx([3 / 10**2, 0])
    assert table.distance[0, 1] == pytest.approx(0.03 / 2)


def test_the_sparse_selection_equals_the_same_pairs_of_the_whole(awkward, monkeypatch):
    key = ["operating_point", "bus", "injection_bus"]
    whole = sensitivities_of(awkward).table().set_index(key)
    monkeypatch.setattr(module, "ALL_PAIRS_UP_TO", 0)
    sparse = sensitivities_of(awkward).table().set_index(key)
    across = [(4, 17), (17, 8), (8, 31), (71, 72)]
    own = [(bus, bus) for bus in awkward.bus.index if bus != 2]
    wanted = {*own, *across, *(pair[::-1] for pair in across)}
    assert sorted(sparse.loc["peak_load"].index) == sorted(wanted)
    assert sparse.to_numpy() == pytest.approx(whole.loc[sparse.index].to_numpy(), abs=1e-6)


def test_sketched_distances_are_near_the_true_ones_and_pickle_small(monkeypatch):
    net = random_feeder(400, seed=1, reach=60)
    sketched = sensitivities_of(net)
    monkeypatch.setattr(module, "ALL_PAIRS_UP_TO", 400)
    near, true = (
        np.vstack([part for _, part in found.positions.all_pairs()])
        for found in (sketched, sensitivities_of(net))
    )
    assert np.abs(near - true).max() < 0.01 * true.max()
    assert len(pickle.dumps(sketched)) < 1500 * len(net.bus)


def test_a_peak_without_a_power_flow_steps_back_and_says_so():
    net = feeder([0, 1, 2])
    net.load.p_mw = 150.0
    found = sensitivities_of(net)
    share = found.points[0].forecast_share
    assert 0 < share < 1
    assert "does not converge at peak load (period 2)" in found.findings[0].message
    assert f"{share:.0%}" in found.findings[0].message
    net.load.scaling = net.sgen.scaling = share
    assert found.pairs[0].to_numpy() == pytest.approx(sensitivities_of(net).pairs[0].to_numpy())


def test_a_network_that_never_solves_is_bad_input():
    net = feeder([0, 1])
    pp.create_gen(net, 2, 1e4)
    with pytest.raises(InputError, match="no power flow even without load"):
        sensitivities_of(net)


def test_each_operating_point_is_a_job_that_can_be_pickled_and_the_network_is_untouched(awkward):
    names = []

    class Elsewhere:
        def fan_out(self, function, jobs):
            names.extend(jobs)
            return [function(pickle.loads(pickle.dumps(job))) for job in jobs.values()]

    before = copy.deepcopy(awkward)
    module.sensitivities(case_of(awkward), awkward, PERIODS, Elsewhere())
    assert names == ["peak_load", "peak_generation"]
    assert pp.toolbox.nets_equal(before, awkward)
    assert awkward._ppc is None
    assert awkward._pd2ppc_lookups["bus"] is None
