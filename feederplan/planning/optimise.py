"""The least-cost plan for given scenarios on one radial network, with a bound.

The whole numbers are chosen by the clusters side by side, or by one model of everything. The
upper layer then reconciles sizes and dispatch on the whole network, and its prices give the bound.
"""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.planning.clusters import plan_clusters
from feederplan.planning.descent import SHARE_OF_GAP, Descent, Priced, Task
from feederplan.planning.draft import Freedom, decided
from feederplan.planning.limits import Limits
from feederplan.planning.model import solve_job
from feederplan.planning.point import Point
from feederplan.planning.prices import Prices
from feederplan.planning.pricing import promise
from feederplan.planning.problem import Problem
from feederplan.planning.shortlist import Shortlist
from feederplan.planning.storage_pricing import return_ceilings
from feederplan.planning.survey import rank
from feederplan.runner import Runner

log = logging.getLogger(__name__)

MOST_CHOICE_ROUNDS = 12
MOST_PRICING_ROUNDS = 15
COMPLETE_MODEL = 12_000  # variables; up to here the last resort is a model with nothing left out
NODE_WORK = 30_000_000  # nodes of a search for whole numbers, times its variables


@dataclass(frozen=True)
class Optimum:
    """The best point found. If it does not hold, it is the one that breaks the limits least."""

    point: Point
    cost: float
    holds: bool
    shortfall_mw: float
    broken: Ints  # the slots in which a limit is
    bound: float
    watched: Limits
    limit_prices: Floats
    risk_prices: Floats
    nodal_prices: Complexes  # nodes by slots: the cost of injecting a MW (real) and a Mvar

    def merit(self, problem: Problem) -> float:
        """The cost, with a penalty that ranks any plan that holds before any that does not."""
        return self.cost + (0.0 if self.holds else problem.penalty * (1 + self.shortfall_mw))


def optimise(task: Task, runner: Runner, start: tuple[Point, Limits] | None = None) -> Optimum:
    """Without a `start`, the clusters propose one."""
    problem = task.problem
    descent = Descent(task, *(start or (Point.idle(problem, task.slots), Limits.none())))
    by_clusters = problem.study.solve.method == "clustered"
    has_choices = task.freedom >= Freedom.CHOICES and _has_choices(problem)
    if start is None and task.freedom >= Freedom.SIZES:
        _first_proposal(descent, runner if by_clusters else None)
    if not has_choices:
        return _optimum(descent, descent.settle(enough=task.enough))

    best = _optimum(descent, descent.settle(may_add_storage=False))
    tried, bound = {_whole_numbers(problem, best.point)}, -math.inf
    for _ in range(MOST_CHOICE_ROUNDS):
        priced, asked = _relax(descent)
        bound = priced.bound
        log.debug("choices: best %.1f, bound %.1f", best.merit(problem), bound)
        if _is_closed(descent, best, bound):
            break
        if by_clusters and not _has_site_count(problem):
            effort = descent.effort()
            point = plan_clusters(
                descent.view, descent.shortlist, priced.prices.limit, asked, effort, runner
            )
        else:
            point, bound = _choose_whole(descent, priced, best)
            if _is_closed(descent, best, bound):
                break
        if (chosen := _whole_numbers(problem, point)) in tried:
            if not by_clusters:
                break
            by_clusters = False
            continue
        tried.add(chosen)
        descent.move(point)
        found = _optimum(descent, descent.settle())
        if found.merit(problem) < best.merit(problem):
            best = found
        elif best.holds:
            by_clusters = False
            descent.move(best.point)
    return replace(best, bound=bound)


def _first_proposal(descent: Descent, runner: Runner | None) -> None:
    """Shortlist the sites that would best mend the limits, and let each cluster plan with its own.

    Storage is offered only where no cheaper measure exists; otherwise prices will call for it.
    """
    view, problem, before = descent.view, descent.task.problem, descent.shortlist
    prices, stores = Prices.of_broken_limits(view), problem.stores
    pv = promise(prices, before, descent.task.freedom, descent.accuracy).entering.pv
    returns = np.zeros(len(stores.node))
    if not (before.reactive.any() or before.curtailment.any() or len(problem.choices.node)):
        returns[stores.is_site] = return_ceilings(prices, np.flatnonzero(stores.is_site))
    sites = (returns > 1) & (rank(problem.zone[stores.node], returns) < (2 if runner else 1))
    offered = before | replace(before, pv=pv, stores=sites)
    if runner is None:
        descent.shortlist = offered
        return
    asked = np.zeros(len(problem.grid), bool)
    asked[view.limits.node[view.is_broken]] = True
    asked[problem.generators.node[offered.pv]] = True
    point = plan_clusters(view, offered, 0 * prices.limit, asked, descent.effort(), runner)
    if _has_site_count(problem):
        # Each cluster would use up the count alone, so their sites are only proposals.
        built = offered.pv & (point.size > 0)
        descent.shortlist |= replace(before, pv=built, stores=point.has_store)
    else:
        descent.move(point)


def _relax(descent: Descent) -> tuple[Priced, Bools]:
    """The bound with fractions for whole numbers, and the nodes where fractions would differ."""
    for _ in range(MOST_PRICING_ROUNDS):
        model = descent.model(Freedom.CHOICES)
        job = model.job(descent.effort())
        relaxed = job.solver().relaxed()
        priced = descent.price(model, relaxed, Freedom.CHOICES, with_storage=True)
        log.debug(
            "relaxed: bound %.1f, unproved %.1f, %d decisions",
            priced.bound,
            priced.unproved,
            len(descent.shortlist),
        )
        size = len(descent.shortlist)
        if priced.bound >= descent.task.enough or priced.unproved <= 2 * descent.accuracy:
            break
        descent.shortlist |= priced.promise.entering
        if len(descent.shortlist) == size or not descent.task.deadline.left:
            break
    problem = descent.task.problem
    differs = np.abs(relaxed.values - job.present) > 1e-4
    nodes = {
        "chosen": problem.choices.node,
        "taps": problem.changers.node,
        "size": problem.generators.node,
        "store_p_mw": problem.stores.node,
    }
    asked = np.zeros(len(problem.grid), bool)
    for name, place, variables, _ in model.draft.decisions:
        if name in nodes and variables.size:
            moved = differs[variables].reshape(len(variables), -1).any(axis=1)
            asked[nodes[name][place[0][moved]]] = True
    return priced, asked


def _choose_whole(descent: Descent, priced: Priced, best: Optimum) -> tuple[Point, float]:
    """The best whole numbers on the shortlist. If nothing is left out, the search gives a bound."""
    state, problem = descent.view.state, descent.task.problem
    everything = Shortlist.everything(state, invest=True)
    may_pay = priced.promise.choice_cost < best.merit(problem) - priced.bound
    everything = replace(everything, choices=may_pay)
    is_complete = len(everything) <= COMPLETE_MODEL
    if is_complete:
        descent.shortlist |= everything
    model = descent.model(Freedom.CHOICES)
    nodes = NODE_WORK // len(model.draft.blocks.present)
    _, solved = solve_job(model.job(descent.effort(nodes=nodes if is_complete else 0)))
    bound = min(model.money * solved.bound, best.merit(problem)) if is_complete else -math.inf
    return decided(state.point, model.draft.decisions, solved.values), max(bound, priced.bound)


def _is_closed(descent: Descent, best: Optimum, bound: float) -> bool:
    task = descent.task
    if bound >= task.enough or not task.deadline.left:
        return best.holds or bound >= task.enough or not task.deadline.left
    allowed = 0.7 * descent.accuracy / SHARE_OF_GAP
    if not best.holds:
        return bound >= best.cost + 0.9 * task.problem.penalty * best.shortfall_mw
    return best.cost - bound <= allowed


def _optimum(descent: Descent, priced: Priced) -> Optimum:
    view, prices = descent.view, priced.prices
    limit_prices = np.zeros(len(view.limits))
    limit_prices[np.searchsorted(view.limits.key, prices.view.limits.key)] = prices.limit
    return Optimum(
        point=view.state.point,
        cost=view.state.cost,
        holds=descent.holds,
        shortfall_mw=float(view.shortfall_mw.sum()),
        broken=np.unique(view.limits.slot[view.is_broken]),
        bound=priced.bound,
        watched=view.limits,
        limit_prices=limit_prices,
        risk_prices=prices.risk,
        nodal_prices=prices.active + 1j * prices.reactive,
    )


def _has_choices(problem: Problem) -> bool:
    is_lumpy = problem.generators.sizing.is_lumpy or problem.stores.sizing.is_lumpy
    return bool(is_lumpy or len(problem.choices.node) or problem.changers.set_once.any())


def _has_site_count(problem: Problem) -> bool:
    return min(problem.generators.sizing.most_sites, problem.stores.sizing.most_sites) < math.inf


def _whole_numbers(problem: Problem, point: Point) -> bytes:
    marks = (
        point.chosen,
        (point.size > 0) & problem.generators.sizing.is_lumpy,
        point.has_store & problem.stores.sizing.is_lumpy,
        point.taps[problem.changers.set_once, 0],
    )
    return b"".join(each.tobytes() for each in marks)
