"""The batched flow against pandapower, on substations that are no plain trees."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pandapower as pp
import pytest

from feederplan.grid.base_flow import with_warm_start
from feederplan.grid.injections import flow_of
from feederplan.grid.radial import build_grid
from feederplan.grid.windings import star_points
from feederplan.publishing.run import _network_json
from feederplan.validation.case_checks import case_findings
from feederplan.verification.network_results import by_sweep, concatenated
from feederplan.verification.pandapower_flow import by_pandapower
from tests.feeders import chain_feeder
from tests.grid import substations
from tests.grid.nets import as_given
from tests.reading.samples import case_in, said

pytestmark = pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:pandapower")

NETS = {
    name: getattr(substations, name)
    for name in ("tails", "coupler", "infeeds", "three_windings", "tap_table")
} | {
    "twins": substations.twin_three_windings,
    "unequal twins": substations.unequal_three_windings,
    "three windings beside two": substations.three_windings_beside_two,
    "idle tap at the star point": lambda: substations.three_windings(
        tap_at_star_point=True, tap_step_degree=np.nan
    ),
    "holder": lambda: substations.holders(count=1),
    "holder at its limit": lambda: substations.holders(0.05, count=1),
    "tap at the star point": lambda: substations.three_windings(
        tap_side="mv", tap_at_star_point=True
    ),
}


@cache
def read(name):
    """The network as given, as read, and as a grid."""
    given = (NETS.get(name) or getattr(substations, name))()
    net = case_in(".", net=given).net
    return given, net, build_grid(net)


@pytest.mark.parametrize("name", NETS)
def test_the_flow_is_that_of_the_network_as_given(name):
    given, net, grid = read(name)
    flow = flow_of(grid, net, as_given(net))
    pp.runpp(given, numba=False, enforce_q_lims=True, tolerance_mva=1e-9)
    assert flow.vm_pu[grid.nodes(given.bus.index), 0] == pytest.approx(
        given.res_bus.vm_pu, abs=1e-7
    )
    lost = sum(given[f"res_{element}"].pl_mw.sum() for element in ("line", "trafo", "trafo3w"))
    assert flow.loss_mw[0] == pytest.approx(lost, abs=1e-6)
    assert flow.export_mw[0] == pytest.approx(-given.res_ext_grid.p_mw.sum(), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*NETS, "holders", "regulator", "shared_table"])
def test_the_flow_is_the_judges_at_other_loads_and_taps(name):
    _, net, grid = read(name)
    random = np.random.default_rng(3)
    setpoints = concatenated([as_given(net)] * 5)
    for changer in grid.changers:
        setpoints.tap_pos[net.trafo.index.get_indexer(changer.trafos)] = random.integers(-3, 4, 5)
    setpoints = replace(setpoints, load_p_mw=setpoints.load_p_mw * random.uniform(0, 1.5, 5))
    ours, theirs = by_sweep(grid, net, setpoints), by_pandapower(net, setpoints)
    assert grid.changers or name in ("unequal twins", "idle tap at the star point")
    assert theirs.converged.all()
    given = ~net.bus.index.isin(star_points(net))
    np.testing.assert_allclose(ours.vm_pu[given], theirs.vm_pu[given], atol=1e-6)
    np.testing.assert_allclose(ours.loss_mw, theirs.loss_mw, atol=1e-6)
    np.testing.assert_allclose(ours.line_loading_percent, theirs.line_loading_percent, atol=1e-3)
    most = [each.trafo_loading_percent.max(axis=0) for each in (ours, theirs)]
    np.testing.assert_allclose(*most, atol=1e-3)


def test_a_plain_power_flow_solves_a_regulator_as_it_is_published():
    net = substations.regulator()
    net.trafo.loc[1, "tap_pos"] = 4
    with pytest.raises(pp.LoadflowNotConverged):
        pp.runpp(copy.deepcopy(net), numba=False)
    published = pp.from_json_string(_network_json(with_warm_start(net)))
    pp.runpp(published, numba=False)
    assert published.res_bus.vm_pu[5] / published.res_bus.vm_pu[2] == pytest.approx(1.06, abs=1e-4)


def test_transformers_that_share_a_table_each_have_their_own_ratio():
    given, net, _ = read("shared_table")
    together = by_pandapower(net, as_given(net)).vm_pu[:, 0]
    for other, bus in ((1, 4), (0, 5)):
        alone = copy.deepcopy(given)
        alone.trafo = alone.trafo.drop(other)
        pp.runpp(alone, numba=False)
        assert together[bus] == pytest.approx(alone.res_bus.vm_pu[bus], abs=1e-7)


@pytest.mark.slow
def test_a_ring_is_refused_with_the_line_that_is_best_opened(tmp_path):
    net = substations.tails()
    pp.create_line_from_parameters(net, 1, 4, 9.0, **substations.CABLE)
    losses = {}
    for line in (0, 1, 2, 5):
        net.line["in_service"] = net.line.index != line
        pp.runpp(net, numba=False)
        losses[line] = net.res_line.pl_mw.sum()
    net.line["in_service"] = True
    message = said(case_findings(case_in(tmp_path, net=net)))
    assert f"Opening line {min(losses, key=losses.get)} costs the least" in message


@pytest.mark.slow
def test_a_long_line_between_two_transformers_is_a_ring(tmp_path):
    net = substations.tails()
    net.line.loc[4, "length_km"] = 3.0
    assert "the network is meshed" in said(case_findings(case_in(tmp_path, net=net)))


def test_a_tap_that_cannot_move_is_named(tmp_path):
    net = substations.tap_table()
    net.trafo_characteristic_table = net.trafo_characteristic_table.iloc[2:]
    findings = case_findings(case_in(tmp_path, net=net, taps={"fixed": "all"}))
    assert "taps.fixed cannot move transformers 0" in said(findings)


def test_a_network_that_a_plain_call_solves_gets_no_warm_start():
    net = chain_feeder(3)
    pp.create_transformer_from_parameters(
        net, 2, pp.create_bus(net, 0.4), 0.1, 10, 0.4, 0.6, 1.7, 0, 0
    )
    assert not with_warm_start(net).user_pf_options
