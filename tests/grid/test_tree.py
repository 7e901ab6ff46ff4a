import numpy as np
import pytest

from feederplan.grid.injections import flow_of
from feederplan.grid.losses import curvature, marginal_rise
from feederplan.grid.radial import build_grid
from tests.feeders import random_feeder
from tests.grid.nets import as_given


def path(tree, node):
    return [node, *path(tree, tree.parent[node])] if node >= 0 else []


@pytest.mark.parametrize("seed", range(5))
def test_a_spanning_tree_has_its_nodes_and_where_their_paths_meet(seed):
    tree = build_grid(random_feeder(30, seed)).tree
    nodes = np.random.default_rng(seed).integers(0, 30, 6)
    kept, small = tree.spanning(nodes)
    meets = {max({*path(tree, a)} & {*path(tree, b)}) for a in nodes for b in nodes}
    assert set(kept) == meets
    for place, node in enumerate(kept):
        assert list(kept[path(small, place)]) == [up for up in path(tree, node) if up in meets]


@pytest.mark.parametrize("seed", range(3))
def test_marginal_losses_rise_by_the_resistance_that_two_paths_share(seed):
    net, random = random_feeder(20, seed), np.random.default_rng(seed)
    grid, nodes, injection = build_grid(net), random.integers(1, 20, 5), random.random((5, 1))
    flow = flow_of(grid, net, as_given(net))
    bend, paths = 2 * curvature(grid, flow)[:, 0], [{*path(grid.tree, node)} for node in nodes]
    shared = np.array([[bend[list(a & b)].sum() for a in paths] for b in paths])
    assert marginal_rise(grid, flow, nodes)(injection) == pytest.approx(shared @ injection)
