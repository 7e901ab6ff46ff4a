"""Fixed caps on active power: on inverters, and on flexible connections."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats
from feederplan.rules.inverters import Inverters
from feederplan.series import Periods, in_service
from feederplan.study import Study


@dataclass(frozen=True)
class Caps:
    """Elements by periods, or with one column for all. Infinite where there is none."""

    load_mw: Floats
    sgen_mw: Floats

    @classmethod
    def of(cls, study: Study, net: pandapowerNet, inverters: Inverters, periods: Periods) -> Self:
        connections = study.flexibility.connections if study.flexibility else ()
        width = len(periods) if any(each.hours for each in connections) else 1
        loads, sgens = in_service(net, "load").index, in_service(net, "sgen").index
        load_mw = np.full((len(loads), width), np.inf)
        sgen_mw = feed_in_mw(inverters)[: len(sgens), None].repeat(width, axis=1)
        for each in connections:
            is_load = each.load is not None
            caps, row = (
                (load_mw, loads == each.load) if is_load else (sgen_mw, sgens == each.generator)
            )
            applies = _within(each.hours, periods) if each.hours else True
            caps[row] = np.minimum(caps[row], np.where(applies, each.max_kw / 1e3, np.inf))
        return cls(load_mw, sgen_mw)


def feed_in_mw(inverters: Inverters) -> Floats:
    """By generator: the cap of its inverter."""
    share, has_cap = inverters.most_share, np.isfinite(inverters.most_share)
    return np.multiply(share, inverters.rating_mw[:, 0], np.full(len(share), np.inf), where=has_cap)


def _within(hours: tuple[float, float], periods: Periods) -> Bools:
    """The periods that lie wholly inside a window, which may reach over midnight."""
    if periods.hour is None:
        return np.zeros(len(periods), bool)
    length = (hours[1] - hours[0]) % 24 or 24
    return (length == 24) | ((periods.hour - hours[0]) % 24 + periods.duration_h <= length + 1e-9)
