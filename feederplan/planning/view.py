"""The network as the models see it: linear around a point, with the limits that are watched."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from feederplan.arrays import Bools, Complexes, Floats, Ints, incidence
from feederplan.planning.envelope import Envelope
from feederplan.planning.limits import NEAR, SIDE, TOLERANCE, Limits, excess_at
from feederplan.planning.rows import Rows, limit_rows
from feederplan.planning.state import State

NOTICEABLE = 0.25  # of a limit's sensitivity to the best place


@dataclass(frozen=True)
class View:
    """A state, and its watched limits by AC power flow."""

    state: State
    limits: Limits
    excess: Floats
    rows: Rows

    @classmethod
    def of(
        cls,
        state: State,
        limits: Limits,
        earlier_sizes: Sequence[Floats] = (),
        before: "View | None" = None,
    ) -> Self:
        """`before` may spare power flows. All its limits must be among these."""
        excess, rows = np.full(len(limits), np.nan), []
        if (
            before is not None
            and state.slots.safe
            and before.state.point.has_design_of(state.point)
        ):
            place = np.searchsorted(limits.key, before.limits.key)
            excess[place], carried = before.carried_to(state)
            rows.append(replace(carried, limit=place[carried.limit]))
        fresh = np.flatnonzero(np.isnan(excess))
        for reading in state.readings(limits[fresh]):
            these, fresh = np.split(fresh, [len(reading.limits)])
            excess[these] = reading.excess
            rows.append(limit_rows(state, reading, these, earlier_sizes))
        stacked = Rows.stack(rows)
        # A limit within its tolerance holds as it is, and no model has to fix it.
        holds = (excess <= TOLERANCE[limits.kind])[stacked.limit]
        kept = np.where(holds, stacked.excess.clip(max=0), stacked.excess)
        return cls(state, limits, excess, replace(stacked, excess=kept))

    def carried_to(self, state: State) -> tuple[Floats, Rows]:
        """The limits that need no new power flow at another dispatch: those in a slot that has not
        changed, and those that stay far from binding. The excess of the others is NaN.
        """
        old, limits = self.state, self.limits
        now, then = (
            excess_at(old.problem, limits, s.flow, s.injection, limits.slot) for s in (state, old)
        )
        taps = state.point.taps - old.point.taps
        is_same = ~((state.injection != old.injection).any(axis=0) | taps.any(axis=0))[limits.slot]
        kept = is_same | (self.excess + 1.3 * np.abs(now - then) < -NEAR[limits.kind] / 2)
        moved = self.effect(old.flow.s_series - state.flow.s_series, taps)
        rows = replace(self.rows, excess=self.rows.excess + moved)
        excess = np.where(kept, self.excess + now - then, np.nan)
        return excess, rows.take(np.flatnonzero(kept[rows.limit]))

    def effect(self, upward: Complexes, taps: Floats) -> Floats:
        """On each row, of changes in the flows and in the tap positions."""
        effect = np.zeros(len(self.rows.limit))
        rows = self.rows
        for form, change in (
            (rows.by_p, upward.real),
            (rows.by_q, upward.imag),
            (rows.by_tap, taps),
        ):
            entries = form.tocoo()
            moved = entries.data * change[entries.col, self.row_slot[entries.row]]
            effect += np.bincount(entries.row, moved, len(effect))
        return effect

    def levels(self, row_excess: Floats) -> Floats:
        """By limit: the greatest of its rows."""
        level = np.full(len(self.limits), -np.inf)
        np.maximum.at(level, self.rows.limit, row_excess)
        return level

    @cached_property
    def is_broken(self) -> Bools:
        return self.excess > TOLERANCE[self.limits.kind]

    @cached_property
    def shortfall_mw(self) -> Floats:
        """By limit: what would fix it at the best place."""
        return self.levels(self.rows.excess).clip(0)

    @cached_property
    def row_slot(self) -> Ints:
        return self.limits.slot[self.rows.limit]

    @cached_property
    def row_side(self) -> Ints:
        return SIDE[self.limits.kind[self.rows.limit]]

    def by_slot(self, weights: Floats, matrix: sparse.csr_array) -> Floats:
        """Branches by slots: the weighted sum of each slot's rows."""
        return (incidence(self.row_slot, len(self.state.slots), weights) @ matrix).toarray().T

    def influence(self, rows: Bools, matrix: sparse.csr_array) -> Floats:
        """Nodes by slots: the effect of an injection on these rows, where 1 is the best place's."""
        best = abs(self.rows.by_p).sum(axis=1) + abs(self.rows.by_q).sum(axis=1)
        count = np.bincount(self.rows.limit, rows, len(self.limits))[self.rows.limit]
        weights = rows / np.maximum(best * count, 1e-12)
        return self.state.grid.tree.along(self.by_slot(weights, matrix))

    @cached_property
    def may_discharge(self) -> Bools:
        """Nodes by slots. Storage does not discharge into a surplus that breaks a limit without it.

        Without this rule a linear model would burn the surplus by charging and discharging at once.
        """
        problem, point = self.state.problem, self.state.point
        used = point.has_store
        charging = problem.on_branches(problem.stores.node[used], point.charging[used])
        idle = self.rows.excess + self.effect(charging + 0j, 0 * point.taps)
        surplus, scarcity = (
            side * self.influence((idle > 1e-4) & (self.row_side == side), self.rows.by_p)
            for side in (1, -1)
        )
        return (surplus < NOTICEABLE) | (scarcity >= NOTICEABLE)

    @cached_property
    def envelope(self) -> Envelope:
        return Envelope.of(self.state)

    def for_choosing(self, stores: Bools) -> Self:
        """The same limits in a form that fractions of upgrades gain less from."""
        if not len(self.state.problem.choices.node):
            return self
        on_loading = self.limits.on_loading[self.rows.limit]
        return self._with(
            self.envelope.without_idle_rating(self.rows, self.row_slot, on_loading, stores)
        )

    def with_excess(self, row_excess: Floats) -> Self:
        return self._with(replace(self.rows, excess=row_excess))

    def _with(self, rows: Rows) -> Self:
        """Other rows. What storage may do stays as it is, and so does the envelope."""
        view, problem = replace(self, rows=rows), self.state.problem
        if len(problem.stores.node):
            vars(view)["may_discharge"] = self.may_discharge
        if len(problem.choices.node):
            vars(view)["envelope"] = self.envelope
        return view
