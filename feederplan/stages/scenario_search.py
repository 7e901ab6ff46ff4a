"""The best schedule of one scenario, by branch and bound over plans of single stages.

Planned alone, each stage gives a bound. Where a later stage would drop what an earlier one has
built, the search splits: either the earlier stage does without it, or all later ones keep it.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import TypeAlias

from feederplan.stages.assets import Asset
from feederplan.stages.repairs import repaired
from feederplan.stages.restrictions import Restriction
from feederplan.stages.schedule import Schedule, is_affordable
from feederplan.stages.stage_plans import Node, StagePlans
from feederplan.stages.timeline import Timeline

Limits: TypeAlias = tuple[Restriction, ...]  # one for each stage
WIDE_GAP, MORE_WORK = 0.02, 4  # while the gap is wider, a search may make so many times the plans
FOR_A_FIRST = 30  # further plans while no schedule has been found


@dataclass(frozen=True)
class Effort:
    """When a search stops improving. It counts plans, so that the same input gives the same."""

    plans: StagePlans
    allowed: int
    start: int  # the count of plans before it

    @property
    def left(self) -> int:
        return max(self.start + self.allowed - self.plans.count, 0)

    def is_worth_more(self, cost: float, least: float, scale: float | None = None) -> bool:
        """Whether to go on looking for something between `least` and the best `cost` so far."""
        study, room = self.plans.case.study, cost - least
        scale = abs(cost if scale is None else scale)
        is_wide = math.isinf(cost) or room > max(WIDE_GAP, study.gap) * scale
        if least == math.inf or not (is_wide or room > study.gap / 2 * scale + 1e-6):
            return False
        allowed = self.allowed * (MORE_WORK if is_wide else 1) + FOR_A_FIRST * math.isinf(cost)
        in_time = self.plans.seconds < study.solve.time_limit_s
        return in_time and self.plans.count - self.start < allowed


@dataclass(frozen=True)
class Found:
    """Present costs. All are infinite if it is certain that no schedule exists."""

    schedule: Schedule | None
    bound: float  # no schedule costs less
    least: float  # a longer search would find none below this

    @property
    def cost(self) -> float:
        return self.schedule.cost if self.schedule else math.inf


def best_schedule(plans: StagePlans, scenario: int, first: Restriction, allowed: int) -> Found:
    """With this restriction on the first stage, and about so many further plans."""
    timeline, order, root = plans.timeline, count(), limits_after(plans, first)
    nodes = [Node(scenario, stage) for stage in timeline.stages]

    def least(limits: Limits) -> float:
        return _present(timeline, list(map(plans.least_found, nodes, limits)))

    def alone(limits: Limits) -> Schedule:
        return Schedule(timeline, plans.each(list(zip(nodes, limits, strict=True))))

    best, effort = alone(root), Effort(plans, allowed, plans.count)
    if all(plan.holds for plan in best.plans) and math.isinf(best.cost):
        for schedule in repaired(plans, scenario, root):
            best = min(best, schedule, key=lambda each: each.cost)
            if math.isfinite(best.cost) and not effort.is_worth_more(best.cost, least(root)):
                break
    waiting, leaves = [(least(root), next(order), root)], []
    while waiting and effort.is_worth_more(best.cost, waiting[0][0]):
        known, _, limits = heapq.heappop(waiting)
        # One stage at a time, since each plan may make the others needless.
        for node, restriction in zip(reversed(nodes), reversed(limits), strict=True):
            if least(limits) <= known:
                plans.one(node, restriction)
        if least(limits) > known:
            heapq.heappush(waiting, (least(limits), next(order), limits))
            continue
        relaxed = alone(limits)
        best = min(best, relaxed, key=lambda each: each.cost)
        if (split := _split(relaxed, limits)) is None:
            leaves.append(limits)
            continue
        for half in _halves(timeline, limits, *split):
            if _keeps_caps(timeline, half):
                heapq.heappush(waiting, (least(half), next(order), half))
    leaves += [limits for *_, limits in waiting]
    bounds = (_present(timeline, list(map(plans.bound, nodes, limits))) for limits in leaves)
    bound = min([best.cost, *bounds])
    lowest = min([best.cost, *(known for known, *_ in waiting)])
    return Found(best if math.isfinite(best.cost) else None, bound, lowest)


def limits_after(plans: StagePlans, first: Restriction) -> Limits:
    """What a restriction on the first stage means for each."""
    timeline = plans.timeline
    later = (
        plans.unrestricted(stage).requiring(
            each for each in first.required if timeline.lasts(each.kind, 0, stage)
        )
        for stage in timeline.stages[1:]
    )
    return first, *later


def _present(timeline: Timeline, annual: Sequence[float]) -> float:
    """A stage that cannot hold outweighs one of which nothing is known."""
    return math.inf if math.inf in annual else Schedule(timeline).over_the_years(annual)


def _split(relaxed: Schedule, limits: Limits) -> tuple[Asset, int] | None:
    """The most expensive wire that stands in the way of a schedule, and its stage."""
    timeline, designs = relaxed.timeline, [plan.design for plan in relaxed.plans]
    if not all(plan.holds for plan in relaxed.plans):
        return None
    found = [
        (asset, stage - 1)
        for stage in timeline.stages[1:]
        for asset in designs[stage - 1] - designs[stage]
        if timeline.lasts(asset.kind, 0, stage)
    ]
    if not any(asset.is_wire for asset, _ in found):
        # Too much is bought in one stage, or a trench is dug twice.
        found = [
            (each.asset, stage)
            for each in relaxed.purchases
            if each.stage in relaxed.over_cap or _is_dug_again(each.asset, each.stage, relaxed)
            for stage in (each.stage, each.stage - 1)
            if stage >= 0
        ]
    undecided = (
        (asset, stage)
        for asset, stage in sorted(found)
        if asset.is_wire and limits[stage].allows(asset) and asset not in limits[stage].required
    )
    return max(undecided, key=lambda pair: pair[0].capex, default=None)


def _is_dug_again(asset: Asset, stage: int, schedule: Schedule) -> bool:
    routes = {each.work[:2] for each in schedule.standing(stage) if each.work}
    return asset.trench_capex > 0 and (asset.element, asset.place) in routes


def _halves(timeline: Timeline, limits: Limits, asset: Asset, stage: int) -> tuple[Limits, Limits]:
    """The schedules whose stage has not got the asset, and those whose stage has."""

    def is_kept(earlier: int, later: int) -> bool:
        return earlier == later or (earlier < later and timeline.lasts(asset.kind, 0, later))

    return (
        tuple(own.barring(asset) if is_kept(at, stage) else own for at, own in enumerate(limits)),
        tuple(
            own.requiring([asset]) if is_kept(stage, at) else own for at, own in enumerate(limits)
        ),
    )


def _keeps_caps(timeline: Timeline, limits: Limits) -> bool:
    """By what each stage must have, and the one before cannot."""
    before = (Restriction.exactly(frozenset()), *limits)
    return all(
        is_affordable(timeline, stage, frozenset(a for a in own.required if not earlier.allows(a)))
        for stage, (earlier, own) in enumerate(zip(before, limits, strict=False))
    )
