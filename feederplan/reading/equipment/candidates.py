"""Lines that may be built, from the study's table and from the network's own files."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.errors import Finding
from feederplan.files.units import squeeze
from feederplan.reading.equipment.conductors import SPELLINGS, read_conductors
from feederplan.reading.equipment.prices import for_area, price_columns
from feederplan.reading.tables.lookup import lookup
from feederplan.reading.tables.table import Table
from feederplan.reading.tables.table_files import read_table
from feederplan.study.measure_tables import Lines

COLUMNS = {
    **dict.fromkeys(("from_bus", "to_bus"), int),
    **dict.fromkeys(("length_km", *SPELLINGS, "capex"), float),
    "name": object,
}
FROM = ("from_bus", "from", "f_bus", "bus_from", "from_node", "node_from", "bus0", "start", "von")
TO = ("to_bus", "to", "t_bus", "bus_to", "to_node", "node_to", "end", "nach")
LENGTH = ("length", "lenght", "len", "l", "distance", "line_length", "lange", "km")


def read_candidates(
    settings: Lines | None,
    net: pandapowerNet,
    supplied: pd.DataFrame | None,
    types: pd.DataFrame,
    currency: str | None = None,
) -> tuple[pd.DataFrame, list[Finding]]:
    """Numbered on from the network's lines; `capex` is NaN where a line has no price of its own.

    `supplied` came with the network. `types` has the conductors that a row may name.
    """
    parts, findings = [], []
    if supplied is not None and len(supplied):
        if settings:
            parts.append(supplied)
        else:
            message = f"the network's {len(supplied)} candidate lines are not used without [lines]"
            findings.append(Finding("info", message, table="candidates"))
    if settings and settings.candidates:
        table = read_table(settings.candidates, settings, "lines").without_templates()
        rows = _rows(table, net, types, currency)
        first = 1 + max((*net.line.index, *(parts[0].index if parts else ())), default=-1)
        parts.append(rows.set_axis(first + np.arange(len(rows))))
        findings += table.all_findings() if len(rows) else [table.finding("warning", "has no rows")]
    candidates = pd.concat(parts) if parts else pd.DataFrame(columns=list(COLUMNS))
    return candidates.astype(COLUMNS).set_axis(candidates.index.astype(int)), findings


def _rows(
    table: Table, net: pandapowerNet, types: pd.DataFrame, currency: str | None
) -> pd.DataFrame:
    buses = lookup("bus", net.bus)
    ends = (table.find(*FROM), table.find(*TO))
    if not any(ends):
        ends = (table.find("bus1", "node1"), table.find("bus2", "node2"))
    start, end = ends[0] or table.require(*FROM), ends[1] or table.require(*TO, "bus1")
    rows = pd.DataFrame(
        {"from_bus": buses.column(table, start), "to_bus": buses.column(table, end)}
    )
    table.refuse(rows.from_bus == rows.to_bus, end, "leads from bus {} to itself")
    vn_kv, far_kv = (rows[side].map(net.bus.vn_kv) for side in ("from_bus", "to_bus"))
    table.refuse((far_kv / vn_kv - 1).abs() > 0.1, end, "bus {} is at another voltage level")
    length = table.require("length_km", *LENGTH)
    rows["length_km"] = table.quantity(length, "km", required=True)
    table.refuse(rows.length_km <= 0, length, "{} is no length of a line")
    conductors = _conductors(table, read_conductors(table, vn_kv, rows.length_km), net, types)
    name = table.find("name", "label", "id")
    names = table.ids(start).map(str) + "-" + table.ids(end).map(str)
    return rows.join(conductors).assign(
        capex=_prices(table, rows.length_km, currency),
        name=table.texts(name).replace("", None).fillna(names) if name else names,
    )


def _conductors(
    table: Table, given: pd.DataFrame, net: pandapowerNet, types: pd.DataFrame
) -> pd.DataFrame:
    """A row's own figures come before those of the type that it names."""
    if header := table.find("std_type", "conductor", "cable_type", "type"):
        known = {**net.std_types.get("line", {}), **types.to_dict("index")}
        known = {squeeze(name): figures for name, figures in known.items()}
        named = [known.get(squeeze(name), {}) for name in table.texts(header)]
        given = given.fillna(pd.DataFrame(named, given.index, given.columns, float))
        message = "{} is no standard or catalogue type, and the row lacks its own impedance"
        table.refuse(given[["r_ohm_per_km", "x_ohm_per_km"]].isna().any(axis=1), header, message)
    for name in ("r_ohm_per_km", "x_ohm_per_km"):
        if given[name].isna().any():
            table.refuse(given[name].isna(), table.require(name, *SPELLINGS[name]), "is blank")
    return given.fillna({"c_nf_per_km": 0.0})


def _prices(table: Table, length_km: pd.Series, currency: str | None) -> pd.Series:
    """A line's own price, or else its own price per km."""
    capex = pd.Series(np.nan, length_km.index)
    for per_km in (False, True):
        columns = [column for column in price_columns(table, currency) if column.per_km == per_km]
        if column := for_area(table, columns, ""):
            capex = capex.fillna(column.read(table) * (length_km if per_km else 1))
    return capex
