"""The loads that may be dimmed or shifted, and the terms of each."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints
from feederplan.grid.columns import named
from feederplan.series import in_service
from feederplan.study import Study
from feederplan.study.flexibility_tables import Flexibility


@dataclass(frozen=True)
class FlexibleLoads:
    """An entry for each. Only their active power moves."""

    row: Ints  # among the loads in service
    rating_mw: Floats  # above which it makes up no energy
    floor_mw: Floats
    share: Floats  # of its demand that it may move away
    hours_per_day: Floats
    window_h: Floats
    may_advance: Bools
    price_per_mwh: Floats

    def __len__(self) -> int:
        return len(self.row)

    @classmethod
    def of(cls, study: Study, net: pandapowerNet) -> Self:
        """Reading has turned kinds into ids."""
        setting, loads = study.flexibility or Flexibility(), in_service(net, "load")
        rating = (loads.p_mw * loads.scaling).to_numpy(float)
        floor, share, hours, window, advances, price = np.zeros((6, len(loads)))
        for shift in setting.shifting:
            own = named(loads.index, shift.loads)
            share[own], hours[own], advances[own] = shift.share, 24, True
            window[own], price[own] = shift.window_h, shift.price_per_kwh
        for dim in setting.dimming:
            own = named(loads.index, dim.loads)
            floor[own] = np.maximum(dim.floor_kw / 1e3, dim.floor_share * rating[own])
            share[own], hours[own], advances[own] = 1, dim.hours_per_day, False
            window[own], price[own] = dim.window_h, dim.price_per_kwh
        is_capped = loads.index.isin([each.load for each in setting.connections])
        row = np.flatnonzero((share > 0) & (rating > floor) & ~is_capped)
        terms: tuple[np.ndarray, ...] = (
            rating,
            floor,
            share,
            hours,
            window,
            advances > 0,
            1e3 * price,
        )
        return cls(row, *(each[row] for each in terms))

    def most_down(self, demand_mw: Floats) -> Floats:
        """By period: the most by which each may draw less than this demand."""
        return np.minimum(demand_mw - self.floor_mw[:, None], self.share[:, None] * demand_mw).clip(
            0
        )

    def most_up(self, demand_mw: Floats) -> Floats:
        return (self.rating_mw[:, None] - demand_mw.clip(0)).clip(0)
