"""From a plan on which outages fail to one on which none does."""

import logging
import math
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Bools
from feederplan.case import Case
from feederplan.grid.branches import TRAFO
from feederplan.grid.columns import flags
from feederplan.grid.dominance import ALIKE
from feederplan.measures import allowed_in
from feederplan.measures.reinforcement import Reinforcement
from feederplan.outages.forest import Forest
from feederplan.outages.wiring import Switching, Wiring
from feederplan.plan import Investment, Plan, Purpose
from feederplan.planning.expansion.sequential_lp import Deadline
from feederplan.planning.planner import cost_floor, make_plan
from feederplan.rules.network_rules import NetworkRules
from feederplan.runner import Runner
from feederplan.security.design_search import Found, bounded, cheapest, quick_bound
from feederplan.security.design_trials import Trials
from feederplan.security.fixed_works import Works, by_place, has_one_layout, in_layout, rest_of
from feederplan.security.master import Master
from feederplan.security.offers import AS_IT_IS, BUILT, Offers, taken_back, without_lines
from feederplan.verification.outage_check import outage_result

log = logging.getLogger(__name__)

CLOSE = 0.03  # with this gap, no second design is worth its time
LOOSE_BOUND = (
    "The works for outages were chosen apart from the study's other measures, and the lower bound"
    " does not count both together. So the gap overstates what another plan could save."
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
        study, offers = self.case.study, Offers.of(self.case, self.given)
        is_passive = set(allowed_in(study)) <= {Reinforcement}
        is_passive &= not (
            NetworkRules(self.given, study) or flags(self.given.storage, "planned").any()
        )
        bounds = Master(offers) if _can_be_bounded(self.case, offers.wiring) else None
        return Trials(offers, self.plain, is_passive, Master(offers), bounds)

    def plan(self) -> Plan:
        """If some outage cannot be met, the plan that meets the others, which does not hold."""
        trials, offers, gap = self.trials, self.trials.offers, self.case.study.gap
        best, lower = replace(self.plain, holds=False), self.plain.lower_bound
        is_as_strong, is_as_given = self._as_strong_as_plain(), offers.upgrade == AS_IT_IS
        # A network with a dispatch has no normal state in the cuts. So where the plain plan has an
        # upgrade, the design leaves the route to it, or gives it at least as much.
        allowed = is_as_strong | is_as_given | trials.is_passive
        if offers.has_any:
            trials.tried(offers.nothing)
        if offers.has_any and (found := cheapest(trials, allowed, gap, self._part_of_time())):
            found, lower = self._with_bound(found, allowed)
            best = self._completed(found)
            # It may be cheaper to count on all the upgrades of the plain plan.
            if not (_is_close(best, lower) or is_as_strong[found.trial.design.chosen].all()):
                other = cheapest(trials, is_as_strong, gap, self._part_of_time())
                best = min(best, self._completed(other), key=_cost) if other else best
        if not best.holds:
            return replace(best, lower_bound=None, upper_bound=None)
        log.info("With its outages, at most %s a year", f"{_cost(best):,.0f}")
        is_joint = trials.bounds is not None and trials.is_passive
        is_loose = not (is_joint or _is_close(best, lower)) and has_one_layout(self.case)
        return replace(
            best,
            lower_bound=None if lower is None else min(lower, _cost(best)),
            notes=(*best.notes, LOOSE_BOUND) if is_loose else best.notes,
        )

    def bound_with_free_ties(self) -> float:
        """By the cuts that `plan` has found."""
        trials, offers = self.trials, self.trials.offers
        if trials.bounds is None or self._floor is None:
            return -math.inf
        free = replace(offers, annual_cost=offers.annual_cost * (offers.upgrade != BUILT))
        return (
            quick_bound(
                replace(trials.bounds, offers=free), self.case.study.gap, self._part_of_time()
            )
            + self._floor
        )

    @cached_property
    def _floor(self) -> float | None:
        """The least of all the costs that the cuts leave out."""
        return 0.0 if self.trials.is_passive else cost_floor(self.case, self.plain.periods)

    def _with_bound(self, found: Found, allowed: Bools) -> tuple[Found, float | None]:
        """The search for a bound may come upon a better design."""
        trials, lower = self.trials, self.plain.lower_bound
        floor = self._floor
        if trials.bounds is None or found.given_up or lower is None or floor is None:
            return found, lower
        bound, better = bounded(trials, found.trial, self.case.study.gap, self._part_of_time())
        found = replace(found, trial=better) if allowed[better.design.chosen].all() else found
        return found, max(lower, bound + floor)

    def _part_of_time(self) -> Deadline:
        return Deadline(self.deadline.seconds - self.deadline.left * 2 / 3)

    def _as_strong_as_plain(self) -> Bools:
        """By option: it carries as much as the plain plan's on its route, with no more drop."""
        offers, wiring = self.trials.offers, Wiring.of(self.plain.net, self.trials.security)
        grid = Forest.of(wiring, [Switching()]).grid
        rating, z = np.zeros(len(offers.routes)), np.full(len(offers.routes), np.inf)
        for built in (each for each in self.plain.investments if each.kind.endswith("_upgrade")):
            row = wiring.row_of(built.element, built.element_index)
            route, node = offers.route_of(wiring, row), grid.nodes(wiring.ends[:, row]).max()
            rating[route], z[route] = grid.rating_to[node], abs(grid.z[node])
        carries = offers.ports.rating_to >= rating[offers.route] * (1 - ALIKE)
        return carries & (np.abs(offers.ports.z) <= z[offers.route] * (1 + ALIKE))

    def _completed(self, found: Found) -> Plan:
        """With the works that the outages need, and all else planned around them."""
        offers, excused = self.trials.offers, found.given_up
        net, investments = offers.built(found.trial.design)
        net = without_lines(net, offers.unbuilt(found.trial.design))
        every = by_place(Wiring.of(net, self.trials.security), investments)
        needed = self._needed(net, every, excused)
        fixed = list(needed)
        plan = self._around(net, every, fixed, excused)
        if not plan.holds and len(fixed) < len(every):
            fixed, plan = every, self._around(net, every, every, excused)
        # What was planned around them may have made some of them needless.
        while plan.holds and len(plan.investments) > sum(map(len, needed)):
            needed = self._needed(plan.net, fixed, excused)
            if len(needed) == len(fixed):
                break
            if _cost(other := self._around(net, every, list(needed), excused)) > _cost(plan):
                break
            plan, fixed = other, list(needed)
        purposes = {(each.kind, each.element_index): needed[own] for own in needed for each in own}
        return replace(plan, holds=plan.holds and not excused, purposes=purposes)

    def _needed(
        self, net: pandapowerNet, works: Iterable[Works], excused: Collection[Hashable]
    ) -> dict[Works, Purpose]:
        """Each is taken away in turn, the most expensive first, and stays away if nothing fails."""
        needed, study = {}, self.case.study
        for own in sorted(works, key=lambda own: -_annual(own)):
            judge = self.trials.judge(fewer := taken_back(net, self.given, own))
            if not (failing := self.trials.failing(judge, excused)):
                net = fewer
                continue
            results = (outage_result(judge, each, study, self.case.profiles) for each in failing)
            worst = max(
                filter(None, (each.violation for each in results)), key=attrgetter("severity")
            )
            others = f" It is one of at least {len(failing):,} outages that would fail."
            needed[own] = Purpose(f"Without it, {worst}.{others * (len(failing) > 1)}", vars(worst))
        return needed

    def _around(
        self,
        net: pandapowerNet,
        every: list[Works],
        fixed: list[Works],
        excused: Collection[Hashable],
    ) -> Plan:
        """The plan of the case in which the fixed works exist. It holds only if it is secure."""
        net = taken_back(net, self.given, (one for own in every if own not in fixed for one in own))
        lines = [each for each in self.plain.investments if each.kind == "line"]
        built = [*lines, *(each for own in fixed for each in own)]
        case = rest_of(self.case, net, built).with_study(self.deadline.left / 2)
        plan = make_plan(case, self.plain.periods, self.plain.clusters, self.runner)
        return replace(
            plan,
            investments=(*built, *plan.investments),
            holds=plan.holds and not self.trials.failing(self.trials.judge(plan.net), excused),
            upper_bound=None if plan.upper_bound is None else plan.upper_bound + _annual(built),
        )


def _can_be_bounded(case: Case, wiring: Wiring) -> bool:
    """Whether the cuts know the whole network, and all that a plan could change in an outage."""
    study, circuit = case.study, wiring.circuit
    assert study.security is not None
    changes_more = any([study.taps and study.taps.fixed, study.capacitors, study.regulators])
    changes_more |= bool(study.pv) and study.security.generation != "off"
    is_plain = not (wiring.has_banks or len(circuit.holders) or circuit.dependence.any())
    uncounted = (circuit.branches.kind > TRAFO) & wiring.is_closed
    loses_more = circuit.shunt.real.any() or circuit.branches.ports.z.real[uncounted].any()
    is_plain &= not (loses_more and study.economics.loss_price_per_kwh)
    return is_plain and not changes_more and has_one_layout(case)


def _is_close(plan: Plan, lower: float | None) -> bool:
    return plan.holds and lower is not None and _cost(plan) - lower <= CLOSE * abs(_cost(plan))


def _annual(investments: Iterable[Investment]) -> float:
    return sum(each.annual_cost for each in investments)


def _cost(plan: Plan) -> float:
    return plan.upper_bound if plan.holds and plan.upper_bound is not None else math.inf
