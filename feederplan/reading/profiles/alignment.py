"""Series from several files on one time axis. They are matched by time, never by position."""

import datetime
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from feederplan.arrays import Ints
from feederplan.errors import Finding, input_error
from feederplan.files import size_limits
from feederplan.files.size_limits import check_limit
from feederplan.phrases import counted
from feederplan.reading.profiles.clock import (
    HOUR_S,
    follows_zone,
    from_wall,
    seconds_ahead,
    standard_time,
    to_index,
    to_wall,
)
from feederplan.reading.profiles.gaps import show
from feederplan.reading.profiles.series_files import Block
from feederplan.reading.profiles.stamps import DAY_S
from feederplan.study.profile_tables import time_zone


@dataclass(frozen=True)
class Axis:
    """The steps of a study, and the row of each block that holds in each."""

    time: pd.DatetimeIndex
    day: Ints
    step_h: float
    rows: dict[Block, Ints]


def align(blocks: Sequence[Block]) -> tuple[Axis, list[Finding]]:
    """The first dated block gives the days, and the finest one the step."""
    findings: list[Finding] = []
    lead = next((block for block in blocks if block.dated), blocks[0])
    placed = {block: _on_common_clock(block, blocks, findings) for block in blocks}
    clock = placed[lead].clock
    step_s = math.gcd(*(block.clock.step_s for block in blocks))
    check_limit(
        len(clock.starts) * clock.step_s / step_s, size_limits.MAX_STEPS, "steps", lead.file
    )
    starts = (clock.starts[:, None] + np.arange(0, clock.step_s, step_s)).ravel()
    rows = {}
    for block in blocks:
        rows[block], notes = _rows(placed[block], starts + step_s // 2, placed[lead])
        if block.clock.step_s != step_s:
            notes.append(f"each step of {block.clock.step_s / 60:g} minutes is held throughout")
        findings += [Finding("info", note, file=block.file) for note in notes]
    time = to_index(starts, clock.zone)
    days = to_wall(starts, clock.zone) // DAY_S
    day = np.unique(days, return_inverse=True)[1]
    return Axis(
        time if clock.placed else time.tz_localize(None), day, step_s / HOUR_S, rows
    ), findings


def _on_common_clock(block: Block, blocks: Sequence[Block], findings: list[Finding]) -> Block:
    """A file that names no zone is taken to keep the local time of those that do."""
    zoned = [other for other in blocks if other.clock.zone and other is not block]
    if block.clock.placed or not block.dated or not zoned:
        return block
    if block.clock.zone and not any(other.clock.placed for other in zoned):
        return block
    zone = next((zone for other in zoned if (zone := _local_zone(other))), None)
    if zone is None:
        message = (
            f"names no time zone, and {zoned[0].file} is in UTC; "
            f'set {block.key}.timezone, such as "Europe/Berlin" or "UTC"'
        )
        raise input_error(message, file=block.file)
    wall = to_wall(block.clock.starts, block.clock.zone)
    starts = from_wall(wall, zone)
    if starts is None or not follows_zone(wall, starts, block.clock.step_s):
        zone = standard_time(zone, int(wall[0]))
        starts = wall - seconds_ahead(zone)
    message = f"names no time zone and is taken to be in {zone}; if not, set {block.key}.timezone"
    findings.append(Finding("warning", message, file=block.file))
    known = any(other.clock.placed for other in zoned)
    return replace(block, clock=replace(block.clock, starts=starts, zone=zone, placed=known))


def _local_zone(block: Block) -> datetime.tzinfo | None:
    return block.home or (None if block.clock.zone == datetime.UTC else block.clock.zone)


def _find(block: Block, moments: Ints) -> Ints:
    """The row that holds at each moment, or -1."""
    starts = block.clock.starts
    rows = np.searchsorted(starts, moments, side="right") - 1
    return np.where((rows >= 0) & (moments < starts[rows] + block.clock.step_s), rows, -1)


def _rows(block: Block, moments: Ints, lead: Block) -> tuple[Ints, list[str]]:
    if not block.dated and block is not lead:
        return _rows_by_time_of_day(block, moments, lead)
    rows, notes = _find(block, moments), []
    for note, others in _stand_ins(block, moments, rows):
        found = np.where(rows < 0, _find(block, others), -1)
        if (found >= 0).any():
            notes.append(f"{note} for {counted((found >= 0).sum(), 'step')} of {lead.file}")
            rows[found >= 0] = found[found >= 0]
    if (rows < 0).any():
        span = " to ".join(show(block.clock.starts[end], block.clock) for end in (0, -1))
        first = show(moments[rows < 0][0], lead.clock)[:10]
        message = f"runs from {span} and has nothing for {first}, a day of {lead.file}"
        raise input_error(message, file=block.file)
    return rows, notes


def _stand_ins(block: Block, moments: Ints, rows: Ints) -> Iterator[tuple[str, Ints]]:
    """Other times to look at while `rows` has holes: other years, then the days beside."""
    index = to_index(moments, None)
    own, wanted = (set(times.year) for times in (to_index(block.clock.starts, None), index))
    shifts = {have - want for have in own for want in wanted} - {0}
    tried = [moments]
    for years in sorted(shifts, key=lambda shift: (abs(shift), shift)):
        if (rows >= 0).all():
            return
        tried.append((index + pd.DateOffset(years=years)).asi8 // 10**9)
        when = f"{counted(abs(years), 'year')} {'later' if years > 0 else 'earlier'}"
        yield f"the same date and time {when} stands in", tried[-1]
    # Zones shift the ends of a series by hours, and a leap day may be missing.
    holes = index[rows < 0]
    others = holes[(holes.month != 2) | (holes.day != 29)]
    if len(others.floor("h").unique()) <= 14 and 2 * len(others) < len(moments):
        for near in tried:
            yield "the same time on the day before stands in", near - DAY_S
            yield "the same time on the day after stands in", near + DAY_S


def _rows_by_time_of_day(block: Block, moments: Ints, lead: Block) -> tuple[Ints, list[str]]:
    starts = block.clock.starts
    zone = lead.clock.zone
    if block.settings.timezone and lead.clock.placed:
        zone = time_zone(block.settings.timezone)
    if len(starts) * block.clock.step_s == DAY_S:
        rows = _find(block, starts[0] + (to_wall(moments, zone) - starts[0]) % DAY_S)
        return rows, [f"its one day stands for every day of {lead.file}"] if lead.dated else []
    rows = _find(block, moments)
    if lead.dated or (rows < 0).any():
        message = f"has no dates by which to match it with {lead.file}; set {block.key}.start"
        raise input_error(message, file=block.file)
    return rows, []
