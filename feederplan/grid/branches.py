"""Lines, transformers, impedances and switches as two-ports, by pandapower's equations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.data_contracts.inputs import UNRATED_MVA
from feederplan.errors import input_error
from feederplan.grid.columns import flags, numbers, one_of
from feederplan.grid.tap_changers import Tap, movable_taps, winding
from feederplan.grid.two_ports import TwoPorts
from feederplan.phrases import listed

ELEMENTS = ("line", "trafo", "impedance", "switch")
LINE, TRAFO, IMPEDANCE, SWITCH = range(len(ELEMENTS))
ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "switch": ("bus", "element"),
}
UNRATED_KA = 50.0  # from here on a rating is a placeholder
LEAST_Z_PU = 1e-12  # lets a branch without impedance take its share beside another
SWITCH_RX_RATIO = 2.0  # the default of `runpp`


@dataclass(frozen=True)
class Branches:
    """Rows of the network's branch tables."""

    kind: Ints  # a place in `ELEMENTS`
    index: Ints
    tap: Ints  # a place in the list of taps that comes with them, or -1
    is_turned: Bools  # whether `ports` starts at the to or low-voltage bus
    ports: TwoPorts

    @staticmethod
    def joined(groups: Sequence["Branches"]) -> "Branches":
        return Branches(
            np.concatenate([group.kind for group in groups]),
            np.concatenate([group.index for group in groups]),
            np.concatenate([group.tap for group in groups]),
            np.concatenate([group.is_turned for group in groups]),
            TwoPorts.joined([group.ports for group in groups]),
        )

    def __len__(self) -> int:
        return len(self.kind)

    def take(self, rows: Ints | Bools) -> "Branches":
        ports = self.ports.take(rows)
        return Branches(
            self.kind[rows], self.index[rows], self.tap[rows], self.is_turned[rows], ports
        )

    def turned(self, rows: Bools) -> "Branches":
        return replace(self, is_turned=self.is_turned ^ rows, ports=self.ports.turned(rows))

    def names(self) -> str:
        """The elements, for a message."""
        kinds = np.unique(self.kind)
        return "; ".join(f"{ELEMENTS[k]} {listed(self.index[self.kind == k], 30)}" for k in kinds)


def two_ports(net: pandapowerNet, element: str, table: pd.DataFrame) -> TwoPorts:
    """Rows like those of `net[element]`, seen from their from or high-voltage bus."""
    if table.empty:
        return TwoPorts.ideal(0)
    from_kv, to_kv = (net.bus.vn_kv.loc[table[end]].to_numpy(float) for end in ENDS[element])
    if element == "line":
        ports = _lines(table, from_kv, to_kv, net.f_hz)
    elif element == "trafo":
        ports = _trafos(net, table, from_kv, to_kv)
    elif element == "impedance":
        ports = _impedances(table)
    else:
        angle = (SWITCH_RX_RATIO + 1j) / abs(SWITCH_RX_RATIO + 1j)
        ports = replace(TwoPorts.ideal(len(table)), z=numbers(table, "z_ohm") / from_kv**2 * angle)
    broken = ~np.isfinite(ports.ratio * ports.z + ports.y_from + ports.y_to)
    if broken.any():
        message = "its impedance cannot be worked out: a value is blank or impossible"
        raise input_error(message, table=element, row=int(table.index[broken][0]))
    return replace(ports, z=np.where(np.abs(ports.z) < LEAST_Z_PU, LEAST_Z_PU, ports.z))


def taps_of(net: pandapowerNet, trafos: pd.DataFrame) -> list[Tap | None]:
    """For each transformer, the changer with which a plan could move its voltage."""
    taps = movable_taps(trafos) if len(trafos) else []
    for row in np.flatnonzero(flags(trafos, "tap_dependency_table")):
        taps[row] = _tabled_tap(net, trafos.iloc[[row]])
    return taps


def _tabled_tap(net: pandapowerNet, trafo: pd.DataFrame) -> Tap | None:
    """It moves if its table has a ratio for each position."""
    names = ("tap_min", "tap_max", "tap_pos")
    lowest, highest, position = (numbers(trafo, name)[0] for name in names)
    rows = len(net.get("trafo_characteristic_table", ()))
    if not (
        lowest <= position <= highest < lowest + rows and one_of(trafo, "tap_side", "hv", "lv")
    ):
        return None
    steps = np.arange(lowest, highest + 1)
    moved = trafo.iloc[np.zeros(len(steps), int)].assign(tap_pos=steps)
    ratios = _tabled(net, moved, "voltage_ratio", np.full(len(steps), np.nan))
    if np.isnan(ratios).any() or not np.ptp(ratios):
        return None
    factors = two_ports(net, "trafo", moved).over(two_ports(net, "trafo", trafo))
    impedances = tuple(tuple(each.tolist()) for each in (factors.z, factors.y_from, factors.y_to))
    span, side = (int(lowest), int(highest), 0.0, float(position)), str(trafo.tap_side.iat[0])
    return Tap(*span, 0j, side, True, tuple(factors.ratio.round(12).tolist()), impedances)


def is_real_rating(max_i_ka: Floats) -> Bools:
    """Not blank, 0 or a placeholder."""
    return (max_i_ka > 0) & (max_i_ka < UNRATED_KA)


def is_rated(net: pandapowerNet, element: str) -> Bools:
    """Which rows of `line` or `trafo` have a real rating, and so a loading."""
    if element == "line":
        return is_real_rating(numbers(net.line, "max_i_ka"))
    return numbers(net.trafo, "sn_mva") < UNRATED_MVA


def phase_shift(net: pandapowerNet, trafos: pd.DataFrame) -> Floats:
    """Radians by which the low-voltage side lags."""
    high, low = _windings(net, trafos)
    return np.radians(numbers(trafos, "shift_degree", 0.0)) + np.angle(high / low)


def _lines(lines: pd.DataFrame, from_kv: Floats, to_kv: Floats, f_hz: float) -> TwoPorts:
    length, parallel = numbers(lines, "length_km"), numbers(lines, "parallel", 1.0)
    ohm_per_km = numbers(lines, "r_ohm_per_km") + 1j * numbers(lines, "x_ohm_per_km")
    siemens_per_km = 1e-6 * numbers(lines, "g_us_per_km", 0.0) + (
        2e-9j * np.pi * f_hz * numbers(lines, "c_nf_per_km", 0.0)
    )
    half = np.asarray(siemens_per_km * length * parallel * from_kv**2 / 2, complex)
    max_i_ka = numbers(lines, "max_i_ka")
    max_i_ka = np.where(is_real_rating(max_i_ka), max_i_ka, np.inf)
    rating = max_i_ka * numbers(lines, "df", 1.0) * parallel * 3**0.5
    z = np.asarray(ohm_per_km * length / parallel / from_kv**2, complex)
    return TwoPorts(np.ones(len(lines)), z, half, half, rating * from_kv, rating * to_kv)


@np.errstate(invalid="ignore", divide="ignore")
def _trafos(net: pandapowerNet, trafos: pd.DataFrame, hv_kv: Floats, lv_kv: Floats) -> TwoPorts:
    sn_mva, parallel = numbers(trafos, "sn_mva"), numbers(trafos, "parallel", 1.0)
    rated_hv, rated_lv = numbers(trafos, "vn_hv_kv") / hv_kv, numbers(trafos, "vn_lv_kv") / lv_kv
    vk, vkr = (
        _tabled(net, trafos, column, numbers(trafos, column)) / 100
        for column in ("vk_percent", "vkr_percent")
    )
    z = (vkr + 1j * np.sign(vk) * np.sqrt(vk**2 - vkr**2)) / sn_mva / parallel
    iron = numbers(trafos, "pfe_kw", 0.0) / 1e3
    idle = numbers(trafos, "i0_percent", 0.0) / 100 * sn_mva
    y = (iron - 1j * np.sqrt(np.maximum(idle**2 - iron**2, 0))) * parallel
    # pandapower's T model, turned into a pi.
    z_high = z.real * numbers(trafos, "leakage_resistance_ratio_hv", 0.5) + (
        1j * z.imag * numbers(trafos, "leakage_reactance_ratio_hv", 0.5)
    )
    z_low = z - z_high
    series = z + z_high * z_low * y
    y_high, y_low = (np.where(y == 0, 0, y * far / series) for far in (z_low, z_high))
    rating = sn_mva * parallel * numbers(trafos, "df", 1.0)
    rated = TwoPorts(
        np.ones(len(trafos)), series, y_high, y_low, rating / rated_hv, rating / rated_lv
    )
    high, low = _windings(net, trafos)
    return rated.rewound(rated_hv * np.abs(high), rated_lv * np.abs(low))


def _windings(net: pandapowerNet, trafos: pd.DataFrame) -> tuple[Complexes, Complexes]:
    angle = np.radians(_tabled(net, trafos, "angle_deg", np.zeros(len(trafos))))
    tabled = _tabled(net, trafos, "voltage_ratio", np.ones(len(trafos))) * np.exp(1j * angle)
    high, low = (
        winding(trafos, side) * np.where(one_of(trafos, "tap_side", side), tabled, 1)
        for side in ("hv", "lv")
    )
    return high, low


def _tabled(net: pandapowerNet, trafos: pd.DataFrame, column: str, otherwise: Floats) -> Floats:
    """A value that a transformer's characteristic gives for today's position."""
    has_table = flags(trafos, "tap_dependency_table")
    if not has_table.any() or "trafo_characteristic_table" not in net:
        return otherwise
    table = net.trafo_characteristic_table
    keys = zip(numbers(table, "id_characteristic"), numbers(table, "step"), strict=True)
    values = dict(zip(keys, numbers(table, column), strict=True))
    today = zip(numbers(trafos, "id_characteristic_table"), numbers(trafos, "tap_pos"), strict=True)
    found = np.array([values.get(key, np.nan) for key in today])
    return np.where(has_table & np.isfinite(found), found, otherwise)


def _impedances(table: pd.DataFrame) -> TwoPorts:
    def pair(real: str, imaginary: str) -> Complexes:
        return numbers(table, real, 0.0) + 1j * numbers(table, imaginary, 0.0)

    z, sn_mva = pair("rft_pu", "xft_pu"), numbers(table, "sn_mva")
    lopsided = ~np.isclose(z, pair("rtf_pu", "xtf_pu"), rtol=1e-9, atol=0)
    if lopsided.any():
        message = "an impedance that differs by direction cannot be planned"
        raise input_error(message, table="impedance", row=int(table.index[lopsided][0]))
    y_from, y_to = pair("gf_pu", "bf_pu") * sn_mva, pair("gt_pu", "bt_pu") * sn_mva
    return replace(TwoPorts.ideal(len(table)), z=z / sn_mva, y_from=y_from, y_to=y_to)
