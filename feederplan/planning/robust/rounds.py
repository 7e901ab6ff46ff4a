"""The plan of one radial network for the whole uncertainty set.

One schedule that holds every limit at its own worst corner is safe, and gives an upper bound.
Column-and-constraint generation, where each scenario has its own dispatch, raises the lower bound.
"""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from feederplan.model.constraints import Constraints
from feederplan.model.decisions import Decisions
from feederplan.model.problem import Problem
from feederplan.model.radial.worst_losses import lossiest, schedule_bound
from feederplan.model.snapshots import Snapshots
from feederplan.model.uncertainty import (
    Deviation,
    UncertaintySet,
    counts_sites,
    fewest_sites_alike,
    is_uncertain,
    revenue_at_risk,
    within_budget,
)
from feederplan.plan import Round
from feederplan.planning.areas.area_bound import bound_by_areas
from feederplan.planning.areas.coordination import Start, by_areas, least_cost
from feederplan.planning.expansion.optimise import optimise
from feederplan.planning.expansion.sequential_lp import SolveRequest
from feederplan.planning.expansion.trials import Optimum
from feederplan.planning.robust import worst_cases
from feederplan.planning.robust.subproblem import uses_dual, worst_cases_of
from feederplan.runner import Runner
from feederplan.solver.column_and_constraint import Proposal, WorstCases, closing_bound, generate

log = logging.getLogger(__name__)

# Each of these trades time against how close the lower bound comes.
MOST_ROUNDS = 12
MOST_SUSPECTS = 3  # scenarios that the safe plan's prices add at once
POLISH = 0.3  # with less than this share of the gap missing, finer solves come before a round
NEARLY_CLOSED = 2  # times the study's gap; within this, slow or stalling rounds end
SPARING_GAP = 0.04  # enough for one plan among many, most of which come much closer in one round
# Dispatched units times periods. Beyond these, the search and the suspects count as slow.
SEARCHED_CELLS, SUSPECTED_CELLS = 12_000, 50_000


@dataclass(frozen=True)
class RobustPlan:
    """A design, with a dispatch to start from."""

    optimum: Optimum
    lower_bound: float
    upper_bound: float  # infinite if there is none
    rounds: Sequence[Round]
    scenarios: Sequence[Deviation] = ()  # the costly ones found
    is_one_schedule: bool = True  # whether its dispatch holds for the whole set as it is
    searched_cost: float = math.inf  # if the design is not proved: in the worst scenario found
    # A count of sites, and a closer lower bound for the designs that have at least so many.
    with_as_many_sites: tuple[int, float] | None = None
    unbeaten_cost: float = math.inf  # of another design, that the search could not break

    @property
    def holds(self) -> bool:
        return self.optimum.holds

    @property
    def cost(self) -> float:
        """In the worst case. Infinite if the plan does not hold."""
        return min(self.upper_bound, self.searched_cost) if self.holds else math.inf

    @property
    def as_start(self) -> Start:
        """With its limits. A model without them would take an upgrade that holds them for idle."""
        return self.optimum.decisions, self.optimum.monitored

    def then(self, other: "RobustPlan") -> "RobustPlan":
        """The cheaper of this plan and a later one, with the better bound and all rounds."""
        best = min(other, self, key=lambda each: each.cost)
        lower, last = max(self.lower_bound, other.lower_bound), other.rounds[-1]
        began = time.monotonic() - self.rounds[-1].seconds - last.seconds
        again = _round(f"{last.step} again", lower, best.upper_bound, began)
        return replace(best, lower_bound=lower, rounds=[*self.rounds, again])

    @property
    def is_proved(self) -> bool:
        return self.holds and math.isinf(self.searched_cost)


def first_plan(request: SolveRequest, runner: Runner, start: Start | None = None) -> RobustPlan:
    """The safe plan, or without uncertainty the best one. The request is for the forecast."""
    problem, began = request.problem, time.monotonic()
    if not is_uncertain(problem):
        found = runner.step("plan for the forecast", _with_bound, request, runner, start)
        upper = found.cost if found.holds else math.inf
        return RobustPlan(
            found, found.bound, upper, [_round("forecast", found.bound, upper, began)]
        )

    own = replace(request, certifies=_is_safe_plan_exact(problem))
    safe, upper, costly = runner.step("plan safely", safe_plan, own, runner, start)
    scenarios = _first_scenarios(request, safe, costly)
    if safe.holds:
        log.info("Safe plan: at most %s a year", f"{upper + request.other_cost:,.0f}")
    lower = safe.bound if _is_safe_plan_exact(problem) else -math.inf
    if safe.is_by_areas:
        is_exact = _is_safe_plan_exact(problem)
        snapshots = (
            safe_snapshots(request, safe.decisions)
            if is_exact
            else Snapshots.of(problem, scenarios)
        )
        own = replace(request, snapshots=snapshots)
        lower = runner.step(
            "bound each area", bound_by_areas, own, safe, _enough(request, upper), runner
        )
    return RobustPlan(safe, lower, upper, [_round("safe plan", lower, upper, began)], scenarios)


def _first_scenarios(request: SolveRequest, safe: Optimum, lossiest: Deviation) -> list[Deviation]:
    problem = request.problem
    point = worst_cases.in_whole_set(problem, safe.decisions)
    costliest = worst_cases.costliest(point, safe.nodal_prices)
    if not (problem.generation.tariff * point.settings.size).any():
        return [costliest]
    # Forgone revenue takes less sun, where the limits are pressed by more.
    leanest, day = worst_cases.least_revenue(request, safe, lossiest), problem.periods.day
    worth = np.bincount(day[safe.monitored.snapshot], safe.limit_prices, day.max() + 1)[day]
    return [costliest.where(worth > worst_cases.MINOR * worth.max(), leanest), leanest]


def _with_bound(request: SolveRequest, runner: Runner, start: Start | None) -> Optimum:
    if found := by_areas(request, runner, start):
        return replace(
            found, bound=bound_by_areas(request, found, _enough(request, found.cost), runner)
        )
    return optimise(request, runner, start)


def safe_snapshots(request: SolveRequest, decisions: Decisions) -> Snapshots:
    """Those of a safe plan, with the losses counted in the realisation that costs this one most."""
    problem, point = request.problem, request.point(decisions)
    # New sites that earn take the generators' budget, which their revenue at risk accounts for.
    size = point.settings.size
    size = size * (not (revenue_at_risk(problem)[0] and size[problem.generation.is_site].any()))
    costly = UncertaintySet.last_of(problem, size).errors(lossiest(point))
    return Snapshots.for_whole_set(problem, costly)


def safe_plan(
    request: SolveRequest, runner: Runner, start: Start | None
) -> tuple[Optimum, float, Deviation]:
    """The best single schedule, a bound on its cost, and the realisation that costs it most.

    That realisation depends on the plan, so a plan that changes it much is made once more.
    """
    found = []
    for _ in range(2):
        decisions = start[0] if start else Decisions.initial(request.problem, request.snapshots)
        safe = least_cost(
            replace(request, snapshots=safe_snapshots(request, decisions)), runner, start
        )
        schedule = request.spread(safe.decisions)
        upper, costly = schedule_bound(request.point(schedule))
        found.append((safe, upper if safe.holds else math.inf, costly))
        log.debug("safe plan: cost %.1f, at most %.1f", safe.cost, upper)
        # A finer request comes after a first plan, and would only see the bound's own slack.
        much = 2 * max(request.gap, request.problem.study.gap) * abs(upper + request.other_cost)
        if not safe.holds or abs(upper - safe.cost) < much:
            break
        start = safe.decisions, safe.monitored
    return min(found, key=lambda each: each[1])


def improved(
    plan: RobustPlan, request: SolveRequest, runner: Runner, is_sparing: bool = False
) -> RobustPlan:
    """Generate scenarios until the gap closes, or the lower bound reaches `request.enough`.

    A search that `is_sparing` ends with the first round that comes within `SPARING_GAP`.
    """
    problem, other_cost = request.problem, request.other_cost
    is_hopeless = not (plan.holds or problem.is_dispatched)
    is_near = _shortfall(plan, request) <= 0 or (is_sparing and plan.optimum.is_by_areas)
    if is_near or is_hopeless or _is_safe_plan_exact(problem):
        return plan
    rounds, history = Rounds(request, runner, plan, is_sparing), list(plan.rounds)
    is_polished = is_sparing or not plan.holds
    began, known = time.monotonic() - history[-1].seconds, plan.lower_bound
    steps = generate(
        rounds.master, rounds.subproblem, plan.scenarios, request.gap, plan.upper_bound, other_cost
    )
    for number, progress in enumerate(islice(steps, MOST_ROUNDS), 1):
        plan = replace(plan, lower_bound=max(plan.lower_bound, progress.lower_bound))
        if progress.proved is not None and progress.upper_bound < plan.upper_bound:
            design, upper = progress.proved, progress.upper_bound
            plan = replace(plan, optimum=design, upper_bound=upper, is_one_schedule=False)
        elif rounds.has_safe_plan and not is_polished and 0 < _shortfall(plan, request) < POLISH:
            plan, is_polished = rounds.polished(plan), True
        history.append(_round(f"round {number}", plan.lower_bound, plan.upper_bound, began))
        log.info("Round %d: lower bound %s", number, f"{plan.lower_bound + other_cost:,.0f}")
        has_stalled = rounds.may_give_up and _has_stalled(history)
        if has_stalled or _shortfall(plan, request) <= 0 or not request.deadline.left:
            break

    plan = replace(plan, scenarios=progress.scenarios)
    if problem.needs_wider_model or counts_sites(problem):
        plan = rounds.for_all_designs(plan, known)
        history = [replace(each, lower_bound=None) for each in history]
    if (
        plan.is_one_schedule
        and rounds.last.holds
        and not rounds.has_given_up
        and _shortfall(plan, request) > 0
        and request.deadline.left
    ):
        plan = rounds.safe_from_master(plan)
    if (history[-1].lower_bound, history[-1].upper_bound) != (plan.lower_bound, plan.upper_bound):
        history.append(_round("final", plan.lower_bound, plan.upper_bound, began))
    plan = replace(plan, rounds=history)
    takes_search = problem.study.solve.worst_case == "search" or not plan.holds
    if takes_search and progress.proved is None and (found := progress.unbeaten) is not None:
        return replace(plan, optimum=found.design, is_one_schedule=False, searched_cost=found.cost)
    if progress.unbeaten and not rounds.has_given_up:
        return replace(plan, unbeaten_cost=progress.unbeaten.cost)
    return plan


def _is_safe_plan_exact(problem: Problem) -> bool:
    """With nothing to dispatch, one schedule is all there is, and its bound is the problem's."""
    return not (problem.is_dispatched or any(revenue_at_risk(problem)) or counts_sites(problem))


def _enough(request: SolveRequest, upper: float) -> float:
    """The lower bound that ends the search."""
    return min(request.enough, closing_bound(upper, request.gap, request.other_cost))


def _shortfall(plan: RobustPlan, request: SolveRequest) -> float:
    """By how many gaps the lower bound is short of ending the search."""
    enough = _enough(request, plan.upper_bound)
    if math.isinf(enough):
        return math.inf
    return (enough - plan.lower_bound) / max(request.gap * abs(enough + request.other_cost), 1e-9)


class Rounds:
    """The master and the subproblem of column-and-constraint generation."""

    def __init__(
        self, request: SolveRequest, runner: Runner, plan: RobustPlan, is_sparing: bool
    ) -> None:
        self.request, self.runner, self.number, self.is_sparing = request, runner, 0, is_sparing
        self.last, self.snapshots, self.base = plan.optimum, request.snapshots, plan.scenarios[0]
        self.safe: Optimum | None = plan.optimum
        is_asked = request.problem.study.solve.worst_case != "auto"
        # A safe plan stands whatever the rounds find, unless the dual can prove a better one.
        self.has_safe_plan = plan.holds and not (
            is_asked or uses_dual(request.problem, self.last.decisions)
        )
        self.upper_bound, self.lower_bound = plan.upper_bound, plan.lower_bound
        self.has_given_up = False

    @property
    def may_give_up(self) -> bool:
        """Whether the gap is so narrow already that slow rounds are not worth their time."""
        near = max(NEARLY_CLOSED * self.request.problem.study.gap, SPARING_GAP * self.is_sparing)
        return self.has_safe_plan and self.lower_bound >= closing_bound(
            self.upper_bound, near, self.request.other_cost
        )

    def master(
        self, scenarios: Sequence[Deviation], enough: float, certifies: bool = False
    ) -> Proposal[Optimum]:
        snapshots, self.number = Snapshots.of(self.request.problem, scenarios), self.number + 1
        request = replace(
            self.request,
            snapshots=snapshots,
            enough=min(enough, self.request.enough),
            certifies=certifies,
        )
        start = (
            request.spread(self.last.decisions),
            _in_each(self.last.monitored, self.snapshots, snapshots),
        )
        found = self.runner.step(f"plan round {self.number}", optimise, request, self.runner, start)
        self.last, self.snapshots = found, snapshots
        self.lower_bound = max(self.lower_bound, found.bound)
        is_over = not found.holds or found.bound >= self.request.enough
        return Proposal(found, math.inf if is_over else found.cost, found.bound)

    def for_all_designs(self, plan: RobustPlan, known: float) -> RobustPlan:
        """So far the lower bound was for designs like this one. `known` holds for all."""
        problem, near = self.request.problem, plan.lower_bound

        def bound(fewest: int) -> float:
            certain = [within_budget(problem, each, fewest=fewest) for each in plan.scenarios]
            pairs = zip(certain, plan.scenarios, strict=True)
            is_same = all(np.allclose(a.generation, b.generation) for a, b in pairs)
            if is_same and not problem.needs_wider_model:
                return near
            return min(near, max(known, self.master(certain, near, certifies=True).bound))

        plan = replace(plan, lower_bound=bound(0))
        design = worst_cases.in_whole_set(problem, plan.optimum.decisions)
        fewest = fewest_sites_alike(problem, design.settings.size)
        if fewest and plan.holds and _shortfall(plan, self.request) > 0 and plan.lower_bound < near:
            return replace(plan, with_as_many_sites=(fewest, bound(fewest)))
        return plan

    def safe_from_master(self, plan: RobustPlan) -> RobustPlan:
        """The master's design may lead to a better safe plan than the first start did."""
        request = replace(self.request, enough=math.inf, certifies=False)
        start = request.spread(self.last.decisions), plan.optimum.monitored
        safe, upper, _ = self.runner.step(
            "plan safely again", safe_plan, request, self.runner, start
        )
        return replace(plan, optimum=safe, upper_bound=upper) if upper < plan.upper_bound else plan

    def polished(self, plan: RobustPlan) -> RobustPlan:
        """Both bounds again, more finely. It is quicker than a round, and may be enough."""
        finer = replace(self.request, gap=self.request.gap / 25, enough=math.inf, certifies=False)
        runner = self.runner
        safe, upper, _ = runner.step(
            "plan safely, more finely", safe_plan, finer, runner, plan.as_start
        )
        if upper < plan.upper_bound:
            plan = replace(plan, optimum=safe, upper_bound=upper)
        master = replace(finer, snapshots=self.snapshots)
        start = (self.last.decisions, self.last.monitored)
        lower = runner.step("plan the round more finely", optimise, master, runner, start).bound
        return replace(plan, lower_bound=max(plan.lower_bound, lower))

    def subproblem(self, design: Optimum) -> WorstCases[Deviation]:
        problem, safe, self.safe = self.request.problem, self.safe, None
        coupled = (m for m in problem.measures if m.traits.couples_periods)
        units = sum(m.in_use(design.decisions[m]).units.sum() for m in coupled)
        cells = (len(problem.generation.node) + units) * len(problem.periods)
        if self.is_sparing and self.may_give_up:
            self.has_given_up = True
            return WorstCases([], -math.inf)
        if safe is not None and self.has_safe_plan and cells <= SUSPECTED_CELLS:
            # The safe plan's prices name the likely scenarios, and spare a first search.
            point = worst_cases.in_whole_set(problem, safe.decisions)
            if len(suspects := worst_cases.binding(point, safe, self.base, MOST_SUSPECTS)) > 1:
                return WorstCases(suspects, math.inf)
        # If the master's design costs as much as the safe plan, the gap is that of its integers.
        closing = closing_bound(self.upper_bound, problem.study.gap, self.request.other_cost)
        is_in_vain = self.has_safe_plan and design.cost >= closing
        if cells > SEARCHED_CELLS and (self.may_give_up or is_in_vain):
            self.has_given_up = True
            return WorstCases([], -math.inf)
        name = f"plan worst case {self.number}"
        return self.runner.step(name, worst_cases_of, self.request, design, self.base, self.runner)


def _has_stalled(history: Sequence[Round]) -> bool:
    """Whether the last round closed so little of the gap that more would not close it."""
    lower = [each.lower_bound for each in history if each.lower_bound is not None]
    upper = history[-1].upper_bound
    return len(lower) > 2 and upper is not None and lower[-1] - lower[-2] < (upper - lower[-1]) / 5


def _in_each(monitored: Constraints, before: Snapshots, snapshots: Snapshots) -> Constraints:
    """The same limits, in the same periods of every scenario."""
    once = replace(monitored, snapshot=before.period[monitored.snapshot]).unique()
    limit, snapshot = np.nonzero(once.snapshot[:, None] == snapshots.period)
    return replace(once[limit], snapshot=snapshot).unique()


def _round(step: str, lower: float, upper: float, began: float) -> Round:
    bounds = [bound if math.isfinite(bound) else None for bound in (min(lower, upper), upper)]
    return Round(step, bounds[0], bounds[1], time.monotonic() - began)
