"""The power flow in which every local rule has come to rest."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from feederplan.arrays import Bools, Complexes, Floats, Ints, incidence
from feederplan.grid.power_flow import PowerFlowResult, power_flow
from feederplan.grid.radial import Grid
from feederplan.rules.inverters import Inverters
from feederplan.rules.regulators import Regulators

TOLERANCE_PU = 1e-6  # a twentieth of what the planner allows on a limit
MOST_FLOWS, MOST_STEPS = 15, 200  # more bring steeper curves to rest
ROUGHLY = 0.02  # of the first move: between two power flows, a linear model goes no further
MOST_TAP_MOVES = 4  # back into the band; a changer that needs more is hunting
# Inverters that go half of the way to their curve with each step swing for ever above this gain.
MOST_GAIN = 3.0
# An edge is 1 for the top of every band and -1 for the foot. This one has the first regulator of a
# path at the top, the next at the foot, and so on: below that one inverters absorb less, which
# lifts the voltage between the two.
IN_TURN = 2.0


@dataclass(frozen=True)
class Commands:
    """What the network is given before the rules act. Each has a column for each period."""

    injection: Complexes  # by node, with all that the generators offer
    offered_mw: Floats  # by generator
    taps: Floats
    shunt: Complexes | None = None

    def take(self, periods: Ints | Bools | slice) -> Self:
        taken = {k: None if v is None else v[:, periods] for k, v in vars(self).items()}
        return type(self)(**taken)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Settled:
    """A period whose rules have not come to rest counts as not converged."""

    flow: PowerFlowResult
    injection: Complexes
    offered_mw: Floats
    output: Complexes  # by generator: its active power, and the reactive power of its rule
    positions: Floats  # by regulator
    is_restless: Bools


@dataclass(frozen=True)
class LocalRules:
    grid: Grid
    node: Ints  # of each generator
    inverters: Inverters
    regulators: Regulators

    def __bool__(self) -> bool:
        return bool(self.inverters.rules or self.regulators.is_on.any())

    @cached_property
    def at_nodes(self) -> sparse.csr_array:
        """Sums the generators into their nodes."""
        return incidence(self.node, len(self.grid))

    @property
    def edges(self) -> tuple[float, ...]:
        """Where in their bands the regulators have to be tried."""
        if not self.regulators.is_on.any():
            return (0.0,)
        is_nested = self.inverters.follows_voltage and self.depth.max() > 1
        return (1.0, -1.0, IN_TURN, -IN_TURN) if is_nested else (1.0, -1.0)

    @cached_property
    def depth(self) -> Ints:
        """By node: how many regulators that are on lie above it."""
        taps = self.regulators
        return (
            self.grid.nodal(np.bincount(taps.node, taps.is_on, len(self.grid))).round().astype(int)
        )

    def sides(self, edge: Floats | float) -> Floats:
        """Regulators by periods: 1 for the top of the band, -1 for its foot, 0 for its middle."""
        turn = (-1.0) ** (self.depth[self.regulators.node, None] - 1)
        return np.sign(edge) * np.where(np.abs(edge) == IN_TURN, turn, 1.0)

    def settle(self, given: Commands, edge: Floats | float = 0.0) -> Settled:
        """With each regulator exactly at that edge of its band, if its range allows."""
        count, positions = given.injection.shape[1], self.regulators.positions(given.taps)
        if not self:
            flow = power_flow(self.grid, given.injection, given.taps, given.shunt)
            output = given.offered_mw + 0j
            return Settled(
                flow, given.injection, given.offered_mw, output, positions, np.zeros(count, bool)
            )
        at_source = np.broadcast_to(self.grid.source_vm_pu[self.node, None], given.offered_mw.shape)
        output = self.inverters.output(given.offered_mw, at_source)
        target = self.regulators.target(self.sides(np.broadcast_to(edge, count)))
        flow = whole = self._flow(given, output, positions)
        left = np.arange(count)
        for flows_left in reversed(range(MOST_FLOWS)):
            inverters = self.inverters.take(left)
            own = self if inverters is self.inverters else replace(self, inverters=inverters)
            new_output, new_positions, moved_pu = own._toward_rest(
                flow.vm_pu,
                given.offered_mw[:, left],
                output[:, left],
                positions[:, left],
                target[:, left],
            )
            moves = (moved_pu > TOLERANCE_PU) & flow.converged
            if not (len(left := left[moves]) and flows_left):
                break
            output[:, left], positions[:, left] = new_output[:, moves], new_positions[:, moves]
            flow = self._flow(given.take(left), output[:, left], positions[:, left])
            whole = whole.with_periods(left, flow)
        whole.converged[left] = False
        is_restless = np.isin(np.arange(count), left)
        return Settled(
            whole, self._injection(given, output), given.offered_mw, output, positions, is_restless
        )

    def settle_on_steps(self, given: Commands, edge: float = 0.0) -> Settled:
        """With each tap on the step that is nearest to that edge, and inside its band."""
        found, taps = self.settle(given, edge), self.regulators
        if not taps.is_on.any():
            return found
        fixed, way = replace(self, regulators=taps.switched_off()), np.sign(taps.step)[:, None]
        positions = way * np.round(way * found.positions - 0.499999 * self.sides(edge))
        for _ in range(MOST_TAP_MOVES):
            found = fixed.settle(
                replace(given, taps=taps.applied(self.grid, given.taps, positions)[0])
            )
            vm_pu = taps.measured(self.grid, found.flow.vm_pu, positions)
            short = 1.0 * (vm_pu < taps.target(-1)) - (vm_pu > taps.target(1))
            positions = taps.moved(positions, way * short * found.flow.converged)
            if not (hunts := (positions != found.positions).any(axis=0)).any():
                break
        return replace(found, is_restless=found.is_restless | hunts)

    def swings(self, offered_mw: Floats, vm_pu: Floats) -> Bools:
        """The periods in which the curves are so steep that inverters overshoot each other."""
        if self._steepest_gain.max() <= MOST_GAIN:
            return np.zeros(vm_pu.shape[1], bool)
        slope = self.inverters.slope(offered_mw, vm_pu[self.node], 10 * TOLERANCE_PU)
        answer: Floats = np.ones(vm_pu.shape)
        for _ in range(8):  # the power method
            answer = -self._lifts(slope * answer[self.node], vm_pu)
            gain = np.abs(answer).max(axis=0)
            answer /= np.maximum(gain, 1e-12)
        return gain > MOST_GAIN

    def slope(self, state: Settled, columns: Ints | slice) -> Complexes:
        """Generators by columns: how each answers its voltage."""
        vm_pu = state.flow.vm_pu[self.node][:, columns]
        return self.inverters.slope(state.offered_mw[:, columns], vm_pu)

    def feedback(self, vm_pu: Floats, slope: Complexes, growth: Complexes) -> Floats:
        """Branches by cases: what a quantity gains through the inverters, per pu of lift there.

        `growth` is its gain per injection at each node if no rule answers, and `slope` is each
        generator's answer to its voltage. A regulator keeps a lift from the nodes below it.
        """
        grid, z = self.grid, self.grid.z[:, None] / vm_pu
        answers = self.at_nodes @ slope
        held = incidence(self.regulators.origins(grid), len(grid))
        damping, by_lift = 2 / (2 + self._most_gain(slope)), np.zeros(vm_pu.shape)
        for _ in range(MOST_STEPS):
            by_voltage = (answers.conj() * (growth + grid.nodal(z * by_lift))).real
            step = damping * (grid.flows(by_voltage - held @ by_voltage) - by_lift)
            by_lift += step
            if (np.abs(step).max(axis=0) <= ROUGHLY**2 * np.abs(by_lift).max(axis=0) + 1e-12).all():
                break
        return by_lift

    def _toward_rest(
        self,
        vm_pu: Floats,
        offered_mw: Floats,
        output: Complexes,
        positions: Floats,
        target: Floats,
    ) -> tuple[Complexes, Floats, Floats]:
        """Where a linear model around these voltages comes to rest, and how far they move."""
        taps, damping = self.regulators, 2 / (2 + self._steepest_gain)
        new_output, new_positions, now, first = output, positions, vm_pu, None
        for _ in range(MOST_STEPS):
            wanted = self.inverters.output(offered_mw, now[self.node])
            new_output = new_output + damping * (wanted - new_output)
            before, now = now, vm_pu + self._lifts(new_output - output, vm_pu)
            if taps.is_on.any():
                short = target / taps.measured(self.grid, before, new_positions) - 1
                new_positions = taps.moved(new_positions, short / taps.step[:, None])
                lifts = np.zeros(vm_pu.shape)
                lifts[taps.node] = taps.step[:, None] * (new_positions - positions)
                now += vm_pu * self.grid.nodal(lifts)
            moved = np.abs(now - before).max(axis=0) / damping
            first = moved if first is None else first
            if (moved <= np.maximum(ROUGHLY * first, TOLERANCE_PU / 2)).all():
                break
        return new_output, new_positions, np.abs(now - vm_pu).max(axis=0)

    @cached_property
    def _steepest_gain(self) -> Floats:
        return self._most_gain(self.inverters.steepest())

    def _most_gain(self, slope: Complexes) -> Floats:
        """By period: at least the pu by which the inverters undo a rise of one pu."""
        size = np.abs(slope.real) + 1j * np.abs(slope.imag)
        return np.abs(self._lifts(size, 1.0)).max(axis=0)

    def _lifts(self, power: Complexes, vm_pu: Floats | float) -> Floats:
        """By node: the rise in voltage when the generators give so much more."""
        upward = self.grid.flows(self.at_nodes @ power)
        return self.grid.nodal((self.grid.z.conj()[:, None] * upward).real / vm_pu)

    def _injection(self, given: Commands, output: Complexes) -> Complexes:
        return given.injection + self.at_nodes @ (output - given.offered_mw)

    def _flow(self, given: Commands, output: Complexes, positions: Floats) -> PowerFlowResult:
        taps, boost = self.regulators.applied(self.grid, given.taps, positions)
        return power_flow(self.grid, self._injection(given, output), taps, given.shunt, boost)
