"""The lower layer as the choice of lines sees it: a plan and a bound for each radial network."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from pandapower import pandapowerNet

from feederplan.case import Case
from feederplan.planning.conic import ConicResult, conic_plan
from feederplan.planning.descent import Deadline, Task
from feederplan.planning.design import planning_problem, with_working_taps
from feederplan.planning.draft import Freedom
from feederplan.planning.generation import closing_bound
from feederplan.planning.limits import Limits
from feederplan.planning.optimise import optimise
from feederplan.planning.point import POWERS, SIZES, Point
from feederplan.planning.robust import RobustPlan, first_plan, improved
from feederplan.planning.slots import Slots
from feederplan.planning.uncertainty import Miss
from feederplan.runner import Inline, Runner
from feederplan.series import Periods
from feederplan.topology.choice import Evaluation

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Candidate:
    """A radial network with its plan."""

    net: pandapowerNet
    task: Task
    plan: RobustPlan
    relaxation_gap: float | None

    @property
    def cost(self) -> float:
        if not self.plan.holds:
            return self.plan.optimum.merit(self.task.problem)
        return min(self.plan.upper_bound, self.plan.searched_cost)

    def fits(self, task: Task) -> bool:
        """Whether its design and scenarios have the same elements as another layout's."""
        return all(
            np.array_equal(getattr(task.problem, name).bus, getattr(self.task.problem, name).bus)
            for name in ("generators", "stores")
        )


@dataclass
class LowerLayer:
    """A layout gets a quick bound, then a safe plan and then the rounds, while it can win."""

    case: Case
    periods: Periods
    clusters: Mapping[int, int]
    runner: Runner
    deadline: Deadline
    leader: Candidate | None = field(default=None, init=False)

    def evaluate(self, net: pandapowerNet, cutoff: float) -> Evaluation[Candidate | None]:
        study, candidates = self.case.study, self.case.candidates
        net = with_working_taps(net, study)
        problem = planning_problem(self.case, net, self.periods, self.clusters)
        capex = float(candidates.capex[candidates.index.isin(net.line.index)].sum())
        lines = capex * study.economics.annuity(study.lines.lifetime_years) if study.lines else 0.0
        task = Task(problem, Slots.of(problem), Freedom.CHOICES, study.gap, self.deadline, lines)

        bound, enough = -math.inf, closing_bound(cutoff, study.gap, lines)
        if self.leader is not None:
            bound = _quick_bound(replace(task, enough=enough), self.leader)
            if bound >= enough:
                return Evaluation(bound, math.inf, False, None)
        plan, relaxation_gap = first_plan(task, self.runner), None
        if study.solve.model == "conic" and plan.holds:
            cone = conic_plan(self.case, net, self.periods, self.deadline.seconds)
            relaxation_gap = cone.relaxation_gap
            bound = max(bound, cone.objective) if math.isfinite(cone.objective) else bound
            own = first_plan(task, self.runner, _sized_as(cone, task))
            plan = min(own, plan, key=lambda each: each.upper_bound)
        plan = replace(plan, lower_bound=max(plan.lower_bound, bound))
        candidate = Candidate(net, task, plan, relaxation_gap)
        evaluation = self._noted(candidate, cutoff)
        if not plan.scenarios:
            return evaluation
        return replace(evaluation, refine=partial(self._refine, candidate))

    def _refine(self, candidate: Candidate, cutoff: float) -> Evaluation[Candidate | None]:
        task, plan, leader = candidate.task, candidate.plan, self.leader
        if leader is not None and leader is not candidate:
            task = replace(task, enough=closing_bound(cutoff, task.gap, task.other_cost))
        return self._noted(replace(candidate, plan=improved(plan, task, self.runner)), cutoff)

    def _noted(self, candidate: Candidate, cutoff: float) -> Evaluation[Candidate | None]:
        plan, lines = candidate.plan, candidate.task.other_cost
        if self.leader is None or candidate.cost <= cutoff + 1e-9 * abs(cutoff):
            self.leader = candidate
        if not plan.holds:
            log.info("No plan found that holds the limits")
        elif math.isfinite(plan.lower_bound):
            ends = min(plan.lower_bound, candidate.cost) + lines, candidate.cost + lines
            log.info("Annual cost on this network from %s to %s", *(f"{end:,.0f}" for end in ends))
        more_load = next((-(one.load_p + 1j * one.load_q).T for one in plan.scenarios), 0.0)
        return Evaluation(plan.lower_bound, candidate.cost, plan.holds, candidate, None, more_load)


def _sized_as(cone: ConicResult, task: Task) -> Point:
    """The cone's design. It stands if the cone is exact; otherwise the AC corrections fix it."""
    idle, sizes = Point.idle(task.problem, task.slots), {}
    for name, units, by_bus in (
        ("size", task.problem.generators, cone.pv_mw),
        ("store_p_mw", task.problem.stores, cone.storage_mw),
        ("store_e_mwh", task.problem.stores, cone.storage_mwh),
    ):
        new = [by_bus.get(bus, 0.0) for bus in units.bus.tolist()]
        sizes[name] = np.where(units.is_site, new, getattr(idle, name))
    return replace(idle, **sizes)


def _quick_bound(task: Task, leader: Candidate) -> float:
    """A bound from the leader's first scenarios alone, starting at the leader's design."""
    misses: list[Miss | None] = [None]
    slots, start = task.slots, None
    if leader.plan.holds and leader.fits(task):
        slots = Slots.of(task.problem, list(leader.plan.scenarios[:2]) or misses)
        carried = leader.plan.optimum.point.spread_over(slots)
        kept = {name: getattr(carried, name) for name in (*SIZES, *POWERS)}
        start = replace(Point.idle(task.problem, slots), **kept), Limits.none()
    bound = optimise(replace(task, slots=slots), Inline(), start).bound
    log.debug("layout: at least %.1f, against %.1f", bound, task.enough)
    return bound
