"""Switches from their table: between two buses, or at one end of a line or transformer."""

import pandas as pd

from feederplan.files.spelling import did_you_mean
from feederplan.files.units import squeeze
from feederplan.phrases import counted
from feederplan.reading.networks.tabular.sheet import Sheet

_BRANCHES = {"l": ("line", "from_bus", "to_bus"), "t": ("trafo", "hv_bus", "lv_bus")}
_KINDS = {"l": "l", "line": "l", "t": "t", "trafo": "t", "transformer": "t", "b": "b", "bus": "b"}
_PROTECTION = ("cb", "breaker", "circuitbreaker", "recloser", "fuse")


def joins_buses(sheet: Sheet) -> bool:
    return not sheet.headers("element")


def read_switches(sheet: Sheet, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """`tables` has the lines and transformers."""
    if not sheet.header("status") and not sheet.header("open"):
        raise sheet.missing("status")
    place = _between_buses(sheet, tables) if joins_buses(sheet) else _on_branches(sheet, tables)
    kind = sheet.meanings("type").astype(object)
    kind = kind.mask(kind.map(squeeze).isin(_PROTECTION), "CB").where(kind != "", None)
    return sheet.frame(place | {"closed": sheet.conducts(), "type": kind}, sheet.own_ids())


def _between_buses(sheet: Sheet, tables: dict[str, pd.DataFrame]) -> dict[str, pd.Series]:
    """A switch with the ends of a line is in that line: beside it, it would short it."""
    bus, other = sheet.ids("from_bus"), sheet.ids("to_bus")
    along: dict[frozenset[object], list[tuple[str, object]]] = {}
    for kind, (name, *ends) in _BRANCHES.items():
        for index, *buses in tables[name][ends].itertuples() if name in tables else ():
            along.setdefault(frozenset(buses), []).append((kind, index))
    found = [along.get(frozenset(ends), [("b", ends[1])]) for ends in zip(bus, other, strict=True)]
    several = pd.Series([len(branches) > 1 for branches in found], bus.index)
    message = "several branches run from {} to that bus; name the switch's own in a column 'line'"
    sheet.table.refuse(several, sheet.require("from_bus"), message)
    et, element = (pd.Series([one[0][at] for one in found], bus.index, object) for at in (0, 1))
    if (et != "b").any():
        sheet.note(f"in the branch that has the same ends: {counted((et != 'b').sum(), 'switch')}")
    return {"bus": bus, "element": element, "et": et}


def _on_branches(sheet: Sheet, tables: dict[str, pd.DataFrame]) -> dict[str, pd.Series]:
    """With no bus, a switch is at its branch's first end."""
    column, element = sheet.require("element"), sheet.ids("element")
    et = sheet.meanings("et").replace("", "l").map(lambda text: _KINDS.get(squeeze(text)))
    if et.isna().any():
        sheet.table.refuse(et.isna(), sheet.require("et"), "{} is not line, trafo or bus")
    at = sheet.header("bus") or sheet.header("from_bus")
    bus = sheet.table.ids(at, required=False) if at else sheet.constant(None).astype(object)
    for kind, (name, first, _) in _BRANCHES.items():
        branches = tables.get(name, pd.DataFrame(columns=[first, "name"]))
        known = dict(zip(branches.name, branches.index, strict=True))
        known |= {index: index for index in branches.index}
        ends = dict(zip(branches.index, branches[first], strict=True))
        for row, given in element[et == kind].items():
            if given not in known:
                message = f"there is no {name} {given!r}{did_you_mean(given, known)}"
                raise sheet.table.error(message, row, column)
            element[row] = known[given]
            bus[row] = ends[known[given]] if pd.isna(bus[row]) else bus[row]
    return {"bus": bus, "element": element, "et": et}
