"""A design with its dispatch under AC power flow, and what it costs."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints, add_rows
from feederplan.grid import losses
from feederplan.grid.node_limits import NodeLimits
from feederplan.grid.power_flow import PowerFlowResult
from feederplan.grid.radial import Grid
from feederplan.model.decisions import Decisions
from feederplan.model.problem import Problem
from feederplan.model.snapshots import Snapshots
from feederplan.model.uncertainty import Errors, UncertaintySet, revenue_at_risk
from feederplan.rules.regulators import Regulators
from feederplan.rules.settling import Commands, LocalRules, Settled


@dataclass(frozen=True)
class GridSettings:
    """Every way in which a measure can act on the network."""

    injection: Complexes  # nodes by snapshots: what the dispatch adds to load and weather
    size: Floats  # of each generator
    options: Bools  # the one in place at each branch
    taps: Floats  # changers by snapshots
    regulators: Regulators
    curtailed_mw: Floats | float = 0.0  # by generator: its part of `injection`
    shunt: Complexes | None = None  # nodes by snapshots: the admittance that is switched on

    def with_injection(self, node: Ints, power: Complexes) -> "GridSettings":
        return (
            replace(self, injection=add_rows(self.injection.copy(), node, power))
            if len(node)
            else self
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
            injection=np.broadcast_to(0j, (len(problem.grid), count)),
            size=1.0 * ~problem.generation.is_site,
            options=problem.options.upgrade < 0,
            taps=problem.grid.changer_column("position")[:, None].repeat(count, axis=1),
            regulators=problem.regulators,
        )
        for measure in problem.measures:
            settings = measure.apply(self.decisions[measure], settings)
        return settings

    @cached_property
    def grid(self) -> Grid:
        problem, chosen = self.problem, self.settings.options
        upgraded = partial(problem.options.applied_to, problem.grid, chosen)
        return problem.remembered("grid", chosen, upgraded)

    @cached_property
    def limits(self) -> NodeLimits:
        """By snapshot."""
        days = self.problem.periods.day[self.snapshots.period]
        return self.snapshots.limits or self.problem.limits.columns(days)

    @cached_property
    def available_mw(self) -> Floats:
        return self.snapshots.available * self.settings.size[:, None]

    @cached_property
    def injection(self) -> Complexes:
        others = self.snapshots.passive + self.settings.injection
        return add_rows(others, self.problem.generation.node, self.available_mw)

    def controlled(self, vm_pu: Floats) -> Complexes:
        """What the dispatch injects at these voltages, switched admittances included."""
        injection, shunt = self.settings.injection, self.settings.shunt
        return injection if shunt is None else injection - shunt.conj() * vm_pu**2

    @cached_property
    def rules(self) -> LocalRules:
        inverters = self.problem.inverters.sized(self.settings.size)
        return LocalRules(
            self.grid, self.problem.generation.node, inverters, self.settings.regulators
        )

    def settled(
        self,
        snapshots: Ints | Bools | slice,
        errors: Errors | None = None,
        edge: Floats | float = 0.0,
    ) -> Settled:
        """The power flow of these snapshots, each under its column of errors."""
        own = self.settings
        offered = self.available_mw - own.curtailed_mw
        given = Commands(self.injection, offered, own.taps, own.shunt).take(snapshots)
        if errors is not None:
            injection, offered = (
                given.injection + errors.injection,
                given.offered_mw + errors.generation_mw,
            )
            given = replace(given, injection=injection, offered_mw=offered)
        return self.rules.settle(given, edge)

    @cached_property
    def at_rest(self) -> Settled:
        """With every regulator in the middle of its band.

        Many steps begin with the whole network's forecast at the same decisions, so that is kept.
        """
        problem, given, solve = self.problem, self.snapshots, partial(self.settled, slice(None))
        is_forecast = (
            given.passive is problem.passive and given.available is problem.generation.available
        )
        if not is_forecast or problem.boundary or self.given:
            return solve()
        return problem.remembered("forecast", self.decisions.digest(), solve)

    @cached_property
    def at_edges(self) -> tuple[Settled, ...]:
        """The states in which the limits must hold."""
        edges = self.rules.edges
        return tuple(
            self.settled(slice(None), edge=each) if each else self.at_rest for each in edges
        )

    @cached_property
    def costly(self) -> Settled:
        """The state whose losses count."""
        errors = self.snapshots.costly
        return self.at_rest if errors is None else self.settled(slice(None), errors)

    @property
    def flow(self) -> PowerFlowResult:
        return self.at_rest.flow

    @property
    def costly_flow(self) -> PowerFlowResult:
        return self.costly.flow

    @cached_property
    def plain_marginal_losses(self) -> Complexes:
        """If no rule answers. Those of an area include what the rest of the network pays."""
        if (edge := self.problem.boundary) is None or not edge.price.any():
            return losses.marginal_losses(self.grid, self.costly_flow)
        price = self.problem.at_nodes(edge.path, edge.price[:, self.snapshots.period])
        return losses.marginal_losses(self.grid, self.costly_flow, price)

    @cached_property
    def _loss_slopes(self) -> tuple[Complexes, Floats | None]:
        """Per injection if no rule answers, and what rules add per pu of lift in each branch."""
        marginal = self.plain_marginal_losses
        if not self.problem.inverters.follows_voltage:
            return marginal, None
        vm_pu, slope = self.costly_flow.vm_pu, self.rules.slope(self.costly, slice(None))
        return marginal, self.rules.feedback(vm_pu, slope, marginal) / vm_pu

    @cached_property
    def marginal_losses(self) -> Complexes:
        marginal, by_drop = self._loss_slopes
        return (
            marginal
            if by_drop is None
            else marginal + self.grid.nodal(self.grid.z[:, None] * by_drop)
        )

    @cached_property
    def losses_by_impedance(self) -> Complexes:
        marginal, by_drop = self._loss_slopes
        direct = losses.by_impedance(self.grid, self.costly_flow, marginal)
        return direct if by_drop is None else direct - by_drop * self.costly_flow.s_series

    @cached_property
    def output_per_size(self) -> Complexes:
        """Of each generator under its rules, at these voltages."""
        vm_pu = self.flow.vm_pu[self.problem.generation.node]
        return self.problem.inverters.output(self.snapshots.available, vm_pu)

    def gain_by_rules(self, snapshots: Ints, growth: Complexes) -> tuple[Floats, Floats]:
        """Cases by generators: what its own rules add to the effect of a forecast error.

        `growth` is nodes by cases. The two are a slope and a bonus, as in `Family.worst`.
        """
        node, family = self.problem.generation.node, self.uncertainty.generation
        available, periods = (
            self.snapshots.available[:, snapshots],
            self.snapshots.period[snapshots],
        )
        vm_pu, now = self.flow.vm_pu[node][:, snapshots], self.output_per_size[:, snapshots]
        gains = []
        for step in (family.up[periods].T + 1e-9, -family.down[periods].T * (1 - 1e-9) + 1e-12):
            secant = (self.problem.inverters.output(available + step, vm_pu) - now) / step
            gains.append(((secant - 1).conj() * growth[node]).real.T * (available > 0).T)
        return (gains[0] + gains[1]) / 2, (gains[0] - gains[1]) / 2

    @cached_property
    def curvature(self) -> Floats:
        curvature = losses.curvature(self.grid, self.costly_flow)
        if (edge := self.problem.boundary) and edge.relaxation:
            curvature[edge.path] = 0  # another area's change of flow may cancel this one's
        return curvature

    @cached_property
    def uncertainty(self) -> UncertaintySet:
        return UncertaintySet.last_of(self.problem, self.settings.size)

    @cached_property
    def measure_costs(self) -> Costs:
        own = [each.costs(self.decisions[each]) for each in self.problem.measures]
        return Costs(*(sum(vars(each)[name] for each in own) for name in vars(Costs(0.0))))

    @cached_property
    def hourly_cost(self) -> Floats:
        """By snapshot: losses and dispatch, less the revenue of generation (Eq. 13, 26)."""
        own, revenue = self.measure_costs, self.problem.generation.tariff @ self.available_mw
        if self.problem.inverters.follows_voltage:
            revenue -= self.problem.generation.tariff @ (
                self.costly.offered_mw - self.costly.output.real
            )
        lost_mw = self.costly_flow.loss_mw + own.lost_mw
        if edge := self.problem.boundary:
            price = edge.price[:, self.snapshots.period].conj()
            lost_mw -= (price * self.costly_flow.s_series[edge.path]).real.sum(axis=0)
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
