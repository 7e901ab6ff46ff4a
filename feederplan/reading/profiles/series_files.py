"""A file of time series, wide or long, as blocks of regular steps."""

import datetime
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from feederplan.arrays import Floats
from feederplan.errors import Finding, InputError, collecting, input_error
from feederplan.files import size_limits
from feederplan.files.size_limits import check_limit
from feederplan.files.units import Header, parse_header, words
from feederplan.phrases import listed
from feederplan.reading.profiles import gaps, meters, series_units
from feederplan.reading.profiles.clock import Clock, read_clock, usual_step
from feederplan.reading.profiles.day_rows import step_by_step
from feederplan.reading.profiles.long_form import Wide, take
from feederplan.reading.profiles.pv_exports import recognise
from feederplan.reading.profiles.series_columns import is_cover, read_wide
from feederplan.reading.profiles.series_names import KINDS, SeriesName, name_series
from feederplan.reading.profiles.stamps import DAY_S
from feederplan.reading.profiles.step_count import check_step_count
from feederplan.reading.tables.table import Table
from feederplan.reading.tables.table_files import read_tables
from feederplan.study.profile_tables import SeriesFormat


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


def read_blocks(
    source: str, settings: SeriesFormat, key: str, kind: str | None, column: str | None = None
) -> tuple[list[Block], list[Finding]]:
    """Every series of a file, or just `column`. `kind` is the element that all are for."""
    tables = read_tables(source, settings, key, partial(check_step_count, settings=settings))
    blocks: list[Block] = []
    findings: list[Finding] = []
    for table in tables:
        sheet_kind = next((KINDS[w] for w in words(table.sheet or "") if w in KINDS), None)
        if len(tables) > 1 and (is_cover(table) or (kind and sheet_kind not in (None, kind))):
            findings.append(
                table.finding("warning" if is_cover(table) else "info", "this sheet is not used")
            )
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
    return replace(own, unit=name.unit, doubt=name.doubt) if own.kind else name


def _table_blocks(
    table: Table, settings: SeriesFormat, kind: str | None, column: str | None
) -> Iterator[Block]:
    if not len(table):
        raise table.error("has a header and no rows")
    export = recognise(table)
    if export:
        stated = {"timezone": "UTC", "rated_kw": settings.rated_kw or export.rated_kw}
        settings = settings.model_copy(update=stated)
    if in_steps := step_by_step(table):
        table, settings = in_steps, settings.model_copy(update={"stamps": "start"})
    if settings.cumulative:  # a reading is that of an instant
        settings = settings.model_copy(update={"stamps": "start"})
    wide, remarks = read_wide(table, settings, export, column)
    wide = meters.without_repeats(wide, table)
    if settings.cumulative is None and meters.has_registers(wide):
        settings = settings.model_copy(update={"cumulative": True, "stamps": "start"})
        message = "only rises, as a meter's register does, so its differences are taken"
        remedy = f"otherwise set {table.key}.cumulative = false"
        table.findings.append(table.finding("warning", f"{message}; {remedy}"))
    if title := series_units.meter_factor(table):
        message = (
            f"says {title!r}, and its values are taken as they stand; multiply them if need be"
        )
        table.findings.append(table.finding("warning", message))
    check_limit(len(wide.rows), size_limits.MAX_STEPS, "steps", table.file)
    empty = [h.text for h, v in zip(wide.headers, wide.values.T, strict=True) if np.isnan(v).all()]
    if empty:
        table.findings.append(table.finding("warning", f"columns are empty: {listed(empty, 5)}"))
    for part in _by_step(wide):
        clock, values = _regular(part, settings, table)
        around = series_units.around(table, remarks, clock.step_s)
        is_for_all = bool(export or column)
        owner = kind or ("sgen" if export else None)
        names = [
            _name(header, series_units.in_header(header, clock.step_s, total), owner, is_for_all)
            for header, total in zip(part.headers, values.sum(axis=0), strict=True)
        ]
        if not settings.unit:
            names = [_with_surroundings(name, around, table) for name in names]
        if settings.cumulative:
            clock, values = meters.from_registers(clock, values, names, table)
        values = meters.with_usual_sign(values, settings)
        place = (table.file, table.key or "profiles", settings, export.home if export else None)
        yield Block(clock, part.stamps.dated, values, tuple(names), *place)


def _name(
    header: Header, said: series_units.Evidence, kind: str | None, is_for_all: bool
) -> SeriesName:
    bare = series_units.without_mention(header)
    if said.unit and not parse_header(header.text).unit:
        bare = parse_header(f"{bare.text} [{said.unit}]")
    name = SeriesName("", kind, "", "", False, None) if is_for_all else name_series(bare, kind)
    return replace(name, text=header.text, unit=said.unit, doubt=said.doubt)


def _with_surroundings(name: SeriesName, around: series_units.Evidence, table: Table) -> SeriesName:
    if name.unit or name.doubt:
        return name
    if around.unit:
        message = f"columns that state no unit are in {around.unit}, as the file says"
        table.findings.append(table.finding("info", message))
    return replace(name, unit=around.unit, doubt=around.doubt)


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
        yield Wide(take(wide.stamps, rows), wide.rows[rows], headers, values)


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
