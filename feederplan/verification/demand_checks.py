"""Whether loads are dimmed and shifted within their terms. These are sums over whole days."""

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Floats
from feederplan.rules.flexible_loads import FlexibleLoads
from feederplan.series import Periods, Setpoints, in_service
from feederplan.study import Study
from feederplan.verification.violation import LimitCheck

DIMMED_MW = 1e-6  # less than this is rounding


def demand_checks(
    net: pandapowerNet, study: Study, setpoints: Setpoints, periods: Periods
) -> list[LimitCheck]:
    if not len(loads := FlexibleLoads.of(study, net)):
        return []
    index = in_service(net, "load").index[loads.row]
    demand, shift = setpoints.load_p_mw[loads.row], setpoints.load_shift_mw[loads.row]
    outside = np.maximum(-shift - loads.most_down(demand), shift - loads.most_up(demand))
    hours, energy = np.full((2, *shift.shape), np.nan)
    for day in np.unique(periods.day[shift.any(axis=0)]):
        inside = np.flatnonzero(periods.day == day)
        duration = periods.duration_h[inside]
        hours[:, inside[-1]] = (shift[:, inside] < -DIMMED_MW) @ duration
        for row in np.flatnonzero(shift[:, inside].any(axis=1)):
            terms = loads.window_h[row], loads.window_h[row] * loads.may_advance[row]
            energy[row, inside[-1]] = _not_made_up(shift[row, inside] * duration, duration, *terms)
    most_hours = np.where(loads.hours_per_day < 24, loads.hours_per_day, np.nan)
    return [
        LimitCheck("demand_power", "load", index, outside, 0),
        LimitCheck("demand_hours", "load", index, hours, most_hours),
        LimitCheck("demand_energy", "load", index, energy, 0),
    ]


def _not_made_up(mwh: Floats, duration_h: Floats, later_h: float, earlier_h: float) -> float:
    """The energy of a day that is never drawn, or not in time. The day follows on itself."""
    count, put_off = len(mwh), np.tile((-mwh).clip(0), 3)
    end = np.cumsum(np.tile(duration_h, 3))
    start, now = end - np.tile(duration_h, 3), np.arange(count, 2 * count)[:, None]
    each = np.arange(3 * count)
    may_wait = (each <= now) & (end[now + 1] - end <= later_h + 1e-9)
    may_be_early = (each > now) & (start - start[now] <= earlier_h + 1e-9)
    owed = -np.cumsum(mwh)  # beyond what was owed at midnight, which is free to choose
    late = (owed - may_wait @ put_off).max() + (-owed - may_be_early @ put_off).max()
    return float(max(abs(mwh.sum()), late))
