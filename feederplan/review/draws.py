"""Seeded random realisations of the uncertainty set, and of that set made larger."""

from dataclasses import replace

import numpy as np

from feederplan.arrays import Floats, Ints
from feederplan.series import Periods, Realisation, in_service
from feederplan.study.planning_tables import budget_count
from feederplan.verification.network_limits import NetworkLimits

MANNERS = ("inside", "corner", "one-sided corner")


def draw(
    limits: NetworkLimits,
    forecast: Realisation,
    periods: Periods,
    seed: int,
    number: int,
    scale: float,
) -> Realisation:
    """In each period a budget's worth of elements, picked at random, miss their forecast.

    The realisations take `MANNERS` in turn: by any share of the deviation; by all of it, each
    either way; and by all of it toward surplus, or toward scarcity, for a whole day. `scale`
    multiplies the deviations and leaves the picks as they are. A shared error is drawn the same
    way, once for each period.
    """
    random = np.random.default_rng([seed, number])
    manner, spread = MANNERS[number % len(MANNERS)], limits.study.uncertainty
    surplus = random.choice([-1.0, 1.0], periods.day.max() + 1)[periods.day]

    def deviated(element: str, values: Floats, deviation: float, budget: int | str) -> Floats:
        if manner == "inside":
            way = random.uniform(-1, 1, values.shape)
        elif manner == "corner":
            way = random.choice([-1.0, 1.0], values.shape)
        else:
            way = np.broadcast_to(surplus if element == "sgen" else -surplus, values.shape)
        # An element at zero cannot miss, and would waste the budget.
        picked = _picked(
            random.random(values.shape) + (values == 0), _groups(limits, element), budget
        )
        shared = spread.shared_pv_deviation if element == "sgen" else spread.shared_load_deviation
        error = deviation * way * picked + shared * way[:1]
        return values + abs(values) * np.clip(scale * error, -1, None)

    available = deviated("sgen", forecast.available_mw, spread.pv_deviation, spread.budget_pv)
    rating = in_service(limits.net, "sgen").p_mw.to_numpy(float)[:, None]
    return replace(
        forecast,
        load_p_mw=deviated("load", forecast.load_p_mw, spread.load_deviation, spread.budget_load_p),
        load_q_mvar=deviated(
            "load", forecast.load_q_mvar, spread.load_deviation, spread.budget_load_q
        ),
        available_mw=np.minimum(available, np.maximum(forecast.available_mw, rating)),
    )


def _groups(limits: NetworkLimits, element: str) -> Ints:
    """The elements that share a budget have the same number."""
    buses = in_service(limits.net, element).bus
    if limits.study.uncertainty.scope == "cluster":
        return limits.cluster_rows(buses)
    return np.zeros(len(buses), int)


def _picked(lots: Floats, groups: Ints, budget: int | str) -> Floats:
    """1 for the lowest lots of each group in each period."""
    picked = np.zeros(lots.shape)
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        lowest = np.argsort(lots[rows], axis=0)[: budget_count(budget, len(rows))]
        np.put_along_axis(picked, rows[lowest], 1.0, axis=0)
    return picked
