"""Setpoints as arrays, and as the rows of the published table."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Bools
from feederplan.publishing.labels import labels
from feederplan.series import Setpoints, in_service
from feederplan.study import Study
from feederplan.verification.devices import on_load_taps

VALUES = ("p_mw", "q_mvar", "available_mw", "tap_pos")
FIELDS = {  # element -> column of the table -> field of `Setpoints`
    "load": {"p_mw": "load_p_mw", "q_mvar": "load_q_mvar"},
    "sgen": {"p_mw": "sgen_p_mw", "q_mvar": "sgen_q_mvar", "available_mw": "available_mw"},
    "storage": {"p_mw": "storage_p_mw", "q_mvar": "storage_q_mvar"},
    "trafo": {"tap_pos": "tap_pos"},
}


def setpoint_rows(
    net: pandapowerNet, study: Study, scenarios: Mapping[str, Setpoints]
) -> pd.DataFrame:
    """By scenario, period, element and id. Only transformers whose taps move have rows."""
    listed = {element: np.ones(len(in_service(net, element)), bool) for element in FIELDS}
    listed["trafo"] = _moving_taps(net, study, scenarios)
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
    return pd.DataFrame(columns, copy=False)


def from_rows(net: pandapowerNet, rows: pd.DataFrame, count: int) -> Setpoints:
    """One scenario over `count` periods. What has no row is NaN, but for a tap, which stays."""
    arrays = {}
    for element, fields in FIELDS.items():
        table, own = in_service(net, element), rows[rows.element == element]
        places = table.index.get_indexer(own.element_index), own.period.to_numpy(int)
        for column, field in fields.items():
            arrays[field] = np.full((len(table), count), np.nan)
            if column in own:
                arrays[field][places] = own[column].to_numpy(float)
    resting = in_service(net, "trafo").tap_pos.to_numpy(float)[:, None]
    arrays["tap_pos"] = np.where(np.isnan(arrays["tap_pos"]), resting, arrays["tap_pos"])
    return Setpoints(**arrays)


def _moving_taps(net: pandapowerNet, study: Study, scenarios: Mapping[str, Setpoints]) -> Bools:
    resting = in_service(net, "trafo").tap_pos.to_numpy(float)[:, None]
    moving = on_load_taps(net, study)
    for setpoints in scenarios.values():
        moving |= (abs(setpoints.tap_pos - resting) > 0).any(axis=1)
    return moving
