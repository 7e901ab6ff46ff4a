"""A network from tables of buses, lines, loads and the rest."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.errors import Finding, InputError, collecting
from feederplan.files import size_limits
from feederplan.files.size_limits import check_limit
from feederplan.files.units import UNITS, squeeze
from feederplan.phrases import counted, listed
from feederplan.reading.networks.building import assemble, stacked, standard_tables, standard_types
from feederplan.reading.networks.tabular import bases as noted
from feederplan.reading.networks.tabular import branch_tables, buses, injection_tables
from feederplan.reading.networks.tabular.bases import Bases, stated_in_notes
from feederplan.reading.networks.tabular.sheet import Sheet
from feederplan.reading.networks.tabular.transformers import read_transformers
from feederplan.study.network_table import Network

_CONDUCTOR = ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"]
_CANDIDATE = ["from_bus", "to_bus", "length_km", *_CONDUCTOR, "capex", "name"]
_ELECTRICAL = ("mw", "mvar", "mva", "ohm", "ohm/km", "ka")
# Angles, limits of generators, further ratings, zero-sequence values and results.
_NO_MATTER = re.compile("^va$|^[pq](max|min)|^(max|min)[pq]|^rate[bc]|0|loss|fault|short")

Sheets = dict[str, list[Sheet]]


def network_of(
    sheets: Sheets, settings: Network, source: str
) -> tuple[pandapowerNet, list[Finding]]:
    """Raises `InputError` with everything that the tables leave open."""
    every = [sheet for some in sheets.values() for sheet in some]
    for sheet in every:
        check_limit(len(sheet), 5 * size_limits.MAX_BUSES, "rows", sheet.table.file)
        injection_tables.refuse_unbalanced(sheet)
    errors: list[Finding] = []
    bus_table, bus_ids = _buses(sheets, settings, errors)
    bases = Bases(
        settings.base_mva or stated_in_notes(every, noted.BASE_MVA, "the base in MVA"),
        settings.f_hz or stated_in_notes(every, noted.FREQUENCY, "the frequency in Hz") or 50.0,
        bus_table.vn_kv[~bus_table.index.duplicated()],
    )
    parts = _branches(sheets, bases, errors)
    for name, frames in _injections(sheets, bus_ids, bases, errors).items():
        parts[name] += frames
    tables = {name: stacked(frames) for name, frames in parts.items() if frames}
    if not errors or settings.sources or bus_table.is_source.any() or "source" in tables:
        with collecting(errors):
            tables["ext_grid"], findings = buses.find_sources(bus_table, tables, settings, source)
    else:
        errors.append(Finding("info", "no source is marked; see network.sources", file=source))
    if errors:
        raise InputError(dict.fromkeys(errors))
    findings += _sort_generators(tables, bus_table)
    bus_table = bus_table.rename(columns={"vm_pu": "stored_vm_pu"})
    tables["bus"] = bus_table.drop(columns=["is_source", "holds_voltage"])
    tables.pop("source", None)
    net = assemble(tables, name=source, f_hz=bases.f_hz, sn_mva=bases.stated_mva or 1.0)
    return net, [*(found for sheet in every for found in _account(sheet)), *findings]


def _buses(
    sheets: Sheets, settings: Network, errors: list[Finding]
) -> tuple[pd.DataFrame, list[pd.Series]]:
    links = [sheet for role in ("line", "trafo", "switch") for sheet in sheets.get(role, ())]
    named = pd.concat(sheet.ids(end) for sheet in links for end in ("from_bus", "to_bus"))
    ids = [buses.bus_ids(sheet, named) for sheet in sheets.get("bus", ())]
    table = buses.buses_of_branches(named)
    with collecting(errors):
        if ids:
            table = pd.concat(map(buses.read_buses, sheets["bus"], ids))
        for sheet in sheets.get("line", ()) if table.vn_kv.isna().any() else ():
            of_lines = table.index.to_series().map(buses.voltages_of_lines(sheet))
            table["vn_kv"] = np.where(table.vn_kv.isna(), of_lines.astype(float), table.vn_kv)
        _fill_voltages(table, [*sheets.get("bus", ()), *links], settings)
    return table, ids


def _fill_voltages(table: pd.DataFrame, sheets: list[Sheet], settings: Network) -> None:
    # MATPOWER writes 0 throughout for "not given"; a 0 among real voltages is a fault.
    unknown = table.vn_kv.isna() | (not table.vn_kv.fillna(0).any())
    if not unknown.any():
        return
    vn_kv = settings.vn_kv or stated_in_notes(sheets, noted.BASE_KV, "the voltage in kV")
    which = "the buses have" if unknown.all() else f"bus {listed(table.index[unknown])} has"
    if vn_kv is None:
        raise sheets[0].error(f"{which} no nominal voltage, and none is guessed; set network.vn_kv")
    if any(sheet.role == "trafo" for sheet in sheets) and unknown.all():
        raise sheets[0].error("there are transformers, so each bus needs its nominal voltage")
    table["vn_kv"] = table.vn_kv.mask(unknown, vn_kv)
    sheets[0].note(f"{vn_kv:g} kV is taken for {counted(unknown.sum(), 'bus')} with no voltage")


def _branches(sheets: Sheets, bases: Bases, errors: list[Finding]) -> dict[str, list[pd.DataFrame]]:
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for sheet in sheets.get("line", ()):
        with collecting(errors):
            lines = branch_tables.read_lines(sheet, bases, _line_types(sheet, sheets, bases))
            per_unit = branch_tables.is_per_unit(sheet)
            lines = _with_other_columns(lines, sheet)
            parts["candidates"].append(lines.loc[lines.is_candidate, _CANDIDATE])
            built = lines[~lines.is_candidate].drop(columns=["is_candidate", "capex"])
            lines, trafos, shunts = branch_tables.split_transformers(built, bases, per_unit)
            parts["line"].append(lines.drop(columns=["tap", "shift"]))
            parts["trafo"].append(trafos)
            parts["shunt"].append(shunts)
            if len(trafos):
                sheet.note(f"branches {listed(trafos.index)} change the voltage: transformers")
    for sheet in sheets.get("trafo", ()):
        with collecting(errors):
            parts["trafo"].append(read_transformers(sheet, bases))
    for sheet in sheets.get("switch", ()):
        with collecting(errors):
            parts["switch"].append(branch_tables.read_switches(sheet))
    return parts


def _line_types(lines: Sheet, sheets: Sheets, bases: Bases) -> pd.DataFrame:
    """The source's own types that the lines name, and then pandapower's."""
    named = set(lines.texts("type").map(squeeze)) - {""}
    own = [
        branch_tables.read_line_types(sheet, bases.f_hz)
        for sheet in sheets.get("line_type", ())
        if named & set(sheet.texts("type").map(squeeze))
    ]
    standard = standard_types("line")
    types = pd.concat([*own, standard.rename(index=squeeze)]).reindex(columns=_CONDUCTOR)
    return types[~types.index.duplicated() & types.index.isin(named)].astype(float)


def _with_other_columns(lines: pd.DataFrame, sheet: Sheet) -> pd.DataFrame:
    """Columns of text, such as a route's terrain, stay with the lines for prices to go by."""
    reserved = {*lines, *standard_tables()["line"], "label"}
    for header in sheet.table.headers:
        texts = sheet.table.texts(header)
        is_text = texts.str.match(r"[^\W\d]").any()
        if is_text and header.text not in sheet.used and header.text.lower() not in reserved:
            lines[header.text.lower()] = texts.replace("", None).to_numpy()
    return lines


def _injections(
    sheets: Sheets, bus_ids: list[pd.Series], bases: Bases, errors: list[Finding]
) -> dict[str, list[pd.DataFrame]]:
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    at_buses = list(zip(sheets.get("bus", ()), bus_ids, strict=True))
    with collecting(errors):
        parts["load"] = [
            injection_tables.read_loads(*one, bases) for one in _loaded(sheets, at_buses)
        ]
    with collecting(errors):
        parts["sgen"] = [
            injection_tables.read_generators(one, bases) for one in sheets.get("sgen", ())
        ]
        if not parts["sgen"]:
            parts["sgen"] = [injection_tables.bus_generators(*one, bases) for one in at_buses]
    with collecting(errors):
        parts["shunt"] = [injection_tables.bus_shunts(*one) for one in at_buses]
        parts["shunt"] += [
            injection_tables.read_capacitors(s, bases) for s in sheets.get("shunt", ())
        ]
    with collecting(errors):
        parts["source"] = [buses.read_sources(sheet) for sheet in sheets.get("source", ())]
    return parts


def _loaded(
    sheets: Sheets, at_buses: list[tuple[Sheet, pd.Series]]
) -> list[tuple[Sheet, pd.Series]]:
    """The tables that hold the loads, each with its buses."""
    own = [(sheet, sheet.ids("bus")) for sheet in sheets.get("load", ())]
    with_buses = [(sheet, ids) for sheet, ids in at_buses if injection_tables.has_load(sheet)]
    if own and "load" not in own[0][0].settings.tables:
        for sheet, _ in with_buses:
            if sheet.numbers("p", 0).any():
                message = "has loads, and so has another table; name one in network.tables.load"
                raise sheet.error(message, sheet.header("p"))
    if own or with_buses:
        return own or with_buses
    with_lines = [sheet for sheet in sheets.get("line", ()) if injection_tables.has_load(sheet)]
    for sheet in with_lines:
        sheet.note("each line's load is at its receiving bus")
    if not with_lines:
        first = next(sheet for role in ("bus", "line", "trafo") for sheet in sheets.get(role, ()))
        message = (
            "no loads were found; set network.columns.bus.p, "
            "or network.tables.load and network.columns.load.bus"
        )
        if "load" not in first.settings.tables and "sgen" not in sheets:
            raise first.error(message)
        first.note(message, "warning")
    return [(sheet, sheet.ids("to_bus")) for sheet in with_lines]


def _sort_generators(tables: dict[str, pd.DataFrame], bus_table: pd.DataFrame) -> Iterator[Finding]:
    """A generator that holds a voltage is the source itself, or else a `gen`."""
    if "sgen" not in tables:
        return
    table = tables["sgen"]
    regulates = table.get("vm_pu", table.p_mw * np.nan).notna()
    marked = bus_table.index[bus_table.is_source].union(
        pd.Index(tables["ext_grid"].bus), sort=False
    )
    is_source = table.bus.isin(marked) & regulates
    is_gen = ~is_source & regulates & table.bus.isin(bus_table.index[bus_table.holds_voltage])
    may_regulate = table.bus.isin([*marked, *bus_table.index[bus_table.holds_voltage]])
    if (unclear := may_regulate & ~regulates).any():
        message = (
            f"generators {listed(table.index[unclear])} stand at a slack or PV bus and give no "
            "voltage, so they are taken as plain generation; remove any that is the source itself"
        )
        yield Finding("warning", message, "sgen")
    if is_gen.any():
        held = table[is_gen].drop(columns="q_mvar").reset_index(drop=True)
        tables["gen"] = held.assign(slack=False, slack_weight=0.0)
    tables["sgen"] = table[~is_source & ~is_gen].drop(columns="vm_pu", errors="ignore")


def _account(sheet: Sheet) -> list[Finding]:
    """What was made of a table."""
    if sheet.role == "line_type" and len(sheet.used) < 2:
        return [sheet.table.finding("info", "is not read as a part of the network")]
    headers = [header.text for header in sheet.table.headers]
    read = listed((text for text in headers if text in sheet.used), 30)
    others = listed((text for text in headers if text not in sheet.used), 30)
    message = f"{counted(len(sheet), 'row')}, from the columns {read}"
    message += f"; not {others}" if others else ""
    telling = [
        sheet.finding("warning", f"is not read; if it matters, see network.columns.{sheet.role}", h)
        for h in sheet.table.headers
        if h.text not in sheet.used and h.unit and UNITS[h.unit][0] in _ELECTRICAL
        if not _NO_MATTER.search(h.key)
    ]
    return list(dict.fromkeys([sheet.finding("info", message), *sheet.table.findings, *telling]))
