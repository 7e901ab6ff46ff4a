"""The least-cost plan for given scenarios on one radial network, with a lower bound.

The integer decisions are proposed by the clusters in parallel, or by one model of everything.
Sequential linear programming then reconciles sizes and dispatch on the whole network.
"""

import logging
import math
from dataclasses import replace
from enum import IntEnum

import numpy as np

from feederplan.model.active_set import Scope
from feederplan.model.constraints import Constraints
from feederplan.model.decisions import Decisions
from feederplan.planning.expansion import integer_choices
from feederplan.planning.expansion.by_cluster import plan_within
from feederplan.planning.expansion.sequential_lp import (
    SequentialLp,
    SolveRequest,
    is_sensible,
)
from feederplan.planning.expansion.trials import Optimum, Trials, optimum_of
from feederplan.runner import Inline, Runner

log = logging.getLogger(__name__)

MOST_PROPOSALS = 20  # time against the gap
LARGE = 30_000  # variables; beyond that, diving on the whole network rarely beats the clusters
# While the gap is wide and time remains, branch and cut gets so many times the work, up to a most.
SCALE_STEP, MOST_SCALE = 4, 256
# A start whose voltages are further than this from 1 pu is reached by way of these shares of its
# load. More and smaller steps take longer, and follow the true flow more surely.
SENSIBLE_PU, CONTINUATION = 0.2, tuple(0.85 ** np.arange(1, 25))


class Proposer(IntEnum):
    """Who proposes the integers. When one has nothing better, the next takes over."""

    CLUSTERS = 0
    DIVING = 1


def optimise(
    request: SolveRequest, runner: Runner, start: tuple[Decisions, Constraints] | None = None
) -> Optimum:
    """Without a `start`, the clusters propose one."""
    by_clusters = request.problem.study.solve.method == "clustered"
    first, monitored = start or (
        Decisions.initial(request.problem, request.snapshots),
        Constraints.none(),
    )
    search = SequentialLp(request, _by_continuation(request, first), monitored)
    if start is None and request.scope >= Scope.SIZES:
        integer_choices.first_proposal(search, runner if by_clusters else None)
    return go_on(search, runner, is_fresh=start is None)


def go_on(search: SequentialLp, runner: Runner, *, is_fresh: bool = False) -> Optimum:
    """From where a search stands."""
    request, problem = search.request, search.problem
    if request.scope < Scope.INTEGERS or not any(t.has_integer_design for t in problem.traits):
        found = optimum_of(search, priced := search.converge(enough=request.enough))
        trials = Trials(search, found)
        has_steps = any(t.has_integer_dispatch for t in problem.traits)
        if request.scope < Scope.INTEGERS or not has_steps or trials.is_closed(found.bound, priced):
            return found
        bound = _by_branch_and_cut(trials, found.bound, certifies=False)
        return replace(trials.best, bound=bound)
    # One step finds the limits and controls that matter. More would be spent on a design that is
    # about to change, unless it nearly holds as it is.
    priced = search.step(is_thorough=False)[0] if request.branches else search.converge()
    if request.branches and search.linear.nearly_holds:
        search.restore_feasibility(priced.duals)
    trials = Trials(search, optimum_of(search, priced))
    return _with_integer_design(trials, runner, is_fresh=is_fresh)


def _with_integer_design(trials: "Trials", runner: Runner, *, is_fresh: bool) -> Optimum:
    search, problem, request, priced = trials.search, trials.problem, trials.search.request, None
    by_clusters = problem.study.solve.method == "clustered"
    by_clusters &= not any(each.has_site_count for each in problem.traits)
    proposer, bound = Proposer.CLUSTERS if by_clusters else Proposer.DIVING, -math.inf
    for measure in problem.measures if is_fresh else ():
        for values in measure.hints.other_starts(search.point):
            search.move_to(trials.best.decisions.with_values(measure, values))
            search.converge()
            trials.moves_on(integer_choices.by_diving(search))
    for _ in range(MOST_PROPOSALS):
        if priced is None:
            priced, outline = integer_choices.relax(search)
            bound = priced.bound if trials.is_near_best else bound
        log.debug("%s: best %.1f, bound %.1f", proposer.name, trials.merit, bound)
        if trials.is_closed(bound, priced):
            break
        if proposer == Proposer.CLUSTERS:
            proposal = plan_within(outline, search.active, search.effort(), runner)
        else:
            proposal = integer_choices.by_diving(search, outline)
        is_large = len(search.active) > LARGE or not request.branches
        if trials.moves_on(proposal):
            priced = None
        elif proposer == Proposer.DIVING or (trials.best.holds and is_large):
            break
        else:
            proposer = Proposer.DIVING
    if trials.best.holds and not request.branches:
        return replace(trials.best, bound=bound)
    certifies = request.certifies and problem.needs_wider_model
    # Hopeful effects propose many designs that fail, so the search comes first without them.
    if (problem.has_bends or not certifies) and not trials.is_closed(bound, priced):
        bound = _by_branch_and_cut(trials, bound, certifies=False)
    if certifies:
        bound = _by_branch_and_cut(trials, -math.inf, certifies=True)
    return replace(trials.best, bound=bound)


def _by_branch_and_cut(trials: "Trials", bound: float, *, certifies: bool) -> float:
    """Try the model's best design, correct the model there, and search again.

    Returns the bound of the last model. An earlier one may stand at a much more expensive design,
    and counts only if that is within the gap of the best.
    """
    search, scale, reached = trials.search, 1, -math.inf  # with less work, on the same model
    trials.return_to_best()
    # Unlike diving, branch and cut may find better taps and steps for a design that was tried.
    trials.is_exact = True
    trials.tried = {trials.key(trials.best.decisions)}
    for _ in range(MOST_PROPOSALS):
        found = integer_choices.by_branch_and_cut(search, trials.merit, certifies, scale)
        bound = max(found.bound, reached) if trials.is_near_best else bound
        reached = bound if search.point.decisions is trials.best.decisions else -math.inf
        log.debug("BRANCH_AND_CUT: best %.1f, bound %.1f", trials.merit, bound)
        if trials.is_closed(bound, None):
            break
        here = search.point.cost if trials.is_near_best else math.inf
        best, moves_on = trials.best, trials.moves_on(found.proposal)
        is_beside = abs(here - trials.merit) <= search.request.gap * search.cost_scale
        if is_beside and not certifies and trials.is_closed(bound, None):
            break
        if certifies and search.problem.has_bends and best.holds and trials.best is best:
            # The hopeful effects are nearest to the truth around the plan.
            trials.return_to_best()
            moves_on = False
        if moves_on:
            reached = -math.inf
        elif scale < MOST_SCALE and found.is_cut_short and trials.is_wide(bound):
            scale *= SCALE_STEP
        else:
            break
    return bound


def _by_continuation(request: SolveRequest, start: Decisions) -> Decisions:
    """A start that has a power flow, if this one is near voltage collapse or beyond it.

    Load and weather are scaled down until it has one, and grow again as the design follows them.
    """
    snapshots, reached = replace(request.snapshots, safe=False, costly=None), 0.0

    def scaled(share: float) -> SolveRequest:
        least, most = (share * each for each in snapshots.demand_mw)
        some = replace(
            snapshots,
            passive=share * snapshots.passive,
            available=share * snapshots.available,
            demand_mw=(least, most),
        )
        return replace(
            request, snapshots=some, gap=0.1, enough=math.inf, minds_losses=False, certifies=False
        )

    while not is_sensible(scaled(1.0).point(start), SENSIBLE_PU):
        shares = (share for share in CONTINUATION if share > reached)
        reached = next((s for s in shares if is_sensible(scaled(s).point(start), SENSIBLE_PU)), 0)
        if not reached:
            break
        start = optimise(scaled(reached), Inline(), (start, Constraints.none())).decisions
    return start
