"""A request for some of its periods. Once a design is fixed, only a year's cap links its days."""

from dataclasses import replace

import numpy as np

from feederplan.arrays import Bools, Floats
from feederplan.model.active_set import Active
from feederplan.model.constraints import Constraints
from feederplan.model.decisions import Decisions
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.problem import Problem
from feederplan.model.snapshots import Snapshots
from feederplan.planning.expansion.sequential_lp import SolveRequest
from feederplan.planning.expansion.trials import Optimum


def with_their_days(point: OperatingPoint, some: Bools) -> Bools:
    """With the rest of their days, if a unit that exists couples the periods."""
    day, coupled = (
        point.snapshots.day,
        (m for m in point.problem.measures if m.traits.couples_periods),
    )
    exists = any((m.in_use(point.decisions[m]).units | ~m.is_site).any() for m in coupled)
    return np.isin(day, day[some]) if exists else some


def during(request: SolveRequest, some: Bools) -> SolveRequest:
    """The request must have one scenario, so that its snapshots are its periods."""
    problem, given = _problem_during(request.problem, some), request.snapshots
    day = problem.periods.day
    previous = np.split(np.arange(len(day)), np.flatnonzero(np.diff(day)) + 1)
    snapshots = Snapshots(
        weights=given.weights[:, some],
        period=np.arange(len(day)),
        previous=np.concatenate([np.roll(each, 1) for each in previous]),
        hours=given.hours[some],
        duration_h=given.duration_h[some],
        passive=given.passive[:, some],
        available=given.available[:, some],
        assured=given.assured[:, some],
        demand_mw=(given.demand_mw[0][:, some], given.demand_mw[1][:, some]),
        safe=given.safe,
        costly=given.costly and given.costly.take(some),
        limits=given.limits and given.limits.columns(np.flatnonzero(some)),
    )
    return replace(request, problem=problem, snapshots=snapshots)


def optimum_during(whole: Optimum, some: Bools) -> Optimum:
    """Its costs stay those of the whole."""
    limits = whole.monitored[kept := some[whole.monitored.snapshot]]
    return replace(
        whole,
        decisions=whole.decisions.during(some),
        active={
            key: Active(own.units, own.controls[:, :, some]) if own.controls.size else own
            for key, own in whole.active.items()
        },
        monitored=replace(limits, snapshot=(np.cumsum(some) - 1)[limits.snapshot]),
        excess=whole.excess[kept],
        limit_prices=whole.limit_prices[kept],
        nodal_prices=whole.nodal_prices[:, some],
    )


def with_dispatch(
    whole: Optimum, some: Bools, decisions: Decisions, limits: Constraints, excess: Floats
) -> Optimum:
    """With another dispatch in some periods, and its limits there. Prices and costs stay."""
    periods = np.flatnonzero(some)
    limits = replace(limits, snapshot=periods[limits.snapshot])
    monitored = whole.monitored | limits
    past, prices = np.zeros((2, len(monitored)))
    known = np.searchsorted(monitored.key, whole.monitored.key)
    past[known], prices[known] = whole.excess, whole.limit_prices
    past[np.searchsorted(monitored.key, limits.key)] = excess
    decisions = whole.decisions.with_dispatch(decisions, periods)
    return replace(
        whole, decisions=decisions, monitored=monitored, excess=past, limit_prices=prices
    )


def _problem_during(problem: Problem, some: Bools) -> Problem:
    def cap(limit: Floats) -> Floats:
        return limit[:, some] if limit.shape[1] > 1 else limit

    units, edge = problem.generation, problem.boundary
    if edge is not None:
        edge = replace(
            edge, **{name: getattr(edge, name)[:, some] for name in ("up", "down", "price")}
        )
    return replace(
        problem,
        periods=problem.periods.take(some),
        load_mva=problem.load_mva[:, some],
        above_cap_mw=cap(problem.above_cap_mw),
        load_cap_mw=cap(problem.load_cap_mw),
        passive=problem.passive[:, some],
        generation=replace(units, forecast=units.forecast[:, some], cap=cap(units.cap)),
        boundary=edge,
    )
