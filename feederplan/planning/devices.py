"""The parts of a model that describe PV, storage and inverters."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from feederplan.arrays import Bools, Floats, Ints
from feederplan.planning.blocks import Blocks, Term, gather
from feederplan.planning.draft import ACTIVE, REACTIVE, Draft, Freedom
from feederplan.planning.equipment import Generators, Stores
from feederplan.planning.problem import Problem
from feederplan.planning.slots import Slots
from feederplan.planning.uncertainty import revenue_at_risk

# Past the cap, a MWh costs more than any limit that curtailing it could mend.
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
    is_open = _add_siting(model, "pv", pv, now > 0, sites)
    size = _add_size(model, "pv_mw", is_open, now[sites], pv.sizing.least_mw, most)
    model.decides("size", (sites,), size)
    model.investment.append((pv.sizing.annual_per_mw, size))
    model.on_limits.append((view.rows.by_size[:, sites], size))

    slot, available = np.arange(len(state.slots)), state.slots.available[sites]
    if model.freedom >= Freedom.SIZES:
        reach = available * min(most, problem.usual_mw)
        model.injects(ACTIVE, size[:, None], pv.node[sites, None], slot, available, reach)
        model.costs(size[:, None], slot, -pv.tariff[sites, None] * available)

    room = np.empty(0, int)
    if problem.study.limits.penetration:
        cluster, clusters = problem.cluster[pv.node], problem.cluster.max() + 1
        spare = room_for_pv(problem) - np.bincount(cluster, now * pv.is_site, clusters)
        in_cluster = gather(cluster[sites], clusters)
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
            (gather(np.flatnonzero(is_free), len(some), -1), sites.size[some[is_free]]),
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


def add_storage(model: Draft) -> None:
    """Eq. 27 and 31-34."""
    state = model.view.state
    problem, stores, point = state.problem, state.problem.stores, state.point
    units, setting = np.flatnonzero(model.shortlist.stores), stores.setting
    sites, present = units[stores.is_site[units]], units[~stores.is_site[units]]
    is_open = _add_siting(model, "storage", stores, point.has_store, sites)
    most_mw = min(stores.sizing.most_mw, problem.ceiling_mw)
    most_mwh = 24 * most_mw / stores.usable_share + setting.min_mwh_per_site
    if setting.max_mwh_per_bus is not None:
        most_mwh = setting.max_mwh_per_bus
    sizes = []
    for name, least, most, price in (
        ("store_p_mw", stores.sizing.least_mw, most_mw, stores.sizing.annual_per_mw),
        ("store_e_mwh", setting.min_mwh_per_site, most_mwh, stores.annual_per_mwh),
    ):
        now = getattr(point, name)
        new = _add_size(model, name, is_open, now[sites], least, most)
        model.decides(name, (sites,), new)
        model.investment.append((price, new))
        given = model.blocks.variables(f"given_{name}", len(present), now[present], now[present])
        sizes.append(np.append(given, new))
    _add_storage_operation(model, units, *sizes)


def _add_storage_operation(model: Draft, units: Ints, power: Ints, energy: Ints) -> None:
    state, blocks = model.view.state, model.blocks
    problem, stores, point = state.problem, state.problem.stores, state.point
    node, slot = stores.node[units, None], np.arange(len(state.slots))
    may_discharge = (
        model.view.may_discharge[node[:, 0]] if len(units) else point.charging[units] > 0
    )
    charge, discharge = add_daily_cycle(
        blocks, stores, state.slots, power, energy, may_discharge, point.charging[units]
    )
    model.exclusive = charge.ravel(), discharge.ravel()
    grows = stores.is_site[units] & (model.freedom >= Freedom.SIZES)
    reach = np.maximum(point.store_p_mw[units], grows * problem.usual_mw / 4)[:, None]
    efficiency = stores.setting.efficiency
    for flow, sign, wasted in ((charge, 1, 1 - efficiency), (discharge, -1, 1 / efficiency - 1)):
        model.decides("charging", (units,), flow, sign)
        model.injects(ACTIVE, flow, node, slot, -sign, reach / 2)
        model.costs(flow, slot, problem.loss_price * wasted)
    if share := stores.reactive_share:
        now = point.store_reactive[units]
        reactive = blocks.variables("storage_reactive", now.shape, -np.inf, value=now)
        for name, sign in (("storage_gives", 1), ("storage_takes", -1)):
            limit = np.broadcast_to(power[:, None], now.shape)
            blocks.rows(name, (sign, reactive), (-share, limit), at_most=0)
        model.decides("store_reactive", (units,), reactive)
        model.injects(REACTIVE, reactive, node, slot, 1, share * reach)


def add_daily_cycle(
    blocks: Blocks,
    stores: Stores,
    slots: Slots,
    power: Ints,
    energy: Ints,
    may_discharge: Bools,
    now: Floats,
) -> tuple[Ints, Ints]:
    """Charging and discharging, units by slots, within the sizes and back to the level each day."""
    efficiency, hours = stores.setting.efficiency, slots.duration_h
    charge = blocks.variables("charge", now.shape, value=now.clip(0))
    most = np.where(may_discharge, np.inf, 0)
    discharge = blocks.variables("discharge", now.shape, 0, most, value=(-now).clip(0))
    level = blocks.variables("level", now.shape)
    power, energy = (np.broadcast_to(size[:, None], now.shape) for size in (power, energy))
    blocks.rows(
        "energy_balance",
        (1, level),
        (-1, level[:, slots.previous]),
        (-efficiency * hours, charge),
        (hours / efficiency, discharge),
        equal=0,
    )
    blocks.rows("storage_power", (1, charge), (1, discharge), (-1, power), at_most=0)
    blocks.rows("storage_energy", (1, level), (-stores.usable_share, energy), at_most=0)
    return charge, discharge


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
    if model.weather is None:
        curtailed = _add_within_size(model, "curtailed", sites.size[unit], now, 0 * most, most)
        more_allowed = []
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
    more = gather(row[varies], len(unit), -size[varies]), weather[varies]
    model.blocks.rows(
        "most_curtailed", (1, curtailed), more, at_most=(slots.curtailable * size)[unit, slot]
    )
    share = model.view.state.problem.study.limits.curtailment_share
    return curtailed, [
        (gather(0 * row[varies], 1, -share * (size * slots.hours)[varies]), weather[varies])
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


def _add_siting(
    model: Draft, name: str, units: Generators | Stores, exists: Bools, sites: Ints
) -> Ints | None:
    """Whether each site is built, where that is a yes or no."""
    sizing, built = units.sizing, units.is_site & exists
    if not sizing.is_lumpy:
        return None
    now, is_free = built[sites].astype(float), model.freedom >= Freedom.CHOICES
    lower, upper = (0.0, 1.0) if is_free else (now, now)
    is_open = model.blocks.variables(f"{name}_built", len(now), lower, upper, now, integer=is_free)
    model.whole_numbers.append((is_open, units.node[sites]))
    model.investment.append((sizing.annual_per_site, is_open))
    spare = sizing.most_sites - built.sum()
    model.blocks.changes(f"{name}_sites", (gather(0 * sites, 1), is_open), at_most=spare)
    return is_open


def _add_size(
    model: Draft, name: str, is_open: Ints | None, now: Floats, least: float, most: float
) -> Ints:
    if model.freedom < Freedom.SIZES:
        return model.blocks.variables(name, len(now), now, now, now)
    size = model.blocks.variables(name, len(now), 0, max(most, least), now)
    if is_open is not None:
        model.blocks.rows(f"least_{name}", (1, size), (-least, is_open), at_least=0)
        model.blocks.rows(f"most_{name}", (1, size), (-max(most, least), is_open), at_most=0)
    return size
