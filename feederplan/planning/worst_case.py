"""The realisations that cost a plan most: a bound for one schedule, and a search for any plan."""

from dataclasses import dataclass, replace

import numpy as np

from feederplan.arrays import Complexes, rank
from feederplan.planning.descent import Task
from feederplan.planning.draft import Freedom
from feederplan.planning.limits import NEAR, SIDE, Limits
from feederplan.planning.optimise import Optimum, optimise
from feederplan.planning.slots import Slots
from feederplan.planning.state import State
from feederplan.planning.survey import ALLOWANCE, pressed_limits
from feederplan.planning.uncertainty import Miss, revenue_at_risk
from feederplan.planning.view import View
from feederplan.runner import Inline

MOST_CLIMBS = 3
MINOR = (
    0.03  # of the most expensive day's prices: a day or zone below this gets no scenario of its own
)


def costliest(state: State, prices: Complexes) -> Miss:
    """The realisation that costs most, if an injection has these prices by node and period."""
    problem, hours = state.problem, state.problem.periods.hours_per_year
    forgone = -np.outer(hours, problem.generators.tariff)
    return state.uncertainty.worst(np.arange(len(hours)), prices.real.T, prices.imag.T, forgone)


def schedule_bound(state: State) -> tuple[float, Miss]:
    """The most that a year can cost with the dispatch of `state`, and a realisation near that.

    Losses are convex, so their worst case is no sort. But a branch's change of flow is at most
    its reach, so its square is at most the reach times the sum of the deviations below it. That
    bound is linear. It is added, where it exceeds the square, to the AC cost at its own worst case.
    """
    problem, tree, uncertainty = state.problem, state.grid.tree, state.uncertainty
    bend, slope = problem.loss_price * state.curvature, problem.loss_price * state.marginal_losses
    load_p, load_q, generation = (
        np.maximum(family.reach(problem, 1), family.reach(problem, -1))
        for family in uncertainty.families
    )
    periods, deviations, allowed = np.arange(len(state.slots)), [], 0.0
    for family, reach, gain, forgone in (
        (uncertainty.load_p, load_p, slope.real, 0),
        (uncertainty.load_q, load_q, slope.imag, 0),
        (uncertainty.generation, generation + 2 * load_p, slope.real, problem.generators.tariff),
    ):
        bonus = tree.along(bend * reach)[family.node].T
        deviations.append(family.worst(periods, gain[family.node].T - forgone, ALLOWANCE * bonus))
        allowed += (bonus * np.abs(deviations[-1])) @ family.size
    miss = Miss(*deviations)
    squares = (bend * np.abs(tree.below(uncertainty.injection(miss))) ** 2).sum(axis=0)
    there = State.at(problem, Slots.of(problem, [miss]), state.point)
    return there.cost + ALLOWANCE * float(state.slots.hours @ (allowed - squares).clip(0)), miss


def least_revenue(task: Task, safe: Optimum, lossiest: Miss) -> Miss:
    """The generators' budget spread over new PV as the safe plan's prices say, and the loads that
    then cost most. A design could dodge a realisation that hits a few sites, by building at others.
    """
    state, at_risk = State.at(task.problem, task.slots, safe.point), revenue_at_risk(task.problem)
    family, generation = state.uncertainty.generation, lossiest.generation.copy()
    for members, budget in family.budgets if at_risk else ():
        share = (safe.risk_prices[members] / at_risk).clip(0, 1)
        if share.sum() > budget - 1e-3 and budget:
            share *= min(budget / share.sum(), 1)
            generation[:, members] = -family.down[:, members] * share
    prices = dispatch(task, safe, lossiest._replace(generation=generation)).nodal_prices
    return costliest(state, prices)._replace(generation=generation)


def surveyed(state: State) -> View:
    return View.of(state, pressed_limits(state, Limits.none()) | Limits.none())


def aimed_at(state: State, limits: Limits, otherwise: Miss) -> Miss:
    """The corner of each of these limits in its slot. There is at most one limit in each."""
    miss = Miss(*(each.copy() for each in otherwise))
    for corners in state.corners(limits):
        for whole, part in zip(miss, corners.miss, strict=True):
            whole[state.slots.period[corners.limits.slot]] = part
    return miss


def binding(state: State, safe: Optimum, otherwise: Miss, most: int) -> list[Miss]:
    """Realisations from the limits that have a price. The first takes each day's top zone."""
    limits, price = safe.watched, safe.limit_prices
    problem = state.problem
    day = problem.periods.day[limits.slot]
    group = Limits(limits.kind, problem.zone[limits.node], day).key
    _, first, of_limit = np.unique(group, return_index=True, return_inverse=True)
    worth = np.bincount(of_limit, price).astype(float)
    place = np.where(worth > MINOR * worth.max(initial=0), rank(day[first], worth), most)[of_limit]
    misses = []
    for number in range(min(most, place[place < most].max(initial=-1) + 1)):
        aims = (
            (place == number)
            & (price > 0)
            & (rank(limits.slot, np.where(place == number, price, -1)) == 0)
        )
        misses.append(aimed_at(state, limits[aims], otherwise))
    return misses


def pressing(view: View, side: int) -> Miss:
    """In each period, the corner of the tightest limit that surplus (1) or scarcity (-1) presses.

    With no limit near, all inject most or least.
    """
    state, limits = view.state, view.limits
    counts = SIDE[limits.kind] == side
    tightness = np.where(counts, view.excess / NEAR[limits.kind], -np.inf)
    leads = counts & (rank(state.slots.period[limits.slot], tightness) == 0)
    everywhere = np.full((len(state.problem.periods), len(state.grid)), float(side))
    by_size = state.uncertainty.worst(np.arange(len(everywhere)), everywhere, everywhere)
    return aimed_at(state, limits[leads], by_size)


def starts(view: View, most: int) -> list[Miss]:
    """Realisations that each press on one zone, by the corners of its tightest limits."""
    problem, limits = view.state.problem, view.limits
    zone, tightness = problem.zone[limits.node], view.excess / NEAR[limits.kind]
    leads = np.flatnonzero((rank(zone, tightness) == 0) & (tightness > -0.5))
    misses = []
    for lead in leads[np.argsort(-tightness[leads], kind="stable")][:most]:
        side, own = SIDE[limits.kind[lead]], zone == zone[lead]
        tight = np.where(own, tightness, -np.inf)
        aims = own & (rank(limits.slot, tight) == 0) & (tightness > -1)
        misses.append(aimed_at(view.state, limits[aims], pressing(view, side)))
    return misses


@dataclass(frozen=True)
class Climb:
    """A search from one realisation, for a design that stays as it is."""

    task: Task
    start: Optimum
    miss: Miss


def dispatch(task: Task, start: Optimum, miss: Miss | None) -> Optimum:
    """The best dispatch of a design in one realisation."""
    slots = Slots.of(task.problem, [miss])
    own = replace(task, slots=slots, freedom=Freedom.DISPATCH, enough=np.inf)
    return optimise(own, Inline(), (start.point.spread_over(slots), Limits.none()))


def climb(job: Climb) -> tuple[Miss, Optimum]:
    """Alternate between the dispatch and a sort by its prices. It proves nothing."""
    problem = job.task.problem
    miss, best = job.miss, dispatch(job.task, job.start, job.miss)
    for _ in range(MOST_CLIMBS):
        further = costliest(State.at(problem, Slots.of(problem), best.point), best.nodal_prices)
        if all(np.array_equal(*pair) for pair in zip(miss, further, strict=True)):
            break
        found = dispatch(job.task, best, further)
        gain = found.merit(problem) - best.merit(problem)
        if gain > 0:
            miss, best = further, found
        if gain < job.task.gap / 10 * max(abs(best.cost), problem.penalty * best.shortfall_mw):
            break
    return miss, best
