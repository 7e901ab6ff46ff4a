"""Whether a dispatch asks of its devices only what they can and may do."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats
from feederplan.grid.radial import build_grid
from feederplan.rules.flexible_loads import FlexibleLoads
from feederplan.rules.inverters import Inverters
from feederplan.rules.regulators import bands_of
from feederplan.series import Periods, Realisation, Setpoints, in_service
from feederplan.study import Study
from feederplan.study.measure_tables import reactive_share
from feederplan.study.planning_tables import Uncertainty
from feederplan.verification.demand_checks import demand_checks
from feederplan.verification.network_limits import is_new
from feederplan.verification.violation import LimitCheck


def device_checks(
    net: pandapowerNet, study: Study, setpoints: Setpoints, given: Realisation, periods: Periods
) -> list[LimitCheck]:
    """`given` is what the devices do if they are not controlled. `periods` are whole days."""
    return [
        *_generators(net, study, setpoints, given),
        *_storage_power(net, study, setpoints, given),
        *_storage_energy(net, study, setpoints, periods),
        *demand_checks(net, study, setpoints, periods),
        _taps(net, study, setpoints),
        _shunts(net, study, setpoints),
    ]


def realisation_checks(
    net: pandapowerNet, uncertainty: Uncertainty, scenario: Realisation, forecast: Realisation
) -> list[LimitCheck]:
    """A scenario that strays from the forecast further than allowed proves nothing."""
    checks = []
    for element, name, deviation in (
        ("load", "load_p_mw", uncertainty.most_load_deviation),
        ("load", "load_q_mvar", uncertainty.most_load_deviation),
        ("sgen", "available_mw", uncertainty.most_pv_deviation),
    ):
        expected = getattr(forecast, name)
        outside = abs(getattr(scenario, name) - expected) - deviation * abs(expected)
        checks.append(
            LimitCheck("realisation", element, in_service(net, element).index, outside, 0)
        )
    return checks


def couples_periods(net: pandapowerNet, study: Study) -> bool:
    """Whether a dispatch needs whole days."""
    return bool(dispatched_storage(net, study).any() or len(FlexibleLoads.of(study, net)))


def dispatched_storage(net: pandapowerNet, study: Study) -> Bools:
    """Which storage units in service the plan controls."""
    existing_too = study.storage is not None and study.storage.dispatch_existing
    return is_new(in_service(net, "storage")) | existing_too


def on_load_taps(net: pandapowerNet, study: Study) -> Bools:
    """Which transformers in service may have a position for each period.

    Those in parallel move together, so naming one of them is enough.
    """
    trafos = in_service(net, "trafo")
    allowed = () if study.taps is None else study.taps.on_load
    is_free = trafos.tap_pos.notna().to_numpy() & ~holds_band(net)
    if not allowed or allowed == "all":
        return is_free & bool(allowed)
    named = np.flatnonzero(trafos.index.isin(allowed))
    lower = build_grid(net).nodes(trafos.lv_bus)
    return is_free & np.isin(lower, lower[named])


def holds_band(net: pandapowerNet) -> Bools:
    """Which transformers in service move their taps by themselves, or beside one that does."""
    trafos = in_service(net, "trafo")
    if not (has_band := trafos.index.isin(bands_of(net).index)).any():
        return has_band
    lower = build_grid(net).nodes(trafos.lv_bus)
    return trafos.tap_pos.notna().to_numpy() & np.isin(lower, lower[has_band])


def stored_mw(power_mw: Floats, efficiency: float) -> Floats:
    """The rate at which stored energy changes."""
    return np.where(power_mw > 0, power_mw * efficiency, power_mw / efficiency)


def _column(table: pd.DataFrame, name: str) -> Floats:
    return table[name].to_numpy(float)[:, None]


def _generators(
    net: pandapowerNet, study: Study, setpoints: Setpoints, given: Realisation
) -> list[LimitCheck]:
    sgens = in_service(net, "sgen")
    power, available = setpoints.sgen_p_mw, setpoints.available_mw
    active = np.maximum(power - available, np.minimum(available, 0) - power)
    inverters = Inverters.of(study, net)
    most = inverters.reactive_share[:, None] * abs(_column(sgens, "p_mw"))
    reactive = np.where(
        inverters.is_given[:, None],
        abs(setpoints.sgen_q_mvar - given.sgen_q_mvar),
        abs(setpoints.sgen_q_mvar) - most * ((available > 0) | inverters.at_night),
    )
    return [
        LimitCheck("generator_power", "sgen", sgens.index, active, 0),
        LimitCheck("reactive_power", "sgen", sgens.index, reactive, 0),
    ]


def _storage_power(
    net: pandapowerNet, study: Study, setpoints: Setpoints, given: Realisation
) -> list[LimitCheck]:
    units = in_service(net, "storage")
    controlled = dispatched_storage(net, study)[:, None]
    rating = storage_rating_mw(units)[:, None]
    power, reactive = setpoints.storage_p_mw, setpoints.storage_q_mvar
    outside = np.where(controlled, abs(power) - rating, abs(power - given.storage_p_mw))
    outside_q = abs(reactive - given.storage_q_mvar)
    if study.storage is not None:
        most = reactive_share(study.storage.min_power_factor) * rating
        outside_q = np.where(controlled, np.minimum(abs(reactive) - most, outside_q), outside_q)
    return [
        LimitCheck("storage_power", "storage", units.index, outside, 0),
        LimitCheck("reactive_power", "storage", units.index, outside_q, 0),
    ]


def storage_rating_mw(units: pd.DataFrame) -> Floats:
    rating = units.sn_mva.fillna(units.get("max_p_mw", np.nan)).fillna(units.p_mw.abs())
    return rating.to_numpy(float)


def _storage_energy(
    net: pandapowerNet, study: Study, setpoints: Setpoints, periods: Periods
) -> list[LimitCheck]:
    controlled = dispatched_storage(net, study)
    if study.storage is None or not controlled.any():
        return []
    units = in_service(net, "storage")[controlled]
    gained = stored_mw(setpoints.storage_p_mw[controlled], study.storage.efficiency)
    swing, change = np.full((2, *gained.shape), np.nan)
    for day in np.unique(periods.day):
        inside = np.flatnonzero(periods.day == day)
        level = np.cumsum(gained[:, inside] * periods.duration_h[inside], axis=1)
        swing[:, inside[-1]] = level.max(axis=1, initial=0) - level.min(axis=1, initial=0)
        change[:, inside[-1]] = abs(level[:, -1])
    usable = (study.storage.soc_max - study.storage.soc_min) * units.max_e_mwh.fillna(0)
    return [
        LimitCheck("storage_energy", "storage", units.index, swing, usable.to_numpy(float)),
        LimitCheck("storage_return", "storage", units.index, change, 0),
    ]


def _taps(net: pandapowerNet, study: Study, setpoints: Setpoints) -> LimitCheck:
    trafos = in_service(net, "trafo")
    lowest, highest = _column(trafos, "tap_min"), _column(trafos, "tap_max")
    nearest = np.fmin(np.fmax(setpoints.tap_pos.round(), lowest), highest)
    moves = on_load_taps(net, study) | holds_band(net)
    allowed = np.where(moves[:, None], nearest, _column(trafos, "tap_pos"))
    return LimitCheck("tap", "trafo", trafos.index, abs(setpoints.tap_pos - allowed), 0)


def _shunts(net: pandapowerNet, study: Study, setpoints: Setpoints) -> LimitCheck:
    shunts = in_service(net, "shunt")
    nearest = setpoints.shunt_step.round().clip(0, _column(shunts, "max_step"))
    is_switched = is_new(shunts) & (study.capacitors is not None)
    allowed = np.where(is_switched[:, None], nearest, _column(shunts, "step"))
    return LimitCheck("shunt_step", "shunt", shunts.index, abs(setpoints.shunt_step - allowed), 0)
