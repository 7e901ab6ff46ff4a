"""The four-part index of a partition (Eq. 1-12)."""

from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Floats, Ints
from feederplan.grid.radial import Grid
from feederplan.grid.tree import Tree
from feederplan.partition.distances import Positions
from feederplan.partition.sensitivities import Sensitivities
from feederplan.series import Periods, Realisation, in_service

NOTHING = 1e-9  # MW or Mvar; sums that should cancel leave less than this


@dataclass(frozen=True)
class Feeder:
    """What the index needs to know of each node."""

    tree: Tree  # further sources hang on the first, since feeders may join through the sources
    positions: Positions
    longest: float  # the largest electrical distance
    branch_weight: Floats  # of the branch above, as a share of all branches' (Eq. 2)
    degree: Floats  # as a share of all nodes' (Eq. 3)
    total_weight: Floats  # to all other nodes
    net_load_mw: Floats
    need_mvar: Floats
    supply_mvar: Floats
    time_share: Floats  # of each period in the year

    def __len__(self) -> int:
        return len(self.tree)

    def weights_into(self, nodes: Ints, group: Ints) -> Floats:
        """Groups by nodes: each node's summed weights to the other nodes of each group."""
        sums = np.zeros((group.max() + 1, len(nodes)))
        for rows, distances in self.positions.take(nodes).all_pairs():
            np.add.at(sums, group[rows], edge_weights(distances, self.longest))
        sums[group, np.arange(len(nodes))] -= 1
        return sums


def describe_feeder(
    grid: Grid, net: pandapowerNet, powers: Realisation, periods: Periods, found: Sensitivities
) -> Feeder:
    """Gather weights and powers by node."""
    size, parent = len(grid.tree), grid.tree.parent
    positions = found.positions.take(found.row_of_bus.loc[grid.bus].to_numpy())
    summaries = [(part.max(), part.sum(axis=1)) for _, part in positions.all_pairs()]
    longest = float(max(largest for largest, _ in summaries)) or 1.0
    above = np.maximum(parent, 0)
    weight = edge_weights(positions.between(np.arange(size), above), longest) * (parent >= 0)
    weight = weight / weight.sum() if weight.sum() > 1e-6 else np.zeros(size)

    def at_nodes(element: str, values: Floats) -> Floats:
        nodes = grid.nodes(in_service(net, element).bus.to_numpy(int))
        sums = np.zeros((size, *values.shape[1:]))
        np.add.at(sums, nodes[nodes >= 0], values[nodes >= 0])
        return sums

    return Feeder(
        tree=Tree(np.r_[-1, above[1:]]),
        positions=positions,
        longest=longest,
        branch_weight=weight,
        degree=(weight + np.bincount(above, weight, size)) / 2,
        total_weight=size - 1 - np.concatenate([sums for _, sums in summaries]) / longest,
        net_load_mw=at_nodes("load", powers.load_p_mw)
        + at_nodes("storage", powers.storage_p_mw)
        - at_nodes("sgen", powers.available_mw),
        need_mvar=at_nodes("load", powers.load_q_mvar),
        supply_mvar=at_nodes("sgen", _ratings(net, "sgen"))
        + at_nodes("storage", _ratings(net, "storage"))
        + at_nodes("shunt", _capacitors(net)),
        time_share=periods.hours_per_year / periods.hours_per_year.sum(),
    )


def _ratings(net: pandapowerNet, element: str) -> Floats:
    table = in_service(net, element)
    power = (table.p_mw * table.scaling).abs().to_numpy(float)
    return np.fmax(table.sn_mva.to_numpy(float), power)


def _capacitors(net: pandapowerNet) -> Floats:
    shunts = in_service(net, "shunt")
    steps = np.fmax(shunts.max_step.to_numpy(float), shunts.step.to_numpy(float))
    return np.fmax(-shunts.q_mvar.to_numpy(float) * steps, 0)


def edge_weights(distances: Floats, longest: float) -> Floats:
    """Eq. 6."""
    return 1 - distances / longest


def modularity(inner_weight: float, degree: float) -> float:
    """A cluster's term of Eq. 1, from its shares of the branch weights and of the degrees."""
    return inner_weight - degree * degree


def active_balance(net_load_mw: Floats, time_share: Floats) -> float:
    """A cluster's term of Eq. 7, on the magnitude of its net power."""
    magnitude = np.abs(net_load_mw)
    peak = magnitude.max()
    return 1 - float(magnitude @ time_share / peak) if peak > NOTHING else 1.0


def reactive_balance(need_mvar: Floats, supply_mvar: float, time_share: Floats) -> float:
    """A cluster's term of Eq. 8, with each period's ratio held to [0, 1]."""
    if supply_mvar <= NOTHING:
        return float((need_mvar <= NOTHING) @ time_share)
    return 1 - float(np.minimum(np.maximum(need_mvar, 0), supply_mvar) @ time_share) / supply_mvar


def nodal_size(inner_weights: Floats, total_weights: Floats, nodes: int) -> float:
    """A cluster's share of Eq. 9-11, from its nodes' summed weights to it and to all nodes."""
    size = len(inner_weights)
    if size == 1:
        return 0.0
    if size == nodes:  # with no outside, a node belongs no more here than elsewhere
        return 0.5
    both = inner_weights + (total_weights - inner_weights) * ((size - 1) / (nodes - size))
    return float((inner_weights / (both + 1e-12)).sum()) / nodes


def cluster_parts(feeder: Feeder, labels: Ints) -> Floats:
    """Clusters by the four parts: each cluster's share of each. Labels count from 0."""
    count = labels.max() + 1
    kept = labels == labels[feeder.tree.parent]
    parts = np.empty((count, 4))
    for cluster in range(count):
        nodes = np.flatnonzero(labels == cluster)
        need, supply = feeder.need_mvar[nodes].sum(axis=0), feeder.supply_mvar[nodes].sum()
        inner = feeder.weights_into(nodes, np.zeros_like(nodes))[0]
        parts[cluster] = (
            modularity(feeder.branch_weight[nodes] @ kept[nodes], feeder.degree[nodes].sum()),
            active_balance(feeder.net_load_mw[nodes].sum(axis=0), feeder.time_share) / count,
            reactive_balance(need, supply, feeder.time_share) / count,
            nodal_size(inner, feeder.total_weight[nodes], len(feeder)),
        )
    return parts
