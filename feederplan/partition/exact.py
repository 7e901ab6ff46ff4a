"""The proved optimum of a small feeder.

For a fixed number of clusters the index is a sum over clusters. So every connected subtree is
scored once, and for each number a recursion from the leaves finds the best cover by them.
"""

from itertools import product

import numpy as np

from feederplan.arrays import Floats
from feederplan.errors import input_error
from feederplan.grid.tree import Tree
from feederplan.partition.cuts import Cuts
from feederplan.partition.index import Feeder
from feederplan.partition.objective import Goal, Region, Tally

MOST_SUBTREES = 300_000
MOST_NODES = 120


def exact(feeder: Feeder, goal: Goal) -> Cuts:
    """The cuts with the highest index among those that break the rules least."""
    children = _children(feeder.tree)
    _refuse_if_large(children)
    region = Region(feeder, goal, np.arange(len(feeder)), (0,), Tally())
    bounds = _subtrees(children)
    terms = [
        np.array([region.score((top, *cuts)) for cuts in options])
        for top, options in enumerate(bounds)
    ]
    # Summed terms alone bound what a count can reach, which rules out most of the large counts.
    counts = [goal.count] if goal.count else range(1, len(feeder) + 1)
    summed = _covers(children, [term[:, 0] for term in terms], max(counts))[0][0]
    most_averaged = max(term[:, 1].max() for term in terms)
    best: Cuts = (0,)
    for count in sorted(counts, key=lambda count: -summed[count]):
        if summed[count] + most_averaged < region.fitness(best):
            break
        values = [term[:, 0] + term[:, 1] / count for term in terms]
        covers, choices = _covers(children, values, count)
        best = max(best, _trace(bounds, covers, choices, 0, count), key=region.fitness)
    return best


def _children(tree: Tree) -> list[list[int]]:
    children: list[list[int]] = [[] for _ in range(len(tree))]
    for node, parent in enumerate(tree.parent.tolist()[1:], 1):
        children[parent].append(node)
    return children


def _refuse_if_large(children: list[list[int]]) -> None:
    subtrees = [1] * len(children)
    for node in reversed(range(len(children))):
        for child in children[node]:
            subtrees[node] = min(subtrees[node] * (1 + subtrees[child]), MOST_SUBTREES + 1)
    if len(children) > MOST_NODES or sum(subtrees) > MOST_SUBTREES:
        raise input_error(
            f'partition.method = "exact" takes at most {MOST_NODES} buses and {MOST_SUBTREES:,} '
            'possible clusters, and this network has more; use "hgsa"'
        )


def _subtrees(children: list[list[int]]) -> list[list[Cuts]]:
    """For each top, every cluster under it, as the cuts that bound it."""
    bounds: list[list[Cuts]] = [[] for _ in children]
    for top in reversed(range(len(children))):
        options = ([(child,), *bounds[child]] for child in children[top])
        bounds[top] = [sum(choice, ()) for choice in product(*options)]
    return bounds


def _combined(first: Floats, second: Floats) -> Floats:
    """For each pair of rows, the best value of each total count of clusters."""
    width = first.shape[1]
    best = np.full((len(first), len(second), width), -np.inf)
    for count in np.flatnonzero(np.isfinite(second).any(axis=0)):
        both = first[:, None, : width - count] + second[None, :, count, None]
        np.maximum(best[:, :, count:], both, out=best[:, :, count:])
    return best.reshape(-1, width)


def _nothing(most: int) -> Floats:
    return np.r_[0.0, np.full(most, -np.inf)][None]


def _covers(children: list[list[int]], values: list[Floats], most: int) -> tuple[Floats, Floats]:
    """Tops by counts: the best cover of all below a top, and which cluster it has at the top."""
    covers = np.full((len(children), most + 1), -np.inf)
    choices = np.zeros(covers.shape)
    hanging: dict[int, Floats] = {}  # in the order of `_subtrees`: the best below each cluster
    for top in reversed(range(len(children))):
        rest = _nothing(most)
        for child in children[top]:
            rest = _combined(rest, np.vstack([covers[child], hanging.pop(child)]))
        hanging[top] = rest
        totals = rest[:, :-1] + values[top][:, None]
        covers[top, 1:], choices[top, 1:] = totals.max(axis=0), totals.argmax(axis=0)
    return covers, choices


def _trace(bounds: list[list[Cuts]], covers: Floats, choices: Floats, top: int, count: int) -> Cuts:
    """The cuts of the best cover of all below `top` by `count` clusters."""
    below = bounds[top][int(choices[top, count])]
    before = [_nothing(covers.shape[1] - 1)]
    for cut in below[:-1]:
        before.append(_combined(before[-1], covers[cut][None]))
    cuts, left = [top], count - 1
    for cut in reversed(below):
        share = int(np.argmax(covers[cut, : left + 1] + before.pop()[0, left::-1]))
        cuts += _trace(bounds, covers, choices, cut, share)
        left -= share
    return tuple(sorted(cuts))
