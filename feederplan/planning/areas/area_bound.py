"""A lower bound to which each area brings its own integer decisions: a Lagrangian relaxation.

The areas share only their busbars' voltages and the substation. Each may have these as it likes,
at prices that cancel over all areas in any true plan. So the least costs of the areas add up to a
bound, for any prices. Those of a good plan make it close. The areas' models stay at that plan, and
err in proportion to what they would change, so their savings count with an allowance.
"""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from feederplan.arrays import Floats
from feederplan.model.active_set import Scope
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.problem import Relaxation
from feederplan.model.radial.areas import Area
from feederplan.model.radial.margins import ALLOWANCE
from feederplan.model.radial.option_effects import loss_slopes
from feederplan.model.uncertainty import is_uncertain
from feederplan.planning.areas.area_jobs import AreaJob, longest_first
from feederplan.planning.areas.coordination import by_areas
from feederplan.planning.areas.division import Piece, weakly_coupled_areas
from feederplan.planning.areas.pricing import lift_prices, path_prices
from feederplan.planning.expansion.integer_choices import by_branch_and_cut, relax
from feederplan.planning.expansion.sequential_lp import SolveRequest
from feederplan.planning.expansion.trials import Optimum
from feederplan.runner import Runner

log = logging.getLogger(__name__)

WITHIN_REACH = 2  # times what may be saved; where areas could save more, their prices are at fault
AIM = 0.8  # of what an area may save, at which its branching ends: time against the gap


@dataclass(frozen=True)
class Relaxed:
    """The areas' models at one plan, and the most that each could save."""

    jobs: Mapping[str, AreaJob]
    cost: float  # of the plan, less what upgrades of the substation could save
    savings: Floats

    @classmethod
    def at(cls, request: SolveRequest, plan: Optimum, runner: Runner) -> "Relaxed | None":
        point = request.point(request.spread(plan.decisions))
        if not (areas := weakly_coupled_areas(request, point)):
            return None
        areas = [areas[at] for at in longest_first(areas, plan.monitored)]
        jobs, gain = relaxed_jobs(request, point, areas, plan)
        named = {f"bound of {area.name}": job for area, job in zip(areas, jobs, strict=True)}
        cost = point.cost - gain
        del point  # with its power flows
        savings = np.array(runner.fan_out(most_saved, {n: (j, None) for n, j in named.items()}))
        log.debug("areas could save %s, the substation %.1f", np.round(savings, 1), gain)
        return cls(named, cost, savings)

    @property
    def bound(self) -> float:
        return float(self.cost - ALLOWANCE * self.savings.sum())

    def is_short_of(self, enough: float, within: float) -> bool:
        """And would not be if the areas could save so many times less."""
        return self.bound < enough < self.cost - ALLOWANCE * self.savings.sum() / within

    def branched(self, enough: float, runner: Runner) -> "Relaxed":
        """Each area branches until it has done its share. If one cannot, the others go further."""
        savings, can = self.savings.copy(), self.savings > 0
        while (room := (self.cost - enough) / ALLOWANCE - savings[~can].sum()) > 0:
            if savings[can].sum() <= room:
                break
            targets = AIM * savings * room / savings[can].sum()
            named = zip(self.jobs.items(), targets.tolist(), can, strict=True)
            jobs = {name: (job, target) for (name, job), target, is_asked in named if is_asked}
            savings[can] = np.minimum(savings[can], runner.fan_out(most_saved, jobs))
            can &= savings < targets / AIM
        return replace(self, savings=savings)


def bound_by_areas(request: SolveRequest, plan: Optimum, enough: float, runner: Runner) -> float:
    """On the cost in the request's one scenario, from a plan with a snapshot for each period.

    If it is just short of `enough`, the models move from a safe schedule to the scenario's own
    dispatch, where they have less to save. Last, the areas branch on their integers.
    """
    problem = request.problem
    if not (found := Relaxed.at(request, plan, runner)):
        return -math.inf
    # With nothing to dispatch no price can be at fault, and all savings come from fractions.
    within = WITHIN_REACH if problem.is_dispatched else math.inf

    def is_worth_more(known: Relaxed) -> bool:
        return known.is_short_of(enough, within) and request.deadline.left > 0

    if is_worth_more(found) and problem.is_dispatched and is_uncertain(problem):
        start = request.spread(plan.decisions), plan.monitored
        own = by_areas(replace(request, scope=Scope.DISPATCH), runner, start, plan)
        if (closer := own and Relaxed.at(request, own, runner)) and closer.bound > found.bound:
            found = closer
    branches = any(t.has_integer_design or t.has_integer_dispatch for t in problem.traits)
    if is_worth_more(found) and branches:
        found = found.branched(enough, runner)
    return found.bound


def relaxed_jobs(
    request: SolveRequest, point: OperatingPoint, areas: Sequence[Area], plan: Optimum
) -> tuple[list[AreaJob], float]:
    """Also returns the most that upgrades of the substation could save in losses.

    No error outside an area counts, which leaves it a part of the uncertainty set.
    """
    options, by_lift = request.problem.options, lift_prices(point, areas, plan)
    users = np.sum([area.path * area.feeders.sum() for area in areas], axis=0)
    cost = _net_costs(point, np.flatnonzero(users[options.node]))
    jobs = []
    for area, own, prices in zip(areas, by_lift, path_prices(point, areas, by_lift), strict=True):
        shared = np.flatnonzero(area.path[options.node])
        share = cost[shared].clip(0) * area.feeders.sum() / users[options.node[shared]]
        granted = Relaxation(_lift_range(point, area.busbar), own, share)
        piece = Piece(request.problem, area, relaxation=granted, is_safe=request.snapshots.safe)
        start, monitored = piece.decisions(point.decisions), piece.limits_here(plan.monitored)
        scale = float(area.owns.mean() * (point.cost + request.other_cost))
        asked = piece.request(request, point, price=prices)
        jobs.append(AreaJob(asked, start, monitored, piece.active(plan.active), scale))
    best = np.zeros(len(users))
    np.minimum.at(best, options.node, cost)
    return jobs, float(-best.sum())


def most_saved(job: tuple[AreaJob, float | None]) -> float:
    """How much less than at its start an area could cost.

    Without a target that comes from the linear relaxation. With one, branching goes on until then.
    """
    area, target = job
    request, start = area.begun()
    cost = start.cost
    search = area.search(
        request if target is None else replace(request, enough=cost - target), start
    )
    del start  # with its power flows
    if target is None:
        return cost - relax(search)[0].bound
    return cost - by_branch_and_cut(search, cost, certifies=False, scale=1).bound


def _net_costs(point: OperatingPoint, some: np.ndarray) -> Floats:
    """For each branch option among `some`, its annuity with what it changes in the losses."""
    options, cost = point.problem.options, np.zeros(len(point.problem.options))
    if len(some) and options.upgrades:
        losses = loss_slopes(point, some)[0]
        cost[some] = np.append(options.upgrades.annual_cost, 0.0)[options.upgrade[some]] + losses
    return cost


def _lift_range(point: OperatingPoint, busbar: int) -> tuple[Floats, Floats]:
    """Whatever the other areas inject, the busbar keeps within its own limits."""
    limits, now = point.limits, point.flow.vm_pu[busbar]
    may_move = point.problem.moves_flows and not point.grid.is_source[busbar]
    least, most = (
        np.clip(end[busbar] - now, -1, 1) * may_move for end in (limits.vm_min_pu, limits.vm_max_pu)
    )
    return least, most
