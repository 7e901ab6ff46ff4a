"""Which limits a point breaks or comes near, out of all there are."""

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints, rank
from feederplan.planning.limits import (
    NEAR,
    SIDE,
    TOLERANCE,
    Kind,
    Limits,
    allowed_mva,
    excess,
    kinds_in,
)
from feederplan.planning.state import State

# A linear margin is a few percent off the AC one. A limit is cleared without a power flow of its
# own only if it holds with this much more.
ALLOWANCE = 1.3
LEADERS = 2


def pressed_limits(state: State, watched: Limits) -> Limits:
    """A few limits in each zone and slot that stand for all those broken or nearly so."""
    suspects, past, estimate = _suspects(state, NEAR, peaks_only=True)
    if state.slots.safe:
        # The budget changes the order within a zone little, and its sort is dear.
        is_new = _leading(state, suspects, estimate) & ~np.isin(suspects.key, watched.key)
        suspects = suspects[is_new]
        estimate = past[is_new] + _margin(state, suspects, _corner_margin(state, suspects))
    near = estimate > -NEAR[suspects.kind]
    return suspects[near & _leading(state, suspects, estimate)]


def broken_limits(state: State, watched: Limits) -> Limits:
    """Some of the broken limits that are not watched. If there is none here, all those hold."""
    suspects, past, _ = _suspects(state, -TOLERANCE, peaks_only=False)
    is_new = ~np.isin(suspects.key, watched.key)
    suspects, past = suspects[is_new], past[is_new]
    if state.slots.safe:
        margin = _margin(state, suspects, _corner_margin(state, suspects))
        # The same power at a corner's lower voltage is more current.
        margin += NEAR[Kind.INFLOW] * suspects.on_loading
        suspects = suspects[past + ALLOWANCE * margin > TOLERANCE[suspects.kind]]
        past = np.concatenate([reading.excess for reading in state.readings(suspects)])
    broken = past > TOLERANCE[suspects.kind]
    return suspects[broken & _leading(state, suspects, past)]


def _suspects(state: State, band: Floats, *, peaks_only: bool) -> tuple[Limits, Floats, Floats]:
    """The limits within `band` if every element is off at once, with their excess now and then."""
    found, now, then = [], [], []
    reach = {side: state.uncertainty.reach(side) if state.slots.safe else None for side in (1, -1)}
    for kind in kinds_in(state.problem):
        past = excess(state.problem, kind, state.flow, state.injection)
        moved = reach[SIDE[kind]]
        most = past if moved is None else past + ALLOWANCE * _box_margin(state, kind, moved)
        suspect = most > -band[kind]
        if kind in (Kind.OUTFLOW, Kind.INFLOW):
            suspect &= SIDE[kind] * state.flow.s_series.real <= (0 if moved is None else moved.real)
        elif peaks_only and kind <= Kind.LOW_VOLTAGE:
            suspect &= _is_peak(state.grid.tree.parent, most)
        node, slot = np.nonzero(suspect)
        found.append(Limits(np.full(len(node), kind), node, slot))
        now.append(past[suspect])
        then.append(most[suspect])
    return Limits.join(*found), np.concatenate(now), np.concatenate(then)


def _is_peak(parent: Ints, values: Floats) -> Bools:
    """Whether a node's value is above its parent's, and no child's is higher."""
    rises = (values > values[parent]) & (parent >= 0)[:, None]
    child, slot = np.nonzero(rises)
    rises[parent[child], slot] = False
    return rises


def _box_margin(state: State, kind: Kind, reach: Complexes) -> Floats:
    """Nodes by slots: at least what the set can add to the measure, by its linear form."""
    z, tree = state.grid.z[:, None], state.grid.tree
    if kind >= Kind.EXPORT:
        return reach.real[tree.parent < 0].sum(axis=0, keepdims=True)
    voltage = tree.along(np.abs(z.real) * reach.real + np.abs(z.imag) * reach.imag)
    if kind <= Kind.LOW_VOLTAGE:
        return voltage
    node, slot = np.ogrid[: len(tree), : len(state.slots)]
    return voltage + np.abs(reach) / allowed_mva(state.problem, state.grid, state.flow, node, slot)


def _corner_margin(state: State, limits: Limits) -> Complexes:
    return np.concatenate([np.empty(0), *(each.margin for each in state.corners(limits))])


def _margin(state: State, limits: Limits, linear: Complexes) -> Floats:
    """What the deviations at each limit's corner add to its measure."""
    margin = linear.real + linear.imag
    loaded, moved = limits[limits.on_loading], linear[limits.on_loading]
    now = -state.flow.s_series[loaded.node, loaded.slot]
    then = np.hypot(SIDE[loaded.kind] * now.real + moved.real, np.abs(now.imag) + moved.imag)
    allowed = allowed_mva(state.problem, state.grid, state.flow, loaded.node, loaded.slot)
    margin[limits.on_loading] = (then - np.abs(now)) / allowed
    return margin


def _leading(state: State, limits: Limits, past: Floats) -> Bools:
    """The worst in each zone and slot, and the worst slots of each overloaded branch."""
    zone = Limits(limits.kind, state.problem.zone[limits.node], limits.slot).key
    branch = Limits(limits.kind, limits.node, 0 * limits.slot).key
    is_overloaded = limits.on_loading & (past > 0)
    leads = rank(zone, past) < np.where(past > 0, LEADERS, 1)
    return leads | (is_overloaded & (rank(branch, past) < LEADERS))
