"""How far the measures can move each flow, and what that means for fractions of an option."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from feederplan.arrays import Complexes, Floats, Ints, rank
from feederplan.model.active_set import ActiveSet
from feederplan.model.constraints import Constraints
from feederplan.model.measure import InjectionRange, Measure
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.radial.limit_rows import Rows

# The share of a flow that is left beyond the most that the model's decisions can make of it. It is
# for rounding alone: an overload is often a few percent, so each percent widens the gap much.
SPARE = 0.001


@dataclass(frozen=True)
class FlowRanges:
    """Branches by snapshots: changes of the upward flow from the present one."""

    point: OperatingPoint
    by_measure: Mapping[Measure[Any, Any], InjectionRange]
    released: Complexes  # with nothing controlled
    up: Floats  # what the measures could add to that
    down: Floats
    reactive: Floats  # either way

    @classmethod
    def of(cls, point: OperatingPoint) -> Self:
        problem, tree, shape = point.problem, point.grid.tree, point.injection.shape
        ranges = {measure: measure.injection_range(point) for measure in problem.measures}

        def on_branches(name: str) -> Floats:
            total = np.zeros(shape)
            for measure, own in ranges.items():
                if np.ndim(values := getattr(own, name)):
                    total += problem.at_nodes(measure.node, values).reshape(len(tree), -1)
            return tree.below(total)

        up, down, reactive = map(on_branches, ("up_mw", "down_mw", "reactive_mvar"))
        return cls(
            point, ranges, -tree.below(point.controlled(point.flow.vm_pu)), up, down, reactive
        )

    def least_cross_term(self, option: Ints, snapshot: Ints, side: Ints) -> Floats:
        """The most that an option's effect on a voltage can improve because flows change too.

        The effect is the change in impedance times the flow. After an upgrade the dispatch may
        stop holding the flow back, and after one is taken away it may hold back more.
        """
        point, options = self.point, self.point.problem.options
        z = (options.z - options.z[options.in_place(point.settings.options)])[option] * side
        at = options.node[option], snapshot
        upward, released = -point.flow.s_series[at].real, self.released[at]
        holds_back = any(each.holds_back for each in self.by_measure.values())
        active = released.real + self.up[at].clip(max=point.problem.usual_mw), -upward * holds_back
        reactive = released.imag, released.imag - np.sign(upward) * self.reactive[at]
        parts = (z.real * active, z.imag * reactive)
        return np.sum([part.min(axis=0).clip(max=0) for part in parts], axis=0)

    def without_idle_rating(self, rows: Rows, limits: Constraints, active: ActiveSet) -> Rows:
        """The rows with every rating cut to the most that its branch could carry in that snapshot.

        Integer choices allow the same flows as before. But a small fraction of a large transformer
        no longer fixes an overload, which brings the relaxation close to the true cost. Branches
        above an active unit without such a most are left as they are. `limits` are by row.
        """
        tangents, unbounded = np.flatnonzero(limits.on_loading), np.zeros(len(self.up))
        by_p, by_q = rows.by_p[tangents], rows.by_q[tangents]
        cos, sin, node = by_p.sum(axis=1), by_q.sum(axis=1), limits.node[tangents]
        at = node, limits.snapshot[tangents]
        released = self.released[at]
        real = released.real + np.where(cos > 0, self.up[at], -self.down[at])
        further = cos * real + sin * released.imag + np.abs(sin) * self.reactive[at]
        further += SPARE * np.abs(self.point.flow.s_series[at])
        if self.point.problem.study.taps:
            lowest, highest = map(self.point.problem.grid.changer_column, ("lowest", "highest"))
            further += abs(rows.by_tap[tangents]) @ (highest - lowest)
        for measure, own in self.by_measure.items():
            unbounded[measure.node[active[measure].units & own.is_unbounded]] = 1
        is_open = self.point.grid.tree.below(unbounded)[node] > 0.5
        # Nor is there such a most where regulators or inverters answer the plan.
        is_open |= np.diff(rows.by_regulator.indptr)[tangents] > 0
        is_open |= self.point.problem.moves_flows and self.point.problem.inverters.follows_voltage
        needed = np.full(len(limits), np.inf)
        needed[tangents] = np.where(is_open, np.inf, rows.excess[tangents] + further)

        entries = rows.by_option.tocoo(copy=True)
        row, branch = entries.row, self.point.problem.options.node[entries.col]
        is_own = branch == limits.node[row]
        harms = np.flatnonzero(~is_own & (entries.data > 0) & limits.on_loading[row])
        if self.point.problem.is_dispatched:
            # What other options add to a loading, by a lower voltage, is left out. It is little and
            # a dispatch can make up for it, but room for it would let a fraction do a whole's work.
            entries.data[harms], harms = 0.0, harms[:0]
        harms = harms[
            rank(row[harms] * np.int64(len(self.up)) + branch[harms], entries.data[harms]) == 0
        ]
        needed += np.bincount(row[harms], entries.data[harms], len(limits))
        idle = (-needed).clip(0) * (np.bincount(row[is_own], minlength=len(limits)) > 0)
        cut = np.maximum(entries.data, -needed[row]) - idle[row]
        by_option = sparse.csr_array(
            (np.where(is_own, cut, entries.data), entries.coords), entries.shape
        )
        return replace(rows, excess=rows.excess + idle, by_option=by_option)
