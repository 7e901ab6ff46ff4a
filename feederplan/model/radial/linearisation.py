"""The network as the linear model sees it: around an operating point, with the monitored limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from scipy import sparse

from feederplan.arrays import Bools, Complexes, Floats, Ints, entries_of
from feederplan.model.active_set import ActiveSet
from feederplan.model.constraints import NEAR, SIDE, TOLERANCE, Constraints, excess_at
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.radial.corners import evaluate
from feederplan.model.radial.flow_ranges import FlowRanges
from feederplan.model.radial.limit_rows import Rows, limit_rows
from feederplan.model.radial.margins import ALLOWANCE
from feederplan.model.radial.option_effects import loss_slopes

# The share of a limit's sensitivity to the best place from which a node counts as in its surplus.
# Less forbids useful discharging; more lets a linear model burn the surplus.
NOTICEABLE = 0.25


@dataclass(frozen=True)
class Linearisation:
    point: OperatingPoint
    constraints: Constraints
    excess: Floats  # by AC power flow
    rows: Rows
    origin: "Linearisation | None" = None  # the one whose rows these stand in for
    # An option's losses also depend on how the flows change. That product is left out, taken at the
    # least that it can be, or modelled, which takes many more rows.
    loss_products: Literal["none", "least", "exact"] = "none"

    @classmethod
    def of(
        cls,
        point: OperatingPoint,
        constraints: Constraints,
        earlier_sizes: Sequence[Floats] = (),
        before: "Linearisation | None" = None,
        with_options: bool = True,
    ) -> Self:
        """`before` may spare power flows. All its constraints must be among these.

        Where no branch may change, the rows need no columns for the options.
        """
        excess, rows = np.full(len(constraints), np.nan), []
        if before is not None and point.snapshots.safe and before._has_network_of(point):
            place = np.searchsorted(constraints.key, before.constraints.key)
            excess[place], carried = before._carried_to(point)
            rows.append(replace(carried, constraint=place[carried.constraint]))
        fresh = np.flatnonzero(np.isnan(excess))
        for found in evaluate(point, constraints[fresh]):
            these = fresh[found.place]
            excess[these] = found.excess
            rows.append(limit_rows(point, found, these, earlier_sizes, with_options))
        stacked = Rows.stack(rows)
        # A limit within its tolerance holds as it is, and no model has to fix it.
        holds = (excess <= TOLERANCE[constraints.kind])[stacked.constraint]
        kept = np.where(holds, stacked.excess.clip(max=0), stacked.excess)
        return cls(point, constraints, excess, replace(stacked, excess=kept))

    def _has_network_of(self, point: OperatingPoint) -> bool:
        own, other = self.point.settings, point.settings
        return (
            np.array_equal(own.options, other.options)
            and np.array_equal(own.size, other.size)
            and np.array_equal(own.regulators.is_on, other.regulators.is_on)
            and np.array_equal(own.regulators.set_pu, other.regulators.set_pu)
        )

    def _carried_to(self, new: OperatingPoint) -> tuple[Floats, Rows]:
        """The limits that need no new power flow at another dispatch: those in a snapshot that has
        not changed, and those that stay far from binding. The excess of the others is NaN.
        """
        old, some = self.point, self.constraints
        now, then = excess_at(new, some), excess_at(old, some)
        taps = new.settings.taps - old.settings.taps
        differs = (new.injection != old.injection) | (new.settings.shunt != old.settings.shunt)
        is_same = ~(differs.any(axis=0) | taps.any(axis=0))[some.snapshot]
        kept = is_same | (self.excess + ALLOWANCE * np.abs(now - then) < -NEAR[some.kind] / 2)
        moved = self.effect(old.flow.s_series - new.flow.s_series, taps)
        rows = replace(self.rows, excess=self.rows.excess + moved)
        excess = np.where(kept, self.excess + now - then, np.nan)
        return excess, rows.take(np.flatnonzero(kept[rows.constraint]))

    def effect(self, upward: Complexes, taps: Floats | None = None) -> Floats:
        """On each row, of changes in the flows and in the tap positions."""
        rows, effect = self.rows, np.zeros(len(self.rows.excess))
        for form, change in (
            (rows.by_p, upward.real),
            (rows.by_q, upward.imag),
            (rows.by_tap, taps),
        ):
            if change is not None:
                row, column, values = entries_of(form)
                moved = values * change[column, self.row_snapshot[row]]
                effect += np.bincount(row, moved, len(effect))
        return effect

    def levels(self, row_excess: Floats) -> Floats:
        """By constraint: the greatest of its rows."""
        level = np.full(len(self.constraints), -np.inf)
        np.maximum.at(level, self.rows.constraint, row_excess)
        return level

    @cached_property
    def is_violated(self) -> Bools:
        return self.excess > TOLERANCE[self.constraints.kind]

    @property
    def nearly_holds(self) -> bool:
        return bool((self.excess <= NEAR[self.constraints.kind]).all())

    @cached_property
    def shortfall_mw(self) -> Floats:
        """By constraint: what would fix it at the best place."""
        return self.levels(self.rows.excess).clip(0)

    @cached_property
    def row_snapshot(self) -> Ints:
        return self.constraints.snapshot[self.rows.constraint]

    @cached_property
    def row_side(self) -> Ints:
        return SIDE[self.constraints.kind[self.rows.constraint]]

    @cached_property
    def ranges(self) -> FlowRanges:
        return self.origin.ranges if self.origin else FlowRanges.of(self.point)

    @cached_property
    def option_losses(self) -> Floats:
        """`loss_slopes` of all branch options."""
        every = np.arange(len(self.point.problem.options))
        return self.origin.option_losses if self.origin else loss_slopes(self.point, every)

    def by_snapshot(self, weights: Floats, matrix: sparse.csr_array) -> Floats:
        """Branches by snapshots: the weighted sum of each snapshot's rows."""
        (row, branch, values), shape = entries_of(matrix), self.point.injection.shape
        cells = branch.astype(int) * shape[1] + self.row_snapshot[row]
        sums = np.bincount(cells, values * weights[row], math.prod(shape))
        return sums.astype(float, copy=False).reshape(shape)

    def influence(self, rows: Bools, matrix: sparse.csr_array) -> Floats:
        """Nodes by snapshots: the effect of an injection on these rows. The best place has 1."""
        best = abs(self.rows.by_p).sum(axis=1) + abs(self.rows.by_q).sum(axis=1)
        count = np.bincount(self.rows.constraint, rows, len(self.excess))[self.rows.constraint]
        weights = rows / np.maximum(best * count, 1e-12)
        return self.point.grid.tree.along(self.by_snapshot(weights, matrix))

    def in_surplus(self, without: Complexes) -> Bools:
        """Nodes by snapshots: where surplus would violate a limit without this injection."""
        exact = self.origin or self
        then = exact.rows.excess - exact.effect(self.point.grid.tree.below(without))
        surplus, scarcity = (
            side * exact.influence((then > 1e-4) & (self.row_side == side), exact.rows.by_p)
            for side in (1, -1)
        )
        return (surplus >= NOTICEABLE) & (scarcity < NOTICEABLE)

    def rows_held_by(self, taken: Floats) -> Bools:
        """The rows that no dispatch or upgrade would hold if these shares of options were 0."""
        options, by_option = self.point.problem.options, self.rows.by_option
        is_upgraded = np.isin(options.node, options.node[(options.upgrade >= 0) & (taken > 0)])
        undone = by_option @ (is_upgraded & (options.upgrade < 0))
        is_touched = abs(by_option) @ is_upgraded > 0
        return is_touched & (self.rows.excess + undone + self.effect(self.ranges.released) > 0)

    def tightened(self, active: ActiveSet) -> Self:
        """The same limits in a form that fractions of branch options gain less from."""
        if not len(self.point.problem.options):
            return self
        limits = self.constraints[self.rows.constraint]
        rows = self.ranges.without_idle_rating(self.rows, limits, active)
        return replace(self, rows=rows, origin=self.origin or self)

    def at_best(self) -> Self:
        """With each branch option's most hopeful effect."""
        rows = replace(self.rows, by_option=self.rows.by_option_at_best)
        return replace(self, rows=rows, origin=self.origin or self)

    def with_excess(self, row_excess: Floats) -> Self:
        return replace(self, rows=replace(self.rows, excess=row_excess), origin=self.origin or self)
