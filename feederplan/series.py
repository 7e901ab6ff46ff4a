"""Time: the input series, the periods that stand for it, and what elements do in them."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints

HOURS_PER_YEAR = 8760.0


@dataclass(frozen=True)
class Profiles:
    """The whole input series: a few shapes, and the shape that each element follows.

    An element's power is its value in the network, times its `scaling`, times its shape.
    """

    shapes: Floats  # steps by shapes
    step_h: float
    day: Ints  # of each step, counted from 0
    time: pd.DatetimeIndex | None  # the start of each step; None without profiles
    load_p: pd.Series  # element index -> column of `shapes`
    load_q: pd.Series
    sgen: pd.Series  # a generator that is not listed is new PV
    storage: pd.Series  # storage that is not listed is new, and follows no shape
    new_pv: int
    hours_per_year: Floats | None = None  # of each step, if the steps are planning cases


@dataclass(frozen=True)
class Periods:
    """Runs of input steps, in time order. Each is planned at the mean of its steps."""

    first_step: Ints
    steps: Ints
    day: Ints  # as in `Profiles.day`
    duration_h: Floats
    hours_per_year: Floats
    stands_for: Ints  # for each day of the series, the day here that represents it
    hour: Floats | None = None  # of the day at which each starts, if the series has a clock

    def __len__(self) -> int:
        return len(self.day)

    def take(self, periods: Ints | Bools) -> "Periods":
        return replace(self, **{name: array[periods] for name, array in self.columns.items()})

    @property
    def columns(self) -> dict[str, np.ndarray]:
        """The arrays that have an entry for each period."""
        return {k: v for k, v in vars(self).items() if k != "stands_for" and v is not None}


@dataclass(frozen=True)
class Realisation:
    """One course of load and weather. Rows follow `in_service`; signs are pandapower's."""

    load_p_mw: Floats
    load_q_mvar: Floats
    available_mw: Floats
    sgen_q_mvar: Floats  # as given, where the study does not control it
    storage_p_mw: Floats  # likewise
    storage_q_mvar: Floats

    def take(self, periods: Ints | Bools) -> Self:
        some = np.flatnonzero(periods) if periods.dtype == bool else periods
        return type(self)(**{name: array.take(some, axis=1) for name, array in vars(self).items()})


@dataclass(frozen=True)
class Setpoints(Realisation):
    """A realisation with its dispatch, which overwrites reactive and storage power."""

    sgen_p_mw: Floats
    tap_pos: Floats  # a row for each transformer in service
    shunt_step: Floats  # and for each shunt
    held_back_mw: Floats  # of what each generator has available, by its own rule or cap
    load_shift_mw: Floats  # what each load draws beyond its demand

    @property
    def drawn_mw(self) -> Floats:
        return self.load_p_mw + self.load_shift_mw

    @property
    def curtailed_mw(self) -> Floats:
        """By generator: what the operator takes off."""
        return self.available_mw - self.held_back_mw - self.sgen_p_mw


def in_service(net: pandapowerNet, element: str) -> pd.DataFrame:
    """The elements that take part, in the order of every array."""
    table = net[element]
    live = table[table.in_service.to_numpy().astype(bool)]
    return live if live.index.is_monotonic_increasing else live.sort_index()


def mean_shapes(profiles: Profiles, periods: Periods) -> Floats:
    """Shapes by periods."""
    starts = np.cumsum(periods.steps) - periods.steps
    steps = np.repeat(periods.first_step - starts, periods.steps) + np.arange(periods.steps.sum())
    return np.add.reduceat(profiles.shapes[steps], starts).T / periods.steps


def followed(net: pandapowerNet, profiles: Profiles) -> dict[str, tuple[Floats, Ints]]:
    """For each field of a `Realisation`, the elements' sizes and shapes. One past the last is 0."""
    idle, tables = (
        profiles.shapes.shape[1],
        {e: in_service(net, e) for e in ("load", "sgen", "storage")},
    )

    def follow(element: str, column: str, shape: pd.Series, otherwise: int) -> tuple[Floats, Ints]:
        table = tables[element]
        size = (table[column] * table.scaling).to_numpy(float)
        return size, shape.reindex(table.index).fillna(otherwise).to_numpy(int)

    return {
        "load_p_mw": follow("load", "p_mw", profiles.load_p, idle),
        "load_q_mvar": follow("load", "q_mvar", profiles.load_q, idle),
        "available_mw": follow("sgen", "p_mw", profiles.sgen, profiles.new_pv),
        "sgen_q_mvar": follow("sgen", "q_mvar", profiles.sgen, idle),
        "storage_p_mw": follow("storage", "p_mw", profiles.storage, idle),
        "storage_q_mvar": follow("storage", "q_mvar", profiles.storage, idle),
    }


def forecast(net: pandapowerNet, profiles: Profiles, periods: Periods) -> Realisation:
    """What the profiles say for a network, as given or as planned."""
    shapes = np.vstack([mean_shapes(profiles, periods), np.zeros(len(periods))])
    powers = followed(net, profiles).items()
    return Realisation(**{name: size[:, None] * shapes[shape] for name, (size, shape) in powers})


def undispatched(net: pandapowerNet, realisation: Realisation) -> Setpoints:
    """The setpoints if nothing is controlled."""
    count = realisation.load_p_mw.shape[1]
    return Setpoints(
        **{column.name: getattr(realisation, column.name) for column in fields(Realisation)},
        sgen_p_mw=realisation.available_mw,
        tap_pos=in_service(net, "trafo").tap_pos.to_numpy(float)[:, None].repeat(count, axis=1),
        shunt_step=in_service(net, "shunt").step.to_numpy(float)[:, None].repeat(count, axis=1),
        held_back_mw=np.zeros(realisation.available_mw.shape),
        load_shift_mw=np.zeros(realisation.load_p_mw.shape),
    )
