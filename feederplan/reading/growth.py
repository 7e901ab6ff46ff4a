"""The target year: new connections, and factors on what is connected today."""

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Ints
from feederplan.errors import Finding
from feederplan.files.units import UNITS, Header, squeeze
from feederplan.future import POWERS
from feederplan.grid.columns import flag_of
from feederplan.reading.growth_rates import compounded
from feederplan.reading.profiles.series_names import KINDS
from feederplan.reading.tables.lookup import lookup, texts_of
from feederplan.reading.tables.table import Table
from feederplan.reading.tables.table_files import read_table
from feederplan.reading.tables.vocabulary import element_of, technology
from feederplan.study.profile_tables import Growth

BUS = ("bus", "bus_i", "bus_id", "bus_no", "node", "node_id")
POWER = ("p", "load_added", "load", "power", "pd", "s", "size", "capacity", "rating")
GENERATION = ("generation_added", "generation", "pv")
ELEMENTS = {word: kind for word, kind in KINDS.items() if kind != "storage"}
KIND = ("element", "kind")
YEAR = ("year_rel", "year")
GROWING = ("load", "sgen")


def sources_of(settings: Growth) -> tuple[str, ...]:
    """The tables of connections."""
    sources = settings.connections or ()
    return (sources,) if isinstance(sources, str) else sources


def add_connections(settings: Growth | None, net: pandapowerNet) -> list[Finding]:
    """New rows of `load` and `sgen`, with `new_connection` true."""
    findings: list[Finding] = []
    if settings is None:
        return findings
    for source in sources_of(settings):
        whole = read_table(source, settings, "growth").without_templates()
        findings += connect(whole.take(_is_due(whole, settings)), len(whole), net)[1]
    return findings


def connect(table: Table, of_all: int, net: pandapowerNet) -> tuple[pd.DataFrame, list[Finding]]:
    """Make these connections. Returns the `element` and `index` of each."""
    rows = _connections(table, net).assign(index=-1)
    for element, part in rows.groupby("element"):
        rows.loc[part.index, "index"] = _create(net, str(element), part)
    load, generation = (rows.p_mw[rows.element == kind].sum() for kind in GROWING)
    message = (
        f"{len(rows)} of its {of_all} connections are made, "
        f"with {load:g} MW of load and {generation:g} MW of generation"
    )
    return rows[["element", "index"]], [*table.all_findings(), table.finding("info", message)]


def _is_due(table: Table, settings: Growth) -> pd.Series:
    header = table.find(*YEAR)
    if header is None or (settings.years is None and settings.target_year is None):
        return pd.Series(True, table.cells.index)
    year = table.numbers(header, required=True)
    calendar = bool((year >= 1900).all())
    last = settings.target_year if calendar else settings.years
    if last is None:
        needed = "target_year" if calendar else "years"
        raise table.error(f"these years need growth.{needed} to compare with", column=header)
    return year <= last


def _elements(table: Table, default: str) -> pd.Series:
    header = table.find(*KIND)
    if header is None:
        # A column `type` may hold anything, but a row that says PV is no load.
        other = table.find("type", "technology")
        spelled = table.texts(other) if other else pd.Series("", table.cells.index)
        return spelled.map(lambda word: _element(word) or default)
    elements = table.texts(header).map(lambda word: _element(word) if word else default)
    table.refuse(elements.isna(), header, "{} is neither load nor sgen")
    return elements


def _element(word: str) -> str | None:
    return ELEMENTS.get(squeeze(word)) or ("sgen" if element_of(word) == "sgen" else None)


def _connections(table: Table, net: pandapowerNet) -> pd.DataFrame:
    load, generation = table.find("p_mw", *POWER), table.find(*GENERATION)
    if load and generation:
        message = f"has both {load.text} and {generation.text}; use p_mw, and a column element"
        raise table.error(message)
    power = generation or table.require("p_mw", *POWER)
    rows = pd.DataFrame({"element": _elements(table, "sgen" if generation else "load")})
    rows["bus"] = lookup("bus", net.bus).column(table, table.require(*BUS))
    rows["p_mw"], rows["q_mvar"] = _powers(table, power)
    for name, spellings in (("name", ("name", "label", "id")), ("profile", ("profile",))):
        header = table.find(*spellings)
        rows[name] = table.texts(header).replace("", None) if header else None
    kinds = table.find("type", "technology") or table.find(*KIND)
    rows["type"] = (
        table.texts(kinds).map(technology).where(rows.element == "sgen") if kinds else None
    )
    return rows


def _powers(table: Table, power: Header) -> tuple[pd.Series, pd.Series]:
    """Reactive power as given, or else by the power factor, or else none."""
    apparent = power.unit is not None and UNITS[power.unit][0] == "mva"
    size = table.quantity(power, "mva" if apparent else "mw", required=True)
    table.refuse(size < 0, power, "{} is negative; a generator has the element sgen")
    spellings = ("power_factor", "pf", "cos_phi", "cos φ")
    header = table.require(*spellings) if apparent else table.find(*spellings)
    factor = pd.Series(1.0, size.index)
    if header:
        factor = table.numbers(header, required=apparent).fillna(1.0)
        table.refuse((factor <= 0) | (factor > 1), header, "{} is no power factor")
    p_mw = size * factor if apparent else size
    q_mvar = p_mw * np.tan(np.arccos(factor))
    if reactive := table.find("q", "qd"):
        q_mvar = table.quantity(reactive, "mvar").fillna(q_mvar)
    return p_mw, q_mvar


def _create(net: pandapowerNet, element: str, rows: pd.DataFrame) -> Ints:
    create = pp.create_loads if element == "load" else pp.create_sgens
    earlier = flag_of(net[element], "new_connection")
    index = create(net, *(rows[name].to_numpy() for name in ("bus", "p_mw", "q_mvar")))
    table = net[element]
    table["new_connection"] = earlier.reindex(table.index, fill_value=True)
    for name in ("name", "profile", "type"):
        if rows[name].notna().any():
            table[name] = table[name].astype(object) if name in table else None
            table.loc[index, name] = rows[name].to_numpy()
    if len(texts_of(table, "label")):
        table.loc[index, "label"] = [f"new {element} {number}" for number in index]
    return np.asarray(index)


def grow(settings: Growth | None, net: pandapowerNet) -> list[Finding]:
    """Multiply the powers of what is connected today."""
    if settings is None:
        return []
    table = read_table(settings.factors, settings, "growth") if settings.factors else None
    findings = []
    for element in GROWING:
        today = net[element][~flag_of(net[element], "new_connection")]
        by_rates = compounded(settings, element, today, net, [settings.years or 0])
        factors = pd.Series(by_rates[:, 0], today.index)
        if table is not None:
            own = own_factors(table, element, today, net)
            factors.loc[own.index] = own
        if (factors == 1).all():
            continue
        for column in today.columns.intersection(POWERS):
            net[element].loc[today.index, column] = today[column].astype(float) * factors
        size = today.p_mw * today.scaling * today.in_service.astype(bool)
        message = f"grows from {size.sum():.6g} MW to {(size * factors).sum():.6g} MW"
        findings.append(Finding("info", message, table=element))
    return findings + (table.all_findings() if table is not None else [])


def own_factors(table: Table, element: str, today: pd.DataFrame, net: pandapowerNet) -> pd.Series:
    """By element index, from rows that name an element or a bus."""
    table = table.take(_elements(table, "load") == element)
    header = table.require("factor", "multiplier", "growth_factor", "scaling")
    if header.unit == "percent":
        raise table.error("write a factor, such as 1.2, and no percentage", column=header)
    factors = table.numbers(header, required=True)
    table.refuse(factors < 0, header, "{} is negative")
    index = table.find("element_index", "id", "index", element)
    owner = index or table.require(*BUS)
    keys = (lookup(element, today) if index else lookup("bus", net.bus)).column(table, owner)
    table.refuse(keys.duplicated(), owner, "{} has two factors")
    if index:
        return factors.set_axis(keys)
    table.refuse(~keys.isin(today.bus), owner, f"bus {{}} has no {element}")
    return today.bus.map(factors.set_axis(keys)).dropna()
