"""Regulators in the linear model.

Below a regulator, a voltage is the worse of two: counted from the edge of its band, or from further
up with all of its range used. So a limit has a row from the source, and one from each regulator on
its path. The columns are first whether each is on, and then its set point in steps.
"""

import numpy as np
from scipy import sparse

from feederplan.arrays import Floats, Ints
from feederplan.model.constraints import SIDE, Constraints, Kind
from feederplan.model.operating_point import OperatingPoint
from feederplan.rules.settling import Settled
from feederplan.study.regulator_tables import SET_POINT_STEP_PU

# The row from a regulator that is off gets this much room. More weakens the relaxation; less could
# bind where the band lies outside the limits.
VOID_PU = 0.25


def anchors(point: OperatingPoint, limits: Constraints) -> tuple[Ints, Ints]:
    """For each row: its limit, and the regulator from which it counts or -1."""
    is_above = point.grid.tree.holds(point.settings.regulators.node, limits.node[:, None])
    is_above &= (limits.kind <= Kind.LOW_VOLTAGE)[:, None]
    limit, place = np.nonzero(np.column_stack([np.ones(len(limits), bool), is_above]))
    return limit, place - 1


def regulator_terms(
    point: OperatingPoint, state: Settled, limits: Constraints, column: Ints, anchor: Ints
) -> tuple[Floats, sparse.csr_array]:
    """In pu of the voltage at each row's node: what its anchor adds, and each column's effect."""
    taps, tree = point.settings.regulators, point.grid.tree
    if not len(taps):
        return np.zeros(len(limits)), sparse.csr_array((len(limits), 0))
    vm_pu, lowest, highest, undone = (each[:, column].T for each in _ranges(point, state))
    side, is_on = SIDE[limits.kind][:, None], taps.is_on
    is_absolute = (limits.kind <= Kind.LOW_VOLTAGE)[:, None]
    is_anchor = np.arange(len(taps)) == anchor[:, None]
    is_below = taps.node > np.append(taps.node, -1)[anchor, None]
    is_free = is_absolute & is_below & tree.holds(taps.node, limits.node[:, None])

    helps = np.where(side > 0, lowest, highest)
    to_edge = taps.set_pu + side * taps.half_pu - vm_pu
    to_edge = np.where(side > 0, np.minimum(to_edge, highest), np.maximum(to_edge, lowest))
    added = is_free * helps * is_on + is_anchor * (to_edge - side * VOID_PU * ~is_on)
    by_building = is_free * (helps - undone) + is_anchor * side * VOID_PU

    # A current follows the voltage that the regulators above its branch make.
    feeds = limits.on_loading[:, None] & tree.holds(taps.node, tree.parent[limits.node, None])
    to_foot = (taps.set_pu - taps.half_pu - vm_pu).clip(lowest, highest)
    by_building += feeds * np.where(is_on, -undone, to_foot)
    origin = taps.origins(point.grid)[limits.node, None]
    by_set_point = is_anchor | (feeds & is_on & (origin == taps.origin(point.grid)))
    columns = np.hstack([by_building, SET_POINT_STEP_PU * by_set_point])
    return added.sum(axis=1), sparse.csr_array(columns)


def loss_cost_by_regulator(point: OperatingPoint) -> Floats:
    """Scenarios by columns: the change in a year's losses, by their slope."""
    taps = point.settings.regulators
    vm_pu, lowest, highest, undone = _ranges(point, point.costly)
    is_on = taps.is_on[:, None]
    built = np.where(is_on, -undone, (taps.set_pu[:, None] - vm_pu).clip(lowest, highest))
    copper, iron = losses_below(point, taps.node)
    slope = 2 * (iron - copper) / vm_pu
    return point.snapshots.weights @ np.vstack([slope * built, slope * SET_POINT_STEP_PU * is_on]).T


def losses_below(point: OperatingPoint, node: Ints) -> tuple[Floats, Floats]:
    """An hour's cost of the losses that fall with the voltage squared, and of those that rise."""
    flow, price = point.costly.flow, point.problem.loss_price
    in_copper = point.curvature * np.abs(flow.s_series) ** 2
    copper, iron = (
        point.grid.tree.below(x)[node] for x in (in_copper, flow.branch_loss_mw - in_copper)
    )
    return price * copper, price * iron


def _ranges(point: OperatingPoint, state: Settled) -> tuple[Floats, Floats, Floats, Floats]:
    """By regulator and column: its voltage, how far it could lower and raise it, and its change if
    the regulator were taken away.
    """
    taps = point.settings.regulators
    vm_pu = taps.measured(point.grid, state.flow.vm_pu, state.positions)
    one, other, undone = (
        vm_pu * np.expm1(taps.step[:, None] * (end[:, None] - state.positions))
        for end in (taps.lowest, taps.highest, np.zeros(len(taps)))
    )
    return (
        vm_pu,
        np.minimum(one, other),
        np.maximum(one, other),
        undone * (taps.changer < 0)[:, None],
    )
