"""The account of a source: every table and column is read, harmless, or reported."""

import json
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from feederplan.errors import Finding, InputError
from feederplan.files.units import Header, squeeze
from feederplan.phrases import counted, listed
from feederplan.reading.networks.tabular.advice import mapping_advice, misspelt_field
from feederplan.reading.networks.tabular.fields import FIELDS, is_stage
from feederplan.reading.networks.tabular.injection_tables import has_load
from feederplan.reading.networks.tabular.roles import role_of
from feederplan.reading.networks.tabular.sheet import Sheet
from feederplan.reading.networks.tabular.titles import is_series, role_by_name, title
from feederplan.reading.tables.accounting import Verdict, belies, is_harmless, judge, may_be_values
from feederplan.reading.tables.table import Table
from feederplan.reading.tables.vocabulary import FLAGS, is_off
from feederplan.study.network_table import Network

ROWS_LOOKED_AT = 200

_NOTED_FACTOR = re.compile(r"(fa[ck]tor|diversity|cos ?(phi|φ)|\bpf)\b\D{0,12}\d", re.IGNORECASE)
# Their words alone change no power flow.
_DESCRIBING = ("id", "name")


def account_of(sheet: Sheet, names: Collection[str]) -> list[Finding]:
    """Of a table that was read to its end. `names` are the squeezed buses and types."""
    if sheet.role == "line_type" and len(sheet.used) < 2:
        if _bus_column(sheet.table, set(names) - set(sheet.texts("type").map(squeeze))) is not None:
            return [must_be_settled(sheet.table, "name it in network.tables")]
        return [sheet.table.finding("info", "is not read, since no line names one of its types")]
    read = listed((h.text for h in sheet.table.headers if h.text in sheet.used), 30)
    summary = sheet.finding("info", f"{counted(len(sheet), 'row')}, from the columns {read}")
    used = (sheet.used | sheet.passed_over()) - _false_names(sheet)
    unread = _unread(sheet, used | _repeated_states(sheet), names)
    return list(dict.fromkeys([summary, *sheet.table.findings, *unread, *_factors_in_notes(sheet)]))


def _factors_in_notes(sheet: Sheet) -> Iterator[Finding]:
    for note in sheet.table.notes:
        if _NOTED_FACTOR.search(note[:1000]):
            yield sheet.finding("warning", f"its note {note[:80]!r} is not applied")


def _repeated_states(sheet: Sheet) -> set[str]:
    """Names and remarks such as `NOP` that stand only in rows whose status says the same."""
    if not {"status", "open"} & sheet.fields.keys():
        return set()
    is_on = sheet.meanings("status").map(lambda text: FLAGS.get(squeeze(text), not text))
    is_on &= ~sheet.flags("open", False) if "open" in sheet.fields else True
    said = {
        h.text: sheet.table.texts(h).map(is_off) for h in filter(is_harmless, sheet.table.headers)
    }
    return {text for text, rows in said.items() if rows.any() and not (rows & is_on).any()}


def _false_names(sheet: Sheet) -> set[str]:
    """The columns that were taken for ids or names, and may hold something else."""
    guessed = {name: text for name, text in sheet.fields.items() if not sheet.is_mapped(name)}
    texts = {guessed.get(name) for name in _DESCRIBING}
    texts -= {text for name, text in sheet.fields.items() if name not in _DESCRIBING}
    headers = (header for header in sheet.table.headers if header.text in texts)
    cells = {header: sheet.table.texts(header).tolist() for header in headers}
    return {h.text for h, own in cells.items() if belies(h, own) or may_be_values(h, own)}


def unknown_columns(sheet: Sheet) -> list[Finding]:
    """Where reading stopped early: the columns that it would not have taken either."""
    if sheet.role == "line_type":
        return []
    try:
        known = {h.text for name in FIELDS[sheet.role] for h in sheet.headers(name)}
        known |= {header.text for header in sheet.table.headers if is_stage(header)}
        findings = _unread(sheet, known | sheet.used | sheet.passed_over(), ())
    except InputError:  # a mapping is wrong, which has been said
        return []
    return [found for found in findings if found.severity == "error"]


def _unread(sheet: Sheet, used: set[str], names: Collection[str]) -> list[Finding]:
    table = sheet.table
    slips = [
        header
        for header in table.headers
        if header.text not in used and not is_harmless(header)
        if misspelt_field(sheet, header) not in (None, *_DESCRIBING)
    ]
    findings = table.account(used, lambda header: mapping_advice(sheet, header), names, slips)
    return [replace(found, table=found.table or sheet.role) for found in findings]


def unread_tables(
    tables: Iterable[Table], settings: Network, buses: Collection[str]
) -> Iterator[Finding]:
    """Of the tables that have no role. `buses` are squeezed."""
    for table in tables:
        named = role_by_name(title(table))
        if (role := role_of(table, settings)) in settings.tables:
            yield table.finding("info", f"is not read, since network.tables.{role} names another")
        elif named != "other" and not is_series(table) and could_matter(table, buses, named):
            yield must_be_settled(table, _table_advice(table, named, buses))
        else:
            yield not_read(table)


def must_be_settled(table: Table, advice: str) -> Finding:
    columns = listed(header.text for header in table.headers)
    said = f"is not read, and its columns {columns} could change the result"
    return table.finding("error", f"{said}; {advice}, or {table.ignoring()}")


def _table_advice(table: Table, role: str | None, buses: Collection[str]) -> str:
    if role in (None, "bus") and has_load(Sheet("bus", table, Network(source="table"))):
        role = "load"
    if role is None:
        return "name it in network.tables"
    keys = [f"network.tables.{role} = {json.dumps(table.place, ensure_ascii=False)}"]
    if "bus" in FIELDS[role] and role != "switch" and (column := _bus_column(table, buses)):
        keys.append(f"network.columns.{role}.bus = {json.dumps(column.text, ensure_ascii=False)}")
    elif "bus" in FIELDS[role] and role != "switch":
        keys.append(f"network.columns.{role}.bus")
    return f"set {' and '.join(keys)} if it is that"


def not_read(table: Table) -> Finding:
    remedy = "a series belongs in [profiles]" if is_series(table) else "if that is right"
    said = f"is not read as a part of the network; {remedy}"
    return table.finding("warning", said if is_series(table) else f"{said}, {table.ignoring()}")


def could_matter(table: Table, buses: Collection[str], role: str | None) -> bool:
    """Whether a table is about elements, by its title or its buses, and says what could matter."""
    key = _bus_column(table, buses)
    others = (header for header in table.headers if header != key)
    return bool(role or key) and any(
        judge(header, table.texts(header).tolist(), buses) is Verdict.MATTERS for header in others
    )


def _bus_column(table: Table, buses: Collection[str]) -> Header | None:
    """A running number looks like numbered buses, so it needs another sign."""
    is_electrical = any(header.unit not in (None, "pu", "percent") for header in table.headers)
    for header in table.headers:
        cells = table.sample(header, ROWS_LOOKED_AT)
        is_counter = cells == [str(row + 1) for row in range(len(cells))]
        if is_counter and not is_electrical and not re.search("bus|node|knoten", header.key):
            continue
        if not header.unit and 2 * sum(squeeze(cell) in buses for cell in cells) > len(cells):
            return header
    return None
