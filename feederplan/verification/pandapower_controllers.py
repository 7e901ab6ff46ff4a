"""Local rules as pandapower's own controllers, which find their own way to rest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet
from pandapower.auxiliary import ControllerNotConverged, NetCalculationNotConverged
from pandapower.control import DERController, DiscreteTapControl, run_control
from pandapower.control.controller.DERController import QModel, QModelQVCurve

from feederplan.arrays import Floats, Ints
from feederplan.grid.shunts import live
from feederplan.grid.windings import with_three_windings
from feederplan.rules.inverters import Rule
from feederplan.rules.network_rules import NetworkRules
from feederplan.series import Periods, Setpoints, in_service
from feederplan.verification.network_results import NetworkResults
from feederplan.verification.pandapower_flow import by_pandapower, solves

MOST_STEPS = 50  # of all controllers together; more bring steeper curves to rest
AT_REST = 5e-5  # of a rating: a smaller step of an inverter counts as none
STEPS_OUTSIDE = 1  # of its band, from where a tap sets out


def by_controllers(
    rules: NetworkRules, setpoints: Setpoints, periods: Periods, edge: float
) -> NetworkResults:
    """Inverters start with no reactive power, and taps beyond that edge of their bands.

    A period in which they do not come to rest has not converged.
    """
    start, taps = (
        rules.capped(rules.followed(setpoints, periods, edge), periods),
        rules.local.regulators,
    )
    rows, regulator = rules.tap_rows
    outside = (
        start.tap_pos[rows]
        + STEPS_OUTSIDE * (rules.local.sides(edge) * np.sign(taps.step[:, None]))[regulator]
    )
    positions = start.tap_pos.copy()
    positions[rows] = outside.clip(taps.lowest[regulator, None], taps.highest[regulator, None])
    start = replace(start, tap_pos=positions)
    return by_pandapower(rules.net, start, _Controllers(rules, start).come_to_rest)


@dataclass(frozen=True)
class _Controllers:
    rules: NetworkRules
    start: Setpoints

    def come_to_rest(self, copies: pandapowerNet, periods: Ints) -> bool:
        """`copies` has the network once for each of these periods."""
        copies["controller"] = copies.controller.iloc[:0]
        self._add_inverters(copies, periods)
        self._add_taps(copies, len(periods))
        solved_at = None

        def run(net: pandapowerNet, **_: Any) -> None:
            nonlocal solved_at
            positions = net.trafo.tap_pos.fillna(0).tolist()
            is_near = solved_at is not None and positions != solved_at and _solves_from_last(net)
            if not (is_near or solves(net, is_warm=positions == solved_at)):
                raise pp.LoadflowNotConverged
            solved_at = positions

        try:
            run(copies)
            if len(copies.controller):
                run_control(copies, max_iter=MOST_STEPS, run=run)
        except (pp.LoadflowNotConverged, ControllerNotConverged, NetCalculationNotConverged):
            return False
        return True

    def _add_inverters(self, copies: pandapowerNet, periods: Ints) -> None:
        inverters, sgens = self.rules.inverters, self.rules.net.sgen
        place = sgens.index.get_indexer(in_service(self.rules.net, "sgen").index)
        is_supplied = self.rules.grid.nodes(sgens.bus.iloc[place]) >= 0
        offered = self.start.sgen_p_mw[:, periods]
        works = ((offered > 0) | ((offered == 0) & inverters.at_night)) & is_supplied[:, None]
        works &= inverters.rating_mw > 0
        for units, by_name in _by_units(inverters.rules):
            unit, copy = np.nonzero(works[units])
            if len(index := copy * len(sgens) + place[units[unit]]):
                copies.sgen.loc[index, "sn_mva"] = rating = inverters.rating_mw[units[unit], 0]
                _Inverter(copies, index, rating, by_name)

    def _add_taps(self, copies: pandapowerNet, count: int) -> None:
        taps, (rows, regulator) = self.rules.local.regulators, self.rules.tap_rows
        if len(rows):
            every = with_three_windings(self.rules.net).trafo.index
            place = every.get_indexer(in_service(self.rules.net, "trafo").index[rows])
            index = (np.arange(count)[:, None] * len(every) + place).ravel()
            lower, upper = (np.tile(taps.target(edge)[regulator, 0], count) for edge in (-1, 1))
            DiscreteTapControl(copies, index, lower, upper)


def _solves_from_last(net: pandapowerNet) -> bool:
    try:
        pp.runpp(net, numba=False, init="results")
    except pp.LoadflowNotConverged:
        return False
    return live(net, "gen").empty  # which needs the limits of `run_pandapower`


def _by_units(rules: tuple[Rule, ...]) -> Iterator[tuple[Ints, dict[str, Rule]]]:
    for _, group in groupby(sorted(rules, key=lambda r: r.units[0]), lambda r: r.units[0]):
        own = list(group)
        yield own[0].units, {rule.name: rule for rule in own}


class _ByOutput(QModel):
    def __init__(self, rule: Rule) -> None:
        self.rule = rule

    def step(self, vm_pu: Any = None, p_pu: Any = None) -> Floats:
        return self.rule.at(p_pu)


class _Inverter(DERController):
    """pandapower has no rule for active power by voltage, so that one is added."""

    def __init__(
        self, net: pandapowerNet, index: Ints, rating: Floats, rules: dict[str, Rule]
    ) -> None:
        model: QModel | None = _ByOutput(rules["q_of_p"]) if "q_of_p" in rules else None
        if curve := rules.get("q_of_v"):
            model = QModelQVCurve({"vm_points_pu": curve.x, "q_points_pu": curve.y})
        error: Any = AT_REST * rating
        super().__init__(net, index, q_model=model, max_p_error=error, max_q_error=error)
        self.offered_mw, self.by_voltage = net.sgen.p_mw[index], rules.get("p_of_v")

    def is_converged(self, net: pandapowerNet) -> bool:
        if self.by_voltage is not None:
            share = self.by_voltage.at(net.res_bus.vm_pu[self.bus].to_numpy())
            self.p_series_mw = self.offered_mw.clip(upper=self.sn_mva * share)
        return bool(super().is_converged(net))
