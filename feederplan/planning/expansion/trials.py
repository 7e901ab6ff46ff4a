"""The integer designs that a search has tried, and the best of them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from feederplan.arrays import Complexes, Floats, Ints
from feederplan.model.active_set import Active
from feederplan.model.constraints import Constraints
from feederplan.model.decisions import Decisions
from feederplan.model.problem import Problem
from feederplan.planning.expansion import integer_choices
from feederplan.planning.expansion.column_generation import Priced
from feederplan.planning.expansion.sequential_lp import (
    SHARE_OF_GAP,
    SequentialLp,
)

# A gap wider than this is worth a much longer search. A narrower one is rarely worth the minutes.
WIDE_GAP = 0.02
# Each move of a site is a full solve. These are the most moves, and moves times snapshots.
MOST_SITE_MOVES, MOVING_WORK = 60, 2000


@dataclass(frozen=True)
class Optimum:
    """The best point found. If it does not hold, it is the one that violates the limits least."""

    decisions: Decisions
    cost: float
    holds: bool
    shortfall_mw: float
    violated: Ints  # the snapshots in which a limit is
    bound: float
    active: Mapping[str, Active]  # by measure: the variables of its last model
    monitored: Constraints
    excess: Floats  # of each of those
    limit_prices: Floats
    risk_prices: Floats  # by generator: of a MW at a site, for the revenue that it may forgo
    nodal_prices: Complexes  # nodes by snapshots: the cost of injecting a MW (real) and a Mvar
    is_by_areas: bool = False

    def merit(self, problem: Problem) -> float:
        """The cost, with a penalty that ranks any plan that holds before any that does not."""
        return self.cost + (0.0 if self.holds else problem.penalty * (1 + self.shortfall_mw))


class Trials:
    """The integer designs that have been tried, each with the best sizes and dispatch for it."""

    def __init__(self, search: SequentialLp, first: Optimum) -> None:
        self.search, self.problem, self.best = search, search.problem, first
        self.tried: set[bytes] = set()
        self.is_exact = False  # whether branch and cut proposes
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
        return decisions.integers(self.problem, with_dispatch=self.is_exact)

    def moves_on(self, proposal: Decisions) -> bool:
        """Try a proposal. Returns whether the next should be made from where this one led."""
        search, is_first = self.search, not self.tried
        if self.key(proposal) in self.tried:
            return False
        is_better = self._try(proposal)
        # Until a design holds, one that costs more leads on too, if it is the model's very best.
        ceiling = self.merit if self.is_exact else self.best.cost
        if not (is_better or search.holds) and search.point.cost < ceiling:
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
        found = optimum_of(self.search, self.search.converge())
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


def optimum_of(search: SequentialLp, priced: Priced) -> Optimum:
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
        active={measure.key: own for measure, own in search.active.by_measure.items()},
        monitored=search.monitored,
        excess=linear.excess,
        limit_prices=limit_prices,
        risk_prices=duals.of_rows("revenue_at_risk", 0 * search.point.settings.size),
        nodal_prices=duals.active + 1j * duals.reactive,
    )
