"""pandapower's tap controllers, read as data: the band that each transformer holds."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from feederplan.errors import Finding
from feederplan.grid.columns import numbers
from feederplan.phrases import counted
from feederplan.rules.regulators import BAND

CLASSES = ("DiscreteTapControl", "ContinuousTapControl")
KEPT = ("element", "element_index", "tid", "trafotype", "trafotable", "side", "tol", *BAND)
KEPT += ("vm_set_pu", "_vm_set_pu")
# A set point becomes a band of so many steps either way. At a half, a tap could hunt.
HALF_BAND_STEPS = 0.6


def as_data(name: str, state: Any) -> dict[str, Any] | None:
    """The settings of a saved controller of that class, if it is a tap controller."""
    if name not in CLASSES or not isinstance(state, Mapping):
        return None
    return {key: state[key] for key in KEPT if key in state}


def read_tap_controllers(net: pandapowerNet) -> list[Finding]:
    """Their bands go into the columns of `trafo`. Other controllers are left out."""
    table, read = net.controller, 0
    is_on = ~table.reindex(columns=["in_service"]).in_service.isin([False])
    for saved in table.reindex(columns=["object"])["object"][is_on]:
        try:
            bands = list(_bands(net, _settings(saved)))
        except (LookupError, TypeError, ValueError):
            continue
        for trafo, band in bands:
            net.trafo.loc[trafo, BAND] = band
        read += bool(bands)
    findings = []
    if read:
        message = f"{counted(read, 'tap controller')} read; each holds its band, in whole steps"
        findings.append(Finding("info", message, "controller"))
    if left := int(is_on.sum()) - read:
        message = (
            f"left out: {counted(left, 'controller')}; their elements stay as saved. Only those"
            " that hold the low-voltage side of a two-winding transformer at one voltage are read"
        )
        findings.append(Finding("warning", message, "controller"))
    return findings


def _settings(saved: Any) -> Mapping[str, Any]:
    """A file's reader leaves JSON text, and a network in memory has the object itself."""
    if isinstance(saved, str):
        return dict(json.loads(saved))
    return as_data(type(saved).__name__, getattr(saved, "__dict__", None)) or {}


def _bands(net: pandapowerNet, own: Mapping[str, Any]) -> Iterator[tuple[int, list[float]]]:
    element = own.get("element", own.get("trafotable", "trafo"))
    if element != "trafo" or own["side"] != "lv":
        return
    trafos = net.trafo.loc[np.atleast_1d(own["element_index" if "element_index" in own else "tid"])]
    if own.get(BAND[0]) is None:
        middle = np.asarray(own.get("vm_set_pu", own.get("_vm_set_pu")), float)
        half = HALF_BAND_STEPS * np.abs(numbers(trafos, "tap_step_percent")) / 100 + own["tol"]
        lower, upper = middle - half, middle + half
    else:
        lower, upper = (np.broadcast_to(np.asarray(own[key], float), len(trafos)) for key in BAND)
    if not ((lower > 0.5) & (lower < upper) & (upper < 1.5)).all():
        raise ValueError("no band")
    yield from zip(trafos.index, np.c_[lower, upper].round(6).tolist(), strict=True)
