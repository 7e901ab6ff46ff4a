"""The steps of a series that hold with nothing controlled, which are most of them.

They need one power flow each, and none of the tables that the other steps are checked in.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from pandapower import pandapowerNet
from scipy import sparse

from feederplan.arrays import Bools, Floats, Ints
from feederplan.grid.node_limits import NodeLimits, node_limits
from feederplan.grid.power_flow import block_width, power_flow
from feederplan.series import Periods, Profiles, Realisation, followed, forecast, in_service
from feederplan.verification.assessment import critical_periods
from feederplan.verification.network_limits import NetworkLimits

# The limits by period that leave room for the forecast errors of a realisation, or any smaller one.
Tightening: TypeAlias = Callable[[Realisation, Periods], NodeLimits]

STEPS_ALIKE = 12  # share the margins of their peak: more is quicker, and clears fewer steps
MARGIN_CELLS = 300_000  # nodes times margins in memory at once
FEWEST_AT_ONCE = 64  # steps in one power flow, which share the work of setting it up
INJECTED = {  # the element of each power, and what it injects
    "load_p_mw": ("load", -1),
    "load_q_mvar": ("load", -1j),
    "available_mw": ("sgen", 1),
    "sgen_q_mvar": ("sgen", 1j),
    "storage_p_mw": ("storage", -1),
    "storage_q_mvar": ("storage", -1j),
}


@dataclass(frozen=True)
class Screened:
    is_clear: Bools
    loss_mw: Floats
    nearest: Ints  # the steps that come nearest to each kind of limit, or go furthest past it


def screen(
    limits: NetworkLimits,
    profiles: Profiles,
    steps: Periods,
    tighten: Tightening | None,
    count: int,
) -> Screened:
    """With `tighten`, a step is clear only if it holds under every forecast error."""
    if not limits.are_by_node:
        return Screened(np.zeros(len(steps), bool), np.zeros(len(steps)), np.empty(0, int))
    grid, shapes = limits.grid, profiles.shapes[steps.first_step]
    by_shape, given = _by_shape(limits, profiles), node_limits(grid, limits.net, limits.study)
    excess, loss_mw, is_clear = [], [], []
    width = max(block_width(grid), FEWEST_AT_ONCE)
    span = STEPS_ALIKE * max(MARGIN_CELLS // len(grid), 2)
    for start in range(0, len(steps), span):
        some = np.arange(start, min(start + span, len(steps)))
        own = tighten(*_peaks(limits.net, profiles, steps.take(some))) if tighten else given
        for block in np.split(some, range(width, len(some), width)):
            flow = power_flow(grid, by_shape @ shapes[block].T)
            past = own.worst_excess(flow, grid.is_trafo, (block - start) // STEPS_ALIKE)
            excess.append(past)
            loss_mw.append(flow.loss_mw)
            is_clear.append(flow.converged & (past.max(axis=0) <= 0))
    nearest = critical_periods(np.hstack(excess), count)
    return Screened(np.concatenate(is_clear), np.concatenate(loss_mw), nearest)


def without_loads(net: pandapowerNet) -> pandapowerNet:
    """For what does not depend on them, as they are most of a network's elements."""
    other = copy.copy(net)
    other["load"] = net.load.iloc[:0]
    return other


def _by_shape(limits: NetworkLimits, profiles: Profiles) -> sparse.csr_array:
    """Nodes by shapes: what is injected where a shape is 1."""
    size = len(limits.grid), profiles.shapes.shape[1]
    matrix = sparse.csr_array(size, dtype=complex)
    for name, (power, shape) in followed(limits.net, profiles).items():
        element, sign = INJECTED[name]
        node = limits.grid.nodes(in_service(limits.net, element).bus)
        some = (node >= 0) & (shape < size[1])
        matrix += sparse.csr_array((sign * power[some], (node[some], shape[some])), size)
    return matrix


def _peaks(net: pandapowerNet, profiles: Profiles, steps: Periods) -> tuple[Realisation, Periods]:
    """A period for each run of steps, in which every element has its greatest power of the run."""
    firsts = np.arange(0, len(steps), STEPS_ALIKE)
    peaks = np.maximum.reduceat(np.abs(profiles.shapes[steps.first_step]), firsts)
    periods = replace(steps.take(firsts), first_step=np.arange(len(firsts)))
    return forecast(net, replace(profiles, shapes=peaks), periods), periods
