"""The monitored limits as linear rows that are exact at the AC operating point.

A row reads `excess + by_p @ change in upward flow + ... <= 0`, and is scaled to the MW that
would fix it at the best place, so that one penalty suits all kinds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy import sparse

from feederplan.arrays import Floats, Ints, picking, scaled, with_entries
from feederplan.model.constraints import SIDE, Constraints, Kind, allowed_mva
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.radial.corners import Evaluated, flow_form, reactive_side, voltage_form
from feederplan.model.radial.feedback import Feedback, per_drop
from feederplan.model.radial.option_effects import OptionEffects
from feederplan.model.radial.regulator_rows import anchors, regulator_terms
from feederplan.model.uncertainty import UncertaintySet

# A branch's rating is a circle. These tangents, in radians from the present flow, stand for it.
# More of them make each model larger; fewer take more steps. The last is that of
# active power alone: no reactive power can loosen it, which keeps fractions of upgrades honest.
FAN = np.array([0.0, -0.03, 0.03, -0.1, 0.1, -0.3, 0.3, -0.8, 0.8, np.nan])
# The share of an option's effect by which a bound allows for the inverters' answer being linear.
# More widens the gap; less could lift the bound above a plan that only just holds.
HOPE = 0.01
LEAST_Z = 1e-6  # of a path, which keeps the scale of its rows finite


@dataclass(frozen=True)
class Rows:
    """One or more rows for each constraint."""

    constraint: Ints
    excess: Floats
    by_p: sparse.csr_array  # by branch
    by_q: sparse.csr_array
    by_drop: sparse.csr_array  # by branch, per unit of r P + x Q
    by_option: sparse.csr_array  # by branch option, in place of the one that is chosen
    by_option_at_best: sparse.csr_array  # the same, whatever part of a curve the inverters reach
    by_tap: sparse.csr_array  # by changer, per position
    by_regulator: sparse.csr_array  # see `regulator_rows`
    by_size: sparse.csr_array  # by generator: what a larger site adds by its forecast error

    @classmethod
    def stack(cls, parts: Sequence["Rows"]) -> Self:
        if len(parts := [part for part in parts if len(part.excess)] or parts[:1]) == 1:
            return cls(**vars(parts[0]))

        def joined(name: str) -> np.ndarray | sparse.csr_array:
            blocks = [getattr(part, name) for part in parts]
            is_matrix = sparse.issparse(blocks[0])
            return sparse.vstack(blocks, format="csr") if is_matrix else np.concatenate(blocks)

        return cls(**{field.name: joined(field.name) for field in fields(cls)})

    def take(self, some: Ints) -> Self:
        return type(self)(**{name: value[some] for name, value in vars(self).items()})


def limit_rows(
    point: OperatingPoint,
    found: Evaluated,
    numbers: Ints,
    earlier_sizes: Sequence[Floats],
    with_options: bool,
) -> Rows:
    """The rows of some evaluated constraints, which have these numbers."""
    limits, flow, grid = found.constraints, found.state.flow, point.grid
    variant, shift, by_size = _corner_variants(point, found, earlier_sizes)
    of_variant, anchor = anchors(point, limits[variant])
    has_fan = limits.on_loading[variant[of_variant]] & point.problem.moves_flows
    of_anchor, tangent = np.nonzero((FAN == 0) | has_fan[:, None])
    of_variant, anchor, turn = of_variant[of_anchor], anchor[of_anchor], FAN[tangent]
    limit = variant[of_variant]
    node, column, side = limits.node[limit], found.column[limit], SIDE[limits.kind[limit]]
    on_voltage, on_loading = limits.on_voltage[limit], limits.on_loading[limit]

    # Eq. 17: a voltage rises by (r P + x Q) / V over each branch on its path.
    origin = np.append(point.settings.regulators.origin(grid), -1)[anchor]
    stretch = voltage_form(
        point, limits[limit], np.where(anchor < 0, grid.tree.source[node], origin)
    )
    whole = voltage_form(point, limits[limit]) if len(point.settings.regulators) else stretch
    scale = np.where(on_voltage, 1 / np.maximum(abs(whole) @ np.abs(grid.z), LEAST_Z), 1.0)

    # Eq. 22: a tangent to the circle of apparent power.
    power = -flow.s_to[node, column]
    allowed = allowed_mva(point, node, limits.snapshot[limit]) * flow.vm_pu[node, column]
    allowed = np.where(on_loading, allowed, 0.0)
    turn = np.where(np.isnan(turn), -np.angle(np.where(power.real < 0, -power, power)), turn)
    normal = np.exp(1j * (np.angle(power) + turn)) * on_loading
    past = found.excess[limit] * np.where(on_loading, allowed, scale)
    past += np.abs(power) * (np.cos(turn) - 1)
    if found.corners is not None:
        # A tangent on the other side of the active axis is pressed by the opposite reactive error.
        against = (-normal.imag * reactive_side(point, limits)[limit]).clip(0)
        past += 2 * against * found.corners.margin.imag[limit]

    weight = np.where(on_loading, normal.real * side, scale)
    on_flows = scaled(weight, flow_form(point, limits[limit]))
    on_flows += picking(node, len(grid), 1j * normal.imag)
    feedback = Feedback(point, found.state, column, scaled(scale, stretch), on_flows)
    by_lift = feedback.at_present()
    by_drop = per_drop(by_lift, flow, column)
    by_power = with_entries(by_drop, by_drop.data * grid.z[by_drop.indices]) + on_flows
    per_pu = np.where(on_voltage, side * scale, -allowed / flow.vm_pu[node, column])
    anchored, by_regulator = regulator_terms(point, found.state, limits[limit], column, anchor)
    changer, step = map(point.problem.grid.changer_column, ("node", "vm_per_step"))
    # A step scales the square of its busbar's voltage, and the drops of squares below it stay.
    vm, busbar = flow.vm_pu[node, column, None], flow.vm_pu[changer[:, None], column].T
    lifts = grid.tree.holds(changer, grid.tree.parent[node, None])  # which lowers the current
    by_voltage = scale[:, None] * stretch[:, changer].toarray() - lifts * allowed[:, None] / vm
    by_option = at_best = sparse.csr_array((len(limit), 0))
    if with_options:
        effects = OptionEffects(point, flow, node, column)
        to_limit = np.where(on_voltage, -side * found.excess[limit], 0.0)
        by_loading = effects.on_loading(allowed)
        by_option = at_best = effects.on_voltage(by_lift, to_limit) + by_loading
        for other in feedback.at_extremes():
            effect = effects.on_voltage(other, to_limit)
            at_best = at_best.minimum(effect - HOPE * abs(effect) + by_loading)
    return Rows(
        constraint=numbers[limit],
        excess=past + weight * shift[of_variant] + per_pu * anchored,
        by_p=with_entries(by_power, by_power.data.real),
        by_q=with_entries(by_power, by_power.data.imag),
        by_drop=by_drop.multiply(abs(stretch)),
        by_option=by_option,
        by_option_at_best=at_best,
        by_tap=sparse.csr_array(by_voltage * step * busbar**2 / vm),
        by_regulator=scaled(per_pu, by_regulator),
        by_size=scaled(weight, by_size[of_variant]),
    )


def per_lift(point: OperatingPoint, limits: Constraints) -> Floats:
    """What a pu more on the whole network adds to the rows of these limits, with no regulator."""
    path_z = point.grid.tree.along(np.abs(point.grid.z))[limits.node]
    return SIDE[limits.kind] * (limits.kind <= Kind.LOW_VOLTAGE) / np.maximum(path_z, LEAST_Z)


def _corner_variants(
    point: OperatingPoint, found: Evaluated, earlier_sizes: Sequence[Floats]
) -> tuple[Ints, Floats, sparse.csr_array]:
    """Each limit at its corner, and again at those that other sizes of generators made worst.

    Without these, new generation would move back and forth between the sites that a corner spares.
    Returns the limit, what the corner adds to its quantity now, and what it adds per size.
    """
    count, units, corners = len(found.constraints), point.problem.generation, found.corners
    if corners is None or not units.is_site.any():
        return np.arange(count), np.zeros(count), sparse.csr_array((count, len(units.node)))
    gain, periods = corners.by_p[:, units.node], point.snapshots.period[found.constraints.snapshot]
    added, new = [gain * corners.deviation.generation], [np.arange(count)]
    for size in earlier_sizes:
        then = gain * UncertaintySet.of(point.problem, size).generation.worst(periods, gain)
        new.append(np.flatnonzero(np.all([(then != each).any(axis=1) for each in added], axis=0)))
        added.append(then)
    limit = np.concatenate(new)
    effect = np.vstack([each[some] for each, some in zip(added, new, strict=True)])
    shift = (effect - added[0][limit]) @ point.settings.size
    return limit, shift, sparse.csr_array(effect * units.is_site)
