"""The part of a model that describes storage."""

import numpy as np

from feederplan.arrays import Bools, Floats, Ints
from feederplan.planning.blocks import Blocks
from feederplan.planning.draft import ACTIVE, REACTIVE, Draft, Freedom
from feederplan.planning.equipment import Stores
from feederplan.planning.siting import add_siting, add_size
from feederplan.planning.slots import Slots


def add_storage(model: Draft) -> None:
    """Eq. 27 and 31-34."""
    state = model.view.state
    problem, stores, point = state.problem, state.problem.stores, state.point
    units, setting = np.flatnonzero(model.shortlist.stores), stores.setting
    sites, present = units[stores.is_site[units]], units[~stores.is_site[units]]
    is_open = add_siting(model, "storage", stores, point.has_store, sites)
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
        new = add_size(model, name, is_open, now[sites], least, most)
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
