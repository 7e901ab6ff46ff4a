"""From the setpoints of elements to the injections at nodes."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Complexes, Floats, Ints, incidence
from feederplan.grid.power_flow import PowerFlowResult, power_flow
from feederplan.grid.radial import Grid
from feederplan.grid.shunts import step_admittance
from feederplan.series import Setpoints, in_service


def node_injection(grid: Grid, net: pandapowerNet, setpoints: Setpoints) -> Complexes:
    """Nodes by periods, generation positive."""
    return injection_at(grid.nodes, len(grid), net, setpoints)


def injection_at(
    place: Callable[[pd.Series], Ints], size: int, net: pandapowerNet, setpoints: Setpoints
) -> Complexes:
    """Places by periods, where `place` gives the places of buses."""
    injection = np.zeros((size, setpoints.load_p_mw.shape[1]), complex)
    for element, sign, p_mw, q_mvar in (
        ("load", -1, setpoints.drawn_mw, setpoints.load_q_mvar),
        ("sgen", 1, setpoints.sgen_p_mw, setpoints.sgen_q_mvar),
        ("storage", -1, setpoints.storage_p_mw, setpoints.storage_q_mvar),
    ):
        if len(p_mw):
            to_nodes = sign * incidence(place(in_service(net, element).bus), size)
            injection.real += to_nodes @ p_mw
            injection.imag += to_nodes @ q_mvar
    return injection


def changer_positions(grid: Grid, net: pandapowerNet, setpoints: Setpoints) -> Floats | None:
    """Changers by periods. Transformers that move together follow the first of them."""
    if not any(changer.active for changer in grid.changers):
        return None
    first = [changer.trafos[0] for changer in grid.changers]
    positions = setpoints.tap_pos[in_service(net, "trafo").index.get_indexer(first)]
    today = np.array([[changer.position] for changer in grid.changers])
    return np.where(np.isnan(positions), today, positions)


def switched_shunts(grid: Grid, net: pandapowerNet, setpoints: Setpoints) -> Complexes | None:
    """Nodes by periods: the admittance of the steps beyond those in the network, if any."""
    shunts = in_service(net, "shunt")
    if not (more := setpoints.shunt_step - shunts.step.to_numpy(float)[:, None]).any():
        return None
    return incidence(grid.nodes(shunts.bus), len(grid)) @ (
        step_admittance(net, shunts)[:, None] * more
    )


def flow_of(grid: Grid, net: pandapowerNet, setpoints: Setpoints) -> PowerFlowResult:
    injection = node_injection(grid, net, setpoints)
    taps = changer_positions(grid, net, setpoints)
    return power_flow(grid, injection, taps, switched_shunts(grid, net, setpoints))
