"""Columns of pandapower's tables as plain arrays, though they be absent, blank or nullable."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints
from feederplan.phrases import name_of
from feederplan.study.section import Ids

_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_AT_BUSES = {
    *("ext_grid", "line", "candidates", "trafo", "switch", "load", "sgen", "storage", "shunt"),
    *("gen", "motor", "ward", "xward", "impedance", "trafo3w", "dcline", "svc", "ssc", "tcsc"),
    *("asymmetric_load", "asymmetric_sgen"),
}


def numbers(table: pd.DataFrame, column: str, blank: float | Floats = np.nan) -> Floats:
    if column not in table:
        return np.full(len(table), blank, dtype=float)
    values = table[column].to_numpy(float, na_value=np.nan)
    return np.where(np.isnan(values), blank, values)


def flags(table: pd.DataFrame, column: str) -> Bools:
    return numbers(table, column, 0.0) != 0


def one_of(table: pd.DataFrame, column: str, *words: str) -> Bools:
    if column not in table:
        return np.zeros(len(table), bool)
    return table[column].isin(words).to_numpy(bool)


def named(index: pd.Index, ids: Ids) -> Bools:
    """The rows that a key of the study names."""
    return np.ones(len(index), bool) if ids == "all" else index.isin(ids)


def look_up(keys: Ints, values: Ints, wanted: Iterable[int]) -> Ints:
    """The value of each wanted key, or -1. The keys are sorted."""
    wanted = np.asarray(wanted if hasattr(wanted, "__array__") else list(wanted), dtype=np.int64)
    if not len(keys):
        return np.full(wanted.shape, -1)
    place = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where(keys[place] == wanted, values[place], -1)


def label_of(net: pandapowerNet, element: str, index: int | None) -> str | None:
    """The input's id of an element, where that is text."""
    if element not in net or "label" not in net[element]:
        return None
    label = net[element]["label"].get(index)
    return None if pd.isna(label) else str(label)


def element_name(net: pandapowerNet, element: str, index: int) -> str:
    """Such as `transformer T1`, under the input's id."""
    return name_of(element, index, label_of(net, element, index))


def flag_of(table: pd.DataFrame, column: str) -> pd.Series:
    """Where an optional column is true."""
    return table[column].isin([True]) if column in table else pd.Series(False, table.index)


def user_ids(table: pd.DataFrame) -> pd.Series:
    """For each index of the table, the id that the input gave the row."""
    ids = table.index.to_series()
    return table.label.where(table.label.notna(), ids) if "label" in table else ids


def json_id(value: object) -> int | str:
    """An id as JSON can hold it."""
    return int(value) if isinstance(value, int | np.integer) else str(value)


def bus_columns(net: pandapowerNet) -> list[tuple[str, str]]:
    """Every table and column that names buses."""
    return [
        (name, column)
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and name in _AT_BUSES
        for column in _BUS_COLUMNS
        if column in table
    ]
