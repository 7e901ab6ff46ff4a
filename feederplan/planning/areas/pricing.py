"""The prices that tell an area what its flows cost the rest of the network."""

from collections.abc import Sequence

import numpy as np

from feederplan.arrays import Complexes, Floats
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.radial.areas import Area, saved_by_rest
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
    """For each area, its `Boundary.price`.

    An upward flow lifts all voltages below its branch (Eq. 17). That costs the other areas at their
    limits, and lowers the losses of the rest.
    """
    per_loss = point.problem.loss_price * np.maximum(point.snapshots.hours, 1e-12)
    prices = []
    for area, saved in zip(areas, saved_by_rest(point, areas), strict=True):
        is_below = np.array([other.path[area.path] & (other is not area) for other in areas])
        at_limits = is_below.T @ by_lift / per_loss / point.flow.vm_pu[area.path]
        prices.append(point.grid.z[area.path, None] * (at_limits - saved))
    return prices
