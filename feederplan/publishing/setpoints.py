"""Setpoints as arrays, and as the rows of the published table."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.publishing.given_ids import with_stars, without_stars
from feederplan.publishing.labels import labels
from feederplan.series import Setpoints, in_service, undispatched
from feederplan.study import Study
from feederplan.verification.devices import holds_band, on_load_taps
from feederplan.verification.network_limits import is_new

VALUES = ("p_mw", "q_mvar", "available_mw", "tap_pos", "step", "shift_mw", "held_back_mw")
FIELDS = {  # element -> column of the table -> field of `Setpoints`
    "load": {"p_mw": "drawn_mw", "q_mvar": "load_q_mvar", "shift_mw": "load_shift_mw"},
    "sgen": {
        "p_mw": "sgen_p_mw",
        "q_mvar": "sgen_q_mvar",
        "available_mw": "available_mw",
        "held_back_mw": "held_back_mw",
    },
    "storage": {"p_mw": "storage_p_mw", "q_mvar": "storage_q_mvar"},
    "trafo": {"tap_pos": "tap_pos"},
    "shunt": {"step": "shunt_step"},
}
POSITIONS = {"trafo": "tap_pos", "shunt": "shunt_step"}


def setpoint_rows(
    net: pandapowerNet, study: Study, scenarios: Mapping[str, Setpoints]
) -> pd.DataFrame:
    """By scenario, period, element and id. Only transformers and shunts that may move have rows."""
    listed = {element: np.ones(len(in_service(net, element)), bool) for element in FIELDS}
    listed["trafo"], listed["shunt"] = (
        on_load_taps(net, study) | holds_band(net),
        is_new(in_service(net, "shunt")),
    )
    for setpoints, (element, field) in product(scenarios.values(), POSITIONS.items()):
        moved = getattr(setpoints, field) - getattr(undispatched(net, setpoints), field)
        listed[element] = listed[element] | (abs(moved) > 0).any(axis=1)
    ids = {element: in_service(net, element).index[rows] for element, rows in listed.items()}
    keys = {
        "element": np.repeat(np.array(list(ids), object), [len(index) for index in ids.values()]),
        "element_index": np.concatenate(list(ids.values())).astype(int),
        "label": np.concatenate([labels(net, element, index) for element, index in ids.items()]),
    }
    size, count = len(keys["element"]), next(iter(scenarios.values())).load_p_mw.shape[1]
    values = {column: np.full((len(scenarios), count, size), np.nan) for column in VALUES}
    for number, setpoints in enumerate(scenarios.values()):
        for element, fields in FIELDS.items():
            places = keys["element"] == element
            for column, field in fields.items():
                values[column][number][:, places] = getattr(setpoints, field)[listed[element]].T
    columns = {
        "scenario": np.repeat(np.array(list(scenarios), object), count * size),
        "period": np.tile(np.repeat(np.arange(count), size), len(scenarios)),
        **{name: np.tile(key, count * len(scenarios)) for name, key in keys.items()},
        **{name: value.ravel() for name, value in values.items()},
    }
    return without_stars(pd.DataFrame(columns, copy=False), net)


def from_rows(net: pandapowerNet, rows: pd.DataFrame, count: int) -> Setpoints:
    """One scenario over `count` periods. What has no row is NaN, but a position stays."""
    arrays, rows = {}, with_stars(rows, net)
    for element, fields in FIELDS.items():
        table, own = in_service(net, element), rows[rows.element == element]
        places = table.index.get_indexer(own.element_index), own.period.to_numpy(int)
        for column, field in fields.items():
            arrays[field] = np.full((len(table), count), np.nan)
            if column in own:
                arrays[field][places] = own[column].to_numpy(float)
    for field in ("load_shift_mw", "held_back_mw"):
        arrays[field] = np.nan_to_num(arrays[field])
    arrays["load_p_mw"] = arrays.pop("drawn_mw") - arrays["load_shift_mw"]
    setpoints = Setpoints(**arrays)
    resting = undispatched(net, setpoints)
    for field in POSITIONS.values():
        np.copyto(arrays[field], getattr(resting, field), where=np.isnan(arrays[field]))
    return setpoints
