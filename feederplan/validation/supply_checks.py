"""Whether every load can be supplied, and whether the network can be made radial."""

from collections.abc import Iterator

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Ints
from feederplan.errors import Finding
from feederplan.files.spelling import nearest
from feederplan.grid.banks import GRID_ABOVE
from feederplan.grid.branches import ELEMENTS, LINE
from feederplan.grid.circuit import Circuit
from feederplan.grid.columns import json_id, user_ids
from feederplan.phrases import counted, listed
from feederplan.series import in_service
from feederplan.validation.rings import busbars_below, cheapest_opening
from feederplan.validation.suites import MAX_ROWS_NAMED

MAX_LOOPS_NAMED = 5


def with_lines_closed(net: pandapowerNet, lines: pd.Index) -> pandapowerNet:
    """A view of the network in which these lines conduct."""
    view = pandapowerNet(dict(net))
    view["line"] = net.line.assign(in_service=net.line.in_service | net.line.index.isin(lines))
    theirs = (net.switch.et == "l") & net.switch.element.isin(lines)
    view["switch"] = net.switch.assign(closed=net.switch.closed | theirs)
    return view


def reached_junctions(circuit: Circuit, candidates: pd.DataFrame) -> Ints:
    """The junctions that a source reaches if every candidate is built."""
    new = [circuit.junctions(candidates[end]) for end in ("from_bus", "to_bus")]
    ends = np.hstack([circuit.ends, np.array(new, int)])
    return np.flatnonzero(circuit.reached(ends))


def check_supply(net: pandapowerNet, circuit: Circuit, reached: Ints) -> Iterator[Finding]:
    buses = user_ids(net.bus)
    for element in ("load", "sgen", "storage"):
        table = in_service(net, element)
        ids, junction = user_ids(table), circuit.junctions(table.bus)
        if (junction < 0).any():
            message = f"left out, since their bus is out of service: {listed(ids[junction < 0])}"
            yield Finding("warning", message, element, column="bus")
        cut_off = table.bus[(junction >= 0) & ~np.isin(junction, reached)]
        if element == "load":
            hint = _spelt_two_ways(buses, circuit, reached) if len(cut_off) else ""
            for index, bus in cut_off.head(MAX_ROWS_NAMED).items():
                message = (
                    f"nothing supplies bus {buses[bus]}, and no candidate or switchable line "
                    f"reaches it{hint}"
                )
                yield Finding("error", message, element, json_id(ids[index]), "bus")
        elif len(cut_off):
            message = f"left out, since no source reaches their bus: {listed(ids[cut_off.index])}"
            yield Finding("warning", message, element, column="bus")


def _spelt_two_ways(names: pd.Series, circuit: Circuit, reached: Ints) -> str:
    """Where lines imply the buses, a slip in a name makes a second bus."""
    is_reached = np.isin(circuit.junction, reached)
    supplied = names[circuit.buses[is_reached]].tolist()
    for name in names[circuit.buses[~is_reached]].head(MAX_ROWS_NAMED):
        if near := nearest(name, supplied):
            return f". Are {str(name)!r} and {near!r} one bus, spelt two ways?"
    return ""


def check_use(net: pandapowerNet, circuit: Circuit, reached: Ints) -> Iterator[Finding]:
    """A network in which nothing flows holds every limit, which shows nothing."""
    tables = [in_service(net, element) for element in ("load", "sgen", "storage", "gen")]
    for table in filter(len, tables):
        size = (table.p_mw.abs() + table.get("q_mvar", table.p_mw).abs()) * table.scaling
        if (size[np.isin(circuit.junctions(table.bus), reached)] != 0).any():
            return
    if not circuit.fixed_injection[reached].any():
        message = "no source reaches any load or generation, so there is nothing to plan for"
        yield Finding("error", message, "load")


def check_loops(
    net: pandapowerNet, circuit: Circuit, reached: Ints, switchable: pd.Index
) -> Iterator[Finding]:
    """The loops that stay when every switchable line is open."""
    branches = circuit.branches
    may_open = (branches.kind == LINE) & np.isin(branches.index, switchable)
    fixed = ~may_open & np.isin(circuit.ends, reached).all(axis=0)
    loops = sorted(_loops(circuit, fixed), key=len)
    opened = pandapowerNet(dict(net))
    for rows in loops[:MAX_LOOPS_NAMED]:
        members = branches.take(np.sort(rows))
        ids = {
            ELEMENTS[kind]: user_ids(net[ELEMENTS[kind]])[members.index[members.kind == kind]]
            for kind in np.unique(members.kind)
        }
        names = "; ".join(f"{element} {listed(some, 40)}" for element, some in ids.items())
        sources = {end for end in circuit.ends[:, rows].flat if circuit.source_vm_pu[end] > 0}
        shape = "a loop" if len(sources) < 2 else "a loop through two sources"
        remedy = _remedy(opened, ids["line"].index) if "line" in ids else "open it"
        message = f"the network is meshed: {names} form {shape}. "
        message += f"Only radial networks are planned: {remedy}"
        element, some = next(iter(ids.items()))
        yield Finding("error", message, element, json_id(some.iloc[0]))
    if len(loops) > MAX_LOOPS_NAMED:
        yield Finding("error", f"and {counted(len(loops) - MAX_LOOPS_NAMED, 'more loop')}", "line")


def _remedy(net: pandapowerNet, lines: pd.Index) -> str:
    remedy = "open it, or list its lines in `lines.switchable`"
    if (best := cheapest_opening(net, lines)) is not None:
        remedy += f". Opening line {user_ids(net.line)[best]} costs the least losses"
    if busbars := busbars_below(net, lines):
        remedy += f". To plan only what lies below it, set network.sources = {busbars}"
    return remedy


def _loops(circuit: Circuit, fixed: Bools) -> Iterator[list[int]]:
    """The branches of each independent loop. Branches in parallel are one."""
    graph = nx.Graph()
    for row in np.flatnonzero(fixed & (circuit.ends[0] != circuit.ends[1])).tolist():
        graph.add_edge(*circuit.ends[:, row].tolist(), row=row)
    graph.add_edges_from((GRID_ABOVE, source) for source in circuit.sources.tolist())
    for cycle in nx.cycle_basis(graph, GRID_ABOVE):
        edges = (graph.edges[ends] for ends in nx.utils.pairwise(cycle, cyclic=True))
        yield [edge["row"] for edge in edges if "row" in edge]
