"""Networks from whole tables at once."""

import copy
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from feederplan.errors import InputError
from feederplan.files.units import Header
from feederplan.reading.tables.table import Table

_template = cache(pp.create_empty_network)


def empty_network() -> pandapowerNet:
    """A copy takes a tenth of the time that pandapower needs to make one."""
    return copy.deepcopy(_template())


def standard_tables() -> dict[str, pd.DataFrame]:
    """pandapower's empty tables of elements, to be looked at and not changed."""
    tables = ((k, v) for k, v in _template().items() if isinstance(v, pd.DataFrame))
    return {name: table for name, table in tables if not name.startswith(("_", "res_"))}


def standard_types(kind: str) -> pd.DataFrame:
    """pandapower's types of "line" or "trafo", by name."""
    return pd.DataFrame.from_dict(_template().std_types[kind], orient="index")


def assemble(tables: Mapping[str, pd.DataFrame], **parameters: Any) -> pandapowerNet:
    """Ids may be text and columns absent: `adopt_network` settles both."""
    net = empty_network()
    net.update(parameters)
    net.update({name: table.copy() for name, table in tables.items() if len(table)})
    return net


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One below the other. If each counts its own rows, they are counted anew from 1."""
    filled = [frame for frame in frames if len(frame)] or list(frames[:1])
    if len(filled) == 1:
        return filled[0]
    table = pd.concat(frame.dropna(axis=1, how="all") for frame in filled)
    if table.index.has_duplicates and all(frame.index.is_unique for frame in filled):
        table.index = pd.RangeIndex(1, len(table) + 1)
    return table.reindex(columns=list(dict.fromkeys(c for frame in filled for c in frame)))


def origin(table: Table, row: int) -> str:
    """Where a row stands, kept in the column `origin` for later messages."""
    return f"{table.file}#{table.sheet}:{row}" if table.sheet else f"{table.file}:{row}"


def machine_numbers(table: Table, header: Header) -> pd.Series:
    """In a form that a program defines, `1.025` has a decimal point unless the table shows else."""
    try:
        return table.numbers(header)
    except InputError:
        if table.decimal or table.texts(header).str.contains(",").any():
            raise
        return replace(table, decimal=".").numbers(header)


def point(x: float, y: float) -> str:
    return json.dumps({"coordinates": [x, y], "type": "Point"})


def points(table: Table, x: Header | None, y: Header | None) -> pd.Series:
    """pandapower's `geo`. Coordinates only draw the map, so a fault in them stops nothing."""
    places: list[str | None] = [None] * len(table)
    try:
        if x and y:
            pairs = zip(machine_numbers(table, x), machine_numbers(table, y), strict=True)
            places = [point(*pair) if pd.notna(sum(pair)) else None for pair in pairs]
    except InputError as error:
        table.findings.append(replace(error.findings[0], severity="warning"))
    return pd.Series(places, table.cells.index, object)
