"""A point under AC power flow, and each limit at its own worst corner of the set."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from feederplan.arrays import Complexes, Floats, Ints
from feederplan.grid.power_flow import PowerFlowResult, power_flow
from feederplan.grid.radial import Grid
from feederplan.planning import losses
from feederplan.planning.limits import Kind, Limits, excess_at, linear_forms
from feederplan.planning.point import Point, grid_at, hourly_cost, injection_at, investment_cost
from feederplan.planning.problem import Problem
from feederplan.planning.slots import Slots
from feederplan.planning.uncertainty import Miss, UncertaintySet, revenue_at_risk

BATCH_CELLS = 1_000_000  # limits times nodes and elements, at a time


@dataclass(frozen=True)
class Corners:
    """Some limits, each with the realisation that presses on it hardest."""

    limits: Limits
    by_p: Floats  # limits by nodes: the measure's growth per MW injected
    by_q: Floats
    miss: Miss
    injection: Complexes  # nodes by limits, beyond the forecast

    @cached_property
    def margin(self) -> Complexes:
        """What active (real) and reactive (imaginary) deviations add to each measure."""
        active = np.einsum("ln,nl->l", self.by_p, self.injection.real)
        return active + 1j * np.einsum("ln,nl->l", self.by_q, self.injection.imag)


@dataclass(frozen=True)
class Reading:
    """Some limits in the AC power flow that decides them: their slot's, or their corner's."""

    limits: Limits
    excess: Floats
    flow: PowerFlowResult
    column: Ints
    corners: Corners | None = None


@dataclass(frozen=True)
class State:
    """What the network does at a point."""

    problem: Problem
    slots: Slots
    point: Point
    grid: Grid
    injection: Complexes
    flow: PowerFlowResult

    @classmethod
    def at(cls, problem: Problem, slots: Slots, point: Point) -> Self:
        grid, injection = grid_at(problem, point), injection_at(problem, slots, point)
        return cls(problem, slots, point, grid, injection, power_flow(grid, injection, point.taps))

    @cached_property
    def costly_flow(self) -> PowerFlowResult:
        """The flow whose losses count."""
        if self.slots.costly is None:
            return self.flow
        return power_flow(self.grid, self.injection + self.slots.costly, self.point.taps)

    @cached_property
    def hourly_cost(self) -> Floats:
        return hourly_cost(self.problem, self.slots, self.point, self.costly_flow.loss_mw)

    @cached_property
    def investment_cost(self) -> float:
        return investment_cost(self.problem, self.point)

    @cached_property
    def cost(self) -> float:
        """Of a year in the costliest scenario."""
        operation = float((self.slots.year @ self.hourly_cost).max())
        return self.investment_cost + self.forgone_revenue + operation

    @cached_property
    def forgone_revenue(self) -> float:
        """For the whole set: what is lost if the budget always falls on the largest new PV."""
        if not (self.slots.safe and (at_risk := revenue_at_risk(self.problem))):
            return 0.0
        size = self.point.size * self.problem.generators.is_site
        budgets = self.uncertainty.generation.budgets
        return at_risk * float(sum(-np.sort(-size[some])[:most].sum() for some, most in budgets))

    @cached_property
    def marginal_losses(self) -> Complexes:
        return losses.marginal_losses(self.grid, self.costly_flow)

    @cached_property
    def curvature(self) -> Floats:
        return losses.curvature(self.grid, self.costly_flow)

    @cached_property
    def uncertainty(self) -> UncertaintySet:
        return UncertaintySet.of(self.problem, self.point.size)

    @cached_property
    def _forms(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return linear_forms(self.problem, self.grid)

    def forms(self, limits: Limits) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Limits by branches. Reactive power loads a branch more in the way that it flows now."""
        rows = limits.kind * len(self.grid) + limits.node
        by_q = self._forms[1][rows]
        return self._forms[0][rows], sparse.diags_array(self.reactive_side(limits)) @ by_q

    def reactive_side(self, limits: Limits) -> Floats:
        flows_down = self.flow.s_series[limits.node, limits.slot].imag > 0
        return np.where(limits.on_loading & flows_down, -1.0, 1.0)

    def corners(self, limits: Limits) -> Iterator[Corners]:
        """In batches, which bounds the memory."""
        elements = 2 * len(self.problem.load_node) + len(self.point.size)
        batch = max(1, BATCH_CELLS // (len(self.grid) + elements))
        for start in range(0, len(limits), batch):
            some = limits[start : start + batch]
            by_p, by_q = self.forms(some)
            growth = self.grid.tree.along((by_p + 1j * by_q).T.toarray())
            # Losses decide between elements that are otherwise alike, as all are for an export.
            power = self.flow.s_series[:, some.slot] * (some.kind != Kind.REVERSE_FLOW)
            vm_pu = self.flow.vm_pu[:, some.slot]
            growth = losses.through_losses(self.grid, power, vm_pu, growth, 0.0, sweeps=1).T
            by_p, by_q = growth.real, growth.imag
            miss = self.uncertainty.worst(self.slots.period[some.slot], by_p, by_q)
            yield Corners(some, by_p, by_q, miss, self.uncertainty.injection(miss))

    def readings(self, limits: Limits) -> Iterator[Reading]:
        if not (self.slots.safe and len(limits)):
            past = excess_at(self.problem, limits, self.flow, self.injection, limits.slot)
            yield Reading(limits, past, self.flow, limits.slot)
            return
        for corners in self.corners(limits):
            some, column = corners.limits, np.arange(len(corners.limits))
            injection = self.injection[:, some.slot] + corners.injection
            flow = power_flow(self.grid, injection, self.point.taps[:, some.slot])
            past = excess_at(self.problem, some, flow, injection, column)
            yield Reading(some, past, flow, column, corners)
