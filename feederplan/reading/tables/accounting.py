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
from feederplan.reading.tables.vocabulary import STATES, element_of, is_state

# From so many rows on, one 0 or 1 throughout is a default. Fewer would stop less, and miss more.
ROWS_OF_A_DEFAULT = 5

# Whatever else a header says, with one of these words it is about something else.
_OTHER_SUBJECT = re.compile(
    r"notes?|remarks?|comments?|bemerkung|kommentar|description|beschreibung"
    r"|costs?|prices?|capex|opex|eur|usd|gbp|nok|tariff|preis|kosten"
    r"|fault|faults|sc|ik|isc|sk|failures?|repair|outages?|saidi|saifi|mttr|reliability"
    r"|zero|earthing|grounding|results?|res|lon|lat|lng|longitude|latitude|easting|northing"
    r"|coords?|coordinates?|geo|geom|geometry|wkt|srid|weight|diameter|height|depth|elevation"
    r"|temp|temperature|temperatur|humidity"
)
# These describe an element, unless the header also has an electrical unit.
_DESCRIPTIVE = re.compile(
    r"id|ids|idx|index|uuid|guid|fid|objectid|mrid|gis|serial|asset|ref|reference|names?|label"
    r"|owner|operator|manufacturer|make|address|street|town|city|postcode|zip|plz|location|site"
    r"|area|zone|region|district|feeder|substation|subnet|sector|terrain|origin|account|mpan|nmi"
    r"|year|date|age|baujahr|installed|commissioned|created|updated|modified|lifetime"
    r"|customers|households|population|inhabitants|material|insulation|section|mm2|colou?r"
    r"|vector|cooling|quality|flag|weekday|season|holiday|total|sum"
)
# Zero sequence, angles, further ratings, results, ranges of dispatch, and running numbers.
_NO_EFFECT = re.compile(
    r"([rxzbcg]|vkr?|mag|si|r0x|x0x)0\w*|va|angle|rat(e|ing)[bc]|mbase|basemva|loss(es)?|loading"
    r"|[pq](max|min)|(max|min)[pq]|column1|unnamed0|no|nr|number|row|ckt|cable(size)?"
    r"|(annual|yearly)(consumption|energy)|shortcircuit\w*|(meter|customer|pole|plant)(no|nr|number)?"
)
_ELECTRICAL = re.compile(
    r"voltages?|volts?|kv|taps?|ratio|circuits|parallel|factor|multiplier|scal(e|ing)|pf|cos|cosphi"
    r"|status|state|service|switch|open|closed|units?|uom|profile|kw|mw|kva|mva|kvar|mvar|ohms?"
    r"|phases?|diversity|coincidence|simultaneity|derating|count|rating|length|load|demand|power"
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
    if len(distinct) > 1 and {squeeze(cell) for cell in distinct} <= {*STATES, "no"}:
        return Verdict.MATTERS  # under any header, such as `Remark`
    if not filled or is_harmless(header):
        return Verdict.HARMLESS
    if all(re.fullmatch(r"-?0+([.,]0*)?", cell) for cell in distinct) and header.unit:
        return Verdict.HARMLESS
    if header.unit or any(_ELECTRICAL.fullmatch(word) for word in name_words(header.text)):
        return Verdict.MATTERS
    if distinct in ({"0"}, {"1"}) and len(filled) == len(cells) >= ROWS_OF_A_DEFAULT:
        return Verdict.UNKNOWN
    if 2 * filled.count(header.text.partition(" #")[0]) > len(filled) >= ROWS_OF_A_DEFAULT:
        return Verdict.UNKNOWN  # overwritten, header and all, so nothing can be read from it
    if all(re.fullmatch(r"(19|20)\d\d-\d\d-\d\d.*|\d{7,}", cell) for cell in distinct):
        return Verdict.UNKNOWN  # dates and serial numbers
    telling = any(_is_telling(cell, names) for cell in distinct)
    return Verdict.MATTERS if telling else Verdict.UNKNOWN


def is_other_subject(text: str) -> bool:
    return any(map(_OTHER_SUBJECT.fullmatch, name_words(text)))


def is_harmless(header: Header) -> bool:
    """By the header alone."""
    parts = name_words(header.text)
    if is_other_subject(header.text) or _NO_EFFECT.fullmatch(header.name):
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
