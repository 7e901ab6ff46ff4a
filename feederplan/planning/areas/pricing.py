"""The prices that tell an area what its flows cost the rest of the network."""

from collections.abc import Sequence

import numpy as np

from feederplan.arrays import Complexes, Floats
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.radial.areas import Area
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
    limits, and lowers the losses of the rest, which fall with the voltage squared.
    """
    grid, flow, nodes = point.grid, point.flow, np.arange(len(point.grid))
    per_loss = point.problem.loss_price * np.maximum(point.snapshots.hours, 1e-12)
    paths = [np.flatnonzero(area.path) for area in areas]
    rest = [grid.tree.holds(p[:, None], nodes) & ~a.has for a, p in zip(areas, paths, strict=True)]
    by_square = (np.vstack(rest) * grid.z.real) @ (np.abs(flow.s_series) / flow.vm_pu**2) ** 2
    saved, prices = np.split(2 * by_square, np.cumsum([len(each) for each in paths])[:-1]), []
    for area, path, own in zip(areas, paths, saved, strict=True):
        is_below = np.array([other.path[path] & (other is not area) for other in areas])
        at_limits = is_below.T @ by_lift / per_loss / flow.vm_pu[path]
        prices.append(grid.z[path, None] * (at_limits - own))
    return prices
