"""Lines and their types from their tables."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from feederplan.data_contracts.inputs import UNRATED_MVA
from feederplan.errors import Finding, InputError, collecting
from feederplan.files.units import squeeze
from feederplan.phrases import counted
from feederplan.reading.networks.tabular.bases import Bases
from feederplan.reading.networks.tabular.sheet import Quantity, Sheet
from feederplan.reading.tables.vocabulary import STATES

_SERIES = ("ohm", "ohm/km", "pu")
_MEASURES = {
    "r": (_SERIES, "impedance"),
    "x": (_SERIES, "impedance"),
    "z": (_SERIES, "impedance"),
    "inductance": (("mh", "mh/km"), None),
    "b": (("us", "us/km", "pu"), "susceptance"),
    "c": (("nf", "nf/km"), None),
}
_YEAR = r"( for| in)?\W+20\d\d\W*$"  # as in `Planned 2027`
_CONSTRUCTION = {
    **dict.fromkeys(("cs", "cable", "underground", "ug"), "cs"),
    **dict.fromkeys(("ol", "overhead", "overheadline", "oh", "ohl"), "ol"),
}


@dataclass(frozen=True)
class _Route:
    """What turns a line's values into values per km."""

    sheet: Sheet
    bases: Bases
    vn_kv: pd.Series
    length_km: pd.Series  # NaN where the table gives none

    @property
    def km(self) -> pd.Series:
        """A line of no or unknown length must still carry its impedance."""
        return self.length_km.fillna(1.0).replace(0, 1e-6)

    def per_km(self, given: Quantity) -> pd.Series:
        if given.unit.endswith("/km"):
            self.needs_length(given.values.fillna(0) != 0)
            return given.values
        if given.unit != "pu":
            return given.values / self.km
        if not given.values.fillna(0).any():
            return given.values
        base_ohm = self.vn_kv**2 / self.bases.mva(self.sheet, given.column)
        is_charging = given.column.text in [one.text for one in self.sheet.headers("b")]
        return given.values * (1e6 / base_ohm if is_charging else base_ohm) / self.km

    def needs_length(self, rows: pd.Series) -> None:
        if (rows & self.length_km.isna()).any():
            column = self.sheet.require("length")
            message = "is blank, and the impedance is per km"
            self.sheet.table.refuse(rows & self.length_km.isna(), column, message)

    def read(self, name: str) -> pd.Series:
        """Per km. Columns that say the same in other units must agree."""
        found = self.sheet.quantities(name, *_MEASURES[name])
        if len(found) > 1:
            usable = [
                one
                for one in found
                if (one.unit != "pu" or self.bases.stated_mva)
                and ("/" not in one.unit or self.length_km.notna().all())
            ]
            found = usable or found
        given = [replace(one, values=self.per_km(one)) for one in found]
        values = given[0].values if given else self.sheet.constant(np.nan)
        for other in given[1:]:
            wholes = (replace(one, values=one.values * self.km) for one in (given[0], other))
            self.sheet.require_agreement(name, *wholes)
            values = values.fillna(other.values)
        return values


def read_lines(sheet: Sheet, bases: Bases, types: pd.DataFrame) -> pd.DataFrame:
    """pandapower's columns, with `is_candidate`, `capex`, `tap` and `shift`."""
    ends = {end: sheet.ids(end) for end in ("from_bus", "to_bus")}
    errors: list[Finding] = []
    length_km = sheet.constant(1.0)
    with collecting(errors):
        length = sheet.quantity("length", ("km",), "length")
        length_km = length.values if length else sheet.constant(np.nan)
    route = _Route(sheet, bases, bases.vn_kv(ends["from_bus"]), length_km)
    kind = sheet.texts("type")
    standard = types.reindex(kind.map(squeeze)).set_axis(kind.index)
    columns: dict[str, pd.Series] = {}
    for read in (_impedance, _charging, _rating, _state):
        with collecting(errors):
            columns |= read(route, standard)
    if errors:
        raise InputError(errors)
    if length_km.isna().any():
        sheet.note("lines with no length count as 1 km, also where a price is per km", "warning")
    sheet.confirm("vn", "kv", route.vn_kv, at_least=True)
    construction = kind.map(squeeze).map(_CONSTRUCTION)
    std_type = kind.where((kind != "") & construction.isna(), None)
    for header in sheet.headers("construction"):
        stated = sheet.table.texts(header).map(squeeze)
        if stated.isin(["", *_CONSTRUCTION]).all():
            sheet.take("construction", header)
            construction = construction.where(construction.notna(), stated.map(_CONSTRUCTION))
    columns |= {
        "name": sheet.texts("name").replace("", None),
        "length_km": route.km,
        "parallel": sheet.numbers("parallel", 1),
        "std_type": std_type,
        "type": construction.astype(object).where(construction.notna(), None),
        **rating_factors(sheet),
        "capex": sheet.numbers("capex"),
        "tap": sheet.numbers("tap", 1).replace(0, 1),
        "shift": sheet.numbers("shift", 0),
    }
    return sheet.frame(ends | columns, sheet.own_ids())


def rating_factors(sheet: Sheet) -> dict[str, pd.Series]:
    """Of a line or a transformer."""
    columns = {"df": sheet.numbers("derating", 1.0)}
    if sheet.headers("max_loading") and (limit := sheet.quantity("max_loading", ("pu",), None)):
        columns["max_loading_percent"] = 100 * limit.values
    return columns


def _impedance(route: _Route, standard: pd.DataFrame) -> dict[str, pd.Series]:
    sheet, settings = route.sheet, route.sheet.settings
    given = {name: route.read(name) for name in "rx"}
    given["x"] = given["x"].fillna(route.read("inductance") * _ohm_per_mh(route.bases.f_hz))
    whole = np.hypot(given["r"], given["x"])
    sheet.confirm("z", "ohm/km", whole)
    sheet.confirm("z", "ohm", whole * route.km)
    magnitude = route.read("z") if given["r"].isna().any() else given["r"] * np.nan
    own = given["r"].notna() | magnitude.notna()
    given = {name: given[name].fillna(standard[f"{name}_ohm_per_km"]) for name in "rx"}
    magnitude = magnitude.fillna(settings.z_ohm_per_km or np.nan).where(given["r"].isna())
    if magnitude.notna().any():
        if settings.r_over_x is None:
            raise sheet.error("only the magnitude of the impedance is known; set network.r_over_x")
        x = magnitude / math.hypot(settings.r_over_x, 1)
        given = {"r": given["r"].fillna(x * settings.r_over_x), "x": given["x"].fillna(x)}
        sheet.note(f"R/X = {settings.r_over_x:g} splits {counted(x.notna().sum(), 'impedance')}")
    for name, values in given.items():
        default = getattr(settings, f"{name}_ohm_per_km")
        if values.isna().any() and default is not None:
            sheet.note(
                f"{name} = {default:g} ohm/km in {counted(values.isna().sum(), 'line')}, as set"
            )
            given[name] = values.fillna(default)
        elif values.isna().any() and (route.vn_kv.notna().all() or not sheet.headers(name)):
            raise _no_impedance(sheet, name, values.isna())
    route.needs_length(~own & route.vn_kv.notna())
    return {f"{name}_ohm_per_km": values for name, values in given.items()}


def _ohm_per_mh(f_hz: float) -> float:
    return 2e-3 * math.pi * f_hz


def _no_impedance(sheet: Sheet, name: str, rows: pd.Series) -> InputError:
    remedy = f"set network.{name}_ohm_per_km, or network.z_ohm_per_km and network.r_over_x"
    if not sheet.headers("length"):  # a value per km would not help
        remedy = f"add a column of lengths and {remedy}"
    if rows.all():
        return sheet.missing(name, f", or else {remedy}")
    if columns := sheet.headers(name) or sheet.headers("type"):
        message = f"{{}} gives no value for {name}; fill it in, or {remedy}"
        return InputError(sheet.table.faults(rows, columns[0], message))
    return sheet.error(f"no impedance for {counted(rows.sum(), 'line')}; {remedy}")


def _charging(route: _Route, standard: pd.DataFrame) -> dict[str, pd.Series]:
    from_b = route.read("b") * 1e3 / (2 * math.pi * route.bases.f_hz)
    return {"c_nf_per_km": route.read("c").fillna(from_b).fillna(standard.c_nf_per_km).fillna(0)}


def _rating(route: _Route, standard: pd.DataFrame) -> dict[str, pd.Series]:
    sheet = route.sheet
    per_ka = 3**0.5 * route.vn_kv
    max_i_ka = sheet.constant(np.nan)
    if given := sheet.quantity("rating", ("ka", "mva", "mw"), "rating"):
        max_i_ka = given.values if given.unit == "ka" else given.values / per_ka
    return {"max_i_ka": max_i_ka.replace(0, np.nan).fillna(standard.max_i_ka)}


def _state(route: _Route, _: pd.DataFrame) -> dict[str, pd.Series]:
    sheet = route.sheet
    marks = {squeeze(mark) for mark in sheet.settings.candidate_types}
    planned = (
        sheet.meanings("status").map(lambda text: squeeze(re.sub(_YEAR, "", text))).isin(marks)
    )
    is_candidate = planned | sheet.meanings("type").map(squeeze).isin(marks)
    if is_candidate.any():
        sheet.note(f"{counted(is_candidate.sum(), 'candidate line')}, by network.candidate_types")
    built = replace(sheet, table=sheet.table.take(~planned))
    in_service = built.conducts().reindex(planned.index, fill_value=True)
    is_open = sheet.meanings("type").map(lambda text: STATES.get(squeeze(text)) is False)
    if is_open.any():
        sheet.note(f"open, by their type: {counted(is_open.sum(), 'line')}")
    return {"is_candidate": is_candidate, "in_service": in_service & ~is_open}


def is_per_unit(sheet: Sheet) -> bool:
    """Then a branch between two voltage levels is a transformer, and not a mistake."""
    return any(one.unit == "pu" for one in sheet.quantities("x", *_MEASURES["x"]))


def read_line_types(sheet: Sheet, f_hz: float) -> pd.DataFrame:
    """Values per km, by the squeezed name of the type."""
    columns = {}
    for name, column in (("r", "r_ohm_per_km"), ("x", "x_ohm_per_km")):
        if given := sheet.quantity(name, ("ohm/km",), "impedance"):
            columns[column] = given.values
    if "x_ohm_per_km" not in columns and (given := sheet.quantity("inductance", ("mh/km",), None)):
        columns["x_ohm_per_km"] = given.values * _ohm_per_mh(f_hz)
    if given := sheet.quantity("c", ("nf/km",), None):
        columns["c_nf_per_km"] = given.values
    elif given := sheet.quantity("b", ("us/km",), "susceptance"):
        columns["c_nf_per_km"] = given.values * 1e3 / (2 * math.pi * f_hz)
    if given := sheet.quantity("rating", ("ka",), "rating"):
        columns["max_i_ka"] = given.values
    sheet.confirm("vn", "kv", sheet.constant(0.0), at_least=True)  # a rating of the insulation
    names = sheet.texts("type").map(squeeze)
    sheet.table.refuse(names.duplicated(), sheet.require("type"), "{} stands twice")
    return pd.DataFrame(columns).set_axis(names)


def split_transformers(
    lines: pd.DataFrame, bases: Bases, per_unit: bool
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The lines, the branches that change the voltage, and those branches' charging as shunts."""
    from_kv, to_kv = bases.vn_kv(lines.from_bus), bases.vn_kv(lines.to_bus)
    steps = per_unit & (from_kv != to_kv) & from_kv.notna() & to_kv.notna()
    is_trafo = (steps | (lines["tap"] != 1) | (lines["shift"] != 0)).to_numpy()
    rows, from_kv, to_kv = lines[is_trafo], from_kv[is_trafo], to_kv[is_trafo]
    sn_mva = (rows.max_i_ka * 3**0.5 * from_kv).fillna(UNRATED_MVA)
    percent = 100 * rows.length_km * sn_mva / from_kv**2
    down = from_kv >= to_kv
    trafos = rows[["name", "parallel", "df", "in_service", "origin"]].assign(
        hv_bus=rows.from_bus.where(down, rows.to_bus),
        lv_bus=rows.to_bus.where(down, rows.from_bus),
        sn_mva=sn_mva,
        vn_hv_kv=(from_kv * rows["tap"]).where(down, to_kv),
        vn_lv_kv=to_kv.where(down, from_kv * rows["tap"]),
        vk_percent=np.hypot(rows.r_ohm_per_km, rows.x_ohm_per_km) * percent,
        vkr_percent=rows.r_ohm_per_km * percent,
        shift_degree=rows["shift"].where(down, -rows["shift"]),
    )
    half = -math.pi * bases.f_hz * 1e-9 * rows.c_nf_per_km * rows.length_km * from_kv**2
    ends = ((rows.from_bus, half / rows["tap"] ** 2), (rows.to_bus, half))
    shunts = pd.concat(
        pd.DataFrame({"bus": bus, "q_mvar": q_mvar, "in_service": rows.in_service})
        for bus, q_mvar in ends
    )
    return lines[~is_trafo], trafos, shunts[shunts.q_mvar.abs() > 0].reset_index(drop=True)
