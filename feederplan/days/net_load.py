"""Load and generation over the series, summed for the network, its feeders and its levels."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from feederplan.arrays import Floats
from feederplan.case import Case
from feederplan.series import in_service

LARGEST_PARTS = 24


@dataclass(frozen=True)
class NetLoad:
    """Rows over the input steps, in MW."""

    courses: Floats  # what makes days alike: all load, all generation, each part's net load
    stress: Floats  # what strains the network when it is high: net load and surplus
    overall: int  # the first rows of `stress`, which are the whole network's


def net_load_of(case: Case) -> NetLoad:
    """Sums are taken over shapes, so that no array has both elements and steps."""
    net, profiles = case.net, case.profiles
    shapes, feeders = profiles.shapes, _feeders(net)
    loads = _sizes(net, "load", profiles.load_p)
    generators = _sizes(net, "sgen", profiles.sgen)
    drawn = pd.concat(
        [loads, _sizes(net, "storage", profiles.storage), generators.assign(mw=-generators.mw)]
    )
    load, generation = _course(loads, shapes), _course(generators, shapes)
    net_load = _course(drawn, shapes)
    overall = [net_load, -net_load] if generation.any() or net_load.min() < 0 else [net_load]
    further: list[Floats] = []
    if case.study.pv:
        # How much will be built is not known yet; as much as the peak load is a fair guess.
        sun = np.abs(load).max() * shapes[:, profiles.new_pv]
        (further if generation.any() else overall).append(sun - net_load)
        generation = generation + sun
    places = (drawn.bus.map(feeders).fillna(-1), drawn.bus.map(net.bus.vn_kv))
    parts = [part for place in places for part in _largest_parts(drawn, place)]
    courses = [_course(part, shapes) for part in parts]
    further += courses
    further += [-c for part, c in zip(parts, courses, strict=True) if (part.mw < 0).any()]
    return NetLoad(
        np.array([load, generation, *courses]), np.array(overall + further), len(overall)
    )


def _sizes(net: pandapowerNet, element: str, shape: pd.Series) -> pd.DataFrame:
    table = in_service(net, element)
    columns = {
        "bus": table.bus,
        "column": shape.reindex(table.index),
        "mw": table.p_mw * table.scaling,
    }
    return pd.DataFrame(columns).dropna().astype({"bus": int, "column": int, "mw": float})


def _course(elements: pd.DataFrame, shapes: Floats) -> Floats:
    return shapes @ np.bincount(elements.column, elements.mw, shapes.shape[1])


def _largest_parts(elements: pd.DataFrame, place: pd.Series) -> list[pd.DataFrame]:
    parts = [part for _, part in elements.groupby(place.to_numpy())]
    parts.sort(key=lambda part: -part.mw.abs().sum())
    return parts[:LARGEST_PARTS] if len(parts) > 1 else []


def _feeders(net: pandapowerNet) -> dict[int, int]:
    """For each bus, the first line on its way from a source; -1 for a busbar before any."""
    graph = create_nxgraph(net)
    feeder = {bus: -1 for bus in in_service(net, "ext_grid").bus if bus in graph}
    for source in list(feeder):
        for above, bus in nx.bfs_edges(graph, source):
            lines = [index for element, index in graph[above][bus] if element == "line"]
            feeder.setdefault(bus, lines[0] if lines and feeder[above] < 0 else feeder[above])
    return feeder
