"""Limits that a network file stores with its buses, lines and transformers."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.errors import Finding
from feederplan.grid.columns import user_ids
from feederplan.grid.node_limits import bus_bands, loading_limit
from feederplan.phrases import listed
from feederplan.series import in_service
from feederplan.study import Study
from feederplan.study.planning_tables import Limits, VoltageBand

# Beyond these a stored voltage is a placeholder or a set point, and no limit.
PLAUSIBLE_PU = {"min": (0.5, 0.9999), "max": (1.0001, 1.5)}


def with_stored_limits(study: Study, net: pandapowerNet) -> tuple[Study, list[Finding]]:
    """A stored limit takes the place of a looser default. One that the study states comes first."""
    limits, findings = study.limits, list[Finding]()
    for end in PLAUSIBLE_PU:
        limits = _voltages(limits, net, end, findings)
    for element in ("line", "trafo"):
        limits = _loadings(limits, net, element, findings)
    return study.model_copy(update={"limits": limits}) if findings else study, findings


def _stored(net: pandapowerNet, element: str, column: str) -> pd.Series:
    table = in_service(net, element)
    return pd.to_numeric(table.get(column, pd.Series(np.nan, table.index)), errors="coerce")


def _voltages(limits: Limits, net: pandapowerNet, end: str, findings: list[Finding]) -> Limits:
    key, column, sign = f"vm_{end}_pu", f"{end}_vm_pu", 1 if end == "min" else -1
    stored = _stored(net, "bus", column)
    stored = stored[stored.between(*PLAUSIBLE_PU[end])]
    if stored.empty:
        return limits
    held = bus_bands(net, limits)[key][stored.index]
    tighter = stored[np.isfinite(held) & (sign * (stored - held) > 1e-9)]
    is_open = (held[tighter.index] == getattr(limits, key)) & (key not in limits.model_fields_set)
    findings += _notes(net, "bus", column, tighter[is_open], tighter[~is_open], key)
    bands = [
        VoltageBand.model_validate({"buses": buses.index.tolist(), key: value})
        for value, buses in tighter[is_open].groupby(tighter[is_open])
    ]
    return limits.model_copy(update={"bands": (*bands, *limits.bands)}) if bands else limits


def _loadings(limits: Limits, net: pandapowerNet, element: str, findings: list[Finding]) -> Limits:
    """A study has one limit for all lines, so stored ones that differ cannot be used."""
    key, column = f"{element}_loading_percent", "max_loading_percent"
    stored = _stored(net, element, column)
    tighter = stored[(stored > 0) & (stored < loading_limit(limits, element))]
    is_open = not {key, "loading_percent"} & limits.model_fields_set
    if is_open and len(tighter) == len(stored) and tighter.nunique() == 1:
        findings += _notes(net, element, column, tighter, tighter[:0], key)
        return limits.model_copy(update={key: float(tighter.iloc[0])})
    findings += _notes(net, element, column, tighter[:0], tighter, key)
    return limits


def _notes(
    net: pandapowerNet, element: str, column: str, used: pd.Series, unused: pd.Series, key: str
) -> list[Finding]:
    def named(values: pd.Series) -> str:
        limits = listed((f"{value:g}" for value in sorted(set(values))), 4)
        return f"{limits} at {listed(user_ids(net[element])[values.index], 6)}"

    findings = []
    if len(used):
        message = f"the stored limit holds, since the study states no limits.{key}: {named(used)}"
        findings.append(Finding("info", message, element, column=column))
    if len(unused):
        message = f"the stored limit is tighter than limits.{key}, and is not used: {named(unused)}"
        findings.append(Finding("warning", message, element, column=column))
    return findings
