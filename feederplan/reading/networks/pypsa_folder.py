"""The files and columns of a PyPSA folder, and the account of those that are not read."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from feederplan.errors import Finding
from feederplan.files.units import Header, squeeze
from feederplan.reading.networks.building import machine_numbers, origin
from feederplan.reading.networks.bundle import Bundle
from feederplan.reading.networks.tabular.ledger import could_matter, must_be_settled, not_read
from feederplan.reading.networks.tabular.titles import role_by_name, title
from feederplan.reading.tables.table import Table
from feederplan.study.network_table import Network

# PyPSA writes a value in every row of these, so a blank is damage and not a default.
_NEVER_BLANK = ("v_nom", "peak_load")
# What serves PyPSA's optimisation or is its result, and what ding0 adds to describe an element.
_NO_EFFECT = re.compile(
    r"\w+_(extendable|min|max|opt|mod|cost|cost_quadratic|eff|time|before)|[rxgb]_pu|v_ang_\w+"
    r"|(p|e)_(min|max)_pu|efficiency\w*|committable|ramp_\w+|\w*state_of_charge\w*|standing_loss"
    r"|inflow|carrier|type|subtype|type_info|unit|control|generator|sub_network|model|v_nom|x|y"
    r"|terrain_factor|in_building|capacity|num_parallel|voltage_level|number_households|p_nom_set"
    r"|tap_(side|ratio|position)|mounting|references|f_nom|cross_section|weight|discount_rate"
)
_INPUT_SERIES = re.compile(r"\w+-([pq]_set|[ps]_max_pu|v_mag_pu_set|tap_\w+|phase_shift)\.csv")
_HARMLESS_FILES = re.compile(
    r"(network|snapshots|carriers|sub_networks|investment_periods|global_constraints|shapes"
    r"|transformer_types|transformers_hvmv|\w+-\w+)\.csv|(crs|meta)\.json"
)


@dataclass(frozen=True)
class Component:
    """One file. PyPSA leaves out a column that holds only its default."""

    table: Table

    def column(self, name: str) -> Header | None:
        """By its whole name: `r_pu` is not `r` with a unit."""
        found = [one for one in self.table.headers if one.key == squeeze(name)][:1]
        self.table.looked_up.update(found)
        return found[0] if found else None

    def numbers(self, name: str, default: float = 0.0) -> pd.Series:
        header = self.column(name)
        if header and name in _NEVER_BLANK:
            self.table.refuse(machine_numbers(self.table, header).isna(), header, "is blank")
        values = machine_numbers(self.table, header) if header else self._all(default)
        return values.fillna(default)

    def texts(self, name: str) -> pd.Series:
        header = self.column(name)
        return self.table.texts(header) if header else self._all("")

    def ids(self, name: str) -> pd.Series:
        return self.table.ids(self.table.require(name))

    @property
    def names(self) -> pd.Series:
        return self.table.ids(self.column("name") or self.table.headers[0])

    def frame(self, **columns: pd.Series | float) -> pd.DataFrame:
        active = self.column("active")
        frame = pd.DataFrame(columns, self.table.cells.index).assign(
            name=self.names.astype(str),
            in_service=self.table.flags(active) if active else True,
            origin=[origin(self.table, row) for row in self.table.cells.index],
        )
        return frame.set_axis(pd.Index(self.names.to_numpy(), dtype=object))

    def _all(self, value: object) -> pd.Series:
        return pd.Series(value, self.table.cells.index, type(value) if value != "" else object)


class Folder:
    def __init__(self, bundle: Bundle, settings: Network) -> None:
        self.bundle, self.settings = bundle, settings
        self.findings: list[Finding] = []
        self.f_hz = settings.f_hz or 50.0
        self._opened: dict[str, Table] = {}

    def component(self, name: str) -> Component | None:
        file = self.bundle.named(f"{name}.csv")
        if file is None:
            return None
        if file not in self._opened:
            self._opened[file] = self.bundle.tables(file, self.settings)[0]
        return Component(self._opened[file]) if len(self._opened[file]) else None

    def note(self, message: str, table: str, warn: bool = False) -> None:
        self.findings.append(
            Finding("warning" if warn else "info", message, table, file=self.bundle.name)
        )

    def account(self, buses: set[str]) -> Iterator[Finding]:
        """Of every file and column. `buses` are squeezed."""
        for file, table in self._opened.items():
            yield from table.findings
            if not _HARMLESS_FILES.fullmatch(file.lower()):
                known = [h for h in table.headers if _NO_EFFECT.fullmatch(h.text.lower())]
                used = {header.text for header in (table.headers[0], *known, *table.looked_up)}
                yield from table.account(used, lambda _: "give it PyPSA's name")
        for file in self.bundle.ending(".csv"):
            is_input = _INPUT_SERIES.fullmatch(file.lower())
            if file in self._opened or (_HARMLESS_FILES.fullmatch(file.lower()) and not is_input):
                continue
            table = self.bundle.tables(file, self.settings)[0]
            role = role_by_name(title(table))
            if is_input:
                yield must_be_settled(table, "put one value for each element into its own file")
            elif role != "other" and could_matter(table, buses, role):
                yield must_be_settled(table, "give it PyPSA's name")
            else:
                yield not_read(table)
        others = [file for file in self.bundle.files if not _HARMLESS_FILES.fullmatch(file.lower())]
        yield from self.bundle.unread(set(others) - set(self.bundle.ending(".csv")))
