"""The state of a network over some periods, from pandapower or from the batched flow."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints
from feederplan.grid.injections import flow_of
from feederplan.grid.radial import Grid
from feederplan.series import Setpoints, in_service


@dataclass(frozen=True)
class State:
    """Rows follow the network's own tables. NaN: cut off, unrated, or not converged."""

    vm_pu: Floats
    line_loading_percent: Floats
    trafo_loading_percent: Floats
    loss_mw: Floats
    export_mw: Floats
    converged: Bools


Arrays = TypeVar("Arrays", State, Setpoints)


def overwritten(whole: Arrays, periods: Ints | Bools, part: Arrays) -> Arrays:
    """A copy, with `part` in place of these periods."""
    arrays = {name: array.copy() for name, array in vars(whole).items()}
    for name, array in arrays.items():
        array[..., periods] = getattr(part, name)
    return type(whole)(**arrays)


def by_pandapower(net: pandapowerNet, setpoints: Setpoints) -> State:
    """Newton-Raphson in each period. It shares nothing with the planner's own power flow."""
    net = copy.deepcopy(net)
    count = setpoints.load_p_mw.shape[1]
    state = State(
        *(np.full((len(net[table]), count), np.nan) for table in ("bus", "line", "trafo")),
        loss_mw=np.full(count, np.nan),
        export_mw=np.full(count, np.nan),
        converged=np.zeros(count, bool),
    )
    columns = _columns(net, setpoints)
    taps = np.nan_to_num(setpoints.tap_pos)
    warm = False
    for period in range(count):
        for (element, column), values in columns.items():
            net[element][column] = values[:, period]
        powers = (values for (element, _), values in columns.items() if element != "trafo")
        numbers = all(np.isfinite(values[:, period]).all() for values in powers)
        warm = warm and np.array_equal(taps[:, period], taps[:, period - 1])
        # A warm start can fail where a plain call succeeds, and the plain call decides.
        warm = numbers and ((warm and _solves(net, recycle=True)) or _solves(net, recycle=False))
        if warm:
            _record(net, state, period)
    return state


def by_sweep(grid: Grid, net: pandapowerNet, setpoints: Setpoints) -> State:
    """The batched flow. Branches in parallel all get the loading of the most loaded one."""
    flow = flow_of(grid, net, setpoints)

    def spread(values: Floats, nodes: Ints) -> Floats:
        rows = values[nodes]
        rows[nodes < 0] = np.nan
        rows[:, ~flow.converged] = np.nan
        return rows

    def loading(element: str) -> Floats:
        members = grid.members[grid.members.element == element]
        nodes = np.full(len(net[element]), -1)
        nodes[net[element].index.get_indexer(members.element_index)] = members.node
        return spread(flow.loading_percent, nodes)

    return State(
        spread(flow.vm_pu, grid.nodes(net.bus.index)),
        loading("line"),
        loading("trafo"),
        np.where(flow.converged, flow.loss_mw, np.nan),
        np.where(flow.converged, flow.export_mw, np.nan),
        flow.converged,
    )


def side_by_side(parts: Sequence[Setpoints]) -> Setpoints:
    """The periods of all parts, one after another."""
    names = vars(parts[0])
    return Setpoints(**{name: np.hstack([getattr(part, name) for part in parts]) for name in names})


def _columns(net: pandapowerNet, setpoints: Setpoints) -> dict[tuple[str, str], Floats]:
    """What each column of the network holds in each period. Setpoints include the scaling."""
    columns = {}
    for element, column, values in (
        ("load", "p_mw", setpoints.load_p_mw),
        ("load", "q_mvar", setpoints.load_q_mvar),
        ("sgen", "p_mw", setpoints.sgen_p_mw),
        ("sgen", "q_mvar", setpoints.sgen_q_mvar),
        ("storage", "p_mw", setpoints.storage_p_mw),
        ("storage", "q_mvar", setpoints.storage_q_mvar),
        ("trafo", "tap_pos", setpoints.tap_pos),
    ):
        if len(values):
            whole = np.zeros((len(net[element]), values.shape[1]), order="F")
            whole[net[element].index.get_indexer(in_service(net, element).index)] = values
            columns[element, column] = whole
            if element != "trafo":
                net[element]["scaling"] = 1.0
    return columns


def _solves(net: pandapowerNet, recycle: bool) -> bool:
    kept = {"bus_pq": True, "trafo": False, "gen": False} if recycle else None
    try:
        pp.runpp(net, numba=False, recycle=kept)
    except pp.LoadflowNotConverged:
        return False
    return True


def _record(net: pandapowerNet, state: State, period: int) -> None:
    state.vm_pu[:, period] = net.res_bus.vm_pu.to_numpy()
    state.line_loading_percent[:, period] = net.res_line.loading_percent.to_numpy()
    state.trafo_loading_percent[:, period] = net.res_trafo.loading_percent.to_numpy()
    losses = (net[table].pl_mw.to_numpy(float) for table in ("res_line", "res_trafo"))
    state.loss_mw[period] = sum(np.nansum(lost) for lost in losses)
    state.export_mw[period] = -np.nansum(net.res_ext_grid.p_mw.to_numpy())
    state.converged[period] = True
