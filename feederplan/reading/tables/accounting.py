"""What becomes of a column that no reader took, and how a study leaves one out.

The doubt is on the side of stopping. Numbers, states, kinds and units could change a power flow
under any header, so such a column passes only if it is known to be harmless.
"""

import json
import re
from collections.abc import Collection, Sequence
from enum import Enum

from feederplan.files.units import UNITS, Header, name_words, parse_unit, split_cell, squeeze
from feederplan.reading.tables.locating import is_value
from feederplan.reading.tables.numbers import BLANKS
from feederplan.reading.tables.vocabulary import STATES, YES_NO, element_of, is_off, is_state

# From so many rows on, one 0 or 1 throughout is a default. Fewer would stop less, and miss more.
ROWS_OF_A_DEFAULT = 5

_REMARK = r"notes?|remarks?|comments?|bemerkung|kommentar|description|beschreibung"
# Whatever else a header says, with one of these words it is about something else.
_OTHER_SUBJECT = re.compile(
    rf"{_REMARK}|costs?|prices?|capex|opex|eur|usd|gbp|nok|tariff|preis|kosten|results?"
    r"|fault|faults|sc|ik|isc|sk|failures?|repair|outages?|saidi|saifi|mttr|reliability"
)
# So it is with these, unless it also names a power or a factor, as in `Priority load`.
_SIDE_SUBJECT = re.compile(
    r"zero|earthing|grounding|res|lon|lat|lng|longitude|latitude|easting|northing"
    r"|coords?|coordinates?|geo|geom|geometry|wkt|srid|weight|diameter|height|depth|elevation"
    r"|temp|temperature|temperatur|humidity|tilt|azimuth|orientation|drop|soc|efficiency"
    r"|inspect\w+|maintenance|condition|health|priority|criticality|emergency|frequency"
)
_POWER_OR_FACTOR = re.compile(r"loads?|demand|generation|derating|factor|scaling")
_OTHER_UNIT = re.compile(r"l|litres?|db|dba|kg|t|c|degreec|mm|mm2|sqmm|kcmil|awg|years?|h|hours|hz")
# These describe an element, unless the header also has an electrical unit.
_TAG = r"id|ids|ref|reference|names?|label|zone|region|district|sector|owner|location|site"
_LABEL = (
    rf"{_TAG}|idx|index|uuid|guid|fid|objectid|mrid|gis|serial|asset"
    r"|operator|manufacturer|make|address|street|town|city|postcode|zip|plz"
    r"|feeder|substation|subnet|terrain|origin|account|mpan|nmi"
    r"|year|baujahr|customers|households|population|inhabitants|material|insulation|colou?r"
)
_DESCRIPTIVE = re.compile(
    rf"{_LABEL}|area|date|age|installed|commissioned|created|updated|modified|lifetime"
    r"|section|mm2|querschnitt|cores|poles|towers|spans|joints|checked|verified|approved"
    r"|vector|cooling|quality|flag|weekday|season|holiday|total|sum"
)
# Zero sequence, angles, further ratings, results, ranges of dispatch, and running numbers.
_NO_EFFECT = re.compile(
    r"([rxzbcg]|vkr?|mag|si|r0x|x0x)0\w*|va|angle|rat(e|ing)[bc]|mbase|basemva|loss(es)?|loading"
    r"|[pq](max|min)|(max|min)[pq]|column1|unnamed0|no|nr|number|row|ckt|cable(size)?"
    r"|(s|sl|sr|lfd)n[or]|item|rperx|xperr|shape(leng\w*|area)"
    r"|(annual|yearly)(consumption|energy)|shortcircuit\w*|(meter|customer|pole|plant)(no|nr|number)?"
)
_ELECTRICAL = re.compile(
    r"voltages?|volts?|kv|taps?|ratio|circuits|parallel|factor|multiplier|scal(e|ing)|pf|cos|cosphi"
    r"|status|state|service|switch|open|closed|units?|uom|profile|kw|mw|kva|mva|kvar|mvar|ohms?"
    r"|phases?|diversity|coincidence|simultaneity|derating|count|rating|length|load|demand|power"
)
# Under these, any words could change the flow.
_OF_WORDS = re.compile(r"status|state|service|switch|open|closed|units?|uom|profile|phases?|taps?")
_DATE_OR_SERIAL = re.compile(
    r"(19|20)\d\d[-/]\d\d?[-/].+|\w+[-./ ]+\w+[-./, ]+(19|20)\d\d\b.*|\d{7,}"
)
_ROLE_WORDS = {"hv", "lv", "slack", "swing", "transformer", "trafo", "export", "import"}


class Verdict(Enum):
    HARMLESS = "info"
    UNKNOWN = "warning"
    MATTERS = "error"


def judge(header: Header, cells: Sequence[str], names: Collection[str] = ()) -> Verdict:
    """`names` are the squeezed words that mean something here, such as buses and types of line."""
    filled = [cell for cell in cells if cell.casefold() not in BLANKS]
    distinct = set(filled)
    if belies(header, cells):
        return Verdict.MATTERS
    if may_be_values(header, cells):
        return Verdict.UNKNOWN
    if not filled or is_harmless(header) or _is_coordinate(header, distinct):
        return Verdict.HARMLESS
    if all(re.fullmatch(r"-?0+([.,]0*)?", cell) for cell in distinct) and header.unit:
        return Verdict.HARMLESS
    if header.unit:  # a year's energy changes no power flow
        return Verdict.UNKNOWN if UNITS[header.unit][0] == "mwh" else Verdict.MATTERS
    telling, parts = any(_is_telling(cell, names) for cell in distinct), name_words(header.text)
    if any(map((_ELECTRICAL if telling else _OF_WORDS).fullmatch, parts)):
        return Verdict.MATTERS
    if len(cells) > 2 and list(cells) == [str(row + 1) for row in range(len(cells))]:
        return Verdict.UNKNOWN  # a running number
    if distinct in ({"0"}, {"1"}) and len(filled) == len(cells) >= ROWS_OF_A_DEFAULT:
        return Verdict.UNKNOWN
    if 2 * filled.count(header.text.partition(" #")[0]) > len(filled) >= ROWS_OF_A_DEFAULT:
        return Verdict.UNKNOWN  # overwritten, header and all, so nothing can be read from it
    is_dated = all(map(_DATE_OR_SERIAL.fullmatch, distinct))
    return Verdict.MATTERS if telling and not is_dated else Verdict.UNKNOWN


def belies(header: Header, cells: Sequence[str]) -> bool:
    """Whether the cells are not what a header such as `Zone`, `Name` or `Remark` says they are."""
    filled = [cell for cell in cells if cell.casefold() not in BLANKS]
    spelt = {squeeze(cell) for cell in filled}
    if len(spelt) > 1 and spelt <= {*STATES, "no"}:
        return True
    if any(map(is_off, spelt)):
        return True
    if header.unit or not re.fullmatch(f"{_LABEL}|{_REMARK}", header.name):
        return False
    if len(spelt) > 1 and spelt <= YES_NO.keys() - {"0", "1", "x", "y", "n"}:
        return True
    if not filled or not all(re.fullmatch(r"-?\d+([.,]\d+)?", cell) for cell in filled):
        return False
    numbers = [float(cell.replace(",", ".")) for cell in filled]
    is_numbering = min(numbers) >= 1 and 1 < len(set(filled)) == len(filled)  # as in 1.1, 1.2, 2.1
    return any(number % 1 for number in numbers) and not is_numbering


def may_be_values(header: Header, cells: Sequence[str]) -> bool:
    """Whole numbers that repeat or are negative may be zones, and may be counts or taps."""
    if not re.fullmatch(f"{_TAG}|{_REMARK}", header.name):
        return False
    if not all(re.fullmatch(r"-?\d*", cell) for cell in cells):
        return False
    return 1 < len(set(cells)) < len(cells) or any(cell.startswith("-") for cell in cells)


def _is_coordinate(header: Header, cells: Collection[str]) -> bool:
    """Of a map. A reactance is smaller."""
    return header.name in ("x", "y") and all(re.fullmatch(r"-?\d{4,}([.,]\d+)?", c) for c in cells)


def is_other_subject(text: str) -> bool:
    parts = name_words(text)
    is_aside = not any(map(_POWER_OR_FACTOR.fullmatch, parts))
    return any(
        _OTHER_SUBJECT.fullmatch(w) or (is_aside and _SIDE_SUBJECT.fullmatch(w)) for w in parts
    )


def is_harmless(header: Header) -> bool:
    """By the header alone."""
    parts = name_words(header.text)
    if is_other_subject(header.text) or _NO_EFFECT.fullmatch(header.name):
        return True
    if _OTHER_UNIT.fullmatch(squeeze(header.remark)) and not _POWER_OR_FACTOR.search(header.name):
        return True
    if header.unit and UNITS[header.unit][0] != "degree":
        return False
    if parts[-1:] in (["id"], ["name"]) and "profile" not in parts:
        return True
    return any(map(_DESCRIPTIVE.fullmatch, parts)) and not any(map(_ELECTRICAL.fullmatch, parts))


def ignoring(name: str, key: str | None) -> str:
    if key is None:
        return "remove it"
    return f"add {json.dumps(name, ensure_ascii=False)} to {key}.ignore"


def is_ignored(ignore: Collection[str], *path: str | None) -> bool:
    """Whether an entry names the last of a file, its sheet and a column, alone or with others."""
    *above, last = (part.casefold() for part in path if part)
    names = {last, *(f"{part}#{last}" for part in above), "#".join([*above, last])}
    return any(entry.casefold() in names for entry in ignore)


def _is_telling(cell: str, names: Collection[str]) -> bool:
    word = squeeze(cell)
    is_unit = len(cell) > 1 and parse_unit(cell) is not None
    is_word = word in names or word in _ROLE_WORDS or is_state(cell) or element_of(cell) is not None
    return is_value(cell) or is_unit or is_word or split_cell(cell) is not None
