"""The least-cost plan of a network whose areas plan themselves.

Each area holds its limits with a small margin, at the busbar voltage that it expects. After each
round one power flow of the whole network gives the true voltage. When that is within the margin of
what every area expected, all limits hold.
"""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from feederplan.arrays import Bools, Complexes, places_in
from feederplan.model.active_set import Scope
from feederplan.model.constraints import NEAR, Constraints, Kind, allowed_mva, excess
from feederplan.model.decisions import Decisions
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.radial.areas import Area, swings
from feederplan.model.radial.limit_rows import per_lift
from feederplan.planning.areas.area_jobs import (
    AreaJob,
    AreaPlan,
    Mending,
    draft_for_area,
    longest_first,
    mend_area,
    plan_area,
    propose_for_area,
)
from feederplan.planning.areas.division import (
    Piece,
    as_one,
    curtails_too_much,
    joined,
    weakly_coupled_areas,
)
from feederplan.planning.areas.pricing import lift_prices, path_prices
from feederplan.planning.expansion.optimise import optimise
from feederplan.planning.expansion.sequential_lp import SolveRequest
from feederplan.planning.expansion.some_periods import during, with_dispatch, with_their_days
from feederplan.planning.expansion.trials import Optimum
from feederplan.runner import Job, Runner

log = logging.getLogger(__name__)

# The margin is as wide as this share of the study's gap pays for, within these pu. A wider one
# saves rounds. Where nothing is dispatched, any margin could cost a whole upgrade.
MARGIN_COST, MARGINS_PU, ROUNDING_PU = 0.003, (3e-5, 1e-3), 1e-6
MOST_MENDINGS = 8  # each takes about half off the drift, where the coupling is weak
MOST_PLANS = 4  # after the draft, each for a design that no dispatch can mend

Start = tuple[Decisions, Constraints]


def least_cost(
    request: SolveRequest, runner: Runner, start: Start | None = None, like: Optimum | None = None
) -> Optimum:
    """By areas where that succeeds, and else in one piece. Only the latter comes with a bound."""
    return by_areas(request, runner, start, like) or optimise(request, runner, start)


def by_areas(
    request: SolveRequest, runner: Runner, start: Start | None = None, like: Optimum | None = None
) -> Optimum | None:
    """A plan that holds, or None. One `like` it tells what a margin costs."""
    decisions, monitored = start or (Decisions.initial(request.problem, request.snapshots), None)
    if not (state := Division.of(request, runner, decisions)):
        return None
    found: Optimum | None = None
    waiting = list(range(len(state.areas)))
    proposals = [propose_for_area] * (request.scope > Scope.DISPATCH)
    for work in [*proposals, draft_for_area, *[plan_area] * MOST_PLANS]:
        if len(waiting) == len(state.areas):  # the others keep the margin that they planned with
            state.margin = _margin(request, state.point, found or like)
        found = state.run(work, state.jobs(found, found.monitored if found else monitored, waiting))
        if not found.holds or _is_tied(state, found):
            break
        if work is not propose_for_area:
            mended, waiting = _mended(state, found)
            if not waiting:
                cost = request.point(mended.decisions).cost
                return None if _is_tied(state, mended) else replace(mended, cost=cost)
    level = logging.INFO if start is None else logging.DEBUG
    log.log(level, "The feeders depend too much on each other, so they are planned in one piece")
    return None


@dataclass
class Division:
    """A request shared out among the areas, and the point that their plans add up to."""

    request: SolveRequest
    runner: Runner
    areas: Sequence[Area]
    point: OperatingPoint  # with the losses at the forecast, which spares a second power flow
    margin: float = 0.0
    plans: dict[int, AreaPlan] = field(default_factory=dict)
    monitored: Constraints | None = None  # after the last round

    @classmethod
    def of(cls, request: SolveRequest, runner: Runner, decisions: Decisions) -> "Division | None":
        point = OperatingPoint(request.problem, replace(request.snapshots, costly=None), decisions)
        areas = weakly_coupled_areas(request, point)
        return cls(request, runner, areas, point) if areas else None

    @cached_property
    def pieces(self) -> list[Piece]:
        problem, is_safe = self.request.problem, self.request.snapshots.safe
        return [Piece(problem, area, is_safe=is_safe) for area in self.areas]

    def during(self, some: Bools) -> "Division":
        """For mending, in which costs and prices do not count."""
        whole = self.request
        request = during(replace(whole, snapshots=replace(whole.snapshots, costly=None)), some)
        plans = {at: plan.during(some) for at, plan in self.plans.items()}
        point = request.point(self.point.decisions.during(some))
        return replace(self, request=request, point=point, plans=plans)

    def move_to(self, decisions: Decisions) -> None:
        self.point = replace(self.point, decisions=decisions)

    def requests(
        self, some: Iterable[int], prices: Sequence[Complexes] | None = None
    ) -> dict[int, SolveRequest]:
        """A safe plan allows for any errors in the rest of the network, beside the area's own."""
        point, some = self.point, list(some)
        areas = [self.areas[at] for at in some]
        found = swings(point, areas) if point.snapshots.safe and areas else [()] * len(areas)
        return {
            at: self.pieces[at].request(
                self.request, point, swing, self.margin, prices[at] if prices else None
            )
            for at, swing in zip(some, found, strict=True)
        }

    def jobs(
        self, found: Optimum | None, monitored: Constraints | None, some: Iterable[int]
    ) -> dict[int, AreaJob]:
        point, areas, jobs = self.point, self.areas, {}
        prices = path_prices(point, areas, lift_prices(point, areas, found))
        for at, request in self.requests(some, prices).items():
            piece = self.pieces[at]
            jobs[at] = AreaJob(
                request,
                piece.decisions(point.decisions),
                None if monitored is None else piece.limits_here(monitored),
                piece.active(found.active) if found else {},
                float(areas[at].owns.mean() * (point.cost + self.request.other_cost)),
            )
        return jobs

    def run(self, work: Callable[[Job], AreaPlan], jobs: dict[int, Job]) -> Optimum:
        """The jobs are used up, which leaves their memory to the whole network's power flow."""
        limits = _pressed(self.point) if self.monitored is None else self.monitored
        order = [at for at in longest_first(self.areas, limits) if at in jobs]
        self.move_to(self.point.decisions)  # which drops what was derived at that point
        plans = self.runner.fan_out(work, {self.areas[at].name: jobs.pop(at) for at in order})
        self.plans.update(zip(order, plans, strict=True))
        made = [(self.pieces[at], self.plans[at].optimum.decisions) for at in sorted(order)]
        self.move_to(joined(self.point.decisions, made))
        found = as_one(
            self.point, self.pieces, [self.plans[at].optimum for at in sorted(self.plans)]
        )
        self.monitored = found.monitored
        log.debug("%s, %d times: %d limits", work.__name__, len(order), len(found.monitored))
        return found

    def drifted(self) -> dict[int, Bools]:
        """By area, the periods in which its busbar is further off than it has allowed for.

        Those that it has left to be mended count too.
        """
        found = {at: self._drift(self.areas[at], plan) for at, plan in self.plans.items()}
        return {at: periods for at, periods in found.items() if periods.any()}

    def _drift(self, area: Area, plan: AreaPlan) -> Bools:
        """A higher voltage harms only the upper limits of voltage, and a lower one all others."""
        limits, flow = plan.optimum.monitored, self.point.flow
        is_upper, lift = limits.kind == Kind.HIGH_VOLTAGE, flow.vm_pu[area.path] - plan.vm_pu
        # A limit that is not monitored may be just behind one that is, and else is not near.
        is_off = (np.abs(lift) > self.margin + NEAR[Kind.HIGH_VOLTAGE] / 2).any(axis=0)
        harm = np.where(is_upper, 1, -1) * lift[-1, limits.snapshot]
        is_off[limits.snapshot[harm > self.margin]] = True
        more = flow.loading_percent[area.path] - plan.loading_percent
        return plan.is_open | is_off | (more > 100 * NEAR[Kind.INFLOW] / 4).any(axis=0)


def _mended(state: Division, found: Optimum) -> tuple[Optimum, list[int]]:
    """Mend the dispatch until no busbar drifts. That needs only the periods in which one did.

    Also returns the areas that have to be planned again, as this did not work for them.
    """
    if not (drifted := state.drifted()):
        return found, []
    some = with_their_days(state.point, np.any(list(drifted.values()), axis=0))
    narrow, drifted = state.during(some), {at: periods[some] for at, periods in drifted.items()}
    state.move_to(found.decisions)
    for _ in range(MOST_MENDINGS):
        requests = narrow.requests(drifted).items()
        own = narrow.run(
            mend_area, {at: Mending(r, narrow.plans[at], drifted[at]) for at, r in requests}
        )
        if failed := [at for at, plan in narrow.plans.items() if not plan.optimum.holds]:
            return found, failed
        if not (drifted := narrow.drifted()):
            found = with_dispatch(found, some, own.decisions, own.monitored, own.excess)
            state.move_to(found.decisions)
            return found, []
    return found, sorted(state.plans)


def _pressed(point: OperatingPoint) -> Constraints:
    """About as many as will be monitored: each zone's first node, whenever a limit is near."""
    zone, kinds = point.problem.zone, (Kind.HIGH_VOLTAGE, Kind.LOW_VOLTAGE, Kind.OUTFLOW)
    node, when = places_in(np.any([excess(point, k) > -NEAR[k] for k in kinds], axis=0))
    first = np.unique(zone, return_index=True)[1]
    return Constraints(0 * node, first[zone[node]], when).unique()


def _margin(request: SolveRequest, point: OperatingPoint, like: Optimum | None) -> float:
    if not point.problem.is_dispatched:
        return ROUNDING_PU
    if like is None:
        return MARGINS_PU[0]
    limits = like.monitored
    limits = replace(limits, snapshot=limits.snapshot % len(point.snapshots))
    allowed = np.where(limits.on_loading, allowed_mva(point, limits.node, limits.snapshot), 0)
    per_pu = like.limit_prices @ (np.abs(per_lift(point, limits)) + allowed)
    budget = MARGIN_COST * request.gap * abs(point.cost + request.other_cost)
    return float(np.clip(budget / max(per_pu, 1e-9), *MARGINS_PU))


def _is_tied(state: Division, found: Optimum) -> bool:
    """By the cap on curtailment, or a limit of the substation, which each would hold alone."""
    limits = found.monitored
    is_shared = np.any([area.path for area in state.areas], axis=0)[limits.node]
    is_pressed = is_shared & (found.excess > -NEAR[limits.kind] / 2)
    return bool(is_pressed.any()) or curtails_too_much(state.point)
