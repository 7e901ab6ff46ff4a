"""Each limit under the forecast errors that are worst for it: its corner of the uncertainty set.

Local rules bend the network's answer to an error. So a limit then has two corners: one for rules
that can do no more, and one for rules that answer. The AC power flow tells which is worse.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from feederplan.arrays import Complexes, Floats, Ints, entries_of, incidence, picking, with_entries
from feederplan.grid.losses import through_losses
from feederplan.model.constraints import (
    CHANGES,
    SIDE,
    Constraints,
    Kind,
    excess_in,
    first_of_cluster,
)
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.uncertainty import Deviation, Errors
from feederplan.rules.settling import IN_TURN, Settled

BATCH_CELLS = 1_000_000  # constraints times nodes and elements at once: speed against memory
# What is left of a branch's effect behind a regulator. It ranks the elements above it last.
BEHIND_REGULATOR = 1e-3
# The least share of a loading that active or reactive power counts with. One that is 0 at the
# forecast still loads the branch when it is off.
LEAST_PART = 0.1


@dataclass(frozen=True)
class Corners:
    constraints: Constraints
    by_p: Floats  # constraints by nodes: the constrained quantity's growth per MW injected
    deviation: Deviation
    errors: Errors
    margin: Complexes  # what active (real) and reactive (imaginary) deviations add to each quantity

    def take(self, some: Ints) -> "Corners":
        deviation = Deviation(*(each[some] for each in self.deviation))
        errors = self.errors.take(some)
        return Corners(
            self.constraints[some], self.by_p[some], deviation, errors, self.margin[some]
        )


@dataclass(frozen=True)
class Evaluated:
    """Constraints in the AC power flow that decides them: their snapshot's, or their corner's."""

    place: Ints  # among those that were asked for
    constraints: Constraints
    excess: Floats
    state: Settled
    column: Ints
    corners: Corners | None = None

    def take(self, some: Ints) -> "Evaluated":
        own = self.place[some], self.constraints[some], self.excess[some]
        return Evaluated(
            *own, self.state, self.column[some], self.corners and self.corners.take(some)
        )


def evaluate(point: OperatingPoint, constraints: Constraints) -> Iterator[Evaluated]:
    is_safe = point.snapshots.safe and len(constraints)
    is_whole = not (len(constraints) and (is_safe or point.problem.inverters.follows_voltage))
    for place in [np.arange(len(constraints))] if is_whole else _batches(point, len(constraints)):
        some = constraints[place]
        if is_safe:
            tried = [_at_corner(point, place, some, answer) for answer in ways_to_answer(point)]
        else:
            tried = [
                Evaluated(place, some, excess_in(point, some, state), state, some.snapshot)
                for state in point.at_edges
            ]
        if len(tried) == 1:
            yield tried[0]
            continue
        worse = np.argmax([each.excess for each in tried], axis=0)
        for number in np.unique(worse) if len(worse) else [0]:
            yield tried[number].take(np.flatnonzero(worse == number))


def ways_to_answer(point: OperatingPoint) -> tuple[bool, ...]:
    is_bent = point.problem.inverters.follows_voltage or point.settings.regulators.is_on.any()
    return (False, True) if is_bent else (False,)


def corners(
    point: OperatingPoint, constraints: Constraints, *, rules_answer: bool = False
) -> Iterator[Corners]:
    """In batches, which bounds the memory."""
    for place in _batches(point, len(constraints)):
        yield _corners(point, constraints[place], rules_answer)


def _batches(point: OperatingPoint, count: int) -> list[Ints]:
    elements = 2 * len(point.problem.load_node) + len(point.settings.size)
    batch = max(1, BATCH_CELLS // (len(point.grid) + elements))
    return [np.arange(start, min(start + batch, count)) for start in range(0, count, batch)]


def _at_corner(point: OperatingPoint, place: Ints, some: Constraints, answer: bool) -> Evaluated:
    """A voltage has its own edge of the band above it. Any other limit is tried at both edges."""
    found, column = _corners(point, some, answer), np.arange(len(some))
    own = 1.0 * SIDE[some.kind]
    if answer and point.problem.inverters.follows_voltage:
        own *= -IN_TURN * (-1.0) ** point.rules.depth[some.node]
    edge = np.where(some.kind <= Kind.LOW_VOLTAGE, own, 1.0 if answer else -1.0)
    state = point.settled(some.snapshot, found.errors, edge)
    return Evaluated(place, some, excess_in(point, some, state, column), state, column, found)


def _corners(point: OperatingPoint, some: Constraints, rules_answer: bool) -> Corners:
    rules, when = point.rules, some.snapshot
    growth, per_mvar = _growth(point, some, rules_answer)
    gain: Floats = np.zeros(1)
    bonus: Floats = np.zeros(1)
    if rules.inverters.rules:
        gain, bonus = point.gain_by_rules(when, growth)
    by_p, by_q = growth.real.T, growth.imag.T
    worst = point.uncertainty.worst(point.snapshots.period[when], by_p, by_q, gain, bonus)
    errors = point.uncertainty.errors(worst)
    active = np.einsum("ln,nl->l", by_p, errors.injection.real)
    if rules.inverters.rules:
        moved = errors.generation_mw.T
        active += (gain * moved + bonus * np.abs(moved)).sum(axis=1)
    reactive = np.einsum("ln,nl->l", by_q, errors.injection.imag) / per_mvar
    return Corners(some, by_p, worst, errors, active + 1j * reactive)


def _growth(
    point: OperatingPoint, some: Constraints, rules_answer: bool
) -> tuple[Complexes, Floats]:
    """Nodes by constraints: what an injection adds to the quantity.

    A loading counts in MW of its branch's flow. Also returns what a Mvar of that flow is worth.
    """
    grid, rules, when = point.grid, point.rules, some.snapshot
    vm_pu, now = point.flow.vm_pu[:, when], point.flow.s_series[some.node, when]
    cos, sin = (np.abs(part(np.angle(now))).clip(LEAST_PART) for part in (np.cos, np.sin))
    per_mvar = np.where(some.on_loading, sin / cos, 1.0)
    # The same power at a lower voltage is more current.
    per_drop = -np.abs(now) / cos / point.flow.vm_pu[some.node, when] ** 2
    weight = np.where(some.on_loading, per_drop, SIDE[some.kind] * some.on_voltage)
    on_path = _on_stretch(point, some, weight, None)
    if rules_answer:
        below = _on_stretch(point, some, weight, rules.regulators.origins(grid)[some.node])
        on_path = below + BEHIND_REGULATOR * (on_path - below)
    turn = per_mvar * some.on_loading * reactive_side(point, some)
    by_branch = _times_impedance(point, on_path, when) + flow_form(point, some)
    by_branch += picking(some.node, len(grid), 1j * turn)
    growth = grid.tree.along(by_branch.T.toarray(order="C"))
    # Losses decide between elements that are otherwise alike, as all are for an export.
    power = point.flow.s_series[:, when] * (some.kind != Kind.REVERSE_FLOW)
    growth = through_losses(grid, power, vm_pu, growth, 0.0, sweeps=1)
    if rules_answer and rules.inverters.follows_voltage:
        by_lift = rules.feedback(vm_pu, rules.slope(point.at_rest, when), growth)
        growth = growth + grid.tree.along(grid.z[:, None] * by_lift / vm_pu)
    return growth, per_mvar


def _times_impedance(point: OperatingPoint, form: sparse.csr_array, when: Ints) -> sparse.csr_array:
    """How each drop answers its own flow. The square of the current counts too (Eq. 17).

    So past some export, more of it lowers the voltage behind a transformer.
    """
    row, branch, values = entries_of(form)
    z, at = point.grid.z[branch], (branch, when[row])
    slope = z + np.abs(z) ** 2 * point.flow.s_series[at] / point.flow.vm_pu[at] ** 2
    return with_entries(form, values * slope)


def voltage_form(
    point: OperatingPoint, some: Constraints, origin: Ints | None = None
) -> sparse.csr_array:
    """Constraints by branches: 1 or -1 on the stretch whose drops add up to the voltage."""
    return _on_stretch(point, some, 1.0 * SIDE[some.kind] * some.on_voltage, origin)


def _on_stretch(
    point: OperatingPoint, some: Constraints, weight: Floats, origin: Ints | None
) -> sparse.csr_array:
    """It starts at the busbar above for a rise or a drop, and else at `origin` or the source."""
    tree = point.grid.tree
    origin = tree.source[some.node] if origin is None else origin
    origin = np.where(np.isin(some.kind, CHANGES), point.limits.above[some.node], origin)
    row, branch, _ = entries_of(paths := tree.paths[some.node])
    return with_entries(paths, weight[row] * ~tree.holds(branch, origin[row]))


def flow_form(point: OperatingPoint, some: Constraints) -> sparse.csr_array:
    """Constraints by branches: the growth of a loading or an export with the upward active flow."""
    size, parent = len(point.grid), point.grid.tree.parent

    def rows(marked: np.ndarray, weight: Floats | float = 1.0) -> sparse.csr_array:
        return picking(np.where(marked, some.node, -1), size, weight)

    form = rows(some.on_loading, SIDE[some.kind])
    if (exports := some.kind == Kind.EXPORT).any():
        form += rows(exports) @ incidence(np.where(parent < 0, 0, -1), size)
    if (reverses := some.kind == Kind.REVERSE_FLOW).any():
        first = first_of_cluster(point.problem)
        leaving = incidence(first, size) - incidence(np.where(parent < 0, -1, first[parent]), size)
        form += rows(reverses) @ leaving
    return form


def reactive_side(point: OperatingPoint, some: Constraints) -> Floats:
    """Reactive power loads a branch more in the way that it flows now."""
    flows_down = point.flow.s_series[some.node, some.snapshot].imag > 0
    return np.where(some.on_loading & flows_down, -1.0, 1.0)
