"""Exports of PVGIS and Renewables.ninja: in UTC, with the plant's size in their header."""

import datetime
import re
from contextlib import suppress
from dataclasses import dataclass, replace

from feederplan.files.units import Header
from feederplan.reading.tables.table import Table
from feederplan.study.profile_tables import time_zone

NUMBER = r"(\d+(?:[.,]\d+|, \d+)?)"
PVGIS_COLUMNS = ("hsun", "t2m", "ws10m", "gi", "gbi")


@dataclass(frozen=True)
class Export:
    """The column that holds the plant's output, and what the header says of it."""

    column: Header
    rated_kw: float | None
    home: datetime.tzinfo | None = None


def recognise(table: Table) -> Export | None:
    notes = "\n".join(table.notes)
    weather = any(header.key in PVGIS_COLUMNS[:3] for header in table.headers)
    if weather and (table.find("P") or table.find(*PVGIS_COLUMNS[3:])):
        power = table.find("P")
        if power is None:
            raise table.error("is a PVGIS export with no column P; export it with 'PV power' on")
        rated_kw = _number(rf"\(kWp\)\W*{NUMBER}", notes)
        return _noted(table, "PVGIS", Export(replace(power, unit=power.unit or "w"), rated_kw))
    output = table.find("electricity")
    if output and (table.find("local_time") or "ninja" in notes.lower()):
        rated_kw = _number(rf"capacity\W*{NUMBER}", notes)
        column = replace(output, unit=output.unit or "kw")
        return _noted(table, "Renewables.ninja", Export(column, rated_kw, _home(notes)))
    return None


def _number(pattern: str, notes: str) -> float | None:
    found = re.search(pattern, notes, re.IGNORECASE)
    return (float(re.sub(r", ?", ".", found[1])) or None) if found else None


def _home(notes: str) -> datetime.tzinfo | None:
    if named := re.search(r"local_time in ([\w/+-]+)", notes):
        with suppress(ValueError):
            return time_zone(named[1])
    return None


def _noted(table: Table, service: str, export: Export) -> Export:
    message = f"is read as an export of {service}: {export.column.text} in UTC"
    table.findings.append(table.finding("info", message))
    return export
