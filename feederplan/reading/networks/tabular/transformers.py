"""Transformers from a table of their nameplates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from feederplan.files.spelling import did_you_mean
from feederplan.files.units import UNITS, Header, squeeze
from feederplan.phrases import listed
from feederplan.reading.networks.building import standard_types
from feederplan.reading.networks.tabular.bases import Bases
from feederplan.reading.networks.tabular.branch_tables import rating_factors
from feederplan.reading.networks.tabular.sheet import Sheet

# A winding is rated within this factor of its bus. More would take other voltages for a winding's.
WINDING_RANGE = 1.15
_RATIO = r"^\s*(\d+(?:[.,]\d+)?)\s*(?:k?V)?\s*[/:]\s*(\d+(?:[.,]\d+)?)\s*(?:k?V)?\s*$"


def read_transformers(sheet: Sheet, bases: Bases) -> pd.DataFrame:
    """A row's own values come before those of its standard type."""
    first, second = sheet.ids("from_bus"), sheet.ids("to_bus")
    turned = bases.vn_kv(first) < bases.vn_kv(second)
    hv_bus, lv_bus = first.mask(turned, second), second.mask(turned, first)
    standard = _standard(sheet)
    rated = _rated_voltages(sheet, {"hv": bases.vn_kv(hv_bus), "lv": bases.vn_kv(lv_bus)}, standard)
    sn_mva = _measured(sheet, "sn", "mva", "power").fillna(standard.sn_mva)
    _require(sheet, "sn", sn_mva)
    ratio = _off_nominal(sheet)
    columns = {
        "name": sheet.texts("name").replace("", None),
        "hv_bus": hv_bus,
        "lv_bus": lv_bus,
        "sn_mva": sn_mva,
        "vn_hv_kv": rated["hv"] * ratio.mask(turned, 1),
        "vn_lv_kv": rated["lv"] * ratio.where(turned, 1),
        **_impedance(sheet, sn_mva, standard),
        "pfe_kw": (1e3 * _measured(sheet, "iron_loss", "mw", None)).fillna(
            standard.pfe_kw.fillna(0)
        ),
        "i0_percent": _percent(sheet, "i0").fillna(standard.i0_percent).fillna(0),
        "shift_degree": sheet.numbers("shift").fillna(standard.shift_degree).fillna(0),
        **_tap_changer(sheet, standard),
        **rating_factors(sheet),
        "parallel": sheet.numbers("parallel", 1),
        "in_service": sheet.conducts(),
    }
    return sheet.frame(columns, sheet.own_ids())


def _off_nominal(sheet: Sheet) -> pd.Series:
    """A tap as a factor on the turns: `1.025`, `102.5 %` or `+2.5 %`."""
    columns = sheet.headers("tap")
    if not columns or columns[0].text in sheet.used:  # `11/0.433` gave the windings
        return sheet.constant(1.0)
    column = sheet.table.with_cell_unit(sheet.require("tap"))
    if column.unit == "percent":
        ratio = sheet.table.numbers(column).fillna(0) / 100
        ratio = ratio.mask(ratio.abs() < 0.25, 1 + ratio)
    else:
        ratio = sheet.numbers("tap", 1.0)
    is_odd = ~ratio.between(0.8, 1.25)
    if sheet.headers("tap_step") and not sheet.headers("tap_pos") and not sheet.is_mapped("tap"):
        is_odd |= column.unit is None and bool((ratio == 1).all())
    remedy = f'set network.columns.trafo.tap_pos = "{column.text}" if it is a position'
    sheet.table.refuse(is_odd, column, f"{{}} is not taken as a ratio; {remedy}")
    return ratio


def _standard(sheet: Sheet) -> pd.DataFrame:
    """For each row, the values of the pandapower type that it names; NaN for any other."""
    names = sheet.texts("type").map(squeeze)
    types = standard_types("trafo").rename(index=squeeze)
    return types[~types.index.duplicated()].reindex(names).set_axis(names.index)


def _require(sheet: Sheet, name: str, values: pd.Series, otherwise: str = "") -> None:
    unknown = values.isna() & (sheet.texts("type") != "")
    if unknown.any() and not sheet.headers(name):
        given = sheet.texts("type")[unknown].iloc[0]
        hint = did_you_mean(given, standard_types("trafo").index)
        message = f"{given!r} is no standard type, and no column gives {name!r}{hint}"
        raise sheet.table.error(message, unknown.idxmax(), sheet.header("type"))
    if values.isna().all():
        raise sheet.missing(name, otherwise)


def _rated_voltages(
    sheet: Sheet, bus_kv: dict[str, pd.Series], standard: pd.DataFrame
) -> dict[str, pd.Series]:
    """A column of voltages near those of one side's buses is that winding's, under any header."""
    rated = {side: _measured(sheet, f"vn_{side}", "kv", "voltage") for side in bus_kv}
    open_sides = [side for side in bus_kv if not sheet.headers(f"vn_{side}")]
    open_sides = [side for side in open_sides if not sheet.is_mapped(f"vn_{side}")]
    spare = [header for header in sheet.table.headers if header.text not in sheet.used]
    options = [(h, values) for h in spare for values in _voltages(sheet, h)] if open_sides else []
    for side in open_sides:
        fitting = [(h, kv) for h, kv in options if _is_near(kv, bus_kv[side])]
        other_side = bus_kv["lv" if side == "hv" else "hv"]
        if len(fitting) == 1 and not _is_near(fitting[0][1], other_side):
            header, rated[side] = fitting[0]
            sheet.used.add(header.text)
            sheet.note(f"{header.text!r} gives the rated voltage of the {side} winding")
    for side in rated:
        rated[side] = rated[side].fillna(standard[f"vn_{side}_kv"])
        if rows := listed(rated[side].index[rated[side].isna()]):
            message = f"the {side} winding is taken to be rated at its bus's voltage in rows {rows}"
            sheet.note(
                f"{message}; otherwise give it in a column 'Vn {side.upper()} (kV)'", "warning"
            )
    return {side: rated[side].fillna(bus_kv[side]) for side in rated}


def _voltages(sheet: Sheet, header: Header) -> list[pd.Series]:
    """In kV: one for a column of voltages, and two for a column such as `11/0.433`."""
    header = sheet.table.with_cell_unit(header)
    if header.unit is None and "kv" in header.key:
        header = replace(header, unit="kv")
    base, size = UNITS[header.unit or "kv"]
    texts = sheet.table.texts(header)
    if base != "kv" or any(word in header.key for word in ("tap", "set", "target", "min", "max")):
        return []
    pairs = texts.str.extract(_RATIO)
    if pairs.notna().all(axis=None):  # each in kV or in V, which the buses tell apart
        sides = [pairs[at].str.replace(",", ".").astype(float) for at in pairs]
        return [each * side for side in sides for each in (1.0, 1e-3)]
    is_number = texts.str.fullmatch(r"[\d., ]*([eE][-+]?\d+)?(k?V)?|n/?a|NaN|-").all()
    return [size * sheet.table.numbers(header)] if header.unit and is_number else []


def _is_near(kv: pd.Series, bus_kv: pd.Series) -> bool:
    ratio = (kv / bus_kv).dropna()
    return len(ratio) > 0 and bool(ratio.between(1 / WINDING_RANGE, WINDING_RANGE).all())


def _measured(sheet: Sheet, name: str, unit: str, key: str | None) -> pd.Series:
    given = sheet.quantity(name, (unit,), key)
    return given.values if given else sheet.constant(np.nan)


def _percent(sheet: Sheet, name: str) -> pd.Series:
    """On the transformer's own rating."""
    return 100 * _measured(sheet, name, "pu", None)


def _impedance(sheet: Sheet, sn_mva: pd.Series, standard: pd.DataFrame) -> dict[str, pd.Series]:
    vk, vkx, x_over_r = _percent(sheet, "vk"), _percent(sheet, "vkx"), sheet.numbers("x_over_r")
    vkr = _percent(sheet, "vkr")
    for other in (
        100 * _measured(sheet, "copper_loss", "mw", None) / sn_mva,
        vk / np.hypot(1, x_over_r),
        vkx / x_over_r,
        (vk**2 - vkx**2).clip(lower=0) ** 0.5,
        standard.vkr_percent,
    ):
        vkr = vkr.fillna(other)
    vk = vk.fillna(np.hypot(vkr, vkx)).fillna(standard.vk_percent)
    _require(sheet, "vk", vk)
    _require(sheet, "vkr", vkr, ", or else that of copper_loss or x_over_r")
    if any(header.unit == "pu" for name in ("vk", "vkr") for header in sheet.headers(name)):
        sheet.note("per-unit impedances are taken to be on each transformer's rating", "warning")
    return {"vk_percent": vk, "vkr_percent": vkr}


def _tap_changer(sheet: Sheet, standard: pd.DataFrame) -> dict[str, pd.Series]:
    step = _percent(sheet, "tap_step").fillna(standard.tap_step_percent)
    side = sheet.texts("tap_side").str.lower()
    side = side.where(side != "", standard.tap_side)
    if (step.notna() & side.isna()).any():
        sheet.note("tap changers with no side are taken to be on the high-voltage side")
    names = ("tap_neutral", "tap_min", "tap_max")
    ends = {name: sheet.numbers(name).fillna(standard[name]) for name in names}
    position, neutral = sheet.numbers("tap_pos"), ends["tap_neutral"].fillna(0)
    if (step.isna() & position.notna() & (position != neutral)).any():
        raise sheet.missing("tap_step", ", since a tap position means nothing without its step")
    if (ends["tap_neutral"].isna() & (ends["tap_min"] > 0)).any():
        raise sheet.missing("tap_neutral", ", since the positions do not include 0")
    if (ends["tap_neutral"].isna() & ends["tap_min"].isna()).any() and position.min() > 0:
        message = "position 0 is taken to be neutral; if it is not, add a column 'Tap neutral'"
        sheet.note(message, "warning")
    return ends | {
        "tap_step_percent": step,
        "tap_side": side.astype(object).where(side.notna(), "hv").where(step.notna(), None),
        "tap_changer_type": sheet.constant("Ratio").where(step.notna(), None),
        "tap_neutral": neutral,
        "tap_pos": position.fillna(standard.tap_neutral),
    }
