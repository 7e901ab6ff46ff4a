"""Nothing needless: each investment is tried without, and the rest is dispatched anew."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from feederplan.arrays import Bools
from feederplan.model.active_set import Scope
from feederplan.model.constraints import NAMES, NEAR, Constraints
from feederplan.model.decisions import Decisions
from feederplan.model.measure import Measure
from feederplan.model.uncertainty import is_uncertain
from feederplan.plan import Without
from feederplan.planning.areas.coordination import Division, least_cost
from feederplan.planning.expansion.sequential_lp import SequentialLp, SolveRequest
from feederplan.planning.expansion.trials import Optimum
from feederplan.planning.robust.rounds import RobustPlan, safe_plan, safe_snapshots
from feederplan.planning.robust.upgrade_screen import needed_upgrades
from feederplan.runner import Inline, Runner

log = logging.getLogger(__name__)

Place: TypeAlias = tuple[str, int]  # a measure's key, and a node
# Tests times nodes times power flows: one for each snapshot and for each monitored limit's corner.
# Beyond, a linear model settles the upgrades that it can, and the most expensive of the rest are
# tested, as each test solves the whole network.
TEST_WORK = 30_000_000
# Nodes times power flows. Up to here a test is quicker than sending it to a worker.
SMALL_RUN = 5000
MOST_JOBS = 16  # that the tests are shared among: sending the network against idle workers


@dataclass(frozen=True)
class Trial:
    request: SolveRequest  # with the snapshots that the plan must hold in
    decisions: Decisions  # without the investment
    to_beat: float
    annual_cost: float  # of the investment


def without_needless(
    request: SolveRequest, plan: RobustPlan, runner: Runner
) -> tuple[RobustPlan, Mapping[Place, Without]]:
    """The plan without crumbs and what does not pay, and how it does without each of the rest."""
    if not plan.holds:
        return plan, {}
    request = replace(request, scope=Scope.DISPATCH, enough=math.inf, certifies=False)
    plan = _without_crumbs(request, plan)
    while True:
        decisions = request.spread(plan.optimum.decisions)
        own = request
        if is_uncertain(request.problem):
            own = replace(request, snapshots=safe_snapshots(request, decisions))
        without, before = (
            _tested(own, replace(plan.optimum, decisions=decisions), plan, runner),
            plan,
        )
        savings = {place: each.more_cost for place, each in without.items()}
        for place in sorted((p for p in savings if savings[p] < 0), key=savings.__getitem__):
            measure = next(each for each in request.problem.measures if each.key == place[0])
            fewer = _removed(request, plan.optimum.decisions, measure, measure.node == place[1])
            if (other := _operated(request, plan, fewer)).cost < plan.cost:
                log.debug("%s is needless: %.1f for %.1f", place, other.cost, plan.cost)
                plan = other
        if plan is before:
            return plan, without


def _tested(
    request: SolveRequest, start: Optimum, plan: RobustPlan, runner: Runner
) -> dict[Place, Without]:
    """The most expensive first, and each within its area if the network has any."""
    places = _places(request, start.decisions)
    settled: dict[Place, Without] = {}
    if len(places) * _cells(request, start.monitored) > TEST_WORK and plan.is_one_schedule:
        settled = _settled(request, start, runner)
    places = [place for place in places if place not in settled]
    if places and plan.is_one_schedule and (parts := Division.of(request, runner, start.decisions)):
        trials = _in_areas(parts, start, places)
    else:
        cost, cells = (
            request.point(start.decisions).cost if places and plan.is_one_schedule else plan.cost,
            _cells(request, start.monitored),
        )
        trials = ((p, _trial(request, start.decisions, p, cost), cells) for p in places)
    chosen, work = {}, 0
    for place, trial, cells in trials:
        if (work := work + cells) > TEST_WORK:
            break
        chosen[place] = trial
    # The trials of one job share their network on the way to a worker.
    listed = sorted(chosen, key=lambda place: (place[1], place[0]))
    size = -(-len(listed) // MOST_JOBS) or 1
    batches = [listed[first : first + size] for first in range(0, len(listed), size)]
    jobs = {"without {} at node {}".format(*some[0]): [chosen[p] for p in some] for some in batches}
    done = (runner if work > SMALL_RUN * len(chosen) else Inline()).fan_out(try_each_without, jobs)
    found = dict(zip(listed, chain.from_iterable(done), strict=True))
    # The other areas could have helped with a voltage.
    return settled | {
        place: found[place]
        for place, trial in chosen.items()
        if not (
            trial.request.problem.boundary
            and found[place].limit in NAMES[:2]
            and request.problem.is_dispatched
        )
    }


def _cells(request: SolveRequest, monitored: Constraints) -> int:
    flows = len(request.snapshots) + request.snapshots.safe * len(monitored)
    return len(request.problem.grid) * flows


def _in_areas(
    division: Division, start: Optimum, places: Sequence[Place]
) -> Iterator[tuple[Place, Trial, int]]:
    owners = [next(at for at, a in enumerate(division.areas) if a.owns[node]) for _, node in places]
    jobs = division.jobs(start, start.monitored, sorted(set(owners)))

    @cache
    def priced(at: int) -> tuple[SolveRequest, float]:
        request, point = jobs[at].begun()
        return request, point.cost

    for (key, node), at in zip(places, owners, strict=True):
        (request, cost), own = priced(at), (key, int(division.areas[at].place[node]))
        cells = _cells(request, division.pieces[at].limits_here(start.monitored))
        yield (key, node), _trial(request, jobs[at].start, own, cost), cells


def _settled(request: SolveRequest, start: Optimum, runner: Runner) -> dict[Place, Without]:
    """The upgrades that the linear model shows to be needed."""
    keys = [each.key for each in request.problem.measures if each.traits.table == "upgrades"]
    found = needed_upgrades(request, start, runner) if keys else {}
    return {(keys[0], node): without for node, without in found.items()}


def try_each_without(trials: Sequence[Trial]) -> list[Without]:
    return [try_without(trial) for trial in trials]


def try_without(trial: Trial) -> Without:
    search = SequentialLp(trial.request, trial.decisions, Constraints.none())
    if trial.request.problem.is_dispatched:
        search.restore_feasibility()
        # The least move that holds is enough to tell a saving of several times the price.
        if search.holds and search.point.cost < trial.to_beat + 3 * trial.annual_cost:
            search.converge()
    if search.holds:
        return Without(search.point.cost - trial.to_beat)
    limits, excess, point = search.linear.constraints, search.linear.excess, search.point
    if not point.flow.converged.all():
        return Without(math.inf)
    worst = np.argmax(excess / NEAR[limits.kind])
    bus, period = point.grid.bus[limits.node[worst]], point.snapshots.period[limits.snapshot[worst]]
    return Without(math.inf, NAMES[limits.kind[worst]], int(bus), int(period), float(excess[worst]))


def _places(request: SolveRequest, decisions: Decisions) -> list[Place]:
    """Of all investments, the most expensive first."""
    costs = {}
    for measure in request.problem.measures:
        own, idle = decisions[measure], measure.initial(request.snapshots)
        for node in np.unique(measure.node[measure.in_use(own).units & measure.is_site]).tolist():
            fewer = _reset(own, idle, measure.node == node)
            costs[measure.key, node] = measure.costs(own).annual - measure.costs(fewer).annual
    return sorted(costs, key=lambda place: -costs[place])


def _trial(request: SolveRequest, decisions: Decisions, place: Place, cost: float) -> Trial:
    measure = next(each for each in request.problem.measures if each.key == place[0])
    fewer = _removed(request, decisions, measure, measure.node == place[1])
    annual = measure.costs(decisions[measure]).annual - measure.costs(fewer[measure]).annual
    return Trial(request, fewer, cost, annual)


def _without_crumbs(request: SolveRequest, plan: RobustPlan) -> RobustPlan:
    """A unit too small to be bought goes, with the other sizes adjusted, or else grows."""
    for _ in range(3):  # what is adjusted may become a crumb in turn
        decisions = fewer = larger = plan.optimum.decisions
        for measure in request.problem.measures:
            if (raised := measure.hints.least_sizes(decisions[measure])) is not None:
                larger = larger.with_values(measure, raised[1])
                fewer = _removed(request, fewer, measure, raised[0])
        if larger is decisions:
            break
        resizing = replace(request, scope=Scope.SIZES, opens_sites=False)
        others = _operated(resizing, plan, fewer), _operated(request, plan, larger)
        if not (best := min(others, key=lambda each: each.cost)).holds:
            break
        plan = best
    return plan


def _removed(
    request: SolveRequest, decisions: Decisions, measure: Measure[Any, Any], units: Bools
) -> Decisions:
    """With these units as they are in the network, and the dispatch of the first scenario."""
    decisions = request.spread(decisions)
    fewer = _reset(decisions[measure], measure.initial(request.snapshots), units)
    return decisions.with_values(measure, fewer)


def _reset(own: Any, idle: Any, units: Bools) -> Any:
    arrays = {name: np.where(units, vars(idle)[name].T, a.T).T for name, a in vars(own).items()}
    return replace(own, **arrays)


def _operated(request: SolveRequest, plan: RobustPlan, decisions: Decisions) -> RobustPlan:
    """Another design in the plan's place, with one schedule. The lower bound is the same."""
    start = request.spread(decisions), Constraints.none()
    found: Optimum
    if is_uncertain(request.problem):
        found, upper, _ = safe_plan(request, Inline(), start)
    else:
        found = least_cost(request, Inline(), start)
        upper = found.cost if found.holds else math.inf
    return replace(
        plan, optimum=found, upper_bound=upper, is_one_schedule=True, searched_cost=math.inf
    )
