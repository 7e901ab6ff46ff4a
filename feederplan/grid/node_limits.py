"""A study's limits, by bus and by node."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints
from feederplan.grid.columns import flag_of
from feederplan.grid.radial import Grid
from feederplan.series import in_service
from feederplan.study.planning_tables import Limits

LEVEL_TOLERANCE = 0.01  # a band's vn_kv names the buses within this share of it
STAR_POINT_PU = (0.5, 1.5)  # inside a three-winding transformer, where nothing is connected


@dataclass(frozen=True)
class NodeLimits:
    """Infinite at sources and on unrated branches."""

    vm_min_pu: Floats
    vm_max_pu: Floats
    loading_percent: Floats


def bus_bands(net: pandapowerNet, limits: Limits) -> pd.DataFrame:
    """`vm_min_pu` and `vm_max_pu` for every bus; infinite at a source."""
    default = {"vm_min_pu": limits.vm_min_pu, "vm_max_pu": limits.vm_max_pu}
    bands = pd.DataFrame(default, net.bus.index)
    for band in limits.bands:
        if band.vn_kv is None:
            here = bands.index.isin(band.buses)
        else:
            here = np.isclose(net.bus.vn_kv.to_numpy(float), band.vn_kv, rtol=LEVEL_TOLERANCE)
        for column in default:
            if (value := getattr(band, column)) is not None:
                bands.loc[here, column] = value
    bands.loc[flag_of(net.bus, "star_point")] = STAR_POINT_PU
    bands.loc[bands.index.isin(in_service(net, "ext_grid").bus)] = -np.inf, np.inf
    return bands


def tightest_bands(
    net: pandapowerNet, limits: Limits, buses: Ints, group: Ints
) -> tuple[Floats, Floats]:
    """The lowest and highest voltage that all the buses of each group allow."""
    bands = bus_bands(net, limits).loc[buses].groupby(group)
    return bands.vm_min_pu.max().to_numpy(), bands.vm_max_pu.min().to_numpy()


def loading_limit(limits: Limits, element: str) -> float:
    """The highest loading of a "line" or a "trafo"."""
    own = limits.trafo_loading_percent if element == "trafo" else limits.line_loading_percent
    return limits.loading_percent if own is None else own


def loading_limits(limits: Limits, is_trafo: Bools) -> Floats:
    return np.where(is_trafo, loading_limit(limits, "trafo"), loading_limit(limits, "line"))


def node_limits(grid: Grid, net: pandapowerNet, limits: Limits) -> NodeLimits:
    lowest, highest = tightest_bands(net, limits, grid.buses, grid.bus_node)
    is_source, is_rated = grid.tree.parent < 0, np.isfinite(grid.rating_to)
    return NodeLimits(
        vm_min_pu=np.where(is_source, -np.inf, lowest),
        vm_max_pu=np.where(is_source, np.inf, highest),
        loading_percent=np.where(is_rated, loading_limits(limits, grid.is_trafo), np.inf),
    )
