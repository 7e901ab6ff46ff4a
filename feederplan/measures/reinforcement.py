"""Upgrades of lines and transformers: one option for each branch."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints, incidence, rank, rows_of
from feederplan.case import Case
from feederplan.grid.upgrade_options import apply_upgrades, upgrade_options
from feederplan.model.active_set import Active, Scope
from feederplan.model.builder import Decision, ModelBuilder, OperationBlock
from feederplan.model.decisions import INTEGER
from feederplan.model.measure import Hints, InjectionRange, Measure, Pricing, PricingRequest, Traits
from feederplan.model.operating_point import Costs, GridSettings, OperatingPoint
from feederplan.model.problem import BranchOptions, Problem
from feederplan.model.radial.areas import Area
from feederplan.model.radial.branch_options import may_help
from feederplan.model.resources_at_best import Junctions, Resource
from feederplan.model.snapshots import Snapshots
from feederplan.plan import Investment
from feederplan.series import Realisation, Setpoints
from feederplan.study import Study

OPTIONS_AT_ONCE = 400  # that enter a model: its size against rounds of pricing


@dataclass(frozen=True)
class ReinforcementValues:
    chosen: Bools = field(metadata=INTEGER)


@dataclass(frozen=True, eq=False)
class Reinforcement(Measure[ReinforcementValues, None]):
    """The units are the branch options, those that leave a branch as it is included."""

    node: Ints
    is_site: Bools
    options: BranchOptions
    annual_cost: Floats

    @staticmethod
    def is_allowed(study: Study) -> bool:
        return study.upgrades is not None

    @staticmethod
    def wires_only(study: Study) -> Study:
        return study

    @staticmethod
    def nothing_built(study: Study) -> Study:
        return study.model_copy(update={"upgrades": None})

    @staticmethod
    def takes_over(study: Study, net: pandapowerNet, given: Realisation) -> Realisation:
        return given

    @staticmethod
    def at_best(case: Case, junctions: Junctions) -> Iterable[Resource]:
        """It injects nothing. The switching model has an arc for each branch option."""
        return ()

    @classmethod
    def added_to(cls, problem: Problem, net: pandapowerNet, case: Case | None) -> Problem:
        if not (case and len(upgrades := upgrade_options(case, net, problem.grid))):
            return problem
        options = BranchOptions.of(upgrades, problem.grid)
        is_site = options.upgrade >= 0
        measure = cls(
            options.node, is_site, options, upgrades.annual_cost[options.upgrade] * is_site
        )
        return problem.with_measure(measure, options=options)

    def within(self, area: Area, problem: Problem) -> tuple["Reinforcement", Bools] | None:
        units = (area.has if problem.relaxation else area.feeders)[self.node]
        return rows_of(self, units, node=problem.options.node, options=problem.options), units

    @property
    def traits(self) -> Traits:
        return Traits(
            table="upgrades",
            is_dispatched=False,
            couples_periods=False,
            couples_days=False,
            has_integer_design=True,
            has_integer_dispatch=False,
            has_site_count=False,
            changes_admittance=True,
            may_earn=False,
            columns=0,
            annual_cost_per_mw=10 * float(self.annual_cost.max()),
        )

    @property
    def hints(self) -> "ReinforcementHints":
        return ReinforcementHints()

    def initial(self, snapshots: Snapshots) -> ReinforcementValues:
        return ReinforcementValues(~self.is_site)

    def clipped(self, values: ReinforcementValues, snapshots: Snapshots) -> ReinforcementValues:
        return values

    def apply(self, values: ReinforcementValues, settings: GridSettings) -> GridSettings:
        return replace(settings, options=values.chosen)

    def costs(self, values: ReinforcementValues) -> Costs:
        return Costs(float(self.annual_cost @ values.chosen))

    def injection_range(self, point: OperatingPoint) -> InjectionRange:
        return InjectionRange()

    def in_use(self, values: ReinforcementValues) -> Active:
        """With the way back for each branch that is upgraded."""
        is_upgraded = np.isin(self.node, self.node[values.chosen & self.is_site])
        return Active(values.chosen | (is_upgraded & ~self.is_site))

    def allowed(self, point: OperatingPoint, scope: Scope) -> Active:
        return Active(np.full(len(self.node), scope >= Scope.INTEGERS))

    def add_investment(self, builder: ModelBuilder) -> None:
        """sum of taken = 1 at each branch; cost = annual price taken"""
        chosen = builder.point.settings.options
        others = builder.active[self].units & ~chosen & (builder.scope >= Scope.INTEGERS)
        listed = np.flatnonzero(others | (chosen & np.isin(self.node, self.node[others])))
        taken = builder.option[listed] = builder.integers(
            self.node[listed], 0, 1, 1.0 * chosen[listed]
        )
        nodes, of_node = np.unique(self.node[listed], return_inverse=True)
        rows = np.full(len(builder.point.grid), -1)
        rows[nodes] = builder.algebra.rows((incidence(of_node, len(nodes)), taken), equal=1)
        builder.priced_rows["one_option"] = rows
        builder.decisions.append(Decision(self, "chosen", (listed,), taken))
        builder.annual_costs.append((self.annual_cost[listed], taken))

    def add_operation(self, block: OperationBlock, design: None) -> None:
        """No equation: nothing is dispatched, and the block's network follows the options."""

    def price(self, request: PricingRequest) -> Pricing:
        if request.scope < Scope.INTEGERS:
            return Pricing(Active(np.zeros(len(self.node), bool)), saving=0.0)
        duals, point = request.duals, request.duals.linear.point
        present = point.problem.at_nodes(self.node, self.annual_cost * point.settings.options)
        cost = (
            self.annual_cost + duals.of_options() - duals.of_rows("one_option", present)[self.node]
        )
        gain = (-cost).clip(0) * ~request.active[self].units
        entering = (gain > 1e-6 * request.accuracy) & (rank(0 * self.node, gain) < OPTIONS_AT_ONCE)
        saving = float(gain[rank(self.node, gain) == 0].sum())
        cost[~may_help(duals.linear, self.annual_cost)] = np.inf
        return Pricing(Active(entering), saving, unit_cost=cost)

    def build(self, net: pandapowerNet, values: ReinforcementValues) -> Iterable[Investment]:
        assert self.options.upgrades is not None
        taken = self.options.upgrade[values.chosen & self.is_site]
        return apply_upgrades(net, self.options.upgrades, taken)

    def write_setpoints(
        self, net: pandapowerNet, values: ReinforcementValues, given: Setpoints
    ) -> Setpoints:
        return given


class ReinforcementHints(Hints[ReinforcementValues]):
    def other_starts(self, point: OperatingPoint) -> Iterator[ReinforcementValues]:
        """The least resistance on every branch: upgrades and new PV may pay only together."""
        options = point.problem.options
        if point.problem.generation.tariff.any():
            yield ReinforcementValues(rank(options.node, -options.z.real) == 0)
