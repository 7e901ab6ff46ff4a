"""The least-cost plan for given scenarios on one radial network, with a bound.

The whole numbers are chosen by the clusters side by side, or by one model of everything. The
upper layer then reconciles sizes and dispatch on the whole network, and its prices give the bound.
"""

import logging
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from feederplan.arrays import Complexes, Floats, Ints
from feederplan.planning import choosing
from feederplan.planning.clusters import plan_within
from feederplan.planning.descent import SHARE_OF_GAP, Descent, Priced, Task
from feederplan.planning.draft import Freedom
from feederplan.planning.limits import Limits
from feederplan.planning.point import Point
from feederplan.planning.problem import Problem
from feederplan.runner import Runner

log = logging.getLogger(__name__)

MOST_CHOICE_ROUNDS = 20
LARGE = 30_000  # decisions; beyond that, rounding them all at once rarely beats the clusters
MOST_SITE_MOVES = 60
MOVING_WORK = 2000  # site moves times slots


class Chooser(IntEnum):
    """Who proposes the whole numbers. When one has nothing better, the next takes over."""

    CLUSTERS = 0
    ROUNDING = 1
    SEARCH = 2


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
    if start is None and task.freedom >= Freedom.SIZES:
        choosing.first_proposal(descent, runner if by_clusters else None)
    if task.freedom < Freedom.CHOICES or not problem.has_choices:
        return _optimum(descent, descent.settle(enough=task.enough))

    # Clusters cannot share out a number of sites among themselves.
    chooser = Chooser.CLUSTERS if by_clusters and not problem.has_site_count else Chooser.ROUNDING
    trials, priced = Trials(descent), None
    if start is None and len(problem.choices.node) and problem.generators.tariff.any():
        # Upgrades and PV may pay only together, which no model around the present flows can see.
        descent.move(choosing.strongest(problem, trials.best.point))
        descent.settle()
        trials.moves_on(choosing.choose_by_rounding(descent))
    for _ in range(MOST_CHOICE_ROUNDS):
        if priced is None:
            priced, outline, asked = choosing.relax(descent)
            bound = priced.bound
        log.debug("%s: best %.1f, bound %.1f", chooser.name, trials.merit, bound)
        if trials.is_closed(bound, priced):
            break
        if chooser == Chooser.CLUSTERS:
            boundary = priced.prices.view, descent.shortlist, outline
            point = plan_within(*boundary, asked, descent.effort(), runner)
        elif chooser == Chooser.ROUNDING:
            point = choosing.choose_by_rounding(descent)
        else:
            point, searched = choosing.choose_by_search(descent, priced, trials.merit)
            bound = max(bound, searched)
        if trials.is_closed(bound, priced):
            break
        if trials.moves_on(point):
            priced = None
        elif chooser == Chooser.CLUSTERS and trials.best.holds and len(descent.shortlist) > LARGE:
            break
        elif chooser < Chooser.SEARCH:
            chooser = Chooser(chooser + 1)
        else:
            break
    return replace(trials.best, bound=bound)


class Trials:
    """The whole numbers that have been tried, each with the best sizes and dispatch for it."""

    def __init__(self, descent: Descent) -> None:
        self.descent, self.problem = descent, descent.task.problem
        # One step finds the limits and inverters that matter. More would be spent on a design
        # that is about to change.
        self.best = _optimum(descent, descent.step(with_storage=False)[0])
        self.tried: set[bytes] = set()
        self.moves_left = min(MOST_SITE_MOVES, MOVING_WORK // len(descent.task.slots))

    @property
    def merit(self) -> float:
        return self.best.merit(self.problem)

    def moves_on(self, point: Point) -> bool:
        """Try a proposal. Returns whether the next should be made from where this one led."""
        descent, is_first = self.descent, not self.tried
        if _whole_numbers(self.problem, point) in self.tried:
            return False
        is_better = self._try(point)
        if not (is_better or descent.holds) and descent.view.state.cost < self.best.cost:
            # The model was too hopeful here. Corrected at this point, it will add what is missing.
            return True
        while is_better and self._try_moving_a_site():
            pass
        if descent.view.state.point is not self.best.point:
            descent.move(self.best.point)
        return is_better or is_first

    def is_closed(self, bound: float, relaxed: Priced) -> bool:
        task, best = self.descent.task, self.best
        if bound >= task.enough or (best.holds and not task.deadline.left):
            return True
        if not best.holds:
            # Not even fractions would hold, and they would not do much better.
            fine = self.problem.penalty * relaxed.shortfall_mw
            return (
                0 < best.shortfall_mw < 1.2 * relaxed.shortfall_mw and bound > best.cost + fine / 2
            )
        # A safe plan leaves the rest of the gap to the worst case.
        share = 0.5 if task.slots.safe else 1.0
        return best.cost - bound <= share * self.descent.accuracy / SHARE_OF_GAP

    def _try(self, point: Point) -> bool:
        self.tried.add(_whole_numbers(self.problem, point))
        self.descent.move(point)
        found = _optimum(self.descent, self.descent.settle())
        if is_better := found.merit(self.problem) < self.merit:
            self.best = found
        return is_better

    def _try_moving_a_site(self) -> bool:
        for point in choosing.moved_sites(self.problem, self.best.point):
            is_new = _whole_numbers(self.problem, point) not in self.tried
            if is_new and self.moves_left and self.descent.task.deadline.left:
                self.moves_left -= 1
                if self._try(point):
                    return True
        return False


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


def _whole_numbers(problem: Problem, point: Point) -> bytes:
    marks = (
        point.chosen,
        (point.size > 0) & problem.generators.sizing.is_lumpy,
        point.has_store & problem.stores.sizing.is_lumpy,
        point.taps[problem.changers.set_once, 0],
    )
    return b"".join(each.tobytes() for each in marks)
