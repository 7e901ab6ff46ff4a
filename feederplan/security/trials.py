"""A design under AC power flow, in its outages and in the normal state, with its cuts."""

from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Complexes, Ints
from feederplan.grid.branches import LINE
from feederplan.grid.injections import injection_at
from feederplan.grid.node_limits import bus_bands, columns_of, loading_limits, tightest
from feederplan.outages.forest import Forest
from feederplan.outages.resupply import Outage, Search, resupplied
from feederplan.outages.strain import Judge, Strain
from feederplan.outages.wiring import Switching, Wiring
from feederplan.plan import Plan
from feederplan.security.grid_states import GridState, grid_state
from feederplan.security.lagrangian import Cutter
from feederplan.security.master import NORMAL, Master, Requirement
from feederplan.security.offers import BUILT, Design, Offers
from feederplan.study.outage_tables import Security

WHOLE = -1  # in place of the circuit that fails
LEADING = 4  # outages with the same ties that get cuts in one round. The others often follow.
MARGIN = 2e-5  # that an estimate keeps from its limit, so that the rounds end
# Ways of one outage: the best that get estimates, and the most with which it counts in the bound.
ESTIMATED_WAYS, BOUNDED_WAYS = 10, 200


@dataclass(frozen=True)
class Trial:
    design: Design
    cost: float  # a year, with the losses
    failing: frozenset[Hashable]  # requirements, and `NORMAL`


@dataclass
class Trials:
    """`plain` is the plan without outages. If `is_passive`, no design changes its injections."""

    offers: Offers
    plain: Plan
    is_passive: bool
    estimates: Master
    bounds: Master | None  # none where no bound is sought
    steps: set[int] = field(default_factory=set)  # at which some outage has failed
    suspects: set[int] = field(default_factory=set)  # the routes of those outages

    @property
    def security(self) -> Security:
        assert self.offers.case.study.security is not None
        return self.offers.case.study.security

    def judge(self, net: pandapowerNet) -> Judge:
        case = self.offers.case
        return Judge.of(net, case.study, case.profiles, self.plain.clusters)

    def key(self, wiring: Wiring, outage: Outage) -> tuple[int, int]:
        """The route, and which of its circuits fails."""
        rows = wiring.rows_of[wiring.routes[outage.row]]
        is_whole = len(rows) == 1 or wiring.fails_together(rows, self.security)
        return self.offers.route_of(wiring, outage.row), WHOLE if is_whole else rows.index(
            outage.row
        )

    def failing(self, judge: Judge, excused: Collection[Hashable] = ()) -> list[Outage]:
        """Some of the outages that fail, if any does. Those that failed before are tried first."""
        wiring, outages = judge.wiring, judge.wiring.outages(self.security)
        known = {
            row: out
            for row, out in outages.items()
            if self.offers.route_of(wiring, row) in self.suspects
        }
        brief = replace(judge, loads=judge.loads.at_steps(np.array(sorted(self.steps or {0}))))
        for own, some in ((brief, known), (judge, outages)):
            found = resupplied(Search(own, self.security, some))
            if found := [
                each for each in found if each.fails and self.key(wiring, each) not in excused
            ]:
                self.suspects |= {self.offers.route_of(wiring, each.row) for each in found}
                self.steps |= {way.step for each in found for way in each.ways}
                return found
        return []

    def tried(self, design: Design, excused: Collection[Hashable] = ()) -> Trial:
        """What fails gives cuts to both masters."""
        whole = self.judge(self.offers.built(design)[0])
        wiring, branches = whole.wiring, whole.wiring.circuit.branches
        is_unbuilt = (branches.kind == LINE) & np.isin(branches.index, self.offers.unbuilt(design))
        failing = self.failing(
            replace(whole, wiring=replace(wiring, is_tie=wiring.is_tie & ~is_unbuilt)), excused
        )
        if failing and (self.offers.upgrade == BUILT).any():
            outages = wiring.outages(self.security)
            some = {each.row: outages[each.row] for each in failing}
            failing = resupplied(Search(whole, self.security, some, keeps_all=True))
        seen: set[Hashable] = set()
        alike = Counter[Hashable]()
        for outage in sorted(failing, key=lambda each: -(each.best.use if each.best else 0)):
            if (key := self.key(wiring, outage)) not in seen:
                seen.add(key)
                ties = frozenset(way.state.closed for way in outage.ways if not way.state.opened)
                alike[ties] += 1
                self._require(whole, design, key, outage, alike[ties] <= LEADING)
        lost, holds = self._normal_state(wiring, design)
        return Trial(
            design,
            self.offers.annual(design) + lost,
            frozenset(seen | (set() if holds else {NORMAL})),
        )

    def _require(
        self, judge: Judge, design: Design, key: tuple[int, int], outage: Outage, is_leading: bool
    ) -> None:
        offers, wiring, (route, circuit) = self.offers, judge.wiring, key
        options: Ints = np.flatnonzero(offers.route == route)
        if circuit != WHOLE:
            options = offers.left_of(route, circuit)[0]
        elif not wiring.fails_together([outage.row], self.security):
            options = options[offers.circuits[options] == 1]

        def new_ties(way: Strain) -> list[int]:
            built = (offers.built_option(offers.route_of(wiring, row)) for row in way.state.closed)
            return [option for option in built if option is not None]

        # A stub may wait for the repair until it gets a tie.
        first = [way for way in outage.ways if not way.state.opened]
        is_stub = self.security.max_unsupplied_mw is None and all(map(new_ties, first))
        ties = sorted({tie for way in first for tie in new_ties(way)}) if is_stub else []
        is_whole = outage.is_searched_out and len(outage.ways) <= BOUNDED_WAYS
        is_whole &= not (is_stub and any(len(way.state.closed) > 1 for way in first))
        ways = sorted(outage.ways, key=lambda way: way.use)
        masters = [self.estimates, *([self.bounds] if self.bounds and is_whole else [])]
        for master in masters:
            master.requirements.setdefault(key, Requirement(options, ties))
        best = [way for way in ways if not new_ties(way)][:ESTIMATED_WAYS]
        best += [way for way in ways if new_ties(way)][: 4 * ESTIMATED_WAYS]
        for way in ways:
            closed, opened = (
                frozenset(offers.route_of(wiring, row) for row in rows)
                for rows in (way.state.closed, way.state.opened)
            )
            name = key, closed, opened
            is_best = (
                any(way is other for other in best) or name in masters[0].requirements[key].ways
            )
            own = masters[not is_best :]
            for master in own:
                master.requirements[key].ways[name] = None
                for option in new_ties(way):
                    master.only(name, int(offers.route[option]), np.array([option]))
            if own and not way.holds:
                self._cut(name, self._outage_state(judge, design, key, way), own, is_leading)

    def _cut(
        self, way: Hashable, state: GridState, masters: Sequence[Master], is_leading: bool = True
    ) -> None:
        cutter = Cutter(state)
        is_possible = cutter.ranges.is_possible
        is_ruled_out = not (is_leading and is_possible[state.is_present].all())
        cuts = [] if is_ruled_out else cutter.of_limits()
        for master in masters:
            for node in np.unique(state.node[~is_possible]):
                here = state.node == node
                route = int(self.offers.route[state.option[here][0]])
                master.only(way, route, state.option[is_possible & here])
            own = [
                bound if master is self.bounds else estimate.shifted(estimate.at_design + MARGIN)
                for estimate, bound in cuts
            ]
            for cut in own:
                master.limit(way, cut)
            if not (
                is_ruled_out or len(state.site_mw) or any(cut.at_design > MARGIN / 2 for cut in own)
            ):
                # All that is known is that this very design fails.
                others = np.append(
                    state.option[~state.is_present], state.stub_option[state.stub_y != 0]
                )
                master.one_of(way, others)

    def _outage_state(
        self, judge: Judge, design: Design, key: tuple[int, int], way: Strain
    ) -> GridState:
        limits, is_limited = judge.limits, judge.is_limited[:, None]
        band = (
            np.where(is_limited, limits.vm_min_pu, -np.inf),
            np.where(is_limited, limits.vm_max_pu, np.inf),
        )
        demand = judge.to_junctions @ way.drawn[:, None]
        forest = Forest.of(judge.wiring, [way.state])
        loading = np.full((len(forest.grid), 1), limits.loading_percent)
        return grid_state(
            self.offers, forest, design, demand, band, loading, None if key[1] == WHOLE else key
        )

    def _normal_state(self, wiring: Wiring, design: Design) -> tuple[float, bool]:
        """The cost of the losses, and whether the limits hold as far as that can be told here."""
        study, (demand, days) = self.offers.case.study, self._normal_demand
        forest, circuit = Forest.of(wiring, [Switching()]), wiring.circuit
        by_case = [bus_bands(wiring.net, limits) for limits in study.limits_by_case]
        low, high = (
            np.column_stack(
                [tightest(bands, key, circuit.buses, circuit.junction) for bands in by_case]
            )
            for key in ("vm_min_pu", "vm_max_pu")
        )
        low[circuit.sources], high[circuit.sources] = -np.inf, np.inf
        loading = loading_limits(study, forest.grid.is_trafo)
        idle = replace(design, storage_mw=0 * design.storage_mw)

        def state(columns: Ints) -> GridState:
            band = columns_of(low, days[columns]), columns_of(high, days[columns])
            own = grid_state(
                self.offers,
                forest,
                idle,
                demand[:, columns],
                band,
                columns_of(loading, days[columns]),
            )
            return replace(own, site_node=np.full_like(own.site_node, -1))

        masters = [self.estimates, *([self.bounds] if self.bounds and self.is_passive else [])]
        holds, lost = True, 0.0
        if self.is_passive:
            excess = Cutter(state(np.arange(len(days)))).excess().max(axis=1)
            for column in np.unique(excess.argmax(axis=1)[excess.max(axis=1) > 0]):
                holds = False
                self._cut(NORMAL, state(np.array([column])), masters)
        if price := study.economics.loss_price_per_mwh:
            costly = state(np.arange(len(self.plain.periods)))
            if not self.is_passive:  # its dispatch may be another, so no limit is known to hold
                free = np.full_like(costly.loading, np.inf)
                costly = replace(costly, loading=free, vm_min_pu=-free, vm_max_pu=free)
            cuts = Cutter(costly).of_losses(price * self.plain.periods.hours_per_year)
            for master, cut in zip(masters, cuts, strict=False):
                master.losses.append(cut)
            lost = cuts[0].at_design
        return lost, holds

    @cached_property
    def _normal_demand(self) -> tuple[Complexes, Ints]:
        """Junctions by the periods of all scenarios, the costliest first; and their days."""
        plan, circuit = self.plain, self.offers.wiring.circuit
        names = sorted(plan.scenarios, key=lambda name: name != "worst")
        columns = [
            -injection_at(circuit.junctions, len(circuit), plan.net, plan.scenarios[name])
            for name in names
        ]
        return np.hstack(columns), np.tile(plan.periods.day, len(names))
