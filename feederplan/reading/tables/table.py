"""A table as it was written, and its columns as numbers, ids, flags or text."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from feederplan.arrays import Bools, Floats
from feederplan.errors import Finding, InputError
from feederplan.files.units import Header, factor, parse_header, split_cell, squeeze
from feederplan.phrases import listed
from feederplan.reading.tables.accounting import Verdict, ignoring, judge
from feederplan.reading.tables.numbers import Percentage, Readings, read_numbers
from feederplan.reading.tables.vocabulary import FLAGS

FAULTS_SHOWN = 20
ROWS_FOR_DECIMAL_MARK = 2000


@dataclass(frozen=True, eq=False)
class Table:
    """Cells under their headers, indexed by their row in the file.

    Reading a column raises an `InputError` that names its faulty rows, and adds what had to be
    assumed to `findings`.
    """

    file: str
    sheet: str | None
    headers: tuple[Header, ...]
    cells: pd.DataFrame  # its columns are the headers' texts
    notes: tuple[str, ...] = ()  # titles and footers
    delimiter: str | None = None
    decimal: str | None = None
    key: str | None = None  # the table of the study that names the file
    findings: list[Finding] = field(default_factory=list)
    looked_up: set[Header] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, rows: Bools | pd.Series) -> "Table":
        return replace(self, cells=self.cells[rows])

    def sample(self, column: Header, rows: int) -> list[str]:
        """The text of a column's first cells."""
        return [cell_text(cell) for cell in self.cells[column.text].array[:rows].tolist()]

    def without_templates(self) -> "Table":
        """Without the rows of a form that hold nothing but their running number."""
        filled = [(self.texts(header) != "").to_numpy() for header in self.headers[1:]]
        return self.take(np.any(filled, axis=0)) if filled else self

    def find_all(self, *spellings: str) -> list[Header]:
        """The columns with one of these names, in any case and spacing, with or without a unit."""
        found = (h for spelling in spellings for h in self._by_name.get(squeeze(spelling), ()))
        return list(dict.fromkeys(found))

    @cached_property
    def _by_name(self) -> dict[str, list[Header]]:
        index: dict[str, list[Header]] = {}
        for header in self.headers:
            for name in {header.key, header.name}:
                index.setdefault(name, []).append(header)
        return index

    def all_findings(self) -> list[Finding]:
        """`findings`, and the account of the columns that `find` never gave."""
        return [*self.findings, *self.account({header.text for header in self.looked_up})]

    def account(
        self,
        used: Collection[str],
        advice: Callable[[Header], str] = lambda _: "correct its header",
        names: Collection[str] = (),
        slips: Collection[Header] = (),
    ) -> list[Finding]:
        """An error for each other column that could change a result, and a note on the rest.

        `names` are as in `judge`, and `slips` the headers that are near one that is read.
        """
        others: dict[Verdict, list[Header]] = {verdict: [] for verdict in Verdict}
        for header in self.headers:
            if header.text not in used:
                verdict = judge(header, self.texts(header).tolist(), names)
                is_slip = verdict is Verdict.UNKNOWN and header in slips
                others[Verdict.MATTERS if is_slip else verdict].append(header)
        said = "is not read, and could change the result"
        findings = [
            self.finding("error", f"{said}; {advice(h)}, or {self.ignoring(h.text)}", column=h)
            for h in others[Verdict.MATTERS][:FAULTS_SHOWN]
        ]
        for verdict, said in ((Verdict.UNKNOWN, "used"), (Verdict.HARMLESS, "needed")):
            if texts := listed((header.text for header in others[verdict]), 30):
                findings.append(
                    self.finding(verdict.value, f"these columns are not {said}: {texts}")
                )
        return findings

    @property
    def place(self) -> str:
        """The name by which a study tells this table from all others."""
        return f"{self.file}#{self.sheet}" if self.sheet else self.file

    def ignoring(self, column: str | None = None) -> str:
        """The advice that leaves out this table, or a column of it."""
        return ignoring(self.place if column is None else f"{self.place}#{column}", self.key)

    def without(self, headers: Collection[Header]) -> "Table":
        kept = tuple(header for header in self.headers if header not in headers)
        return replace(self, headers=kept, cells=self.cells[[header.text for header in kept]])

    def with_cells(self, column: Header, cells: pd.Series) -> "Table":
        return replace(self, cells=self.cells.assign(**{column.text: cells.astype(object)}))

    def with_units_in_cells(self) -> "Table":
        """A column of units speaks for the numbers just left of it, if their header states none."""
        table = self
        for numbers, units in pairwise(self.headers):
            if numbers.unit or not re.search("unit|uom|einheit", units.key):
                continue
            values, said = self.texts(numbers), self.texts(units)
            cells = (values + " " + said).where(values != "", "")
            if len(self) and all(split_cell(cell) for cell in cells if cell):
                table = table.with_cells(numbers, cells).without([units])
        return table

    def find(self, *spellings: str) -> Header | None:
        """The column under the first of these spellings that the table has."""
        for spelling in spellings:
            found = self.find_all(spelling)
            if len(found) > 1:
                texts = " and ".join(repr(header.text) for header in found)
                raise self.error(f"the columns {texts} mean the same; keep one of them")
            if found:
                self.looked_up.add(found[0])
                return found[0]
        return None

    def require(self, *spellings: str) -> Header:
        if header := self.find(*spellings):
            return header
        present = listed(header.text for header in self.headers)
        raise self.error(f"has no column {spellings[0]!r}; its columns are {present}")

    def texts(self, column: Header) -> pd.Series:
        """Text, `""` where blank."""
        cells = self.cells[column.text]
        if isinstance(cells.dtype, pd.StringDtype):
            return cells.astype(object)
        return cells.astype(object).map(cell_text).astype(object)

    def ids(self, column: Header, required: bool = True) -> pd.Series:
        """Python ints for whole numbers, text for the rest, and None where blank."""
        texts = self.texts(column)
        if required:
            self.refuse(texts == "", column, "is blank")
        return pd.Series([parse_id(text) for text in texts], texts.index, object)

    def flags(self, column: Header, default: bool = True) -> pd.Series:
        """Yes or no, in the usual spellings."""
        spelled = self.texts(column).map(lambda text: squeeze(str(parse_id(text))) if text else "")
        self.refuse(~spelled.isin(["", *FLAGS]), column, "{} is neither true nor false")
        return spelled.map(lambda text: FLAGS.get(text, default)).astype(bool)

    def numbers(self, column: Header, required: bool = False) -> pd.Series:
        """Floats in the column's own unit, NaN where blank."""
        cells = self.cells[column.text]
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy(float, na_value=np.nan)
        else:
            values = self._written_numbers(column)
        self.refuse(np.isinf(values), column, "{} is not a finite number")
        if required:
            self.refuse(np.isnan(values), column, "is blank, and a number is needed")
        return pd.Series(values, cells.index)

    def quantity(self, column: Header, to: str, required: bool = False) -> pd.Series:
        """Numbers in the unit `to`."""
        column = self.with_cell_unit(column)
        unit = column.unit
        scale = factor(unit, to) if unit else None
        if scale is None:
            stated = f"is in {unit}" if unit else "states no known unit"
            example = f"{column.name} [{to}]"
            message = f"{stated}; it needs {to} or a multiple, in a header such as {example!r}"
            raise self.error(message, column=column)
        return self.numbers(column, required) * scale

    def with_cell_unit(self, column: Header) -> Header:
        """A header that states no unit takes that of its first cells, as in `2.5 km`."""
        if column.unit:
            return column
        cells = self.sample(column, FAULTS_SHOWN)
        units = (split[1] for cell in cells if (split := split_cell(cell)))
        is_percent = any(re.fullmatch(r"[-+\d., ]+%", cell) for cell in cells)
        return replace(column, unit=next(units, "percent" if is_percent else None))

    def _without_units(self, column: Header) -> tuple[pd.Series, Floats]:
        """The cells without a unit that stands in them, and their factors to the column's."""
        cells = self.cells[column.text].astype(object)
        splits = [split_cell(text) for text in self.texts(column)]
        sizes = [factor(s[1], column.unit) if s and column.unit else None for s in splits]
        has_unit = np.array([size is not None for size in sizes])
        if has_unit.any() and parse_header(column.text).unit is None:
            bare = self.texts(column).str.fullmatch(r"[-+\d., ]*[1-9][\d., ]*")
            self.refuse(bare, column, "{} has no unit, although other cells have one")
        numbers = [split[0] if split else "" for split in splits]
        return cells.mask(has_unit, np.array(numbers, object)), np.array([s or 1.0 for s in sizes])

    def _written_numbers(self, column: Header) -> Floats:
        cells = self.cells[column.text]
        sizes: Floats | float = 1.0
        readings = read_numbers(self._written(cells))
        if (np.isnan(readings.values(None)) & ~readings.blank).any():
            cells, sizes = self._without_units(column)
            readings = read_numbers(self._written(cells))
        # The files of a network share one key, and may not share one mark.
        if self.decimal and (
            self.key != "network" or self.decimal in self._marks or readings.ambiguous.any()
        ):
            values = readings.point if self.decimal == "." else readings.comma
        else:
            values = readings.values(self._decimal_mark(column, readings))
        what = f"a number with the decimal mark '{self.decimal}'" if self.decimal else "a number"
        self.refuse(np.isnan(values) & ~readings.blank, column, f"{{}} is not {what}")
        if column.unit != "percent":
            values = np.where(readings.percent, values / 100, values)
        if cells.dtype == object:
            stored = [cell if _is_number(cell) else np.nan for cell in cells]
            values = np.where(readings.blank, np.array(stored, float), values)
            if column.unit == "percent":
                values[[isinstance(cell, Percentage) for cell in cells]] *= 100
        return values * sizes

    @staticmethod
    def _written(cells: pd.Series) -> pa.Array:
        """The cells that are text. A spreadsheet's own numbers have no decimal mark."""
        if isinstance(cells.dtype, pd.StringDtype):
            return pa.chunked_array(pa.array(cells)).combine_chunks()
        return pa.array(
            ["" if _is_number(cell) else cell_text(cell)[:400] for cell in cells], pa.string()
        )

    def _decimal_mark(self, column: Header, readings: Readings) -> str | None:
        """For cells such as 1.234: the mark that the column shows, or else the table."""
        ambiguous = readings.ambiguous
        if not ambiguous.any():
            return None
        marks = readings.marks or self._marks
        if not marks and self.delimiter == "," and (readings.comma > readings.point).any():
            marks = {"."}
        if len(marks) == 1:
            return next(iter(marks))
        remedy = f'set {self.key}.decimal to "." or ","' if self.key else "drop thousands marks"
        first = ambiguous & (np.cumsum(ambiguous) == 1)
        message = f"{{}} may have a decimal mark or a thousands mark; {remedy}"
        raise InputError(self.faults(first, column, message))

    @cached_property
    def _marks(self) -> set[str]:
        head = self.cells.head(ROWS_FOR_DECIMAL_MARK)
        return set().union(*(read_numbers(self._written(head[name])).marks for name in head))

    def faults(self, rows: Bools | pd.Series, column: Header, message: str) -> list[Finding]:
        """An error for each marked row. `{}` in the message stands for the cell."""
        cells = self.cells[column.text][np.asarray(rows, bool)]
        found = [
            self.finding("error", message.replace("{}", repr(cell_text(cell)[:60])), row, column)
            for row, cell in cells.head(FAULTS_SHOWN).items()
        ]
        if len(cells) > FAULTS_SHOWN:
            more = f"and {len(cells) - FAULTS_SHOWN:,} more rows like these"
            found.append(self.finding("error", more, column=column))
        return found

    def refuse(self, rows: Bools | pd.Series, column: Header, message: str) -> None:
        """Raise `faults`, if any row is marked."""
        if rows.any():
            raise InputError(self.faults(rows, column, message))

    def finding(
        self,
        severity: Literal["error", "warning", "info"],
        message: str,
        row: Any = None,
        column: Header | None = None,
    ) -> Finding:
        number = None if row is None else int(row)
        named = column.text if column else None
        return Finding(severity, message, self.sheet, number, named, self.file)

    def error(self, message: str, row: Any = None, column: Header | None = None) -> InputError:
        return InputError([self.finding("error", message, row, column)])


def parse_id(text: str) -> int | str | None:
    """`7` and `7.0` are the number 7, and `007` stays text."""
    whole = re.fullmatch(r"(0|-?[1-9][0-9]{0,17})([.,]0{1,2})?", text)
    return int(whole[1]) if whole else text or None


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float | np.number) and not isinstance(cell, bool)


def cell_text(cell: Any) -> str:
    if cell is None or cell is pd.NaT or cell is pd.NA or (_is_number(cell) and cell != cell):
        return ""
    return str(cell).removesuffix(".0") if _is_number(cell) else str(cell).strip()
