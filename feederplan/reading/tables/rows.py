"""The rows of delimited text and of spreadsheets."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

from feederplan.errors import input_error
from feederplan.files import size_limits
from feederplan.files.access import chunks, unreadable_as
from feederplan.files.size_limits import check_limit
from feederplan.reading.tables.locating import Row
from feederplan.reading.tables.numbers import Percentage

SAMPLE_ROWS = 200
PADDING = " \t\n\u00a0\u200b\u202f\u3000"
UNSAVED_FORMULA = re.compile(rb'(?<!t="str")><f>[^<]*</f>(<v ?/>|<v></v>)?</c>')


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))


def find_delimiter(text: str) -> str:
    """The mark that splits the most lines alike. A comma may be a decimal one, so it yields."""
    if declared := re.match(r'"?sep=([^\n"])', text, re.IGNORECASE):
        return declared[1]
    lines = [re.sub(r'"[^"]*"', "q", line).strip(" \n") for line in islice(_lines(text), 500)]
    lines = [line for line in lines if line and not line.startswith("# ")]

    def alike(mark: str) -> int:
        return max(Counter(line.count(mark) for line in lines if mark in line).values(), default=0)

    def present(mark: str) -> int:
        return sum(mark in line for line in lines)

    other = max("\t;|", key=alike)
    if alike(other) and 2 * present(other) > present(","):
        return other
    if lines and "," not in lines[0] and all(re.fullmatch(r"-?[\d.,]+", x) for x in lines[1:]):
        return ";"  # one column, perhaps with decimal commas
    widths = {len(line.split()) for line in lines}
    return " " if not present(",") and len(widths) == 1 else ","


def text_rows(text: str, delimiter: str, file: str) -> Iterator[Row]:
    """The rows that hold something, numbered by line."""
    check_limit(text.count("\n"), size_limits.MAX_ROWS, "rows", file)
    check_limit(text.count(delimiter), size_limits.MAX_CELLS, "cells", file)
    reader = csv.reader(_checked(text, delimiter, file), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number + 20 or (reader.line_num > number and _swallows(cells)):
                raise csv.Error("a quotation mark is not closed")
            cells = [cell.strip(PADDING) for cell in cells]
            if any(cells):
                yield Row(
                    number, [_unwrapped(cell) for cell in cells] if '="' in cells[0] else cells
                )
            number = reader.line_num + 1
    except csv.Error as error:
        raise input_error(f"cannot be split into cells: {error}", file=file, row=number) from None


def _checked(text: str, delimiter: str, file: str) -> Iterator[str]:
    for line in _lines(text):
        if len(line) > size_limits.MAX_COLUMNS:
            check_limit(line.count(delimiter), size_limits.MAX_COLUMNS, "columns", file)
        yield "\n" if line.startswith(("sep=", '"sep=', "SEP=")) else line


def _swallows(cells: list[str]) -> bool:
    """Whether a cell of several lines holds what look like further rows."""
    return any(re.search(r"\n.*\d[,;\t|].*\d", cell[:500]) for cell in cells)


def _unwrapped(cell: str) -> str:
    """`="007"` is how exports keep a spreadsheet from reading an id as a number."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def workbook_rows(data: bytes, archive: zipfile.ZipFile, file: str) -> dict[str, list[Row]]:
    """The rows of each sheet. A formula with no saved result stays text, so that it is refused."""
    with unreadable_as("an Excel workbook", file), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        unsaved = _survey(archive, file)
        sheets = _sheets(data, file, results=True)
        if unsaved:
            sheets = {
                name: list(_with_formulas(sheets[name], rows))
                for name, rows in _sheets(data, file, results=False).items()
            }
    return sheets


def _survey(archive: zipfile.ZipFile, file: str) -> bool:
    """Count the cells before any is parsed, and tell whether a formula lacks its result."""
    cells, unsaved = 0, False
    for name in (name for name in archive.namelist() if "worksheets/" in name):
        with archive.open(name) as sheet:
            tail = b""
            for chunk in chunks(sheet, size_limits.MAX_UNPACKED_BYTES, "unpacked bytes", file):
                cells += chunk.count(b"<c ") + chunk.count(b"<c>")
                check_limit(cells, size_limits.MAX_WORKBOOK_CELLS, "cells", file)
                unsaved |= UNSAVED_FORMULA.search(tail + chunk) is not None
                tail = chunk[-1000:]
    return unsaved


def _sheets(data: bytes, file: str, results: bool) -> dict[str, list[Row]]:
    import openpyxl

    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=results, keep_links=False
    )
    sheets: dict[str, list[Row]] = {}
    count = 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs declare a wrong size
        rows = sheets[sheet.title] = []
        for number, values in enumerate(sheet.iter_rows(), 1):
            count += len(values) + 1
            check_limit(count, size_limits.MAX_WORKBOOK_CELLS, "cells", file)
            cells = [_content(cell) for cell in values]
            if cells.count("") < len(cells):
                rows.append(Row(number, cells))
    return sheets


def _content(cell: Any) -> Any:
    value = cell.value
    if value is None or isinstance(value, str):
        return (value or "").strip(PADDING)
    if isinstance(value, datetime.timedelta):  # as 24:00 is stored
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    shown_as_percent = type(value) in (int, float) and cell.number_format.endswith("0%")
    return Percentage(value) if shown_as_percent else value


def _with_formulas(results: list[Row], formulas: list[Row]) -> Iterator[Row]:
    saved = dict(results)
    for number, cells in formulas:
        values = saved.get(number, [""] * len(cells))
        pairs = zip(values, cells, strict=True)
        yield Row(number, [cell if value == "" else value for value, cell in pairs])
