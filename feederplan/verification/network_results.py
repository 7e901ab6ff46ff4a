"""The state of a network over some periods, and the batched flow that screens it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints
from feederplan.grid.branches import is_rated
from feederplan.grid.injections import flow_of
from feederplan.grid.power_flow import PowerFlowResult
from feederplan.grid.radial import Grid
from feederplan.series import Setpoints


@dataclass(frozen=True)
class NetworkResults:
    """Rows follow the network's own tables. NaN: cut off, unrated, or not converged."""

    vm_pu: Floats
    line_loading_percent: Floats
    trafo_loading_percent: Floats
    loss_mw: Floats
    export_mw: Floats
    converged: Bools

    def take(self, periods: Ints | Bools) -> "NetworkResults":
        return NetworkResults(**{name: array[..., periods] for name, array in vars(self).items()})


Arrays = TypeVar("Arrays", NetworkResults, Setpoints)


def overwritten(whole: Arrays, periods: Ints | Bools, part: Arrays) -> Arrays:
    """A copy, with `part` in place of these periods."""
    arrays = {name: array.copy() for name, array in vars(whole).items()}
    for name, array in arrays.items():
        array[..., periods] = getattr(part, name)
    return type(whole)(**arrays)


def by_sweep(grid: Grid, net: pandapowerNet, setpoints: Setpoints) -> NetworkResults:
    """The batched flow. Branches in parallel all get the loading of the most loaded one."""
    return in_tables(grid, net, flow_of(grid, net, setpoints))


def in_tables(grid: Grid, net: pandapowerNet, flow: PowerFlowResult) -> NetworkResults:
    def spread(values: Floats, nodes: Ints) -> Floats:
        rows = values[nodes]
        rows[nodes < 0] = np.nan
        rows[:, ~flow.converged] = np.nan
        return rows

    def loading(element: str) -> Floats:
        members = grid.members[grid.members.element == element]
        nodes = np.full(len(net[element]), -1)
        nodes[net[element].index.get_indexer(members.element_index)] = members.node
        return spread(flow.loading_percent, np.where(is_rated(net, element), nodes, -1))

    return NetworkResults(
        spread(flow.vm_pu, grid.nodes(net.bus.index)),
        loading("line"),
        loading("trafo"),
        np.where(flow.converged, flow.loss_mw, np.nan),
        np.where(flow.converged, flow.export_mw, np.nan),
        flow.converged,
    )


def concatenated(parts: Sequence[Setpoints]) -> Setpoints:
    """The periods of all parts, one after another."""
    names = vars(parts[0])
    return Setpoints(**{name: np.hstack([getattr(part, name) for part in parts]) for name in names})
