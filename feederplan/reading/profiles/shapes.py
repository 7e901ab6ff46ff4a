"""From series in their own units to shapes that multiply the network's values."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from feederplan.arrays import Floats
from feederplan.errors import Finding, InputError
from feederplan.files import size_limits
from feederplan.files.size_limits import check_limit
from feederplan.files.units import UNITS
from feederplan.phrases import listed
from feederplan.reading.profiles.alignment import Axis
from feederplan.reading.profiles.assignment import PLURAL, Series
from feederplan.reading.profiles.clock import HOUR_S
from feederplan.reading.profiles.meters import is_register
from feederplan.study.profile_tables import SERIES_UNITS

# Above these, a column that states no unit is more likely a power than a factor.
LARGEST_FACTOR = {"load": 3.0, "sgen": 1.5, "storage": 1.5}
OWN_USE_SHARE = 0.05


class Shapes:
    """The distinct shapes of a study, each made once however many elements follow it."""

    def __init__(self, axis: Axis, totals: Collection[Series] = ()) -> None:
        """`totals` are named series whose power is that of their followers together."""
        self.axis, self.totals = axis, totals
        self.findings: list[Finding] = []
        self.in_power: set[Series] = set()
        self._columns: list[Floats] = []

    def add(self, shape: Floats) -> int:
        check_limit(
            len(shape) * len(self._columns), size_limits.MAX_CELLS, "values in profiles", None
        )
        self._columns.append(shape)
        return len(self._columns) - 1

    def constant(self, value: float) -> int:
        return self.add(np.full(len(self.axis.day), value))

    def mean(self, columns: pd.Series, weights: pd.Series) -> int:
        """The shape of some elements taken together, with a peak of 1."""
        share = weights.abs().groupby(columns).sum() + 1e-12
        total = np.zeros(len(self.axis.day))
        for column, weight in share.items():
            total += weight * self._columns[int(column)]
        return self.add(total / (np.abs(total).max() or 1))

    def array(self) -> Floats:
        return np.stack(self._columns, axis=1)

    def follow(
        self, kind: str, table: pd.DataFrame, column: str, following: Mapping[int, Series]
    ) -> pd.Series:
        """The shape of each element. One that is 0 in `table` is sized there by its series."""
        followers = defaultdict(list)
        for index, series in following.items():
            followers[series].append(index)
        shapes: dict[int, int] = {}
        own: list[int] = []
        for series, members in followers.items():
            values, is_power = self._values(series, kind)
            is_total = series in self.totals or _is_shared_out(series, kind, len(members))
            if is_power and not is_total:
                shapes |= self._own_power(values, table, column, members)
                own += members
                continue
            if is_power:
                values = values / self._base(series, values, kind, table.loc[members], column)
            shapes |= dict.fromkeys(members, self.add(values))
        if own and column == "p_mw":
            self._note_own_power(kind, table.loc[own], shapes)
        return pd.Series(shapes, dtype=int)

    def of_new_pv(self, series: Series, existing: pd.DataFrame) -> int:
        """Output per unit of rating. `existing` has the generators that follow the series."""
        values, is_power = self._values(series, "sgen")
        if is_power:
            sample = existing if series.is_general else existing.head(1).assign(scaling=1.0)
            values = values / self._base(series, values, "sgen", sample, "p_mw")
        return self.add(values)

    def _values(self, series: Series, kind: str) -> tuple[Floats, bool]:
        """On the axis, per unit or else in MW."""
        block, settings = series.block, series.block.settings
        values = block.values[self.axis.rows[block], series.column]
        peak = float(np.abs(values).max())
        _refuse_register(series)
        if kind == "load" and not series.name.reactive and block.file != "SimBench":
            self._check_sign(series, values)
        if kind == "sgen":
            values = self._generation(series, values, peak)
        if settings.scale == "peak":
            return values / (peak or 1), False
        unit = series.name.unit or settings.unit or ("kw" if _has_rating(series, kind) else None)
        if unit is None and series.name.doubt:
            message = f"is not taken as factors, since {series.name.doubt}; {_unit_advice(series)}"
            raise InputError([series.finding("error", message)])
        if unit is None and peak > LARGEST_FACTOR[kind]:
            message = f"reaches {peak:g}, too much for a factor on the network's values"
            raise InputError([series.finding("error", f"{message}; {_unit_advice(series)}")])
        base, size = UNITS[unit or "pu"]
        if base not in SERIES_UNITS:
            message = f"is in {unit}, which is no factor, power or energy; "
            message += f'for its shape alone, set {block.key}.scale = "peak"'
            raise InputError([series.finding("error", message)])
        hours = block.clock.step_s / HOUR_S if base.endswith("h") else 1
        if base == "mva":
            message = "is apparent power, and is taken as active power, which is somewhat less"
            self.findings.append(series.finding("warning", message))
        if base != "pu":
            self.in_power.add(series)
        elif kind == "load" and series.is_general and not 0.1 <= peak * size <= 1.5:
            message = f"multiplies the loads by up to {peak * size:g}; is {block.key}.unit right?"
            self.findings.append(series.finding("warning", message))
        return values * (size / hours), base != "pu"

    def _check_sign(self, series: Series, values: Floats) -> None:
        if series.block.settings.sign or values.sum() >= 0:
            return
        remedy = f'set {series.block.key}.sign = "reversed", or "as_given" if loads feed in'
        if values.max() <= -OWN_USE_SHARE * values.min():
            raise InputError([series.finding("error", f"is negative throughout; {remedy}")])
        self.findings.append(series.finding("warning", f"is mostly negative; {remedy}"))

    def _generation(self, series: Series, values: Floats, peak: float) -> Floats:
        """An inverter's own use at night is no generation."""
        if values.min() < -OWN_USE_SHARE * peak:
            message = f"falls to {values.min():g}; generation must be positive"
            if values.sum() < 0:
                message += f', so set {series.block.key}.sign = "reversed"'
            raise InputError([series.finding("error", message)])
        if values.min() < -1e-3 * peak:
            message = f"small negative values, down to {values.min():g}, are taken as 0"
            self.findings.append(series.finding("info", message))
        return np.maximum(values, 0)

    def _base(
        self, series: Series, values: Floats, kind: str, members: pd.DataFrame, column: str
    ) -> float:
        """The power that stands for 1: a plant's rating, or the total in the network."""
        key, rated_kw = series.block.key, series.block.settings.rated_kw
        peak_kw = 1e3 * float(np.abs(values).max())
        if kind == "sgen" and rated_kw:
            base_kw, whose = rated_kw, "the plant's rating"
        else:
            counted = members[members.in_service.astype(bool) & ~members.new_connection]
            base_kw = 1e3 * float((counted[column] * counted.scaling).sum())
            whose = f"the total of the network's {PLURAL[kind]}"
        remedy = f"set {key}.rated_kw" if kind == "sgen" else f'set {key}.scale = "peak"'
        unit = "kvar" if series.name.reactive else "kW"
        said = f"peaks at {peak_kw:,.6g} {unit}, and {whose} is {base_kw:,.6g} {unit}"
        if not base_kw or (kind == "sgen" and peak_kw > LARGEST_FACTOR[kind] * base_kw):
            raise InputError([series.finding("error", f"{said}; check the unit, or {remedy}")])
        message = f"{said}, so its factor peaks at {peak_kw / abs(base_kw):.3g}"
        if 0.2 <= peak_kw / abs(base_kw) <= 2:
            self.findings.append(series.finding("info", message))
        else:
            self.findings.append(
                series.finding("warning", f"{message}; if that is wrong, {remedy}")
            )
        return base_kw / 1e3

    def _own_power(
        self, values: Floats, table: pd.DataFrame, column: str, members: list[int]
    ) -> dict[int, int]:
        """The series takes the place of each element's value; `scaling` applies on top."""
        sizes = table.loc[members, column].fillna(0)
        if (sizes == 0).any():
            sizes[sizes == 0] = np.abs(values).max()
            table.loc[members, column] = sizes
        shapes = {size: self.add(values / (size or 1)) for size in sizes.unique()}
        return sizes.map(shapes).to_dict()

    def _note_own_power(self, kind: str, members: pd.DataFrame, shapes: Mapping[int, int]) -> None:
        peaks = np.array([np.abs(self._columns[shapes[index]]).max() for index in members.index])
        for rows, message in (
            (members.scaling != 1, "their series in MW are multiplied by their scaling"),
            (peaks > 10, "their series reach over ten times their p_mw; check the unit"),
        ):
            if rows.any():
                who = f"{PLURAL[kind]} {listed(members.index[rows])}"
                self.findings.append(Finding("warning", f"{who}: {message}", table=kind))


def _unit_advice(series: Series) -> str:
    """The key holds for every column of the file that states no unit."""
    advice = f'set {series.block.key}.unit, such as "kW", "kWh" or "%", or "pu" for factors'
    if sum(not name.unit and not name.is_aside for name in series.block.names) > 1:
        own = f"{series.name.text} [kW]"
        return f"add its unit to its header, as in {own!r}, or, if all columns share it, {advice}"
    return advice


def _refuse_register(series: Series) -> None:
    block = series.block
    name = replace(series.name, unit=series.name.unit or block.settings.unit)
    if block.settings.cumulative is None and is_register(name, block.values[:, series.column]):
        message = (
            "only rises, as a meter's register does; "
            f"set {block.key}.cumulative = true to take its differences, or false"
        )
        raise InputError([series.finding("error", message)])


def _is_shared_out(series: Series, kind: str, members: int) -> bool:
    """Whether a power is that of its followers together, or of a plant of another size."""
    at_bus = re.search(r"(?i)(?<![a-z])bus(?![a-z])", series.name.text) is not None and members > 1
    return series.is_general or at_bus or (kind == "sgen" and bool(series.block.settings.rated_kw))


def _has_rating(series: Series, kind: str) -> bool:
    """A rating in kW beside values that no factor reaches says that they are in kW too."""
    beyond = series.block.values[:, series.column].max() > LARGEST_FACTOR[kind]
    return kind == "sgen" and series.block.settings.rated_kw is not None and bool(beyond)
