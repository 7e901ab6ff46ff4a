"""What per-unit values refer to."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from feederplan.files.units import Header
from feederplan.reading.networks.tabular.sheet import Sheet

_NUMBER = r"\s*[=:,]?\s*(\d{1,4}(?:[.,]\d{1,2})?)(?![.,]?\d)"
BASE_MVA = (rf"base[ _]?mva{_NUMBER}", rf"(?:s[ _]?base|base(?: power)?){_NUMBER}\s*mva")
BASE_KV = (rf"base[ _]?kv{_NUMBER}", rf"(?:[uv][ _]?base|(?:base|nominal) voltage){_NUMBER}\s*kv")
FREQUENCY = (r"\b([56]0)\s*hz\b",)


@dataclass(frozen=True)
class Bases:
    stated_mva: float | None
    f_hz: float
    bus_kv: pd.Series

    def mva(self, sheet: Sheet, column: Header) -> float:
        if self.stated_mva is None:
            raise sheet.error(
                "is per unit on a base that is not stated; set network.base_mva", column
            )
        return self.stated_mva

    def vn_kv(self, buses: pd.Series) -> pd.Series:
        """NaN at a bus that is unknown, which validation reports."""
        return buses.map(self.bus_kv).astype(float)


def stated_in_notes(sheets: Iterable[Sheet], patterns: tuple[str, ...], what: str) -> float | None:
    """A figure from the title rows, such as `Base MVA = 100`, if they give just one."""
    found = {
        float(figure.replace(",", ".")): sheet
        for sheet in sheets
        for note in sheet.table.notes
        for pattern in patterns
        for figure in re.findall(pattern, note[:1000], re.IGNORECASE)
    }
    if len(found) != 1 or 0 in found:
        return None
    ((figure, sheet),) = found.items()
    sheet.note(f"{what} is {figure:g}, as its title rows say")
    return figure
