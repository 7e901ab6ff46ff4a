"""From what a clock showed to the steps that were meant: zones, daylight saving, step length."""

import datetime
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from feederplan.arrays import Bools, Ints
from feederplan.reading.profiles.stamps import DAY_S, Stamps
from feederplan.reading.tables.table import Table
from feederplan.study.profile_tables import SeriesFormat, time_zone

HOUR_S = 3600
# Europe changes its clocks at one instant, so the hour that changes tells the zone.
EUROPE = ("Europe/Berlin", "Europe/London", "Europe/Helsinki")
ELSEWHERE = (
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("America/Halifax", "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)


@dataclass(frozen=True)
class Clock:
    """The start of each row's step, in seconds since 1970: in UTC if there is a zone."""

    starts: Ints
    step_s: int
    zone: datetime.tzinfo | None
    placed: bool  # whether the zone's distance from UTC is known, and not only its changes


def usual_step(seconds: Ints) -> int:
    """The commonest distance between stamps; a day if there is one stamp."""
    steps, counts = np.unique(np.diff(np.unique(seconds)), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else DAY_S


def to_index(seconds: Ints, zone: datetime.tzinfo | None) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(seconds.astype("datetime64[s]").astype("datetime64[ns]"))
    return index.tz_localize("UTC").tz_convert(zone) if zone else index


def _steady_offsets(seconds: Ints, zone: datetime.tzinfo) -> tuple[Ints, Bools]:
    """The zone's offset by day, and where it is about to change. Asking by the step is slow."""
    days, of_step = np.unique(seconds // DAY_S, return_inverse=True)

    def offsets(shift: int) -> Ints:
        around = (days + shift) * DAY_S
        return (to_index(around, zone).tz_localize(None).asi8 // 10**9 - around)[of_step]

    before = offsets(-1)
    return before, before != offsets(2)


def to_wall(seconds: Ints, zone: datetime.tzinfo | None) -> Ints:
    if zone is None:
        return seconds
    offset, changing = _steady_offsets(seconds, zone)
    wall = seconds + offset
    wall[changing] = to_index(seconds[changing], zone).tz_localize(None).asi8 // 10**9
    return wall


def from_wall(wall: Ints, zone: datetime.tzinfo) -> Ints | None:
    """UTC, with a repeated hour first in summer time. None if the zone skips one of the stamps."""
    offset, changing = _steady_offsets(wall, zone)
    first = ~pd.Index(wall[changing]).duplicated("last" if wall[0] > wall[-1] else "first")
    index = to_index(wall[changing], None).tz_localize(zone, ambiguous=first, nonexistent="NaT")
    seconds = wall - offset
    seconds[changing] = index.asi8 // 10**9
    return None if index.hasnans else seconds


def standard_time(zone: datetime.tzinfo, second: int) -> datetime.tzinfo:
    """The zone as it would be without daylight saving."""
    year = to_index(np.array([second]), None)[0].year
    offsets = (zone.utcoffset(datetime.datetime(year, month, 1)) for month in (1, 7))
    return datetime.timezone(min(offset or datetime.timedelta() for offset in offsets))


def irregularity(seconds: Ints, step_s: int) -> int:
    """How often the next stamp is not one step on."""
    return int((np.diff(np.sort(seconds)) != step_s).sum())


def read_clock(stamps: Stamps, settings: SeriesFormat, table: Table) -> Clock:
    """`stamps` has one entry for each step, in the file's order."""
    wall, step_s = _on_the_grid(stamps, table)
    back = step_s if _marks_the_end(wall, step_s, settings, stamps.mark, table) else 0
    if stamps.offset is not None:
        return Clock(wall - stamps.offset - back, step_s, _zone_of(wall, stamps.offset), True)
    if not stamps.dated or step_s == DAY_S:
        return Clock(wall - back, step_s, None, False)
    if settings.timezone:
        return _in_stated_zone(wall, back, step_s, time_zone(settings.timezone), table)
    return _in_shown_zone(wall, back, step_s, table)


def _on_the_grid(stamps: Stamps, table: Table) -> tuple[Ints, int]:
    wall = stamps.wall
    if usual_step(wall) > 240:  # a logger's stamps may be a second or two off
        wall = (wall + 30) // 60 * 60
    step_s = usual_step(wall)
    if DAY_S % step_s:
        raise table.error(f"its step of {step_s / 60:g} minutes does not divide a day")
    past = wall % step_s
    usual = int(np.bincount(past).argmax())
    if (past != usual).any() and stamps.offset is None:
        odd = to_index(wall[past != usual], None)[0]
        raise table.error(f"the stamp {odd} is off the regular step of {step_s / 60:g} minutes")
    if usual:
        message = f"stamps lie {usual / 60:g} minutes into their step, and stand for all of it"
        table.findings.append(table.finding("info", message))
    return wall - usual, step_s


def _marks_the_end(
    wall: Ints, step_s: int, settings: SeriesFormat, said: str | None, table: Table
) -> bool:
    if settings.stamps or step_s == DAY_S or said == "start":
        return settings.stamps == "end"
    if not said and (wall.min() % DAY_S != step_s or wall.max() % DAY_S):
        return False
    why = "stamps run from one step after midnight to midnight, so"
    why = "the file says of its stamps that" if said else why
    message = f'{why} each marks the end of its step; if not, set {table.key}.stamps = "start"'
    table.findings.append(table.finding("info", message))
    return True


def _zone_of(wall: Ints, offset: Ints) -> datetime.tzinfo:
    """A zone that has these offsets, so that days begin at the file's own midnight."""
    if np.ptp(offset):
        for name in (*EUROPE, *ELSEWHERE):
            if (to_wall(wall - offset, ZoneInfo(name)) == wall).all():
                return ZoneInfo(name)
    return datetime.timezone(datetime.timedelta(seconds=int(offset.min())))


def _starts(wall: Ints, back: int, step_s: int, zone: datetime.tzinfo) -> Ints | None:
    """The end of the step before a change of the clocks may be written in either time."""
    readings = [from_wall(wall - back, zone)]
    if back and (ends := from_wall(wall, zone)) is not None:
        readings.append(ends - back)
    possible = [starts for starts in readings if starts is not None]
    return min(possible, key=lambda starts: irregularity(starts, step_s), default=None)


def follows_zone(wall: Ints, starts: Ints | None, step_s: int) -> bool:
    """Whether daylight saving leaves the stamps at least as regular as they were."""
    return starts is not None and irregularity(starts, step_s) <= irregularity(wall, step_s)


def _in_stated_zone(
    wall: Ints, back: int, step_s: int, zone: datetime.tzinfo, table: Table
) -> Clock:
    starts = _starts(wall, back, step_s, zone)
    if starts is not None and follows_zone(wall, starts, step_s):
        return Clock(starts, step_s, zone, True)
    fixed = standard_time(zone, int(wall[0]))
    message = f"its clock does not change when that of {zone} does, so it is read as {fixed}"
    table.findings.append(table.finding("warning", message))
    return Clock(wall - back - seconds_ahead(fixed), step_s, fixed, True)


def seconds_ahead(fixed: datetime.tzinfo) -> int:
    return int((fixed.utcoffset(None) or datetime.timedelta()).total_seconds())


def _in_shown_zone(wall: Ints, back: int, step_s: int, table: Table) -> Clock:
    """An hour that is missing or repeated just where some zone changes its clocks."""
    best = Clock(wall - back, step_s, None, False)
    for name in (*EUROPE, *ELSEWHERE) if irregularity(wall, step_s) else ():
        starts = _starts(wall, back, step_s, ZoneInfo(name))
        if starts is not None and irregularity(starts, step_s) < irregularity(best.starts, step_s):
            best = Clock(starts, step_s, ZoneInfo(name), name in EUROPE)
    if best.zone:
        message = f"is in local time, with daylight saving as in {best.zone}"
        table.findings.append(table.finding("info", message))
    return best
