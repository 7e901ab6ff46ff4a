"""Which limits an operating point violates or comes near, out of all there are."""

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints, places_in, rank
from feederplan.model.constraints import (
    LOADINGS,
    NEAR,
    SIDE,
    TOLERANCE,
    VOLTAGES,
    Constraints,
    Kind,
    allowed_mva,
    excess,
    kinds_in,
)
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.radial.corners import corners, evaluate, ways_to_answer
from feederplan.model.radial.margins import ALLOWANCE, box_margin, reach_of

LEADERS = 2  # violated limits that join for each zone and snapshot: model size against steps
# So many of a snapshot's limits are tried at their corners, the likeliest first, until one fails.
TRIED_IN_TURN = (1, 8, np.inf)


def near_limits(point: OperatingPoint, monitored: Constraints) -> Constraints:
    """A few limits in each zone and snapshot that stand for all those violated or nearly so."""
    suspects, past, estimate = _suspects(point, NEAR, peaks_only=True)
    if point.snapshots.safe:
        # Ranking with the budget is slow and rarely changes the order within a zone.
        is_new = _leading(point, suspects, estimate) & ~np.isin(suspects.key, monitored.key)
        suspects = suspects[is_new]
        estimate = past[is_new] + _margin(point, suspects)
    return suspects[(estimate > -NEAR[suspects.kind]) & _leading(point, suspects, estimate)]


def violated_limits(point: OperatingPoint, monitored: Constraints) -> Constraints:
    """Some of the violated limits that are not monitored, in each snapshot that has any."""
    suspects, past, most = _suspects(point, -TOLERANCE, peaks_only=False)
    is_new = ~np.isin(suspects.key, monitored.key)
    suspects, past, most = suspects[is_new], past[is_new], most[is_new]
    if point.snapshots.safe:
        # The likeliest come first. A snapshot in which one is violated needs no more power flows.
        is_first, now = _leading(point, suspects, most), past
        past = np.full(len(suspects), -np.inf)
        past[is_first] = _at_corners(point, suspects[is_first], now[is_first])
        failing = suspects.snapshot[past > TOLERANCE[suspects.kind]]
        rest = ~is_first & ~np.isin(suspects.snapshot, failing)
        past[rest] = _at_corners(point, suspects[rest], now[rest])
    return suspects[(past > TOLERANCE[suspects.kind]) & _leading(point, suspects, past)]


def one_violated(point: OperatingPoint) -> Constraints:
    """One limit that some errors violate, in each snapshot that has any."""
    suspects, past, most = _suspects(point, -TOLERANCE, peaks_only=False)
    place = rank(suspects.snapshot, (past + most) / NEAR[suspects.kind])
    found, is_open = Constraints.none(), np.ones(len(suspects), bool)
    for count in TRIED_IN_TURN:
        tried = suspects[these := is_open & (place < count)]
        at_corners = _at_corners(point, tried, past[these])
        leads = rank(tried.snapshot, at_corners / NEAR[tried.kind]) == 0
        found |= tried[leads & (at_corners > TOLERANCE[tried.kind])]
        is_open &= ~these & ~np.isin(suspects.snapshot, found.snapshot)
    return found


def lacks_margin(point: OperatingPoint) -> Bools:
    """The snapshots that only power flows at their corners could prove."""
    suspects, _, _ = _suspects(point, -TOLERANCE, peaks_only=False)
    return np.isin(np.arange(len(point.snapshots)), suspects.snapshot)


def _at_corners(point: OperatingPoint, some: Constraints, past: Floats) -> Floats:
    """The excess of each at its corner, or minus infinity where its linear margin clears it."""
    # A loading is less linear than a voltage: its flow may turn.
    margin = _margin(point, some) + NEAR[Kind.INFLOW] * some.on_loading
    unclear = np.flatnonzero(past + ALLOWANCE * margin > TOLERANCE[some.kind])
    past = np.full(len(some), -np.inf)
    for found in evaluate(point, some[unclear]) if len(unclear) else ():
        past[unclear[found.place]] = found.excess
    return past


def _suspects(
    point: OperatingPoint, band: Floats, *, peaks_only: bool
) -> tuple[Constraints, Floats, Floats]:
    """The limits within `band` if every element is off at once, with their excess now and then."""
    found, now, then = [], [], []
    reach = {side: reach_of(point, side) for side in (1, -1) if point.snapshots.safe}
    for kind in kinds_in(point.problem):
        past, moved = excess(point, kind), reach.get(SIDE[kind])
        most = past if moved is None else past + ALLOWANCE * box_margin(point, kind, moved)
        suspect = most > -band[kind]
        if kind in LOADINGS:
            suspect &= SIDE[kind] * point.flow.s_series.real <= (0 if moved is None else moved.real)
        elif peaks_only and kind in VOLTAGES:
            suspect &= _is_peak(point.grid.tree.parent, most)
        elif (
            reach and kind <= Kind.LOW_VOLTAGE and len(some := np.flatnonzero(suspect.any(axis=0)))
        ):
            either_way = (each[:, some] for each in reach.values())
            suspect[:, some] &= ~_is_dominated(point, past[:, some], *either_way)
        found.append(Constraints.where(kind, suspect))
        now.append(past[suspect])
        then.append(most[suspect])
    return Constraints.join(*found), np.concatenate(now), np.concatenate(then)


@np.errstate(invalid="ignore")  # between two nodes without a limit
def _is_dominated(point: OperatingPoint, past: Floats, up: Complexes, down: Complexes) -> Bools:
    """Whether a neighbour on the same line is further past its voltage limit under every error."""
    grid, parent = point.grid, point.grid.tree.parent
    z, ahead = grid.z[:, None], past - past[parent]
    swing = np.abs(z.real) * np.maximum(up.real, down.real)
    swing += np.abs(z.imag) * np.maximum(up.imag, down.imag)
    is_line = (parent >= 0) & ~grid.is_trafo
    is_line[point.settings.regulators.node] = False
    # A drop also changes with the voltage at which it happens.
    is_sure = is_line[:, None] & (np.abs(ahead) >= ALLOWANCE**2 * swing)
    dominated = is_sure & (ahead <= 0)
    child, snapshot = places_in(is_sure & (ahead > 0))
    dominated[parent[child], snapshot] = True
    return dominated


def _is_peak(parent: Ints, values: Floats) -> Bools:
    """Whether a node's value is above its parent's, and no child's is higher."""
    rises = (values > values[parent]) & (parent >= 0)[:, None]
    child, snapshot = places_in(rises)
    rises[parent[child], snapshot] = False
    return rises


def _margin(point: OperatingPoint, some: Constraints) -> Floats:
    """What the deviations at each limit's corner add to its quantity."""
    by_way = (corners(point, some, rules_answer=way) for way in ways_to_answer(point))
    linear = (np.concatenate([np.empty(0), *(each.margin for each in found)]) for found in by_way)
    return np.max([_on_quantity(point, some, each) for each in linear], axis=0)


def _on_quantity(point: OperatingPoint, some: Constraints, linear: np.ndarray) -> Floats:
    margin = linear.real + linear.imag
    loaded, moved = some[some.on_loading], linear[some.on_loading]
    now = -point.flow.s_series[loaded.node, loaded.snapshot]
    then = np.hypot(SIDE[loaded.kind] * now.real + moved.real, np.abs(now.imag) + moved.imag)
    at = loaded.node, loaded.snapshot
    allowed = allowed_mva(point, *at) * point.flow.vm_pu[at]
    margin[some.on_loading] = (then - np.abs(now)) / allowed
    return margin


def _leading(point: OperatingPoint, some: Constraints, past: Floats) -> Bools:
    """The worst in each zone and snapshot, and the worst snapshots of each overloaded branch."""
    zone = Constraints(some.kind, point.problem.zone[some.node], some.snapshot).key
    branch = Constraints(some.kind, some.node, 0 * some.snapshot).key
    leads = rank(zone, past) < np.where(past > 0, LEADERS, 1)
    return leads | (some.on_loading & (past > 0) & (rank(branch, past) < LEADERS))
