"""Tap changers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Complexes, Floats
from feederplan.grid.columns import flags, numbers, one_of
from feederplan.grid.two_ports import TwoPorts


@dataclass(frozen=True)
class Tap:
    """The changer of one transformer. Side by side, equal ones move together."""

    lowest: int
    highest: int
    neutral: float
    position: float  # the neutral one, if not active
    step: complex  # the change in turns per position
    side: str
    active: bool
    # With a characteristic table, for each position from the lowest: the factors on today's ratio,
    # and those on today's impedance and two shunts.
    ratios: tuple[float, ...] = ()
    impedances: tuple[tuple[complex, ...], ...] = ()

    @property
    def motion(self) -> "Tap":
        """What transformers must share to move together."""
        return replace(self, impedances=())

    def factors(self, positions: Floats) -> TwoPorts:
        """On today's two-port, seen from the high-voltage side."""
        ones = np.ones(len(positions))
        if self.ratios:
            steps = np.arange(self.lowest, self.highest + 1)
            ratio = np.interp(positions, steps, self.ratios)
            z, y_from, y_to = (
                np.asarray(np.interp(positions, steps, each), complex) for each in self.impedances
            )
            return TwoPorts(ratio, z, y_from, y_to, ones, ones)
        today = abs(1 + self.step * (self.position - self.neutral))
        turns = np.abs(1 + self.step * (positions - self.neutral)) / today
        same = TwoPorts(ones, ones + 0j, ones + 0j, ones + 0j, ones, ones)
        return same.rewound(*((turns, ones) if self.side == "hv" else (ones, turns)))

    def ratio_per_step(self) -> float:
        """Near today's position."""
        ends = self.position + np.array([-0.5, 0.5])
        ends = ends.clip(self.lowest, self.highest) if self.ratios else ends
        ratios = self.factors(ends).ratio
        rise = np.diff(ratios) if self.side == "lv" else -np.diff(1 / ratios)
        return float(rise[0] / (ends[1] - ends[0]))


@dataclass(frozen=True)
class TapChanger:
    """Transformers of one branch that move together."""

    node: int
    trafos: tuple[int, ...]
    lowest: int
    highest: int
    position: float
    vm_per_step: float  # the relative change of the lower voltage per position
    active: bool  # if not, the position has no effect until `activate_taps`


def movable_taps(trafos: pd.DataFrame) -> list[Tap | None]:
    """For each transformer, the changer with which a plan could move its voltage.

    Those with a characteristic table are left to `branches.taps_of`.
    """
    lowest, highest = numbers(trafos, "tap_min"), numbers(trafos, "tap_max")
    step, neutral, active = _step(trafos, "tap"), _neutral(trafos), _is_active(trafos, "tap")
    position = np.where(active, numbers(trafos, "tap_pos"), neutral)
    movable = (
        (lowest < highest)
        & (np.abs(step.real) > 1e-9)
        & one_of(trafos, "tap_side", "hv", "lv")
        & ~one_of(trafos, "tap_changer_type", "Ideal", "Tabular")
        & ~flags(trafos, "tap_dependency_table")
    )
    taps: list[Tap | None] = [None] * len(trafos)
    for row in np.flatnonzero(movable):
        taps[row] = Tap(
            int(lowest[row]),
            int(highest[row]),
            float(neutral[row]),
            float(position[row]),
            complex(step[row]),
            str(trafos.tap_side.iat[row]),
            bool(active[row]),
        )
    return taps


def activate_taps(net: pandapowerNet, trafos: Iterable[int]) -> None:
    """Make the changers of these transformers work, at the position that keeps today's voltages.

    pandapower ignores a position while the changer's type or its neutral position is blank.
    """
    table = net.trafo.loc[list(trafos)]
    for index, tap in zip(table.index, movable_taps(table), strict=True):
        if tap is not None and not tap.active:
            kinds = net.trafo.get("tap_changer_type", pd.Series(None, net.trafo.index, object))
            net.trafo["tap_changer_type"] = kinds.astype(object).mask(kinds.index == index, "Ratio")
            net.trafo.loc[index, ["tap_neutral", "tap_pos"]] = tap.neutral


def separate_tap_tables(net: pandapowerNet) -> None:
    """Give each transformer a table of its own: pandapower has one ratio for all that share one."""
    if "trafo_characteristic_table" not in net or "id_characteristic_table" not in net.trafo:
        return
    table = net.trafo_characteristic_table
    ids = net.trafo.id_characteristic_table[flags(net.trafo, "tap_dependency_table")].dropna()
    shared = ids[ids.duplicated()]
    if len(shared) and len(table):
        own = int(table.id_characteristic.max()) + 1 + np.arange(len(shared))
        copies = pd.DataFrame({"id_characteristic": shared.to_numpy(int), "own": own}).merge(table)
        copies["id_characteristic"] = copies.pop("own")
        net["trafo_characteristic_table"] = pd.concat([table, copies], ignore_index=True)
        net.trafo.loc[shared.index, "id_characteristic_table"] = own


def winding(trafos: pd.DataFrame, side: str) -> Complexes:
    """The factor by which today's positions change the voltage of one winding."""
    factor = np.ones(len(trafos), complex)
    for changer in ("tap", "tap2"):
        # A characteristic table takes the place of the first changer alone.
        here = one_of(trafos, f"{changer}_side", side)
        here &= ~flags(trafos, f"{changer}_dependency_table")
        if not here.any():
            continue
        moved = numbers(trafos, f"{changer}_pos") - numbers(trafos, f"{changer}_neutral")
        moved = np.where(here, np.nan_to_num(moved), 0.0)
        step = _step(trafos, changer)
        factor *= 1 + step * moved * _is_active(trafos, changer)
        shifts = moved * one_of(trafos, f"{changer}_changer_type", "Ideal")
        by_degree = np.radians(shifts * numbers(trafos, f"{changer}_step_degree", 0.0))
        by_percent = 2 * np.arcsin(shifts * np.abs(step) / 2)
        factor *= np.exp(1j * np.where(by_degree != 0, by_degree, by_percent))
    return factor


def _step(trafos: pd.DataFrame, changer: str) -> Complexes:
    angle = np.radians(numbers(trafos, f"{changer}_step_degree", 0.0))
    size = numbers(trafos, f"{changer}_step_percent", 0.0) / 100
    return np.asarray(size * np.exp(1j * angle), complex)


def _neutral(trafos: pd.DataFrame) -> Floats:
    middle = np.round((numbers(trafos, "tap_min") + numbers(trafos, "tap_max")) / 2)
    return numbers(trafos, "tap_neutral", middle)


def _is_active(trafos: pd.DataFrame, changer: str) -> Bools:
    moved = numbers(trafos, f"{changer}_pos") - numbers(trafos, f"{changer}_neutral")
    return one_of(trafos, f"{changer}_changer_type", "Ratio", "Symmetrical") & np.isfinite(moved)
