import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from feederplan.report.plan_map import cluster_colours
from feederplan.report.positions import are_degrees, place_buses
from feederplan.report.state_maps import VOLTAGES, voltage_grades
from feederplan.report.voltage_profile import distance_in_level
from feederplan.report.walks import walk
from tests.report.samples import large_tree, sample


def side(start, end, point):
    (dx, dy), (px, py) = end - start, point - start
    return np.sign(dx * py - dy * px)


@pytest.mark.parametrize("seed", range(5))
def test_in_a_tree_no_buses_coincide_and_no_lines_cross(seed):
    results = large_tree(50, seed)
    at = place_buses(results.buses, results.branches)
    points = pd.DataFrame({"x": at.x, "y": at.y}).sort_index().to_numpy()
    assert not at.is_map
    assert len(np.unique(points, axis=0)) == 50
    lines = points[results.branches[["from_bus", "to_bus"]].to_numpy()]
    for (a, b), (c, d) in itertools.combinations(lines, 2):
        assert side(a, b, c) * side(a, b, d) >= 0 or side(c, d, a) * side(c, d, b) >= 0


@pytest.mark.parametrize("seed", range(5))
def test_a_walk_draws_every_branch_and_nothing_else_in_one_stroke_for_each_part(seed):
    graph = nx.gnm_random_graph(30, 25, seed)
    route = walk(pd.DataFrame(graph.edges, columns=["from_bus", "to_bus"]))
    steps = {frozenset(step) for step in itertools.pairwise(route) if None not in step}
    assert steps == set(map(frozenset, graph.edges))
    assert route.count(None) == sum(len(part) > 1 for part in nx.connected_components(graph))


def test_buses_without_supply_or_coordinates_are_placed_too():
    buses, branches = sample().buses.copy(), sample().branches
    buses.loc[2, ["x", "y", "parent_bus"]] = np.nan
    at = place_buses(buses, branches)
    assert (at.is_map, at.guessed) == (True, 1)
    assert 0 < np.hypot(at.x[2] - at.x[1], at.y[2] - at.y[1]) < 0.05 * (at.x[1] - at.x[0])
    tree = place_buses(buses.assign(x=0.0, y=0.0), branches.iloc[:1])
    assert not tree.is_map
    assert len(set(zip(tree.x, tree.y, strict=True))) == 3


def test_degrees_are_told_from_a_local_grid_and_keep_their_shape():
    buses, branches = sample().buses, sample().branches  # two lines of 1 km
    degrees = buses.assign(x=[10, 10.018, 10.018], y=[60, 60, 60.009])
    assert are_degrees(degrees, branches)
    assert not are_degrees(buses.assign(x=[0.0, 1.0, 2.0]), branches)
    at = place_buses(degrees, branches)
    assert at.x[1] - at.x[0] == pytest.approx(at.y[2] - at.y[1], rel=0.01)


def test_neighbouring_clusters_differ_in_colour():
    results = large_tree(900)
    clusters = results.buses.cluster
    colour = clusters.map(cluster_colours(results))
    chain = results.branches.query("to_bus % 60 == 0 and to_bus - from_bus == 1")
    assert len(chain) > 5
    assert (colour[chain.from_bus].to_numpy() != colour[chain.to_bus].to_numpy()).all()


def test_a_bus_is_graded_by_its_nearer_limit_with_the_checks_tolerance():
    ranges = [(0.99, 1.01), (0.94995, 1.0), (0.955, 1.049), (0.9498, 1.049), (0.949, 1.06)]
    buses = pd.DataFrame(ranges, columns=["vm_min_after", "vm_max_after"])
    grades = voltage_grades(buses.assign(vm_min_limit_pu=0.95, vm_max_limit_pu=1.05), "after")
    names = [VOLTAGES[grade][0][-11:] for grade in grades]
    assert names == [" the limits", "lower limit", "upper limit", "Too low", "Too high"]


def test_a_low_voltage_feeder_is_measured_from_its_own_transformer():
    parents = pd.array([1, 10, 11, 12, 2, 20], "Int64")
    kms = [5.0, 5.1, 5.3, 5.6, 9.0, 9.2]
    buses = pd.DataFrame({"parent_bus": parents, "distance_km": kms}, [10, 11, 12, 13, 20, 21])
    assert distance_in_level(buses).tolist() == pytest.approx([0, 0.1, 0.3, 0.6, 0, 0.2])
