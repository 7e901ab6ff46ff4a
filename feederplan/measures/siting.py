"""Where new equipment may stand, and the variables for whether it is built and how large."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints, incidence
from feederplan.case import Case
from feederplan.grid.columns import flag_of
from feederplan.grid.radial import Grid
from feederplan.model.active_set import Scope
from feederplan.model.builder import ModelBuilder
from feederplan.series import in_service
from feederplan.study.measure_tables import Placed, Sited

# 1 kW at low voltage and 50 kW at 20 kV. A larger floor makes plans tidier and more expensive.
LEAST_MW_PER_KV = 0.0025


def named_buses(net: pandapowerNet, setting: Placed) -> Ints:
    buses = in_service(net, "bus").index.difference(net.bus.index[flag_of(net.bus, "star_point")])
    if setting.buses != "all":
        named = in_service(net, "load").bus if setting.buses == "loads" else setting.buses
        buses = buses[buses.isin(named)]
    return buses[: 0 if setting.max_sites == 0 else None].to_numpy(int)


def site_buses(net: pandapowerNet, grid: Grid, setting: Placed) -> Ints:
    """The supplied buses among those named. Of "all", fused buses count once."""
    buses = named_buses(net, setting)
    if setting.buses == "all":
        return np.intersect1d(buses, grid.bus[~grid.is_source])
    return buses[grid.nodes(buses) >= 0]


@dataclass(frozen=True)
class Siting:
    """The rules for one measure's sites."""

    annual_per_site: float = 0.0
    most_sites: float = math.inf
    is_binary: bool = False  # whether building a site is a yes or no

    @classmethod
    def of(cls, setting: Placed, annuity: float, has_least_size: bool) -> Self:
        most = math.inf if setting.max_sites is None else setting.max_sites
        is_binary = bool(setting.capex_per_site or setting.max_sites or has_least_size)
        return cls(annuity * setting.capex_per_site, most, is_binary)

    @property
    def has_count(self) -> bool:
        return 0 < self.most_sites < math.inf

    def may_open(self, scope: Scope) -> bool:
        return scope >= (Scope.INTEGERS if self.is_binary else Scope.SIZES)

    def add_sites(
        self, builder: ModelBuilder, node: Ints, built: Bools, sites: Ints
    ) -> Ints | None:
        """sum of open <= most sites, with a binary `open` for each site, if the rules need one"""
        if not self.is_binary:
            return None
        now, algebra = built[sites].astype(float), builder.algebra
        if builder.scope >= Scope.INTEGERS:
            is_open = builder.integers(node[sites], 0, 1, now)
        else:
            is_open = algebra.variables(len(now), now, now, now)
        builder.annual_costs.append((self.annual_per_site, is_open))
        algebra.changes((incidence(0 * sites, 1), is_open), at_most=self.most_sites - built.sum())
        return is_open


def add_size(
    builder: ModelBuilder, is_open: Ints | None, now: Floats, least: float, top: float, room: Floats
) -> Ints:
    """least open <= size <= most open (Eq. 35), within the room that earlier stages have left"""
    algebra, most = builder.algebra, np.minimum(max(top, least), room)
    if builder.scope < Scope.SIZES:
        return algebra.variables(len(now), now, now, now)
    size = algebra.variables(len(now), 0, most, now)
    if is_open is not None:
        algebra.rows((1, size), (-least, is_open), at_least=0)
        algebra.rows((1, size), (-most, is_open), at_most=0)
    return size


def room_at(case: Case | None, kind: str, size: str, buses: Ints) -> Floats:
    return case.commitments.room_at(kind, size, buses) if case else np.full(len(buses), np.inf)


def most_mw(setting: Sited) -> float:
    return math.inf if setting.max_mw_per_bus is None else setting.max_mw_per_bus


def least_mw(net: pandapowerNet, buses: Ints, setting: Sited) -> Floats:
    """The smallest unit that anyone would buy at each bus, unless the study says otherwise."""
    usual = LEAST_MW_PER_KV * net.bus.vn_kv.loc[buses].to_numpy(float)
    return np.minimum(usual * (not setting.min_mw_per_site), most_mw(setting)) * (1 - 1e-9)
