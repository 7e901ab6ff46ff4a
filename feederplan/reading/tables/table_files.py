"""Tables from CSV, Excel and Parquet. The content tells the format, not the file's name."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from feederplan.errors import Finding, InputError, input_error
from feederplan.files import size_limits
from feederplan.files.access import file_name, open_zip, read_bytes, split_sheet, unreadable_as
from feederplan.files.decoding import decode
from feederplan.files.size_limits import check_limit
from feederplan.files.units import Header, parse_header, squeeze
from feederplan.phrases import listed
from feederplan.reading.tables.accounting import is_ignored
from feederplan.reading.tables.locating import Layout, Row, find_layout, is_value
from feederplan.reading.tables.rows import SAMPLE_ROWS, find_delimiter, text_rows, workbook_rows
from feederplan.reading.tables.table import Table
from feederplan.study.formats import TextFormat

CELLS_PER_BATCH = 1_000_000


def read_table(source: str, settings: TextFormat | None = None, key: str | None = None) -> Table:
    """The one table of a file. `key` is the table of the study that `settings` comes from."""
    tables = read_tables(source, settings, key)
    if len(tables) > 1:
        file, sheets = tables[0].file, listed(table.sheet for table in tables)
        message = f"has the sheets {sheets}; name one, as in '{file}#{tables[0].sheet}'"
        raise input_error(message, file=file)
    return tables[0]


def read_tables(
    source: str,
    settings: TextFormat | None = None,
    key: str | None = None,
    check: Callable[[bytes, str], None] = lambda data, file: None,
) -> list[Table]:
    """A table for each sheet that holds something; one table if the file is no workbook.

    `check` may refuse the content before it is parsed.
    """
    path, sheet = split_sheet(source)
    with size_limits.within_memory(file_name(path)):
        data = read_bytes(path)
        check(data, file_name(path))
        tables = parse_tables(data, file_name(path), settings, key)
    if sheet is None and settings:
        tables = [t for t in tables if not is_ignored(settings.ignore, t.file, t.sheet)] or tables
    chosen = [t for t in tables if sheet is None or squeeze(t.sheet or "") == squeeze(sheet)]
    if not chosen:
        sheets = listed(table.sheet for table in tables)
        raise input_error(f"has no sheet {sheet!r}, only {sheets}", file=file_name(path))
    return chosen


def parse_tables(
    data: bytes, file: str, settings: TextFormat | None = None, key: str | None = None
) -> list[Table]:
    """As `read_tables`, from a file's content."""
    settings = settings or TextFormat()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        message = "is an old .xls workbook or has a password; save it as plain .xlsx or CSV"
        raise input_error(message, file=file)
    if data.startswith(b"PAR1"):
        tables = [_parquet_table(data, file)]
    elif data.startswith(b"PK\x03\x04"):
        sheets = workbook_rows(data, open_zip(data, file), file)
        tables = [_table(iter(rows), file, sheet, None) for sheet, rows in sheets.items() if rows]
    else:
        text, findings = decode(data, file, settings.encoding, key)
        text = unicodedata.normalize("NFC", text)
        delimiter = find_delimiter(text)
        tables = [_table(text_rows(text, delimiter, file), file, None, delimiter)]
        tables[0].findings.extend(findings)
    if not tables:
        raise input_error("is empty", file=file)
    tables = [replace(table, decimal=settings.decimal, key=key) for table in tables]
    return [_without_ignored(table, settings.ignore) for table in tables]


def _without_ignored(table: Table, ignore: tuple[str, ...]) -> Table:
    if not ignore:
        return table
    gone = [h for h in table.headers if is_ignored(ignore, table.file, table.sheet, h.text)]
    if len(gone) == len(table.headers):
        raise table.error(f"{table.key}.ignore leaves none of its columns")
    if gone:
        names = listed(header.text for header in gone)
        table.findings.append(table.finding("info", f"left out by {table.key}.ignore: {names}"))
    return table.without(gone)


def _table(rows: Iterator[Row], file: str, sheet: str | None, delimiter: str | None) -> Table:
    head = list(islice(rows, SAMPLE_ROWS))
    if not head:
        raise input_error("is empty", file=file)
    layout = find_layout(head)
    skipped: list[Row] = []
    data = _data_rows(chain(layout.data, rows), layout, skipped)
    if delimiter:
        cells = _text_cells(data, len(layout.headers), file)
    else:
        cells = _sheet_cells(list(data), len(layout.headers))
    texts = layout.headers + [""] * (cells.shape[1] - len(layout.headers))
    # A column with neither a header nor a value comes from a margin or a closing delimiter.
    cells = cells[[i for i, text in enumerate(texts) if text or (cells[i] != "").any()]]
    headers = _headers((texts[i] or f"column {i + 1}") for i in cells.columns)
    cells.columns = pd.Index([header.text for header in headers])
    notes = tuple(str(row) for row in (*layout.preamble, *skipped))
    table = Table(file, sheet, headers, cells, notes, delimiter)
    doubtful = [row for row in skipped if _may_be_data(row)]
    if doubtful:
        message = f"left out as notes, although they hold numbers: rows {_named(doubtful)}"
        table.findings.append(table.finding("warning", message))
    if notes_only := [row for row in skipped if not _may_be_data(row)]:
        message = f"left out as notes or totals: rows {_named(notes_only)}"
        table.findings.append(table.finding("info", message))
    return table


def _may_be_data(row: Row) -> bool:
    """A row that begins with `Max` may be that of a customer."""
    is_sum = re.match(r"((grand|sub)[ -]?)?(tot|sum|somme|gesamt)|#", str(row), re.IGNORECASE)
    return not is_sum and any(map(is_value, row.cells))


def _named(rows: list[Row]) -> str:
    return listed((f"{row.number} ({str(row)[:30]!r})" for row in rows), most=5)


def _data_rows(rows: Iterable[Row], layout: Layout, skipped: list[Row]) -> Iterator[Row]:
    end = Row(-1, [])
    for row, following in pairwise(chain(rows, [end])):
        if layout.is_no_data(row, last=following.number != row.number + 1):
            skipped.append(row)
        else:
            yield row


def _text_cells(rows: Iterator[Row], width: int, file: str) -> pd.DataFrame:
    """Held as Arrow text, a tenth of the size of Python's strings."""
    numbers: list[int] = []
    columns: list[list[pa.Array]] = [[] for _ in range(width)]
    while batch := list(islice(rows, max(CELLS_PER_BATCH // width, 200))):
        numbers.extend(row.number for row in batch)
        check_limit(len(numbers) * width, size_limits.MAX_CELLS, "cells", file)
        flat = pa.array(
            chain.from_iterable(_fitted(row, width, file) for row in batch), pa.string()
        )
        by_column = flat.take(np.arange(len(flat)).reshape(-1, width).T.ravel())
        for position, pieces in enumerate(columns):
            pieces.append(by_column.slice(position * len(batch), len(batch)))
    arrays = (pd.arrays.ArrowStringArray(pa.chunked_array(c, pa.string())) for c in columns)
    return pd.DataFrame(dict(enumerate(arrays)), pd.Index(numbers, int), copy=False)


def _fitted(row: Row, width: int, file: str) -> list[str]:
    if len(row.cells) == width:
        return row.cells
    if any(row.cells[width:]):
        message = (
            f"has {len(row.cells)} cells under {width} headers; "
            "a cell that holds the delimiter, such as a decimal comma, needs quotation marks"
        )
        raise InputError([Finding("error", message, row=row.number, file=file)])
    return _padded(row, width)


def _padded(row: Row, width: int) -> list[Any]:
    return row.cells[:width] + [""] * (width - len(row.cells))


def _sheet_cells(rows: list[Row], width: int) -> pd.DataFrame:
    width = max(width, max((len(row.cells) for row in rows), default=0))
    cells = [_padded(row, width) for row in rows]
    return pd.DataFrame(cells, pd.Index([row.number for row in rows], int), range(width), object)


def _headers(texts: Iterable[str]) -> tuple[Header, ...]:
    """A repeated header keeps its meaning, and gets a text of its own."""
    seen: Counter[str] = Counter()
    headers = []
    for text in texts:
        header = parse_header(text)
        while seen[header.text]:
            seen[text] += 1
            header = replace(header, text=f"{text} #{seen[text]}")
        seen[header.text] += 1
        headers.append(header)
    return tuple(headers)


def _parquet_table(data: bytes, file: str) -> Table:
    with unreadable_as("Parquet", file):
        about = pq.read_metadata(pa.BufferReader(data))
        groups = [about.row_group(group) for group in range(about.num_row_groups)]
        parts = [group.column(i) for group in groups for i in range(group.num_columns)]
        unpacked = sum(part.total_uncompressed_size for part in parts)
        check_limit(about.num_rows, size_limits.MAX_ROWS, "rows", file)
        check_limit(about.num_columns, size_limits.MAX_COLUMNS, "columns", file)
        check_limit(sum(part.num_values for part in parts), size_limits.MAX_CELLS, "cells", file)
        check_limit(unpacked, size_limits.MAX_UNPACKED_BYTES, "unpacked bytes", file)
        # Text stays in its dictionary, so that one long text is not copied into every row.
        texts = {part.path_in_schema for part in parts if part.physical_type == "BYTE_ARRAY"}
        stored = pq.ParquetFile(pa.BufferReader(data), read_dictionary=sorted(texts))
        content = stored.read(use_threads=False)
        names = (re.sub(r"^__index_level_\d+__$", "index", n.strip()) for n in content.column_names)
        headers = _headers(names)
        columns = {h.text: _series(c) for h, c in zip(headers, content.columns, strict=True)}
    cells = pd.DataFrame(columns, copy=False)
    return Table(file, None, headers, cells.set_axis(cells.index + 1, copy=False), delimiter=",")


def _series(column: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.float64())
    cells = column.to_pandas(use_threads=False)
    return cells.astype(object) if isinstance(cells.dtype, pd.CategoricalDtype) else cells
