"""What hangs on a bus and follows no profile, by pandapower's equations."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Complexes, Floats
from feederplan.grid.columns import flags, numbers


def live(net: pandapowerNet, element: str) -> pd.DataFrame:
    """The rows in service of a table that the network may lack."""
    table = net.get(element)
    if not isinstance(table, pd.DataFrame):
        return pd.DataFrame()
    return table[flags(table, "in_service")].sort_index() if len(table) else table


def admittances(net: pandapowerNet) -> Iterator[tuple[pd.Series, Complexes]]:
    """Buses, and the admittances of the shunts and wards at them."""
    if len(shunts := live(net, "shunt")):
        yield shunts.bus, _shunt_power(net, shunts).conj() * _per_rated(net, shunts)
    if len(wards := live(net, "ward")):
        yield wards.bus, _power(wards, "pz_mw", "qz_mvar").conj()


def step_admittance(net: pandapowerNet, shunts: pd.DataFrame) -> Complexes:
    """Of one more step of each of these shunts."""
    return _power(shunts, "p_mw", "q_mvar").conj() * _per_rated(net, shunts)


def fixed_injections(net: pandapowerNet) -> Iterator[tuple[pd.Series, Complexes]]:
    """Buses, and the power of the wards, motors, `gen` and unbalanced elements at them."""
    if len(gens := live(net, "gen")):
        yield gens.bus, numbers(gens, "p_mw") * numbers(gens, "scaling", 1.0) + 0j
    if len(wards := live(net, "ward")):
        yield wards.bus, -_power(wards, "ps_mw", "qs_mvar")
    if len(motors := live(net, "motor")):
        used = numbers(motors, "loading_percent") / numbers(motors, "efficiency_percent")
        p_mw = numbers(motors, "pn_mech_mw") * used * numbers(motors, "scaling", 1.0)
        yield motors.bus, -p_mw * (1 + 1j * np.tan(np.arccos(numbers(motors, "cos_phi"))))
    for element, sign in (("asymmetric_load", -1), ("asymmetric_sgen", 1)):
        if len(table := live(net, element)):
            phases = [_power(table, f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"]
            yield table.bus, sign * np.sum(phases, axis=0) * numbers(table, "scaling", 1.0)


def voltage_dependence(net: pandapowerNet, kind: str) -> tuple[pd.Series, Complexes]:
    """Buses, and the share of P (real) and Q (imaginary) of constant current "i" or impedance "z".

    As in pandapower, the plain mean over a bus's loads holds for all the power at that bus.
    """
    loads = live(net, "load")
    shares = _power(loads, f"const_{kind}_p_percent", f"const_{kind}_q_percent") / 100
    if not shares.any():
        return loads.bus[:0], shares[:0]
    mean = pd.Series(shares, loads.bus.to_numpy()).groupby(level=0).mean()
    return mean.index.to_series(), mean.to_numpy(complex)


def _per_rated(net: pandapowerNet, shunts: pd.DataFrame) -> Floats:
    bus_kv = net.bus.vn_kv.loc[shunts.bus].to_numpy(float)
    return (bus_kv / numbers(shunts, "vn_kv", bus_kv)) ** 2


def _power(table: pd.DataFrame, real: str, imaginary: str) -> Complexes:
    return numbers(table, real, 0.0) + 1j * numbers(table, imaginary, 0.0)


def _shunt_power(net: pandapowerNet, shunts: pd.DataFrame) -> Complexes:
    power = _power(shunts, "p_mw", "q_mvar") * numbers(shunts, "step", 1.0)
    for row in np.flatnonzero(flags(shunts, "step_dependency_table")):
        table, shunt = net.shunt_characteristic_table, shunts.iloc[row]
        today = (table.id_characteristic == shunt.id_characteristic_table) & (
            table.step == shunt.step
        )
        power[row] = _power(table[today], "p_mw", "q_mvar").sum()
    return power
