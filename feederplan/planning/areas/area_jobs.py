"""What a worker does for one area: propose a design, plan it, or mend its dispatch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from feederplan.arrays import Bools, Floats
from feederplan.model.active_set import Active, ActiveSet, Scope
from feederplan.model.constraints import Constraints
from feederplan.model.decisions import Decisions
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.radial.areas import Area
from feederplan.model.radial.screening import violated_limits
from feederplan.planning.expansion import integer_choices
from feederplan.planning.expansion.by_cluster import plan_within
from feederplan.planning.expansion.optimise import go_on
from feederplan.planning.expansion.sequential_lp import SequentialLp, SolveRequest
from feederplan.planning.expansion.some_periods import (
    during,
    optimum_during,
    with_dispatch,
    with_their_days,
)
from feederplan.planning.expansion.trials import Optimum, optimum_of
from feederplan.runner import INLINE

# The share of the gap for an area whose integers are fixed. Its steps are quick, and what it leaves
# unsaved would count against both bounds.
FINER = 0.25


@dataclass(frozen=True)
class AreaJob:
    request: SolveRequest
    start: Decisions
    monitored: Constraints | None  # None: nothing is planned yet
    active: Mapping[str, Active]
    cost: float  # the area's share of the whole, which its gap is counted on

    def begun(self) -> tuple[SolveRequest, OperatingPoint]:
        """The request with its gap counted on `cost`, and the start."""
        start = self.request.point(self.start)
        return replace(self.request, other_cost=self.cost - start.cost), start

    def search(self, request: SolveRequest, start: OperatingPoint) -> SequentialLp:
        search = SequentialLp(request, start, self.monitored or Constraints.none())
        search.activate(
            search.active.mapped(lambda measure, own: self.active.get(measure.key, own))
        )
        return search


@dataclass(frozen=True)
class AreaPlan:
    optimum: Optimum
    # Along the path, as the area expects them.
    vm_pu: Floats
    loading_percent: Floats
    is_open: Bools  # by period: whether a limit is still violated

    @classmethod
    def of(cls, found: Optimum, point: OperatingPoint) -> "AreaPlan":
        assert point.problem.boundary is not None
        path = point.problem.boundary.path
        is_open = np.isin(np.arange(len(point.snapshots)), found.violated)
        return cls(found, point.flow.vm_pu[path], point.flow.loading_percent[path], is_open)

    def during(self, some: Bools) -> "AreaPlan":
        own = optimum_during(_without_prices(self.optimum), some)
        return AreaPlan(own, self.vm_pu[:, some], self.loading_percent[:, some], self.is_open[some])


@dataclass(frozen=True)
class Mending:
    request: SolveRequest
    before: AreaPlan
    periods: Bools  # in which the rest of the network is not as it expected


def longest_first(areas: Sequence[Area], limits: Constraints) -> list[int]:
    """A guess at the order that leaves no worker idle. A limit takes about as long as a node."""
    work = [len(area.nodes) + int(area.feeders[limits.node].sum()) for area in areas]
    return sorted(range(len(areas)), key=lambda at: -work[at])


def propose_for_area(job: AreaJob) -> AreaPlan:
    """By the linear model alone, with integers from the clusters. The next round corrects it."""
    search = job.search(*job.begun())
    integer_choices.first_proposal(search, None)
    has_integers = any(each.has_integer_design for each in search.problem.traits)
    if has_integers and search.request.scope >= Scope.INTEGERS:
        priced, outline = integer_choices.relax(search)
        proposal = plan_within(outline, search.active, search.effort(), INLINE)
    else:
        priced, proposal = search.step()[0], search.point.decisions
    found = replace(optimum_of(search, priced), decisions=proposal, holds=True)
    return AreaPlan.of(_without_prices(found), search.point)


def draft_for_area(job: AreaJob) -> AreaPlan:
    """The last repairs are left to the mending, which knows the busbar's true voltage."""
    return plan_area(job, is_draft=True)


def plan_area(job: AreaJob, *, is_draft: bool = False) -> AreaPlan:
    """A proposal that turns out worse than its linear model promised is always revised."""
    request, start = job.begun()
    own = request
    if not request.revises and request.scope > Scope.SIZES:
        own = replace(request, scope=Scope.SIZES, gap=FINER * request.gap)
    search, promised = job.search(own, start), start.cost
    del start  # with its power flows
    found = _drafted(search) if is_draft and own.scope < Scope.INTEGERS else go_on(search, INLINE)
    is_as_promised = found.holds and found.cost - promised <= request.gap * abs(job.cost) / 2
    if own is not request and not is_as_promised:
        found = go_on(search := job.search(request, request.point(job.start)), INLINE)
    found = replace(found, nodal_prices=found.nodal_prices.astype(np.complex64))
    is_there = search.point.decisions is found.decisions
    return AreaPlan.of(found, search.point if is_there else request.point(found.decisions))


def _drafted(search: SequentialLp) -> Optimum:
    """It counts as holding if a dispatch is likely to mend the periods that it calls violated."""
    priced = search.converge(is_draft=True)
    is_near = search.linear.nearly_holds and search.point.flow.converged.all()
    if search.holds or priced.shortfall_mw or not is_near:
        return optimum_of(search, priced)
    if len(ActiveSet.in_use(search.point).sites()):  # a size may have to grow
        return optimum_of(search, search.converge())
    found, others = optimum_of(search, priced), violated_limits(search.point, search.monitored)
    return replace(found, holds=True, violated=np.union1d(found.violated, others.snapshot))


def mend_area(job: Mending) -> AreaPlan:
    """The least change of dispatch that holds."""
    before = job.before.optimum
    some = with_their_days(job.request.point(before.decisions), job.periods)
    request = replace(during(job.request, some), scope=Scope.DISPATCH, minds_losses=False)
    start = optimum_during(before, some)
    search = SequentialLp(request, start.decisions, start.monitored)
    search.activate(
        search.active.mapped(lambda m, own: start.active[m.key] if own.controls.size else own)
    )
    search.restore_feasibility(is_priced=True)
    found = with_dispatch(
        before, some, search.point.decisions, search.monitored, search.linear.excess
    )
    mended = AreaPlan.of(replace(found, holds=search.holds), search.point)
    vm_pu, loading = job.before.vm_pu.copy(), job.before.loading_percent.copy()
    vm_pu[:, some], loading[:, some] = mended.vm_pu, mended.loading_percent
    return AreaPlan(mended.optimum, vm_pu, loading, job.before.is_open & ~some)


def _without_prices(found: Optimum) -> Optimum:
    """Those of the nodes are most of its bytes, and only a finished plan's are read."""
    return replace(found, nodal_prices=found.nodal_prices[:0].copy())
