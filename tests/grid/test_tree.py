import numpy as np
import pytest
from scipy.optimize import minimize

from feederplan.grid.injections import flow_of
from feederplan.grid.least_losses import with_least_losses
from feederplan.grid.losses import curvature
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


@pytest.mark.parametrize("seed", range(5))
def test_the_least_losses_are_those_of_a_general_solver(seed):
    """Marginal losses rise by the resistance that two paths share."""
    net, random = random_feeder(20, seed), np.random.default_rng(seed)
    grid, nodes = build_grid(net), random.integers(1, 20, 5)
    bend = curvature(grid, flow_of(grid, net, as_given(net)))
    paths = [{*path(grid.tree, node)} for node in nodes]
    shared = np.array([[2 * bend[list(a & b), 0].sum() for a in paths] for b in paths])
    most, start = random.uniform(0.5, 1, (5, 1)), random.uniform(-0.5, 0.5, (5, 1))
    slope = shared @ random.uniform(-1.5, 1.5, (5, 1))

    def lost(injection):
        change = injection.ravel() - start.ravel()
        return (slope.ravel() + shared @ change / 2) @ change / shared.max()

    best = minimize(lost, start.ravel(), bounds=np.hstack([-most, most]), tol=1e-12)
    found = with_least_losses(grid, bend, nodes, start, slope, most)
    assert (np.abs(found) <= most).all()
    assert lost(found) == pytest.approx(best.fun, rel=1e-3)
