"""What storage would earn at each site, per unit of its cost. Above 1, the site should enter."""

import numpy as np

from feederplan.arrays import Bools, Floats, Ints
from feederplan.planning.blocks import Blocks
from feederplan.planning.prices import Prices
from feederplan.planning.problem import Problem
from feederplan.planning.solver import Solver, compile_model
from feederplan.planning.storage import add_daily_cycle

CELLS_AT_ONCE = 4000  # sites times slots in one pricing model
LEAST_PRICE = 1e-3


def return_ceilings(prices: Prices, sites: Ints) -> Floats:
    """Upper bounds on the returns, which clear most sites without a solver.

    Any value of stored energy over time gives one, by duality. One that is flat each day leaves
    all earnings to the power rating, and one that follows the price leaves them to the energy.
    """
    stores, slots = prices.view.state.problem.stores, prices.view.state.slots
    charging, discharging, reactive = _gains(prices, sites)
    efficiency, hours = stores.setting.efficiency, slots.duration_h
    following = -charging / (efficiency * hours)
    days = np.split(following, np.flatnonzero(slots.previous >= np.arange(len(slots)))[1:], axis=1)
    flat = np.hstack([np.broadcast_to(np.median(d, axis=1)[:, None], d.shape) for d in days])
    rises = stores.usable_share * (following - following[:, slots.previous]).clip(0).sum(axis=1)
    per_mw, per_mwh = _annual_prices(prices.view.state.problem)
    ceilings = np.full(len(sites), np.inf)
    for share in (0.0, 0.1, 0.25, 0.45, 0.7, 1.0):
        value = share * flat + (1 - share) * following
        cycling = np.maximum(
            charging + value * efficiency * hours, discharging - value * hours / efficiency
        )
        power = (cycling.clip(0).sum(axis=1) + reactive) / per_mw
        ceilings = np.minimum(ceilings, np.maximum(power, (1 - share) * rises / per_mwh))
    return ceilings


def returns(prices: Prices, outside: Bools) -> tuple[Floats, Bools]:
    """By store: its return or an upper bound on it, and which are exact. 0 if not `outside`.

    The most promising are solved first, until one is found that should enter.
    """
    found, exact = np.zeros(len(outside)), np.zeros(len(outside), bool)
    found[outside] = return_ceilings(prices, np.flatnonzero(outside))
    waiting = np.argsort(-found, kind="stable")[: (found > 1).sum()]
    batch = max(4, CELLS_AT_ONCE // len(prices.hours))
    for start in range(0, len(waiting), batch):
        sites = waiting[start : start + batch]
        found[sites], exact[sites] = _exact_returns(prices, sites), True
        if found[sites].max() > 1.001:
            break
    return found, exact


def _exact_returns(prices: Prices, sites: Ints) -> Floats:
    problem, slots = prices.view.state.problem, prices.view.state.slots
    charging, discharging, reactive = _gains(prices, sites)
    may_discharge = np.isfinite(discharging)
    discharging = np.where(may_discharge, discharging, 0.0)
    per_mw, per_mwh = _annual_prices(problem)
    budget = per_mw + per_mwh

    blocks = Blocks()
    power, energy = (blocks.variables(name, len(sites)) for name in ("power", "energy"))
    blocks.rows("budget", (per_mw / budget, power), (per_mwh / budget, energy), equal=1)
    charge, discharge = add_daily_cycle(
        blocks, problem.stores, slots, power, energy, may_discharge, np.zeros(charging.shape)
    )
    earnings = (charging, charge), (discharging, discharge), (reactive[:, None], power[:, None])
    blocks.minimise(*((-gain / budget, variables) for gain, variables in earnings))
    solved = Solver(compile_model(blocks.pyomo)).relaxed()
    if not solved.optimal:
        raise RuntimeError("HiGHS could not price the storage sites")
    earned = [(gain * solved.values[each]).sum(axis=1) for gain, each in earnings]
    return np.sum(earned, axis=0) / budget


def _gains(prices: Prices, sites: Ints) -> tuple[Floats, Floats, Floats]:
    """Of a MW charged and a MW discharged in each slot, and of a MW's reactive power in all."""
    problem = prices.view.state.problem
    node, efficiency = problem.stores.node[sites], problem.stores.setting.efficiency
    price, wasted = prices.active[node], problem.loss_price * prices.hours
    discharging = -price - wasted * (1 / efficiency - 1)
    return (
        price - wasted * (1 - efficiency),
        np.where(prices.view.may_discharge[node], discharging, -np.inf),
        problem.stores.reactive_share * np.abs(prices.reactive[node]).sum(axis=1),
    )


def _annual_prices(problem: Problem) -> tuple[float, float]:
    per_mw, per_mwh = problem.stores.sizing.annual_per_mw, problem.stores.annual_per_mwh
    least = LEAST_PRICE * max(1e-3 * (per_mw + per_mwh), 1.0)
    return max(per_mw, least), max(per_mwh, least)


def bound_with_storage(prices: Prices, bound: float, best_return: float) -> float:
    """A bound for all sites, from one for those shortlisted.

    With storage dearer by the best return, no site would enter and `bound` would hold. The least
    cost is concave in that price, and with free storage it is no less than all PV could earn.
    """
    problem, slots = prices.view.state.problem, prices.view.state.slots
    pv = problem.generators
    earned = pv.tariff * (slots.available @ prices.hours) - pv.sizing.annual_per_mw
    floor = -min(pv.sizing.most_mw, problem.ceiling_mw) * earned[pv.is_site].clip(0).sum()
    return float(floor + (bound - floor) / max(best_return, 1.0))
