"""Where the table is among a file's rows: titles, headers, notes, totals and data."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median_high
from typing import Any, NamedTuple

from feederplan.files.units import factor, parse_header, parse_unit, split_cell
from feederplan.reading.tables.numbers import BLANKS

# A number, a date or a time of day.
VALUE = re.compile(
    r"[-+\u2212'(]?[$€£]? ?[.,]?\d[-+\d.,:/'\u2019\s]*([eE][-+]?\d+)?\s?[%€)]?"
    r"|\d.{0,30}\d:\d\d.{0,20}"
    r"|(\w{2,9},? )?(\d\d?\w{0,2}[-. ]+[^\W\d]{3,9}|[^\W\d]{3,9}\.? \d\d?\w{0,2})[-., ]+\d{2,4}"
    r"(,? .{0,4}\d:\d\d.{0,20})?"
)
TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|totaal|totalt|totale|sum|summe|summa|somme|gesamt(summe)?"
    r"|average|mean|mittelwert|min(imum)?|max(imum)?)\s?(\(.*\))?:?",
    re.IGNORECASE,
)


class Row(NamedTuple):
    """Trimmed cells, `""` where blank, under the row's number in its file."""

    number: int
    cells: list[Any]

    def __str__(self) -> str:
        return ", ".join(str(cell) for cell in self.cells if cell != "")


@dataclass(frozen=True)
class Layout:
    """What the first rows show."""

    preamble: list[Row]
    header: Row
    headers: list[str]
    data: list[Row]
    value_columns: frozenset[int]

    def is_no_data(self, row: Row, last: bool) -> bool:
        """Whether a row under the header is a note, a total or the header once more."""
        if str(row.cells[0])[:1].isdigit() and row.cells[-1] != "" and len(row.cells) > 1:
            return False  # the quick way, for nearly every row
        column, first = next((i, cell) for i, cell in enumerate(row.cells) if cell != "")
        if not is_text(first):
            return False
        if row.cells == self.header.cells:
            return True
        out_of_place = column in self.value_columns
        if TOTAL.fullmatch(first):
            return out_of_place or last
        if first.startswith("#") and out_of_place:
            return not first.endswith(("!", "?"))  # a spreadsheet's #REF! is a fault
        if len(first.split()) > 2 and _filled(row) < len(self.headers):
            return out_of_place or _filled(row) == 1
        return out_of_place and len(self.headers) > 1 and not any(map(is_value, row.cells))


def is_value(cell: Any) -> bool:
    if not isinstance(cell, str) or VALUE.fullmatch(cell):
        return True
    return cell[:1].isdigit() and not re.fullmatch(r"\d+[A-Z]", cell) and bool(split_cell(cell))


def is_text(cell: Any) -> bool:
    return not is_value(cell) and cell.casefold() not in BLANKS


def _filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _is_comment(row: Row) -> bool:
    return str(row.cells[0]).startswith("# ")


def find_layout(rows: Sequence[Row]) -> Layout:
    """The header is the row above the data with the most text over columns of values."""
    body = [row for row in rows if not _is_comment(row)] or list(rows)
    body = [row for row in body if _filled(row) > 1] or body
    body = [row for row in body if any(map(is_value, row.cells))] or body
    usual = median_high(_filled(row) for row in body)
    values = frozenset(
        column
        for row in body[len(body) // 2 :]
        if 2 * _filled(row) > usual
        for column, cell in enumerate(row.cells)
        if is_value(cell)
    )
    at = _header_position(rows, values, usual)
    header, below = rows[at], list(rows[at + 1 :])
    headers = [_header_text(cell) for cell in header.cells]
    headers[0] = headers[0].removeprefix("# ")
    if at and _spans_columns(rows[at - 1], header):
        at -= 1
        headers = list(_under_groups(rows[at], headers))
    if below and _is_unit_row(below[0]):
        units = below.pop(0).cells + [""] * len(headers)
        headers = [_with_unit(name, unit) for name, unit in zip(headers, units, strict=False)]
    preamble = list(rows[:at])
    while below and _is_legend(below[0], headers, values):
        preamble.append(below.pop(0))
    return Layout(preamble, header, headers, below, values)


def _labels(row: Row, values: frozenset[int]) -> int:
    return sum(is_text(cell) for column, cell in enumerate(row.cells) if column in values)


def _header_position(rows: Sequence[Row], values: frozenset[int], usual: int) -> int:
    # A data frame's index has no name, so a blank first cell counts as filled.
    wide = [at for at, row in enumerate(rows) if 2 * (_filled(row) + (row.cells[0] == "")) > usual]
    data = (at for at in wide if not _labels(rows[at], values) and not _is_comment(rows[at]))
    start = next(data, len(rows))
    above = [at for at in wide if at < start]
    above = [at for at in above if not _is_comment(rows[at])] or above[-1:]
    above = [at for at in above if not _is_unit_row(rows[at])] or above
    if not above:
        return start if start < len(rows) else 0
    width = len(rows[-1].cells)  # a block of facts above the data may have a header of its own

    def fit(at: int) -> tuple[int, bool, int, int]:
        return _labels(rows[at], values), len(rows[at].cells) == width, _filled(rows[at]), at

    return max(above, key=fit)


def _header_text(cell: Any) -> str:
    return " ".join(str(cell).split())


def _spans_columns(upper: Row, header: Row) -> bool:
    """Whether the row above names groups of columns, which then repeat their headers."""
    named = [cell for cell in header.cells if cell != ""]
    repeats = len(set(named)) < len(named)
    names_first = header.cells[0] == "" and upper.cells[0] != ""
    return upper.number + 1 == header.number and _filled(upper) > 1 and (repeats or names_first)


def _under_groups(upper: Row, headers: list[str]) -> Iterator[str]:
    group = ""
    for cell, header in zip(upper.cells + [""] * len(headers), headers, strict=False):
        group = _header_text(cell) or (group if header else "")
        yield f"{group} {header}".strip()


def _is_unit_row(row: Row) -> bool:
    if any(is_value(cell) for cell in row.cells):
        return False
    named = [cell for cell in row.cells[1:] if is_text(cell)] or list(filter(is_text, row.cells))
    units = sum(parse_unit(cell) is not None or cell[0] in "[(" for cell in named)
    return 2 * units > len(named) or not named


def _with_unit(header: str, cell: str) -> str:
    """Two units of one kind contradict each other, and leave the column with none."""
    own, unit = parse_header(header), parse_unit(cell)
    if own.unit is None:
        return f"{header} [{cell.strip('[]()')}]" if is_text(cell) else header
    if unit and factor(unit, own.unit) not in (None, 1):
        return f"{own.name} [{own.unit} or {unit}]"
    return header


def _is_legend(row: Row, headers: list[str], values: frozenset[int]) -> bool:
    """Remarks such as `1 = in service`, under some headers but not under the first."""
    first = next((column for column, header in enumerate(headers) if header), 0)
    keyless = first >= len(row.cells) or row.cells[first] == ""
    return keyless and _labels(row, values) > 0
