"""The network's tables: their contracts, and what must agree across columns and tables."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.data_contracts.inputs import (
    CANDIDATES,
    NETWORK_TABLES,
    SWITCHED,
    TABLES,
    UNBALANCED,
    UNRATED_MVA,
)
from feederplan.errors import Finding
from feederplan.files.spelling import did_you_mean
from feederplan.grid.branches import is_real_rating
from feederplan.grid.columns import bus_columns, json_id, user_ids
from feederplan.grid.windings import windings
from feederplan.phrases import listed
from feederplan.validation.suites import MAX_ROWS_NAMED, check_tables

LARGEST_RATING_KA = 20.0


def input_frames(net: pandapowerNet, candidates: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
    """The tables as their contracts declare them, with rows named by the input's ids."""
    tables = {contract.name: net[contract.name] for contract in NETWORK_TABLES}
    # Windings are no input, and their impedance may be negative.
    tables["trafo"] = net.trafo.drop(windings(net).index)
    if candidates is not None:
        tables[CANDIDATES.name] = candidates
    return {
        name: table.assign(id=table.index).set_axis(pd.Index(user_ids(table)))
        for name, table in tables.items()
    }


def check_network(net: pandapowerNet, candidates: pd.DataFrame | None) -> list[Finding]:
    """Every fault that shows without following the lines. It takes a network in any state."""
    frames = input_frames(net, candidates)
    findings = check_tables(frames, (table for table in TABLES if table.name in frames))
    vn_kv = _numbers(net.bus, "vn_kv")[~net.bus.index.duplicated()]
    vn_kv = vn_kv.where(vn_kv > 0)
    for name in ("line", "candidates"):
        if name in frames:
            findings += _check_lines(name, frames[name], vn_kv)
    findings += [
        *_check_transformers(frames["trafo"], vn_kv),
        *_check_taps(frames["trafo"]),
        *_check_switches(net, frames["switch"], vn_kv),
        *_check_powers(frames),
        *_check_other_tables(net, frames),
    ]
    buses = frames["bus"].index
    return _with_origins([_with_hint(found, buses) for found in findings], frames)


def _with_hint(found: Finding, buses: pd.Index) -> Finding:
    unknown = re.fullmatch(r"there is no bus '?(.+?)'?", found.message)
    if unknown is None:
        return found
    return replace(found, message=found.message + did_you_mean(unknown[1], buses))


def _with_origins(findings: list[Finding], frames: dict[str, pd.DataFrame]) -> list[Finding]:
    """Rows that were read from a table know their file and line."""
    origins = {
        (name, row): origin
        for name in {found.table or "" for found in findings if found.row is not None} & set(frames)
        for row, origin in frames[name].get("origin", {}).items()
        if isinstance(origin, str)
    }
    return [replace(one, file=origins.get((one.table or "", one.row))) for one in findings]


def _cells(table: pd.DataFrame, column: str) -> pd.Series:
    return table[column] if column in table else pd.Series(np.nan, table.index)


def _numbers(table: pd.DataFrame, column: str) -> pd.Series:
    return pd.to_numeric(_cells(table, column).astype(object), errors="coerce").astype(float)


def _each(
    rows: pd.Series, table: str, column: str, message: str, *values: pd.Series
) -> Iterator[Finding]:
    """An error for each marked row, with that row's values in the message."""
    for at in np.flatnonzero(rows)[:MAX_ROWS_NAMED]:
        text = message.format(*(series.iloc[at] for series in values))
        yield Finding("error", text, table, json_id(rows.index[at]), column)


def _together(
    rows: pd.Series,
    table: str,
    column: str,
    message: str,
    severity: Literal["warning", "info"] = "warning",
) -> Iterator[Finding]:
    """One finding for all marked rows."""
    ids = rows.index[rows.to_numpy()]
    if len(ids) == 1:
        yield Finding(severity, message, table, json_id(ids[0]), column)
    elif len(ids):
        yield Finding(severity, f"{message} ({len(ids)} rows: {listed(ids)})", table, None, column)


def _apart(one: pd.Series, other: pd.Series, ratio: float) -> pd.Series:
    return (one > ratio * other) | (other > ratio * one)


def _check_lines(name: str, lines: pd.DataFrame, vn_kv: pd.Series) -> Iterator[Finding]:
    start, end = _cells(lines, "from_bus"), _cells(lines, "to_bus")
    yield from _each(start == end, name, "to_bus", "the line runs from a bus to itself")
    one, other = start.map(vn_kv), end.map(vn_kv)
    message = "the line joins {:g} kV to {:g} kV, which takes a transformer"
    yield from _each(_apart(one, other, 1.001), name, "to_bus", message, one, other)
    rating = _numbers(lines, "max_i_ka")
    unrated = ~is_real_rating(rating) & ~(rating < 0)  # the contract refuses a negative one
    message = "no real rating (blank, 0 or a placeholder such as 99999), so loading goes unchecked"
    yield from _together(unrated, name, "max_i_ka", message)
    message = "more than any conductor carries, so loading goes unchecked; are these amperes?"
    yield from _together(~unrated & (rating > LARGEST_RATING_KA), name, "max_i_ka", message)


def _check_transformers(trafos: pd.DataFrame, vn_kv: pd.Series) -> Iterator[Finding]:
    same = _cells(trafos, "hv_bus") == _cells(trafos, "lv_bus")
    yield from _each(same, "trafo", "lv_bus", "both sides are at the same bus")
    vk, vkr = _numbers(trafos, "vk_percent"), _numbers(trafos, "vkr_percent")
    message = "is {:g}, which is above vk_percent ({:g}), of which it is a part"
    yield from _each(vkr > vk, "trafo", "vkr_percent", message, vkr, vk)
    unrated = _numbers(trafos, "sn_mva") >= UNRATED_MVA
    yield from _together(unrated, "trafo", "sn_mva", "no real rating, so loading goes unchecked")
    for side in ("hv", "lv"):
        rated, at_bus = _numbers(trafos, f"vn_{side}_kv"), _cells(trafos, f"{side}_bus").map(vn_kv)
        message = "is {:g} kV, but its bus has {:g} kV; are the sides swapped, or is this in volts?"
        wrong = _apart(rated, at_bus, 1.3) & (rated > 0) & ~same
        yield from _each(wrong, "trafo", f"vn_{side}_kv", message, rated, at_bus)


def _check_taps(trafos: pd.DataFrame) -> Iterator[Finding]:
    position, neutral = _numbers(trafos, "tap_pos"), _numbers(trafos, "tap_neutral")
    moved = position.notna() & (position != neutral.fillna(0))
    for column in ("tap_changer_type", "tap_neutral", "tap_side"):
        blank = moved & (_cells(trafos, column).isna() | (_cells(trafos, column) == ""))
        message = f"the tap position has no effect, because {column} is blank"
        yield from _together(blank, "trafo", "tap_pos", message)
        moved &= ~blank
    outside = (position < _numbers(trafos, "tap_min")) | (position > _numbers(trafos, "tap_max"))
    yield from _together(outside, "trafo", "tap_pos", "lies outside tap_min and tap_max")


def _check_switches(
    net: pandapowerNet, switches: pd.DataFrame, vn_kv: pd.Series
) -> Iterator[Finding]:
    kind, element, bus = (_cells(switches, column) for column in ("et", "element", "bus"))
    for letter, name in SWITCHED.items():
        table = net[name][~net[name].index.duplicated()]
        known = element.isin(table.index)
        missing = (kind == letter) & element.notna() & ~known
        yield from _each(missing, "switch", "element", f"there is no {name} {{}}", element)
        ends = [element.map(table[column]) == bus for column in table if column.endswith("_bus")]
        if ends:
            astray = (kind == letter) & known & bus.isin(vn_kv.index) & ~np.any(ends, axis=0)
            yield from _each(astray, "switch", "bus", f"is at neither end of its {name}")
    one, other = bus.map(vn_kv), element.map(vn_kv)
    joins = (kind == "b") & _cells(switches, "closed").eq(True) & _apart(one, other, 1.001)
    yield from _each(joins, "switch", "element", "joins {:g} kV to {:g} kV", one, other)


def _check_powers(frames: dict[str, pd.DataFrame]) -> Iterator[Finding]:
    for name, what in (("sgen", "generation"), ("load", "load")):
        table = frames[name]
        power, live = _numbers(table, "p_mw"), _cells(table, "in_service").eq(True)
        silenced = live & (power != 0) & (_numbers(table, "scaling") == 0)
        message = f"is 0, so this {what} is scaled to nothing, whatever its profile"
        yield from _together(silenced, name, "scaling", message)
        opposite = "consumes" if name == "sgen" else "feeds in"
        yield from _together(live & (power < 0), name, "p_mw", f"is negative, so it {opposite}")


def _check_other_tables(net: pandapowerNet, frames: dict[str, pd.DataFrame]) -> Iterator[Finding]:
    """Those that have no contract."""
    for name, column in bus_columns(net):
        if name not in frames:
            buses = net[name][column]
            yield from _each(~buses.isin(net.bus.index), name, column, "there is no bus {}", buses)
    for name in ("asymmetric_load", "asymmetric_sgen"):
        if _cells(net[name], "in_service").eq(True).any():
            yield Finding("error", f"gives power by phase: {UNBALANCED}", name)
