"""A table in its role: which column is which field, and in which unit."""

import json
import re
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from feederplan.errors import Finding, InputError
from feederplan.files.units import UNITS, Header, parse_unit, squeeze
from feederplan.phrases import counted, listed
from feederplan.reading.networks.building import origin
from feederplan.reading.networks.tabular.fields import (
    END_PAIRS,
    FIELDS,
    MEASURED_IN,
    STATE_HEADER,
    described,
    may_be,
    unit_if_named,
)
from feederplan.reading.tables.table import Table, parse_id
from feederplan.reading.tables.vocabulary import FLAGS, PLANNED, STATES, element_of, technology
from feederplan.study.network_table import Network

_SIEMENS = {"S": ("us", 1e6), "S/km": ("us/km", 1e6)}
# The share by which two columns of one value may differ: more lets rounding pass, and small slips.
AGREEMENT = 0.02
_MATPOWER_POWERS = {"pd", "qd", "pg", "qg", "qmin", "qmax"}
_RATING = re.compile("(?<!ope)rat(ed|ing)|capacity|contract|agreed|^(voltage|k?v|[uv]n)$")
_PER_UNIT_HEADERS = {"brr", "brx", "brb"}


@dataclass(frozen=True)
class Quantity:
    """A column's numbers in pandapower's unit of their kind, such as `mw`, `ohm/km` or `pu`."""

    values: pd.Series
    unit: str
    column: Header


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table whose role is known."""

    role: str
    table: Table
    settings: Network
    used: set[str] = field(default_factory=set)  # the texts of the headers that were read
    fields: dict[str, str] = field(default_factory=dict)  # the first of them for each field
    _found: dict[str, list[Header]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.table)

    def headers(self, name: str) -> list[Header]:
        """The columns that may hold a field, the likeliest first, each with its unit."""
        if name not in self._found:
            self._found[name] = self._find(name)
        return self._found[name]

    def _find(self, name: str) -> list[Header]:
        mapped = self.settings.columns.get(self.role, {})  # type: ignore[call-overload]
        if name in mapped:
            return [self._chosen(name, mapped[name])] if mapped[name] else []
        taken = {self._chosen(other, text).text for other, text in mapped.items() if text}
        return self._spelt(name, [h for h in self.table.headers if h.text not in taken])

    def is_mapped(self, name: str) -> bool:
        return name in self.settings.columns.get(self.role, {})  # type: ignore[call-overload]

    def passed_over(self) -> set[str]:
        """The columns that a field would have been read from, had the study not said otherwise."""
        mapped = self.settings.columns.get(self.role, {})  # type: ignore[call-overload]
        return {h.text for name in mapped for h in self._spelt(name, list(self.table.headers))}

    def _spelt(self, name: str, free: list[Header]) -> list[Header]:
        keys = {header.key: header for header in free}
        if name in ("from_bus", "to_bus"):
            for pair in END_PAIRS:
                if set(pair) <= set(keys):
                    return [keys[pair[name == "to_bus"]]]
        if name in ("vn_hv", "vn_lv"):  # a bare `HV` may hold the bus
            free = [
                h
                for h in free
                if h not in (*self.headers("from_bus")[:1], *self.headers("to_bus")[:1])
            ]
        found: dict[str, Header] = {}
        for spelling in FIELDS[self.role][name]:
            for header in free:
                named, unit = unit_if_named(header, spelling)
                if named:
                    found.setdefault(header.text, self._with_unit(name, header, unit))
        fitting = [header for header in found.values() if may_be(header, self.role, name)]
        return fitting or described(free, self.role, name) or self._by_cells(name, free)

    def _by_cells(self, name: str, free: list[Header]) -> list[Header]:
        """Such as `Normal state` over `Open` and `Closed`, or any header over `PV` and `Wind`."""
        found = []
        if name == "status":
            named = (header for header in free if STATE_HEADER.search(header.name))
            spelt = {header: {*map(squeeze, self.table.texts(header))} - {""} for header in named}
            known = {*STATES, *PLANNED, "no"}
            found = [h for h, cells in spelt.items() if cells <= known and cells - {"no"}]
        elif (self.role, name) == ("sgen", "type"):
            others = [h for h in free if h not in (*self.headers("id"), *self.headers("bus"))]
            found = [h for h in others if all(map(technology, self.table.texts(h).unique()))]
            found = [h for h in found if all(map(element_of, self.table.texts(h).unique()))]
        return found if len(found) == 1 else []

    def _with_unit(self, name: str, header: Header, unit: str | None) -> Header:
        header = replace(header, unit=unit)
        return self.table.with_cell_unit(header) if name in MEASURED_IN else header

    def _chosen(self, name: str, text: str) -> Header:
        """The study may add a unit to a header, as in `R1 [ohm/km]`."""
        bare, _, unit = text.removesuffix("]").partition("[")
        for wanted, stated in ((text, None), (bare.strip(), parse_unit(unit))):
            exact = [h for h in self.table.headers if h.text == wanted]
            for header in exact or [h for h in self.table.headers if h.key == squeeze(wanted)]:
                implied = (unit_if_named(header, one)[1] for one in FIELDS[self.role][name])
                own = next(filter(None, implied), header.unit)
                return self._with_unit(name, header, stated or own)
        present = listed((header.text for header in self.table.headers), 30)
        key = f"network.columns.{self.role}.{name}"
        raise self.table.error(f"{key} names {text!r}, but the columns are {present}")

    def header(self, name: str) -> Header | None:
        found = self.headers(name)
        if len(found) > 1 and found[0].key == found[1].key:
            raise self.error(f"there are two columns {found[0].text!r}; {self.choose(name)}")
        return self.take(name, found[0]) if found else None

    def take(self, name: str, header: Header) -> Header:
        """Enter a column as read."""
        self.used.add(header.text)
        self.fields.setdefault(name, header.text)
        return header

    def require(self, name: str) -> Header:
        if header := self.header(name):
            return header
        raise self.missing(name)

    def missing(self, name: str, otherwise: str = "") -> InputError:
        present = listed((header.text for header in self.table.headers), 30)
        remedy = f"add one, or {self.choose(name)}{otherwise}"
        return self.error(f"no column for {name!r} among {present}; {remedy}")

    def choose(self, name: str) -> str:
        return f"set network.columns.{self.role}.{name} to the right header"

    def constant(self, value: object) -> pd.Series:
        return pd.Series(value, self.table.cells.index)

    def ids(self, name: str) -> pd.Series:
        return self.table.ids(self.require(name))

    def texts(self, name: str) -> pd.Series:
        header = self.header(name)
        return self.table.texts(header) if header else self.constant("")

    def meanings(self, name: str) -> pd.Series:
        """The words of a column of states or kinds, after `network.values`."""
        stated = {squeeze(word): meaning for word, meaning in self.settings.values.items()}
        texts = self.texts(name)
        return texts.map({text: stated.get(squeeze(text), text) for text in texts.unique()})

    def numbers(self, name: str, blank: float = np.nan) -> pd.Series:
        """Of a field that has no unit, or is a share."""
        header = self.header(name)
        if header is None:
            return self.constant(blank)
        if header.unit not in (None, "pu", "percent", "degree"):
            raise self.error(
                f"is in {header.unit}, and {name!r} is not; {self.choose(name)}", header
            )
        values = self.table.numbers(header)
        return (values / 100 if header.unit == "percent" else values).fillna(blank)

    def flags(self, name: str, blank: bool) -> pd.Series:
        words = self.meanings(name).map(lambda text: squeeze(str(parse_id(text))) if text else "")
        unknown = ~words.isin(["", *FLAGS])
        if unknown.any():
            word = json.dumps(self.texts(name)[unknown].iloc[0], ensure_ascii=False)
            message = f'{{}} is neither true nor false; set network.values.{word} = "on" or "off"'
            first = unknown & (words == words[unknown].iloc[0])
            self.table.refuse(first & (first.cumsum() == 1), self.require(name), message)
        flags = words.map(lambda word: FLAGS.get(word, blank)).astype(bool)
        if name == "open":  # a state means what it says, and beside NC so does NO
            flags ^= words.isin([*STATES, "no"] if (words == "nc").any() else list(STATES))
        return flags

    def conducts(self) -> pd.Series:
        is_open = self.flags("open", False) if "open" in FIELDS[self.role] else False
        return self.flags("status", True) & np.logical_not(is_open)

    def confirm(self, name: str, unit: str, values: pd.Series, at_least: bool = False) -> None:
        """Enter a column as read if it says again what others gave, or is a rating above it."""
        rated = [h for h in self.table.headers if at_least and _RATING.search(h.name)]
        for header in (*(self.headers(name) if name in FIELDS[self.role] else ()), *rated):
            if header.text not in self.used and header.unit and UNITS[header.unit][0] == unit:
                excess = self.table.numbers(header) * UNITS[header.unit][1] - values.abs()
                if not ((-excess if at_least else excess.abs()) > AGREEMENT * values.abs()).any():
                    self.used.add(header.text)

    def quantities(self, name: str, units: tuple[str, ...], key: str | None) -> list[Quantity]:
        """Each column of a field. `key` is that of `network.units` for a header with no unit."""
        headers = self.headers(name)
        stated = [h for h in headers if h.unit and UNITS[h.unit][0] in units]
        bare = [h for h in headers if not h.unit][:1]
        if headers and not stated and not bare and not (name == "vn" and headers[0].unit == "pu"):
            message = f"is in {headers[0].unit}, but {' or '.join(units)} is needed"
            raise self.error(f"{message}; {self.choose(name)}", headers[0])
        if not stated and bare:
            self.header(name)  # refuses a header that stands twice
        for header in (stated or bare)[:1]:
            self.take(name, header)
        return [self.measure(header, units, key) for header in stated or bare]

    def quantity(self, name: str, units: tuple[str, ...], key: str | None) -> Quantity | None:
        """The one column of a field; two in the same unit must agree."""
        found = self.quantities(name, units, key)
        for other in found[1:]:
            if other.unit == found[0].unit:
                self.require_agreement(name, found[0], other)
            else:
                self.used.discard(other.column.text)
        return found[0] if found else None

    def require_agreement(self, name: str, one: Quantity, other: Quantity) -> None:
        scale = max(one.values.abs().max(), other.values.abs().max())
        apart = (one.values - other.values).abs() > AGREEMENT * one.values.abs() + 2e-3 * scale
        if apart.any():
            message = (
                f"disagrees with the column {other.column.text!r} in "
                f"{counted(apart.sum(), 'row')}, first here; {self.choose(name)}"
            )
            raise self.table.error(message, apart.idxmax(), one.column)

    def measure(self, header: Header, units: tuple[str, ...], key: str | None) -> Quantity:
        self.used.add(header.text)
        values = self.table.numbers(header)
        if header.unit:
            unit, size = UNITS[header.unit]
        elif key and (given := getattr(self.settings.units, key)):
            if header.remark and header.remark not in _SIEMENS:
                message = f"is read in {given}, as set, although it says {header.remark!r}"
                self.table.findings.append(self.finding("warning", message, header))
            unit, size = _SIEMENS.get(given) or UNITS[parse_unit(given) or ""]
            unit = "mvar" if units[0] == "mvar" and unit in ("mw", "mva") else unit
            unit = units[0] if unit in ("mw", "mva") and unit not in units else unit
        elif header.remark in _SIEMENS and key == "susceptance":
            unit, size = _SIEMENS[header.remark]
        elif not header.remark and (usual := self._matpower_unit(header, units)):
            unit, size = usual, 1.0
        elif not values.fillna(0).any():
            unit, size = units[0], 1.0
        else:
            message = (
                f"states no unit, and none is guessed; {self._unit_advice(header, units, key)}"
            )
            raise self.error(message, header)
        if unit not in units:
            raise self.error(f"is in {unit}, but {' or '.join(units)} is needed", header)
        return Quantity(values * size, unit, header)

    def _unit_advice(self, header: Header, units: tuple[str, ...], key: str | None) -> str:
        name = next((name for name, text in self.fields.items() if text == header.text), None)
        if key or name is None:
            return f"set network.units.{key}" if key else "add one to the header"
        usual = {"pu": "%", "mw": "kW", "mwh": "kWh"}.get(units[0], units[0])
        example = json.dumps(f"{header.text} [{usual}]", ensure_ascii=False)
        return f"set network.columns.{self.role}.{name} = {example}, or with its own unit"

    def _matpower_unit(self, header: Header, units: tuple[str, ...]) -> str | None:
        """MATPOWER's own headers come with its units."""
        keys = {one.key for one in self.table.headers}
        if header.key in _PER_UNIT_HEADERS or ({"fbus", "ratea"} <= keys and header.key in "rxb"):
            return "pu"
        is_matpower = {"busi", "basekv"} <= keys or {"pg", "vg", "mbase"} <= keys
        return units[0] if is_matpower and header.key in _MATPOWER_POWERS else None

    def frame(self, columns: dict[str, pd.Series], ids: pd.Series | None = None) -> pd.DataFrame:
        """Rows under their ids, or else numbered from 1, each with its place in the file."""
        frame = pd.DataFrame(columns, self.table.cells.index)
        frame["origin"] = [origin(self.table, row) for row in frame.index]
        index = range(1, len(frame) + 1) if ids is None else ids.to_numpy()
        return frame.set_axis(pd.Index(index, dtype=object))

    def own_ids(self) -> pd.Series | None:
        """The rows' ids. A name serves as one only where every row has its own."""
        header = self.header("id")
        if header is None:
            return None
        ids = self.table.ids(header, required=False)
        is_id = header.key not in ("name", "label") and ids.nunique() > 1
        if ids.is_unique and ids.notna().all():
            return ids
        return self.table.ids(header) if is_id and self.role in ("line", "trafo") else None

    def finding(
        self,
        severity: Literal["error", "warning", "info"],
        message: str,
        column: Header | None = None,
    ) -> Finding:
        found = self.table.finding(severity, message, column=column)
        return replace(found, table=found.table or self.role)

    def note(self, message: str, severity: Literal["warning", "info"] = "info") -> None:
        self.table.findings.append(self.finding(severity, message))

    def error(self, message: str, column: Header | None = None) -> InputError:
        return InputError([self.finding("error", message, column)])
