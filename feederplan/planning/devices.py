"""The parts of a model that describe new PV and the inverters."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from feederplan.arrays import Bools, Floats, Ints, incidence
from feederplan.planning.blocks import Term
from feederplan.planning.draft import ACTIVE, REACTIVE, Draft, Freedom
from feederplan.planning.problem import Problem
from feederplan.planning.siting import add_siting, add_size
from feederplan.planning.uncertainty import revenue_at_risk

# Past the cap, a MWh costs more than any limit that curtailing it could fix.
CAP_PENALTIES_PER_MWH = 100


@dataclass(frozen=True)
class Sites:
    """The variables for the sizes of the shortlisted sites. `size` is -1 for all others."""

    size: Ints
    room: Ints  # the rows of Eq. 23, by cluster


def add_pv_sizing(model: Draft) -> Sites:
    """Eq. 23, 25 and 26."""
    state, view = model.view.state, model.view
    problem, pv = state.problem, state.problem.generators
    sites, now = np.flatnonzero(model.shortlist.pv), state.point.size
    most = min(pv.sizing.most_mw, problem.ceiling_mw)
    is_open = add_siting(model, "pv", pv, now > 0, sites)
    size = add_size(model, "pv_mw", is_open, now[sites], pv.sizing.least_mw, most)
    model.decides("size", (sites,), size)
    model.investment.append((pv.sizing.annual_per_mw, size))
    model.on_limits.append((view.rows.by_size[:, sites], size))

    slot, available = np.arange(len(state.slots)), state.slots.available[sites]
    if model.freedom >= Freedom.SIZES:
        reach = available * most
        model.injects(ACTIVE, size[:, None], pv.node[sites, None], slot, available, reach)
        model.costs(size[:, None], slot, -pv.tariff[sites, None] * available)

    room = np.empty(0, int)
    if problem.study.limits.penetration:
        cluster, clusters = problem.cluster[pv.node], problem.cluster.max() + 1
        spare = room_for_pv(problem) - np.bincount(cluster, now * pv.is_site, clusters)
        in_cluster = incidence(cluster[sites], clusters)
        room = model.blocks.changes("penetration", (in_cluster, size), at_most=spare)
    variable = np.full(len(now), -1)
    variable[sites] = size
    return Sites(variable, room)


def add_revenue_risk(model: Draft, sites: Sites) -> Ints:
    """For the whole set: the revenue of the largest sites, as many as the budget, may fall short.

    A sum of the largest is the least of a threshold times their number plus all that is above
    it. Returns each generator's row, whose price is its share in the worst case, or -1.
    """
    state, blocks = model.view.state, model.blocks
    now = state.point.size * state.problem.generators.is_site
    rows, at_risk = np.full(len(now), -1), revenue_at_risk(state.problem)
    if not (state.slots.safe and at_risk and model.freedom >= Freedom.SIZES):
        return rows
    for group, (members, budget) in enumerate(state.uncertainty.generation.budgets):
        some = members[(now[members] > 0) | (sites.size[members] >= 0)]
        level = np.append(-np.sort(-now[members]), 0.0)[min(budget, len(members))]
        threshold = blocks.variables(f"threshold_{group}", 1, value=level)
        above = blocks.variables(f"above_{group}", len(some), value=(now[some] - level).clip(0))
        is_free = sites.size[some] >= 0
        rows[some] = blocks.rows(
            f"largest_sites_{group}",
            (1, above),
            (1, threshold.repeat(len(some))),
            (incidence(np.flatnonzero(is_free), len(some), -1), sites.size[some[is_free]]),
            at_least=now[some] * ~is_free,
        )
        model.investment += [(at_risk * budget, threshold), (at_risk, above)]
    return rows


def room_for_pv(problem: Problem) -> Floats:
    """By cluster: its loads' peak apparent power, less the generation that it has (Eq. 23)."""
    pv, clusters = problem.generators, problem.cluster.max() + 1
    peak = np.abs(problem.load_mva).max(axis=1)
    load = np.bincount(problem.cluster[problem.load_node], peak, clusters)
    return (load - np.bincount(problem.cluster[pv.node], pv.rating * ~pv.is_site, clusters)).clip(0)


def add_reactive_power(model: Draft, sites: Sites) -> None:
    state, generators = model.view.state, model.view.state.problem.generators
    unit, slot = _controlled(model, model.shortlist.reactive, sites)
    most = generators.reactive_share * generators.rating[unit]
    now = state.point.reactive[unit, slot]
    reactive = _add_within_size(model, "reactive", sites.size[unit], now, -most, most)
    model.decides("reactive", (unit, slot), reactive)
    reach = most * _usual_size(model, unit) + np.abs(now)
    model.injects(REACTIVE, reactive, generators.node[unit], slot, 1, reach)


def add_curtailment(model: Draft, sites: Sites) -> Ints:
    """Returns the rows of the yearly cap, one for each scenario."""
    state, blocks = model.view.state, model.blocks
    problem, slots, point = state.problem, state.slots, state.point
    unit, slot = _controlled(model, model.shortlist.curtailment, sites)
    most, now = slots.curtailable[unit, slot], point.curtailed[unit, slot]
    more_allowed: list[Term] = []
    if model.weather is None:
        curtailed = _add_within_size(model, "curtailed", sites.size[unit], now, 0 * most, most)
    else:
        curtailed, more_allowed = _add_within_weather(model, model.weather, unit, slot)
    model.decides("curtailed", (unit, slot), curtailed)
    node = problem.generators.node[unit]
    model.injects(ACTIVE, curtailed, node, slot, -1, most * _usual_size(model, unit))
    model.costs(curtailed, slot, problem.curtailment_price + problem.generators.tariff[unit])

    allowed = problem.study.limits.curtailment_share * slots.year @ slots.assured.T
    spare = allowed @ point.size - slots.year @ point.curtailed.sum(axis=0)
    sized = np.flatnonzero(sites.size >= 0)
    beyond = blocks.variables("beyond_cap", len(slots.year))
    model.penalties.append((CAP_PENALTIES_PER_MWH, beyond))
    return blocks.changes(
        "curtailment_cap",
        (sparse.coo_array(slots.year[:, slot]), curtailed),
        (sparse.csr_array(-allowed[:, sized]), sites.size[sized]),
        (-1, beyond),
        *more_allowed,
        at_most=spare,
    )


def _add_within_weather(
    model: Draft, weather: Ints, unit: Ints, slot: Ints
) -> tuple[Ints, list[Term]]:
    """Curtailment where the weather is a variable too, and what that adds to the cap."""
    slots, point = model.view.state.slots, model.view.state.point
    curtailed = model.blocks.variables("curtailed", len(unit), value=point.curtailed[unit, slot])
    varies, size = weather >= 0, np.broadcast_to(point.size[:, None], weather.shape)
    row = np.full(weather.shape, -1)
    row[unit, slot] = np.arange(len(unit))
    more = incidence(row[varies], len(unit), -size[varies]), weather[varies]
    model.blocks.rows(
        "most_curtailed", (1, curtailed), more, at_most=(slots.curtailable * size)[unit, slot]
    )
    share = model.view.state.problem.study.limits.curtailment_share
    return curtailed, [
        (incidence(0 * row[varies], 1, -share * (size * slots.hours)[varies]), weather[varies])
    ]


def _controlled(model: Draft, marks: Bools, sites: Sites) -> tuple[Ints, ...]:
    exists = ~model.view.state.problem.generators.is_site | (sites.size >= 0)
    return np.nonzero(marks & exists[:, None])


def _usual_size(model: Draft, unit: Ints) -> Floats:
    problem, size = model.view.state.problem, model.view.state.point.size[unit]
    grows = problem.generators.is_site[unit] & (model.freedom >= Freedom.SIZES)
    return np.maximum(size, grows * min(problem.generators.sizing.most_mw, problem.usual_mw))


def _add_within_size(
    model: Draft, name: str, size: Ints, now: Floats, least: Floats, most: Floats
) -> Ints:
    """Variables between bounds that are per unit of size. `size` is -1 where that is 1."""
    sized = size >= 0
    lower, upper = np.where(sized & (least < 0), -np.inf, least), np.where(sized, np.inf, most)
    power = model.blocks.variables(name, len(now), lower, upper, value=now)
    model.blocks.rows(f"most_{name}", (1, power[sized]), (-most[sized], size[sized]), at_most=0)
    sized &= least < 0
    model.blocks.rows(f"least_{name}", (1, power[sized]), (-least[sized], size[sized]), at_least=0)
    return power
