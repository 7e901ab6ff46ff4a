"""pandapower's Excel form, as it writes it or as people fill it in, and the same tables as CSV."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.errors import Finding, InputError, has_errors
from feederplan.files.spelling import nearest
from feederplan.files.units import Header, squeeze
from feederplan.reading.networks.blanks import DEFAULTS
from feederplan.reading.networks.building import (
    assemble,
    machine_numbers,
    origin,
    point,
    standard_tables,
)
from feederplan.reading.networks.pandapower_columns import (
    INDEX,
    by_pandapower_name,
    column_name,
    is_own_column,
    renaming_advice,
)
from feederplan.reading.networks.pandapower_json import network_from
from feederplan.reading.networks.tabular.ledger import could_matter, must_be_settled, not_read
from feederplan.reading.networks.tabular.titles import is_series, role_by_name, title
from feederplan.reading.tables.table import Table

_REFERENCE = re.compile(r"(\w+_)?bus|element|profile_mapping")
_FLAG = re.compile(r"in_service|closed|slack|controllable|\w+_(table|shifter|source|curve|point)")
_TEXT = re.compile(r"name|label|zone|et|profile|\w*(type|side|group|style)")
_NOT_READ = re.compile(r"res_\w+|\w+_geodata|dtypes|user_pf_options|group|measurement|\w+_cost")


def is_pandapower(tables: list[Table]) -> bool:
    """By its table of sources, and by its own column names in the others."""
    columns = {
        name: {column_name(header.text) for header in table.headers}
        for name, table in by_pandapower_name(tables).items()
    }
    return (
        "vn_kv" in columns.get("bus", ())
        and ("ext_grid" in columns or "parameters" in columns)
        and ("line" not in columns or {"from_bus", "length_km"} <= columns["line"])
        and ("parameters" in columns or "p_mw" in columns.get("load", ["p_mw"]))
        and ("parameters" in columns or "p_mw" in columns.get("sgen", ["p_mw"]))
        and bool({"r_ohm_per_km", "std_type"} & columns.get("line", {"std_type"}))
    )


def read_pandapower_tables(tables: list[Table], source: str) -> tuple[pandapowerNet, list[Finding]]:
    by_name = by_pandapower_name(tables)
    frames, unread = {}, []
    for name, table in by_name.items():
        if _NOT_READ.fullmatch(name):
            continue
        if name in standard_tables() or name.endswith("_characteristic_table"):
            frames[name] = _frame(table)
        elif name != "parameters" and not name.endswith("_std_types"):
            unread.append(table)
    parameters = _parameters(by_name["parameters"]) if "parameters" in by_name else {}
    account = list(_account(by_name, frames, unread, "version" in parameters))
    if has_errors(account):
        raise InputError(account)
    draft = assemble(frames)
    for kind in ("line", "trafo"):
        if saved := by_name.get(f"{kind}_std_types"):
            types = _frame(saved).drop(columns="origin")
            draft.std_types[kind] |= {str(n): row.dropna().to_dict() for n, row in types.iterrows()}
    net, findings = _in_todays_format(draft, parameters, source)
    return net, [*(found for table in tables for found in table.findings), *account, *findings]


def _account(
    tables: dict[str, Table], frames: dict[str, pd.DataFrame], unread: list[Table], is_saved: bool
) -> Iterator[Finding]:
    """`is_saved`: pandapower wrote the file, so further columns were there for it to pass over."""
    for name in sorted(frames.keys() & standard_tables().keys() - {"controller"}):
        table = tables[name]
        if column_name(title(table)) != name:
            yield table.finding("info", f"is read as pandapower's table {name}")
        own = {header.text for header in table.headers if is_own_column(name, header, is_saved)}
        slips = [h for h in table.headers if nearest(h.text, standard_tables()[name].columns)]
        for found in table.account(own, partial(renaming_advice, name), slips=slips):
            is_extra = is_saved and found.column not in [header.text for header in slips]
            yield replace(found, severity="warning") if is_extra and has_errors([found]) else found
    buses = {squeeze(str(bus)) for bus in frames["bus"].index}
    for table in filter(len, unread):
        role = role_by_name(title(table))
        if role != "other" and not is_series(table) and could_matter(table, buses, role):
            yield must_be_settled(table, "give it pandapower's name and columns")
        else:
            yield not_read(table)


def _in_todays_format(
    draft: pandapowerNet, parameters: dict[str, Any], source: str
) -> tuple[pandapowerNet, list[Finding]]:
    if "version" in parameters:
        tables = {k: v for k, v in draft.items() if isinstance(v, pd.DataFrame) and len(v)}
        for name, table in tables.items():  # the conversion would make a blank flag false
            for flag in {"in_service", "closed"} & set(table) & set(DEFAULTS.get(name, ())):
                table[flag] = table[flag].astype("boolean").fillna(True).astype(bool)
        return network_from(
            {"bus": draft.bus, **tables, **parameters, "std_types": draft.std_types}, source
        ), []
    draft.update(parameters)
    for kind in "zi":
        if (old := f"const_{kind}_percent") in draft.load:
            draft.load[f"const_{kind}_p_percent"] = draft.load[old]
            draft.load[f"const_{kind}_q_percent"] = draft.load.pop(old)
    if "tap_changer_type" in draft.trafo or "tap_step_percent" not in draft.trafo:
        return draft, []
    # Before pandapower 3, a tap changer needed no type.
    draft.trafo.drop(columns="tap_phase_shifter", errors="ignore", inplace=True)
    draft.trafo["tap_changer_type"] = draft.trafo.tap_step_percent.notna().map({True: "Ratio"})
    return draft, [Finding("info", "tap changers with no type change the ratio", "trafo")]


def _parameters(table: Table) -> dict[str, Any]:
    """One row under the names, or in old files a name in each row."""
    if len(table.headers) == 2 and table.headers[1].key == "parameter":
        given = dict(zip(*(table.texts(header) for header in table.headers), strict=True))
    else:
        given = {column_name(h.text): table.texts(h).iloc[0] for h in table.headers if len(table)}
    texts = {name: given[name] for name in ("name", "version", "format_version") if given.get(name)}
    numbers = {
        name: given[name].replace(",", ".") for name in ("f_hz", "sn_mva") if given.get(name)
    }
    return texts | {
        name: float(pd.to_numeric(text, errors="coerce")) for name, text in numbers.items()
    }


def _frame(table: Table) -> pd.DataFrame:
    """Without the rows of a form that hold nothing of an element but a running number."""
    index = next((h for key in INDEX for h in table.headers if h.key == key), None)
    headers = [header for header in table.headers if header != index]
    telling = [
        h for h in headers if h.unit or h.key == "name" or _REFERENCE.fullmatch(column_name(h.text))
    ]
    if telling:
        table = table.take(np.any([table.texts(header) != "" for header in telling], axis=0))
    columns = {
        column_name(header.text): _column(table, header)
        for header in headers
        if column_name(header.text) not in ("object", "recycle")
    }
    frame = pd.DataFrame(columns, table.cells.index)
    frame["origin"] = [origin(table, row) for row in frame.index]
    return frame.set_axis(pd.Index(list(table.ids(index)) if index else range(len(frame))))


def _column(table: Table, header: Header) -> pd.Series:
    name, texts = column_name(header.text), table.texts(header)
    if _REFERENCE.fullmatch(name):
        return table.ids(header, required=False)
    if _FLAG.fullmatch(name) and not name.startswith("id_"):
        return table.flags(header).astype(object).where(texts != "", None)
    if name == "geo":  # written as JSON inside JSON; only points are of use
        pairs = texts.str.extract(r"coordinates[^\[]{0,9}\[\s*([-+.\de]+),\s*([-+.\de]+)\s*\]")
        pairs = pairs.apply(pd.to_numeric, errors="coerce").dropna().astype(float)
        places = {row: point(x, y) for row, x, y in pairs.itertuples()}
        return pd.Series([places.get(row) for row in texts.index], texts.index, object)
    if name in ("et", "tap_side"):
        texts = texts.str.lower()
    if not _TEXT.fullmatch(name):
        try:
            return machine_numbers(table, header)
        except InputError:
            if header.unit or name in ("scaling", "parallel", "df") or name.startswith("tap_"):
                raise
    return texts.where(texts != "", None)
