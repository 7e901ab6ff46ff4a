"""The search for the realisations that cost a design most."""

from dataclasses import dataclass, replace

import numpy as np

from feederplan.arrays import Complexes, Floats, rank
from feederplan.grid.losses import through_losses
from feederplan.model.active_set import Scope
from feederplan.model.constraints import NEAR, SIDE, Constraints
from feederplan.model.decisions import Decisions
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.problem import Problem
from feederplan.model.radial.corners import corners, evaluate, ways_to_answer
from feederplan.model.radial.linearisation import Linearisation
from feederplan.model.radial.screening import near_limits
from feederplan.model.snapshots import Snapshots
from feederplan.model.uncertainty import Deviation, revenue_at_risk
from feederplan.planning.areas.coordination import least_cost
from feederplan.planning.expansion.sequential_lp import SolveRequest
from feederplan.planning.expansion.trials import Optimum
from feederplan.runner import INLINE, Runner

MOST_CLIMBS = 3  # each costs a dispatch, and later ones rarely find worse
# A day or zone with less than this share of the highest prices gets no scenario of its own. A lower
# share makes the master problem larger, and its bound closer.
MINOR = 0.03


def costliest(point: OperatingPoint, prices: Complexes) -> Deviation:
    """The realisation that costs most, if an injection has these prices by node and period.

    The prices are those of lossless rows. What an error adds to the losses is a demand too.
    """
    problem, hours = point.problem, point.problem.periods.hours_per_year
    if problem.study.limits.reverse_flow != "cluster":  # a cluster's balance has no losses
        flow = point.flow
        prices = through_losses(point.grid, flow.s_series, flow.vm_pu, prices, 0.0, sweeps=1)
    forgone = -np.outer(hours, problem.generation.tariff)
    return point.uncertainty.worst(np.arange(len(hours)), prices.real.T, prices.imag.T, forgone)


def least_revenue(request: SolveRequest, safe: Optimum, lossiest: Deviation) -> Deviation:
    """The generators' budget spread over sites as the safe plan's prices say, and the loads that
    then cost most. A design could dodge a realisation that hits a few sites, by building at others.
    """
    point, at_risk = request.point(safe.decisions), revenue_at_risk(request.problem)[0]
    family, generation = point.uncertainty.generation, lossiest.generation.copy()
    shared = np.broadcast_to(family.shared_down, generation.shape)
    for members, budget in family.budgets if at_risk else ():
        share = (safe.risk_prices[members] / at_risk).clip(0, 1)
        if share.sum() > budget - 1e-3 and budget:
            share *= min(budget / share.sum(), 1)
            generation[:, members] = -(family.down[:, members] * share + shared[:, members])
    prices = dispatch(request, safe, lossiest._replace(generation=generation)).nodal_prices
    return costliest(point, prices)._replace(generation=generation)


def in_whole_set(problem: Problem, decisions: Decisions) -> OperatingPoint:
    """The design, with the dispatch of its first scenario as the one for every realisation."""
    snapshots = Snapshots.for_whole_set(problem)
    return OperatingPoint(problem, snapshots, decisions.spread_over(problem, snapshots))


def linearised(point: OperatingPoint) -> Linearisation:
    return Linearisation.of(point, near_limits(point, Constraints.none()).unique())


def aimed_at(point: OperatingPoint, limits: Constraints, otherwise: Deviation) -> Deviation:
    """The corner of each of these limits in its snapshot. There is at most one limit in each."""
    deviation = Deviation(*(each.copy() for each in otherwise))
    is_plain = len(ways_to_answer(point)) == 1
    tried = (each.corners for each in evaluate(point, limits) if each.corners)
    for found in corners(point, limits) if is_plain else tried:
        for whole, part in zip(deviation, found.deviation, strict=True):
            whole[point.snapshots.period[found.constraints.snapshot]] = part
    return deviation


def binding(
    point: OperatingPoint, safe: Optimum, otherwise: Deviation, most: int
) -> list[Deviation]:
    """Realisations from the limits that have a price. The first takes each day's top zone."""
    limits, price = safe.monitored, safe.limit_prices
    problem = point.problem
    day = problem.periods.day[limits.snapshot]
    group = Constraints(limits.kind, problem.zone[limits.node], day).key
    _, first, of_limit = np.unique(group, return_index=True, return_inverse=True)
    worth = np.bincount(of_limit, price).astype(float)
    place = np.where(worth > MINOR * worth.max(initial=0), rank(day[first], worth), most)[of_limit]
    deviations = []
    for number in range(min(most, place[place < most].max(initial=-1) + 1)):
        own_price = np.where(place == number, price, -1)
        aims = (own_price > 0) & (rank(limits.snapshot, own_price) == 0)
        deviations.append(aimed_at(point, limits[aims], otherwise))
    return deviations


def pressing(point: OperatingPoint, limits: Constraints, excess: Floats, side: int) -> Deviation:
    """In each period, the corner of the tightest limit that surplus (1) or scarcity (-1) presses.

    With no limit near, all inject most or least.
    """
    counts = SIDE[limits.kind] == side
    tightness = np.where(counts, excess / NEAR[limits.kind], -np.inf)
    leads = counts & (rank(point.snapshots.period[limits.snapshot], tightness) == 0)
    everywhere = np.full((len(point.problem.periods), len(point.grid)), float(side))
    by_size = point.uncertainty.worst(np.arange(len(everywhere)), everywhere, everywhere)
    return aimed_at(point, limits[leads], by_size)


def starts(linear: Linearisation, most: int) -> list[Deviation]:
    """Realisations that each press on one zone, by the corners of its tightest limits."""
    problem, limits = linear.point.problem, linear.constraints
    zone, tightness = problem.zone[limits.node], linear.excess / NEAR[limits.kind]
    leads = np.flatnonzero((rank(zone, tightness) == 0) & (tightness > -0.5))
    deviations = []
    for lead in leads[np.argsort(-tightness[leads], kind="stable")][:most]:
        side, own = SIDE[limits.kind[lead]], zone == zone[lead]
        tight = np.where(own, tightness, -np.inf)
        aims = own & (rank(limits.snapshot, tight) == 0) & (tightness > -1)
        otherwise = pressing(linear.point, limits, linear.excess, side)
        deviations.append(aimed_at(linear.point, limits[aims], otherwise))
    return deviations


@dataclass(frozen=True)
class Climb:
    """A search from one realisation, for a design that stays as it is."""

    request: SolveRequest
    start: Optimum
    deviation: Deviation


def dispatch(
    request: SolveRequest, start: Optimum, deviation: Deviation | None, runner: Runner = INLINE
) -> Optimum:
    """The best dispatch of a design in one realisation."""
    snapshots = Snapshots.of(request.problem, [deviation])
    own = replace(request, snapshots=snapshots, scope=Scope.DISPATCH, enough=np.inf)
    return least_cost(own, runner, (own.spread(start.decisions), Constraints.none()), start)


def climb(job: Climb) -> tuple[Deviation, Optimum]:
    """Alternate between the dispatch and a ranking by its prices. It proves nothing."""
    problem = job.request.problem
    deviation, best = job.deviation, dispatch(job.request, job.start, job.deviation)
    for _ in range(MOST_CLIMBS):
        further = costliest(job.request.point(best.decisions), best.nodal_prices)
        if all(np.array_equal(*pair) for pair in zip(deviation, further, strict=True)):
            break
        found = dispatch(job.request, best, further)
        gain = found.merit(problem) - best.merit(problem)
        if gain > 0:
            deviation, best = further, found
        if gain < job.request.gap / 10 * max(abs(best.cost), problem.penalty * best.shortfall_mw):
            break
    return deviation, best
