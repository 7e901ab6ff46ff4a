"""Dates and times of day as people write them. Day and month are never guessed."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

from feederplan.files.units import squeeze

MONTHS = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz maerz mars marzo maart mrt marts marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maj maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember desember decembre diciembre dicembre dezembro",
)
ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1},
    **{"CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
ZONE = (
    rf"\s*(?:\(?(?P<zone>{'|'.join(ZONE_HOURS)})\)?)?"
    r"(?:(?P<sign>[-+])(?P<zone_h>\d\d?):?(?P<zone_min>\d\d)?)?"
)
CLOCK = re.compile(
    r"(?:(?P<date>.*?\d\.?)(?:,?\s+(?:at\s|-\s)?|T|_))??"
    r"(?P<h>\d\d?)[:h](?P<min>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?"
    rf"\s*(?:(?P<half>[ap])\.?m\.?|h|Uhr)?{ZONE}",
    re.IGNORECASE,
)
COMPACT = re.compile(
    rf"(?P<date>(?:19|20)\d{{6}})[T:_ ]?(?P<h>\d\d)(?P<min>[0-5]\d)?(?P<s>[0-5]\d)?{ZONE}"
)
SPAN = re.compile(r"(.*?\d:\d\d)(?:\s+(?:-|to|bis)\s+|\s*\u2013\s*).*\d:\d\d.*")
NUMERIC_DATE = re.compile(r"([^\W\d]{2,10}\.?,? )?([0-9]+[-./ 年月]+){2}[0-9]+[.日]?")
ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class Stamp:
    """A stamp taken apart, before the order of its date is known."""

    date: str = ""
    seconds: float | None = None  # after midnight
    offset_s: int | None = None


def split_stamp(text: str) -> Stamp | None:
    """None for a time of day that cannot be. Of `00:00 - 00:15` the start counts."""
    span = SPAN.fullmatch(text[:100])
    text = span[1] if span else text[:100]
    match = COMPACT.fullmatch(text) or CLOCK.fullmatch(text)
    if not match:
        return Stamp(text)
    part = match.groupdict()
    hour = int(part["h"])
    if hour > (12 if part.get("half") else 24):
        return None
    if part.get("half"):
        hour = hour % 12 + 12 * (part["half"].lower() == "p")
    seconds = 3600 * hour + 60 * int(part["min"] or 0) + float((part["s"] or "0").replace(",", "."))
    offset = None
    if part["sign"]:
        offset = 3600 * int(part["zone_h"]) + 60 * int(part["zone_min"] or 0)
        if offset > 14 * 3600:
            return None
        offset *= 1 if part["sign"] == "+" else -1
    elif part["zone"]:
        offset = 3600 * ZONE_HOURS[part["zone"].upper()]
    return Stamp(part["date"] or "", seconds, offset)


def date_readings(text: str) -> dict[str, datetime.date]:
    """The date that a text means in each order of day, month and year in which it is one."""
    if re.fullmatch(r"(19|20)[0-9]{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    numbers = re.findall(r"[0-9]+", text)
    # A weekday comes before the month, and may begin like one: mardi, martes.
    months = [month for word in re.findall(r"[^\W\d_]{3,}", text) if (month := _month(word))]
    if months and len(numbers) == 2:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return _in_any_order(_date(year, str(months[-1]), day))
    if not NUMERIC_DATE.fullmatch(text):
        return {}
    a, b, c = numbers
    if len(a) == 4:
        return _in_any_order(_date(a, b, c))
    readings = {"dmy": _date(c, b, a), "mdy": _date(c, a, b), "ymd": _date(a, b, c)}
    return {order: date for order, date in readings.items() if date}


def _in_any_order(date: datetime.date | None) -> dict[str, datetime.date]:
    return dict.fromkeys(ORDERS, date) if date else {}


def _month(word: str) -> int | None:
    start = squeeze(word)
    found = [n for n, names in enumerate(MONTHS, 1) if f" {start}" in f" {names}"]
    return found[0] if len(found) == 1 else None


def _date(year: str, month: str, day: str) -> datetime.date | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    number = int(year) if len(year) == 4 else 1970 + (int(year) + 30) % 100
    try:
        return datetime.date(number, int(month), int(day)) if 1900 <= number <= 2200 else None
    except ValueError:
        return None


def likely_orders(texts: Sequence[str]) -> tuple[str, ...]:
    """A year of two digits comes first only between hyphens."""
    return ORDERS if any(re.match(r"\d\d-", text) for text in texts) else ORDERS[:2]
