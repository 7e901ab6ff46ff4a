import numpy as np
import pandapower as pp
import pytest

from feederplan.grid.radial import build_grid
from feederplan.partition.clusters import carry_over
from tests.partition.feeders import all_connected, feeder, partition_of, random_feeder


def carried(clusters, net):
    return carry_over(clusters, build_grid(net))


def test_new_buses_join_the_cluster_that_their_line_comes_from():
    net = feeder([0, 1, 2, 3, 4, 1])
    assert carried({0: 0, 1: 0, 2: 7, 3: 7}, net) == {0: 0, 1: 0, 2: 7, 3: 7, 4: 7, 5: 7, 6: 0}


def test_a_bus_that_is_fed_from_elsewhere_changes_its_cluster():
    before = {0: 0, 1: 1, 2: 1, 3: 1, 4: 2, 5: 2}
    assert carried(before, feeder([0, 1, 5, 0, 4])) == before | {3: 2}


def test_feeders_stay_joined_through_a_source_that_is_not_theirs():
    before = {0: 0, 1: 0, 2: 1, 3: 1}
    assert carried(before, feeder([0, 0, 0])) == before


def test_feeders_do_not_join_through_a_busbar_beside_the_source():
    net = feeder([0, 1, 1])
    net.line.loc[0, "in_service"] = False
    pp.create_switch(net, 0, 1, "b")
    assert carried({0: 0, 1: 0, 2: 1, 3: 1}, net) == {0: 0, 1: 0, 2: 1, 3: 0}


def test_a_bus_that_is_cut_off_leaves_and_a_source_without_a_cluster_joins_one():
    net = feeder([0, 1, 2])
    net.line.loc[2, "in_service"] = False
    assert carried({1: 4, 2: 5, 3: 5}, net) == {0: 4, 1: 4, 2: 5}
    assert carried({}, net) == {0: 0, 1: 0, 2: 0}


@pytest.mark.parametrize("seed", range(8))
def test_clusters_are_the_same_on_the_same_lines_and_connected_on_any_others(seed):
    net = random_feeder(20, seed)
    clusters = partition_of(net, seed=seed, generations=1, population=8).clusters
    assert carried(clusters, net) == clusters
    other = random_feeder(24, seed + 100, reach=8)
    line = np.random.default_rng(seed).integers(len(other.line))
    other.line.loc[line, "in_service"] = False
    pp.create_ext_grid(other, other.line.to_bus[line])
    moved = carried(clusters, other)
    assert sorted(moved) == other.bus.index.tolist()
    assert all_connected(other, moved)
    assert carried(moved, other) == moved
