"""The time column of a table: what the clock showed in each row."""

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feederplan.arrays import Floats, Ints
from feederplan.files import size_limits
from feederplan.files.size_limits import check_limit
from feederplan.files.units import Header, name_words, words
from feederplan.reading.profiles.dates import Stamp, date_readings, likely_orders, split_stamp
from feederplan.reading.tables.table import Table
from feederplan.study.profile_tables import SeriesFormat

DAY_S = 86_400
EPOCH = datetime.date(1970, 1, 1)
EXCEL_EPOCH_DAYS = 25_569
UNDATED_START = datetime.date(2001, 1, 1)
STAMP_WORDS = {
    *("time", "timestamp", "datetime", "date", "snapshot", "snapshots", "stamp", "utc"),
    *("zeit", "zeitstempel", "zeitpunkt", "uhrzeit", "datum", "horodate", "heure", "fecha"),
    *("hora", "tid", "dato", "tijd", "tidspunkt"),
}
HOURS = ("hour", "hours", "hr", "h", "hourofday", "hourofyear", "hourending", "he", "stunde")
END_WORDS = {
    "end",
    "ending",
    "ends",
    "to",
    "bis",
    "ende",
    "until",
    "fin",
    "slutt",
    "tot",
    "til",
    "hasta",
    "fine",
    "hourending",
    "he",
}
START_WORDS = {"start", "starting", "starts", "begin", "beginning", "from", "von", "beginn"}
_NOTED_END = re.compile(
    r"(interval|period|hour|step)[ _-]?end|end of (\S+ ){0,2}(interval|period|hour|step)"
    r"|intervall?s?ende|ende de[sr] |fin d(e la |e |u |')(p.riode|pas|intervalle)",
    re.IGNORECASE,
)
_COMPOUND_END = re.compile(r"(e|ei)nde?(zeit|tijd|time|dat)\w*|slutt?(tid|dat)\w*|\w+ende")
SECONDS = {"min": 60, "minutes": 60, "s": 1, "sec": 1, "seconds": 1}
COUNTERS = ("step", "timestep", "t", "period", "interval", "index", "no", "nr", "column1")
STEPS_OF_A_DAY = ("settlement period", "sp", "half hour", "hh", "period", "interval", "periodo")
# Without stamps, only the length of a whole day or year tells the step.
MINUTES_BY_ROWS = {24: 60, 8760: 60, 8784: 60, 17520: 30, 17568: 30, 35040: 15, 35136: 15}


@dataclass(frozen=True)
class Stamps:
    """Seconds since 1970 on the file's own clock, and their offset from UTC if it states one."""

    wall: Ints
    offset: Ints | None
    dated: bool
    columns: tuple[Header, ...]  # all that tell the time, and so are no series
    mark: str | None = None  # "start" or "end", where the file says which the stamps are


def read_stamps(table: Table, settings: SeriesFormat) -> Stamps:
    """From one column, from date and time apart, from numbered hours, or by counting rows."""
    written = [header for header in table.headers if _holds_stamps(table, header)]
    if any(map(_is_named_time, written)):  # then an id such as 1-2-10 is not taken for a date
        written = [h for h in written if _is_named_time(h) or _is_first_or_clock(table, h)]
    parts = table.find_all("year", "month", "day", "minute", *HOURS, *COUNTERS)
    parts = [part for part in parts if part.unit is None]  # `Index (Wh)` is a register
    columns = (*written, *parts)
    if written:
        days, seconds, offset, timed = _written(table, written, settings)
    else:
        days, seconds, offset, timed = _numbered_days(table), None, None, None
    mark = _mark(table, timed) if timed else None
    if days is not None and seconds is not None and _midnight_closes_days(days, seconds):
        days = days + (seconds == 0)
    if seconds is None:
        seconds, used = _numbered_seconds(table, settings, days)
        columns += used
        if used and seconds.min() > 0 and _mark(table, used[0]) == "end":
            mark = "end"
    dated = days is not None or settings.start is not None
    if days is None:
        day = table.find("day")
        days = _whole(table, day) - _whole(table, day).min() if day else _days_by_wrap(seconds)
        days = days + ((settings.start or UNDATED_START) - EPOCH).days
    wall = np.round(days * float(DAY_S) + seconds)
    if np.abs(wall).max() > 250 * 366 * DAY_S:
        raise table.error("its times lie centuries away; check the time column")
    return Stamps(wall.astype(np.int64), offset, dated, columns, mark)


def _midnight_closes_days(days: Ints, seconds: Floats) -> bool:
    """Whether `00:00` stands last under each date, and so means `24:00`."""
    latest = pd.Series(seconds).groupby(days).cummax().to_numpy()[seconds == 0]
    steps = np.diff(seconds)
    rises = (steps > 0).sum() > 2 * (steps < 0).sum()
    return bool(len(latest) and rises and (latest >= DAY_S / 2).all())


def _mark(table: Table, header: Header) -> str | None:
    named = {*name_words(header.text), header.key}
    if named & START_WORDS:
        return "start"
    is_noted = any(_NOTED_END.search(note[:1000]) for note in table.notes)
    return "end" if _says_end(header) or is_noted else None


def _says_end(header: Header) -> bool:
    named = {*name_words(header.text), header.key}
    return bool(named & END_WORDS) or any(map(_COMPOUND_END.fullmatch, named))


def _is_named_time(header: Header) -> bool:
    is_bound = header.key in ("intervalend", "intervalstart", "periodend", "periodstart")
    return header.unit is None and (is_bound or not STAMP_WORDS.isdisjoint(words(header.text)))


def _is_first_or_clock(table: Table, header: Header) -> bool:
    return header == table.headers[0] or any(":" in text for text in table.sample(header, 3))


def _holds_stamps(table: Table, header: Header) -> bool:
    """By the first cells. A bare number is a stamp only under a header that says so."""
    named = _is_named_time(header)
    for text in table.sample(header, 3):
        if re.fullmatch(r"[\d.,]+", text) and not date_readings(text):
            if named and _from_number(text):
                return True
        elif (stamp := split_stamp(text)) and (stamp.seconds is not None or date_readings(text)):
            return named or not text.isdigit()
    return False


def _from_number(text: str) -> str | None:
    """A spreadsheet's day number, Unix time or a run of digits, as an ordinary stamp."""
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d([0-2]\d(\d\d){0,2})?", text):
        return text
    if re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", text):
        # Day numbers are often saved with five decimals, which is to the second or so.
        seconds = 10 * round((float(text.replace(",", ".")) - EXCEL_EPOCH_DAYS) * DAY_S / 10)
        stamp = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=seconds)
        return stamp.isoformat() if seconds % DAY_S else stamp.date().isoformat()
    if re.fullmatch(r"[12]\d{9}(\d{3}){0,3}", text):
        return datetime.datetime.fromtimestamp(int(text[:10]), datetime.UTC).isoformat()
    return None


def _written(
    table: Table, written: list[Header], settings: SeriesFormat
) -> tuple[Ints | None, Floats | None, Ints | None, Header | None]:
    """Days since 1970, seconds after midnight and offsets, each from the first column with it.

    Last comes the column of the seconds.
    """
    days = seconds = offset = timed = None
    for header in sorted(written, key=_preference):
        codes, stamps = _split(table, header)
        if days is None and any(stamp.date for stamp in stamps):
            days = _days(table, header, codes, [stamp.date for stamp in stamps], settings)
        # A spreadsheet's date column is midnight throughout, and leaves midnight's time out.
        clock = np.array([stamp.seconds or 0.0 for stamp in stamps])
        if seconds is None and clock.any():
            seconds, offset, timed = clock[codes], _offsets(table, header, codes, stamps), header
        if days is not None and seconds is not None:
            break
    return days, seconds, offset, timed


def _preference(header: Header) -> tuple[bool, bool]:
    """The start of an interval before its end, and UTC before local time."""
    return _says_end(header), "local" in name_words(header.text)


def _split(table: Table, header: Header) -> tuple[Ints, list[Stamp]]:
    """Each distinct text is taken apart once."""
    texts = table.texts(header)
    table.refuse(texts == "", header, "is blank, and a time is needed")
    codes, distinct = pd.factorize(texts)
    check_limit(len(distinct), size_limits.MAX_STEPS, "steps", table.file)
    stamps = [split_stamp(_from_number(text) or text) for text in distinct]
    table.refuse(np.array([s is None for s in stamps])[codes], header, "{} is no time of day")
    return codes, [stamp for stamp in stamps if stamp]


def _offsets(table: Table, header: Header, codes: Ints, stamps: list[Stamp]) -> Ints | None:
    stated = np.array([stamp.offset_s is not None for stamp in stamps])[codes]
    if stated.any():
        table.refuse(~stated, header, "{} has no offset from UTC, although other rows have")
    elif not re.search(r"(?<![a-z])(utc|gmt)(?![a-z]| ?[-+])", header.text.lower()):
        return None
    return np.array([stamp.offset_s or 0 for stamp in stamps])[codes]


def _days(
    table: Table, header: Header, codes: Ints, dates: list[str], settings: SeriesFormat
) -> Ints:
    of_stamp, distinct = pd.factorize(np.array(dates, object))
    codes, readings = of_stamp[codes], [date_readings(text) for text in distinct]
    orders = (settings.date_order,) if settings.date_order else likely_orders(distinct)
    best = max(orders, key=lambda order: sum(order in reading for reading in readings))
    unread = np.array([best not in reading for reading in readings])[codes]
    others = " in the order of the others" if any(readings) else ""
    table.refuse(unread, header, f"{{}} is no date{others}; write it as 2024-01-31")
    days = {
        order: np.array([(reading[order] - EPOCH).days for reading in readings])
        for order in orders
        if all(order in reading for reading in readings)
    }
    differ = np.any([other != days[best] for other in days.values()], axis=0)
    if differ.any():
        dotted = best == "dmy" and all(re.search(r"\d\. ?\d+\. ?\d", text) for text in distinct)
        if not (dotted and len(distinct) > 1 and np.ptp(days[best]) < len(distinct)):
            choices = " or ".join(f'"{order}"' for order in days)
            message = (
                f"{{}} does not show which is the day; set {table.key}.date_order to {choices}"
            )
            table.refuse(np.arange(len(codes)) == differ[codes].argmax(), header, message)
        message = "dates are read as day.month.year, which makes them consecutive"
        table.findings.append(table.finding("info", message, column=header))
    return days[best][codes]


def _whole(table: Table, header: Header) -> Ints:
    numbers = table.numbers(header, required=True)
    faulty = (numbers % 1 != 0) | ~numbers.between(0, 10**7)
    table.refuse(faulty, header, "{} is not a whole number that counts time")
    return numbers.to_numpy(np.int64)


def _numbered_days(table: Table) -> Ints | None:
    """From columns `month` and `day`, with or without `year`."""
    year, month, day = (table.find(name) for name in ("year", "month", "day"))
    if not (month and day):
        return None
    parts = pd.DataFrame({"month": _whole(table, month), "day": _whole(table, day)})
    leap = ((parts.month == 2) & (parts.day == 29)).any()
    parts["year"] = _whole(table, year) if year else UNDATED_START.year + 3 * leap
    dates = pd.to_datetime(parts, errors="coerce")
    table.refuse(dates.isna().to_numpy(), day, "{} is no day of its month and year")
    return dates.to_numpy("datetime64[D]").astype(np.int64)


def _numbered_seconds(
    table: Table, settings: SeriesFormat, days: Ints | None
) -> tuple[Floats, tuple[Header, ...]]:
    """From numbered hours or steps, which may start at 0 or 1, or else from the rows' order."""
    named = [header for header in table.headers if _is_named_time(header)]
    counters = [header for header in named if not _holds_stamps(table, header)]
    hour = table.find(*HOURS) or next((h for h in counters if h.remark.lower() in HOURS), None)
    if hour:
        hours, minute = table.numbers(hour, required=True).to_numpy(), table.find("minute")
        from_one = hours.min() == 1 and hours.max() % 24 == 0 and settings.stamps is None
        return 3600 * (hours - from_one) + (60 * _whole(table, minute) if minute else 0), (hour,)
    for header in counters:
        if size := SECONDS.get(header.remark.lower()):
            return size * table.numbers(header, required=True).to_numpy(), (header,)
    counter = table.find(*COUNTERS) or next(iter(counters), None)
    if counter and days is None:
        steps = _whole(table, counter) - _whole(table, counter).min()
        if steps.any() and 1 not in steps:
            message = "does not count steps one by one; state its unit, as in 'time [min]'"
            raise table.error(message, column=counter)
    elif days is None:
        steps = np.arange(len(table))
    elif not settings.step_minutes and (numbered := _steps_of_days(table, days, counters)):
        return numbered
    else:
        steps = pd.Series(days).groupby(days).cumcount().to_numpy()
        if not steps.any():
            return np.zeros(len(table)), ()
    return steps * 60.0 * _step_minutes(table, settings, int(steps.max()) + 1), tuple(counters)


def _steps_of_days(
    table: Table, days: Ints, counters: list[Header]
) -> tuple[Floats, tuple[Header, ...]] | None:
    """From a column that numbers the 24, 48 or 96 steps of each day."""
    headers = (*table.find_all(*STEPS_OF_A_DAY), *counters)
    for header in (h for h in headers if all(map(str.isdigit, table.texts(h).unique()))):
        steps = pd.Series(_whole(table, header))
        steps -= steps.min()
        counts = steps.groupby(days).max() + 1
        if counts.max() in (24, 48, 96):
            return steps.to_numpy() * DAY_S / counts.max(), (header,)
    return None


def _step_minutes(table: Table, settings: SeriesFormat, steps: int) -> float:
    if settings.step_minutes:
        return settings.step_minutes
    if steps not in MINUTES_BY_ROWS:
        raise table.error(f"has no column of times; add one, or set {table.key}.step_minutes")
    minutes = MINUTES_BY_ROWS[steps]
    message = f"has no times; its {steps:,} steps are taken to be {minutes} minutes each"
    table.findings.append(table.finding("warning", message))
    return minutes


def _days_by_wrap(seconds: Floats) -> Ints:
    """Times of day that repeat begin a new day where they fall back by most of one."""
    if len(np.unique(seconds)) == len(seconds):
        return np.zeros(len(seconds), int)
    return np.cumsum(np.diff(seconds, prepend=seconds[0]) <= -DAY_S / 2)
