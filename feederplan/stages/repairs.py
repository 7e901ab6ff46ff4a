"""From plans that were each made for one stage alone, a schedule that can be carried out.

A poor one costs time or leaves a gap, but no claim rests on these steps.
"""

import math
from collections.abc import Iterator, Sequence

from feederplan.data_contracts.investment_kinds import KINDS
from feederplan.stages.assets import WIRES, Design, whole
from feederplan.stages.restrictions import Restriction
from feederplan.stages.schedule import Schedule, is_affordable, purchases_of
from feederplan.stages.stage_plans import Node, StagePlan, StagePlans

# Under a cap on capital, a stage is planned at up to this multiple of its prices. So many halvings
# find the least multiple that keeps the cap.
MOST_MARKUP, HALVINGS = 32.0, 6
SHRINKINGS = 3  # tries to cut new units down to the cap


def repaired(plans: StagePlans, scenario: int, limits: Sequence[Restriction]) -> Iterator[Schedule]:
    """Several tries, the most promising first."""
    late = _as_late_as_possible(plans, scenario, limits)
    yield _in_turn(plans, scenario, late, limits)
    yield _in_turn(plans, scenario, limits, limits)
    if plans.timeline.settings.max_capex is not None:
        yield _in_turn(plans, scenario, _spread(plans, scenario, late), limits)
    # A site that one stage sizes for itself may leave the next no room.
    last = plans.one(Node(scenario, len(limits) - 1), limits[-1]).design
    early = [each.requiring(filter(each.allows, last)) for each in limits]
    yield _in_turn(plans, scenario, early, limits)


def _as_late_as_possible(
    plans: StagePlans, scenario: int, limits: Sequence[Restriction]
) -> list[Restriction]:
    """From the last stage back, each may have only the wires, and the kinds, that the next has."""
    narrowed = list(limits)
    later = plans.one(Node(scenario, len(limits) - 1), limits[-1]).design
    for stage in reversed(range(len(limits) - 1)):
        unused = WIRES | (set(KINDS) - {each.kind for each in later})
        lasting = (k for k in plans.timeline.kinds if plans.timeline.lasts(k, stage, stage + 1))
        within = limits[stage].within(later, unused.intersection(lasting))
        if not (plan := plans.one(Node(scenario, stage), within)).holds:
            within, plan = limits[stage], plans.one(Node(scenario, stage), limits[stage])
        narrowed[stage], later = within, plan.design
    return narrowed


def _spread(plans: StagePlans, scenario: int, limits: Sequence[Restriction]) -> list[Restriction]:
    """Wires that a stage cannot pay for move to the one before, the cheapest first."""
    spread = list(limits)
    designs = [plans.one(Node(scenario, stage), own).design for stage, own in enumerate(limits)]
    for stage in reversed(range(1, len(limits))):
        earlier = plans.unrestricted(stage - 1)
        movable = [each for each in designs[stage] - designs[stage - 1] if earlier.allows(each)]
        for asset in sorted(sorted(movable), key=lambda each: (not each.is_wire, each.capex)):
            if not is_affordable(plans.timeline, stage, designs[stage] - designs[stage - 1]):
                designs[stage - 1] |= whole([asset])
                spread[stage - 1] = spread[stage - 1].requiring([asset])
    return spread


def _in_turn(
    plans: StagePlans, scenario: int, wanted: Sequence[Restriction], limits: Sequence[Restriction]
) -> Schedule:
    """Each stage on the network that the earlier ones leave: as `wanted`, if that holds."""
    schedule = Schedule(plans.timeline)
    for stage, tries in enumerate(zip(wanted, limits, strict=True)):
        node, standing = Node(scenario, stage), schedule.standing(stage)
        for restriction in (each.requiring(standing) for each in tries):
            plan = plans.one(node, restriction)
            if plan.holds and not is_affordable(plans.timeline, stage, plan.design - standing):
                plan = _within_cap(plans, node, restriction, standing) or plan
            if plan.holds:
                break
        schedule = schedule.then(plan)
        if math.isinf(schedule.cost):
            break
    return schedule


def _within_cap(
    plans: StagePlans, node: Node, restriction: Restriction, standing: Design
) -> StagePlan | None:
    """The stage with less of what only saves money: with smaller units, or at higher prices."""
    timeline, wanted = plans.timeline, plans.one(node, restriction).design

    def fits(plan: StagePlan) -> bool:
        return plan.holds and is_affordable(timeline, node.stage, plan.design - standing)

    def capex(assets: Design) -> float:
        return sum(each.capex for each in purchases_of(timeline, node.stage, assets))

    best, units = None, frozenset(a for a in wanted - restriction.required if not a.is_wire)
    share = (timeline.max_capex(node.stage) - capex(wanted - standing - units)) / (
        capex(units) or 1
    )
    for _ in range(SHRINKINGS if units and share > 0 else 0):
        plan = plans.with_less(node, restriction.within(wanted, WIRES), units, share)
        if fits(plan):
            best = plan
        if best or not plan.holds:
            break
        # A price for each site does not shrink.
        share *= 0.98 * timeline.max_capex(node.stage) / capex(plan.design - standing)
    low, high = 1.0, MOST_MARKUP
    for halving in range(0 if best else HALVINGS + 1):
        markup = math.sqrt(low * high) if halving else high
        if fits(plan := plans.with_markup(node, restriction, markup)):
            best, high = min(best or plan, plan, key=lambda each: each.cost), markup
        elif best is None:
            break
        else:
            low = markup
    return best and plans.one(node, Restriction.exactly(best.design))
