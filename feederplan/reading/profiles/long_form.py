"""Series whose table has a row for each time and owner, such as a meter or its register."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from feederplan.arrays import Floats, Ints
from feederplan.files import size_limits
from feederplan.files.size_limits import check_limit
from feederplan.files.units import Header, parse_header
from feederplan.reading.profiles.series_names import KINDS, name_series, series_header
from feederplan.reading.profiles.series_units import mentions_unit
from feederplan.reading.profiles.stamps import Stamps
from feederplan.reading.tables.locating import is_text
from feederplan.reading.tables.table import Table

# These columns say whose value a row holds.
OWNERS = ("element", "kind", "type", "profile", "series", "variable", "name", "meter")
OWNER_IDS = ("elementindex", "elementid", "id", "loadid", "sgenid", "meterid", "bus", "quantity")
REGISTERS = ("register", "registerid", "channel", "obis", "obiscode", "direction", "flow")


@dataclass(frozen=True)
class Wide:
    """One row for each stamp, in the file's order."""

    stamps: Stamps
    rows: Ints
    headers: list[Header]
    values: Floats

    def columns(self, at: list[int]) -> "Wide":
        return replace(self, headers=[self.headers[i] for i in at], values=self.values[:, at])


def is_numeric(table: Table, header: Header) -> bool:
    cells = table.sample(header, 20)
    return 2 * sum(map(is_text, cells)) <= len(cells) - cells.count("")


def owner_columns(
    table: Table, others: list[Header], stamps: Stamps, units: Header | None
) -> list[Header]:
    """Those that are named so, and further columns of words while stamps still repeat."""
    named = [h for h in table.find_all(*OWNERS, *OWNER_IDS, *REGISTERS) if h in others]
    if len(named) == len(others):  # then a column `quantity` holds the values
        named = [header for header in named if header.key != "quantity"]
    if not _repeats(table, stamps, []):
        constant = (header for header in named if table.texts(header).nunique() == 1)
        return [header for header in constant if _names_an_owner(table, header)]
    # A column `load` beside a column of values holds the loads' ids.
    ids = [h for h in others[:-1] if h.key in KINDS and table.find("value") is not None]
    for header in (*(h for h in others if not is_numeric(table, h)), *ids, units):
        tells_apart = header and header not in named and table.texts(header).nunique() > 1
        if header and tells_apart and _repeats(table, stamps, named):
            named.append(header)
    return named


def _names_an_owner(table: Table, header: Header) -> bool:
    """Of one value throughout: channel 1 is not load 1, and `Electric usage` is no element."""
    cell = table.sample(header, 1)[0]
    if header.key in REGISTERS:
        return not cell.isdigit()
    return header.key != "type" or len(cell.split()) == 1


def _repeats(table: Table, stamps: Stamps, owners: list[Header]) -> bool:
    keys = {"": stamps.wall} | {header.text: table.texts(header).to_numpy() for header in owners}
    return 3 * pd.DataFrame(keys).duplicated().sum() >= len(table)


def pivot(long: Wide, table: Table, owners: list[Header], units: Header | None) -> Wide:
    """The wide form. A stamp that one owner has twice, as when clocks go back, stays twice."""
    labels = np.full(len(table), "", object)
    varying = [header for header in owners if table.texts(header).nunique() > 1]
    # One meter's number adds nothing to the names of its registers.
    naming = [h for h in owners if h in varying or not varying or h.key in OWNERS[:3]]
    for header in (header for header in naming if header != units):
        prefix = re.match(r"(bus|load|sgen)(id)?$", header.key)
        labels += (f" {prefix[1]} " if prefix else " ") + table.texts(header).to_numpy()
    in_unit = table.texts(units).to_numpy() if units else ""
    owner, names = pd.factorize(labels + "\n" + in_unit)
    stamps = long.stamps
    keys = pd.DataFrame(
        {"wall": stamps.wall, "offset": 0 if stamps.offset is None else stamps.offset}
    )
    keys["again"] = keys.assign(owner=owner).groupby(["owner", "wall", "offset"]).cumcount()
    step = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    first = np.unique(step, return_index=True)[1]
    check_limit(
        len(first) * len(names) * len(long.headers), size_limits.MAX_CELLS, "cells", table.file
    )
    values = np.full((len(first), len(names), len(long.headers)), np.nan)
    values[step, owner] = long.values
    headers = [
        _owned(owner, in_unit_of(header, unit), len(long.headers) == 1)
        for owner, _, unit in (name.rpartition("\n") for name in names)
        for header in long.headers
    ]
    return Wide(take(stamps, first), long.rows[first], headers, values.reshape(len(first), -1))


def in_unit_of(header: Header, cell: str) -> Header:
    """A column of units speaks for headers that state none."""
    return header if header.unit or not cell else parse_header(f"{header.text} [{cell}]")


def _owned(owner: str, header: Header, alone: bool) -> Header:
    named = name_series(header, None)
    quantity = "" if alone and not (named.reactive or named.kind) else header.text
    text = f"{quantity} {owner}" if named.kind and not named.unit else f"{owner} {quantity}"
    owned = series_header(parse_header(" ".join(text.split())))
    if owned.unit or quantity:
        return replace(owned, unit=owned.unit or header.unit)
    # What the column says of its unit holds for each owner's series.
    said = header.unit or (header.text if mentions_unit(header.text) else header.remark)
    return parse_header(f"{owned.text} [{re.sub(r'[][()]', '', said)}]".strip()) if said else owned


def take(stamps: Stamps, rows: Ints) -> Stamps:
    offset = None if stamps.offset is None else stamps.offset[rows]
    return replace(stamps, wall=stamps.wall[rows], offset=offset)
