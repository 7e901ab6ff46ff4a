"""The settings of each generator's inverter, and what its rules make of voltage and weather."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Complexes, Floats, Ints, rows_of
from feederplan.grid.columns import flags, named, numbers
from feederplan.grid.node_limits import at_level
from feederplan.series import in_service
from feederplan.study import Study
from feederplan.study.inverter_tables import (
    PRESETS,
    SMALL_MW,
    VOLT_WATT,
    Generators,
    InverterSettings,
)
from feederplan.study.measure_tables import reactive_share

# The corners that stand for a power factor which falls in a line. They crowd where it bends most.
FALLING_OUTPUTS = 0.5 + 0.5 * np.linspace(0, 1, 13) ** 2
# A slope is the mean over so many pu either way. More rounds a curve's corners for the models.
SLOPE_WIDTH_PU = 1e-3


@dataclass(frozen=True)
class Rule:
    """A curve that some generators follow. Its powers are shares of their ratings."""

    name: str  # "q_of_v", "q_of_p" or "p_of_v"
    units: Ints
    x: Floats
    y: Floats

    def at(self, x: Floats) -> Floats:
        return np.interp(x, self.x, self.y)

    @property
    def steepest(self) -> float:
        return float(np.abs(np.diff(self.y) / np.diff(self.x)).max())


@dataclass(frozen=True)
class Inverters:
    """A row for each generator."""

    rating_mw: Floats  # one column, or one for each period
    reactive_share: Floats  # of the rating, whoever sets the reactive power
    is_dispatched: Bools
    is_given: Bools  # its reactive power is that of the network
    most_share: Floats  # of the rating that it may feed in; infinite without a cap
    at_night: bool = False
    rules: tuple[Rule, ...] = ()

    @classmethod
    def of(cls, study: Study, net: pandapowerNet, new_buses: Ints | None = None) -> Self:
        """Of the generators in service, and then of a MW of new PV at each of these buses."""
        table = in_service(net, "sgen").reindex(columns=["bus", "p_mw", "planned"])
        table = table.assign(planned=flags(table, "planned"), p_mw=numbers(table, "p_mw").clip(0))
        if new_buses is not None and len(new_buses):
            new = pd.DataFrame({"bus": new_buses, "p_mw": 1.0, "planned": True})
            table = pd.concat([table, new]) if len(table) else new
        rating, count = table.p_mw.to_numpy(float), len(table)
        share, most = np.zeros(count), np.full(count, np.inf)
        modes, rules = np.full(count, "given", object), list[Rule]()
        if (setting := study.generators) is not None:
            entry = _entries(setting, net, table)
            is_small = (rating <= SMALL_MW) & ~table.planned.to_numpy(bool)
            for number, small in sorted({*zip(entry.tolist(), is_small.tolist(), strict=True)}):
                own, units = setting.settings[number], (entry == number) & (is_small == small)
                factor = _power_factor(own, is_small=small)
                share[units], modes[units] = reactive_share(factor), own.mode
                most[units] = np.inf if own.max_feed_in is None else own.max_feed_in
                rules += _rules(own, factor, np.flatnonzero(units))
        at_night, is_given = bool(setting and setting.at_night), modes == "given"
        # A rule on reactive power reads the active power that is left.
        rules.sort(key=lambda rule: rule.name != "p_of_v")
        is_dispatched, share = modes == "dispatched", share * ~is_given
        return cls(rating[:, None], share, is_dispatched, is_given, most, at_night, tuple(rules))

    @property
    def dispatched_mvar(self) -> Floats:
        """The most that the operator may ask of each."""
        return self.rating_mw[:, 0] * self.reactive_share * self.is_dispatched

    @property
    def follows_voltage(self) -> bool:
        return any(rule.name != "q_of_p" for rule in self.rules)

    def sized(self, size: Floats) -> Self:
        return replace(self, rating_mw=self.rating_mw * size[:, None])

    def within(self, units: Bools) -> Self:
        place = np.cumsum(units) - 1
        rules = (replace(each, units=place[each.units[units[each.units]]]) for each in self.rules)
        return rows_of(self, units, rules=tuple(each for each in rules if len(each.units)))

    def take(self, periods: Ints | Bools) -> Self:
        is_alike = self.rating_mw.shape[1] == 1
        return self if is_alike else replace(self, rating_mw=self.rating_mw[:, periods])

    def output(self, offered_mw: Floats, vm_pu: Floats) -> Complexes:
        """The active power that the rules leave, and the reactive power that they set."""
        power = offered_mw.astype(complex)
        for rule in self.rules:
            units, rating = rule.units, self.rating_mw[rule.units]
            if rule.name == "p_of_v":
                power.real[units] = np.minimum(offered_mw[units], rating * rule.at(vm_pu[units]))
                continue
            is_by_voltage = rule.name == "q_of_v"
            x = vm_pu[units] if is_by_voltage else power.real[units] / np.maximum(rating, 1e-12)
            power.imag[units] = rating * rule.at(x) * ((offered_mw[units] > 0) | self.at_night)
        return power

    def slope(
        self, offered_mw: Floats, vm_pu: Floats, width_pu: float = SLOPE_WIDTH_PU
    ) -> Complexes:
        """The change of `output` per pu of voltage."""
        higher, lower = (self.output(offered_mw, vm_pu + step) for step in (width_pu, -width_pu))
        return (higher - lower) / (2 * width_pu)

    def secants(
        self, offered_mw: Floats, vm_pu: Floats, lowest: Floats, highest: Floats
    ) -> tuple[Complexes, Complexes]:
        """The flattest and the steepest mean slope from these voltages to any other in a range."""
        now, slopes = self.output(offered_mw, vm_pu), [self.slope(offered_mw, vm_pu)]
        corners = {x for rule in self.rules if rule.name != "q_of_p" for x in rule.x.tolist()}
        for corner in (0.0, *corners, 2.0):
            step = np.clip(corner, lowest, highest) - vm_pu
            is_far = np.abs(step) > SLOPE_WIDTH_PU
            change = self.output(offered_mw, vm_pu + step) - now
            slopes.append(np.divide(change, step, slopes[0].copy(), where=is_far))
        real, imag = np.real(slopes), np.imag(slopes)  # none rises with the voltage
        return real.max(axis=0) + 1j * imag.max(axis=0), real.min(axis=0) + 1j * imag.min(axis=0)

    def steepest(self) -> Complexes:
        """The most that active (real) and reactive (imaginary) power change per pu of voltage."""
        slope = np.zeros(self.rating_mw.shape, complex)
        for rule in self.rules:
            unit = {"p_of_v": 1, "q_of_v": 1j, "q_of_p": 0}[rule.name]
            slope[rule.units] += unit * rule.steepest * self.rating_mw[rule.units]
        return slope


def _entries(setting: Generators, net: pandapowerNet, table: pd.DataFrame) -> Ints:
    """For each generator, its place in `settings`. Reading has turned kinds into ids."""
    entry, is_new = np.zeros(len(table), int), table.planned.to_numpy(bool)
    for number, rule in enumerate(setting.rules, 1):
        fits = np.where(is_new, rule.fits_new_pv, named(table.index, rule.ids))
        if rule.vn_kv is not None:
            fits &= at_level(table.bus.map(net.bus.vn_kv), rule.vn_kv)
        entry[fits] = number
    return entry


def _power_factor(setting: InverterSettings, *, is_small: bool) -> float | None:
    if setting.min_power_factor or not setting.preset:
        return setting.min_power_factor
    preset = PRESETS[setting.preset]
    return preset.small_power_factor if is_small else preset.power_factor


def _rules(setting: InverterSettings, factor: float | None, units: Ints) -> list[Rule]:
    rules, share = [], reactive_share(factor)
    if setting.p_of_v:
        corners = VOLT_WATT if isinstance(setting.p_of_v, str) else setting.p_of_v
        rules.append(Rule("p_of_v", units, *np.array(corners, float).T))
    if setting.mode == "fixed":
        rules.append(Rule("q_of_p", units, np.array([0.0, 1.0]), np.array([0.0, -share])))
    elif curve := PRESETS[setting.preset].curve if setting.preset else setting.curve:
        x, y = np.array(curve, float).T
        rules.append(Rule(setting.mode, units, x, share * y))
    elif setting.preset and factor:
        cos_phi = np.interp(FALLING_OUTPUTS, [0.5, 1], [1, factor])
        absorbed = FALLING_OUTPUTS * np.tan(np.arccos(cos_phi))
        rules.append(Rule("q_of_p", units, FALLING_OUTPUTS, -absorbed))
    return rules
