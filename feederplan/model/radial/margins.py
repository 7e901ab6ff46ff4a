"""The most that forecast errors can add to each limit, without a ranking or a power flow."""

from dataclasses import replace

import numpy as np

from feederplan.arrays import Complexes, Floats
from feederplan.grid.node_limits import NodeLimits
from feederplan.model.constraints import LOADINGS, VOLTAGES, Kind
from feederplan.model.operating_point import OperatingPoint

# A linear margin is a few percent off the AC one. A limit is cleared without a power flow of its
# own only if it holds with this factor on the margin. A larger one costs more power flows.
ALLOWANCE = 1.3
SPARE = 1.05  # on margins that a dispatch keeps, since it moves the voltages that they are taken at
LEAST_LOADING = 0.1  # of its limit, that is left to a branch whatever the errors


def limits_with_margins(
    point: OperatingPoint, least_loading: float = LEAST_LOADING, *, either_way: bool = False
) -> NodeLimits:
    """By snapshot. What keeps within these under the forecast needs no power flow at a corner.

    That holds for a branch only without a `least_loading`. Margins for errors `either_way` also
    serve where the elements have less power.
    """
    limits, up, down = point.limits, reach_of(point, 1), reach_of(point, -1)
    most = np.maximum(up.real, down.real) + 1j * np.maximum(up.imag, down.imag)

    def margin(kind: Kind, reach: Complexes) -> Floats:
        return SPARE * ALLOWANCE * box_margin(point, kind, reach)

    rise = margin(Kind.HIGH_VOLTAGE, most if either_way else up)
    drop = rise if either_way else margin(Kind.LOW_VOLTAGE, down)
    more = margin(Kind.INFLOW, most)
    return replace(
        limits,
        vm_min_pu=limits.vm_min_pu + drop,
        vm_max_pu=limits.vm_max_pu - rise,
        max_rise_pu=limits.max_rise_pu - (rise if limits.has_changes else 0.0),
        max_drop_pu=limits.max_drop_pu - (drop if limits.has_changes else 0.0),
        loading_percent=limits.loading_percent * (1 - more).clip(least_loading),
    )


def reach_of(point: OperatingPoint, side: int) -> Complexes:
    """Branches by snapshots: how far the errors can move a flow, with the inverters' answer."""
    reach, problem, family = (
        point.uncertainty.reach(side),
        point.problem,
        point.uncertainty.generation,
    )
    if not problem.inverters.rules:
        return reach
    node, lift = family.node, box_margin(point, Kind.HIGH_VOLTAGE, reach)
    ends = (
        (1, family.up + family.shared_up),
        (-1, (family.down + family.shared_down) * (1 - 1e-9)),
    )
    answers = [
        problem.inverters.output(
            point.snapshots.available + way * width.T, (point.flow.vm_pu + way * lift)[node]
        )
        - point.output_per_size
        for way, width in ends
    ]
    most_mvar = np.abs(np.imag(answers)).max(axis=0) * family.size[:, None]
    return reach + 1j * point.grid.flows(problem.at_nodes(node, most_mvar))


def box_margin(point: OperatingPoint, kind: Kind, reach: Complexes) -> Floats:
    """Nodes by snapshots: at least what the set can add to the quantity, by its linear form."""
    z, tree = point.grid.z[:, None], point.grid.tree
    if kind not in (*VOLTAGES, *LOADINGS):
        return reach.real[tree.parent < 0].sum(axis=0, keepdims=True)
    voltage = tree.along(np.abs(z.real) * reach.real + np.abs(z.imag) * reach.imag)
    if kind in VOLTAGES:
        return voltage  # a rise or a drop changes by less
    allowed_mva = point.grid.rating_to[:, None] * point.limits.loading_percent / 100
    return voltage + np.sqrt(reach.real**2 + reach.imag**2) / (allowed_mva * point.flow.vm_pu)
