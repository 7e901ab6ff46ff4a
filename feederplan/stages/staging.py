"""A verified schedule for every scenario, or the reason why there is none."""

from dataclasses import dataclass, replace

from feederplan.analysis.outcome import Outcome
from feederplan.case import Case
from feederplan.errors import InputError
from feederplan.future import likeliest
from feederplan.phrases import listed
from feederplan.plan import Investment
from feederplan.stages.first_step import Choice, Search
from feederplan.stages.schedule import Purchase, Schedule, purchases_of
from feederplan.stages.stage_plans import Node, StagePlan, StagePlans
from feederplan.verification.costs import Energy, annual_costs

MOST_TRIES = 10  # of a search, and the year check of what it has chosen


@dataclass(frozen=True)
class Staging:
    """`case` and `outcome` are the last stage of the likeliest scenario, or a stage that fails."""

    choice: Choice
    node: Node
    case: Case
    outcome: Outcome
    shown: StagePlan


def staging_of(plans: StagePlans) -> Staging:
    """The search plans on the planning days. Only the chosen schedules get the year check."""
    futures = plans.case.futures
    last = Node(futures.index(likeliest(futures)), plans.timeline.stages[-1])
    for _ in range(MOST_TRIES):
        if not (choice := Search(plans, plans.timeline.settings.criterion).choice()).steps:
            return _failure(plans, choice, last)
        schedules = choice.steps[0].schedules
        chosen = [
            (Node(scenario, stage), plan)
            for scenario, schedule in enumerate(schedules)
            for stage, plan in enumerate(schedule.plans)
        ]
        if all(plan.is_checked for _, plan in chosen):
            schedule = schedules[last.scenario]
            outcome = _restated(plans, last, schedule.plans[-1], schedule.purchases)
            return Staging(choice, last, plans.case_of(last), outcome, schedule.plans[-1])
        plans.check(chosen)
    return _failure(plans, replace(choice, steps=(), is_certain=False), last)


def _restated(
    plans: StagePlans, node: Node, found: StagePlan, purchases: list[Purchase]
) -> Outcome:
    """The outcome of a stage with all that is in service in it, at the prices that were paid."""
    outcome, factors = found.found, {each.asset: each.price_factor for each in purchases}
    plan, verification, study = outcome.plan, outcome.verification, plans.case_of(node).study
    own: dict[tuple[str, int], Investment] = {
        (new.kind, new.element_index): new for new in plan.investments
    }
    rows: dict[tuple[str, int], Investment] = {}
    purposes = dict(plan.purposes)
    for asset in sorted(found.design):
        for part, index in zip(asset.parts, found.rows[asset], strict=True):
            key, one = (asset.kind, index), part.investment
            if part.purpose:
                purposes.setdefault(key, part.purpose)
            blank = replace(own.get(key, one), element_index=index, capex=0.0, annual_cost=0.0)
            row, factor = rows.get(key, blank), factors[asset]
            capex, annual = (
                row.capex + factor * one.capex,
                row.annual_cost + factor * one.annual_cost,
            )
            rows[key] = replace(row, capex=capex, annual_cost=annual)
    before, after = (annual_costs(study, each.values(), Energy()) for each in (own, rows))
    more = {item: after[item] - before[item] for item in after}
    costs = {
        name: {item: cost + more.get(item, 0.0) for item, cost in items.items()}
        for name, items in verification.costs.items()
    }
    # The bound of the stage alone is one for its annual cost only at the prices that were paid.
    rents = plans.rents[node.stage]
    is_today = set(rents.values()) <= {1.0} and not plans.timeline.settings.price_change_per_year
    lower = plans.bound(node, plans.unrestricted(node.stage))
    plan = replace(
        plan,
        investments=tuple(rows.values()),
        lower_bound=lower if is_today and outcome.holds else None,
        upper_bound=None if plan.upper_bound is None else plan.upper_bound + sum(more.values()),
        purposes=purposes,
        without=plan.without if is_today else {},
    )
    verification = replace(verification, costs=costs)
    return replace(outcome, plan=plan, verification=verification, attempts=((),))


def _failure(plans: StagePlans, choice: Choice, last: Node) -> Staging:
    """The first stage that fails by itself, or else the last one with what keeps them apart."""
    timeline, nodes = plans.timeline, plans.nodes
    alone = dict(
        zip(nodes, plans.each([(n, plans.unrestricted(n.stage)) for n in nodes]), strict=True)
    )
    node = next((each for each in nodes if not alone[each].holds), last)
    found, year = alone[node], timeline.years(node.stage)[-1]
    if found.holds:
        causes = [_apart(plans, choice, alone)]
    else:
        causes = [f"No plan holds the limits in {plans.name(node)}, which ends in year {year}."]
        causes += _too_late(plans, node)
    if isinstance(found.outcome, InputError):
        refusals = (
            replace(each, message=f"{each.message}. {' '.join(causes)}")
            for each in found.outcome.findings[:1]
        )
        raise InputError([*refusals, *found.outcome.findings[1:]])
    outcome = _restated(plans, node, found, purchases_of(timeline, node.stage, found.design))
    plan = replace(outcome.plan, holds=False, lower_bound=None)
    outcome = replace(outcome, plan=plan, diagnosis=(*causes, *outcome.diagnosis))
    return Staging(choice, node, plans.case_of(node), outcome, found)


def _too_late(plans: StagePlans, node: Node) -> list[str]:
    """If the stage would hold but for a lead time."""
    timeline = plans.timeline
    if not (late := timeline.unavailable(node.stage)):
        return []
    if not (free := plans.one(node, replace(plans.unrestricted(0), closed=frozenset()))).holds:
        return []
    return [
        f"The lead time of {timeline.lead(kind)} years for {kind} cannot be met: ordered today, it"
        f" serves from year {timeline.lead(kind) + 1}, and the stage would hold with it."
        " What might help: a measure that comes sooner, or a shorter `stages.lead_years`."
        for kind in sorted(late & {each.kind for each in free.design})
    ]


def _apart(plans: StagePlans, choice: Choice, alone: dict[Node, StagePlan]) -> str:
    timeline, none = plans.timeline, "there is no" if choice.is_certain else "the search found no"
    over = []
    for scenario in range(len(plans.case.futures)):
        schedule = Schedule(timeline, [alone[Node(scenario, stage)] for stage in timeline.stages])
        for stage in schedule.over_cap:
            capex = sum(each.capex for each in schedule.purchases if each.stage == stage)
            name, most = plans.name(Node(scenario, stage)), timeline.max_capex(stage)
            over.append(f"{name} would spend {capex:,.0f} of {most:,.0f}")
    if timeline.settings.max_capex is None:
        return (
            f"Each stage can hold by itself, but {none} schedule in which each keeps what the"
            " earlier ones have built. What might help: more sites or circuits, or more time."
        )
    spent = f" Planned for itself, {listed(over)}." if over else ""
    return (
        f"Each stage can hold by itself, but {none} schedule within `stages.max_capex`.{spent}"
        " What might help: a higher cap, in that stage or an earlier one."
    )
