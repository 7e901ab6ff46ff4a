"""Which columns of a table hold series, and the account of the others."""

import re
from dataclasses import replace

import numpy as np

from feederplan.files.units import Header, parse_unit, squeeze, words
from feederplan.phrases import listed
from feederplan.reading.profiles.long_form import Wide, in_unit_of, is_numeric, owner_columns, pivot
from feederplan.reading.profiles.pv_exports import Export
from feederplan.reading.profiles.series_names import (
    EXPORT,
    IMPORT,
    KINDS,
    name_series,
    series_header,
)
from feederplan.reading.profiles.series_units import mentions_unit, unit_column
from feederplan.reading.profiles.stamps import read_stamps
from feederplan.reading.tables.accounting import is_harmless, is_ignored
from feederplan.reading.tables.table import Table
from feederplan.study.profile_tables import SeriesFormat

# One number throughout, with so many digits, is an id. Fewer would take steady loads for ids.
DIGITS_OF_AN_ID = 6


def is_cover(table: Table) -> bool:
    """A sheet of remarks beside the data."""
    return not any(is_numeric(table, header) for header in table.headers[1:])


def read_wide(
    table: Table, settings: SeriesFormat, export: Export | None, column: str | None
) -> tuple[Wide, list[str]]:
    """The series, and what the columns of remarks beside them say."""
    stamps, units = read_stamps(table, settings), unit_column(table)
    others = [header for header in table.headers if header not in (*stamps.columns, units)]
    owners = owner_columns(table, others, stamps, units)
    others = [header for header in others if header not in owners]
    remarks = [h for h in others if not is_numeric(table, h) or _is_id(table, h)]
    aside = [h for h in others if h not in remarks and is_harmless(h)] if owners or units else []
    if len(aside) + len(remarks) < len(others):  # such as a cost, which has no owner and no unit
        remarks += aside
    chosen = [header for header in others if header not in remarks]
    if export and not column:
        chosen = [export.column]
    elif column and (not owners or table.find(column) in others):
        chosen, column = [table.require(column)], None
    else:
        _account(table, remarks, chosen)
    chosen = [table.with_cell_unit(series_header(header)) for header in chosen]
    values = np.empty((len(table), len(chosen)), order="F")
    for position, header in enumerate(chosen):
        values[:, position] = table.numbers(header)
    wide = Wide(stamps, table.cells.index.to_numpy(), chosen, values)
    if units:
        cells = table.texts(units)
        unknown = [
            cell
            for cell in cells.unique()
            if cell and not (parse_unit(cell) or mentions_unit(cell))
        ]
        if unknown:
            message = (
                f"{unknown[0]!r} is no known unit; correct it, or {table.ignoring(units.text)}"
            )
            raise table.error(message, cells.index[cells == unknown[0]][0], units)
    if owners and chosen:
        wide = _without_ignored(pivot(wide, table, owners, units), table, settings)
    elif units:
        table.refuse(cells != cells.iloc[0], units, "{} differs from the unit of the first row")
        wide = replace(wide, headers=[in_unit_of(header, cells.iloc[0]) for header in chosen])
    said = [text for header in remarks for text in table.sample(header, 1)]
    return _only(wide, column, table) if owners and column else wide, said


def _is_id(table: Table, header: Header) -> bool:
    first = set(table.sample(header, 20))
    if (
        series_header(header).unit
        or len(first) != 1
        or not re.fullmatch(r"[\d .-]+", cell := first.pop())
    ):
        return False
    is_named = is_harmless(header) or re.search("meter|z(a|ae)hler|channel|point", header.key)
    is_long = cell.isdigit() and len(cell) >= DIGITS_OF_AN_ID
    if name_series(header, None).kind:
        return False
    if re.search("multipl|factor|ratio|const", header.key):  # one of 1 changes nothing
        return "multipl" in header.key and bool((table.numbers(header) == 1).all())
    return bool(is_named or is_long) and table.texts(header).nunique() == 1


def _account(table: Table, remarks: list[Header], series: list[Header]) -> None:
    """Of the columns that hold no series. One that says what the values are stops the reading."""
    for header in remarks:
        named = name_series(header, None)
        if named.kind or named.unit or not series:
            table.numbers(header)
        kinds = {_kind(cell) for cell in table.texts(header).unique()}
        if None not in kinds and kinds != {"load"}:
            said = "is not read, and says what the values are; call it 'register'"
            raise table.error(f"{said}, or {table.ignoring(header.text)}", column=header)
    known = [header.text for header in remarks if is_harmless(header) or _is_id(table, header)]
    if known:
        table.findings.append(
            table.finding("info", f"these columns are not needed: {listed(known)}")
        )
    if others := listed(header.text for header in remarks if header.text not in known):
        table.findings.append(table.finding("warning", f"columns of text are not used: {others}"))


def _kind(cell: str) -> str | None:
    if len(words(cell)) > 2:
        return None
    return (
        "sgen"
        if EXPORT.search(cell)
        else "load"
        if IMPORT.search(cell)
        else KINDS.get(squeeze(cell))
    )


def _without_ignored(wide: Wide, table: Table, settings: SeriesFormat) -> Wide:
    place = (table.file, table.sheet)
    at = [i for i, h in enumerate(wide.headers) if not is_ignored(settings.ignore, *place, h.text)]
    return wide.columns(at) if len(at) < len(wide.headers) else wide


def _only(wide: Wide, column: str, table: Table) -> Wide:
    at = [i for i, h in enumerate(wide.headers) if squeeze(column) in (h.key, h.name)][:1]
    if not at:
        present = listed(header.text for header in wide.headers)
        raise table.error(f"has no series {column!r}, only {present}")
    return wide.columns(at)
