"""How near a state of the network comes to its limits, at its own worst steps and errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from pandapower import pandapowerNet
from scipy import sparse

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.grid.power_flow import PowerFlowResult
from feederplan.grid.windings import star_points
from feederplan.outages.critical_steps import StepSearch
from feederplan.outages.emergency import LIMITS, Emergency
from feederplan.outages.forest import Forest, most_states
from feederplan.outages.loads import Loads
from feederplan.outages.wiring import Switching, Wiring, in_batches
from feederplan.series import Profiles
from feederplan.study import Study
from feederplan.study.outage_tables import Security

NEAR = 0.97  # of the worst place in a linear estimate. Losses may make one this near the worst.
COLLAPSE = 100.0  # the use of a state whose power flow has no solution
ROUNDING = 1e-9


@dataclass(frozen=True)
class Strain:
    """A state at its worst."""

    state: Switching
    use: float  # of its tightest limit
    limit: str  # that one, or "convergence"
    place: int  # its row for a loading, or else its junction
    step: int
    drawn: Complexes  # by each of the loads, there and then
    vm_min_pu: float
    vm_max_pu: float
    loading_percent: float  # NaN if nothing is rated

    @property
    def holds(self) -> bool:
        return self.use <= 1 + ROUNDING


@dataclass(frozen=True)
class Judge:
    """A network with its loads and limits."""

    wiring: Wiring
    loads: Loads
    limits: Emergency

    @classmethod
    def of(
        cls,
        net: pandapowerNet,
        study: Study,
        profiles: Profiles,
        clusters: Mapping[int, int],
        *,
        splits_busbars: bool = False,
    ) -> Self:
        wiring = Wiring.of(net, study.security or Security(), splits_busbars=splits_busbars)
        return cls(wiring, Loads.of(wiring, study, profiles, clusters), Emergency.of(study))

    @cached_property
    def is_limited(self) -> Bools:
        """By junction: its voltage has limits."""
        circuit = self.wiring.circuit
        free = [*circuit.sources, *circuit.junctions(star_points(self.wiring.net))]
        return ~np.isin(np.arange(len(circuit)), free)

    @cached_property
    def to_junctions(self) -> sparse.csr_array:
        return self.loads.to_junctions(len(self.wiring.circuit))

    @cached_property
    def _steps(self) -> StepSearch:
        flat = self.loads.flattened()
        return StepSearch(flat.shapes, flat.by_shape(len(self.wiring.circuit)))

    def strains(self, states: Sequence[Switching]) -> list[Strain]:
        batches = in_batches(states, most_states(self.wiring))
        return [found for some in batches for found in self._strains(Forest.of(self.wiring, some))]

    def _strains(self, forest: Forest) -> list[Strain]:
        """First with all elements off their forecast at once, which is the worst that can be."""
        ways, size = self.loads.directions, len(self.wiring.circuit)
        rows = self._steps.critical(forest, self.is_limited).repeat(len(ways), axis=1)
        effect = np.tile(ways, rows.size // len(ways))
        pairs, column = np.unique(np.array([rows.ravel(), effect]), axis=1, return_inverse=True)
        drawn = self.loads.drawn(pairs[0].real.astype(int), pairs[1], in_budget=False)
        column = column.reshape(rows.shape)
        demand = (self.to_junctions @ drawn).reshape(size, -1)
        flow, is_solved = forest.flow(demand[forest.junction[:, None], column[forest.state]])
        use = self._use(forest, flow)
        if self.loads.has_budget:
            return [
                self._in_budget(state, rows[at], use[:, nodes], flow.s_series[nodes])
                for at, (state, nodes) in enumerate(zip(forest.states, forest.nodes, strict=True))
            ]
        return [
            self._worst(forest, at, flow, use, is_solved[at], rows[at], drawn[:, column[at]])
            for at in range(len(forest.states))
        ]

    def _use(self, forest: Forest, flow: PowerFlowResult) -> Floats:
        """Limits by nodes by columns."""
        use = self.limits.use(flow.vm_pu, flow.loading_percent)
        use[1:, ~self.is_limited[forest.junction]] = 0
        return use

    def _in_budget(self, state: Switching, rows: Ints, most: Floats, power: Complexes) -> Strain:
        """Each limit that could be the tightest, under the errors that are worst for it."""
        forest = Forest.of(self.wiring, [state])
        tree, z = forest.grid.tree, forest.grid.z
        peak = most.max(axis=2)
        is_tried = (peak > 1) | (peak >= NEAR * peak.max(axis=1, keepdims=True))
        is_tried[1] &= (tree.end == np.arange(len(tree)) + 1) | (peak[1] == peak[1].max())
        limit, node = np.nonzero(is_tried & (peak > 0) | (peak == peak.max()))
        # The two worst steps of each. A step has a column for each direction.
        by_step = most[limit, node].reshape(len(node), -1, len(self.loads.directions))
        steps = np.argsort(-by_step.max(axis=2), axis=1)[:, :2]
        column = (
            steps * by_step.shape[2] + np.take_along_axis(by_step.argmax(axis=2), steps, 1)
        ).ravel()
        limit, node = limit.repeat(steps.shape[1]), node.repeat(steps.shape[1])
        everywhere = np.arange(len(tree))[:, None]
        on_voltage = tree.along(z[:, None] * tree.holds(everywhere, node))
        # Loads outside a branch's own part load it a little too, by the voltage that they take.
        on_loading = tree.holds(node, everywhere) * np.exp(1j * np.angle(power[node, column]))
        effect = np.choose(limit, [on_loading + 1e-3 * on_voltage, on_voltage, -on_voltage])
        at = forest.grid.nodes(self.loads.junction)
        drawn = self.loads.drawn(rows[column], effect[at] * (at >= 0)[:, None])
        flow, is_solved = forest.flow((self.to_junctions @ drawn)[forest.junction])
        return self._worst(
            forest, 0, flow, self._use(forest, flow), is_solved[0], rows[column], drawn
        )

    def _worst(
        self,
        forest: Forest,
        at: int,
        flow: PowerFlowResult,
        use: Floats,
        is_solved: Bools,
        rows: Ints,
        drawn: Complexes,
    ) -> Strain:
        nodes = forest.nodes[at]
        own = use[:, nodes] + COLLAPSE * ~is_solved
        limit, node, column = np.unravel_index(own.argmax(), own.shape)
        vm_pu = flow.vm_pu[nodes][self.is_limited[forest.junction[nodes]]]
        loading = flow.loading_percent[nodes][np.isfinite(forest.grid.rating_to[nodes])]
        figures = [
            float(extreme(values)) if values.size and is_solved.all() else np.nan
            for extreme, values in ((np.min, vm_pu), (np.max, vm_pu), (np.max, loading))
        ]
        return Strain(
            forest.states[at],
            float(own.max()),
            LIMITS[limit] if is_solved.all() else "convergence",
            int((forest.junction if limit else forest.row)[nodes][node]),
            int(self.loads.steps[rows[column]]),
            drawn[:, column].copy(),
            *figures,
        )
