"""A design under AC power flow, in its outages and in the normal state, with its cuts."""

from collections import Counter
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Ints
from feederplan.grid.branches import LINE
from feederplan.outages.forest import Forest
from feederplan.outages.resupply import Outage, Search, resupplied
from feederplan.outages.strain import Judge, Strain
from feederplan.outages.wiring import Switching, Wiring
from feederplan.plan import Plan
from feederplan.security.cut_pool import CutPool
from feederplan.security.grid_states import GridState, grid_state
from feederplan.security.master import NORMAL, Master, Requirement
from feederplan.security.normal_state import NormalState
from feederplan.security.offers import Design, Offers
from feederplan.study.outage_tables import Security

Key: TypeAlias = tuple[int, int]  # of an outage: its route, and which of the circuits fails
WHOLE = -1  # in place of that circuit
LEADING = 4  # outages with the same ties that get cuts in one round. The others often follow.
ESTIMATED_WAYS = (10, 40)  # the best of one outage that get estimates: without new ties, and with
BOUNDED_WAYS = 200  # with more, an outage does not count in the bound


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

    def failing(self, judge: Judge, excused: Collection[Hashable] = ()) -> list[Outage]:
        """Some of the outages that fail, if any does. Those that failed before are tried first."""
        wiring, outages = judge.wiring, judge.wiring.outages(self.security)
        route = {row: self.offers.route_of(wiring, row) for row in outages}
        suspects = {row: out for row, out in outages.items() if route[row] in self.suspects}
        brief = replace(judge, loads=judge.loads.at_steps(np.array(sorted(self.steps or {0}))))
        for own, some in ((brief, suspects), (judge, outages)):
            found = [each for each in resupplied(Search(own, self.security, some)) if each.fails]
            # A stub fails by its peak, which the few steps may not have.
            found = [each for each in found if each.ways or own is judge]
            if found := [each for each in found if self._key(wiring, each) not in excused]:
                self.suspects |= {route[each.row] for each in found}
                self.steps |= {way.step for each in found for way in each.ways}
                return found
        return []

    def tried(self, design: Design, excused: Collection[Hashable] = ()) -> Trial:
        """What fails gives cuts to both masters."""
        judge = self.judge(self.offers.built(design)[0])
        wiring, failing, alike = judge.wiring, set[Hashable](), Counter[Hashable]()
        outages = self._failing_with_all_ways(judge, design, excused)
        for outage in sorted(outages, key=lambda each: -(each.best.use if each.best else 0)):
            if (key := self._key(wiring, outage)) not in failing:
                failing.add(key)
                ties = frozenset(way.state.closed for way in outage.ways if not way.state.opened)
                alike[ties] += 1
                self._require(judge, design, outage, in_full=alike[ties] <= LEADING)
        forest, pool = Forest.of(wiring, [Switching()]), CutPool(self.estimates, self.bounds)
        if not self._normal.holds(forest, design, pool):
            failing.add(NORMAL)
        cost = self.offers.annual(design) + self._normal.losses(forest, design, pool)
        return Trial(design, cost, frozenset(failing))

    @cached_property
    def _normal(self) -> NormalState:
        return NormalState(self.offers, self.plain, self.is_passive)

    def _key(self, wiring: Wiring, outage: Outage) -> Key:
        rows = wiring.rows_of[wiring.routes[outage.row]]
        is_whole = len(rows) == 1 or wiring.fails_together(rows, self.security)
        circuit = WHOLE if is_whole else rows.index(outage.row)
        return self.offers.route_of(wiring, outage.row), circuit

    def _failing_with_all_ways(
        self, judge: Judge, design: Design, excused: Collection[Hashable]
    ) -> list[Outage]:
        """They fail with the ties that the design has. Their ways use any candidate."""
        wiring, branches = judge.wiring, judge.wiring.circuit.branches
        is_unbuilt = (branches.kind == LINE) & np.isin(branches.index, self.offers.unbuilt(design))
        as_built = replace(wiring, is_tie=wiring.is_tie & ~is_unbuilt)
        failing = self.failing(replace(judge, wiring=as_built), excused)
        if not (failing and is_unbuilt.any()):
            return failing
        outages = wiring.outages(self.security)
        some = {each.row: outages[each.row] for each in failing}
        return resupplied(Search(judge, self.security, some, keeps_all=True))

    def _require(self, judge: Judge, design: Design, outage: Outage, *, in_full: bool) -> None:
        """A requirement that lacks a way asks too much, which only the estimates may do."""
        offers, wiring, key = self.offers, judge.wiring, self._key(judge.wiring, outage)
        ways = sorted(outage.ways, key=lambda way: way.use)
        requirement = self._requirement(wiring, outage)
        is_whole = outage.is_searched_out and len(ways) <= BOUNDED_WAYS
        # A stub that takes two ties at once does not fail for having one of them.
        takes_two = any(len(way.state.closed) > len(way.state.opened) + 1 for way in ways)
        bounds = self.bounds if is_whole and not (requirement.ties and takes_two) else None
        for master in CutPool(self.estimates, bounds).masters:
            master.requirements.setdefault(key, replace(requirement, ways={}))
        seen = Counter[Hashable]()
        for way in ways:
            closed, opened = (
                frozenset(offers.route_of(wiring, row) for row in rows)
                for rows in (way.state.closed, way.state.opened)
            )
            name, new_ties = (key, closed, opened), self._new_ties(wiring, way)
            seen[bool(new_ties)] += 1
            is_best = seen[bool(new_ties)] <= ESTIMATED_WAYS[bool(new_ties)]
            is_best |= name in self.estimates.requirements[key].ways
            pool = CutPool(self.estimates if is_best else None, bounds)
            for master in pool.masters:
                master.requirements[key].ways[name] = None
                for option in new_ties:
                    master.only(name, int(offers.route[option]), np.array([option]))
            if pool.masters and not way.holds:
                pool.add_violated(name, self._state(judge, design, key, way), in_full=in_full)

    def _requirement(self, wiring: Wiring, outage: Outage) -> Requirement:
        offers, (route, circuit) = self.offers, self._key(wiring, outage)
        options: Ints = np.flatnonzero(offers.route == route)
        if circuit != WHOLE:
            options = offers.left_of(route, circuit)[0]
        elif not wiring.fails_together([outage.row], self.security):
            options = options[offers.circuits[options] == 1]
        # A stub may wait for the repair until it gets a tie.
        new_ties = [self._new_ties(wiring, way) for way in outage.ways if not way.state.opened]
        is_stub = self.security.max_unsupplied_mw is None and all(new_ties)
        return Requirement(options, sorted({tie for own in new_ties for tie in own if is_stub}))

    def _new_ties(self, wiring: Wiring, way: Strain) -> list[int]:
        """The options that build them."""
        offers = self.offers
        built = (offers.built_option(offers.route_of(wiring, row)) for row in way.state.closed)
        return [option for option in built if option is not None]

    def _state(self, judge: Judge, design: Design, key: Key, way: Strain) -> GridState:
        limits, is_limited = judge.limits, judge.is_limited[:, None]
        low = np.where(is_limited, limits.vm_min_pu, -np.inf)
        high = np.where(is_limited, limits.vm_max_pu, np.inf)
        forest, demand = (
            Forest.of(judge.wiring, [way.state]),
            judge.to_junctions @ way.drawn[:, None],
        )
        loading, failed = np.array(limits.loading_percent), None if key[1] == WHOLE else key
        return grid_state(self.offers, forest, design, demand, (low, high), loading, failed)
