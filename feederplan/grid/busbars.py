"""The busbar above each bus, from which a change of voltage is counted."""

import networkx as nx
import pandas as pd
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from feederplan.grid.columns import flag_of
from feederplan.series import in_service


def busbars_above(net: pandapowerNet) -> pd.DataFrame:
    """By supplied bus: `above`, and whether a transformer lies between the two (`is_busbar`).

    A transformer's own busbar counts from its other side. Every other bus counts from the busbar
    that feeds it, or from its source. A source has no row.
    """
    graph, stars = create_nxgraph(net), set(net.bus.index[flag_of(net.bus, "star_point")])
    sources = [bus for bus in in_service(net, "ext_grid").bus if bus in graph]
    graph.add_edges_from(("sources", bus) for bus in sources)
    feeding, rows = {bus: bus for bus in sources}, dict[int, tuple[int, bool]]()
    for upper, lower in nx.bfs_edges(graph, "sources"):
        if upper == "sources":
            continue
        element = next(iter(graph[upper][lower]))[0]
        is_transformed = element.startswith("trafo")
        feeding[lower] = lower if is_transformed else feeding[upper]
        if element == "switch" or upper in stars:
            rows[lower] = rows.get(upper, (upper, False))
        else:
            rows[lower] = (upper, True) if is_transformed else (feeding[upper], False)
    table = pd.DataFrame(list(rows.values()), list(rows), ["above", "is_busbar"])
    return table.drop(index=list(stars), errors="ignore").astype({"above": int, "is_busbar": bool})
