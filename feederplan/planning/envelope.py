"""How far the dispatch can move each flow, and what that means for fractions of an upgrade."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.planning.point import controlled_injection
from feederplan.planning.rows import Rows
from feederplan.planning.state import State

SPARE = 0.03  # of a flow, for what an upgrade does to losses and voltages


@dataclass(frozen=True)
class Envelope:
    """Branches by slots: changes of the upward flow from the present one."""

    state: State
    released: Complexes  # with nothing controlled
    more_pv: Floats
    generation: Floats  # all that curtailment, or less new PV, could take away from that
    reactive: Floats  # what the inverters could add to it, either way

    @classmethod
    def of(cls, state: State) -> Self:
        problem, point, available = state.problem, state.point, state.slots.available
        pv = problem.generators
        room = (min(pv.sizing.most_mw, problem.ceiling_mw) - point.size).clip(0) * pv.is_site
        can_fall = point.size * (pv.is_site | (problem.study.limits.curtailment_share > 0))
        reactive = pv.reactive_share * pv.rating * (point.size + room)
        return cls(
            state,
            -state.grid.tree.below(controlled_injection(problem, point)),
            problem.on_branches(pv.node, available * room[:, None]),
            problem.on_branches(pv.node, available * can_fall[:, None]),
            problem.on_branches(pv.node, reactive),
        )

    def least_cross_term(self, choice: Ints, slot: Ints, side: Ints) -> Floats:
        """The most that an upgrade's effect on a voltage can improve because flows change too.

        The effect is the change in impedance times the flow. After an upgrade the dispatch may
        stop holding the flow back, and after one is taken away it may hold back more.
        """
        problem, choices = self.state.problem, self.state.problem.choices
        z = (choices.z - choices.z[choices.in_place(self.state.point.chosen)])[choice] * side
        node = choices.node[choice]
        upward, released = -self.state.flow.s_series[node, slot].real, self.released[node, slot]
        can_hold_back = len(problem.stores.node) > 0 or problem.study.limits.curtailment_share > 0
        active = (
            released.real + self.more_pv[node, slot].clip(max=problem.usual_mw),
            -upward * can_hold_back,
        )
        reactive = released.imag, released.imag - np.sign(upward) * self.reactive[node]
        return (z.real * active).min(axis=0).clip(max=0) + (z.imag * reactive).min(axis=0).clip(
            max=0
        )

    def without_idle_rating(self, rows: Rows, slot: Ints, on_loading: Bools, stores: Bools) -> Rows:
        """The rows with every rating cut to the most that its branch could carry in that slot.

        Whole choices allow the same flows as before. But a small fraction of a large transformer
        no longer mends an overload, which brings the relaxation close to the true cost. Branches
        above the listed `stores` are left as they are, since storage has no such most.
        """
        problem, tangents = self.state.problem, np.flatnonzero(on_loading)
        by_p, by_q = rows.by_p[tangents], rows.by_q[tangents]
        cos, sin, when = by_p.sum(axis=1), by_q.sum(axis=1), slot[tangents]
        node = (abs(by_p) + abs(by_q)).argmax(axis=1) if len(tangents) else tangents
        released = self.released[node, when]
        active = released.real + np.where(
            cos > 0, self.more_pv[node, when], -self.generation[node, when]
        )
        further = cos * active + sin * released.imag + np.abs(sin) * self.reactive[node]
        further += SPARE * np.abs(self.state.flow.s_series[node, when])
        has_store = problem.on_branches(problem.stores.node, 1.0 * stores)[node] > 0.5
        needed = np.full(len(slot), np.inf)
        needed[tangents] = np.where(has_store, np.inf, rows.excess[tangents] + further)

        entries, idle = (
            rows.by_choice.tocoo(),
            (-needed).clip(0) * (np.diff(rows.by_choice.indptr) > 0),
        )
        more = np.minimum(-entries.data, needed[entries.row]) + idle[entries.row]
        by_choice = sparse.csr_array((-more, entries.coords), entries.shape)
        return replace(rows, excess=rows.excess + idle, by_choice=by_choice)
