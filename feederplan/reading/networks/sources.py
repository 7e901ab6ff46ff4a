"""The sources that a study names, and the grid above them, which is left out."""

import networkx as nx
import pandapower as pp
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from feederplan.errors import Finding, input_error
from feederplan.files.spelling import did_you_mean
from feederplan.grid.columns import user_ids
from feederplan.grid.shunts import live
from feederplan.grid.windings import star_points
from feederplan.phrases import listed
from feederplan.study.network_table import Network


def set_sources(net: pandapowerNet, settings: Network) -> list[Finding]:
    findings = []
    if settings.sources:
        buses = {str(label): bus for bus, label in user_ids(net.bus.drop(star_points(net))).items()}
        if unknown := [bus for bus in settings.sources if str(bus) not in buses]:
            hint = did_you_mean(unknown[0], buses)
            raise input_error(f"network.sources: there is no bus {listed(unknown)}{hint}")
        wanted = {buses[str(bus)] for bus in settings.sources}
        if above := _above(net, wanted, set(live(net, "ext_grid").bus) - wanted):
            net.bus.loc[above, "in_service"] = False
            names = listed(user_ids(net.bus)[above].drop(star_points(net), errors="ignore"))
            findings.append(Finding("info", f"left out, as above network.sources: {names}", "bus"))
        net.ext_grid["in_service"] = net.ext_grid.bus.isin(wanted)
        for bus in sorted(wanted - set(net.ext_grid.bus)):
            pp.create_ext_grid(net, bus)
    if settings.source_vm_pu is not None:
        net.ext_grid["vm_pu"] = settings.source_vm_pu
    return findings


def _above(net: pandapowerNet, sources: set[int], former: set[int]) -> list[int]:
    """The buses on the far side of the sources.

    That side has a former source, or else the high-voltage side of a transformer at a source.
    A radial feeder with loads stays, unless it was fed from a higher voltage.
    """
    graph = nx.Graph(create_nxgraph(net))
    sources = sources & set(graph)
    lowest_kv = net.bus.vn_kv[list(sources)].min()
    trafos = live(net, "trafo")
    higher = set(trafos.hv_bus[trafos.lv_bus.isin(sources)])
    used = {bus for name in ("load", "sgen", "gen", "storage") for bus in live(net, name).bus}
    above: set[int] = set()
    for part in nx.connected_components(graph.subgraph(set(graph) - sources)):
        if not part & (former or higher) or not nx.node_boundary(graph, part):
            continue
        is_meshed = len(graph.edges(part)) > len(part)
        is_higher = (net.bus.vn_kv[list(part & former)] > lowest_kv).any()
        if is_meshed or is_higher or not part & used:
            above |= part
    return sorted(above)
