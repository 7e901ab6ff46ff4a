"""A network from tables of buses, lines, loads and the rest."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.errors import Finding, InputError, collecting, has_errors
from feederplan.files import size_limits
from feederplan.files.size_limits import check_limit
from feederplan.files.units import squeeze
from feederplan.phrases import counted, listed
from feederplan.reading.networks.building import assemble, stacked, standard_tables, standard_types
from feederplan.reading.networks.tabular import bases as noted
from feederplan.reading.networks.tabular import (
    branch_tables,
    buses,
    generator_tables,
    injection_tables,
    ledger,
    switches,
)
from feederplan.reading.networks.tabular.bases import Bases, stated_in_notes
from feederplan.reading.networks.tabular.sheet import Sheet
from feederplan.reading.networks.tabular.transformers import read_transformers
from feederplan.reading.tables.table import Table
from feederplan.study.network_table import Network

_CONDUCTOR = ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"]
_CANDIDATE = ["from_bus", "to_bus", "length_km", *_CONDUCTOR, "capex", "name"]

Sheets = dict[str, list[Sheet]]


def network_of(
    sheets: Sheets, settings: Network, source: str, unused: Sequence[Table] = ()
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
    bus_names = {squeeze(str(bus)) for bus in bus_table.index}
    others = list(ledger.unread_tables(unused, settings, bus_names))
    parts = _branches(sheets, bases, errors)
    for name, frames in _injections(sheets, bus_ids, bases, errors).items():
        parts[name] += frames
    if not parts["load"] and not has_errors([*errors, *others]):
        with collecting(errors):
            _without_loads(every[0], any(map(len, parts["sgen"])))
    tables = {name: stacked(frames) for name, frames in parts.items() if frames}
    if not errors or settings.sources or bus_table.is_source.any() or "source" in tables:
        with collecting(errors):
            tables["ext_grid"], findings = buses.find_sources(bus_table, tables, settings, source)
    else:
        errors.append(Finding("info", "no source is marked; set network.sources", file=source))
    if errors:
        unknown = [found for sheet in every for found in ledger.unknown_columns(sheet)]
        raise InputError(dict.fromkeys([*errors, *unknown, *others]))
    names = bus_names | _type_names(sheets)
    accounts = [*(found for one in every for found in ledger.account_of(one, names)), *others]
    if has_errors(accounts):
        raise InputError(accounts)
    findings += _sort_generators(tables, bus_table)
    bus_table = bus_table.rename(columns={"vm_pu": "stored_vm_pu"})
    tables["bus"] = bus_table.drop(columns=["is_source", "holds_voltage"])
    tables.pop("source", None)
    net = assemble(tables, name=source, f_hz=bases.f_hz, sn_mva=bases.stated_mva or 1.0)
    return net, [*accounts, *findings]


def _type_names(sheets: Sheets) -> set[str]:
    own = (name for sheet in sheets.get("line_type", ()) for name in sheet.texts("type"))
    return set(map(squeeze, (*own, *standard_types("line").index, *standard_types("trafo").index)))


def _buses(
    sheets: Sheets, settings: Network, errors: list[Finding]
) -> tuple[pd.DataFrame, list[pd.Series]]:
    links = [sheet for role in ("line", "trafo", "switch") for sheet in sheets.get(role, ())]
    links = [sheet for sheet in links if sheet.role != "switch" or switches.joins_buses(sheet)]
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
    if any(sheet.role == "trafo" for sheet in sheets) and unknown.all():
        remedy = sheets[0].choose("vn")
        if sheets[0].role != "bus":
            remedy = "add a table of buses with the columns 'Bus' and 'Vn (kV)'"
        raise sheets[0].error(f"there are transformers, so each bus needs its voltage; {remedy}")
    if vn_kv is None:
        raise sheets[0].error(f"{which} no nominal voltage, and none is guessed; set network.vn_kv")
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
    for sheet in () if errors else sheets.get("switch", ()):
        with collecting(errors):
            branches = {name: stacked(parts[name]) for name in ("line", "trafo") if parts[name]}
            parts["switch"].append(switches.read_switches(sheet, branches))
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
    loaded = []

    def add(sheet: Sheet, rows: pd.DataFrame) -> None:
        for name, some in generator_tables.sorted_by_kind(sheet, rows).items():
            parts[name].append(some)

    for sheet in sheets.get("sgen", ()):
        with collecting(errors):
            add(sheet, generator_tables.read_generators(sheet, bases))
    with collecting(errors):
        loaded = _loaded(sheets, at_buses)
        for sheet, ids in loaded:
            add(sheet, injection_tables.read_loads(sheet, ids, bases))
    with collecting(errors):
        # Beside a table of generators such a column may repeat it, so the study must name it.
        parts["sgen"] += [
            rows
            for sheet, ids in (*at_buses, *(one for one in loaded if one[0].role == "load"))
            if "sgen" not in sheets or sheet.is_mapped("generation")
            for rows in generator_tables.beside_loads(sheet, ids, bases)
        ]
    with collecting(errors):
        parts["storage"] += [
            generator_tables.read_storage(sheet, bases) for sheet in sheets.get("storage", ())
        ]
    with collecting(errors):
        parts["shunt"] += [injection_tables.bus_shunts(*one) for one in at_buses]
        parts["shunt"] += [
            injection_tables.read_capacitors(s, bases) for s in sheets.get("shunt", ())
        ]
    with collecting(errors):
        parts["source"] = [buses.read_sources(sheet, bases) for sheet in sheets.get("source", ())]
    return parts


def _loaded(
    sheets: Sheets, at_buses: list[tuple[Sheet, pd.Series]]
) -> list[tuple[Sheet, pd.Series]]:
    """The tables that hold the loads, each with its buses."""
    own = [(sheet, sheet.ids("bus")) for sheet in sheets.get("load", ())]
    with_buses = [(sheet, ids) for sheet, ids in at_buses if injection_tables.has_load(sheet)]
    if own and "load" not in own[0][0].settings.tables:
        for sheet, _ in with_buses:
            if _is_filled(sheet, "p"):
                other = json.dumps(own[0][0].table.place, ensure_ascii=False)
                message = (
                    f"has loads, and so has {other}; set network.tables.load = {other} for those"
                )
                raise sheet.error(message, sheet.header("p"))
    for sheet, _ in with_buses if own else ():
        for name in ("p", "q"):
            if "load" in sheet.settings.tables or not _is_filled(sheet, name):
                sheet.header(name)
    if own or with_buses:
        return own or with_buses
    with_lines = [sheet for sheet in sheets.get("line", ()) if injection_tables.has_load(sheet)]
    for sheet in with_lines:
        sheet.note("each line's load is at its receiving bus")
    return [(sheet, sheet.ids("to_bus")) for sheet in with_lines]


def _is_filled(sheet: Sheet, name: str) -> bool:
    return any(sheet.table.numbers(header).fillna(0).any() for header in sheet.headers(name))


def _without_loads(first: Sheet, generates: bool) -> None:
    message = (
        "no loads were found; set network.tables.load to their table, or to [] for generation alone"
    )
    if "load" not in first.settings.tables and not generates:
        raise InputError([Finding("error", message, "load")])
    if "load" not in first.settings.tables:
        first.note(message, "warning")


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
