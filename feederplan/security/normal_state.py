"""A design with nothing out, under the dispatch and the scenarios of the plan without outages."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from feederplan.arrays import Complexes, Floats, Ints
from feederplan.grid.injections import injection_at
from feederplan.grid.node_limits import bus_bands, columns_of, loading_limits, tightest
from feederplan.outages.forest import Forest
from feederplan.plan import Plan
from feederplan.security.cut_pool import CutPool
from feederplan.security.grid_states import GridState, grid_state
from feederplan.security.lagrangian import Cutter
from feederplan.security.master import NORMAL
from feederplan.security.offers import Design, Offers


@dataclass(frozen=True)
class NormalState:
    """If `is_passive`, no design changes the injections, so that these cuts hold for every plan."""

    offers: Offers
    plain: Plan
    is_passive: bool

    def holds(self, forest: Forest, design: Design, pool: CutPool) -> bool:
        """With a dispatch, that cannot be told here."""
        if not self.is_passive:
            return True
        everywhere = np.arange(self._demand.shape[1])
        excess = Cutter(self._state(forest, design, everywhere)).excess().max(axis=1)
        worst = np.unique(excess.argmax(axis=1)[excess.max(axis=1) > 0])
        for column in worst:
            pool.add_violated(NORMAL, self._state(forest, design, np.array([column])))
        return not len(worst)

    def losses(self, forest: Forest, design: Design, pool: CutPool) -> float:
        """Their cost in the costliest scenario."""
        periods, price = self.plain.periods, self.offers.case.study.economics.loss_price_per_mwh
        if not price:
            return 0.0
        state = self._state(forest, design, np.arange(len(periods)))
        if not self.is_passive:  # its dispatch may be another, so no limit is known to hold
            free, pool = np.full_like(state.loading, np.inf), replace(pool, bounds=None)
            state = replace(state, loading=free, vm_min_pu=-free, vm_max_pu=free)
        estimate, bound = Cutter(state).of_losses(price * periods.hours_per_year)
        pool.add_losses(estimate, bound)
        return estimate.at_design

    def _state(self, forest: Forest, design: Design, columns: Ints) -> GridState:
        days = self.plain.periods.day[columns % len(self.plain.periods)]
        low, high = (columns_of(each, days) for each in self._band)
        loading = columns_of(loading_limits(self.offers.case.study, forest.grid.is_trafo), days)
        state = grid_state(
            self.offers, forest, design, self._demand[:, columns], (low, high), loading
        )
        return replace(state, site_node=np.full_like(state.site_node, -1))  # storage is at rest

    @cached_property
    def _band(self) -> tuple[Floats, Floats]:
        """Junctions by planning cases."""
        wiring, study = self.offers.wiring, self.offers.case.study
        circuit, by_case = (
            wiring.circuit,
            [bus_bands(wiring.net, own) for own in study.limits_by_case],
        )
        low, high = (
            np.column_stack(
                [tightest(own, key, circuit.buses, circuit.junction) for own in by_case]
            )
            for key in ("vm_min_pu", "vm_max_pu")
        )
        low[circuit.sources], high[circuit.sources] = -np.inf, np.inf
        return low, high

    @cached_property
    def _demand(self) -> Complexes:
        """Junctions by the periods of all scenarios, the costliest first."""
        plan, circuit = self.plain, self.offers.wiring.circuit
        scenarios = (
            plan.scenarios[name]
            for name in sorted(plan.scenarios, key=lambda name: name != "worst")
        )
        return -np.hstack(
            [injection_at(circuit.junctions, len(circuit), plan.net, each) for each in scenarios]
        )
