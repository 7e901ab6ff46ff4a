"""A table with a day in each row, and a column for each step of the day."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from feederplan.files import size_limits
from feederplan.files.size_limits import check_limit
from feederplan.files.units import Header, parse_header
from feederplan.reading.profiles.dates import date_readings, split_stamp
from feederplan.reading.tables.accounting import is_harmless
from feederplan.reading.tables.table import Table

DAY_MINUTES = 1440
_CLOCK = re.compile(r"(?<![\d:])(\d\d?):(\d\d)(?::00)?\s*(?:([ap])\.?m)?", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:he?|hh|hr|hour|p|period|q|t|sp|int|interval|kwh?|value)?(\d\d?)")
_STEPS_IN_A_DAY = (24, 48, 96)


def step_by_step(table: Table) -> Table | None:
    """The same table with a row for each step, which starts at its time. None for other tables."""
    steps = _timed(table) or _numbered(table)
    others = [header for header in table.headers if header not in steps]
    if not steps or not any(_holds_days(table, header) for header in others):
        return None
    check_limit(len(table) * len(steps), size_limits.MAX_ROWS, "rows", table.file)
    kept = [h for h in others if _holds_days(table, h) or not _is_summary(h)]
    cells = table.cells[[header.text for header in kept]]
    cells = cells.iloc[np.repeat(np.arange(len(table)), len(steps))]
    starts = np.arange(len(steps)) * DAY_MINUTES // len(steps)
    units = {header.unit or _unit_before(header) for header in steps}
    value = f"value [{units.pop()}]" if len(units) == 1 and None not in units else "value"
    numbers = np.column_stack([table.numbers(header) for header in steps]).ravel()
    times = pd.array([f"{start // 60:02}:{start % 60:02}" for start in starts] * len(table), object)
    added = {"start time": times, value: numbers}
    message = f"has a day in each row, from the column {steps[0].text!r} to {steps[-1].text!r}"
    table.findings.append(table.finding("info", message))
    headers = (*kept, *map(parse_header, added))
    notes = (*table.notes, steps[0].text)
    return replace(table, headers=headers, cells=cells.assign(**added), notes=notes)


def _timed(table: Table) -> list[Header]:
    """Headers such as `00:30` or `00:00-00:30`, which may mark starts or ends."""
    found = {h: _minutes(clock) for h in table.headers if (clock := _CLOCK.search(h.text))}
    if len(found) < 4 or DAY_MINUTES % len(found):
        return []
    step, minutes = DAY_MINUTES // len(found), np.array(list(found.values()))
    is_regular = minutes[0] in (0, step) and (np.diff(minutes) % DAY_MINUTES == step).all()
    return list(found) if is_regular else []


def _minutes(clock: re.Match[str]) -> int:
    hour = int(clock[1]) % 12 + 12 * (clock[3].lower() == "p") if clock[3] else int(clock[1])
    return 60 * hour + int(clock[2])


def _numbered(table: Table) -> list[Header]:
    found = {h: int(one[1]) for h in table.headers if (one := _NUMBERED.fullmatch(h.name))}
    numbers = list(found.values())
    in_order = numbers in (list(range(first, first + len(found))) for first in (0, 1))
    has_times = any(_has_times(table, header) for header in table.headers if header not in found)
    return list(found) if len(found) in _STEPS_IN_A_DAY and in_order and not has_times else []


def _has_times(table: Table, header: Header) -> bool:
    return any(stamp and stamp.seconds for stamp in map(split_stamp, table.sample(header, 5)))


def _holds_days(table: Table, header: Header) -> bool:
    stamp = split_stamp(table.sample(header, 1)[0])
    return header.key in ("date", "datum", "day") or bool(stamp and date_readings(stamp.date))


def _is_summary(header: Header) -> bool:
    is_total = re.search("total|sum|max|min|peak|average|mean", header.key) is not None
    return is_total and (is_harmless(header) or "id" not in header.key)


def _unit_before(header: Header) -> str | None:
    unit = re.match(r"kwh?(?=\d)", header.name)
    return unit[0] if unit else None
