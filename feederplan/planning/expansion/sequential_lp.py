"""Sequential linear programming: the best sizes and dispatch for given integer decisions.

Each step solves the linear model at the operating point, moves there, and corrects the model by
AC power flow. Limits join when they come near, and decisions when their reduced costs call for it.
"""

import logging
import math
import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from feederplan.arrays import Bools, Floats
from feederplan.model.active_set import Active, ActiveSet, Scope
from feederplan.model.constraints import Constraints
from feederplan.model.decisions import Decisions
from feederplan.model.measure import PricingRequest
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.problem import Problem
from feederplan.model.radial.duals import Duals
from feederplan.model.radial.linear_model import LinearBlock, linear_model
from feederplan.model.radial.linearisation import Linearisation
from feederplan.model.radial.screening import near_limits, violated_limits
from feederplan.model.snapshots import Snapshots
from feederplan.planning.expansion.column_generation import Priced, price, shortfall
from feederplan.runner import CLOCK_TIME
from feederplan.solver.highs import Effort, Solution
from feederplan.solver.rounding import solve_job

log = logging.getLogger(__name__)

MOST_STEPS, MOST_REPAIRS = 25, 20  # time on a case that does not settle, against giving up early
# The first price on a change of flow while feasibility is restored, as a share of the price of
# energy. More restores it in fewer steps, and further from the optimum.
DAMPING = 0.002
SMALL_MODEL = 1500  # variables; up to here a full model is faster than rounds of pricing
SIZES_REMEMBERED = 8  # earlier sizes whose corners stay in the model: rows against cycling
SHARE_OF_GAP = 0.1  # that each source of error may take: steps against the gap that is reached
# Where only the limits matter, branch and cut is just for a dive that violates one while the
# relaxation does not. The penalty then makes the gap nearly 1.
GAP_FOR_LIMITS = 0.9


@dataclass(frozen=True)
class Deadline:
    """When to stop improving."""

    seconds: float = field(default=math.inf, metadata=CLOCK_TIME)  # on the monotonic clock

    @property
    def left(self) -> float:
        return max(self.seconds - time.monotonic(), 0.0)


@dataclass(frozen=True)
class SolveRequest:
    """What to minimise, and how well."""

    problem: Problem
    snapshots: Snapshots
    scope: Scope
    gap: float
    deadline: Deadline = field(default_factory=Deadline)
    other_cost: float = 0.0  # of the new lines; the gap is a share of the whole
    enough: float = math.inf  # a bound this high ends the search
    minds_losses: bool = True  # also where no limit is near
    opens_sites: bool = True  # otherwise only those in use may change their size
    certifies: bool = True  # otherwise the bound may hold only near the plan
    branches: bool = True  # otherwise the search for integers ends with the clusters' proposals
    divides: bool = True  # whether a large network may be planned by areas
    revises: bool = True  # otherwise an area may keep the integers that it proposed

    def point(self, decisions: Decisions) -> OperatingPoint:
        return OperatingPoint(self.problem, self.snapshots, decisions)

    def spread(self, decisions: Decisions) -> Decisions:
        """The same design, with its first scenario's dispatch in each of this request's."""
        return decisions.spread_over(self.problem, self.snapshots)


class SequentialLp:
    """The operating point, with its monitored limits and its active set."""

    def __init__(
        self, request: SolveRequest, start: Decisions | OperatingPoint, monitored: Constraints
    ) -> None:
        self.request, self.problem, self.monitored = request, request.problem, monitored
        self.scope = min(request.scope, Scope.SIZES)
        self._earlier_sizes: list[Floats] = []
        point = request.point(start) if isinstance(start, Decisions) else start
        point = self._with_least_losses(point)
        self._active = self._dropped = ActiveSet.in_use(point)
        full = ActiveSet.allowed(point, self.scope if request.opens_sites else Scope.DISPATCH)
        if request.minds_losses and len(full) <= SMALL_MODEL:
            self._active = full
        self._linearise(point)

    @property
    def point(self) -> OperatingPoint:
        return self.linear.point

    @property
    def active(self) -> ActiveSet:
        return self._active

    @property
    def cost_scale(self) -> float:
        """What a gap is a share of. Revenue may cancel the cost of large investments."""
        whole, invested = self.point.cost + self.request.other_cost, self.point.measure_costs.annual
        return max(abs(whole), 0.05 * invested, 1.0)

    @property
    def accuracy(self) -> float:
        """The error in annual cost that one source may cause."""
        return SHARE_OF_GAP * max(self.request.gap, 1e-5) * self.cost_scale

    def effort(self, nodes: int = 0) -> Effort:
        share = 1e-7 if self.request.minds_losses else GAP_FOR_LIMITS
        return Effort(share, 3 * self.accuracy, nodes, max(self.request.deadline.left, 5.0))

    def model(
        self, scope: Scope, also: ActiveSet | None = None, *, at_best: bool = False, **changes: Any
    ) -> LinearBlock:
        """`at_best` and `changes` are those of the linearisation."""
        active = self.active if also is None else self.active | also
        linear = self.linear.at_best() if at_best else self.linear
        linear = linear.tightened(active) if scope >= Scope.INTEGERS else linear
        linear = replace(linear, origin=self.linear, **changes) if changes else linear
        return linear_model(linear, active, scope, self.accuracy)

    def activate(self, more: ActiveSet) -> bool:
        """Returns whether any of them is new."""
        size, self._active = len(self.active), self.active | more
        return len(self.active) > size

    def activate_for(self, rows: Bools) -> None:
        """The controls that would help with these rows."""
        if rows.any():
            self._active = self.active.mapped(
                lambda m, a: replace(a, controls=a.controls | m.hints.helpful(self.linear, rows))
            )

    def move_to(self, decisions: Decisions) -> None:
        """Go there, or as far toward it as a power flow still makes sense."""
        before, point = self.point, self.request.point(decisions)
        if point.snapshots.safe and (before.settings.size != point.settings.size).any():
            self._earlier_sizes = [*self._earlier_sizes, before.settings.size][-SIZES_REMEMBERED:]
        for _ in range(8):
            if is_sensible(point) or not is_sensible(before):
                break
            point = self.request.point(point.decisions.halfway_to(before.decisions))
        self._linearise(point, self.linear)

    def converge(self, enough: float = math.inf, *, is_draft: bool = False) -> Priced:
        """Step until the model and the power flow agree, and nothing more is worth entering.

        A draft may end just past limits that its model has seen.
        """
        stuck, best = 0, self.point if self.holds else None
        costs, coarseness = list[float](), math.inf
        for _ in range(MOST_STEPS):
            priced, error = self.step()
            costs.append(self.point.cost)
            if self.holds and (best is None or self.point.cost < best.cost):
                best = self.point
            if priced.bound - error >= enough:
                return priced
            if fine := self.problem.penalty * priced.shortfall_mw:
                # A flow that has no solution yet says little about what is possible.
                is_sound = is_sensible(priced.duals.linear.point)
                is_hopeless = is_sound and priced.bound - error > self.point.cost + 0.1 * fine
                is_stuck = is_hopeless or not self._enter(priced)
                stuck = stuck + 1 if is_stuck and is_sound else 0
                if stuck > 3 or (stuck and error < 0.1 * fine):
                    return priced
            elif not self.request.deadline.left or _swings(costs, self.accuracy):
                break
            elif priced.unproved > 3 * self.accuracy and self._enter(priced):
                continue
            elif 5 * self.accuracy < priced.duals.piece_error < coarseness / 2:
                # The pieces of the losses are finest at the point, so a further step proves more.
                coarseness = priced.duals.piece_error
            elif error <= 2 * self.accuracy:
                has_seen = len(priced.duals.linear.constraints) == len(self.monitored)
                if is_draft and has_seen and self.linear.nearly_holds:
                    return priced
                # Limits that the model had not seen may cost more to fix than it thinks.
                hoped = self.point.cost
                self.restore_feasibility(priced.duals)
                if self.point.cost <= hoped + 2 * self.accuracy:
                    break
        self.restore_feasibility(priced.duals)
        if best and not (self.holds and self.point.cost <= best.cost + self.accuracy):
            self.move_to(best.decisions)
        return priced

    def step(self, *, is_thorough: bool = True) -> tuple[Priced, float]:
        """Solve, move and price. Also returns the model's error there, in money."""
        model = self.model(self.scope)
        relaxed, solved, expected = self._solve_and_move(model)
        priced, short = price(model, relaxed, self.accuracy, is_thorough), shortfall(expected)

        # The bound is that of the model as corrected at the new point.
        promised = model.builder.money * solved.objective - self.problem.penalty * short
        same = np.searchsorted(self.monitored.key, model.linear.constraints.key)
        levels = self.linear.levels(self.linear.rows.excess)[same]
        surprise, drift = self.point.cost - promised, priced.duals.constraint @ (levels - expected)
        bound, error = priced.bound + drift + min(surprise, 0.0), abs(surprise) + abs(drift)
        log.debug(
            "step: cost %.1f, bound %.1f, error %.1f, unproved %.1f, short %.5f (%.5f) MW, "
            "%d limits, %d decisions",
            *(
                self.point.cost,
                bound,
                error,
                priced.unproved,
                self.linear.shortfall_mw.sum(),
                short,
            ),
            *(len(self.monitored), len(self.active)),
        )
        return replace(priced, bound=float(bound), shortfall_mw=short), float(error)

    def restore_feasibility(self, duals: Duals | None = None, *, is_priced: bool = False) -> None:
        """Move as little as will make the limits hold.

        Each move brings a small error of its own. A price on all change, which grows from step to
        step, leaves only the moves that a limit needs. Cheaper controls are looked for, unless
        there are `duals` or the active set `is_priced` already.
        """
        damping = DAMPING * self.request.snapshots.hours * self.problem.energy_price
        if duals is not None:
            damping += DAMPING * np.hypot(duals.active, duals.reactive).max(axis=0)
            is_priced = True
        open_to_change = np.zeros(len(damping), bool)
        for _ in range(MOST_REPAIRS):
            if self.holds and not open_to_change.any():
                return
            open_to_change[self.monitored.snapshot[self.linear.is_violated]] = True
            active = self.active.in_snapshots(open_to_change)
            model = linear_model(self.linear, active, self.scope, self.accuracy, damping=damping)
            relaxed, _, expected = self._solve_and_move(model)
            short, left = shortfall(expected), self.linear.shortfall_mw.sum()
            log.debug("repair: short %.5f (%.5f) MW, %d decisions", left, short, len(active))
            open_to_change[:] = False
            if short or (not is_priced and np.any(self.point.measure_costs.hourly)):
                open_to_change = self._enter_for_limits(Duals.of(model, relaxed))
            if open_to_change.any():
                continue
            if short and abs(left - short) < 0.1 * short:
                return
            damping = np.minimum(3 * damping, self.problem.penalty / 1e3)

    def _solve_and_move(self, model: LinearBlock) -> tuple[Solution, Solution, Floats]:
        """Returns the relaxation, the solution, and its levels of the limits."""
        relaxed, solved = solve_job(model.builder.job(self.effort()))
        expected = self.linear.levels(model.row_excess(solved))
        self.move_to(model.decided(solved.values))
        return relaxed, solved, expected

    def _enter_for_limits(self, duals: Duals) -> Bools:
        """Add the controls that would spare slack or a costly one, and return their snapshots."""
        request = PricingRequest(duals, self.active, Scope.DISPATCH, self.accuracy)
        entering = self.active.mapped(lambda measure, _: measure.price(request).entering)
        is_pressed = np.abs(duals.active).max(axis=0) > duals.hours * self.problem.energy_price / 2
        self.activate(entering := entering.in_snapshots(is_pressed))
        return entering.controlled()

    def _enter(self, priced: Priced) -> bool:
        """Add what pricing calls for. Returns whether anything changes."""
        entering, quiet = priced.entering, self._quiet()
        if not self.request.opens_sites:
            entering = entering.without_units(entering.sites())
        if len(entering.sites()):
            # A site that the model has not used leaves the active set, but only once.
            unused = self.active.sites().without_units(ActiveSet.in_use(self.point) | self._dropped)
            self._dropped |= unused
            self._active = self.active.without_units(unused)
        direct = entering.mapped(
            lambda m, a: Active(
                a.units & False, a.controls & priced.by_measure[m].without_solver & quiet
            )
        )
        grew = self.activate(
            entering.mapped(lambda m, a: replace(a, controls=a.controls & ~direct[m].controls))
        )
        if self.request.minds_losses and len(direct):
            self.move_to(self._with_least_losses(self.point).decisions)
            return True
        return grew

    def _quiet(self) -> Bools:
        """The snapshots in which no limit is near."""
        return np.bincount(self.monitored.snapshot, minlength=len(self.request.snapshots)) == 0

    def _with_least_losses(self, point: OperatingPoint) -> OperatingPoint:
        for measure in self.problem.measures if self.request.minds_losses else ():
            if (values := measure.hints.least_losses(point, self._quiet())) is not None:
                point = self.request.point(point.decisions.with_values(measure, values))
        return point

    def _linearise(self, point: OperatingPoint, before: Linearisation | None = None) -> None:
        self.monitored |= near_limits(point, self.monitored)
        sizes, with_options = self._earlier_sizes, self.request.scope >= Scope.INTEGERS
        linear = Linearisation.of(point, self.monitored, sizes, before, with_options)
        if not linear.is_violated.any() and len(others := violated_limits(point, self.monitored)):
            self.monitored |= others
            linear = Linearisation.of(point, self.monitored, sizes, linear, with_options)
        self.linear: Linearisation = linear
        self.holds = bool(point.flow.converged.all()) and not linear.is_violated.any()
        self.activate(ActiveSet.in_use(point))
        self.activate_for(linear.is_violated[linear.rows.constraint])


def _swings(costs: list[float], accuracy: float) -> bool:
    """Whether the steps go back and forth between two points, as integers can make them."""
    if len(costs) < 4:
        return False
    one, other, again, other_again = costs[-4:]
    return max(abs(one - again), abs(other - other_again)) < accuracy < abs(one - other)


def is_sensible(point: OperatingPoint, within_pu: float = 0.3) -> bool:
    """Whether a linear model around this point says anything."""
    return bool(point.flow.converged.all() and np.abs(point.flow.vm_pu - 1).max() < within_pu)
