"""From a point to the best one with the same whole numbers, by linear models and AC power flows.

Each step solves the model at the point, moves there, and corrects the model by power flow. Limits
join when they come near, and decisions when prices call for them.
"""

import logging
import math
import time
from dataclasses import dataclass, field, replace

import numpy as np

from feederplan.arrays import Bools, Floats, rank
from feederplan.planning import storage_pricing
from feederplan.planning.draft import Freedom, decided
from feederplan.planning.limits import Limits
from feederplan.planning.losses import with_least_losses
from feederplan.planning.model import Model, planning_model, solve_job
from feederplan.planning.point import Point
from feederplan.planning.prices import Prices, piece_error
from feederplan.planning.pricing import Promise, helpful_inverters, promise
from feederplan.planning.problem import Problem
from feederplan.planning.shortlist import Shortlist
from feederplan.planning.slots import Slots
from feederplan.planning.solver import Effort, Solved
from feederplan.planning.state import State
from feederplan.planning.survey import broken_limits, pressed_limits
from feederplan.planning.view import View

log = logging.getLogger(__name__)

MOST_STEPS = 25
MOST_REPAIRS = 20
FRICTION = 0.002  # of the price of energy, on each segment's change of flow
SMALL_MODEL = 1500  # variables; up to here a shortlist is not worth its rounds
SIZES_REMEMBERED = 8
SITES_AT_ONCE = 4
SHARE_OF_GAP = 0.1  # that each source of error may take


@dataclass(frozen=True)
class Deadline:
    """When to stop improving."""

    seconds: float = math.inf  # on the monotonic clock

    @property
    def left(self) -> float:
        return max(self.seconds - time.monotonic(), 0.0)


@dataclass(frozen=True)
class Task:
    """What to minimise, and how well."""

    problem: Problem
    slots: Slots
    freedom: Freedom
    gap: float
    deadline: Deadline = field(default_factory=Deadline)
    other_cost: float = 0.0  # of the new lines; the gap is a share of the whole
    enough: float = math.inf  # a bound this high ends the search
    minds_losses: bool = True  # also where no limit is near


@dataclass(frozen=True)
class Priced:
    """A solved relaxation, carried over to all that its model left out."""

    prices: Prices
    promise: Promise
    bound: float
    unproved: float  # how far the bound is below the relaxation's own cost
    shortfall_mw: float


class Descent:
    """The current point, with its watched limits and its shortlist of decisions."""

    def __init__(self, task: Task, start: Point, watched: Limits) -> None:
        self.task, self.watched = task, watched
        self.earlier_sizes: list[Floats] = []
        state = State.at(task.problem, task.slots, self._calm(start))
        self.shortlist = self.spurned = Shortlist.in_use(state)
        everything = Shortlist.everything(state, invest=task.freedom >= Freedom.SIZES)
        if task.minds_losses and len(everything) - everything.choices.sum() <= SMALL_MODEL:
            self.shortlist = replace(everything, choices=self.shortlist.choices)
        self._look(state)

    @property
    def accuracy(self) -> float:
        """The error in annual cost that one source may cause."""
        scale = max(
            abs(self.view.state.cost + self.task.other_cost),
            0.05 * self.view.state.investment_cost,
            1.0,
        )
        return SHARE_OF_GAP * max(self.task.gap, 1e-5) * scale

    def effort(self, nodes: int = 0) -> Effort:
        return Effort(1e-7, 3 * self.accuracy, nodes, max(self.task.deadline.left, 5.0))

    def model(self, freedom: Freedom) -> Model:
        view = self.view
        if freedom >= Freedom.CHOICES:
            view = view.for_choosing(self.shortlist.stores)
        return planning_model(view, self.shortlist, freedom, self.accuracy)

    def move(self, point: Point) -> None:
        """Go there, or as far toward it as a power flow still makes sense."""
        before, task = self.view.state, self.task
        if (before.point.size != point.size).any() and task.slots.safe:
            self.earlier_sizes = [*self.earlier_sizes, before.point.size][-SIZES_REMEMBERED:]
        state = State.at(task.problem, task.slots, point)
        for _ in range(8):
            if _is_sensible(state) or not _is_sensible(before):
                break
            state = State.at(task.problem, task.slots, state.point.halfway_to(before.point))
        self._look(state, self.view)

    def settle(self, enough: float = math.inf) -> Priced:
        """Step until the model and the power flow agree, and nothing more is worth entering."""
        stuck, best = 0, None
        for _ in range(MOST_STEPS):
            priced, error = self.step()
            if self.holds and (best is None or self.view.state.cost < best.cost):
                best = self.view.state
            if priced.bound - error >= enough:
                return priced
            if fine := self.task.problem.penalty * priced.shortfall_mw:
                # A flow that has no solution yet says little about what is possible.
                is_sound = _is_sensible(priced.prices.view.state)
                is_hopeless = is_sound and priced.bound - error > self.view.state.cost + 0.1 * fine
                is_stuck = is_hopeless or not self.enter(priced)
                stuck = stuck + 1 if is_stuck and is_sound else 0
                if stuck > 3 or (stuck and error < 0.1 * fine):
                    return priced
            elif not self.task.deadline.left:
                break
            elif priced.unproved > 3 * self.accuracy and self.enter(priced):
                continue
            elif error <= 2 * self.accuracy:
                # Limits that the model had not seen may cost more to mend than it thinks.
                hoped = self.view.state.cost
                self.mend(priced.prices)
                if self.view.state.cost <= hoped + 2 * self.accuracy:
                    break
        self.mend(priced.prices)
        if best and not (self.holds and self.view.state.cost <= best.cost + self.accuracy):
            self.move(best.point)
        return priced

    def step(self, *, with_storage: bool = True) -> tuple[Priced, float]:
        """Solve, move and price. Also returns the model's error there, in money."""
        freedom = min(self.task.freedom, Freedom.SIZES)
        model = self.model(freedom)
        relaxed, solved, expected = self._solve_and_move(model)
        priced, shortfall = self.price(model, relaxed, freedom, with_storage), _shortfall(expected)

        # The bound is that of the model as corrected at the new point.
        cost = self.view.state.cost
        surprise = cost - (model.money * solved.objective - self.task.problem.penalty * shortfall)
        drift = _drift(priced.prices, expected, self.view)
        bound, error = priced.bound + drift + min(surprise, 0.0), abs(surprise) + abs(drift)
        log.debug(
            "step: cost %.1f, bound %.1f, error %.1f, unproved %.1f, short %.5f (%.5f) MW, "
            "%d limits, %d decisions",
            *(cost, bound, error, priced.unproved, self.view.shortfall_mw.sum(), shortfall),
            *(len(self.watched), len(self.shortlist)),
        )
        return replace(priced, bound=bound, shortfall_mw=shortfall), error

    def mend(self, prices: Prices | None = None) -> None:
        """Move as little as will make the limits hold.

        Each move brings a small error of its own. Friction on all change, which grows from step
        to step, leaves only the moves that a limit needs.
        """
        problem, slots = self.task.problem, self.task.slots
        friction = FRICTION * slots.hours * max(problem.loss_price, problem.curtailment_price)
        if prices is not None:
            friction += FRICTION * np.hypot(prices.active, prices.reactive).max(axis=0)
        freedom = min(self.task.freedom, Freedom.SIZES)
        could_save = np.zeros(len(slots), bool)
        for _ in range(MOST_REPAIRS):
            if self.holds and not could_save.any():
                return
            could_save[self.view.limits.slot[self.view.is_broken]] = True
            shortlist = self.shortlist.in_slots(problem, could_save)
            model = planning_model(self.view, shortlist, freedom, self.accuracy, friction=friction)
            relaxed, _, expected = self._solve_and_move(model)
            shortfall, left = _shortfall(expected), self.view.shortfall_mw.sum()
            log.debug("repair: short %.5f (%.5f) MW, %d decisions", left, shortfall, len(shortlist))
            could_save[:] = False
            if shortfall or (prices is None and self.view.state.point.curtailed.any()):
                could_save = self._enter_for_limits(Prices.of(model, relaxed))
            if could_save.any():
                continue
            if shortfall and abs(left - shortfall) < 0.1 * shortfall:
                return
            friction = np.minimum(3 * friction, problem.penalty / 1e3)

    def _enter_for_limits(self, prices: Prices) -> Bools:
        """Add the inverters that would spare slack or curtailment, and return their slots."""
        problem, listed = self.task.problem, self.shortlist
        dear = prices.hours * max(problem.loss_price, problem.curtailment_price) / 2
        entering = promise(prices, listed, Freedom.DISPATCH, self.accuracy).entering
        entering = entering.in_slots(problem, np.abs(prices.active).max(axis=0) > dear)
        self.shortlist |= entering
        return np.count_nonzero(entering.curtailment | entering.reactive, axis=0) > 0

    def _solve_and_move(self, model: Model) -> tuple[Solved, Solved, Floats]:
        """Solve and move. Returns the relaxation, the solution, and its levels of the limits."""
        job = model.job(self.effort())
        relaxed, solved = solve_job(job)
        expected = self.view.levels(model.row_excess(job, solved))
        self.move(decided(self.view.state.point, model.draft.decisions, solved.values))
        return relaxed, solved, expected

    def price(
        self, model: Model, relaxed: Solved, freedom: Freedom, with_storage: bool = True
    ) -> Priced:
        prices, listed = Prices.of(model, relaxed), model.draft.shortlist
        cost, stores = model.money * relaxed.objective, self.task.problem.stores
        found = promise(prices, listed, freedom, self.accuracy)
        bound = cost - found.saving - piece_error(model, relaxed, prices)
        may_site = freedom >= (Freedom.CHOICES if stores.sizing.is_lumpy else Freedom.SIZES)
        if may_site and (outside := stores.is_site & ~listed.stores).any():
            # Storage is the costliest measure and the slowest to price, so it waits for the others.
            if with_storage and found.saving <= max(0.05 * abs(cost), self.accuracy):
                returns, is_exact = storage_pricing.returns(prices, outside)
                gains = returns * is_exact
                leads = (gains > 1 + 1e-6) & (rank(self.task.problem.zone[stores.node], gains) == 0)
                leads &= rank(0 * stores.node, gains * leads) < SITES_AT_ONCE + len(gains) // 200
                found = replace(found, entering=replace(found.entering, stores=leads))
            else:
                returns = storage_pricing.return_ceilings(prices, np.flatnonzero(outside))
            bound = storage_pricing.bound_with_storage(prices, bound, returns.max())
        return Priced(prices, found, bound, cost - bound, _shortfall(relaxed.values[model.slack]))

    def enter(self, priced: Priced) -> bool:
        """Add what the prices call for. Returns whether anything changes."""
        entering, state = priced.promise.entering, self.view.state
        is_calm = self._unwatched() & ~state.problem.generators.is_site[:, None]
        # A site that the model has spurned leaves the shortlist, but only once.
        point, listed = state.point, self.shortlist
        pv = listed.pv & (point.size == 0) & ~self.spurned.pv
        stores = listed.stores & ~point.has_store & ~self.spurned.stores
        if entering.pv.any() or entering.stores.any():
            self.spurned |= replace(self.spurned, pv=pv, stores=stores)
            self.shortlist = replace(listed, pv=listed.pv & ~pv, stores=listed.stores & ~stores)
        size = len(self.shortlist)
        self.shortlist |= replace(entering, reactive=entering.reactive & ~is_calm)
        if self.task.minds_losses and (entering.reactive & is_calm).any():
            self.move(self._calm(state.point))
            return True
        return len(self.shortlist) > size

    def _unwatched(self) -> Bools:
        return np.bincount(self.watched.slot, minlength=len(self.task.slots)) == 0

    def _calm(self, point: Point) -> Point:
        where = self._unwatched() & self.task.minds_losses
        return with_least_losses(self.task.problem, self.task.slots, point, where)

    def _look(self, state: State, before: View | None = None) -> None:
        self.watched |= pressed_limits(state, self.watched)
        self.view = View.of(state, self.watched, self.earlier_sizes, before)
        if not self.view.is_broken.any() and len(missed := broken_limits(state, self.watched)):
            self.watched |= missed
            self.view = View.of(state, self.watched, self.earlier_sizes, self.view)
        self.holds = bool(state.flow.converged.all()) and not self.view.is_broken.any()
        self.shortlist |= Shortlist.in_use(state)
        if not self.holds:
            self.shortlist |= helpful_inverters(
                self.view, self.view.is_broken[self.view.rows.limit]
            )


def _shortfall(levels: Floats) -> float:
    return float(levels[levels > 1e-6].sum())


def _is_sensible(state: State) -> bool:
    return bool(state.flow.converged.all() and np.abs(state.flow.vm_pu - 1).max() < 0.3)


def _drift(prices: Prices, expected: Floats, view: View) -> float:
    """By how much the limits are further out than the model expected, at their prices."""
    same = np.searchsorted(view.limits.key, prices.view.limits.key)
    return float(prices.limit @ (view.levels(view.rows.excess)[same] - expected))
