"""The bands that a study gives its tap changers, put into the network."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.errors import Finding
from feederplan.grid.branches import taps_of
from feederplan.grid.columns import json_id, named, user_ids
from feederplan.grid.tap_changers import activate_taps
from feederplan.grid.windings import windings
from feederplan.phrases import listed
from feederplan.rules.regulators import BAND, bands_of
from feederplan.study import Study
from feederplan.study.regulator_tables import Taps


def apply_tap_bands(study: Study, net: pandapowerNet) -> tuple[Study, list[Finding]]:
    """In place. What the study says of a transformer comes before the network's own controller."""
    setting, trafos, findings = study.taps or Taps(), net.trafo, []
    if faults := _faults(trafos):
        return study, faults
    if not (setting.bands or len(bands_of(net))):
        return study, []
    is_fixed = named(trafos.index, () if setting.fixed == "all" else setting.fixed)
    is_planned = named(trafos.index, setting.on_load) | is_fixed
    if dropped := listed(user_ids(trafos)[is_planned & trafos.index.isin(bands_of(net).index)]):
        message = f"the plan sets the taps of transformers {dropped}, in place of their controllers"
        findings.append(Finding("info", message, "trafo"))
    bands = bands_of(net).reindex(trafos.index).mask(np.c_[is_planned, is_planned])
    can_move = np.array([tap is not None for tap in taps_of(net, trafos)], bool)
    can_move &= ~trafos.index.isin(windings(net).index)
    by_id = is_fixed | named(trafos.index, () if setting.on_load == "all" else setting.on_load)
    for at, band in enumerate(setting.bands):
        own = named(trafos.index, band.transformers)
        if band.transformers == "all":
            own &= can_move & ~by_id
        if both := listed(user_ids(trafos)[own & by_id]):
            message = f"taps.bands[{at}] names transformers {both}, as taps.fixed or on_load does"
            findings.append(Finding("error", message))
        if not own.any():
            findings.append(Finding("warning", f"taps.bands[{at}]: no transformer has a changer"))
        bands.loc[own] = band.vm_lower_pu, band.vm_upper_pu
    if stuck := listed(user_ids(trafos)[bands.notna().all(axis=1) & ~can_move]):
        message = (
            f"transformers {stuck} hold no band: that needs two windings, and a changer with its"
            " side, its range and its step"
        )
        findings.append(Finding("warning", message, "trafo"))
    net.trafo[BAND] = bands.where(np.c_[can_move, can_move])
    activate_taps(net, bands_of(net).index)
    return study.model_copy(update={"taps": setting}), findings + _too_narrow(net)


def _faults(trafos: pd.DataFrame) -> list[Finding]:
    """Of the bands that the network's own table has."""
    given = trafos.reindex(columns=BAND)
    lower, upper = (pd.to_numeric(given[column], errors="coerce") for column in BAND)
    is_wrong = given.notna().any(axis=1) & ~((lower > 0.5) & (lower < upper) & (upper < 1.5))
    message = f"a band needs two voltages near 1 pu, with {BAND[0]} below {BAND[1]}"
    return [
        Finding("error", message, "trafo", json_id(row), BAND[0])
        for row in user_ids(trafos)[is_wrong]
    ]


def _too_narrow(net: pandapowerNet) -> list[Finding]:
    bands = bands_of(net)
    trafos = net.trafo.loc[bands.index]
    steps = [abs(tap.ratio_per_step()) if tap else 0.0 for tap in taps_of(net, trafos)]
    is_narrow = bands.vm_upper_pu - bands.vm_lower_pu < np.array(steps) * bands.vm_upper_pu
    if not is_narrow.any():
        return []
    message = (
        f"the band of transformers {listed(user_ids(trafos)[is_narrow])} is narrower than one step"
        " of their tap, so they may hunt. No plan is verified in which they do"
    )
    return [Finding("warning", message, "trafo", column=BAND[1])]
