"""The equipment that upgrades choose from: the user's own tables, or the default ones."""

import re

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.case import Catalogue
from feederplan.errors import Finding, input_error
from feederplan.files.units import squeeze
from feederplan.grid.columns import one_of, user_ids
from feederplan.phrases import counted, listed
from feederplan.reading.equipment import standard_types as standard
from feederplan.reading.equipment.conductors import SPELLINGS, read_conductors
from feederplan.reading.equipment.prices import for_area, of_defaults, price_columns
from feederplan.reading.tables.lookup import lookup, texts_of
from feederplan.reading.tables.table import Table
from feederplan.reading.tables.table_files import read_table
from feederplan.series import in_service
from feederplan.study.measure_tables import LineType, Upgrades
from feederplan.study.section import Ids

NAME = ("name", "std_type", "designation", "conductor", "type", "id", "column 1")
OVERHEAD = re.compile(r"^(ol|ohl|oh)$|overhead|freileitung|aerial")
CABLE = re.compile(r"^(cs|ug)$|cable|underground|kabel")
# A cable has ten times the capacitance of an overhead line, or more.
CABLE_NF_PER_KM = 50
TRANSFORMER_HEADERS = {
    "vn_hv_kv": ("kv", None, ("vn_hv", "hv", "primary", "u1", "hv_voltage", "primary_voltage")),
    "vn_lv_kv": ("kv", None, ("vn_lv", "lv", "secondary", "u2", "lv_voltage", "secondary_voltage")),
    "sn_mva": ("mva", None, ("sn", "s", "rating", "s_nom", "rated_power", "power")),
    "vk_percent": ("percent", None, ("vk", "uk", "z", "impedance")),
    "vkr_percent": ("percent", None, ("vkr", "ukr", "ur", "r")),
    "pfe_kw": ("kw", 0.0, ("pfe", "p0", "no_load_loss", "no_load_losses", "iron_loss")),
    "i0_percent": ("percent", 0.0, ("i0", "no_load_current")),
}
ELEMENTS = {"line": "line", "cable": "line", "trafo": "trafo", "transformer": "trafo"}


def read_catalogue(
    settings: Upgrades | None, net: pandapowerNet, currency: str | None = None
) -> tuple[Catalogue, list[Finding]]:
    """The ids in `settings` are indices already."""
    settings = settings or Upgrades()
    findings: list[Finding] = []
    lines = _lines(settings, net, currency, findings)
    transformers = _transformers(settings, net, currency, findings)
    prices = pd.DataFrame(columns=["element", "element_index", "type", "capex"])
    if settings.prices:
        table = read_table(settings.prices, settings, "upgrades")
        types = {"line": lines.index, "trafo": transformers.index}
        prices = _own_prices(table, net, types, currency)
        findings += table.all_findings()
    prices = prices.astype({"element_index": int, "capex": float})
    return Catalogue(lines, transformers, prices), findings


def _allowed(net: pandapowerNet, element: str, ids: Ids) -> pd.DataFrame:
    return in_service(net, element) if ids == "all" else net[element][net[element].index.isin(ids)]


def _lines(
    settings: Upgrades, net: pandapowerNet, currency: str | None, findings: list[Finding]
) -> pd.DataFrame:
    allowed = _allowed(net, "line", settings.lines)
    levels = np.unique(allowed.from_bus.map(net.bus.vn_kv).dropna())
    sources = settings.line_catalogue
    if sources or settings.line_types:
        area = settings.area or next(iter(texts_of(allowed, "location_type").mode()), "rural")
        files = [sources] if isinstance(sources, str) else sources or ()
        tables = [read_table(name, settings, "upgrades").without_templates() for name in files]
        parts = [_own_lines(table, area, levels, currency) for table in tables]
        lines = _each_once("line", [*parts, *map(_stated_line, settings.line_types)])
        findings += [finding for table in tables for finding in table.all_findings()]
    else:
        area = squeeze(settings.area or "rural")
        if area not in standard.TRENCH_PER_KM:
            raise input_error('upgrades.area: the default catalogue has "rural" and "urban"')
        lines = standard.default_lines(area)
        if len(allowed):
            prices = standard.LINE_PRICES.format(**standard.TRENCH_PER_KM[area])
            findings.append(of_defaults(f" for {area} lines", prices, currency))
    if len(unknown := allowed.index[~one_of(allowed, "type", "cs", "ol")]):
        names = listed(user_ids(allowed)[unknown], 5)
        message = (
            f"{counted(len(unknown), 'line')} ({names}) of no known kind: upgrades are priced"
            " as for buried cable, which costs more. Give each the type cs or ol (overhead)"
        )
        findings.append(Finding("warning", message, table="line", column="type"))
    bare = [
        f"{kv:g}" for kv in levels if not (lines.vn_kv_min.le(kv) & lines.vn_kv_max.ge(kv)).any()
    ]
    if bare:
        message = f"has no conductor for {listed(bare)} kV; give one in upgrades.line_catalogue"
        findings.append(Finding("warning", message, table="catalogue"))
    return lines


def _each_once(noun: str, parts: list[pd.DataFrame]) -> pd.DataFrame:
    types = pd.concat(parts)
    if types.index.has_duplicates:
        twice = listed(types.index[types.index.duplicated()])
        raise input_error(f"upgrades.{noun}_catalogue and {noun}_types have {twice} more than once")
    return types


def _stated_line(line: LineType) -> pd.DataFrame:
    row = pd.DataFrame(line.model_dump(exclude={"name", "kind"}), [line.name], dtype=float)
    row["vn_kv_min"], row["vn_kv_max"] = _served(row.pop("vn_kv"))
    row = row.fillna({"replace_capex_per_km": line.capex_per_km})
    return row.assign(type="cs" if line.kind == "cable" else "ol")


def _names(table: Table) -> pd.Index:
    header = table.require(*NAME)
    names = table.texts(header)
    if not len(table):
        raise table.error("has a header and no rows")
    table.refuse(names == "", header, "is blank")
    table.refuse(names.duplicated(), header, "{} is there twice")
    return pd.Index(names.to_numpy())


def _own_lines(table: Table, area: str, levels: np.ndarray, currency: str | None) -> pd.DataFrame:
    lines = read_conductors(table, None).fillna({"c_nf_per_km": 0.0})
    for name in ("r_ohm_per_km", "x_ohm_per_km", "max_i_ka"):
        header = table.require(name, *SPELLINGS[name])
        table.refuse(~(lines[name] > 0), header, "needs a number above 0, not {}")
    lines["type"] = _construction(table, lines.c_nf_per_km)
    lines["vn_kv_min"], lines["vn_kv_max"] = _voltages(table, levels)
    priced = [column for column in price_columns(table, currency) if column.per_km]
    per_km = [column for column in priced if not column.trench]
    new = for_area(table, [column for column in per_km if not column.replacing], area)
    if new is None:
        raise table.error("has no price by length; add a column capex_per_km")
    lines["capex_per_km"] = lines["replace_capex_per_km"] = new.read(table, required=True)
    if old_route := for_area(table, [column for column in per_km if column.replacing], area):
        lines["replace_capex_per_km"] = old_route.read(table).fillna(lines.capex_per_km)
    else:
        message = "has no replace_capex_per_km, so a new conductor costs as much as a new line"
        table.findings.append(table.finding("info", message))
    lines["trench_capex_per_km"] = 0.0
    if trench := for_area(table, [column for column in priced if column.trench], area):
        lines["trench_capex_per_km"] = price = trench.read(table).fillna(0.0)
        message = "{} is above the price of the cable with its trench"
        table.refuse(price > lines.capex_per_km, trench.header, message)
    return lines.set_axis(_names(table))


def _construction(table: Table, c_nf_per_km: pd.Series) -> list[str]:
    """By a row's own word, or else the name of its sheet or file, or else its capacitance."""
    header = table.find("kind", "construction", "type")
    own = table.texts(header) if header else [""] * len(table)

    def said(text: str) -> str | None:
        overhead, cable = (bool(word.search(squeeze(text))) for word in (OVERHEAD, CABLE))
        return None if overhead == cable else "ol" if overhead else "cs"

    whole = said(table.sheet or "") or said(table.file)
    return [
        said(text) or whole or ("ol" if 0 < capacitance < CABLE_NF_PER_KM else "cs")
        for text, capacitance in zip(own, c_nf_per_km, strict=True)
    ]


def _voltages(table: Table, levels: np.ndarray) -> tuple[pd.Series | float, pd.Series | float]:
    low, high = table.find("vn_kv_min"), table.find("vn_kv_max")
    if low and high:
        return table.numbers(low, required=True), table.numbers(high, required=True)
    if rated := table.find("vn", "voltage", "un", "u", "rated_voltage", "nominal_voltage", "kv"):
        return _served(table.quantity(rated, "kv", required=True))
    if len(levels) and levels.max() > 1.2 * levels.min():
        present = listed(f"{kv:g}" for kv in levels)
        raise table.error(f"names no voltage, and lines at {present} kV may use it; add vn_kv")
    return 0.0, np.inf


def _served(kv: pd.Series) -> tuple[pd.Series, pd.Series]:
    """A conductor for 20 kV serves from above 12 kV to 24 kV; others alike."""
    return (0.6001 * kv).where(kv > 1, 0.0), (1.2 * kv).where(kv > 1, 1.0)


def _transformers(
    settings: Upgrades, net: pandapowerNet, currency: str | None, findings: list[Finding]
) -> pd.DataFrame:
    parts = [
        pd.DataFrame(unit.model_dump(exclude={"name"}), [unit.name], dtype=float)
        for unit in settings.transformer_types
    ]
    if settings.transformer_catalogue:
        table = read_table(settings.transformer_catalogue, settings, "upgrades").without_templates()
        parts.insert(0, _own_transformers(table, settings.area or "rural", currency))
        findings += table.all_findings()
    if parts:
        return _each_once("transformer", parts)
    if len(allowed := _allowed(net, "trafo", settings.transformers)):
        findings.append(of_defaults(" for transformers", standard.TRANSFORMER_PRICES, currency))
    return standard.default_transformers(allowed)


def _own_transformers(table: Table, area: str, currency: str | None) -> pd.DataFrame:
    units = pd.DataFrame(index=table.cells.index)
    for name, (unit, default, spellings) in TRANSFORMER_HEADERS.items():
        header = (table.require if default is None else table.find)(name, *spellings)
        units[name] = default
        if header:
            units[name] = table.quantity(header, unit, required=default is None).fillna(0.0)
            least = units[name] <= 0 if default is None else units[name] < 0
            table.refuse(least, header, "{} is too small")
            if name == "vkr_percent":
                table.refuse(units[name] > units.vk_percent, header, "{} is above vk_percent")
    price = for_area(table, price_columns(table, currency), area)
    if price is None:
        raise table.error("has no price; add a column capex")
    units["capex"] = price.read(table, required=True)
    return units.set_axis(_names(table))


def _own_prices(
    table: Table, net: pandapowerNet, types: dict[str, pd.Index], currency: str | None
) -> pd.DataFrame:
    kind, index = table.require("element", "kind"), table.require("element_index", "id", "index")
    rows = pd.DataFrame({"element": table.texts(kind).map(squeeze).map(ELEMENTS)})
    table.refuse(rows.element.isna(), kind, "{} is neither line nor trafo")
    rows["element_index"], rows["type"] = 0, None
    named = table.find("type", "std_type")
    for element, known in types.items():
        mine = rows.element == element
        part = table.take(mine)
        rows.loc[mine, "element_index"] = lookup(element, net[element]).column(part, index)
        if named:
            spelled = {"": None, **{squeeze(name): name for name in known}}
            given = part.texts(named).map(squeeze)
            part.refuse(~given.isin(spelled), named, "the catalogue has no type {}")
            rows.loc[mine, "type"] = [spelled[name] for name in given]
    table.refuse(rows.duplicated(), index, "{} has two prices")
    price = for_area(table, price_columns(table, currency), "")
    if price is None:
        raise table.error("has no price; add a column capex")
    rows["capex"] = price.read(table, required=True)
    if price.per_km:
        table.refuse(rows.element != "line", kind, "a {} has no price by length")
        rows["capex"] *= rows.element_index.map(net.line.length_km)
    return rows.reset_index(drop=True)
