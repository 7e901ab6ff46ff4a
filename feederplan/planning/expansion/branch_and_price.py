"""A bound that respects whole upgrades, where a model of every decision would be too large."""

import logging
from typing import Any

from feederplan.model.active_set import Scope
from feederplan.model.decisions import Decisions
from feederplan.planning.expansion.column_generation import price
from feederplan.planning.expansion.sequential_lp import SequentialLp
from feederplan.solver.branching import lowest_leaves
from feederplan.solver.rounding import fractional, solve_job

log = logging.getLogger(__name__)

# A search goes on while, after a few branchings, its pace would close the gap within so many. More
# of either closes further gaps, at two linear programs for each.
FREE_BRANCHINGS, MOST_BRANCHINGS = 3, 40
MOST_STARTS = 6  # each with more decisions, and a cold solve


def branch_and_price(
    search: SequentialLp, bound: float, to_beat: float, changes: dict[str, Any]
) -> tuple[Decisions, float]:
    """Branch on the active model's branch options, and price each node for all that it leaves out.

    Where that takes much from the lowest bound, the decisions enter and the search starts anew.
    Returns the design of a leaf without fractions, or else the present one, and the raised `bound`.
    """
    enough = min(to_beat - search.effort().absolute_gap, search.request.enough)
    for _ in range(MOST_STARTS):
        proposal, reached, has_grown = _branch(search, enough, changes)
        bound = max(bound, min(reached, to_beat))
        if not has_grown:
            break
    return proposal, bound


def _branch(
    search: SequentialLp, enough: float, changes: dict[str, Any]
) -> tuple[Decisions, float, bool]:
    model, present = search.model(Scope.INTEGERS, **changes), search.point.decisions
    job, options = model.builder.job(search.effort()), model.builder.option
    columns, (solver, root) = options[options >= 0], job.relaxed()
    first = price(model, root, search.accuracy).bound
    leaves = lowest_leaves(solver, root, columns, lambda r: price(model, r, search.accuracy).bound)
    for count, leaf in enumerate(leaves):
        log.debug("%d branchings: bound %.1f", count, leaf.bound)
        if leaf.bound >= enough or not (leaf.relaxed.optimal and search.request.deadline.left):
            break
        unproved = model.builder.money * leaf.relaxed.objective - leaf.bound
        is_in_the_way = unproved > max(2 * search.accuracy, (enough - leaf.bound) / 2)
        if is_in_the_way and search.activate(price(model, leaf.relaxed, search.accuracy).entering):
            return present, leaf.bound, True
        if count and not len(fractional(leaf.relaxed, columns)):
            whole = job.with_fixed(columns, leaf.relaxed.values[columns])
            return model.decided(solve_job(whole)[1].values), leaf.bound, False
        if leaf.bound - first < (count - FREE_BRANCHINGS) / MOST_BRANCHINGS * (enough - first):
            break
    return present, leaf.bound, False
