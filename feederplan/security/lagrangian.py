"""Limits and losses of one state, as linear functions of the options and the storage.

In the branch flow model, each equation of a branch has only that branch's power, voltage and
current, and its parent's voltage. So the Lagrangian of a limit is a sum over the branches. Its
multipliers are those of the AC power flow at one design, which makes it exact there.

With each branch's flows as they are at that design, the sum is an *estimate* for the others. With
the least that each term can be within `Ranges`, it is a *bound* for all designs that hold.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.security.grid_states import GridState
from feederplan.security.ranges import SHARING, Range, Ranges, by_node

SWEEPS = 8  # for the multipliers. Any give a bound, and exact ones a bound that is tight.
MOST_OVERLOADS = 3  # that get a cut each, in one state
AMPLE = 1e3  # stands for no rating, as a multiple of the present one


@dataclass(frozen=True)
class Cut:
    """constant + the values of the chosen options + by_mw @ storage. A limit holds up to 0."""

    constant: float
    option: Ints
    value: Floats
    by_mw: Floats
    at_design: float  # the sum for the design at which it was made

    def shifted(self, to: float) -> Self:
        return replace(self, constant=self.constant + to - self.at_design, at_design=to)


@dataclass(frozen=True)
class Form:
    """Entries by columns: p P + q Q + current (P^2 + Q^2) / v + v v + fixed."""

    p: Floats
    q: Floats
    current: Floats
    v: Floats
    fixed: Floats


@dataclass(frozen=True)
class Cutter:
    state: GridState

    @cached_property
    def ranges(self) -> Ranges:
        return Ranges.of(self.state)

    def excess(self) -> Floats:
        """Loading, low and high voltage, by nodes and columns, as the cuts measure them."""
        state, square = self.state, self.state.flow.vm_pu**2
        lowest = np.where(np.isinf(state.vm_min_pu), -np.inf, state.vm_min_pu**2)
        loading = (state.flow.loading_percent / 100 / state.loading) ** 2 - 1
        return np.array([loading, lowest - square, square - state.vm_max_pu**2])

    def of_limits(self) -> list[tuple[Cut, Cut]]:
        """An estimate and a bound for each of the worst violations in the only column."""
        state, excess = self.state, self.excess()[..., 0]
        worst = [(0, node) for node in np.argsort(-excess[0])[:MOST_OVERLOADS].tolist()]
        worst += [(limit, int(excess[limit].argmax())) for limit in (1, 2)]
        cuts = []
        for limit, node in (pair for pair in worst if excess[pair] > 0):
            estimate, bound = self._cuts(self._limit(limit, node), 0.0, np.ones(1))
            is_solved = state.flow.converged.all()
            cuts.append((estimate.shifted(excess[limit, node]) if is_solved else estimate, bound))
        return cuts

    def of_losses(self, price: Floats) -> tuple[Cut, Cut]:
        """What the sources give beyond the demand, at a price for each column. No storage runs."""
        state = self.state
        estimate, bound = self._cuts(self._no_form(), 1.0, price)
        drawn = (state.demand - state.grid.fixed_injection[:, None]).real.sum(axis=0) @ price
        return estimate.shifted(float(state.flow.loss_mw @ price)), bound.shifted(
            bound.at_design - drawn
        )

    def _no_form(self) -> Form:
        return Form(*np.zeros((5, len(self.state.node), self.state.demand.shape[1])))

    def _limit(self, limit: int, node: int) -> Form:
        state, form, own = self.state, self._no_form(), self.state.node == node
        if limit:
            sign, level = (-1, state.vm_min_pu) if limit == 1 else (1, state.vm_max_pu)
            form.v[own], form.fixed[own] = sign, -sign * level[node] ** 2
            return form
        # The squared current at the end that is loaded more, over the present option's most.
        ports, flow, present = state.ports.take(own), state.flow, state.is_present[own]
        upper, lower = (most[own] for most in state.most_current)
        above = abs(flow.s_from[node, 0]) / flow.vm_pu[state.grid.tree.above[node], 0]
        below = abs(flow.s_to[node, 0]) / flow.vm_pu[node, 0]
        series: Complexes
        shunt: Complexes
        if above / upper[present][0] > below / lower[present][0]:
            series, shunt, most = (
                ports.ratio * (1 + ports.y_from * ports.z),
                ports.ratio * ports.y_from,
                upper,
            )
        else:
            series, shunt, most = np.ones(ports.z.shape, complex), -ports.y_to, lower
        scale, cross = most[present][0] ** -2, 2 * series * shunt.conj()
        form.current[own], form.v[own] = scale * np.abs(series) ** 2, scale * np.abs(shunt) ** 2
        form.p[own], form.q[own] = scale * cross.real, scale * cross.imag
        form.fixed[own] = -np.minimum(scale * most**2, AMPLE**2)
        return form

    @cached_property
    def _point(self) -> tuple[Complexes, Floats]:
        """The power and the squared voltage. Past collapse, any serve."""
        flow = self.state.flow
        return flow.s_series, np.where(flow.converged, flow.vm_pu, flow.vm_pu.clip(0.8)) ** 2

    def _lagrangian(self, own: Form, price: Complexes, weight: Floats) -> Form:
        """`price` is the multiplier of each node's balance, and `weight` that of its voltage."""
        state, ports, node = self.state, self.state.ports, self.state.node
        tree = state.grid.tree
        children = np.zeros_like(weight)
        np.add.at(children, tree.parent[tree.parent >= 0], weight[tree.parent >= 0])
        above, here = price[tree.above[node]], price[node]
        on_top = weight[node] / ports.ratio**2 + (above * ports.y_from).real
        power = above - here + 2 * on_top * ports.z
        shunt = (here * (ports.y_to + state.grid.shunt[node, None])).real
        return Form(
            own.p + power.real,
            own.q + power.imag,
            own.current + (above.conj() * ports.z).real + on_top * np.abs(ports.z) ** 2,
            own.v + on_top + shunt - children[node],
            own.fixed,
        )

    def _slopes(self, form: Form) -> tuple[Complexes, Floats]:
        """By power and by squared voltage, at the point."""
        power, v = (each[self.state.node] for each in self._point)
        by_power = form.p + 1j * form.q + 2 * form.current * power / v
        return np.asarray(by_power, complex), form.v - form.current * np.abs(power / v) ** 2

    def _multipliers(self, own: Form, at_source: float) -> tuple[Complexes, Floats]:
        """Those that leave the present options' terms without a slope."""
        state, tree, present = self.state, self.state.grid.tree, self.state.is_present
        price, weight = np.full(state.demand.shape, at_source + 0j), np.zeros(state.demand.shape)
        level = np.exp(tree.along(np.log(by_node(state, state.ports.ratio**2, present, 1.0).low)))

        def at_nodes(values: np.ndarray) -> np.ndarray:
            whole = np.zeros(state.demand.shape, values.dtype)
            whole[state.node[present]] = values[present]
            return whole

        for _ in range(SWEEPS if state.flow.converged.all() else 1):
            by_v = self._slopes(self._lagrangian(own, price, weight))[1]
            weight = weight - tree.below(level * at_nodes(by_v)) / level[tree.above]
            price = price + tree.along(
                at_nodes(self._slopes(self._lagrangian(own, price, weight))[0])
            )
        return price, weight

    def _cuts(self, own: Form, at_source: float, columns: Floats) -> tuple[Cut, Cut]:
        state, grid, node, ranges = self.state, self.state.grid, self.state.node, self.ranges
        price, weight = self._multipliers(own, at_source)
        form, (power, v) = self._lagrangian(own, price, weight), self._point
        held = grid.source_vm_pu[:, None] ** 2
        constant = (price.conj() * (state.demand - grid.fixed_injection[:, None])).real.sum(axis=0)
        constant += (at_source * grid.shunt.real[:, None] * held)[grid.is_source].sum(axis=0)
        constant -= (weight * held)[~grid.is_source & grid.is_source[grid.tree.above]].sum(axis=0)
        by_mw = -(price.real @ columns)[state.site_node] * (state.site_node >= 0)

        by_power, by_v = self._slopes(form)
        estimate = (by_power.conj() * power[node]).real + by_v * v[node] + form.fixed
        # The tangent lies below a convex term. A concave one counts with the largest current.
        convex = replace(form, current=form.current.clip(0))
        by_power, by_v = self._slopes(convex)
        bound = ranges.p[node].least(by_power.real) + ranges.q[node].least(by_power.imag)
        bound += ranges.v[node].least(by_v) + form.current.clip(max=0) * ranges.current.high[node]
        is_rating = state.is_mixed[:, None] & (own.current != 0)
        bound += form.fixed * np.where(is_rating, SHARING**2, 1)
        stubs = (price[state.stub_node] * state.stub_y[:, None]).real

        def cut(values: Floats, voltages: Range, entries: Bools) -> Cut:
            value = np.vstack([values[entries], voltages[state.stub_node].least(stubs)]) @ columns
            return Cut(
                float(constant @ columns - by_mw @ state.site_mw),
                np.append(state.option[entries], state.stub_option),
                value,
                by_mw,
                float((constant + values[state.is_present].sum(axis=0)) @ columns),
            )

        return cut(estimate, Range.of(v), ranges.is_possible), cut(
            bound, ranges.v, ranges.is_possible
        )
