"""Numbers as people write them: either decimal mark, thousands marks, other minus signs."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from feederplan.arrays import Bools, Floats

BLANKS = ("", "-", "--", "\u2013", "\u2014", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none")
SPACES = "[ '\u2019\u00a0\u2009\u202f]"
CURRENCY = "[$€£¥]"
EXPONENT = r"([eE][-+]?\d+)?"
PLAIN = rf"^-?\d+(\.\d*)?{EXPONENT}$"
EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


class Percentage(float):
    """A spreadsheet's number that is shown times 100, with a percent sign."""


@dataclass(frozen=True)
class Readings:
    """Cells read with a decimal point and with a decimal comma; NaN where that is no number."""

    point: Floats
    comma: Floats
    blank: Bools
    percent: Bools

    @property
    def ambiguous(self) -> Bools:
        return (self.point != self.comma) & ~np.isnan(self.point) & ~np.isnan(self.comma)

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some cell can only be read with."""
        point, comma = ~np.isnan(self.point), ~np.isnan(self.comma)
        shown = ((".", point & ~comma), (",", comma & ~point))
        return {mark for mark, cells in shown if cells.any()}

    def values(self, mark: str | None) -> Floats:
        """Each cell by the mark that it shows, and else by the given one."""
        first, second = (self.comma, self.point) if mark == "," else (self.point, self.comma)
        return np.where(np.isnan(first), second, first)


def read_numbers(cells: pa.Array) -> Readings:
    """Both readings of trimmed text cells."""
    if _matches(cells, PLAIN).all():
        return _plain_readings(cells)
    blank = _mask(pc.is_in(pc.utf8_lower(cells), pa.array(BLANKS, cells.type)))
    percent = _mask(pc.ends_with(cells, "%"))
    for pattern, replacement in (
        ("[\u2212\u2013]", "-"),
        (f"^'|{CURRENCY}{SPACES}?|{SPACES}?({CURRENCY}|%)$", ""),
        (r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return Readings(_read(cells, ".", ","), _read(cells, ",", "."), blank, percent)


def _plain_readings(cells: pa.Array) -> Readings:
    """The quick way, for a column as a program writes it."""
    point = _floats(cells)
    comma = np.where(_mask(pc.match_substring(cells, ".")), np.nan, point)
    comma = np.where(_matches(cells, EITHER_WAY), np.round(point * 1000), comma)
    none = np.zeros(len(cells), bool)
    return Readings(point, comma, none, none)


def _read(cells: pa.Array, decimal: str, thousands: str) -> Floats:
    grouped = rf"[1-9]\d{{0,2}}(([{thousands}]|{SPACES})\d{{3}})+"
    fraction = rf"[{decimal}]\d"
    number = rf"^[-+]?({grouped}({fraction}*)?|(\d+({fraction}*)?|{fraction}+){EXPONENT})$"
    digits = pc.replace_substring_regex(cells, rf"^\+|[{thousands}]|{SPACES}", "")
    digits = pc.replace_substring(digits, decimal, ".")
    return _floats(pc.if_else(pc.match_substring_regex(cells, number), digits, None))


def _floats(cells: pa.Array) -> Floats:
    return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)


def _matches(cells: pa.Array, pattern: str) -> Bools:
    return _mask(pc.match_substring_regex(cells, pattern))


def _mask(flags: pa.Array) -> Bools:
    return flags.to_numpy(zero_copy_only=False).astype(bool)
