"""The network as the models see it: linear around a point, with the limits that are watched."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.planning.blocks import gather
from feederplan.planning.limits import SIDE, TOLERANCE, Limits
from feederplan.planning.point import controlled_injection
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
    def of(cls, state: State, limits: Limits, earlier_sizes: Sequence[Floats] = ()) -> Self:
        past, rows, first = [], [], 0
        for reading in state.readings(limits):
            past.append(reading.excess)
            rows.append(limit_rows(state, reading, first, earlier_sizes))
            first += len(reading.limits)
        excess, stacked = np.concatenate(past), Rows.stack(rows)
        # A limit within its tolerance holds as it is, and no model has to mend it.
        holds = (excess <= TOLERANCE[limits.kind])[stacked.limit]
        kept = np.where(holds, stacked.excess.clip(max=0), stacked.excess)
        return cls(state, limits, excess, replace(stacked, excess=kept))

    def with_excess(self, row_excess: Floats) -> Self:
        """The same rows with other constants. What storage may do stays as it is."""
        view = replace(self, rows=replace(self.rows, excess=row_excess))
        if len(self.state.problem.stores.node):
            vars(view)["may_discharge"] = self.may_discharge
        return view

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
        """By limit: what would mend it at the best place."""
        return self.levels(self.rows.excess).clip(0)

    @cached_property
    def row_slot(self) -> Ints:
        return self.limits.slot[self.rows.limit]

    @cached_property
    def row_side(self) -> Ints:
        return SIDE[self.limits.kind[self.rows.limit]]

    def by_slot(self, weights: Floats, matrix: sparse.csr_array) -> Floats:
        """Branches by slots: the weighted sum of each slot's rows."""
        return (gather(self.row_slot, len(self.state.slots), weights) @ matrix).toarray().T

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
        used, by_p = point.has_store, self.rows.by_p.tocoo()
        charging = problem.on_branches(problem.stores.node[used], point.charging[used])
        relief = by_p.data * charging[by_p.col, self.row_slot[by_p.row]]
        idle = self.rows.excess + np.bincount(by_p.row, relief, len(self.rows.limit))
        surplus, scarcity = (
            side * self.influence((idle > 1e-4) & (self.row_side == side), self.rows.by_p)
            for side in (1, -1)
        )
        return (surplus < NOTICEABLE) | (scarcity >= NOTICEABLE)

    def least_cross_term(self, choice: Ints, slot: Ints, side: Ints) -> Floats:
        """The most that an upgrade's effect on a voltage can improve because flows change too.

        The effect is the change in impedance times the flow. After an upgrade the dispatch may
        stop holding the flow back, and after one is taken away it may hold back more.
        """
        choices = self.state.problem.choices
        z = (choices.z - choices.z[choices.in_place(self.state.point.chosen)])[choice] * side
        ends = [change[choices.node[choice], slot] for change in self._flow_changes]
        active = np.min([z.real * change.real for change in ends], axis=0)
        return active.clip(max=0) + np.min([z.imag * c.imag for c in ends], axis=0).clip(max=0)

    @cached_property
    def _flow_changes(self) -> tuple[Complexes, Complexes]:
        """Branches by slots: the change in upward flow with the least and the most control."""
        problem, point, slots = self.state.problem, self.state.point, self.state.slots
        generators, upward = problem.generators, -self.state.flow.s_series
        released = -self.state.grid.tree.below(controlled_injection(problem, point))
        room = min(generators.sizing.most_mw, problem.usual_mw) - point.size
        more_pv = slots.available * (room.clip(0) * generators.is_site)[:, None]
        more_pv = np.minimum(problem.on_branches(generators.node, more_pv), problem.usual_mw)
        can_hold_back = len(problem.stores.node) > 0 or problem.study.limits.curtailment_share > 0
        reactive = generators.reactive_share * generators.rating * point.size
        most = problem.on_branches(generators.node, reactive)[:, None]
        held = -upward.real * can_hold_back + 1j * (released.imag - np.sign(upward.real) * most)
        return released + more_pv, held
