"""The lower layer as the choice of lines sees it: a plan and a bound for each radial network."""

import copy
import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from pandapower import pandapowerNet

from feederplan.case import BoundWork, Case
from feederplan.model.active_set import Scope
from feederplan.model.constraints import Constraints
from feederplan.model.decisions import Decisions
from feederplan.model.problem import Problem
from feederplan.model.snapshots import Snapshots
from feederplan.model.uncertainty import within_budget
from feederplan.plan import Round
from feederplan.planning.areas.coordination import Start
from feederplan.planning.expansion.conic_bound import conic_plan
from feederplan.planning.expansion.optimise import optimise
from feederplan.planning.expansion.sequential_lp import Deadline, SolveRequest
from feederplan.planning.lines.choice import Evaluation
from feederplan.planning.robust.rounds import RobustPlan, first_plan, improved
from feederplan.planning.setup import planning_problem, with_most_sites
from feederplan.runner import Inline, Runner
from feederplan.series import Periods
from feederplan.solver.column_and_constraint import closing_bound
from feederplan.topology.switching import line_annuity

log = logging.getLogger(__name__)

# A gap below this share of the study's is worth planning again for, and none is asked for below
# this part of it: there the model's own errors are as large as the gap.
FINER, FINEST = 0.7, 20
SPARING_AREAS = 3  # times the gap, within which the areas' plan stands as one among many


@dataclass(frozen=True)
class Candidate:
    """A radial network with its plan."""

    net: pandapowerNet
    request: SolveRequest
    plan: RobustPlan
    relaxation_gap: float | None

    @property
    def cost(self) -> float:
        if not self.plan.holds:
            return self.plan.optimum.merit(self.request.problem)
        return self.plan.cost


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
        problem = planning_problem(self.case, net, self.periods, self.clusters)
        capex = float(candidates.capex[candidates.index.isin(net.line.index)].sum())
        lines, forecast = capex * line_annuity(self.case), Snapshots.of(problem)
        request = SolveRequest(problem, forecast, Scope.INTEGERS, study.gap, self.deadline, lines)

        bound, enough = -math.inf, closing_bound(cutoff, study.gap, lines)
        if self.leader is not None:
            bound = _quick_bound(replace(request, enough=enough), self.leader)
            if bound >= enough:
                return Evaluation(bound, math.inf, False, None)
        (request, plan), relaxation_gap = self._first_plan(request), None
        is_enough = plan.holds and self.case.bound_work == BoundWork.NONE
        if not is_enough and (gap := _against_decision(request, plan)) < FINER * request.gap:
            request = replace(request, gap=gap)
            request, finer = self._first_plan(request, plan.as_start)
            plan = plan.then(finer)
        if study.solve.model == "conic" and plan.holds:
            cone = conic_plan(problem, self.deadline)
            relaxation_gap = cone.relaxation_gap
            bound = max(bound, cone.bound) if math.isfinite(cone.bound) else bound
            # The cone's design stands if the cone is exact; otherwise the AC corrections fix it.
            own = first_plan(request, self.runner, (cone.design, plan.optimum.monitored))
            plan = min(own, plan, key=lambda each: each.upper_bound)
        plan = replace(plan, lower_bound=max(plan.lower_bound, bound))
        candidate = Candidate(net, request, plan, relaxation_gap)
        evaluation = self._noted(candidate, cutoff)
        if is_enough or not plan.scenarios:
            _log_costs(candidate)
            return evaluation
        return replace(evaluation, refine=partial(self._refine, candidate))

    def _first_plan(
        self, request: SolveRequest, start: Start | None = None
    ) -> tuple[SolveRequest, RobustPlan]:
        """The areas' first proposals stand if the bound accepts them, and else they are revised.

        Where the gap stays open, all further work is on the network in one piece.
        """
        problem, is_sparing = request.problem, self.case.bound_work < BoundWork.FULL
        has_choices = any(each.has_integer_design for each in problem.traits)
        revises = bool(start) or is_sparing or not (has_choices and problem.is_dispatched)
        plan = first_plan(replace(request, revises=revises), self.runner, start)
        gap = request.gap * (SPARING_AREAS if is_sparing else 1)
        enough = min(request.enough, closing_bound(plan.cost, gap, request.other_cost))
        if not plan.optimum.is_by_areas:
            return replace(request, divides=False), plan
        if plan.lower_bound >= enough or not self.deadline.left:
            return request, plan
        if revises:
            log.info("The feeders' own plans leave a gap, so the network is planned in one piece")
            request = replace(request, divides=False)
        request, again = self._first_plan(request, plan.as_start)
        # A model that stands so far from the optimum gives no bound.
        rounds = [replace(plan.rounds[-1], lower_bound=None)]
        return request, replace(plan, lower_bound=-math.inf, rounds=rounds).then(again)

    def _refine(self, candidate: Candidate, cutoff: float) -> Evaluation[Candidate | None]:
        request, plan = candidate.request, candidate.plan
        if self.leader is not None and self.leader is not candidate:
            request = replace(
                request, enough=closing_bound(cutoff, request.gap, request.other_cost)
            )
        is_sparing = self.case.bound_work < BoundWork.FULL
        candidate = replace(candidate, plan=improved(plan, request, self.runner, is_sparing))
        _log_costs(candidate := self._with_fewer_sites(candidate))
        return self._noted(candidate, cutoff)

    def _with_fewer_sites(self, candidate: Candidate) -> Candidate:
        """Designs with fewer sites face a smaller budget, so they get a search of their own."""
        plan, study = candidate.plan, self.case.study
        if plan.with_as_many_sites is None or not self.deadline.left:
            return candidate
        fewest, bound = plan.with_as_many_sites
        if bound - plan.lower_bound <= study.gap * abs(plan.cost):
            return candidate
        rest = replace(self, case=with_most_sites(self.case, fewest - 1))
        found = rest.evaluate(copy.deepcopy(candidate.net), math.inf)
        other = (found.refine(math.inf) if found.refine else found).result
        assert other is not None
        best = min(candidate, other, key=lambda each: each.cost)
        lower = max(plan.lower_bound, min(bound, other.plan.lower_bound))
        rounds = [replace(each, lower_bound=None) for each in best.plan.rounds]
        rounds.append(Round("fewer sites", min(lower, best.cost), best.cost, rounds[-1].seconds))
        return replace(best, plan=replace(best.plan, lower_bound=lower, rounds=rounds))

    def _noted(self, candidate: Candidate, cutoff: float) -> Evaluation[Candidate | None]:
        plan = candidate.plan
        if self.leader is None or candidate.cost <= cutoff + 1e-9 * abs(cutoff):
            self.leader = candidate
        more_load = next((-one.load_mva for one in plan.scenarios), 0.0)
        return Evaluation(
            plan.lower_bound,
            candidate.cost,
            plan.holds,
            candidate,
            None,
            more_load,
            candidate.request.gap,
        )


def _log_costs(candidate: Candidate) -> None:
    plan, lines = candidate.plan, candidate.request.other_cost
    if not plan.holds:
        log.info("No plan found that holds the limits")
    elif math.isfinite(plan.lower_bound):
        ends = min(plan.lower_bound, candidate.cost) + lines, candidate.cost + lines
        log.info("Annual cost on this network from %s to %s", *(f"{end:,.0f}" for end in ends))


def _against_decision(request: SolveRequest, plan: RobustPlan) -> float:
    """The gap that is small against the investments too, where losses are most of the cost."""
    invested = request.point(plan.optimum.decisions).measure_costs.annual + request.other_cost
    allowed = request.problem.study.solve.decision_gap * invested
    total = plan.cost + request.other_cost
    if not (plan.holds and invested) or plan.cost - plan.lower_bound <= allowed:
        return request.gap
    return float(np.clip(allowed / abs(total), request.gap / FINEST, request.gap))


def _quick_bound(request: SolveRequest, leader: Candidate) -> float:
    """A bound from the leader's first scenarios alone, starting at the leader's design."""
    problem, theirs, start = request.problem, leader.request.problem, None
    pairs = zip(_units_at_buses(problem), _units_at_buses(theirs), strict=False)
    if leader.plan.holds and all(np.array_equal(*pair) for pair in pairs):
        snapshots = Snapshots.of(
            problem, [within_budget(problem, each) for each in leader.plan.scenarios[:2]] or [None]
        )
        carried = leader.plan.optimum.decisions.spread_over(theirs, snapshots)
        kept = {m.key: carried[m] for m in problem.measures if not m.traits.changes_admittance}
        decisions = Decisions({**Decisions.initial(problem, snapshots).by_measure, **kept})
        request, start = replace(request, snapshots=snapshots), (decisions, Constraints.none())
    bound = optimise(request, Inline(), start).bound
    log.debug("layout: at least %.1f, against %.1f", bound, request.enough)
    return bound


def _units_at_buses(problem: Problem) -> list[np.ndarray]:
    """Where these are equal, a layout can take another's scenarios and injections."""
    injecting = [each for each in problem.measures if not each.traits.changes_admittance]
    return [np.array(len(injecting)), *(problem.grid.bus[each.node] for each in injecting)]
