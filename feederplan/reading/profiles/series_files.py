"""A file of time series, wide or long, as blocks of regular steps."""

import datetime
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from feederplan.arrays import Floats, Ints
from feederplan.errors import Finding, InputError, collecting, input_error
from feederplan.files import size_limits
from feederplan.files.size_limits import check_limit
from feederplan.files.units import Header, parse_header, parse_unit, squeeze, words
from feederplan.phrases import listed
from feederplan.reading.profiles import gaps
from feederplan.reading.profiles.clock import Clock, read_clock, usual_step
from feederplan.reading.profiles.pv_exports import Export, recognise
from feederplan.reading.profiles.series_names import KINDS, SeriesName, name_series, series_header
from feederplan.reading.profiles.stamps import DAY_S, Stamps, read_stamps
from feederplan.reading.tables.locating import is_text
from feederplan.reading.tables.table import Table
from feederplan.reading.tables.table_files import read_tables
from feederplan.study.profile_tables import SeriesFormat

# In the long form, these columns say whose value a row holds.
OWNERS = ("element", "kind", "type", "profile", "series", "variable", "name", "meter")
OWNER_IDS = ("elementindex", "elementid", "id", "loadid", "sgenid", "meterid", "bus", "quantity")


@dataclass(frozen=True, eq=False)
class Block:
    """Series that share their steps. `clock.starts` rises."""

    clock: Clock
    dated: bool
    values: Floats  # steps by series
    names: tuple[SeriesName, ...]
    file: str
    key: str
    settings: SeriesFormat
    home: datetime.tzinfo | None = None  # the local zone, where a file in UTC names it


@dataclass(frozen=True)
class Wide:
    """One row for each stamp, in the file's order."""

    stamps: Stamps
    rows: Ints
    headers: list[Header]
    values: Floats


def read_blocks(
    source: str, settings: SeriesFormat, key: str, kind: str | None, column: str | None = None
) -> tuple[list[Block], list[Finding]]:
    """Every series of a file, or just `column`. `kind` is the element that all are for."""
    tables = read_tables(source, settings, key)
    blocks: list[Block] = []
    findings: list[Finding] = []
    for table in tables:
        sheet_kind = next((KINDS[w] for w in words(table.sheet or "") if w in KINDS), None)
        if len(tables) > 1 and (_is_cover(table) or (kind and sheet_kind not in (None, kind))):
            findings.append(table.finding("info", "this sheet is not used"))
            continue
        found = list(_table_blocks(table, settings, kind or sheet_kind, column))
        if kind is None and sheet_kind:  # a header may overrule the name of its sheet
            found = [replace(b, names=tuple(map(_own_kind, b.names))) for b in found]
        blocks += found
        findings += table.findings
    if not blocks:
        raise input_error("holds no series of numbers", file=tables[0].file)
    return blocks, findings


def _own_kind(name: SeriesName) -> SeriesName:
    own = name_series(parse_header(name.text), None)
    return replace(own, unit=name.unit) if own.kind else name


def _is_cover(table: Table) -> bool:
    """A sheet of remarks beside the data."""
    return not any(_is_numeric(table, header) for header in table.headers[1:])


def _is_numeric(table: Table, header: Header) -> bool:
    cells = table.sample(header, 20)
    return 2 * sum(map(is_text, cells)) <= len(cells) - cells.count("")


def _table_blocks(
    table: Table, settings: SeriesFormat, kind: str | None, column: str | None
) -> Iterator[Block]:
    if not len(table):
        raise table.error("has a header and no rows")
    export = recognise(table)
    if export:
        stated = {"timezone": "UTC", "rated_kw": settings.rated_kw or export.rated_kw}
        settings = settings.model_copy(update=stated)
    wide = _read_wide(table, settings, export, column)
    check_limit(len(wide.rows), size_limits.MAX_STEPS, "steps", table.file)
    empty = [h.text for h, v in zip(wide.headers, wide.values.T, strict=True) if np.isnan(v).all()]
    if empty:
        table.findings.append(table.finding("warning", f"columns are empty: {listed(empty, 5)}"))
    for part in _by_step(wide):
        if export or column:
            names = [_for_all(h, kind or ("sgen" if export else None)) for h in part.headers]
        else:
            names = [name_series(header, kind) for header in part.headers]
        clock, values = _regular(part, settings, table)
        place = (table.file, table.key or "profiles", settings, export.home if export else None)
        yield Block(clock, part.stamps.dated, values, tuple(names), *place)


def _for_all(header: Header, kind: str | None) -> SeriesName:
    return SeriesName(header.text, kind, "", "", False, header.unit)


def _read_wide(
    table: Table, settings: SeriesFormat, export: Export | None, column: str | None
) -> Wide:
    stamps = read_stamps(table, settings)
    others = [header for header in table.headers if header not in stamps.columns]
    owners = _owner_columns(table, others, stamps)
    others = [header for header in others if header not in owners]
    if export and not column:
        others = [export.column]
    elif column and not owners:
        others = [table.require(column)]
    else:
        others = _series_columns(table, others)
    values = np.empty((len(table), len(others)), order="F")
    for position, header in enumerate(others):
        values[:, position] = table.numbers(header)
    headers = [_with_unit(series_header(header), table) for header in others]
    wide = Wide(stamps, table.cells.index.to_numpy(), headers, values)
    wide = _pivot(wide, table, owners) if owners else wide
    return _only(wide, column, table) if owners and column else wide


def _series_columns(table: Table, headers: list[Header]) -> list[Header]:
    """A column of words, such as a meter's status, is no series."""
    remarks = [header for header in headers if not _is_numeric(table, header)]
    for header in remarks:
        named = name_series(header, None)
        if named.kind or named.unit or len(remarks) == len(headers):
            table.numbers(header)
    if remarks:
        names = listed(header.text for header in remarks)
        table.findings.append(table.finding("info", f"columns of text are not used: {names}"))
    return [header for header in headers if _is_numeric(table, header)] if remarks else headers


def _with_unit(header: Header, table: Table) -> Header:
    """A column `unit` speaks for headers that state none."""
    column = table.find("unit", "einheit")
    if column is None or header.unit:
        return header
    texts = table.texts(column)
    units = texts.map({text: parse_unit(text) for text in texts.unique()})
    table.refuse(units.isna(), column, "{} is no known unit")
    table.refuse(units != units.iloc[0], column, "{} differs from the unit of the first row")
    return replace(header, unit=units.iloc[0])


def _owner_columns(table: Table, others: list[Header], stamps: Stamps) -> list[Header]:
    named = [header for header in table.find_all(*OWNERS, *OWNER_IDS) if header in others]
    if 3 * len(np.unique(stamps.wall)) > 2 * len(table):
        return [header for header in named if table.texts(header).nunique() == 1]
    units = table.find_all("unit", "einheit")
    worded = [h for h in others if not _is_numeric(table, h) and h not in units]
    # A column `load` beside a column of values holds the loads' ids.
    ids = [h for h in others[:-1] if h.key in KINDS and table.find("value") is not None]
    return named or worded[:1] or ids


def _pivot(long: Wide, table: Table, owners: list[Header]) -> Wide:
    """The wide form. A stamp that one owner has twice, as when clocks go back, stays twice."""
    labels = pd.Series("", table.cells.index)
    for header in owners:
        prefix = re.match(r"(bus|load|sgen)(id)?$", header.key)
        labels += (f" {prefix[1]} " if prefix else " ") + table.texts(header)
    owner, names = pd.factorize(labels)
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
    headers = [_owned(name, h, len(long.headers) == 1) for name in names for h in long.headers]
    return Wide(_take(stamps, first), long.rows[first], headers, values.reshape(len(first), -1))


def _owned(owner: str, header: Header, alone: bool) -> Header:
    named = name_series(header, None)
    quantity = "" if alone and not (named.reactive or named.kind) else header.text
    text = f"{quantity} {owner}" if named.kind and not named.unit else f"{owner} {quantity}"
    owned = series_header(parse_header(" ".join(text.split())))
    if owned.unit or not header.unit:
        return owned
    return parse_header(f"{owned.text} [{header.unit}]")


def _only(wide: Wide, column: str, table: Table) -> Wide:
    at = [i for i, h in enumerate(wide.headers) if squeeze(column) in (h.key, h.name)][:1]
    if not at:
        present = listed(header.text for header in wide.headers)
        raise table.error(f"has no series {column!r}, only {present}")
    return replace(wide, headers=[wide.headers[at[0]]], values=wide.values[:, at])


def _take(stamps: Stamps, rows: Ints) -> Stamps:
    offset = None if stamps.offset is None else stamps.offset[rows]
    return replace(stamps, wall=stamps.wall[rows], offset=offset)


def _by_step(wide: Wide) -> Iterator[Wide]:
    """Columns may differ in their step: hourly values beside quarter-hours. Empty ones go."""
    given = ~np.isnan(wide.values)
    wall, step_s = wide.stamps.wall, usual_step(wide.stamps.wall)
    groups = defaultdict(list)
    for column in np.flatnonzero(given.any(axis=0)):
        own = step_s if given[:, column].all() else usual_step(wall[given[:, column]])
        regular = own < DAY_S and not np.ptp(wall[given[:, column]] % own)
        groups[own if regular else step_s].append(column)
    for own, columns in groups.items():
        if own == step_s and len(columns) == len(wide.headers):
            yield wide
            continue
        rows = np.flatnonzero(given[:, columns].any(axis=1) | (own == step_s))
        headers = [wide.headers[column] for column in columns]
        values = wide.values[np.ix_(rows, columns)]
        yield Wide(_take(wide.stamps, rows), wide.rows[rows], headers, values)


def _regular(wide: Wide, settings: SeriesFormat, table: Table) -> tuple[Clock, Floats]:
    clock = read_clock(wide.stamps, settings, table)
    starts, values = gaps.in_order(clock, wide.values, wide.rows, table)
    steps = gaps.with_missing_steps(starts, clock, settings, table)
    if len(steps) > len(starts):
        check_limit(len(steps) * len(wide.headers), size_limits.MAX_CELLS, "cells", table.file)
        given, values = values, np.full((len(steps), len(wide.headers)), np.nan, order="F")
        values[np.searchsorted(steps, starts)] = given
    blank = np.isnan(values)
    faults: list[Finding] = []
    for position in np.flatnonzero(blank.any(axis=0)):
        with collecting(faults):
            gaps.fill(steps, values[:, position], wide.headers[position], clock, settings, table)
    if faults:
        raise InputError(faults[:20])
    if blank.any():
        note = gaps.filled_note(steps, blank, wide.headers, clock)
        table.findings.append(table.finding("warning", note))
    return replace(clock, starts=steps), values
