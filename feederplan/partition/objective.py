"""What the searches maximise: the index, less a penalty for each rule that is broken."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feederplan.arrays import Floats, Ints
from feederplan.grid.tree import Tree
from feederplan.partition import index
from feederplan.partition.cuts import Cuts, even_cuts, labels_of, subtree_of
from feederplan.partition.index import NOTHING, Feeder

PENALTY = 2.0  # more than any two partitions differ in an index whose weights add up to 1
MOST_GENES = 600  # in one region; its table of weights has a row for each
MOST_REMEMBERED = 200_000


@dataclass(frozen=True)
class Goal:
    """The weights, which add up to 1, and the rules."""

    weights: tuple[float, ...]
    count: int | None
    min_size: int
    max_size: int
    no_reverse_flow: bool

    def breaches(self, size: int, net_load_mw: Floats) -> int:
        """By how many nodes a cluster misses the rules. All its nodes count if it exports."""
        exports = self.no_reverse_flow and net_load_mw.min() < -NOTHING
        return max(self.min_size - size, size - self.max_size, 0) + (size if exports else 0)


class Tally(NamedTuple):
    """Eq. 12 for some clusters: the terms that add up, and those that are averaged over all."""

    summed: float = 0.0
    averaged: float = 0.0
    clusters: int = 0


class Region:
    """A connected part of the feeder, to be cut while the rest stays as it is.

    Its genes are its branches, or an even choice of them if there are very many. Everything that a
    cluster sums is tabled by subtree, so a cluster is its top's row less the rows cut off below it.
    A cluster is scored once, and a changed partition costs only the clusters that changed.
    """

    def __init__(self, feeder: Feeder, goal: Goal, nodes: Ints, cuts: Cuts, rest: Tally) -> None:
        self.feeder, self.goal, self.rest = feeder, goal, rest
        whole = subtree_of(feeder.tree, nodes)
        genes = np.arange(len(nodes))
        if len(nodes) > MOST_GENES:
            local = tuple(np.searchsorted(nodes, cuts).tolist())
            genes = np.array(even_cuts(whole, local, len(cuts) + MOST_GENES))
        gene_of_node = labels_of(whole, genes)
        self.nodes = nodes[genes]
        self.tree = Tree(np.r_[-1, gene_of_node[whole.parent[genes[1:]]]])
        self.start: Cuts = tuple(np.searchsorted(self.nodes, cuts).tolist())
        # Cutting off less than a cluster is wasted breeding, and most of a network is such twigs.
        large = np.flatnonzero(whole.end[genes] - genes >= goal.min_size)[1:].tolist()
        self.branches: list[int] = large or list(range(1, len(genes)))
        scalars = np.c_[feeder.branch_weight, feeder.degree, feeder.supply_mvar][nodes]
        by_node = np.hstack([scalars, feeder.net_load_mw[nodes], feeder.need_mvar[nodes]])
        by_gene = np.zeros((len(genes), by_node.shape[1]))
        np.add.at(by_gene, gene_of_node, by_node)
        weights = feeder.weights_into(nodes, gene_of_node)
        self._sums = list(self.tree.below(np.hstack([by_gene, weights])))
        self._holds = list(self.tree.holds(np.arange(len(genes))[:, None], gene_of_node))
        self._total_weight = feeder.total_weight[nodes]
        self._branch_weight = feeder.branch_weight[self.nodes].tolist()
        self._end = self.tree.end.tolist()
        self._scores: dict[Cuts, tuple[float, float]] = {}
        self._fitness: dict[Cuts, float] = {}

    def score(self, cluster: Cuts) -> tuple[float, float]:
        """The summed and the averaged term of a cluster: its top, then the cuts that bound it."""
        top, *bounds = cluster
        sums, inside = self._sums[top], self._holds[top]
        for bound in bounds:
            sums, inside = sums - self._sums[bound], inside ^ self._holds[bound]
        time_share = self.feeder.time_share
        middle, last = 3 + len(time_share), 3 + 2 * len(time_share)
        branch_weight, degree, supply = sums[:3].tolist()
        net_load, need, inner = sums[3:middle], sums[middle:last], sums[last:][inside]
        first, second, third, fourth = self.goal.weights
        return (
            first * index.modularity(branch_weight - self._branch_weight[top], degree)
            + fourth * index.nodal_size(inner, self._total_weight[inside], len(self.feeder))
            - PENALTY * self.goal.breaches(len(inner), net_load),
            second * index.active_balance(net_load, time_share)
            + third * index.reactive_balance(need, supply, time_share),
        )

    def terms(self, cuts: Cuts) -> list[tuple[float, float]]:
        """The score of each cluster."""
        end, scores = self._end, self._scores
        terms: list[tuple[float, float]] = []
        unbounded: list[int] = []  # tops whose cluster above is still to come, the nearest last
        for top in reversed(cuts):
            cluster: Cuts = (top,)
            while unbounded and unbounded[-1] < end[top]:
                cluster += (unbounded.pop(),)
            unbounded.append(top)
            if (term := scores.get(cluster)) is None:
                term = scores[cluster] = self.score(cluster)
            terms.append(term)
        return terms[::-1]

    def fitness(self, cuts: Cuts) -> float:
        """The whole feeder's index (Eq. 12) less penalties, if the region is cut like this."""
        if (known := self._fitness.get(cuts)) is not None:
            return known
        if len(self._fitness) > MOST_REMEMBERED:
            self._fitness.clear()
            self._scores.clear()
        summed, averaged, count = self.rest
        for cluster_summed, cluster_averaged in self.terms(cuts):
            summed += cluster_summed
            averaged += cluster_averaged
        count += len(cuts)
        if self.goal.count:  # a count can always be met, so it comes before the other rules
            summed -= (
                PENALTY * 2 * len(self.feeder) * self.goal.min_size * abs(count - self.goal.count)
            )
        value = self._fitness[cuts] = summed + averaged / count
        return value
