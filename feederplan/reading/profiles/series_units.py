"""The unit of a series, wherever its file states or suggests one."""

import re
from dataclasses import dataclass
from pathlib import PurePosixPath

from feederplan.files.units import UNITS, Header, parse_header, parse_unit
from feederplan.reading.tables.table import Table

UNIT_HEADERS = ("unit", "units", "einheit", "uom", "unit of measure", "unit of measurement")
# Looking at more cells finds a column of units with more certainty, and takes longer.
CELLS_LOOKED_AT = 50

_SYMBOL = r"[kMG]\.?W\s?[hp]?|[kM]VA(?:r?h|r)?|Wh|varh?|(?:kilo|mega)?watts?(?:[ -]?hours?)?"
_MENTION = re.compile(
    rf"(?P<size>\d\s?)?(?:(?<![^\W\d_])|(?=(?-i:kW|MW|kVA|MVA))|(?=[km]wh?$))"
    rf"(?P<unit>{_SYMBOL})(?![^\W\d_])"
    r"(?:\s*(?:/|\bper\b)\s*(?P<per>[\w ]+))?",
    re.IGNORECASE,
)
# These say that a series is a measurement, and not in what.
_MEASURED = re.compile(
    r"(?<![a-z])(amps?|amperes?|current|volts?|voltage|w/m\S?|irradian\w+|m/s|[pq]_set)(?![a-z])"
    r"|[(\[] ?(in )?(w|a|v|kv|va|[kmg]j|therms?|(mm)?btu|hp|[^\0-\u036f]{1,6}) ?[)\]]"
    r"|\bin [WAV]\b|(?-i:[ _]W[ _])",
    re.IGNORECASE,
)
_MULTIPLE = re.compile(
    r"(?<![a-z])[x\u00d7*] ?10+\b|\b10+ ?[x\u00d7*]|thousands|10\^", re.IGNORECASE
)
_METER_FACTOR = re.compile(
    r"(multiplier|wandlerfaktor|(ct|vt|pt) ratio|meter (constant|factor))"
    r"\W{0,4}(?!1([.,]0+)?\b(?![.,]\d))\d",
    re.IGNORECASE,
)
_STATES_UNIT = re.compile(r"(\bin|\bare|units?|uom|einheit|[(\[])\W*$", re.IGNORECASE)
_MINUTES = {"hh": 30, "halfhour": 30, "qh": 15, "quarterhour": 15, "d": 1440, "day": 1440}


@dataclass(frozen=True)
class Evidence:
    """A unit; or else, in `doubt`, the words that suggest one without settling it."""

    unit: str | None = None
    doubt: str = ""


def in_header(header: Header, step_s: int, total: float) -> Evidence:
    """`total` is the sum of the series, which some exports write into its header."""
    if _MULTIPLE.search(header.text):
        return Evidence(doubt=f"its header says {header.text!r}")
    if header.unit:
        return Evidence(header.unit)
    mentions = list(_MENTION.finditer(header.text))
    units = {_unit(one, step_s) for one in mentions if not one["size"] or _is_total(one, total)}
    if len(units) == 1 and None not in units:
        return Evidence(units.pop())
    return Evidence(doubt=f"its header says {header.text!r}" if mentions_unit(header.text) else "")


def around(table: Table, remarks: list[str], step_s: int) -> Evidence:
    """From titles and footers, the names of the file and the sheet, and the cells of remarks."""
    texts = [*table.notes, *remarks, table.sheet or "", PurePosixPath(table.file).stem]
    texts = [text[:1000] for text in texts]
    mentions = [one for text in texts for one in _MENTION.finditer(text)]
    stated = [one for one in mentions if _STATES_UNIT.search(one.string[: one.start()])]
    units = {None if one["size"] else _unit(one, step_s) for one in mentions}
    if stated and len(units) == 1 and None not in units:
        return Evidence(units.pop())
    doubts = [one.string for one in mentions] + [text for text in texts if _MEASURED.search(text)]
    return Evidence(doubt=f"its file says {doubts[0][:80]!r}" if doubts else "")


def meter_factor(table: Table) -> str | None:
    """A title that gives the meter a multiplier, which its values may or may not have."""
    return next((note[:80] for note in table.notes if _METER_FACTOR.search(note[:1000])), None)


def unit_column(table: Table) -> Header | None:
    """By its header, or by cells that are all units of power or energy."""
    for header in table.headers:
        cells = set(table.sample(header, CELLS_LOOKED_AT)) - {""}
        if cells and all(len(cell) > 1 and _MENTION.fullmatch(cell) for cell in cells):
            return header
    named = (header for header in table.find_all(*UNIT_HEADERS) if header.unit is None)
    return next((h for h in named if not table.sample(h, 1)[0].isdigit()), None)


def mentions_unit(text: str) -> bool:
    return bool(_MENTION.search(text) or _MEASURED.search(text))


def without_mention(header: Header) -> Header:
    """`kWh delivered` is called `delivered`."""
    if header.unit or not _MENTION.search(header.text):
        return header
    rest = re.sub(r"[(\[][^()\[\]]*[)\]]", " ", header.text)
    return parse_header(_MENTION.sub(lambda found: found["size"] or " ", rest))


def _unit(mention: re.Match[str], step_s: int) -> str | None:
    spelt = re.sub(r"[\s.-]|(?<=watt)s|ours?$", "", mention["unit"].lower())
    unit = parse_unit(spelt.replace("kilo", "k").replace("mega", "m").replace("watt", "w"))
    per = re.sub(r"[\s_]", "", (mention["per"] or "").lower())
    if unit is None or not per:
        return unit
    is_energy = UNITS[unit][0].endswith("h")
    if parse_unit(per) == unit:  # as in kW/kWp
        return "pu"
    if is_energy and per in ("h", "hr", "hour"):
        return unit.removesuffix("h")
    minutes = re.fullmatch(r"(\d+)m(in\w*)?", per)
    is_step = 60 * (int(minutes[1]) if minutes else _MINUTES.get(per, 0)) == step_s
    return unit if is_energy and (is_step or per in ("interval", "step", "period")) else None


def _is_total(mention: re.Match[str], total: float) -> bool:
    figure = re.search(r"\d[\d.,' ]*$", mention.string[: mention.start("unit")])
    digits = re.sub(r"[' ]", "", figure[0]) if figure else ""
    readings = (digits.replace(",", ""), digits.replace(".", "").replace(",", "."))
    numbers = [float(text) for text in readings if re.fullmatch(r"\d+(\.\d+)?", text)]
    is_energy = mention["unit"].lower().endswith("h")
    return is_energy and any(abs(number - total) <= 0.005 * number for number in numbers)
