"""Divide a radial network into connected clusters, and keep them so when its lines change."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Floats, Ints
from feederplan.case import Case
from feederplan.errors import Finding, input_error
from feederplan.grid.radial import Grid, build_grid
from feederplan.partition.cuts import labels_of
from feederplan.partition.exact import exact
from feederplan.partition.index import NOTHING, Feeder, cluster_parts, describe_feeder
from feederplan.partition.objective import Goal
from feederplan.partition.search import search
from feederplan.partition.sensitivities import Sensitivities
from feederplan.series import Periods, forecast
from feederplan.study.partition_table import PARTS, PartitionSettings

USUAL_MAX_SIZE = 400


@dataclass(frozen=True)
class Partition:
    """Clusters, counted from 0 outwards from the source, with their index and its four parts."""

    clusters: dict[int, int]  # bus -> cluster
    index: float
    modularity: float
    active_balance: float
    reactive_balance: float
    nodal_size: float
    shares: tuple[tuple[float, ...], ...]  # of each cluster, in the four parts and the index
    findings: tuple[Finding, ...] = ()

    def buses(self) -> list[list[int]]:
        """The buses of each cluster."""
        members: list[list[int]] = [[] for _ in self.shares]
        for bus, cluster in sorted(self.clusters.items()):
            members[cluster].append(bus)
        return members

    def without(self, buses: Collection[int]) -> "Partition":
        """With the same scores."""
        return replace(self, clusters={b: c for b, c in self.clusters.items() if b not in buses})

    def scores(self) -> pd.DataFrame:
        """A row for each cluster. Each score adds up to the partition's."""
        table = pd.DataFrame(list(self.shares), columns=[*PARTS, "index"])
        table.insert(0, "buses", [len(buses) for buses in self.buses()])
        return table.reset_index(names="cluster")


def partition(
    case: Case, net: pandapowerNet, periods: Periods, sensitivities: Sensitivities
) -> Partition:
    """The clusters of a radial network, by the study's method."""
    settings = case.study.partition
    grid = build_grid(net)
    powers = forecast(net, case.profiles, periods)
    feeder = describe_feeder(grid, net, powers, periods, sensitivities)
    goal = goal_for(feeder, settings)
    cuts = exact(feeder, goal) if settings.method == "exact" else search(feeder, goal, settings)
    labels = labels_of(feeder.tree, cuts)
    parts = cluster_parts(feeder, labels)
    shares = np.c_[parts, weighted_index(parts, settings.weights)]
    *totals, total = shares.sum(axis=0).tolist()
    return Partition(
        clusters=_by_bus(grid, labels),
        index=total,
        **dict(zip(PARTS, totals, strict=True)),
        shares=tuple(map(tuple, shares.tolist())),
        findings=(*sensitivities.findings, *_unmet(feeder, goal, settings, labels)),
    )


def weighted_index(parts: Floats, weights: tuple[float, ...]) -> Floats:
    """Eq. 12."""
    return parts @ np.array(weights)


def goal_for(feeder: Feeder, settings: PartitionSettings) -> Goal:
    """The study's rules, with default sizes that give way to whatever the study sets."""
    nodes, count = len(feeder), settings.clusters
    if count and count > nodes:
        raise input_error(
            f"partition.clusters is {count}, but the network has only {nodes} supplied buses "
            "(buses joined by a closed switch count as one)"
        )
    # Clusters that never export add up to a network that never does.
    screens = settings.no_reverse_flow and feeder.net_load_mw.sum(axis=0).min() >= -NOTHING
    room = min(nodes // count if count else 2 * nodes, settings.max_size or 2 * nodes)
    min_size = settings.min_size or min(max(math.isqrt(nodes) // 2, 2), (room + 1) // 2)
    usual_max = nodes if count or screens else max(USUAL_MAX_SIZE, 4 * min_size)
    weights = tuple(weight / sum(settings.weights) for weight in settings.weights)
    goal = Goal(weights, count, min_size, settings.max_size or usual_max, bool(screens))
    return replace(goal, weights=(1, 0, 0, 0)) if settings.method == "modularity" else goal


def _unmet(
    feeder: Feeder, goal: Goal, settings: PartitionSettings, labels: Ints
) -> Iterator[Finding]:
    sizes = np.bincount(labels)
    none = "no partition has" if settings.method == "exact" else "no partition was found with"
    if sizes.min() < (settings.min_size or 0) or sizes.max() > (settings.max_size or len(feeder)):
        yield Finding(
            "warning",
            f"{none} all clusters within partition.min_size and partition.max_size under the "
            f"other settings; the nearest has clusters of {sizes.min()} to {sizes.max()} buses",
        )
    if settings.no_reverse_flow and not goal.no_reverse_flow:
        net_load = feeder.net_load_mw.sum(axis=0)
        yield Finding(
            "warning",
            "no partition meets partition.no_reverse_flow, since the whole network exports "
            f"{-net_load.min():.3g} MW in period {net_load.argmin()}; the screen was left out",
        )
    elif settings.no_reverse_flow:
        net_loads = (feeder.net_load_mw[labels == label].sum(axis=0) for label in range(len(sizes)))
        if exporting := [str(at) for at, load in enumerate(net_loads) if load.min() < -NOTHING]:
            yield Finding(
                "warning",
                f"{none} the count and sizes asked for that meets partition.no_reverse_flow; "
                f"these clusters export: {', '.join(exporting)}",
            )


def _by_bus(grid: Grid, labels: Ints) -> dict[int, int]:
    nodes = grid.node_of_bus.sort_index()
    return dict(zip(nodes.index.tolist(), labels[nodes.to_numpy()].tolist(), strict=True))


def carry_over(clusters: Mapping[int, int], grid: Grid) -> dict[int, int]:
    """The same clusters on another topology, each connected again.

    A cluster that has fallen apart keeps the piece that holds a source, or else its largest. Its
    other buses, like new ones, join the cluster that feeds them.
    """
    parents = grid.tree.parent.tolist()
    known = pd.Series(clusters, dtype=float).reindex(grid.node_of_bus.index)
    labels = known.groupby(grid.node_of_bus).min().fillna(-1).astype(int).tolist()
    sources = [node for node, parent in enumerate(parents) if parent < 0]
    for source in sources:
        if labels[source] < 0:
            fed = (label for label in labels[source : grid.tree.end[source]] if label >= 0)
            labels[source] = next(fed, max([*labels, *clusters.values()]) + 1)
    pieces = _pieces(grid, labels)
    weight = np.bincount(pieces)
    weight[pieces[sources]] += len(parents)
    kept = {labels[node]: pieces[node] for node in np.lexsort((-pieces, weight[pieces]))}
    for node, parent in enumerate(parents):
        if labels[node] < 0 or pieces[node] != kept[labels[node]]:
            labels[node] = labels[parent]
    return _by_bus(grid, np.array(labels))


def _pieces(grid: Grid, labels: list[int]) -> Ints:
    """For each node, the first node that it reaches within its cluster or through a source."""
    parents = grid.tree.parent.tolist()
    # Where a source is fused with other buses, a feeder may hang on one that is not the source's.
    lone = (np.bincount(grid.node_of_bus) == 1).tolist()
    through_source: dict[int, int] = {}
    pieces: list[int] = []
    for node, parent in enumerate(parents):
        if parent >= 0 and labels[node] == labels[parent]:
            pieces.append(pieces[parent])
        elif parent < 0 or (parents[parent] < 0 and lone[parent]):
            pieces.append(through_source.setdefault(labels[node], node))
        else:
            pieces.append(node)
    return np.array(pieces)
