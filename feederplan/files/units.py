"""Column headers: the name that they spell and the unit that they state."""

import re
import unicodedata
from dataclasses import dataclass

MILE_KM, FOOT_KM = 1.609344, 0.0003048
LENGTHS_KM = {"km": 1.0, "m": 1e-3, "mi": MILE_KM, "ft": FOOT_KM, "kft": 1e3 * FOOT_KM}


def _prefixed(unit: str) -> dict[str, tuple[str, float]]:
    sizes = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
    return {f"{prefix}{unit}": (f"m{unit}", size) for prefix, size in sizes.items()}


_SERIES = {
    "ohm": ("ohm", 1.0),
    "mohm": ("ohm", 1e-3),
    "nf": ("nf", 1.0),
    "uf": ("nf", 1e3),
    "us": ("us", 1.0),
    "mh": ("mh", 1.0),
    "uh": ("mh", 1e-3),
}
# Each unit with its base, which is pandapower's unit of that kind, and its size in the base.
UNITS: dict[str, tuple[str, float]] = {
    **{
        unit: base
        for kind in ("w", "var", "va", "wh", "varh")
        for unit, base in _prefixed(kind).items()
    },
    **{unit: ("km", size) for unit, size in LENGTHS_KM.items()},
    **_SERIES,
    **{
        f"{unit}/{length}": (f"{base}/km", size / km)
        for unit, (base, size) in _SERIES.items()
        for length, km in {**LENGTHS_KM, "100m": 0.1, "100ft": 100 * FOOT_KM}.items()
    },
    "kv": ("kv", 1.0),
    "v": ("kv", 1e-3),
    "ka": ("ka", 1.0),
    "a": ("ka", 1e-3),
    "pu": ("pu", 1.0),
    "percent": ("pu", 0.01),
    "degree": ("degree", 1.0),
}
SPELLINGS = {
    "ohms": "ohm",
    "amp": "a",
    "amps": "a",
    "ampere": "a",
    "mile": "mi",
    "miles": "mi",
    "feet": "ft",
    "foot": "ft",
    "1000ft": "kft",
    "1000feet": "kft",
    "1000m": "km",
    "amperes": "a",
    "volts": "v",
    "watts": "w",
    "kilowatt": "kw",
    "kilowatts": "kw",
    "megawatt": "mw",
    "megawatts": "mw",
    "meter": "m",
    "meters": "m",
    "metre": "m",
    "metres": "m",
    "volt": "v",
    "watt": "w",
    "kwp": "kw",
    "mwp": "mw",
    "wp": "w",
    "квт": "kw",
    "мвт": "mw",
    "квтч": "kwh",
    "мвтч": "mwh",
    "千瓦": "kw",
    "兆瓦": "mw",
    "千瓦时": "kwh",
    "兆瓦时": "mwh",
    "pct": "percent",
    "deg": "degree",
    "degrees": "degree",
}
SYMBOLS = str.maketrans({"ω": "ohm", "μ": "u", "%": " percent ", "/": " per ", "°": " degree "})


@dataclass(frozen=True)
class Header:
    """`P Load (kW)` has the key `ploadkw`, the name `pload` and the unit `kw`."""

    text: str
    key: str
    name: str
    unit: str | None
    remark: str = ""  # what stands in brackets and is no unit known here


def words(text: str) -> list[str]:
    """Lower-case words, without accents and punctuation."""
    plain = unicodedata.normalize("NFKD", text).casefold().translate(SYMBOLS)
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))


def name_words(text: str) -> list[str]:
    """As `words`, and `IntervalEnd` or `Wind2` are two. `kWh` stays one."""
    return words(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID)|(?<=[A-Za-z]{3})(?=\d)", " ", text))


def squeeze(text: str) -> str:
    """The form in which names are compared: `From Bus`, `from_bus` and `FromBus` are one."""
    return "".join(words(text))


def parse_unit(text: str) -> str | None:
    """The entry of `UNITS` that a text spells: `Ω/km` and `ohm_per_km` are `ohm/km`."""
    return _unit_of(words(text))


def _unit_of(parts: list[str]) -> str | None:
    if parts[:1] == ["in"]:
        parts = parts[1:]
    if parts == ["per", "unit"]:
        return "pu"
    sides = (side.replace(" ", "") for side in " ".join(parts).split(" per "))
    unit = "/".join(SPELLINGS.get(side, side) for side in sides)
    if unit not in UNITS and len(parts) == 2 and "per" not in parts:  # as in `r_ohm_km`
        unit = "/".join(SPELLINGS.get(part, part) for part in parts)
    return unit if unit in UNITS else None


def parse_header(text: str) -> Header:
    """A unit stands in brackets, or else in the last words."""
    key = squeeze(text)
    for bracket in re.finditer(r"[(\[{]([^()\[\]{}]*)[)\]}]", text):
        if unit := parse_unit(bracket[1]):
            return Header(text, key, squeeze(text.replace(bracket[0], " ")), unit)
    if bracket_at_end := re.search(r"[(\[]([^()\[\]]*)[)\]]\s*$", text):
        name = squeeze(text[: bracket_at_end.start()])
        return Header(text, key, name or key, None, bracket_at_end[1].strip())
    parts = words(text)
    if parts[:1] == ["percent"] and len(parts) > 1:  # as in `%Z`
        return Header(text, key, "".join(parts[1:]), "percent")
    # MATPOWER's rate A is in MVA, and a price per km is no length.
    if key not in ("ratea", "ratinga"):
        for start in range(max(len(parts) - 5, 0), len(parts)):
            unit = _unit_of(parts[start:])
            if unit and parts[start - 1 : start] != ["per"] and (start or len(key) > 1):
                named = parts[: start - 1] if parts[start - 1 : start] == ["in"] else parts[:start]
                return Header(text, key, "".join(named) or key, unit)
    return Header(text, key, key, None)


def split_cell(text: str) -> tuple[str, str] | None:
    """The number and the unit of a cell such as `2.5 km`."""
    found = re.fullmatch(r"([-+]?[.,]?\d[\d.,' ]*?) ?([^\W\d].{0,20})", text)
    unit = parse_unit(found[2]) if found else None
    return (found[1], unit) if found and unit else None


def factor(unit: str, to: str) -> float | None:
    """What a number in `unit` is multiplied by to be in `to`; None if they differ in kind."""
    (base, size), (wanted, wanted_size) = UNITS[unit], UNITS[to]
    return size / wanted_size if base == wanted else None
