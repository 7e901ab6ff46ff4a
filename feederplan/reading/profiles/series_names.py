"""What the header of a series says: whose it is, and which quantity."""

import re
from dataclasses import dataclass

from feederplan.files.units import UNITS, Header, squeeze, words
from feederplan.reading.tables.accounting import is_other_subject
from feederplan.study.profile_tables import SERIES_UNITS

KINDS = {
    **dict.fromkeys(("load", "loads", "demand", "consumption", "last", "verbrauch"), "load"),
    **dict.fromkeys(("pv", "sgen", "sgens", "solar", "generation", "gen"), "sgen"),
    **dict.fromkeys(("generator", "generators", "erzeugung", "photovoltaik"), "sgen"),
    **dict.fromkeys(("storage", "battery", "speicher"), "storage"),
}
# A meter's register of what is drawn from the grid, and of what is fed into it.
IMPORT = re.compile(r"\b(import(ed)?|bezug|delivered|1\.(8|29|5)\.0)\b|\ba\+|\+a\b", re.IGNORECASE)
EXPORT = re.compile(
    r"\b(export(ed)?|einspeisung|feed.?in|received|2\.(8|29|5)\.0)\b|\ba-(?!\w)|(?<!\w)-a\b",
    re.IGNORECASE,
)
ASIDE = {"week", "weekday", "season", "holiday", "quality", "flag", "dst", "status", "id"}
ASIDE |= {"duration", "pf", "cos", "irradiance", "irradiation", "ghi", "speed"}
ACTIVE = {"p", "pload", "active", "wirkleistung"}
REACTIVE = {"q", "qload", "reactive", "blindleistung"}
FILLERS = {"power", "energy", "profile", "factor", "shape", "value", "values", "total", "in"}


@dataclass(frozen=True)
class SeriesName:
    """`load 7 Q [kvar]` is the reactive power of the load with the id or profile `7`.

    A series with a `kind` and no `name` is for every element of that kind.
    """

    text: str
    kind: str | None
    name: str
    whole: str  # with the kind and the like, since a load may be called `Load 7`
    reactive: bool
    unit: str | None
    doubt: str = ""  # what suggests a unit, where none is settled

    @property
    def is_aside(self) -> bool:
        """Whether it is no power, such as a voltage or a temperature."""
        if self.unit and UNITS[self.unit][0] not in SERIES_UNITS:
            return True
        parts = set(words(self.text))
        is_named = not self.unit and bool(ASIDE & parts) and parts.isdisjoint(KINDS)
        return is_named or is_other_subject(self.text)


def name_key(text: str) -> str:
    """The form in which the names of profiles and elements are compared."""
    return _joined(words(text))


def _joined(parts: list[str]) -> str:
    """`1.12` and `11.2` stay apart."""
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(parts))


def name_series(header: Header, kind: str | None) -> SeriesName:
    """`kind` is what the file or sheet is known to hold."""
    parts = _without_unit(header)
    reactive = header.unit is not None and UNITS[header.unit][0] in ("mvar", "mvarh")
    whole = _joined(parts)
    parts = [part for part in parts if part not in FILLERS]
    for end in (-1, 0):
        if parts and parts[end] in ACTIVE | REACTIVE:
            reactive |= parts.pop(end) in REACTIVE
            whole = _joined(parts)
            break
    if parts and (joined := re.fullmatch(r"([a-z]+)(\d+)", parts[0])) and joined[1] in KINDS:
        parts[:1] = joined.groups()
    if parts and parts[0] in KINDS and kind in (None, KINDS[parts[0]]):
        kind = KINDS[parts.pop(0)]
    if kind in (None, "load") and _is_import(header, parts):
        kind, parts = "load", []
    return SeriesName(header.text, kind, _joined(parts), whole, reactive, header.unit)


def _is_import(header: Header, parts: list[str]) -> bool:
    """Whether the header says that and no more, so that it is no element's name."""
    said = IMPORT.search(header.text)
    return said is not None and set(parts) <= {
        *words(said[0]),
        "0",
        "1",
        "active",
        "grid",
        "interval",
    }


def _without_unit(header: Header) -> list[str]:
    if header.unit and header.name == header.key:
        return []
    text = re.sub(r"[(\[{][^()\[\]{}]*[)\]}]", " ", header.text)
    parts = words(text if squeeze(text) == header.name else header.text)
    while header.unit and len("".join(parts)) > len(header.name):
        parts.pop()
    return parts


def series_header(header: Header) -> Header:
    """The last letter of `house A` or `feeder_m` is part of a name, and no unit."""
    named_so = header.unit in ("a", "m", "v", "us", "mi") and not re.search(r"[(\[]", header.text)
    return Header(header.text, header.key, header.key, None) if named_so else header
