"""One network with its study, as the arrays that the models are built from."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints, rows_of, summed
from feederplan.grid.node_limits import NodeLimits
from feederplan.grid.radial import Grid
from feederplan.grid.upgrade_options import UpgradeOptions, upgraded_grid
from feederplan.rules.inverters import Inverters
from feederplan.rules.regulators import Regulators
from feederplan.series import HOURS_PER_YEAR, Periods
from feederplan.study import Study

if TYPE_CHECKING:
    from feederplan.model.measure import Measure, Traits

Made = TypeVar("Made")

# Even free energy keeps a price, so that one of many equally cheap dispatches is chosen: the one
# that loses least. A higher price would steer investments; a lower one is lost in the tolerances.
LEAST_PRICE_PER_MWH = 0.01


@dataclass(frozen=True)
class Generation:
    """All that follows the weather: the generators in service, then the sites for new ones.

    A site's size is in MW and its rating is 1. Any other generator has size 1.
    """

    bus: Ints
    node: Ints
    rating: Floats
    tariff: Floats  # per MWh delivered
    is_site: Bools
    forecast: Floats  # by period, per unit of size
    cap: Floats  # likewise, or one column for all
    most_size: float = np.inf

    @cached_property
    def available(self) -> Floats:
        return np.minimum(self.forecast, self.cap)


@dataclass(frozen=True)
class BranchOptions:
    """What each branch that may change can be: first as it is, then with each upgrade."""

    node: Ints
    upgrade: Ints  # -1: as it is
    z: Complexes
    rating: Floats
    idle: Complexes  # what it draws more than today, at 1 pu with no load
    upgrades: UpgradeOptions | None = None

    @classmethod
    def none(cls) -> Self:
        nothing, no_ids = np.empty(0), np.empty(0, int)
        return cls(no_ids, no_ids, nothing + 0j, nothing, nothing + 0j)

    @classmethod
    def of(cls, upgrades: UpgradeOptions, grid: Grid) -> Self:
        nodes = np.unique(upgrades.node)
        return cls(
            node=np.append(nodes, upgrades.node),
            upgrade=np.append(np.full(len(nodes), -1), np.arange(len(upgrades))),
            z=np.append(grid.z[nodes], upgrades.z),
            rating=np.append(grid.rating_to[nodes], upgrades.rating_to),
            idle=np.append(np.zeros(len(nodes)), upgrades.idle),
            upgrades=upgrades,
        )

    def __len__(self) -> int:
        return len(self.node)

    def in_place(self, chosen: Bools) -> Ints:
        """For each option, the chosen one at its branch."""
        at_node = np.zeros(self.node.max(initial=0) + 1, int)
        at_node[self.node[chosen]] = np.flatnonzero(chosen)
        return at_node[self.node]

    def within(self, kept: Bools, place: Ints) -> Self:
        """These options, on a grid whose nodes have other places."""
        if self.upgrades is None:
            return self
        is_kept = kept[self.upgrade >= 0]
        upgrade = np.append(np.cumsum(is_kept) - 1, -1)[self.upgrade[kept]]
        upgrades = self.upgrades.within(is_kept, place)
        return rows_of(self, kept, node=place[self.node[kept]], upgrade=upgrade, upgrades=upgrades)

    def applied_to(self, grid: Grid, chosen: Bools) -> Grid:
        taken = self.upgrade[chosen & (self.upgrade >= 0)]
        return upgraded_grid(grid, self.upgrades, taken) if self.upgrades and len(taken) else grid


@dataclass(frozen=True)
class Relaxation:
    """What an area is granted, so that the least costs of all areas add up to a lower bound.

    Each may have its busbar at another voltage, and its own upgrade of the substation.
    """

    lift_pu: tuple[Floats, Floats]  # by period: the least and the most that the rest can add
    lift_price: Floats  # by period: what the area earns in a year for a pu that it puts up with
    option_cost: Floats  # of the path's branch options: the area's share, with their losses


@dataclass(frozen=True)
class Boundary:
    """What the problem of an area knows of the rest of the network, beside its forecast flows.

    The matrices are the nodes of the path to the source by periods. The problem's last loads stand
    for the rest at those nodes.
    """

    path: Ints
    up: Complexes  # how far forecast errors can move what the rest injects
    down: Complexes
    price: Complexes  # of each branch's upward flow, as the MW lost that cost the rest as much
    relaxation: Relaxation | None = None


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
    above_cap_mw: Floats  # what it would draw more without its cap; one column may stand for all
    load_cap_mw: Floats  # likewise
    passive: Complexes  # by node: loads, and whatever else is not controlled
    generation: Generation
    inverters: Inverters  # of the generation, per unit of size
    regulators: Regulators
    followed_loads: Ints = field(default_factory=lambda: np.empty(0, int))  # see `Snapshots`
    options: BranchOptions = field(default_factory=BranchOptions.none)
    measures: "tuple[Measure[Any, Any], ...]" = ()
    boundary: Boundary | None = None  # if this is one area of a network

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is cached, which a worker makes sooner than it receives it."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def remembered(self, name: str, design: np.ndarray, make: Callable[[], Made]) -> Made:
        """What follows from a part of the design alone. The last one is kept for the next step."""
        if name not in self._last or not np.array_equal(self._last[name][0], design):
            self._last.pop(name, None)  # which leaves its memory to the next
            self._last[name] = design.copy(), make()
        return self._last[name][1]

    @cached_property
    def _last(self) -> dict[str, tuple[np.ndarray, Any]]:
        return {}

    def with_measure(self, measure: "Measure[Any, Any]", **changes: Any) -> Self:
        return replace(self, measures=(*self.measures, measure), **changes)

    @property
    def traits(self) -> "Iterable[Traits]":
        return (measure.traits for measure in self.measures)

    @property
    def relaxation(self) -> Relaxation | None:
        return self.boundary.relaxation if self.boundary else None

    @property
    def is_dispatched(self) -> bool:
        return any(each.is_dispatched for each in self.traits)

    @property
    def has_rules(self) -> bool:
        return bool(self.inverters.rules or len(self.regulators))

    @property
    def moves_flows(self) -> bool:
        """Whether a plan can change what is injected."""
        return self.is_dispatched or bool(self.generation.is_site.any())

    @property
    def has_products(self) -> bool:
        """Whether branch options and new generation change each other's worth."""
        return bool(len(self.options) and self.generation.is_site.any())

    @property
    def has_bends(self) -> bool:
        """Whether a branch option can take inverters to another part of their curves."""
        return bool(len(self.options)) and self.inverters.follows_voltage

    @property
    def needs_wider_model(self) -> bool:
        """Whether the model of the search bounds only the designs near its own."""
        return self.has_products or self.has_bends

    @property
    def loss_price(self) -> float:
        return max(self.study.economics.loss_price_per_mwh, LEAST_PRICE_PER_MWH)

    @property
    def energy_price(self) -> float:
        """Of a MWh that is lost or not delivered, whichever is higher."""
        return max(self.loss_price, self.study.economics.curtailment_price_per_mwh)

    @cached_property
    def penalty(self) -> float:
        """The price of a MW past a limit, far above that of any measure which would fix it."""
        energy = HOURS_PER_YEAR * max(self.energy_price, self.generation.tariff.max(initial=0))
        return 100 * max([energy, *(each.annual_cost_per_mw for each in self.traits)])

    @cached_property
    def usual_mw(self) -> float:
        """The size of the network's flows. Generation that earns may fill its largest branch."""
        units = self.generation
        existing = units.available[~units.is_site].sum(axis=0).max(initial=0)
        new = min(np.where(units.tariff > 0, units.most_size, 0).sum(), self._largest_rating)
        return float(max(existing, new, np.abs(self.passive).sum(axis=0).max(), 1e-3))

    @property
    def ceiling_mw(self) -> float:
        """More than any one site could use. It bounds a site that the study does not."""
        return 4 * max(self.usual_mw, self._largest_rating)

    @property
    def most_size(self) -> float:
        """Of a site for new generation."""
        return min(self.generation.most_size, self.ceiling_mw)

    @cached_property
    def _largest_rating(self) -> float:
        ratings = np.append(self.grid.rating_to, self.options.rating)
        return float(ratings[np.isfinite(ratings)].max(initial=0))

    @cached_property
    def zone(self) -> Ints:
        """Of each node: its cluster, split by feeder. Each zone can violate a limit by itself."""
        pairs = self.grid.feeder * (self.cluster.max() + 1) + self.cluster
        return np.unique(pairs, return_inverse=True)[1]

    def at_nodes(self, nodes: Ints, values: np.ndarray) -> np.ndarray:
        """Sum the rows of elements into those of their nodes."""
        return summed(nodes, len(self.grid), values)
