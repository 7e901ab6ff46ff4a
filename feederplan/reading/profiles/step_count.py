"""Refuses a series with too many steps before its rows are parsed one by one, which is slow."""

import contextlib
from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from feederplan.errors import InputError
from feederplan.files import size_limits
from feederplan.files.units import Header
from feederplan.reading.profiles.stamps import read_stamps
from feederplan.reading.tables.table import Table
from feederplan.reading.tables.table_files import parse_tables
from feederplan.study.profile_tables import SeriesFormat

_HEAD_BYTES = 2**16  # more would tell the time's columns in wider tables, and take longer


def check_step_count(data: bytes, file: str, settings: SeriesFormat) -> None:
    """Only what is certain is refused here. The reader checks the limit again."""
    steps = 0
    with contextlib.suppress(InputError, pa.ArrowException):
        if data.startswith(b"PAR1"):
            steps = _steps_in_parquet(data, file, settings)
        elif not data.startswith(b"PK\x03\x04"):  # a sheet has fewer rows than the limit
            steps = _steps_in_text(data, file, settings)
    size_limits.check_limit(steps, size_limits.MAX_STEPS, "steps", file)


def _steps_in_parquet(data: bytes, file: str, settings: SeriesFormat) -> int:
    if pq.read_metadata(pa.BufferReader(data)).num_rows <= size_limits.MAX_STEPS:
        return 0
    (table,) = parse_tables(data, file, settings)
    times = [header.text for header in _times(replace(table, cells=table.cells[:1000]), settings)]
    return len(table.cells[times].drop_duplicates()) if times else len(table)


def _steps_in_text(data: bytes, file: str, settings: SeriesFormat) -> int:
    if data.count(b"\n") <= size_limits.MAX_STEPS:
        return 0
    (head,) = parse_tables(data[:_HEAD_BYTES].rpartition(b"\n")[0], file, settings)
    if not len(head):
        return 0
    times = _times(head, settings)
    wanted = {f"f{head.headers.index(header)}": header for header in times or head.headers[:1]}
    above = head.cells.index[0] - 1
    cells = csv.read_csv(
        pa.BufferReader(data),
        csv.ReadOptions(use_threads=False, skip_rows=above, autogenerate_column_names=True),
        csv.ParseOptions(delimiter=head.delimiter, invalid_row_handler=lambda _: "skip"),
        csv.ConvertOptions(
            include_columns=list(wanted), column_types=dict.fromkeys(wanted, pa.string())
        ),
    )
    first = {name: head.sample(header, 1) for name, header in wanted.items()}
    if cells.slice(0, 1).to_pydict() != first:  # Arrow splits this file in another way
        return 0
    return len(cells.group_by(list(wanted), use_threads=False).aggregate([]) if times else cells)


def _times(head: Table, settings: SeriesFormat) -> tuple[Header, ...]:
    """The columns that tell the time. Rows that share them are one step; with none, each is."""
    try:
        return read_stamps(head, settings).columns
    except InputError:
        return read_stamps(head, settings.model_copy(update={"step_minutes": 1})).columns
