"""What a plan can build or control: generators, stores, branch upgrades and tap changers."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.grid.columns import flags, numbers
from feederplan.grid.radial import Grid
from feederplan.grid.upgrade_options import UpgradeOptions
from feederplan.series import in_service
from feederplan.study import Study
from feederplan.study.measure_tables import Pv, Sited, Storage, reactive_share
from feederplan.study.section import Ids


@dataclass(frozen=True)
class Sizing:
    """The annual prices of a site, and the rules for it."""

    annual_per_mw: float = 0.0
    annual_per_site: float = 0.0
    least_mw: float = 0.0
    most_mw: float = math.inf
    most_sites: float = math.inf
    is_lumpy: bool = False  # whether building a site is a yes or no

    @classmethod
    def of(cls, setting: Sited, annuity: float, annual_per_mw: float) -> Self:
        return cls(
            annual_per_mw,
            annuity * setting.capex_per_site,
            setting.min_mw_per_site,
            math.inf if setting.max_mw_per_bus is None else setting.max_mw_per_bus,
            math.inf if setting.max_sites is None else setting.max_sites,
            bool(setting.capex_per_site or setting.min_mw_per_site or setting.max_sites),
        )


@dataclass(frozen=True)
class Generators:
    """The generators in service, then the sites for new PV.

    A site's size is in MW and its rating is 1. Any other generator has size 1.
    """

    bus: Ints
    node: Ints
    rating: Floats
    tariff: Floats  # per MWh delivered
    is_site: Bools
    reactive_share: float
    sizing: Sizing = field(default_factory=Sizing)

    @classmethod
    def existing(cls, net: pandapowerNet, study: Study, grid: Grid) -> Self:
        table = in_service(net, "sgen")
        node = grid.nodes(table.bus)
        return cls(
            bus=table.bus.to_numpy(int),
            node=node.clip(0),
            rating=numbers(table, "p_mw").clip(0) * (node >= 0),
            tariff=flags(table, "planned") * _tariff(study.pv),
            is_site=np.zeros(len(table), bool),
            reactive_share=reactive_share(
                study.generators.min_power_factor if study.generators else None
            ),
        )

    def with_sites(self, buses: Ints, grid: Grid, pv: Pv, annuity: float) -> Self:
        annual_per_mw = 1e3 * (annuity * pv.capex_per_kw + pv.om_per_kw_year)
        return replace(
            self,
            bus=np.append(self.bus, buses),
            node=np.append(self.node, grid.nodes(buses)),
            rating=np.append(self.rating, np.ones(len(buses))),
            tariff=np.append(self.tariff, np.full(len(buses), _tariff(pv))),
            is_site=np.append(self.is_site, np.ones(len(buses), bool)),
            sizing=Sizing.of(pv, annuity, annual_per_mw),
        )


def _tariff(pv: Pv | None) -> float:
    return pv.revenue_per_mwh if pv else 0.0


@dataclass(frozen=True)
class Stores:
    """The storage that is dispatched, then the sites for new storage."""

    bus: Ints
    node: Ints
    p_mw: Floats
    e_mwh: Floats
    is_site: Bools
    setting: Storage
    annual_per_mwh: float = 0.0
    sizing: Sizing = field(default_factory=Sizing)

    @property
    def usable_share(self) -> float:
        return self.setting.soc_max - self.setting.soc_min

    @property
    def reactive_share(self) -> float:
        return reactive_share(self.setting.min_power_factor)

    @classmethod
    def existing(cls, net: pandapowerNet, study: Study, grid: Grid) -> Self:
        table = in_service(net, "storage")[dispatched_storage(net, study)]
        node = grid.nodes(table.bus)
        power = numbers(table, "sn_mva", numbers(table, "max_p_mw", np.abs(numbers(table, "p_mw"))))
        return cls(
            bus=table.bus.to_numpy(int),
            node=node.clip(0),
            p_mw=power * (node >= 0),
            e_mwh=numbers(table, "max_e_mwh", 0.0),
            is_site=np.zeros(len(table), bool),
            setting=study.storage or Storage(),
        )

    def with_sites(self, buses: Ints, grid: Grid, annuity: float) -> Self:
        sizing = Sizing.of(self.setting, annuity, 1e3 * annuity * self.setting.capex_per_kw)
        return replace(
            self,
            bus=np.append(self.bus, buses),
            node=np.append(self.node, grid.nodes(buses)),
            p_mw=np.append(self.p_mw, np.zeros(len(buses))),
            e_mwh=np.append(self.e_mwh, np.zeros(len(buses))),
            is_site=np.append(self.is_site, np.ones(len(buses), bool)),
            annual_per_mwh=1e3 * annuity * self.setting.capex_per_kwh,
            sizing=replace(sizing, is_lumpy=sizing.is_lumpy or self.setting.min_mwh_per_site > 0),
        )


def dispatched_storage(net: pandapowerNet, study: Study) -> Bools:
    """Which storage in service is dispatched. The rest follows its profile."""
    dispatch_all = study.storage is not None and study.storage.dispatch_existing
    return flags(in_service(net, "storage"), "planned") | dispatch_all


@dataclass(frozen=True)
class Choices:
    """What each branch that may be upgraded can be: as it is, or one of its options."""

    node: Ints
    option: Ints  # -1: as it is
    z: Complexes
    rating: Floats
    idle_loss_mw: Floats
    annual_cost: Floats
    options: UpgradeOptions | None = None

    @classmethod
    def none(cls) -> Self:
        nothing, no_ids = np.empty(0), np.empty(0, int)
        return cls(no_ids, no_ids, nothing.astype(complex), nothing, nothing, nothing)

    @classmethod
    def of(cls, options: UpgradeOptions, grid: Grid) -> Self:
        nodes = np.unique(options.node)
        free = np.zeros(len(nodes))
        return cls(
            node=np.append(nodes, options.node),
            option=np.append(np.full(len(nodes), -1), np.arange(len(options.node))),
            z=np.append(grid.z[nodes], options.z),
            rating=np.append(grid.rating_to[nodes], options.rating_to),
            idle_loss_mw=np.append(free, options.idle_loss_mw),
            annual_cost=np.append(free, options.annual_cost),
            options=options,
        )

    def in_place(self, chosen: Bools) -> Ints:
        """For each choice, the chosen one at its branch."""
        at_node = np.zeros(self.node.max(initial=0) + 1, int)
        at_node[self.node[chosen]] = np.flatnonzero(chosen)
        return at_node[self.node]


@dataclass(frozen=True)
class Changers:
    """The grid's tap changers, and which of them the study lets move."""

    node: Ints
    lowest: Floats
    highest: Floats
    position: Floats
    vm_per_step: Floats
    on_load: Bools
    set_once: Bools

    @classmethod
    def of(cls, study: Study, grid: Grid) -> Self:
        def column(name: str, kind: type) -> np.ndarray:
            return np.array([getattr(changer, name) for changer in grid.changers], kind)

        on_load = named_changers(grid, study.taps.on_load if study.taps else ())
        return cls(
            column("node", int),
            column("lowest", float),
            column("highest", float),
            column("position", float),
            column("vm_per_step", float),
            on_load=on_load & column("active", bool),
            set_once=np.zeros(len(on_load), bool),
        )


def named_changers(grid: Grid, trafos: Ids) -> Bools:
    """Transformers in parallel move together, so naming one of them names their changer."""
    named = (trafos == "all" or not set(each.trafos).isdisjoint(trafos) for each in grid.changers)
    return np.fromiter(named, bool)
