"""One radial network with its study, as the arrays that the models are built from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pandapower import pandapowerNet
from scipy import sparse

from feederplan.arrays import Complexes, Floats, Ints, incidence
from feederplan.grid.node_limits import NodeLimits, node_limits
from feederplan.grid.radial import Grid, build_grid
from feederplan.planning.equipment import (
    Changers,
    Choices,
    Generators,
    Stores,
    dispatched_storage,
)
from feederplan.series import HOURS_PER_YEAR, Periods, Realisation, in_service
from feederplan.study import Study

# Even free losses keep a price, so that of all equally cheap dispatches the calmest is chosen.
LEAST_LOSS_PRICE_PER_MWH = 0.01


@dataclass(frozen=True)
class Problem:
    """Powers are injections: generation is positive. Arrays over time follow `periods`."""

    study: Study
    grid: Grid
    limits: NodeLimits
    cluster: Ints  # of each node
    periods: Periods
    load_node: Ints
    load_mva: Complexes  # what each load draws
    passive: Complexes  # by node: loads, and whatever else is not controlled
    available: Floats  # by generator, per unit of its size
    generators: Generators
    stores: Stores
    choices: Choices
    changers: Changers

    @property
    def loss_price(self) -> float:
        return max(self.study.economics.loss_price_per_mwh, LEAST_LOSS_PRICE_PER_MWH)

    @property
    def curtailment_price(self) -> float:
        return self.study.economics.curtailment_price_per_mwh

    @property
    def has_dispatch(self) -> bool:
        """Whether anything can be controlled from period to period."""
        inverters = self.generators.reactive_share or self.study.limits.curtailment_share
        return bool(inverters or len(self.stores.node) or self.changers.on_load.any())

    @property
    def has_choices(self) -> bool:
        """Whether any part of a design is a whole number."""
        is_lumpy = self.generators.sizing.is_lumpy or self.stores.sizing.is_lumpy
        return bool(is_lumpy or len(self.choices.node) or self.changers.set_once.any())

    @property
    def has_site_count(self) -> bool:
        return any(0 < each.sizing.most_sites < np.inf for each in (self.generators, self.stores))

    @cached_property
    def penalty(self) -> float:
        """The price of a MW past a limit, far above that of any measure which would fix it."""
        energy = max(self.loss_price, self.curtailment_price, self.generators.tariff.max(initial=0))
        stored = self.stores.sizing.annual_per_mw + 10 * self.stores.annual_per_mwh
        wired = 10 * self.choices.annual_cost.max(initial=0)
        return 100 * max(
            energy * HOURS_PER_YEAR, stored, wired, self.generators.sizing.annual_per_mw
        )

    @cached_property
    def usual_mw(self) -> float:
        """The size of the network's flows. New PV that earns may fill its largest branch."""
        pv, ratings = self.generators, np.append(self.grid.rating_to, self.choices.rating)
        existing = self.available[~pv.is_site].sum(axis=0).max(initial=0)
        earning = np.where(pv.tariff > 0, pv.sizing.most_mw, 0).sum()
        new = min(earning, ratings[np.isfinite(ratings)].max(initial=0))
        return float(max(existing, new, np.abs(self.passive).sum(axis=0).max(), 1e-3))

    @cached_property
    def ceiling_mw(self) -> float:
        """More than any one site could use. It bounds a site that the study does not."""
        ratings = np.append(self.grid.rating_to, self.choices.rating)
        return 4 * float(max(self.usual_mw, ratings[np.isfinite(ratings)].max(initial=0)))

    @cached_property
    def zone(self) -> Ints:
        """Of each node: its cluster, split by feeder. Each zone can break a limit by itself."""
        tree = self.grid.tree
        is_busbar = (tree.parent < 0) | self.grid.is_trafo
        starts = is_busbar | is_busbar[tree.parent]
        feeder = np.arange(len(tree))
        for node in np.flatnonzero(~starts):
            feeder[node] = feeder[tree.parent[node]]
        return np.unique(feeder * (self.cluster.max() + 1) + self.cluster, return_inverse=True)[1]

    @cached_property
    def paths(self) -> sparse.csr_array:
        """Row `n` marks the nodes on the way from the source to `n`."""
        parent = self.grid.tree.parent
        node: Ints = np.arange(len(parent))
        above = node
        rows, columns = [], []
        while len(node):
            rows.append(node)
            columns.append(above)
            node, above = node[parent[above] >= 0], parent[above][parent[above] >= 0]
        entries = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.ones(len(entries[0])), entries), (len(parent), len(parent)))

    def at_nodes(self, nodes: Ints, values: np.ndarray) -> np.ndarray:
        """Sum the rows of elements into those of their nodes."""
        return incidence(nodes, len(self.grid)) @ values

    def on_branches(self, nodes: Ints, values: np.ndarray) -> np.ndarray:
        """The upward flows that these injections cause, if nothing is lost."""
        return self.grid.tree.below(self.at_nodes(nodes, values))


def operating_problem(
    net: pandapowerNet,
    study: Study,
    clusters: Mapping[int, int],
    periods: Periods,
    realisation: Realisation,
    grid: Grid | None = None,
) -> Problem:
    """The problem of running a network as it stands."""
    grid = grid or build_grid(net)
    nodes = {name: grid.nodes(in_service(net, name).bus) for name in ("load", "sgen", "storage")}
    load_mva = realisation.load_p_mw + 1j * realisation.load_q_mvar
    follows = ~dispatched_storage(net, study)[:, None]
    storage_mva = (realisation.storage_p_mw + 1j * realisation.storage_q_mvar) * follows
    passive = -(incidence(nodes["load"], len(grid)) @ load_mva)
    passive -= incidence(nodes["storage"], len(grid)) @ storage_mva
    if study.generators is None:
        passive += 1j * (incidence(nodes["sgen"], len(grid)) @ realisation.sgen_q_mvar)
    # An element that nothing supplies stands idle at the first source.
    return Problem(
        study=study,
        grid=grid,
        limits=node_limits(grid, net, study.limits),
        cluster=np.array([clusters.get(bus, 0) for bus in grid.bus.tolist()]),
        periods=periods,
        load_node=nodes["load"].clip(0),
        load_mva=load_mva * (nodes["load"] >= 0)[:, None],
        passive=passive,
        available=realisation.available_mw * (nodes["sgen"] >= 0)[:, None],
        generators=Generators.existing(net, study, grid),
        stores=Stores.existing(net, study, grid),
        choices=Choices.none(),
        changers=Changers.of(study, grid),
    )
