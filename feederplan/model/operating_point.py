"""A design with its dispatch under AC power flow, and what it costs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints, incidence
from feederplan.grid import losses
from feederplan.grid.node_limits import NodeLimits
from feederplan.grid.power_flow import PowerFlowResult, power_flow
from feederplan.grid.radial import Grid
from feederplan.model.decisions import Decisions
from feederplan.model.problem import Problem
from feederplan.model.snapshots import Snapshots
from feederplan.model.uncertainty import UncertaintySet, revenue_at_risk


@dataclass(frozen=True)
class GridSettings:
    """Every way in which a measure can act on the network."""

    injection: Complexes  # nodes by snapshots: what the dispatch adds to load and weather
    size: Floats  # of each generator
    options: Bools  # the one in place at each branch
    taps: Floats  # changers by snapshots
    shunt: Complexes | None = None  # nodes by snapshots: the admittance that is switched on

    def with_injection(self, node: Ints, power: Complexes) -> "GridSettings":
        return replace(
            self, injection=self.injection + incidence(node, len(self.injection)) @ power
        )


@dataclass(frozen=True)
class Costs:
    """Of one measure."""

    annual: float  # annuities and upkeep
    hourly: Floats | float = 0.0  # by snapshot
    lost_mw: Floats | float = 0.0  # by snapshot, priced as the network's losses are


@dataclass(frozen=True)
class OperatingPoint:
    problem: Problem
    snapshots: Snapshots
    decisions: Decisions
    given: GridSettings | None = None  # for the measures to act on, in place of the grid's own

    @cached_property
    def settings(self) -> GridSettings:
        problem, count = self.problem, len(self.snapshots)
        settings = self.given or GridSettings(
            injection=np.zeros((len(problem.grid), count), complex),
            size=1.0 * ~problem.generation.is_site,
            options=problem.options.upgrade < 0,
            taps=problem.grid.changer_column("position")[:, None].repeat(count, axis=1),
        )
        for measure in problem.measures:
            settings = measure.apply(self.decisions[measure], settings)
        return settings

    @cached_property
    def grid(self) -> Grid:
        return self.problem.options.applied_to(self.problem.grid, self.settings.options)

    @cached_property
    def limits(self) -> NodeLimits:
        """By snapshot."""
        return self.problem.limits.columns(self.problem.periods.day[self.snapshots.period])

    @cached_property
    def available_mw(self) -> Floats:
        return self.snapshots.available * self.settings.size[:, None]

    @cached_property
    def injection(self) -> Complexes:
        weather = self.problem.at_nodes(self.problem.generation.node, self.available_mw)
        return self.snapshots.passive + weather + self.settings.injection

    def controlled(self, vm_pu: Floats) -> Complexes:
        """What the dispatch injects at these voltages, switched admittances included."""
        injection, shunt = self.settings.injection, self.settings.shunt
        return injection if shunt is None else injection - shunt.conj() * vm_pu**2

    def flow_with(self, injection: Complexes, snapshots: Ints | Bools | slice) -> PowerFlowResult:
        """The power flow of other injections, with the settings of these snapshots."""
        taps, shunt = self.settings.taps[:, snapshots], self.settings.shunt
        return power_flow(
            self.grid, injection, taps, None if shunt is None else shunt[:, snapshots]
        )

    @cached_property
    def flow(self) -> PowerFlowResult:
        return self.flow_with(self.injection, slice(None))

    @cached_property
    def costly_flow(self) -> PowerFlowResult:
        """The flow whose losses count."""
        costly = self.snapshots.costly
        return self.flow if costly is None else self.flow_with(self.injection + costly, slice(None))

    @cached_property
    def marginal_losses(self) -> Complexes:
        return losses.marginal_losses(self.grid, self.costly_flow)

    @cached_property
    def losses_by_impedance(self) -> Complexes:
        return losses.by_impedance(self.grid, self.costly_flow, self.marginal_losses)

    @cached_property
    def curvature(self) -> Floats:
        return losses.curvature(self.grid, self.costly_flow)

    @cached_property
    def uncertainty(self) -> UncertaintySet:
        return UncertaintySet.of(self.problem, self.settings.size)

    @cached_property
    def measure_costs(self) -> Costs:
        own = [each.costs(self.decisions[each]) for each in self.problem.measures]
        return Costs(*(sum(vars(each)[name] for each in own) for name in vars(Costs(0.0))))

    @cached_property
    def hourly_cost(self) -> Floats:
        """By snapshot: losses and dispatch, less the revenue of generation (Eq. 13, 26)."""
        own, revenue = self.measure_costs, self.problem.generation.tariff @ self.available_mw
        lost_mw = self.costly_flow.loss_mw + own.lost_mw
        return self.problem.loss_price * lost_mw + own.hourly - revenue

    @cached_property
    def forgone_revenue(self) -> float:
        """For the whole set: what is lost if the budget always falls on the largest new sites."""
        each, shared = revenue_at_risk(self.problem) if self.snapshots.safe else (0.0, 0.0)
        if not (each or shared):
            return 0.0
        size = self.settings.size * self.problem.generation.is_site
        budgets = self.uncertainty.generation.budgets
        largest = sum(-np.sort(-size[some])[:most].sum() for some, most in budgets)
        return float(each * largest + shared * size.sum())

    @cached_property
    def cost(self) -> float:
        """Of a year in the costliest scenario."""
        operation = float((self.snapshots.weights @ self.hourly_cost).max())
        return self.measure_costs.annual + self.forgone_revenue + operation
