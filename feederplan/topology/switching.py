"""Lines built, opened and closed in a copy of the network."""

import copy

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from feederplan.arrays import Ints
from feederplan.case import Case
from feederplan.grid.columns import element_name, flags, one_of
from feederplan.plan import Investment

LINE_COLUMNS = ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka")


def switchable_lines(case: Case) -> Ints:
    allowed = case.study.lines.switchable if case.study.lines else ()
    lines = case.net.line.index.to_numpy(np.int64)[~flags(case.net.line, "in_bank")]
    return np.sort(lines if allowed == "all" else lines[np.isin(lines, allowed)])


def switched_net(case: Case, closed: Ints, opened: Ints) -> pandapowerNet:
    """A copy with some lines closed, or built if they are candidates, and others opened.

    A line opens at its first switch, or goes out of service if it has none.
    """
    net = copy.deepcopy(case.net)
    on_line = one_of(net.switch, "et", "l")
    net.line.loc[net.line.index.isin(closed), "in_service"] = True
    net.switch.loc[on_line & net.switch.element.isin(closed), "closed"] = True
    switches = net.switch[on_line].sort_index()
    is_live = flags(net.line, "in_service") & net.line.index.isin(opened)
    to_open = net.line.index[is_live].difference(switches.element[~flags(switches, "closed")])
    first = switches[switches.element.isin(to_open)].drop_duplicates("element")
    net.switch.loc[first.index, "closed"] = False
    net.line.loc[to_open.difference(first.element), "in_service"] = False
    built = case.candidates[case.candidates.index.isin(closed)]
    if len(built):
        pp.create_lines_from_parameters(
            net,
            built.from_bus.to_numpy(int),
            built.to_bus.to_numpy(int),
            name=built["name"].to_list(),
            index=built.index.to_numpy(int),
            **{column: built[column].to_numpy(float) for column in LINE_COLUMNS},
        )
    return net


def line_annuity(case: Case) -> float:
    lines = case.study.lines
    return case.study.economics.annuity(lines.lifetime_years) if lines else 0.0


def line_investment(case: Case, line: int, fed_bus: int) -> Investment:
    row = case.candidates.loc[line]
    one, other = (element_name(case.net, "bus", int(bus)) for bus in (row.from_bus, row.to_bus))
    return Investment(
        kind="line",
        element="line",
        element_index=line,
        bus=fed_bus,
        description=f"New line from {one} to {other} ({row.length_km:.3g} km)",
        capex=float(row.capex),
        annual_cost=float(row.capex * line_annuity(case)),
    )
