"""The prices that tell an area what its flows cost the rest of the network."""

from collections.abc import Sequence

import numpy as np

from feederplan.arrays import Complexes, Floats
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.radial.areas import Area, lift_per_injection
from feederplan.model.radial.limit_rows import per_lift
from feederplan.planning.expansion.trials import Optimum


def lift_prices(point: OperatingPoint, areas: Sequence[Area], found: Optimum | None) -> Floats:
    """Areas by periods: what a pu more at its busbar costs each in a year, at its limits."""
    prices = np.zeros((len(areas), len(point.snapshots)))
    if found is not None:
        limits = found.monitored
        worth = found.limit_prices * per_lift(point, limits)
        for own, area in zip(prices, areas, strict=True):
            own[:] = np.bincount(limits.snapshot, worth * area.feeders[limits.node], len(own))
    return prices


def path_prices(point: OperatingPoint, areas: Sequence[Area], by_lift: Floats) -> list[Complexes]:
    """For each area, its path's nodes by periods: what an injection costs, but for its own limits.

    The unit is the MW lost that cost as much.
    """
    per_loss = point.problem.loss_price * np.maximum(point.snapshots.hours, 1e-12)
    prices = []
    for area in areas:
        path = np.flatnonzero(area.path)
        at_limits = sum(
            lift_per_injection(point, other.busbar, path) * price
            for other, price in zip(areas, by_lift, strict=True)
            if other is not area
        )
        prices.append(point.marginal_losses[path] + at_limits / per_loss)
    return prices
