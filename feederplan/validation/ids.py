"""The input's own ids, for messages. A table with text ids keeps them in its column `label`."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_AT_BUSES = {
    *("ext_grid", "line", "candidates", "trafo", "switch", "load", "sgen", "storage", "shunt"),
    *("gen", "motor", "ward", "xward", "impedance", "trafo3w", "dcline", "svc", "ssc", "tcsc"),
    *("asymmetric_load", "asymmetric_sgen"),
}


def user_ids(table: pd.DataFrame) -> pd.Series:
    """For each index of the table, the id that the input gave the row."""
    ids = table.index.to_series()
    return table.label.where(table.label.notna(), ids) if "label" in table else ids


def plain(value: object) -> int | str:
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
