"""Planning from end to end: the lines, then all other measures, then the dispatch."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from feederplan.case import Case
from feederplan.measures import without_idle_tables
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.problem import LEAST_PRICE_PER_MWH
from feederplan.partition.clusters import carry_over
from feederplan.plan import EDGES, Plan, Round
from feederplan.planning.expansion.sequential_lp import Deadline
from feederplan.planning.expansion.trials import WIDE_GAP
from feederplan.planning.lines.choice import choose_lines
from feederplan.planning.lines.demand import forecast_demand, least_cost_without_lines
from feederplan.planning.lower_layer import Candidate, LowerLayer
from feederplan.planning.robust.necessity import without_needless
from feederplan.planning.robust.scenarios import published_scenarios
from feederplan.planning.setup import built, deviated, places_of, setpoints_of
from feederplan.rules.network_rules import NetworkRules
from feederplan.runner import Runner
from feederplan.series import Periods, forecast
from feederplan.topology.space import line_space

EXACT_CONE = 0.01  # a relaxation gap up to here is the tangents' own error, and gets no note
HELD_VOLTAGES = (
    "Generators that hold a voltage do so in every power flow, but the linear models do not see how"
    " they answer a change. So the lower bound counts no losses or works, and the worst forecast"
    " errors are only searched."
)


def make_plan(case: Case, periods: Periods, clusters: Mapping[int, int], runner: Runner) -> Plan:
    """The least-cost plan that the AC-corrected model accepts for the whole uncertainty set."""
    began, case = time.monotonic(), without_idle_tables(case)
    deadline = Deadline(began + case.study.solve.time_limit_s)
    lower_layer = LowerLayer(case, periods, clusters, runner, deadline)
    lines = choose_lines(case, periods, lower_layer.evaluate, deadline.seconds)
    best = lines.evaluation.result
    assert best is not None

    request, problem = best.request, best.request.problem
    found, without = runner.step(
        "plan without each investment", without_needless, request, best.plan, runner
    )
    best = replace(best, plan=found)
    point = request.point(request.spread(found.optimum.decisions))
    net, investments = built(best.net, problem, point.decisions)
    places = places_of(net, problem, investments)
    dispatched = runner.step("plan the dispatch", published_scenarios, request, found, runner)
    expected = forecast(net, case.profiles, periods)
    rules, scenarios = NetworkRules(net, case.study), {}
    for name, (deviation, decisions) in dispatched.items():
        asked = setpoints_of(net, problem, decisions, deviated(expected, point, deviation))
        scenarios[name] = rules.followed(asked, periods, EDGES.get(name, 0.0))

    lower = upper = None
    rounds = list(_rounds(best, is_only_layout=lines.evaluated == 1))
    if found.holds:
        upper = found.upper_bound if math.isfinite(found.upper_bound) else found.searched_cost
        by_steps = problem.loss_price * max(
            rules.loss_by_steps_mwh(scenarios[name], periods) for name in ("nominal", "worst")
        )
        upper += request.other_cost + by_steps
        earns = problem.generation.tariff.any()
        if lines.lower_bound is not None:
            lower = min(lines.lower_bound + min(by_steps, 0.0), upper) - _unpaid_energy(point)
            lower = lower if earns else max(lower, 0.0)
        if found.is_one_schedule and not (earns or case.study.economics.loss_price_per_mwh):
            upper = _with_free_losses(point) + request.other_cost
            lower = lower and min(lower, upper)
    if is_blind := len(problem.grid.holders) and (problem.measures or found.scenarios):
        rounds = [replace(each, lower_bound=None) for each in rounds]
        lower = cost_floor(case, periods) if found.holds else None
    if lines.evaluated > 1:
        rounds.append(Round(f"{lines.evaluated} layouts", lower, upper, time.monotonic() - began))
    is_proved = found.is_proved and not (is_blind and found.scenarios)
    return Plan(
        net=net,
        periods=periods,
        clusters=carry_over(
            clusters, problem.grid if len(net.bus) == len(best.net.bus) else rules.grid
        ),
        investments=(*lines.investments, *(new for _, new in investments)),
        scenarios=scenarios,
        holds=found.holds,
        lower_bound=lower,
        upper_bound=upper,
        robustness="proved" if is_proved else "searched",
        rounds=tuple(rounds),
        notes=(*_notes(best, point, deadline), *([HELD_VOLTAGES] if is_blind else ())),
        without={
            (new.kind, new.element_index): without[at]
            for at, (_, new) in zip(places, investments, strict=True)
            if at in without
        },
        relaxation_gap=best.relaxation_gap,
    )


def cost_floor(case: Case, periods: Periods) -> float | None:
    """A lower bound that needs no model of the network."""
    space = line_space(case)
    floor = least_cost_without_lines(space, forecast_demand(space, periods))
    return floor if math.isfinite(floor) else None


def _with_free_losses(point: OperatingPoint) -> float:
    """What a schedule costs without the token prices. No forecast error changes that."""
    price, own = point.problem.study.economics.curtailment_price_per_mwh, point.measure_costs
    curtailed_mw = np.sum(point.settings.curtailed_mw, axis=0)
    hourly = own.hourly - max(LEAST_PRICE_PER_MWH - price, 0.0) * curtailed_mw
    return own.annual + max(float((point.snapshots.hours * hourly).sum()), 0.0)


def _unpaid_energy(point: OperatingPoint) -> float:
    """Free energy has a token price in the models, which no lower bound may count on.

    An optimum that ignores it could lose more than this plan; twice as much is allowed for.
    """
    study = point.problem.study
    prices = study.economics.loss_price_per_mwh, study.economics.curtailment_price_per_mwh
    lost, curtailed = (max(LEAST_PRICE_PER_MWH - price, 0.0) for price in prices)
    lost_mw = point.flow.loss_mw + point.measure_costs.lost_mw if lost else 0.0
    curtailable_mw = study.limits.curtailment_share * point.available_mw.clip(0).sum(axis=0)
    return float(point.snapshots.hours @ (2 * lost * lost_mw + curtailed * curtailable_mw))


def _rounds(best: Candidate, *, is_only_layout: bool) -> Iterator[Round]:
    """With the cost of the lines. One layout's lower bound is none for the others."""
    for step in best.plan.rounds:
        lower, upper = (
            None if bound is None else bound + best.request.other_cost
            for bound in (step.lower_bound, step.upper_bound)
        )
        yield replace(step, lower_bound=lower if is_only_layout else None, upper_bound=upper)


def _notes(best: Candidate, point: OperatingPoint, deadline: Deadline) -> Iterator[str]:
    problem, plan, units = point.problem, best.plan, point.problem.generation
    if not deadline.left:
        yield "The time limit ended the search. The gap says how much cheaper a plan could be."
    if best.relaxation_gap is not None and best.relaxation_gap > EXACT_CONE:
        yield (
            f"The cone relaxation is not exact here: it counts {best.relaxation_gap:.0%} more "
            "losses than the network has. Its plan was corrected by AC power flow."
        )
    if plan.holds and math.isinf(plan.upper_bound):
        yield (
            "No single schedule holds for the whole uncertainty set. `upper_bound` is the cost in "
            "the worst realisation that the search found, and is not proved to be a bound."
        )
    elif plan.holds and not plan.is_proved:
        yield "`upper_bound` is that of a proved plan; this cheaper one was only searched."
    if plan.cost - plan.unbeaten_cost > WIDE_GAP * abs(plan.cost + best.request.other_cost):
        yield (
            f"A design that costs {plan.cost - plan.unbeaten_cost:,.0f} a year less held under the"
            " worst errors that a search found, but only with a dispatch that follows those"
            ' errors. It is not proved. `solve.worst_case = "search"` publishes it.'
        )
    if (point.settings.size * units.is_site >= 0.999 * problem.ceiling_mw).any():
        yield "Only the planner's own ceiling limits one of the PV sites: set `pv.max_mw_per_bus`."
