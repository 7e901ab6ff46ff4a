"""Power flow by pandapower. It shares nothing with the planner's own.

On a small network nearly all the time of `runpp` goes into preparing it. So one call solves several
periods, as copies of the network that do not touch each other.
"""

import copy
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from pandapower.toolbox import element_bus_tuples

from feederplan.arrays import Floats, Ints
from feederplan.data_contracts.inputs import SWITCHED
from feederplan.grid.base_flow import run_pandapower
from feederplan.grid.branches import is_rated
from feederplan.grid.columns import numbers
from feederplan.grid.shunts import live
from feederplan.grid.tap_changers import separate_tap_tables
from feederplan.grid.windings import star_points, tapped_windings, windings, with_three_windings
from feederplan.series import Setpoints, in_service
from feederplan.verification.network_results import NetworkResults, overwritten
from feederplan.verification.newton_start import NewtonStart

BUSES_AT_ONCE = 4000
# Brings the copies of a network for some periods to a solution, and says whether it has one.
Control: TypeAlias = Callable[[pandapowerNet, Ints], bool]


def by_pandapower(
    net: pandapowerNet, setpoints: Setpoints, control: Control | None = None
) -> NetworkResults:
    """Newton-Raphson in each period, on the network as it is published."""
    width = max(1, BUSES_AT_ONCE // len(net.bus))
    results = _in_batches(net, setpoints, width, control)
    if width > 1 and not results.converged.all():  # one period without a solution fails its batch
        failed = ~results.converged
        results = overwritten(results, failed, _in_batches(net, setpoints.take(failed), 1, control))
    return results


def _in_batches(
    net: pandapowerNet, setpoints: Setpoints, most: int, control: Control | None
) -> NetworkResults:
    count = setpoints.load_p_mw.shape[1]
    results = NetworkResults(
        vm_pu=np.full((len(net.bus), count), np.nan),
        line_loading_percent=np.full((len(net.line), count), np.nan),
        trafo_loading_percent=np.full((len(net.trafo), count), np.nan),
        loss_mw=np.full(count, np.nan),
        export_mw=np.full(count, np.nan),
        converged=np.zeros(count, bool),
    )
    given, parts, columns = with_three_windings(net), windings(net), _columns(net, setpoints)
    powers = [values for (element, _), values in columns.items() if "trafo" not in element]
    usable = np.flatnonzero(
        np.isfinite(sum((each.sum(axis=0) for each in powers), np.zeros(count)))
    )
    if not len(usable):
        return results
    calls = -(-len(usable) // most)
    batches = np.resize(usable, (calls, -(-len(usable) // calls)))
    copies = copies_of(given, batches.shape[1])
    positions = np.nan_to_num(np.vstack([setpoints.tap_pos, setpoints.shunt_step]))
    solved: Ints | None = None
    start: NewtonStart | None = None
    for batch in batches:
        warm = solved is not None and np.array_equal(positions[:, batch], positions[:, solved])
        start = (start or NewtonStart.of(copies)) if warm and not control else None
        for (element, column), values in columns.items():
            copies[element][column] = values[:, batch].T.ravel()
        if start:
            start.put_in()
        has_solution = control(copies, batch) if control else solves(copies, is_warm=warm)
        solved = batch if has_solution else None
        if has_solution:
            _record(net, parts, copies, results, batch)
    return results


def copies_of(net: pandapowerNet, count: int) -> pandapowerNet:
    """So many of the network, with each table's rows numbered from 0 and scaling left out."""
    bus_columns: dict[str, list[str]] = {"bus": [], "switch": ["bus"]}
    for element, column in element_bus_tuples():
        bus_columns.setdefault(element, []).append(column)
    copies = copy.deepcopy(net)
    # A closed switch at the end of a branch changes nothing, but has results that take time.
    net = copy.copy(net)
    net["switch"] = copies["switch"] = net.switch[
        (net.switch.et == "b") | ~net.switch.closed.astype(bool)
    ]

    def renumbered(ids: pd.Series, table: str) -> Ints:
        rows = net[table].index.get_indexer(ids)
        return (np.arange(count)[:, None] * len(net[table]) + rows).ravel()

    for element, columns in bus_columns.items():
        if element in net and len(table := net[element]):
            rows = table.iloc[np.tile(np.arange(len(table)), count)].reset_index(drop=True)
            copies[element] = rows.assign(
                **{name: renumbered(table[name], "bus") for name in columns}
            )
    for kind, table in SWITCHED.items():
        own = net.switch.element[net.switch.et == kind]
        if len(own):
            copies.switch["element"] = copies.switch.element.astype(int)
            copies.switch.loc[copies.switch.et == kind, "element"] = renumbered(own, table)
    for element in ("load", "sgen", "storage"):
        copies[element]["scaling"] = 1.0
    separate_tap_tables(copies)
    pp.reset_results(copies)
    return copies


def _columns(net: pandapowerNet, setpoints: Setpoints) -> dict[tuple[str, str], Floats]:
    """What each column of the network holds in each period."""
    columns: dict[tuple[str, str], Floats] = {}
    for element, column, values in (
        ("load", "p_mw", setpoints.drawn_mw),
        ("load", "q_mvar", setpoints.load_q_mvar),
        ("sgen", "p_mw", setpoints.sgen_p_mw),
        ("sgen", "q_mvar", setpoints.sgen_q_mvar),
        ("storage", "p_mw", setpoints.storage_p_mw),
        ("storage", "q_mvar", setpoints.storage_q_mvar),
        ("trafo", "tap_pos", setpoints.tap_pos),
        ("shunt", "step", setpoints.shunt_step),
    ):
        if len(values):
            whole = np.zeros((len(net[element]), values.shape[1]))
            whole[net[element].index.get_indexer(in_service(net, element).index)] = values
            columns[element, column] = whole
    if len(parts := windings(net)):
        taps = pd.DataFrame(columns["trafo", "tap_pos"], net.trafo.index)
        tapped = tapped_windings(net)
        of_units = np.repeat(numbers(net.trafo3w, "tap_pos")[:, None], taps.shape[1], axis=1)
        of_units[net.trafo3w.index.get_indexer(tapped)] = taps.loc[tapped.index]
        columns["trafo", "tap_pos"] = taps.drop(parts.index).to_numpy()
        columns["trafo3w", "tap_pos"] = of_units
    return columns


def solves(net: pandapowerNet, *, is_warm: bool) -> bool:
    """A warm start can fail where a plain call succeeds, and the plain call decides."""
    is_warm &= live(net, "gen").empty  # a recycled flow would keep them at their last limits
    return (is_warm and _solves(net, recycle=True)) or _solves(net, recycle=False)


def _solves(net: pandapowerNet, recycle: bool) -> bool:
    try:
        if recycle:
            pp.runpp(net, numba=False, recycle={"bus_pq": True, "trafo": False, "gen": False})
        else:
            run_pandapower(net)
    except pp.LoadflowNotConverged:
        return False
    return True


def _record(
    net: pandapowerNet,
    parts: pd.DataFrame,
    copies: pandapowerNet,
    results: NetworkResults,
    periods: Ints,
) -> None:
    """In the rows of `net`. A star point has no voltage; a winding has its terminal's loading."""

    def result(table: str, column: str) -> Floats:
        return by_period(copies[f"res_{table}"][column].to_numpy(float))

    def by_period(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(periods), len(values) // len(periods)).T

    def loading(element: str) -> Floats:
        rated = by_period(is_rated(copies, element))
        return np.where(rated, result(element, "loading_percent"), np.nan)

    results.vm_pu[np.ix_(~net.bus.index.isin(star_points(net)), periods)] = result("bus", "vm_pu")
    results.line_loading_percent[:, periods] = loading("line")
    trafos, is_part = results.trafo_loading_percent, net.trafo.index.isin(parts.index)
    trafos[np.ix_(~is_part, periods)] = loading("trafo")
    for index, unit, side in (
        parts[is_rated(net, "trafo")[is_part]].itertuples() if len(parts) else ()
    ):
        i_ka = result("trafo3w", f"i_{side}_ka")[net.trafo3w.index.get_loc(unit)]
        vn_kv, sn_mva = net.trafo3w.loc[unit, [f"vn_{side}_kv", f"sn_{side}_mva"]]
        trafos[net.trafo.index.get_loc(index), periods] = 100 * 3**0.5 * i_ka * vn_kv / sn_mva
    losses = np.vstack([result(element, "pl_mw") for element in ("line", "trafo", "trafo3w")])
    results.loss_mw[periods] = np.nansum(losses, axis=0)
    results.export_mw[periods] = -np.nansum(result("ext_grid", "p_mw"), axis=0)
    results.converged[periods] = True
