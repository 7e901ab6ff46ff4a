"""A study's limits, by bus and by node."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints
from feederplan.compiled import compiled, plain
from feederplan.grid.busbars import busbars_above
from feederplan.grid.columns import flag_of
from feederplan.grid.power_flow import PowerFlowResult
from feederplan.grid.radial import Grid
from feederplan.series import in_service
from feederplan.study import Study
from feederplan.study.planning_tables import CHANGES, Limits, VoltageBand

LEVEL_TOLERANCE = 0.01  # a band's vn_kv names the buses within this share of it
STAR_POINT_PU = (0.5, 1.5)  # inside a three-winding transformer, where nothing is connected
BY_BUS = ("vm_min_pu", "vm_max_pu", "max_rise_pu", "max_drop_pu")


@dataclass(frozen=True)
class NodeLimits:
    """Nodes by planning cases, or one column for all. Infinite where there is no limit."""

    vm_min_pu: Floats
    vm_max_pu: Floats
    max_rise_pu: Floats
    max_drop_pu: Floats
    loading_percent: Floats
    above: Ints  # the node from which a rise or a drop is counted

    def columns(self, some: Ints) -> Self:
        limits = (getattr(self, name) for name in (*BY_BUS, "loading_percent"))
        low, high, rise, drop, loading = (columns_of(limit, some) for limit in limits)
        return type(self)(low, high, rise, drop, loading, self.above)

    def worst_excess(self, flow: PowerFlowResult, is_trafo: Bools, columns: Ints) -> Floats:
        """Kinds of limit by periods: how far the worst node is past it, in pu or in percent.

        `columns` says which limits each period has.
        """
        vm_pu, loading, nodes = flow.vm_pu, flow.loading_percent, np.arange(len(is_trafo))

        def most(sign: float, values: Floats, limit: Floats, some: Ints = nodes) -> Floats:
            own = plain(columns * (limit.shape[1] > 1), int)
            return _most_past(sign, plain(values), plain(limit), some, own)

        past = [
            most(1.0, loading, self.loading_percent, nodes[own]) for own in (~is_trafo, is_trafo)
        ]
        past += [most(1.0, vm_pu, self.vm_max_pu), most(-1.0, vm_pu, self.vm_min_pu)]
        if self.has_changes:
            rise = vm_pu - vm_pu[self.above]
            past += [most(1.0, rise, self.max_rise_pu), most(1.0, -rise, self.max_drop_pu)]
        return np.array(past)

    @cached_property
    def has_changes(self) -> bool:
        return bool(np.isfinite(self.max_rise_pu).any() or np.isfinite(self.max_drop_pu).any())


@compiled
def _most_past(sign: float, values: Floats, limit: Floats, nodes: Ints, columns: Ints) -> Floats:
    worst = np.full(len(columns), -np.inf)
    for node in nodes:
        for at in range(len(columns)):
            worst[at] = max(worst[at], sign * (values[node, at] - limit[node, columns[at]]))
    return worst


def columns_of(limit: Floats, some: Ints) -> Floats:
    """One that stands for all stays as it is. A planning case's column is its day."""
    return limit if limit.shape[1] == 1 else limit[:, some]


def at_level(vn_kv: pd.Series, level_kv: float) -> Bools:
    return np.isclose(vn_kv.to_numpy(float), level_kv, rtol=LEVEL_TOLERANCE)


def bus_bands(net: pandapowerNet, limits: Limits) -> pd.DataFrame:
    """The limits `BY_BUS` and the bus `above`, for every bus. A source has no limit."""
    buses, everywhere = net.bus.index, np.ones(len(net.bus), bool)
    bands = {key: np.full(len(buses), np.inf) for key in ("vm_min_pu", "vm_max_pu", *CHANGES)}
    for table, here in ((limits, everywhere), *((b, _named(net, b)) for b in limits.bands)):
        for key, values in bands.items():
            if (value := getattr(table, key)) is not None:
                values[here] = value
    for here, (lowest, highest) in (
        (flag_of(net.bus, "star_point").to_numpy(), STAR_POINT_PU),
        (buses.isin(in_service(net, "ext_grid").bus), (-np.inf, np.inf)),
    ):
        bands["vm_min_pu"][here], bands["vm_max_pu"][here] = lowest, highest
    above = buses.to_numpy(copy=True)
    if limits.has_changes:
        fed = busbars_above(net)
        rows = buses.get_indexer(fed.index)
        above[rows], kinds = fed.above, np.zeros((2, len(buses)), bool)
        kinds[:, rows] = fed.is_busbar, ~fed.is_busbar
        for key in ("max_rise_pu", "max_drop_pu"):
            bands[key] = np.select(list(kinds), [bands[f"trafo_{key}"], bands[key]], np.inf)
    return pd.DataFrame({**{key: bands[key] for key in BY_BUS}, "above": above}, buses)


def _named(net: pandapowerNet, band: VoltageBand) -> Bools:
    if band.vn_kv is None:
        return net.bus.index.isin(band.buses)
    return at_level(net.bus.vn_kv, band.vn_kv)


def loosest_bands(net: pandapowerNet, study: Study) -> pd.DataFrame:
    """By bus: the voltages that some planning case allows."""
    bands = pd.concat(bus_bands(net, limits) for limits in study.limits_by_case).groupby(level=0)
    return bands.agg({"vm_min_pu": "min", "vm_max_pu": "max"})


def tightest(bands: pd.DataFrame, key: str, buses: Ints, group: Ints) -> Floats:
    """What all the buses of each group allow."""
    sign, least = -1 if key == "vm_min_pu" else 1, np.full(group.max() + 1, np.inf)
    np.minimum.at(least, group, sign * bands[key].to_numpy()[bands.index.get_indexer(buses)])
    return sign * least


def loading_limit(limits: Limits, element: str) -> float:
    """The highest loading of a "line" or a "trafo"."""
    own = limits.trafo_loading_percent if element == "trafo" else limits.line_loading_percent
    return limits.loading_percent if own is None else own


def loading_limits(study: Study, is_trafo: Bools) -> Floats:
    """Branches by planning cases."""
    trafo, line = (
        [loading_limit(limits, element) for limits in study.limits_by_case]
        for element in ("trafo", "line")
    )
    return np.where(is_trafo[:, None], trafo, line).astype(float)


def node_limits(grid: Grid, net: pandapowerNet, study: Study) -> NodeLimits:
    by_case = [bus_bands(net, limits) for limits in study.limits_by_case]
    columns = {
        key: np.column_stack([tightest(each, key, grid.buses, grid.bus_node) for each in by_case])
        for key in BY_BUS
    }
    for key, values in columns.items():
        values[grid.is_source] = -np.inf if key == "vm_min_pu" else np.inf
    loading = loading_limits(study, grid.is_trafo)
    loading[~np.isfinite(grid.rating_to)] = np.inf
    counted = np.argmax([limits.has_changes for limits in study.limits_by_case])
    above = grid.nodes(by_case[counted].above[grid.bus])
    return NodeLimits(**columns, loading_percent=loading, above=above)
