import numpy as np
import pandapower as pp
import pytest

from feederplan.errors import InputError
from feederplan.grid.node_limits import node_limits
from feederplan.grid.radial import build_grid
from tests.feeders import LINE, chain_feeder, make_case, random_feeder, tree_feeder
from tests.grid.nets import add_trafo


def test_sums_on_a_tree_equal_those_by_its_matrix():
    tree = build_grid(random_feeder(25, seed=2)).tree
    holds = np.eye(25)
    for node in range(24, 0, -1):
        holds[tree.parent[node]] += holds[node]
    values = np.random.default_rng(0).normal(size=(25, 3, 2)) @ [1, 1j]
    assert tree.below(values) == pytest.approx(holds @ values)
    assert tree.along(values) == pytest.approx(holds.T @ values)
    assert tree.along(values[:, 0].real) == pytest.approx(holds.T @ values[:, 0].real)


def test_a_loop_is_named_by_its_lines_alone():
    net = tree_feeder([0, 1, 2, 1, 4])
    pp.create_line_from_parameters(net, 3, 4, 1.0, **LINE, index=9)
    with pytest.raises(InputError, match="meshed") as refusal:
        build_grid(net)
    named = str(refusal.value).split("meshed: line ")[1].split(" form a loop")[0]
    assert sorted(named.split(", ")) == ["1", "2", "3", "9"]


def test_a_path_between_two_sources_is_a_loop():
    net = chain_feeder(3)
    pp.create_ext_grid(net, 2)
    with pytest.raises(InputError, match="line 0, 1 form a path between two sources"):
        build_grid(net)


def test_a_controlled_compensator_is_refused_while_in_service():
    net = chain_feeder(3)
    pp.create_svc(net, 2, 1.0, -10.0, 1.0, 90.0, index=7)
    with pytest.raises(InputError, match="svc 7"):
        build_grid(net)
    net.svc["in_service"] = False
    assert len(build_grid(net)) == 3


def test_transformers_side_by_side_need_one_phase_shift():
    net = chain_feeder(2)
    bus = pp.create_bus(net, 0.4)
    for shift in (0, 150):
        add_trafo(net, 1, bus, np.random.default_rng(0), shift_degree=shift)
    with pytest.raises(InputError, match="trafo 5, 7 lie in parallel with different phase"):
        build_grid(net)


def test_a_blank_impedance_and_a_missing_source_are_named():
    net = chain_feeder(3)
    net.line.loc[1, "r_ohm_per_km"] = np.nan
    with pytest.raises(InputError, match="line, row 1"):
        build_grid(net)
    net.ext_grid["in_service"] = False
    with pytest.raises(InputError, match="no source"):
        build_grid(net)


def test_lines_side_by_side_are_full_when_the_first_is():
    net = chain_feeder(2)
    pp.create_line_from_parameters(net, 1, 0, 3.0, **LINE)
    grid = build_grid(net)
    assert grid.z[1] == pytest.approx(0.75 * (0.4 + 0.3j) / 100)
    assert grid.rating_to[1] == pytest.approx(0.3 * 3**0.5 * 10 / 0.75)
    assert list(grid.nodes([1, 77, 0])) == [1, -1, 0]


def test_limits_are_the_tightest_of_a_node_and_infinite_where_there_are_none():
    net = chain_feeder(4, max_i_ka=[0.3, np.nan, 99999])
    fused, low = pp.create_bus(net, 10.0), pp.create_bus(net, 0.4)
    pp.create_switch(net, 1, fused, "b")
    add_trafo(net, 3, low, np.random.default_rng(0))
    bands = [{"vn_kv": 10, "vm_max_pu": 1.05}, {"buses": [fused], "vm_min_pu": 0.97}]
    study = make_case(net, limits={"bands": bands, "trafo_loading_percent": 120}).study
    limits = node_limits(build_grid(net), net, study)
    assert list(limits.vm_min_pu) == [-np.inf, 0.97, 0.9, 0.9, 0.9]
    assert list(limits.vm_max_pu) == [np.inf, 1.05, 1.05, 1.05, 1.1]
    assert list(limits.loading_percent) == [np.inf, 100, np.inf, np.inf, 120]
