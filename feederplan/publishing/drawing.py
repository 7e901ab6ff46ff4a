"""The network as two tables, from which it can be drawn with nothing else."""

import json
import math

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from feederplan.analysis.changes import closed_branches
from feederplan.case import Case
from feederplan.grid.branches import ENDS, is_rated
from feederplan.grid.node_limits import loading_limits, loosest_bands
from feederplan.grid.windings import windings, with_three_windings
from feederplan.plan import Plan
from feederplan.publishing.labels import labels
from feederplan.series import in_service

DRAWN = ("line", "trafo", "switch")


def bus_rows(case: Case, plan: Plan) -> pd.DataFrame:
    net = plan.net
    buses = net.bus.sort_index()
    bands = loosest_bands(net, case.study).replace([-np.inf, np.inf], np.nan)
    parent, distance = _toward_sources(with_three_windings(net))
    points = np.array([_point(geo) for geo in buses.get("geo", [None] * len(buses))])
    columns = {
        "name": labels(net, "bus", buses.index, "name"),
        "vn_kv": buses.vn_kv,
        "x": points[:, 0],
        "y": points[:, 1],
        "is_source": buses.index.isin(in_service(net, "ext_grid").bus),
        "parent_bus": buses.index.map(parent),
        "distance_km": buses.index.map(distance),
        "cluster": buses.index.map(dict(plan.clusters)),
        "vm_min_limit_pu": bands.vm_min_pu,
        "vm_max_limit_pu": bands.vm_max_pu,
    }
    for element in ("load", "sgen"):
        table = in_service(case.net, element)
        by_bus = (table.p_mw * table.scaling).groupby(table.bus).sum()
        columns[f"{element}_mw"] = by_bus.reindex(buses.index, fill_value=0.0)
    return pd.DataFrame(columns, buses.index).rename_axis("bus").reset_index()


def branch_rows(case: Case, plan: Plan) -> pd.DataFrame:
    lines, trafos, switches = (_branches(case, plan, element) for element in DRAWN)
    return pd.concat([lines, _from_high_sides(trafos, plan.net), switches])


def _from_high_sides(trafos: pd.DataFrame, net: pandapowerNet) -> pd.DataFrame:
    """A three-winding transformer is drawn from its high-voltage bus to each of the other two."""
    parts = windings(net)
    high, lower = parts.unit[parts.side == "hv"], parts.unit[parts.side != "hv"]
    feeding = lower.map({unit: index for index, unit in high.items()})
    rows = trafos.drop(high.index)
    rows.loc[lower.index, "from_bus"] = trafos.from_bus[feeding].to_numpy()
    rows.loc[lower.index, "name"] = labels(net, "trafo3w", lower, "name")
    for column in ("closed_before", "closed_after"):
        rows.loc[lower.index, column] &= trafos[column][feeding].to_numpy()
    return rows


def _branches(case: Case, plan: Plan, element: str) -> pd.DataFrame:
    after = closed_branches(plan.net, element)
    before = closed_branches(case.net, element).reindex(after.index, fill_value=False)
    table = plan.net[element].loc[after.index]
    bought = [built.element_index for built in plan.investments if built.element == element]
    changes = {
        "new": ~table.index.isin(case.net[element].index),
        "upgraded": table.index.isin(bought),
        "opened": (before & ~after).to_numpy(bool),
        "closed": (after & ~before).to_numpy(bool),
    }
    limit = np.full(len(table), np.nan)
    if element != "switch":
        limit[is_rated(plan.net, element)] = loading_limits(
            case.study, np.array([element == "trafo"])
        ).max()
    return pd.DataFrame(
        {
            "element": element,
            "element_index": table.index,
            "name": labels(plan.net, element, table.index, "name"),
            "from_bus": table[ENDS[element][0]],
            "to_bus": table[ENDS[element][1]],
            "length_km": table.get("length_km", math.nan),
            "closed_before": before,
            "closed_after": after,
            "change": np.select(list(changes.values()), list(changes), "none"),
            "loading_limit_percent": limit,
        },
        table.index,
    )


def _toward_sources(net: pandapowerNet) -> tuple[dict[int, int], dict[int, float]]:
    """Each supplied bus's parent, and its distance from its source."""
    graph = create_nxgraph(net, multi=False)
    sources = [bus for bus in in_service(net, "ext_grid").bus if bus in graph]
    graph.add_edges_from(("sources", bus) for bus in sources)
    parent, distance = {}, dict.fromkeys(sources, 0.0)
    for upper, lower in nx.bfs_edges(graph, "sources"):
        if upper != "sources":
            parent[lower] = upper
            distance[lower] = distance[upper] + graph.edges[upper, lower].get("weight", 0.0)
    return parent, distance


def _point(geo: object) -> tuple[float, float]:
    """pandapower keeps a bus's place as a GeoJSON point in text."""
    try:
        x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]  # type: ignore[index]
        point = float(x), float(y)
    except (TypeError, ValueError, KeyError):
        return math.nan, math.nan
    return point if all(map(math.isfinite, point)) else (math.nan, math.nan)
