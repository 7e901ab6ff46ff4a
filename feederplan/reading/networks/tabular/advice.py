"""What to tell the owner of a column that a table's reader did not take."""

import difflib
import json
from collections.abc import Sequence
from itertools import combinations

from feederplan.files.spelling import LEAST_LIKENESS, nearest
from feederplan.files.units import UNITS, Header, words
from feederplan.reading.networks.tabular.fields import FIELDS, MEASURED_IN
from feederplan.reading.networks.tabular.sheet import Sheet
from feederplan.reading.tables.table import Table
from feederplan.reading.tables.vocabulary import element_of, is_state

COLUMNS_COMPARED = 8  # the ends stand first, and the pairs of a wide table are many


def mapping_advice(sheet: Sheet, header: Header) -> str:
    key = f"network.columns.{sheet.role}"
    if name := likely_field(sheet, header):
        # A slip in the unit leaves the header with none.
        unit = None if header.unit else nearest("".join(words(header.text)[-1:]), _endings(name))
        text = f"{header.text} [{unit}]" if unit else header.text
        return f"set {key}.{name} = {json.dumps(text, ensure_ascii=False)} if it is that"
    return f"name it in {key}, whose open fields are {', '.join(_open_fields(sheet))}"


def ends_advice(tables: Sequence[Table]) -> str:
    """The ends of a feeder's lines are the two columns that share the most cells."""
    best, most = ("", "", ""), 0
    for table in tables:
        plain = [header for header in table.headers if not header.unit][:COLUMNS_COMPARED]
        for one, other in combinations(plain, 2):
            here, there = table.texts(one), table.texts(other)
            shared = len({*here} & {*there} - {""}) if (here != there).all() else 0
            if shared > most:
                best, most = (table.place, one.text, other.text), shared
    keys = ("network.tables.line", "network.columns.line.from_bus", "network.columns.line.to_bus")
    if not most:
        return f"it needs columns for both ends: set {', '.join(keys)}"
    values = (json.dumps(text, ensure_ascii=False) for text in best)
    offers = " and ".join(f"{key} = {value}" for key, value in zip(keys, values, strict=True))
    return f"set {offers} if it is that"


def likely_field(sheet: Sheet, header: Header) -> str | None:
    """The open field whose spelling is near the header, or the only one that fits the cells."""
    fields = _open_fields(sheet)
    if unit := sheet.table.with_cell_unit(header).unit:
        fields = [name for name in fields if UNITS[unit][0] in MEASURED_IN.get(name, ())]
    if name := misspelt_field(sheet, header, fields):
        return name
    cells = set(sheet.table.texts(header)) - {""}
    if "status" in fields and cells and all(map(is_state, cells)) and cells - {"1", "-1"}:
        return "status"
    if "type" in fields and any(map(element_of, cells)):
        return "type"
    usual = [name for name in fields if unit and MEASURED_IN[name][0] == UNITS[unit][0]]
    usual = [
        name for name in usual if not name.startswith(("generation", "q_")) and unit != "percent"
    ]
    return usual[0] if len(usual) == 1 else None


def misspelt_field(sheet: Sheet, header: Header, fields: list[str] | None = None) -> str | None:
    spellings = {
        spelling + unit: name
        for name in reversed(_open_fields(sheet) if fields is None else fields)
        for spelling in FIELDS[sheet.role][name]
        for unit in ("", *_endings(name))
        if len(spelling + unit) > 2
    }
    close = difflib.get_close_matches(header.name, spellings, 1, LEAST_LIKENESS)
    return spellings[close[0]] if close else None


def _endings(name: str) -> list[str]:
    """Such as `mvar` and `kvar`, since a slip in a unit hides where the name ends."""
    bases = MEASURED_IN.get(name, ())[:1]
    return [unit for unit, (base, _) in UNITS.items() if base in bases and unit[0] in "km"]


def _open_fields(sheet: Sheet) -> list[str]:
    return [name for name in FIELDS[sheet.role] if not sheet.headers(name)]
