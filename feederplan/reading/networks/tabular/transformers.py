"""Transformers from a table of their nameplates."""

import numpy as np
import pandas as pd

from feederplan.reading.networks.tabular.bases import Bases
from feederplan.reading.networks.tabular.sheet import Sheet


def read_transformers(sheet: Sheet, bases: Bases) -> pd.DataFrame:
    first, second = sheet.ids("from_bus"), sheet.ids("to_bus")
    turned = bases.vn_kv(first) < bases.vn_kv(second)
    hv_bus, lv_bus = first.mask(turned, second), second.mask(turned, first)
    rating = sheet.quantity("sn", ("mva",), "power")
    if rating is None:
        raise sheet.missing("sn")
    rated = {
        side: _measured(sheet, f"vn_{side}", "kv", "voltage").fillna(bases.vn_kv(bus))
        for side, bus in (("hv", hv_bus), ("lv", lv_bus))
    }
    ratio = sheet.numbers("tap", 1.0)
    if not ratio.between(0.8, 1.25).all():
        message = "{} is no ratio; for a position, set network.columns.trafo.tap_pos and .tap"
        sheet.table.refuse(~ratio.between(0.8, 1.25), sheet.require("tap"), message)
    columns = {
        "name": sheet.texts("name").replace("", None),
        "hv_bus": hv_bus,
        "lv_bus": lv_bus,
        "sn_mva": rating.values,
        "vn_hv_kv": rated["hv"] * ratio.mask(turned, 1),
        "vn_lv_kv": rated["lv"] * ratio.where(turned, 1),
        **_impedance(sheet, rating.values),
        "pfe_kw": 1e3 * _measured(sheet, "iron_loss", "mw", None).fillna(0),
        "i0_percent": _percent(sheet, "i0").fillna(0),
        "shift_degree": sheet.numbers("shift", 0),
        **_tap_changer(sheet),
        "parallel": sheet.numbers("parallel", 1),
        "in_service": sheet.flags("status", True),
    }
    return sheet.frame(columns, sheet.own_ids())


def _measured(sheet: Sheet, name: str, unit: str, key: str | None) -> pd.Series:
    given = sheet.quantity(name, (unit,), key)
    return given.values if given else sheet.constant(np.nan)


def _percent(sheet: Sheet, name: str) -> pd.Series:
    """On the transformer's own rating."""
    return 100 * _measured(sheet, name, "pu", None)


def _impedance(sheet: Sheet, sn_mva: pd.Series) -> dict[str, pd.Series]:
    from_loss = 100 * _measured(sheet, "copper_loss", "mw", None) / sn_mva
    vkr = _percent(sheet, "vkr").fillna(from_loss)
    vk = _percent(sheet, "vk").fillna(np.hypot(vkr, _percent(sheet, "vkx")))
    for name, values in (("vkr", vkr), ("vk", vk)):
        if values.isna().all():
            raise sheet.missing(name)
    if any(header.unit == "pu" for name in ("vk", "vkr") for header in sheet.headers(name)):
        sheet.note("per-unit impedances are taken to be on each transformer's rating", "warning")
    return {"vk_percent": vk, "vkr_percent": vkr}


def _tap_changer(sheet: Sheet) -> dict[str, pd.Series]:
    step = _percent(sheet, "tap_step")
    side = sheet.texts("tap_side").str.lower()
    if (step.notna() & (side == "")).any():
        sheet.note("tap changers with no side are taken to be on the high-voltage side")
    return {
        "tap_step_percent": step,
        "tap_side": side.replace("", "hv").where(step.notna(), None),
        "tap_changer_type": sheet.constant("Ratio").where(step.notna(), None),
        "tap_neutral": sheet.numbers("tap_neutral", 0),
        **{name: sheet.numbers(name) for name in ("tap_pos", "tap_min", "tap_max")},
    }
