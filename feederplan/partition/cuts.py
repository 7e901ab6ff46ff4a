"""A partition as the branches that are cut (Step 2), so that every cluster is connected."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from feederplan.arrays import Ints
from feederplan.grid.tree import Tree

Cuts: TypeAlias = tuple[int, ...]  # the top node of each cluster, ascending; the first is node 0


def labels_of(tree: Tree, cuts: Iterable[int]) -> Ints:
    """The cluster of each node."""
    labels = np.zeros(len(tree), int)
    for cluster, top in enumerate(cuts):
        labels[top : tree.end[top]] = cluster
    return labels


def even_cuts(tree: Tree, cuts: Cuts, count: int, min_size: int = 1) -> Cuts:
    """Add cuts up to `count` clusters, each time where the smaller piece is largest."""
    tops = np.array(cuts)
    labels = labels_of(tree, cuts)
    below = np.zeros(len(tree), int)  # nodes below each node in its own cluster
    changed: Iterable[int] = range(len(tops))
    while len(tops) < count:
        for cluster in changed:
            inside = labels == cluster
            below[inside] = tree.below(inside)[inside]
        smaller = np.minimum(below, below[tops[labels]] - below)
        top = int(smaller.argmax())
        if smaller[top] < min_size:
            break
        changed = (labels[top], len(tops))
        subtree = labels[top : tree.end[top]]
        subtree[subtree == labels[top]] = len(tops)
        tops = np.append(tops, top)
    return tuple(sorted(tops.tolist()))


def subtree_of(tree: Tree, nodes: Ints) -> Tree:
    """The tree on an ascending, connected set of nodes."""
    return Tree(np.r_[-1, np.searchsorted(nodes, tree.parent[nodes[1:]])])
