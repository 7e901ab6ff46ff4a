"""The plan as an Excel workbook, in which no cell is a formula or a link."""

import io
import math
from typing import Any

import pandas as pd
from xlsxwriter import Workbook

from feederplan.report.results import Results, records
from feederplan.report.sheets import sheets

NARROWEST, WIDEST = 9, 90  # characters
FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")


def plan_workbook(results: Results) -> bytes:
    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        styles = _styles(book)
        for name, rows in sheets(results).items():
            _fill(book.add_worksheet(name), rows, styles)
    return content.getvalue()


def _styles(book: Workbook) -> dict[str, Any]:
    styles: dict[str, dict[str, Any]] = {
        "heading": {"bold": True, "bottom": 1, "bg_color": "#EAF4FA"},
        "plain": {},
        "text": {"text_wrap": True},
        # Text that looks like a formula then stays text even when the cell is edited.
        "quoted": {"text_wrap": True, "quote_prefix": True},
        "large": {"num_format": "#,##0"},
        "small": {"num_format": "0.0###"},
    }
    return {name: book.add_format({"valign": "top", **style}) for name, style in styles.items()}


def _fill(sheet: Any, rows: pd.DataFrame, styles: dict[str, Any]) -> None:
    for column, heading in enumerate(rows):
        longest = max((len(cell) for cell in rows[heading] if isinstance(cell, str)), default=0)
        sheet.set_column(column, column, min(max(longest, len(heading) + 2, NARROWEST) + 2, WIDEST))
        sheet.write_string(0, column, heading, styles["heading"])
    for row, record in enumerate(records(rows), 1):
        for column, value in enumerate(record.values()):
            _write(sheet, (row, column), value, styles)
    sheet.freeze_panes(1, 0)
    if sheet.name != "Summary":
        sheet.autofilter(0, 0, len(rows), len(rows.columns) - 1)


def _write(sheet: Any, cell: tuple[int, int], value: object, styles: dict[str, Any]) -> None:
    """By type, since the library's own `write` takes text for formulas and links."""
    if isinstance(value, str) and value.startswith("<r>"):
        # The library would copy such a string into the file as markup. In pieces, it is escaped.
        sheet.write_rich_string(*cell, value[0], value[1], value[2:], styles["text"])
    elif isinstance(value, str):
        sheet.write_string(
            *cell, value, styles["quoted" if value.startswith(FORMULA_SIGNS) else "text"]
        )
    elif isinstance(value, bool):
        sheet.write_boolean(*cell, value, styles["plain"])
    elif isinstance(value, int):
        sheet.write_number(*cell, value, styles["plain"])
    elif isinstance(value, float) and math.isfinite(value):
        sheet.write_number(*cell, value, styles["large" if abs(value) >= 1000 else "small"])
