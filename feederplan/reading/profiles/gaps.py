"""Series in time order with no holes: short gaps are filled, and long ones refused."""

import numpy as np
import pandas as pd

from feederplan.arrays import Bools, Floats, Ints
from feederplan.files import size_limits
from feederplan.files.size_limits import check_limit
from feederplan.files.units import Header
from feederplan.phrases import counted, listed
from feederplan.reading.profiles.clock import HOUR_S, Clock, to_index, to_wall
from feederplan.reading.profiles.stamps import DAY_S
from feederplan.reading.tables.table import Table
from feederplan.study.profile_tables import SeriesFormat

MOST_FILLED_SHARE = 0.1


def show(second: int, clock: Clock) -> str:
    return f"{to_index(np.array([second]), clock.zone)[0]:%Y-%m-%d %H:%M}"


def in_order(clock: Clock, values: Floats, rows: Ints, table: Table) -> tuple[Ints, Floats]:
    """Sorted by time. A row that repeats another goes; one that contradicts it is an error."""
    if (np.diff(clock.starts) > 0).all():
        return clock.starts, values
    order = np.argsort(clock.starts, kind="stable")
    starts, values, rows = clock.starts[order], values[order], rows[order]
    again = np.flatnonzero(np.diff(starts) == 0) + 1
    same = np.isclose(values[again], values[again - 1], equal_nan=True).all(axis=1)
    if not same.all():
        at = again[~same][0]
        message = f"{show(starts[at], clock)} is also in row {rows[at - 1]}, with other values"
        message += "; keep one of the two"
        if not clock.placed:
            message += f", or, if the clocks changed then, set {table.key}.timezone"
        raise table.error(message, rows[at])
    if len(again):
        message = f"rows that repeat others are left out: {listed(rows[again])}"
        table.findings.append(table.finding("warning", message))
    return np.delete(starts, again), np.delete(values, again, axis=0)


def with_missing_steps(starts: Ints, clock: Clock, settings: SeriesFormat, table: Table) -> Ints:
    """Every step that the series should have. Days may stand apart, if each is whole."""
    step, gaps = clock.step_s, np.diff(starts)
    if (gaps % step).any():
        odd = show(starts[1:][gaps % step != 0][0], clock)
        raise table.error(f"the stamp {odd} is off the regular step of {step / 60:g} minutes")
    missing = np.where(_between_days(starts, clock, settings, table), 0, gaps // step - 1)
    too_long = np.flatnonzero(missing > _steps_to_fill(clock, settings))
    if len(too_long):
        at = too_long[0]
        whole_days = missing[at] * step >= DAY_S - HOUR_S
        hint = f", or {table.key}.separate_days if days are left out" if whole_days else ""
        raise table.error(_long_gap(starts[at] + step, missing[at], clock, table) + hint)
    counts = np.append(missing, 0) + 1
    check_limit(counts.sum(), size_limits.MAX_STEPS, "steps", table.file)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(starts, counts) + step * within


def _steps_to_fill(clock: Clock, settings: SeriesFormat) -> float:
    return round(settings.max_gap_hours * HOUR_S) / clock.step_s


def _long_gap(start: int, steps: int, clock: Clock, table: Table) -> str:
    hours = f"{steps * clock.step_s / HOUR_S:.10g}"
    return (
        f"a gap of {hours} h from {show(start, clock)} is too long to fill; fix it, or set "
        f"{table.key}.max_gap_hours = {hours}"
    )


def _between_days(starts: Ints, clock: Clock, settings: SeriesFormat, table: Table) -> Bools:
    """The gaps that are none: between sample days, and where a leap day was left out."""
    ends, next_starts = (to_wall(s, clock.zone) for s in (starts[:-1] + clock.step_s, starts[1:]))
    apart = (next_starts > ends) & (ends % DAY_S == 0) & (next_starts % DAY_S == 0)
    samples = 2 * len(starts) * clock.step_s <= starts[-1] - starts[0] + clock.step_s
    if samples or settings.separate_days:
        return apart
    first = to_index(ends, None)
    leap_day = apart & (first.month == 2) & (first.day == 29) & (next_starts - ends == DAY_S)
    if leap_day.any():
        table.findings.append(table.finding("info", "has no 29 February"))
    return leap_day


def fill(
    steps: Ints, values: Floats, header: Header, clock: Clock, settings: SeriesFormat, table: Table
) -> None:
    """Draw a straight line, in place, through each short run of NaN in one series."""
    blank = np.isnan(values)
    if not blank.any():
        return
    edges = np.flatnonzero(np.diff(blank, prepend=False, append=False)).reshape(-1, 2)
    first, after = edges[np.diff(edges).argmax()]
    if after - first > _steps_to_fill(clock, settings):
        raise table.error(_long_gap(steps[first], after - first, clock, table), column=header)
    if blank.sum() > max(MOST_FILLED_SHARE * len(blank), _steps_to_fill(clock, settings)):
        message = (
            f"{blank.mean():.0%} of its steps of {clock.step_s / 60:g} minutes are missing, "
            f"the first at {show(steps[blank][0], clock)}; does the step change within the file? "
            f"If not, set {table.key}.max_gap_hours = {blank.sum() * clock.step_s / HOUR_S:.10g}"
        )
        raise table.error(message, column=header)
    values[blank] = np.interp(steps[blank], steps[~blank], values[~blank])


def filled_note(steps: Ints, blank: Bools, headers: list[Header], clock: Clock) -> str:
    times = pd.Series(steps[blank.any(axis=1)])
    names = listed((headers[at].text for at in np.flatnonzero(blank.any(axis=0))), 5)
    first = ", ".join(show(second, clock) for second in times.head(3))
    filled = counted(len(times), "step")
    return f"gaps in {names} are filled by straight lines: {filled}, first at {first}"
