"""Planning from end to end: lines, then PV, storage and upgrades, then the dispatch."""

import logging
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from pandapower import pandapowerNet

from feederplan.case import Case
from feederplan.partition.clusters import carry_over
from feederplan.plan import Plan, Round
from feederplan.planning import design, worst_case
from feederplan.planning.descent import Deadline, Task
from feederplan.planning.draft import Freedom
from feederplan.planning.generation import closing_bound
from feederplan.planning.optimise import Optimum, optimise
from feederplan.planning.point import POWERS, SIZES, Point
from feederplan.planning.robust import RobustPlan, robust_plan
from feederplan.planning.slots import Slots
from feederplan.planning.state import State
from feederplan.planning.uncertainty import Miss, is_uncertain
from feederplan.runner import Inline, Runner
from feederplan.series import Periods, forecast
from feederplan.topology.choice import Evaluation, choose_lines

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Candidate:
    """A radial network with its plan."""

    net: pandapowerNet
    task: Task
    plan: RobustPlan


def make_plan(case: Case, periods: Periods, clusters: Mapping[int, int], runner: Runner) -> Plan:
    """The least-cost plan that the AC-corrected model accepts for the whole uncertainty set."""
    began = time.monotonic()
    layer = LowerLayer(
        case, periods, clusters, runner, Deadline(began + case.study.solve.time_limit_s)
    )
    lines = choose_lines(case, periods, layer.evaluate, layer.deadline.seconds)
    best = lines.evaluation.result
    assert best is not None
    problem, found, line_cost = (
        best.task.problem,
        best.plan,
        sum(each.annual_cost for each in lines.investments),
    )
    net, investments = design.build(best.net, problem, found.optimum.point)
    dispatched = runner.step("plan the dispatch", dispatch_scenarios, best.task, found, runner)
    expected = forecast(net, case.profiles, periods)
    scenarios = {
        name: design.setpoints(net, problem, point, design.missed(expected, problem, point, miss))
        for name, (miss, point) in dispatched.items()
    }
    upper = found.upper_bound if math.isfinite(found.upper_bound) else found.searched_cost
    lower = None if lines.lower_bound is None else min(lines.lower_bound, upper + line_cost)
    rounds = [_shifted(each, line_cost, is_whole=lines.evaluated == 1) for each in found.rounds]
    if lines.evaluated > 1 and found.holds:
        rounds.append(
            Round(f"{lines.evaluated} layouts", lower, upper + line_cost, time.monotonic() - began)
        )
    return Plan(
        net=net,
        periods=periods,
        clusters=carry_over(clusters, problem.grid),
        investments=(*lines.investments, *investments),
        scenarios=scenarios,
        holds=found.holds,
        lower_bound=lower if found.holds else None,
        upper_bound=upper + line_cost if found.holds else None,
        robustness="proved" if found.is_proved else "searched",
        rounds=tuple(rounds),
        notes=tuple(_notes(best, layer.deadline)),
    )


@dataclass
class LowerLayer:
    """Plans each radial network that the upper layer asks about."""

    case: Case
    periods: Periods
    clusters: Mapping[int, int]
    runner: Runner
    deadline: Deadline
    leader: Candidate | None = field(default=None, init=False)
    has_planned: bool = field(default=False, init=False)

    def evaluate(self, net: pandapowerNet, cutoff: float) -> Evaluation[Candidate | None]:
        study = self.case.study
        net = design.with_working_taps(net, study)
        problem = design.planning_problem(self.case, net, self.periods, self.clusters)
        enough = closing_bound(cutoff, 0.8 * study.gap)
        task = Task(problem, Slots.of(problem), Freedom.CHOICES, study.gap, self.deadline, enough)
        if self.has_planned and (bound := self._quick_bound(task)) >= enough:
            return Evaluation(bound, math.inf, False, None)
        self.has_planned = True
        found = robust_plan(replace(task, enough=math.inf), self.runner)
        candidate = Candidate(net, task, found)
        cost = (
            min(found.upper_bound, found.searched_cost)
            if found.holds
            else found.optimum.merit(problem)
        )
        if found.holds and cost < cutoff:
            self.leader = candidate
        for each in found.rounds[-1:]:
            log.info(
                "Annual cost between %s and %s",
                *(_money(b) for b in (each.lower_bound, each.upper_bound)),
            )
        return Evaluation(found.lower_bound, cost, found.holds, candidate)

    def _quick_bound(self, task: Task) -> float:
        """A bound from the leader's costliest scenario alone, starting at the leader's design."""
        problem, leader = task.problem, self.leader
        start, misses = None, [None]
        if leader and all(
            np.array_equal(getattr(problem, name).bus, getattr(leader.task.problem, name).bus)
            for name in ("generators", "stores")
        ):
            misses = list(leader.plan.scenarios[:1]) or [None]
            carried = leader.plan.optimum.point.spread_over(task.slots)
            start = replace(
                Point.idle(problem, task.slots),
                **{n: getattr(carried, n) for n in (*SIZES, *POWERS)},
            )
        slots = Slots.of(problem, misses)
        return optimise(
            replace(task, slots=slots), Inline(), start and start.spread_over(slots)
        ).bound


def dispatch_scenarios(
    task: Task, plan: RobustPlan, runner: Runner
) -> dict[str, tuple[Miss | None, Point]]:
    """The scenarios that are published, each with its dispatch."""
    problem, start = task.problem, plan.optimum
    if not is_uncertain(problem):
        return dict.fromkeys(("nominal", "worst"), (None, start.point))
    whole_set = Slots.for_whole_set(problem)
    state = State.at(problem, whole_set, start.point.spread_over(whole_set))
    view = worst_case.surveyed(state)
    misses: dict[str, Miss | None] = {"nominal": None}
    misses |= {f"scenario {i}": miss for i, miss in enumerate(plan.scenarios, 1)}
    sides = {"high": worst_case.pressing(view, 1), "low": worst_case.pressing(view, -1)}
    as_scheduled = plan.is_one_schedule and plan.holds
    misses |= {} if as_scheduled else sides
    jobs = {name: (task, start, miss) for name, miss in misses.items()}
    found = dict(zip(jobs, runner.fan_out(_dispatch, jobs), strict=True))
    points = {name: (miss, state.point) for name, miss in sides.items()}
    points |= {name: (misses[name], optimum.point) for name, optimum in found.items()}
    worst = max(found, key=lambda name: found[name].merit(problem))
    return {
        "nominal": points["nominal"],
        "worst": points[worst],
        "high": points["high"],
        "low": points["low"],
    }


def _dispatch(job: tuple[Task, Optimum, Miss | None]) -> Optimum:
    return worst_case.dispatch(*job)


def _shifted(step: Round, line_cost: float, *, is_whole: bool) -> Round:
    """With the lines' cost. One layout's lower bound is none for the others."""
    lower = step.lower_bound + line_cost if is_whole and step.lower_bound is not None else None
    upper = None if step.upper_bound is None else step.upper_bound + line_cost
    return replace(step, lower_bound=lower, upper_bound=upper)


def _notes(best: Candidate, deadline: Deadline) -> list[str]:
    problem, plan = best.task.problem, best.plan
    notes = {
        "The time limit ended the search; the gap says how much cheaper a plan could be.": not deadline.left,
        "No single schedule holds for the whole set, so the upper bound is the cost in the worst "
        "realisation that the search found, and is not proved.": plan.holds
        and math.isinf(plan.upper_bound),
        "A site is as large as the planner allows where the study sets no `max_mw_per_bus`.": bool(
            (
                plan.optimum.point.size * problem.generators.is_site >= 0.999 * problem.ceiling_mw
            ).any()
        ),
    }
    return [note for note, applies in notes.items() if applies]


def _money(bound: float | None) -> str:
    return "unknown" if bound is None else f"{bound:,.0f}"
