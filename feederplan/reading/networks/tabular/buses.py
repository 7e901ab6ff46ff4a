"""Buses, their voltages, and which of them are sources."""

import numpy as np
import pandas as pd

from feederplan.errors import Finding, input_error
from feederplan.files.units import squeeze
from feederplan.phrases import listed
from feederplan.reading.networks.building import points
from feederplan.reading.networks.tabular.bases import Bases
from feederplan.reading.networks.tabular.sheet import Sheet
from feederplan.reading.tables.table import parse_id
from feederplan.study.network_table import Network

SLACK = ("slack", "slackbus", "ref", "reference", "swing", "source", "sl", "vθ", "infeed")
_PV, _ISOLATED = "2", "4"


def bus_ids(sheet: Sheet, named: pd.Series) -> pd.Series:
    """The column that the branches refer to, where both a number and a name could be it."""
    sheet.require("bus")
    options = {header: sheet.table.ids(header, required=False) for header in sheet.headers("bus")}
    best = max(options, key=lambda header: named.isin(options[header]).sum())
    return sheet.table.ids(sheet.take("bus", best))


def read_buses(sheet: Sheet, ids: pd.Series) -> pd.DataFrame:
    """With `is_source`, `holds_voltage` and `vm_pu`; `vn_kv` is NaN where the table has none."""
    voltage = None if _is_per_unit(sheet) else sheet.quantity("vn", ("kv",), "voltage")
    kind = sheet.meanings("type").map(lambda text: squeeze(str(parse_id(text))))
    slack, is_matpower = _slack_buses(kind)
    columns = {
        "name": sheet.texts("name").replace("", None),
        "vn_kv": voltage.values if voltage else sheet.constant(np.nan),
        "in_service": sheet.flags("status", True) & ~(is_matpower & (kind == _ISOLATED)),
        "is_source": slack | sheet.flags("slack", False),
        "holds_voltage": kind.isin([_PV, "pv"]),
        "vm_pu": _magnitudes(sheet, voltage.values if voltage else sheet.constant(np.nan)),
        "geo": points(sheet.table, sheet.header("x"), sheet.header("y")),
    }
    for end in ("min", "max"):
        if sheet.headers(f"vm_{end}"):
            columns[f"{end}_vm_pu"] = sheet.numbers(f"vm_{end}")
    return sheet.frame(columns, ids)


def _is_per_unit(sheet: Sheet) -> bool:
    """Whether the only voltage column is a bare `V` of values near 1: a setpoint or a result."""
    headers = sheet.headers("vn")
    is_bare = len(headers) == 1 and headers[0].key in ("v", "u", "voltage")
    return is_bare and bool(sheet.table.numbers(headers[0]).dropna().between(0.8, 1.2).all())


def _magnitudes(sheet: Sheet, vn_kv: pd.Series) -> pd.Series:
    if _is_per_unit(sheet) and not sheet.headers("vm"):
        return sheet.numbers("vn")
    for header in () if sheet.headers("vm") else sheet.headers("vn"):
        if header.unit == "pu":
            return sheet.measure(header, ("pu",), None).values
    return held_voltages(sheet, vn_kv)


def held_voltages(sheet: Sheet, vn_kv: pd.Series) -> pd.Series:
    """The field `vm` in per unit, which it is unless it says kV or V."""
    column = sheet.header("vm")
    if column and column.unit in ("kv", "v"):
        return sheet.measure(column, ("kv",), None).values / vn_kv
    return sheet.numbers("vm")


def _slack_buses(kind: pd.Series) -> tuple[pd.Series, bool]:
    """MATPOWER marks a slack bus 3 and a load 1; others mark them 1 and 0, or 1 and 3."""
    count = kind.value_counts()
    if 0 < count.get("3", 0) <= count.get("1", 0) + count.get(_PV, 0) and (
        count["3"] == 1 or count["3"] < count.get("1", 0)
    ):
        return kind == "3", True
    if 0 < count.get("1", 0) <= count.get("0", 0):
        return kind == "1", False
    return kind.isin(SLACK), False


def buses_of_branches(named: pd.Series) -> pd.DataFrame:
    columns = {"vn_kv": np.nan, "is_source": False, "holds_voltage": False, "vm_pu": np.nan}
    return pd.DataFrame(columns, pd.Index(named.unique(), dtype=object))


def voltages_of_lines(sheet: Sheet) -> pd.Series:
    """By bus, from a voltage column in the table of lines."""
    given = sheet.quantity("vn", ("kv",), "voltage")
    if given is None:
        return pd.Series(dtype=float)
    at_ends = pd.concat(given.values.set_axis(sheet.ids(end)) for end in ("from_bus", "to_bus"))
    at_ends = at_ends.dropna()
    return at_ends[~at_ends.index.duplicated()]


def read_sources(sheet: Sheet, bases: Bases) -> pd.DataFrame:
    columns = {
        "bus": sheet.ids("bus"),
        "vm_pu": held_voltages(sheet, bases.vn_kv(sheet.ids("bus"))),
        "in_service": sheet.flags("status", True),
    }
    return sheet.frame(columns)


def find_sources(
    buses: pd.DataFrame, tables: dict[str, pd.DataFrame], settings: Network, source: str
) -> tuple[pd.DataFrame, list[Finding]]:
    """The sources that the study names, that the tables mark, or that the branches all run from."""
    findings = []
    if settings.sources:
        at = [parse_id(str(bus)) for bus in settings.sources]
    elif "source" in tables:
        at = list(tables["source"].bus)
    elif buses.is_source.any():
        at = list(buses.index[buses.is_source])
    else:
        at = [_root(buses, tables, source)]
        message = (
            f"no source is marked; bus {at[0]} is taken, since every branch leads away from it"
        )
        findings.append(Finding("warning", f"{message}. Otherwise set network.sources", "ext_grid"))
    sources = pd.DataFrame({"bus": pd.Series(at, dtype=object), "vm_pu": np.nan})
    if "source" in tables and not settings.sources:
        sources = tables["source"].reset_index(drop=True)
    for table in (tables.get("source"), tables.get("sgen"), buses.assign(bus=buses.index)):
        if table is not None and "vm_pu" in table:
            live = table[table.in_service.eq(True)] if "in_service" in table else table
            held = live.dropna(subset="vm_pu").drop_duplicates("bus").set_index("bus").vm_pu
            sources["vm_pu"] = sources.vm_pu.fillna(sources.bus.map(held).astype(float))
    if sources.vm_pu.isna().any() and settings.source_vm_pu is None:
        message = "sources with no voltage hold 1 pu; otherwise set network.source_vm_pu"
        findings.append(Finding("info", message, "ext_grid"))
    return sources.fillna({"vm_pu": 1.0}), findings


def _root(buses: pd.DataFrame, tables: dict[str, pd.DataFrame], source: str) -> int | str:
    fed = [
        tables[name][end]
        for name, end in (("line", "to_bus"), ("trafo", "lv_bus"), ("switch", "element"))
        if name in tables
    ]
    roots = buses.index[~buses.index.isin(pd.concat(fed))]
    loaded = tables["load"].bus if "load" in tables else []
    first = min(buses.index) if all(isinstance(bus, int) for bus in buses.index) else buses.index[0]
    if len(roots) == 1 and roots[0] == first and not roots.isin(loaded).any():
        return first
    hint = f" (no branch leads to {listed(roots)})" if len(roots) else ""
    raise input_error(f"no bus is marked as the source{hint}; set network.sources", file=source)
