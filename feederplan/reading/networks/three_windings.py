"""Three-winding transformers as their star of three two-winding ones, as pandapower solves them."""

from contextlib import suppress
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Complexes
from feederplan.errors import Finding, input_error
from feederplan.grid.columns import bus_columns, flag_of
from feederplan.grid.shunts import live
from feederplan.grid.windings import tapped_windings
from feederplan.reading.networks.blanks import DEFAULTS

SIDES = ("hv", "mv", "lv")
LEAST_VK_PERCENT = 1e-4  # pandapower cannot solve a winding with none
_TAP = ("tap_neutral", "tap_min", "tap_max", "tap_pos", "tap_step_percent", "tap_step_degree")


def split_three_windings(net: pandapowerNet) -> list[Finding]:
    """Each goes out of service. Its star point is a new bus, and its windings have `winding_of`."""
    stars: dict[object, int] = {}
    units = live(net, "trafo3w")
    twins = {index: _symmetry(net, index, unit) for index, unit in units.iterrows()}
    for index, unit in units.iterrows():
        try:
            row = _todays_row(net, unit)
            z_percent = _star({**unit, **row})
        except (AttributeError, KeyError, TypeError, ValueError):
            message = "a value is blank or impossible"
            raise input_error(message, table="trafo3w", row=index) from None
        if twins[index] not in stars:
            stars[twins[index]] = _add_star_point(net, index, unit)
        _split(net, index, unit, stars[twins[index]], z_percent, row)
    idle = units.index.difference(tapped_windings(net))
    idle = idle[(units.tap_pos - units.tap_neutral).abs()[idle] > 0] if len(idle) else idle
    blank = "its tap position has no effect, since a value of its changer is blank"
    return [
        *(Finding("info", "is not upgraded", "trafo3w", index) for index in units.index),
        *(
            Finding("warning", blank, "trafo3w", i)
            for i in idle
            if not _todays_row(net, units.loc[i])
        ),
    ]


def _symmetry(net: pandapowerNet, index: int, unit: pd.Series) -> object:
    """Equal for equal units in parallel, whose star points have one voltage and can be one bus."""
    switches = net.switch[(net.switch.et == "t3") & (net.switch.element == index)]
    if not switches.closed.all():
        return index
    at_tertiary = (
        sum((net[name][column] == unit.lv_bus).sum() for name, column in bus_columns(net))
        + ((net.switch.et == "b") & (net.switch.element == unit.lv_bus)).sum()
    )
    is_idle = at_tertiary == 1 + (switches.bus == unit.lv_bus).sum()
    values = unit.filter(regex=r"^(sn|vn|vkr?|pfe|i0|shift|tap|id_char|loss|[hm]v_bus)").dropna()
    return (*values.items(), None if is_idle else unit.lv_bus)


def _name(index: int, unit: pd.Series) -> str:
    texts = (unit.get(column) for column in ("label", "name"))
    return next((text for text in texts if isinstance(text, str)), str(index))


def _add_star_point(net: pandapowerNet, index: int, unit: pd.Series) -> int:
    place = net.bus.loc[unit.hv_bus, ["vn_kv", "geo"]]
    star = _append(net, "bus", **place, name=f"star point of {_name(index, unit)}", star_point=True)
    net.bus["star_point"] = flag_of(net.bus, "star_point")
    return star


def _split(
    net: pandapowerNet,
    index: int,
    unit: pd.Series,
    star: int,
    z_percent: Complexes,
    row: dict[str, Any],
) -> None:
    loss_side = unit.get("loss_side", "hv")  # with any other, pandapower has no idle losses
    # Any rated voltage serves at the star point. With this one it is near the mv bus, per unit.
    star_kv = net.bus.vn_kv[star] * unit.vn_mv_kv / net.bus.vn_kv[unit.mv_bus]
    if "label" not in net.trafo:  # so that a message names the unit, and not the winding's number
        net.trafo["label"] = None
    for side, z in zip(SIDES, z_percent, strict=True):
        winding = _append(
            net,
            "trafo",
            hv_bus=unit.hv_bus if side == "hv" else star,
            lv_bus=star if side == "hv" else unit[f"{side}_bus"],
            winding_of=float(index),
            winding_side=side,
            sn_mva=unit[f"sn_{side}_mva"],
            vn_hv_kv=unit.vn_hv_kv if side == "hv" else star_kv,
            vn_lv_kv=star_kv if side == "hv" else unit[f"vn_{side}_kv"],
            vk_percent=np.copysign(max(abs(z), LEAST_VK_PERCENT), z.imag),
            vkr_percent=z.real,
            pfe_kw=unit.pfe_kw * (side == loss_side),
            i0_percent=unit.i0_percent * (side == loss_side),
            shift_degree=unit.get(f"shift_{side}_degree", 0.0),
            name=f"{_name(index, unit)} (three-winding, {side} side)",
        )
        if unit.get("tap_side") == side:
            _add_tap(net, winding, unit, row)
        switches = net.switch[(net.switch.et == "t3") & (net.switch.element == index)]
        for closed in switches.closed[switches.bus == unit[f"{side}_bus"]]:
            _append(net, "switch", bus=unit[f"{side}_bus"], element=winding, et="t", closed=closed)
    net.trafo3w.loc[index, "in_service"] = False


def _append(net: pandapowerNet, element: str, /, **values: Any) -> int:
    """One row. pandapower's own functions fail on the blank flags that converters leave."""
    table = net[element]
    # Windings fill gaps and a plan adds above them, so a run splits as its input did.
    first = 0 if element == "trafo" else int(max(table.index, default=-1)) + 1
    index = next(number for number in count(first) if number not in table.index)
    row = (
        dict.fromkeys(table.select_dtypes(["bool", "boolean"]), False) | DEFAULTS[element] | values
    )
    if "label" in table:
        row["label"] = None if (table.label == row["name"]).any() else row["name"]
    grown = table.astype(object).reindex(
        index=[*table.index, index], columns=[*dict.fromkeys([*table, *row])]
    )
    grown = grown.astype(object)
    grown.loc[index] = [row.get(column) for column in grown]
    net[element] = grown.infer_objects()
    for column, dtype in table.dtypes.items():
        with suppress(TypeError, ValueError):  # an integer column that the row leaves blank
            net[element][column] = grown[column].astype(dtype)
    return index


def _todays_row(net: pandapowerNet, unit: pd.Series) -> dict[str, Any]:
    """What a characteristic table gives for the present position."""
    if unit.get("tap_dependency_table") not in (True,):
        return {}
    table = net.trafo_characteristic_table
    rows = table[table.id_characteristic == unit.id_characteristic_table].set_index("step")
    return rows.loc[unit.tap_pos].dropna().to_dict()


def _star(unit: dict[str, Any]) -> Complexes:
    """Each winding's impedance, in percent on its own rating."""
    sn_mva, vn_kv, vk, vkr = (
        np.array([unit[form.format(side)] for side in SIDES], float)
        for form in ("sn_{}_mva", "vn_{}_kv", "vk_{}_percent", "vkr_{}_percent")
    )
    if not ((sn_mva > 0) & (vn_kv > 0) & (vk > 0) & (vk >= vkr) & (vkr >= 0)).all():
        raise ValueError("no transformer")
    # From each side to the next, on the smaller of their ratings.
    between = (vkr + 1j * np.sqrt(vk**2 - vkr**2)) / np.minimum(sn_mva, np.roll(sn_mva, -1))
    return (between.sum() / 2 - np.roll(between, -1)) * sn_mva


def _add_tap(net: pandapowerNet, winding: int, unit: pd.Series, row: dict[str, Any]) -> None:
    """A table that changes all three windings at once is taken at today's position."""
    at_star = unit.get("tap_at_star_point") in (True,)
    end = "hv" if (unit.tap_side == "hv") != at_star else "lv"
    if row:
        net.trafo.loc[winding, f"vn_{end}_kv"] *= row["voltage_ratio"] ** (-1 if at_star else 1)
        turn = row.get("angle_deg", 0.0) * (1 if unit.tap_side == "hv" else -1)
        net.trafo.loc[winding, "shift_degree"] += turn
        return
    for column in ("tap_side", "tap_changer_type"):
        net.trafo[column] = net.trafo.get(column, pd.Series(None, net.trafo.index)).astype(object)
    net.trafo.loc[winding, list(_TAP)] = pd.to_numeric(unit.reindex(_TAP)).to_numpy(float)
    net.trafo.loc[winding, ["tap_side", "tap_changer_type"]] = end, unit.get("tap_changer_type")
    if at_star:
        _tabulate(net, winding, unit.get("tap_changer_type") in ("Ratio", "Symmetrical"))


def _tabulate(net: pandapowerNet, winding: int, is_active: bool) -> None:
    """At the star point a changer divides the turns, which only a table can say."""
    own = net.trafo.loc[winding]
    if not is_active or pd.isna(own[list(_TAP)]).any():  # pandapower passes over it too
        net.trafo.loc[winding, list(_TAP)] = np.nan
        return
    steps = np.arange(min(own.tap_min, own.tap_pos), max(own.tap_max, own.tap_pos) + 1)
    step = own.tap_step_percent / 100 * np.exp(1j * np.radians(own.tap_step_degree))
    ratio = 1 / (1 + step * (steps - own.tap_neutral))
    earlier = net.get("trafo_characteristic_table", pd.DataFrame({"id_characteristic": []}))
    number = 1 + int(max(earlier.id_characteristic, default=-1))
    values = {"voltage_ratio": np.abs(ratio), "angle_deg": np.angle(ratio, deg=True)}
    values |= {name: own[name] for name in ("vk_percent", "vkr_percent")}
    rows = pd.DataFrame({"id_characteristic": number, "step": steps.astype(int), **values})
    tables = [earlier, rows] if len(earlier) else [rows]
    net["trafo_characteristic_table"] = pd.concat(tables, ignore_index=True)
    net.trafo.loc[winding, "tap_dependency_table"] = True
    net.trafo.loc[winding, "id_characteristic_table"] = number
