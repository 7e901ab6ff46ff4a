"""Proposals of what to build: by the clusters, by one model of everything, or by moving a site."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from feederplan.model.active_set import ActiveSet, Scope
from feederplan.model.decisions import Decisions
from feederplan.model.measure import PricingRequest
from feederplan.model.problem import Problem
from feederplan.model.radial.duals import Duals
from feederplan.planning.expansion.branch_and_price import branch_and_price
from feederplan.planning.expansion.by_cluster import Outline, plan_alone
from feederplan.planning.expansion.column_generation import Priced, price
from feederplan.planning.expansion.sequential_lp import SequentialLp
from feederplan.runner import Runner
from feederplan.solver.rounding import fractional, solve_job

log = logging.getLogger(__name__)

MOST_PRICING_ROUNDS = 15  # of the relaxation: time against its bound
# Branch and cut gets a full model of up to so many variables, and so many nodes times variables.
# More closes further gaps, in minutes instead of seconds.
FULL_MODEL, NODE_WORK = 12_000, 30_000_000


class Searched(NamedTuple):
    proposal: Decisions
    bound: float
    is_cut_short: bool  # by a limit on size or work


def first_proposal(search: SequentialLp, runner: Runner | None) -> None:
    """Activate the sites that would best fix the limits, and let each cluster plan with its own.

    Without any, clusters could only propose a dispatch, which the next step makes anew.
    """
    linear, problem, per_zone = search.linear, search.problem, 2 if runner else 1
    duals, scope = Duals.of_violations(linear), search.request.scope
    request = PricingRequest(duals, search.active, scope, search.accuracy)
    offered = search.active.mapped(
        lambda m, own: replace(own, units=own.units | m.hints.first_sites(request, per_zone))
    )
    if runner is None or not len(offered.sites()):
        search.activate(offered)
        return
    asked = np.zeros(len(problem.grid), bool)
    asked[linear.constraints.node[linear.is_violated]] = True
    for measure in problem.measures:
        asked[measure.node[offered[measure].units & measure.traits.may_earn]] = True
    decisions = plan_alone(linear, offered, asked, search.effort(), runner)
    if any(each.has_site_count for each in problem.traits):
        # Each cluster would use up the count alone, so their sites are only proposals.
        search.activate(ActiveSet.in_use(search.request.point(decisions)).sites())
    else:
        search.move_to(decisions)


def relax(search: SequentialLp, **changes: Any) -> tuple[Priced, Outline]:
    """The linear relaxation of the integer decisions, by column generation.

    While a fraction of a branch option fixes a limit, no dual calls for the controls that could do
    it instead, and rounding down would look hopeless. So those are activated too.
    """
    taken = search.point.settings.options.astype(float)
    search.activate_for(search.linear.rows_held_by(taken))
    for _ in range(MOST_PRICING_ROUNDS):
        model = search.model(Scope.INTEGERS, **changes)
        relaxed = model.builder.job(search.effort()).relaxation()
        priced, size = price(model, relaxed, search.accuracy), len(search.active)
        log.debug(
            "relaxed: bound %.1f, unproved %.1f, %d decisions", priced.bound, priced.unproved, size
        )
        if priced.bound >= search.request.enough or priced.unproved <= 2 * search.accuracy:
            break
        if not (search.activate(priced.entering) and search.request.deadline.left):
            break
    builder, values = model.builder, relaxed.values
    open_nodes = np.zeros(len(search.problem.grid), bool)
    for variables, nodes in builder.integer_nodes:
        open_nodes[nodes[np.isin(variables, fractional(relaxed, variables))]] = True
    taken = np.where(builder.option >= 0, values[builder.option], taken)
    search.activate_for(search.linear.rows_held_by(taken))
    nearest = model.decided(np.where(builder.program.integer, values.round(), values))
    regulated = np.append(values - builder.algebra.present, 0.0)[builder.regulator]
    basis = relaxed.basis if len(search.active) == size else None
    return priced, Outline(
        model.linear, nearest, taken, regulated, model.row_excess(relaxed), open_nodes, basis
    )


def by_diving(search: SequentialLp, outline: Outline | None = None) -> Decisions:
    """Integers for the whole network at once, from its relaxation.

    That is not solved again if the search has not moved since the `outline`.
    """
    model = search.model(Scope.INTEGERS)
    job = model.builder.job(search.effort())
    if outline and outline.linear.point is search.point:
        job = replace(job, optimal_basis=outline.basis)
    return model.decided(solve_job(job)[1].values)


def by_branch_and_cut(
    search: SequentialLp, to_beat: float, certifies: bool, scale: int
) -> Searched:
    """On a model with nothing left out that could pay, which also gives a bound.

    Where that model would be too large, branch and price raises the relaxation's bound.
    Unless it `certifies`, an option's losses are those at the present flows, and inverters stay on
    the part of their curves where they are. That may bound only the plans near this one. `scale`
    multiplies the limits on size and work.
    """
    with_products = certifies and search.problem.has_products
    changes = {"at_best": certifies, "loss_products": "least" if with_products else "none"}
    priced, _ = relax(search, **changes)
    room = to_beat - priced.bound
    full = ActiveSet.allowed(search.point, Scope.INTEGERS).mapped(
        lambda m, own: replace(own, units=own.units & (priced.by_measure[m].unit_cost < room))
    )
    if len(full) > FULL_MODEL * scale or room <= 0:
        proposal, bound = search.point.decisions, priced.bound
        if scale == 1 and room > 0:
            proposal, bound = branch_and_price(search, bound, to_beat, changes)
        return Searched(proposal, bound, is_cut_short=room > 0)
    model = search.model(
        Scope.INTEGERS, full, at_best=certifies, loss_products="exact" if with_products else "none"
    )
    nodes = NODE_WORK * scale // len(model.algebra.present)
    effort, money = search.effort(nodes), model.builder.money
    cutoff = min(to_beat - effort.absolute_gap, search.request.enough)
    _, solved = solve_job(model.builder.job(replace(effort, cutoff=cutoff)))
    log.debug(
        "%d decisions: %.1f to %.1f", len(full), money * solved.bound, money * solved.objective
    )
    bound = max(priced.bound, min(money * solved.bound, to_beat))
    is_cut_short = min(money * solved.objective, cutoff) - bound > 2 * effort.absolute_gap
    return Searched(model.decided(solved.values), bound, is_cut_short)


def moved_sites(problem: Problem, decisions: Decisions) -> Iterator[Decisions]:
    """The design with one of its yes-or-no sites moved to a neighbouring node.

    Neighbours differ by less than a linear model can tell from afar, so each is tried in full.
    """
    for measure in problem.measures:
        if not (measure.traits.has_integer_design and measure.traits.columns):
            continue
        values = decisions[measure]
        exists = measure.in_use(values).units
        for site in np.flatnonzero(exists & measure.is_site):
            is_next = problem.grid.adjacent(measure.node[site], measure.node)
            for other in np.flatnonzero(is_next & measure.is_site & ~exists):
                order = np.arange(len(exists))
                order[[site, other]] = other, site
                moved = replace(values, **{name: a[order] for name, a in vars(values).items()})
                yield decisions.with_values(measure, moved)
