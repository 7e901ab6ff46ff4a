"""From the stars that are planned on, back to the three-winding transformers that were given."""

import copy

import pandas as pd
from pandapower import pandapowerNet

from feederplan.grid.columns import flag_of


def windings(net: pandapowerNet) -> pd.DataFrame:
    """The transformers that stand for one side of a three-winding one: its `unit` and `side`."""
    marks = net.trafo.reindex(columns=["winding_of", "winding_side"]).dropna()
    return marks.set_axis(["unit", "side"], axis=1).astype({"unit": int})


def tapped_windings(net: pandapowerNet) -> pd.Series:
    """The unit of each winding that has the unit's tap changer."""
    units = windings(net).unit
    return units[net.trafo.tap_pos[units.index].notna()]


def star_points(net: pandapowerNet) -> pd.Index:
    return net.bus.index[flag_of(net.bus, "star_point")]


def with_three_windings(net: pandapowerNet) -> pandapowerNet:
    """Each star as its unit again, at its winding's tap. Other tables are shared with `net`."""
    parts = windings(net)
    if parts.empty:
        return net
    joined, units = copy.copy(net), net.trafo3w.copy()
    high, tapped = parts.unit[parts.side == "hv"], tapped_windings(net)
    # A star point is out of service where its unit lies above the study's sources.
    units.loc[high, "in_service"] = net.bus.in_service[net.trafo.lv_bus[high.index]].to_numpy()
    for column in ("tap_pos", "tap_neutral", "tap_changer_type") if len(tapped) else ():
        units[column] = units.get(column, pd.Series(None, units.index, object))
        units.loc[tapped, column] = net.trafo[column][tapped.index].to_numpy()
    joined["trafo3w"] = units
    joined["bus"] = net.bus.drop(index=star_points(net), columns="star_point")
    joined["trafo"] = net.trafo.drop(index=parts.index, columns=["winding_of", "winding_side"])
    joined["switch"] = net.switch[~((net.switch.et == "t") & net.switch.element.isin(parts.index))]
    if joined.trafo.label.isna().all():
        del joined.trafo["label"]
    if (table := net.get("trafo_characteristic_table")) is not None:
        own = net.trafo.id_characteristic_table[parts.index].dropna()
        joined["trafo_characteristic_table"] = table[~table.id_characteristic.isin(own)]
    return joined
