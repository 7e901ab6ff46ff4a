"""The least-cost plan for given scenarios on one radial network, with a lower bound.

The integer decisions are proposed by the clusters in parallel, or by one model of everything.
Sequential linear programming then reconciles sizes and dispatch on the whole network.
"""

import logging
import math
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from feederplan.arrays import Complexes, Floats, Ints
from feederplan.model.active_set import Scope
from feederplan.model.constraints import Constraints
from feederplan.model.decisions import Decisions
from feederplan.model.problem import Problem
from feederplan.planning.expansion import integer_choices
from feederplan.planning.expansion.by_cluster import plan_within
from feederplan.planning.expansion.column_generation import Priced
from feederplan.planning.expansion.sequential_lp import (
    SHARE_OF_GAP,
    SequentialLp,
    SolveRequest,
    is_sensible,
)
from feederplan.runner import Inline, Runner

log = logging.getLogger(__name__)

MOST_PROPOSALS = 20  # time against the gap
LARGE = 30_000  # variables; beyond that, diving on the whole network rarely beats the clusters
# While the gap is wider than this and time remains, branch and cut gets so many times more work,
# up to the most. A narrower gap is rarely worth the minutes.
WIDE_GAP, SCALE_STEP, MOST_SCALE = 0.02, 4, 256
# Each move of a site is a full solve. These are the most moves, and moves times snapshots.
MOST_SITE_MOVES, MOVING_WORK = 60, 2000
# A start whose voltages are further than this from 1 pu is reached by way of these shares of its
# load. More and smaller steps take longer, and follow the true flow more surely.
SENSIBLE_PU, CONTINUATION = 0.2, tuple(0.85 ** np.arange(1, 25))


class Proposer(IntEnum):
    """Who proposes the integers. When one has nothing better, the next takes over."""

    CLUSTERS = 0
    DIVING = 1


@dataclass(frozen=True)
class Optimum:
    """The best point found. If it does not hold, it is the one that violates the limits least."""

    decisions: Decisions
    cost: float
    holds: bool
    shortfall_mw: float
    violated: Ints  # the snapshots in which a limit is
    bound: float
    monitored: Constraints
    limit_prices: Floats
    risk_prices: Floats  # by generator: of a MW at a site, for the revenue that it may forgo
    nodal_prices: Complexes  # nodes by snapshots: the cost of injecting a MW (real) and a Mvar

    def merit(self, problem: Problem) -> float:
        """The cost, with a penalty that ranks any plan that holds before any that does not."""
        return self.cost + (0.0 if self.holds else problem.penalty * (1 + self.shortfall_mw))


def optimise(
    request: SolveRequest, runner: Runner, start: tuple[Decisions, Constraints] | None = None
) -> Optimum:
    """Without a `start`, the clusters propose one."""
    problem, by_clusters = request.problem, request.problem.study.solve.method == "clustered"
    first, monitored = start or (Decisions.initial(problem, request.snapshots), Constraints.none())
    search = SequentialLp(request, _by_continuation(request, first), monitored)
    if start is None and request.scope >= Scope.SIZES:
        integer_choices.first_proposal(search, runner if by_clusters else None)
    if request.scope < Scope.INTEGERS or not any(t.has_integer_design for t in problem.traits):
        found = _optimum(search, priced := search.converge(enough=request.enough))
        trials = Trials(search, found)
        has_steps = any(t.has_integer_dispatch for t in problem.traits)
        if request.scope < Scope.INTEGERS or not has_steps or trials.is_closed(found.bound, priced):
            return found
        bound = _by_branch_and_cut(trials, found.bound, with_products=False)
        return replace(trials.best, bound=bound)
    # One step finds the limits and controls that matter. More would be spent on a design that is
    # about to change, unless it nearly holds as it is.
    priced, _ = search.step(is_thorough=False)
    if search.linear.nearly_holds:
        search.restore_feasibility(priced.duals)
    trials = Trials(search, _optimum(search, priced))
    return _with_integer_design(trials, runner, is_fresh=start is None)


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
            proposal = integer_choices.by_diving(search)
        if trials.moves_on(proposal):
            priced = None
        elif proposer == Proposer.DIVING or (trials.best.holds and len(search.active) > LARGE):
            break
        else:
            proposer = Proposer.DIVING
    if problem.has_products and request.certifies:
        bound = _by_branch_and_cut(trials, -math.inf, with_products=True)
    elif not trials.is_closed(bound, priced):
        bound = _by_branch_and_cut(trials, bound, with_products=False)
    return replace(trials.best, bound=bound)


def _by_branch_and_cut(trials: "Trials", bound: float, *, with_products: bool) -> float:
    """Try the model's best design, correct the model there, and search again.

    Returns the bound of the last model. An earlier one may stand at a much more expensive design.
    """
    search, scale = trials.search, 1
    trials.return_to_best()
    # Unlike diving, branch and cut may find better taps and steps for a design that was tried.
    trials.tells_dispatch_apart = True
    trials.tried = {trials.key(trials.best.decisions)}
    for _ in range(MOST_PROPOSALS):
        found = integer_choices.by_branch_and_cut(search, trials.merit, with_products, scale)
        bound = found.bound if trials.is_near_best else bound
        log.debug("BRANCH_AND_CUT: best %.1f, bound %.1f", trials.merit, bound)
        if trials.is_closed(bound, None):
            break
        if not trials.moves_on(found.proposal):
            if scale == MOST_SCALE or not (found.is_cut_short and trials.is_wide(bound)):
                break
            scale *= SCALE_STEP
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


class Trials:
    """The integer designs that have been tried, each with the best sizes and dispatch for it."""

    def __init__(self, search: SequentialLp, first: Optimum) -> None:
        self.search, self.problem, self.best = search, search.problem, first
        self.tried: set[bytes] = set()
        self.tells_dispatch_apart = False
        self.moves_left = min(MOST_SITE_MOVES, MOVING_WORK // len(search.request.snapshots))

    @property
    def merit(self) -> float:
        return self.best.merit(self.problem)

    @property
    def is_near_best(self) -> bool:
        """Whether a model here gives a bound. Far past a limit, it overstates every current."""
        is_best = self.search.point.decisions is self.best.decisions
        return is_best or not self.best.holds or self.search.linear.nearly_holds

    def key(self, decisions: Decisions) -> bytes:
        return decisions.integers(self.problem, with_dispatch=self.tells_dispatch_apart)

    def moves_on(self, proposal: Decisions) -> bool:
        """Try a proposal. Returns whether the next should be made from where this one led."""
        search, is_first = self.search, not self.tried
        if self.key(proposal) in self.tried:
            return False
        is_better = self._try(proposal)
        if not (is_better or search.holds) and search.point.cost < self.merit:
            # The model was too hopeful here. Corrected at this point, it will add what is missing.
            return True
        while is_better and self._try_moving_a_site():
            pass
        self.return_to_best()
        return is_better or is_first

    def return_to_best(self) -> None:
        if self.search.point.decisions is not self.best.decisions:
            self.search.move_to(self.best.decisions)

    def is_closed(self, bound: float, relaxed: Priced | None) -> bool:
        request, best = self.search.request, self.best
        if bound >= request.enough or (best.holds and not request.deadline.left):
            return True
        if not best.holds:
            if relaxed is None:
                return False
            # Not even fractions would hold, and they would not do much better.
            fine = self.problem.penalty * relaxed.shortfall_mw
            return (
                0 < best.shortfall_mw < 1.2 * relaxed.shortfall_mw and bound > best.cost + fine / 2
            )
        # A safe plan leaves the rest of the gap to the worst case.
        share = 0.5 if request.snapshots.safe else 1.0
        return best.cost - bound <= share * self.search.accuracy / SHARE_OF_GAP

    def is_wide(self, bound: float) -> bool:
        """Whether the gap is worth a much longer search."""
        wide = max(WIDE_GAP, self.search.request.gap) * self.search.cost_scale
        return self.best.holds and self.best.cost - bound > wide

    def _try(self, proposal: Decisions) -> bool:
        self.tried.add(self.key(proposal))
        self.search.move_to(proposal)
        found = _optimum(self.search, self.search.converge())
        if is_better := found.merit(self.problem) < self.merit:
            self.best = found
        return is_better

    def _try_moving_a_site(self) -> bool:
        for moved in integer_choices.moved_sites(self.problem, self.best.decisions):
            is_new = self.key(moved) not in self.tried
            if is_new and self.moves_left and self.search.request.deadline.left:
                self.moves_left -= 1
                if self._try(moved):
                    return True
        return False


def _optimum(search: SequentialLp, priced: Priced) -> Optimum:
    linear, duals, limit_prices = search.linear, priced.duals, np.zeros(len(search.monitored))
    limit_prices[np.searchsorted(search.monitored.key, duals.linear.constraints.key)] = (
        duals.constraint
    )
    return Optimum(
        decisions=search.point.decisions,
        cost=search.point.cost,
        holds=search.holds,
        shortfall_mw=float(linear.shortfall_mw.sum()),
        violated=np.unique(search.monitored.snapshot[linear.is_violated]),
        bound=priced.bound,
        monitored=search.monitored,
        limit_prices=limit_prices,
        risk_prices=duals.of_rows("revenue_at_risk", 0 * search.point.settings.size),
        nodal_prices=duals.active + 1j * duals.reactive,
    )
