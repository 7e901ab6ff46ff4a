"""From a plan on which outages fail to one on which none does."""

import logging
import math
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Bools
from feederplan.case import Case
from feederplan.grid.branches import ENDS, TRAFO
from feederplan.grid.circuit import conducts, read_circuit
from feederplan.grid.columns import flags
from feederplan.grid.dominance import ALIKE
from feederplan.measures import allowed_in
from feederplan.measures.reinforcement import Reinforcement
from feederplan.measures.siting import named_buses
from feederplan.outages.forest import Forest
from feederplan.outages.wiring import Switching, Wiring
from feederplan.plan import Investment, Plan, Purpose
from feederplan.planning.expansion.sequential_lp import Deadline
from feederplan.planning.planner import cost_floor, make_plan
from feederplan.runner import Runner
from feederplan.security.design_search import Found, bounded, cheapest
from feederplan.security.master import Master
from feederplan.security.offers import AS_IT_IS, Offers, taken_back, without_lines
from feederplan.security.trials import Trials
from feederplan.topology.switching import switchable_lines, switched_net
from feederplan.verification.outage_check import outage_result

log = logging.getLogger(__name__)

Works: TypeAlias = tuple[Investment, ...]  # all on one route, or one storage unit
LOOSE_BOUND = (
    "The works for outages were chosen apart from the dispatch, and the lower bound counts either"
    " them or the cost without outages. So the gap overstates what another plan could save."
)


@dataclass(frozen=True)
class Securing:
    case: Case
    plain: Plan  # without outages
    runner: Runner
    deadline: Deadline

    @cached_property
    def given(self) -> pandapowerNet:
        return in_layout(self.case, self.plain)

    @cached_property
    def trials(self) -> Trials:
        offers = Offers.of(self.case, self.given)
        is_passive = set(allowed_in(self.case.study)) <= {Reinforcement}
        is_passive &= not flags(self.given.storage, "planned").any()
        bounds = Master(offers) if _can_be_bounded(self.case, offers.wiring) else None
        return Trials(offers, self.plain, is_passive, Master(offers), bounds)

    def plan(self) -> Plan:
        """If some outage cannot be met, the plan that meets the others, which does not hold."""
        trials, gap, lower = self.trials, self.case.study.gap, self.plain.lower_bound
        if len(trials.offers) == len(trials.offers.routes) and not len(trials.offers.reserves.bus):
            return replace(self.plain, holds=False, lower_bound=None, upper_bound=None)
        trials.tried(trials.offers.nothing)
        is_as_strong, is_as_given = self._as_strong_as_plain(), trials.offers.upgrade == AS_IT_IS
        plans: list[Plan] = []
        # First the works alone; then, if that may be cheaper, on top of those of the plain plan.
        for allowed in (is_as_strong | is_as_given | trials.is_passive, is_as_strong):
            found = cheapest(trials, allowed, gap, self._part_of_time())
            if found and not (plans or found.given_up) and trials.bounds and lower is not None:
                bound, better = bounded(trials, found.trial, gap, self._part_of_time())
                found = (
                    replace(found, trial=better) if allowed[better.design.chosen].all() else found
                )
                floor = 0.0 if trials.is_passive else cost_floor(self.case, self.plain.periods)
                lower = lower if floor is None else max(lower, bound + floor)
            plans += [self._completed(found)] if found else []
            best = min(plans, key=_cost, default=replace(self.plain, holds=False))
            is_close = best.holds and _cost(best) - (lower or 0.0) <= max(gap, 0.02) * abs(
                _cost(best)
            )
            if is_close or is_as_strong[is_as_given].all():
                break
        if not best.holds:
            return replace(best, lower_bound=None, upper_bound=None)
        lower = None if lower is None else min(lower, _cost(best))
        log.info("With its outages, at most %s a year", f"{_cost(best):,.0f}")
        is_loose = not (is_close or (trials.bounds and trials.is_passive)) and has_one_layout(
            self.case
        )
        return replace(best, lower_bound=lower, notes=(*best.notes, *[LOOSE_BOUND] * is_loose))

    def _part_of_time(self) -> Deadline:
        return Deadline(self.deadline.seconds - self.deadline.left * 2 / 3)

    def _as_strong_as_plain(self) -> Bools:
        """By option: it carries as much as the plain plan's on its route, with no more drop."""
        offers = self.trials.offers
        forest = Forest.of(Wiring.of(self.plain.net, self.trials.security), [Switching()])
        rating, z = np.zeros(len(offers.routes)), np.full(len(offers.routes), np.inf)
        nodes = np.flatnonzero(~forest.grid.is_source)
        routes = [offers.route_of(forest.wiring, row) for row in forest.row[nodes]]
        rating[routes], z[routes] = forest.grid.rating_to[nodes], np.abs(forest.grid.z[nodes])
        built = {
            (each.element, each.element_index)
            for each in self.plain.investments
            if each.kind != "line"
        }
        rows = [
            row
            for row in np.flatnonzero(forest.wiring.is_closed)
            if forest.wiring.element(row) in built
        ]
        is_upgraded = np.isin(offers.route, [offers.route_of(forest.wiring, row) for row in rows])
        carries = offers.ports.rating_to >= rating[offers.route] * (1 - ALIKE)
        return ~is_upgraded | (carries & (np.abs(offers.ports.z) <= z[offers.route] * (1 + ALIKE)))

    def _completed(self, found: Found) -> Plan:
        """With the works that the outages need, and all else planned around them."""
        offers, excused = self.trials.offers, found.given_up
        net, investments = offers.built(found.trial.design)
        net = without_lines(net, offers.unbuilt(found.trial.design))
        every = _by_place(Wiring.of(net, self.trials.security), investments)
        needed = self._needed(net, every, excused)
        plan = self._around(net, every, needed, excused)
        if not plan.holds and len(needed) < len(every):
            plan, needed = (
                self._around(net, every, dict.fromkeys(every), excused),
                dict.fromkeys(every),
            )
        # What was planned around them may have made some of them needless.
        while plan.holds and len(plan.investments) > sum(map(len, needed)):
            still = self._needed(plan.net, needed, excused)
            other = self._around(net, every, still, excused) if len(still) < len(needed) else None
            if other is None or _cost(other) > _cost(plan):
                break
            plan, needed = other, still
        return replace(plan, holds=plan.holds and not excused)

    def _needed(
        self, net: pandapowerNet, works: Iterable[Works], excused: Collection[Hashable]
    ) -> dict[Works, Purpose | None]:
        """Each is taken away in turn, the most expensive first, and stays away if nothing fails."""
        needed: dict[Works, Purpose | None] = {}
        for own in sorted(works, key=lambda own: -_annual(own)):
            fewer = taken_back(net, self.given, own)
            judge = self.trials.judge(fewer)
            if failing := self.trials.failing(judge, excused):
                results = [
                    outage_result(judge, each, self.case.study, self.case.profiles)
                    for each in failing
                ]
                worst = max(
                    (each.violation for each in results if each.violation), key=lambda v: v.severity
                )
                others = f" Other outages would fail too: {len(failing) - 1:,} at least." * (
                    len(failing) > 1
                )
                needed[own] = Purpose(f"Without it, {worst}.{others}", vars(worst))
            else:
                net = fewer
        return needed

    def _around(
        self,
        net: pandapowerNet,
        every: Iterable[Works],
        fixed: dict[Works, Purpose | None],
        excused: Collection[Hashable],
    ) -> Plan:
        """The plan of the case in which the fixed works exist. It holds only if it is secure."""
        net = taken_back(net, self.given, (one for own in every if own not in fixed for one in own))
        lines = [each for each in self.plain.investments if each.kind == "line"]
        built = [*lines, *(each for own in fixed for each in own)]
        case = _rest_of(self.case, net, built).with_study(self.deadline.left / 2)
        plan = make_plan(case, self.plain.periods, self.plain.clusters, self.runner)
        holds = plan.holds and not self.trials.failing(self.trials.judge(plan.net), excused)
        return replace(
            plan,
            investments=(*built, *plan.investments),
            holds=holds,
            upper_bound=None if plan.upper_bound is None else plan.upper_bound + _annual(built),
            purposes={
                (each.element, each.element_index): why
                for own, why in fixed.items()
                for each in own
                if why
            },
        )


def in_layout(case: Case, plan: Plan) -> pandapowerNet:
    """The network as given, with the plan's lines built and switched, and its fixed taps set."""
    links = np.append(switchable_lines(case), case.candidates.index.to_numpy(int))
    circuit = read_circuit(plan.net)
    is_closed = np.isin(
        links, circuit.branches.index[conducts(circuit.ends) & (circuit.branches.kind < TRAFO)]
    )
    net = switched_net(case, links[is_closed], links[~is_closed])
    net.trafo["tap_pos"] = plan.net.trafo.tap_pos[net.trafo.index]
    return net


def has_one_layout(case: Case) -> bool:
    """Whether no line can be switched, and a candidate can only be a tie."""
    circuit = read_circuit(case.net)
    ends = np.array([circuit.junctions(case.candidates[end]) for end in ENDS["line"]])
    corridors = {frozenset(pair) for pair in circuit.ends[:, conducts(circuit.ends)].T.tolist()}
    is_beside = any(frozenset(pair) in corridors for pair in ends.T.tolist())
    return not (len(switchable_lines(case)) or is_beside) and bool(
        circuit.reached(circuit.ends)[ends].all()
    )


def _can_be_bounded(case: Case, wiring: Wiring) -> bool:
    """Whether the cuts know the whole network, and all that a plan could change in an outage."""
    study, circuit = case.study, wiring.circuit
    assert study.security is not None
    changes_more = (study.taps and study.taps.fixed) or study.capacitors
    changes_more = changes_more or (study.pv and study.security.generation != "off")
    is_plain = not (wiring.has_banks or len(circuit.holders) or circuit.dependence.any())
    uncounted = (circuit.branches.kind > TRAFO) & wiring.is_closed
    loses_more = circuit.shunt.real.any() or circuit.branches.ports.z.real[uncounted].any()
    is_plain &= not (loses_more and study.economics.loss_price_per_kwh)
    return is_plain and not changes_more and has_one_layout(case)


def _by_place(wiring: Wiring, investments: Iterable[Investment]) -> list[Works]:
    places: dict[Hashable, Works] = {}
    for built in investments:
        place: Hashable = built
        if built.element in ENDS:
            place = wiring.routes[wiring.row_of(built.element, built.element_index)]
        places[place] = (*places.get(place, ()), built)
    return list(places.values())


def _rest_of(case: Case, net: pandapowerNet, built: list[Investment]) -> Case:
    """The case on this network, with its layout and taps, and no more works where some are."""
    study, tables = case.study, {}
    assert study.security is not None
    if study.lines:
        tables["lines"] = study.lines.model_copy(update={"switchable": ()})
    if study.taps:
        tables["taps"] = study.taps.model_copy(update={"fixed": ()})
    if study.upgrades:
        wiring = Wiring.of(net, study.security)
        rows = [
            wiring.row_of(each.element, each.element_index)
            for each in built
            if each.kind.endswith("upgrade")
        ]
        taken = {
            wiring.element(other) for row in rows for other in wiring.rows_of[wiring.routes[row]]
        }
        free = {
            key: tuple(
                i
                for i in (net[element].index.tolist() if ids == "all" else ids)
                if (element, i) not in taken
            )
            for key, element in (("lines", "line"), ("transformers", "trafo"))
            for ids in [getattr(study.upgrades, key)]
        }
        tables["upgrades"] = study.upgrades.model_copy(update=free)
    if study.storage and (units := [each.bus for each in built if each.kind == "storage"]):
        most = study.storage.max_sites
        buses = tuple(np.setdiff1d(named_buses(net, study.storage), units).tolist())
        rest = {"buses": buses, "max_sites": None if most is None else most - len(units)}
        tables["storage"] = study.storage.model_copy(update=rest)
    candidates = case.candidates.drop(index=net.line.index, errors="ignore")
    return replace(case, net=net, study=study.model_copy(update=tables), candidates=candidates)


def _annual(investments: Iterable[Investment]) -> float:
    return sum(each.annual_cost for each in investments)


def _cost(plan: Plan) -> float:
    return plan.upper_bound if plan.holds and plan.upper_bound is not None else math.inf
