"""Proposals of what to build: by the clusters, by one model of everything, or by moving a site."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from feederplan.arrays import Bools, rank
from feederplan.planning.clusters import Outline, plan_alone
from feederplan.planning.descent import Descent, Priced
from feederplan.planning.draft import Freedom, decided
from feederplan.planning.model import solve_job
from feederplan.planning.point import Point
from feederplan.planning.prices import Prices
from feederplan.planning.pricing import instead_of_upgrades, promise
from feederplan.planning.problem import Problem
from feederplan.planning.rounding import FRACTION
from feederplan.planning.shortlist import Shortlist
from feederplan.planning.storage_pricing import return_ceilings
from feederplan.runner import Runner

log = logging.getLogger(__name__)

MOST_PRICING_ROUNDS = 15
COMPLETE_MODEL = 12_000  # decisions; up to here the last resort is a model with nothing left out
NODE_WORK = 30_000_000  # nodes of a search for whole numbers, times its variables


def first_proposal(descent: Descent, runner: Runner | None) -> None:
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
    point = plan_alone(view, offered, asked, descent.effort(), runner)
    if problem.has_site_count:
        # Each cluster would use up the count alone, so their sites are only proposals.
        built = offered.pv & (point.size > 0)
        descent.shortlist |= replace(before, pv=built, stores=point.has_store)
    else:
        descent.move(point)


def relax(descent: Descent) -> tuple[Priced, Outline, Bools]:
    """The bound with fractions for whole numbers, that solution, and the nodes that have one."""
    if len(descent.task.problem.choices.node):
        descent.shortlist |= instead_of_upgrades(
            descent.view, 1.0 * descent.view.state.point.chosen
        )
    for _ in range(MOST_PRICING_ROUNDS):
        model = descent.model(Freedom.CHOICES)
        job = model.job(descent.effort())
        relaxed = job.solver().relaxed()
        priced = descent.price(model, relaxed, Freedom.CHOICES)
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
    problem, point, values = descent.task.problem, descent.view.state.point, relaxed.values
    is_fraction = job.program.integer & (np.abs(values - values.round()) > FRACTION)
    asked, taken = np.zeros(len(problem.grid), bool), point.chosen.astype(float)
    for variables, nodes in model.draft.whole_numbers:
        asked[np.broadcast_to(nodes, variables.shape)[is_fraction[variables]]] = True
    for name, place, variables, _ in model.draft.decisions:
        if name == "chosen":
            taken[place] = values[variables]
    if len(taken):
        descent.shortlist |= instead_of_upgrades(descent.view, taken)
    point = decided(
        point, model.draft.decisions, np.where(job.program.integer, values.round(), values)
    )
    return priced, Outline(point, taken, model.row_excess(job, relaxed)), asked


def choose_by_rounding(descent: Descent) -> Point:
    """Whole numbers for the whole network at once, from its relaxation."""
    model = descent.model(Freedom.CHOICES)
    _, solved = solve_job(model.job(descent.effort()))
    return decided(descent.view.state.point, model.draft.decisions, solved.values)


def choose_by_search(descent: Descent, priced: Priced, to_beat: float) -> tuple[Point, float]:
    """Branch and cut on a model with nothing left out that could pay, which also gives a bound.

    Where that model would be too large, the point stays and the bound says nothing.
    """
    state = descent.view.state
    may_pay = priced.promise.choice_cost < to_beat - priced.bound
    everything = replace(Shortlist.everything(state, invest=True), choices=may_pay)
    if len(everything) > COMPLETE_MODEL:
        return state.point, -math.inf
    listed, descent.shortlist = descent.shortlist, descent.shortlist | everything
    model, descent.shortlist = descent.model(Freedom.CHOICES), listed
    _, solved = solve_job(model.job(descent.effort(NODE_WORK // len(model.draft.blocks.present))))
    point = decided(state.point, model.draft.decisions, solved.values)
    return point, min(model.money * solved.bound, to_beat)


def strongest(problem: Problem, point: Point) -> Point:
    """The point with the least resistance on every branch."""
    return replace(point, chosen=rank(problem.choices.node, -problem.choices.z.real) == 0)


def moved_sites(problem: Problem, point: Point) -> Iterator[Point]:
    """The point with one of its yes-or-no sites moved to a neighbouring node.

    Neighbours differ by less than a linear model can tell from afar, so each is tried in full.
    """
    parent = problem.grid.tree.parent
    for units, built, names in (
        (problem.generators, point.size > 0, ("size", "curtailed", "reactive")),
        (
            problem.stores,
            point.has_store,
            ("store_p_mw", "store_e_mwh", "charging", "store_reactive"),
        ),
    ):
        for site in np.flatnonzero(built & units.is_site & units.sizing.is_lumpy):
            here = units.node[site]
            is_next = (units.node == parent[here]) | (parent[units.node] == here)
            for other in np.flatnonzero(is_next & units.is_site & ~built):
                order = np.arange(len(built))
                order[[site, other]] = other, site
                yield replace(point, **{name: getattr(point, name)[order] for name in names})
