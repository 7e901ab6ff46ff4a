"""All the rules and caps of a network, acting on the setpoints of its elements."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Ints
from feederplan.grid.injections import changer_positions, node_injection, switched_shunts
from feederplan.grid.power_flow import PowerFlowResult
from feederplan.grid.radial import Grid, build_grid
from feederplan.rules.caps import Caps
from feederplan.rules.inverters import Inverters
from feederplan.rules.regulators import Regulators, bands_of
from feederplan.rules.settling import Commands, LocalRules
from feederplan.series import Periods, Setpoints, in_service
from feederplan.study import Study


@dataclass(frozen=True)
class NetworkRules:
    """Setpoints that have followed the rules once may follow them again."""

    net: pandapowerNet
    study: Study
    known_grid: Grid | None = None

    def __bool__(self) -> bool:
        return self._has_any

    @cached_property
    def _has_any(self) -> bool:
        return self.has_caps or bool(self.inverters.rules or len(bands_of(self.net)))

    @cached_property
    def grid(self) -> Grid:
        return self.known_grid or build_grid(self.net)

    @cached_property
    def inverters(self) -> Inverters:
        return Inverters.of(self.study, self.net)

    @cached_property
    def local(self) -> LocalRules:
        node = self.grid.nodes(in_service(self.net, "sgen").bus).clip(0)
        return LocalRules(self.grid, node, self.inverters, Regulators.of(self.net, self.grid))

    @cached_property
    def tap_rows(self) -> tuple[Ints, Ints]:
        """The transformers in service that hold a band, and the regulator of each."""
        trafos = [self.grid.changers[each].trafos for each in self.local.regulators.changer]
        rows = in_service(self.net, "trafo").index.get_indexer([t for own in trafos for t in own])
        return rows, np.repeat(np.arange(len(trafos)), [len(own) for own in trafos])

    @property
    def edges(self) -> tuple[float, ...]:
        return self.local.edges if self else (0.0,)

    @cached_property
    def has_caps(self) -> bool:
        has_connections = bool(self.study.flexibility and self.study.flexibility.connections)
        return has_connections or bool(np.isfinite(self.inverters.most_share).any())

    def caps(self, periods: Periods) -> Caps:
        return Caps.of(self.study, self.net, self.inverters, periods)

    def capped(self, setpoints: Setpoints, periods: Periods) -> Setpoints:
        """Within the caps, and before any rule on voltage or reactive power."""
        if not (self.has_caps or self.inverters.rules):
            return setpoints
        caps, available = self.caps(periods), setpoints.available_mw
        allowed = np.minimum(available, caps.sgen_mw)
        is_ruled = ~(self.inverters.is_dispatched | self.inverters.is_given)
        above_cap = np.minimum(caps.load_mw - setpoints.load_p_mw, 0)
        has_cap = np.isfinite(caps.load_mw).any(axis=1, keepdims=True)
        return replace(
            setpoints,
            sgen_p_mw=np.maximum(allowed - setpoints.curtailed_mw, np.minimum(available, 0)),
            held_back_mw=available - allowed,
            sgen_q_mvar=setpoints.sgen_q_mvar * ~is_ruled[:, None],
            load_shift_mw=np.where(has_cap, above_cap, setpoints.load_shift_mw),
        )

    def commands(self, setpoints: Setpoints, periods: Periods) -> Commands:
        return self._commands(self.capped(setpoints, periods))

    def followed(self, setpoints: Setpoints, periods: Periods, edge: float = 0.0) -> Setpoints:
        """With the taps on the steps that are nearest to that edge of their bands."""
        return self.with_flow(setpoints, periods, edge)[0] if self else setpoints

    def with_flow(
        self, setpoints: Setpoints, periods: Periods, edge: float = 0.0
    ) -> tuple[Setpoints, PowerFlowResult]:
        """The same, with its power flow. Rules that do not come to rest are left where they are."""
        asked = self.capped(setpoints, periods)
        state = self.local.settle_on_steps(self._commands(asked), edge)
        if not self.local:
            return asked, state.flow
        taps, (rows, regulator) = asked.tap_pos.copy(), self.tap_rows
        taps[rows] = state.positions[regulator] + 0.0
        followed = replace(
            asked,
            sgen_p_mw=state.output.real,
            held_back_mw=asked.held_back_mw + asked.sgen_p_mw - state.output.real,
            sgen_q_mvar=asked.sgen_q_mvar + state.output.imag,
            tap_pos=taps,
        )
        return followed, replace(state.flow, converged=state.flow.converged | state.is_restless)

    def loss_by_steps_mwh(self, setpoints: Setpoints, periods: Periods) -> float:
        """A year's further losses, because taps stand on whole steps and not in mid-band."""
        if self.edges == (0.0,):
            return 0.0
        given = self.commands(setpoints, periods)
        more_mw = (
            self.local.settle_on_steps(given).flow.loss_mw - self.local.settle(given).flow.loss_mw
        )
        return float(more_mw @ periods.hours_per_year)

    def _commands(self, asked: Setpoints) -> Commands:
        grid, net = self.grid, self.net
        if (taps := changer_positions(grid, net, asked)) is None:
            taps = grid.changer_column("position")[:, None].repeat(asked.tap_pos.shape[1], axis=1)
        injection, shunt = node_injection(grid, net, asked), switched_shunts(grid, net, asked)
        return Commands(injection, asked.sgen_p_mw, taps, shunt)
