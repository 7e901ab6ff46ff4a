"""Which of a source's tables holds the buses, which the lines, and so on."""

import json
from collections import defaultdict
from dataclasses import replace
from pathlib import PurePosixPath

import pandas as pd

from feederplan.errors import input_error
from feederplan.files.units import squeeze
from feederplan.phrases import listed
from feederplan.reading.networks.tabular.advice import ends_advice
from feederplan.reading.networks.tabular.fields import FIELDS
from feederplan.reading.networks.tabular.sheet import Sheet
from feederplan.reading.networks.tabular.titles import is_series, role_by_name, title
from feederplan.reading.tables.table import Table
from feederplan.reading.tables.vocabulary import technology
from feederplan.study.network_table import Network


def assign_roles(
    tables: list[Table], settings: Network, source: str
) -> tuple[dict[str, list[Sheet]], list[Table]]:
    """The sheets of each role, and the tables that have none."""
    _check_fields(settings)
    roles: dict[str, list[Table]] = {
        role: [_named(tables, name, role, source) for name in _as_tuple(names) if name]
        for role, names in settings.tables.items()
    }
    rest = [table for table in tables if not any(table in some for some in roles.values())]
    guessed = defaultdict(list)
    for table in rest:
        if len(table) and (role := role_of(table, settings)) and role not in roles:
            guessed[role].append(table)
    for role, some in guessed.items():
        technologies = {technology(title(table)) for table in some} - {None}
        if len(some) > 1 and role != "line_type" and len(technologies) < len(some):
            names = [table.place for table in some]
            message = (
                f"{listed(names)} could each be the {role} table; set network.tables.{role} = "
                f"{json.dumps(names[0], ensure_ascii=False)}, or a list of all that count"
            )
            raise input_error(message, file=source)
    roles |= guessed
    if not roles.get("line") and not roles.get("trafo"):
        present = listed(table.place for table in tables)
        raise input_error(f"no table of lines among {present}; {ends_advice(tables)}", file=source)
    if "line" not in settings.tables and len(roles.get("line", ())) == 1:
        roles["line"] += _companions(roles["line"][0], rest, settings)
    unused = [table for table in tables if not any(table in some for some in roles.values())]
    sheets = {role: _sheets(role, some, settings) for role, some in roles.items() if some}
    return sheets, [table for table in unused if len(table)]


def _as_tuple(names: str | tuple[str, ...]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else names


def _check_fields(settings: Network) -> None:
    for role, columns in settings.columns.items():
        for name in set(columns) - set(FIELDS[role]):
            message = f"no such field; a {role} table has {', '.join(FIELDS[role])}"
            raise input_error(message, column=f"network.columns.{role}.{name}")


def _named(tables: list[Table], name: str, role: str, source: str) -> Table:
    for spelt in (
        lambda table: table.place,
        lambda table: table.sheet or "",
        lambda table: table.file,
        lambda table: PurePosixPath(table.file).stem,
    ):
        found = [table for table in tables if squeeze(spelt(table)) == squeeze(name)]
        if len(found) == 1:
            return found[0]
    present = listed(table.place for table in tables)
    raise input_error(f"network.tables.{role} names {name!r}, but there are {present}", file=source)


def _has(table: Table, role: str, settings: Network, *fields: str) -> bool:
    """By the usual headers, or by those that the study gives for this role."""
    given = settings.columns.get(role, {})  # type: ignore[call-overload]
    keys = {header.key for header in table.headers}
    sheet = Sheet(role, table, settings.model_copy(update={"columns": {}}))
    return all(
        {squeeze(given[name]), squeeze(given[name].partition("[")[0])} & keys
        if name in given
        else sheet.headers(name)
        for name in fields
    )


def role_of(table: Table, settings: Network) -> str | None:
    def has(role: str, *fields: str) -> bool:
        return _has(table, role, settings, *fields)

    hint = role_by_name(title(table))
    if hint == "other" or is_series(table):
        return None
    if hint == "switch" and has(hint, "element"):
        return hint
    if hint in ("trafo", "switch") and has(hint, "from_bus", "to_bus"):
        return hint
    if has("line", "from_bus", "to_bus"):
        return "line"
    if has("trafo", "from_bus", "to_bus"):
        return "trafo"
    if hint == "load" and has("bus", "bus", "vn", "type"):
        return "bus"
    if hint and hint != "switch" and "bus" in FIELDS[hint] and has(hint, "bus"):
        return hint
    if hint in ("switch", "trafo"):
        return None
    if has("load", "bus"):
        if has("bus", "vn") or has("bus", "type"):
            return "bus"
        return "load" if has("load", "p") or has("load", "s") else None
    return "line_type" if has("line_type", "type", "r") else None


def _companions(lines: Table, tables: list[Table], settings: Network) -> list[Table]:
    """More columns for the same lines, as `branch_extra` beside `branch`."""
    return [
        table
        for table in tables
        if title(table).startswith(title(lines))
        and len(table) == len(lines)
        and role_of(table, settings) is None
        and not _has(table, "line", settings, "from_bus")
    ]


def _sheets(role: str, tables: list[Table], settings: Network) -> list[Sheet]:
    """A table that lacks the first one's key columns goes beside it, and any other below it."""
    key = next(iter(FIELDS[role]))
    joined: list[Table] = []
    for table in tables:
        if joined and role != "switch" and not _has(table, role, settings, key):
            joined[-1] = _beside(joined[-1], table)
        else:
            joined.append(table.without_templates())
    return [Sheet(role, table.with_units_in_cells(), settings) for table in joined]


def _beside(left: Table, right: Table) -> Table:
    if len(left) != len(right):
        raise right.error(f"has {len(right)} rows to go beside the {len(left)} of {title(left)}")
    rows = right.cells.set_axis(left.cells.index)
    for header in set(left.headers) & set(right.headers):
        differs = left.texts(header).to_numpy() != right.texts(header).to_numpy()
        right.refuse(differs, header, f"{{}} differs from the same row of {title(left)}")
    more = tuple(header for header in right.headers if header not in left.headers)
    cells = pd.concat([left.cells, rows[[header.text for header in more]]], axis=1)
    note = right.finding("info", f"its rows are taken to be those of {title(left)}, in order")
    findings = [*left.findings, *right.findings, note]
    return replace(left, headers=(*left.headers, *more), cells=cells, findings=findings)
