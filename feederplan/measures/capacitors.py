"""Switched capacitor banks: a number of equal steps at a bus, of which any may be on."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints, incidence, rank, rows_of
from feederplan.case import Case
from feederplan.grid.columns import flags
from feederplan.grid.shunts import step_admittance
from feederplan.measures.siting import Siting, named_buses, room_at, site_buses
from feederplan.model.active_set import Active, Scope
from feederplan.model.builder import REACTIVE, Decision, ModelBuilder, OperationBlock
from feederplan.model.decisions import INTEGER
from feederplan.model.measure import Hints, InjectionRange, Measure, Pricing, PricingRequest, Traits
from feederplan.model.operating_point import Costs, GridSettings, OperatingPoint
from feederplan.model.problem import Problem
from feederplan.model.radial.areas import Area
from feederplan.model.resources_at_best import Junctions, Resource
from feederplan.model.snapshots import Snapshots
from feederplan.plan import Investment
from feederplan.series import Realisation, Setpoints, in_service
from feederplan.study import Study, measure_tables

SITES_AT_ONCE = 2  # that enter a model in each zone: its size against rounds of pricing


@dataclass(frozen=True)
class CapacitorValues:
    steps: Floats = field(metadata=INTEGER)
    switched_on: Floats = field(metadata=INTEGER)


@dataclass(frozen=True, eq=False)
class Capacitors(Measure[CapacitorValues, Ints]):
    """The units are the banks that a plan has built, then the sites for new ones."""

    bus: Ints
    node: Ints
    is_site: Bools
    step_mvar: Floats  # at 1 pu
    most_steps: Floats
    setting: measure_tables.Capacitors
    annuity: float
    siting: Siting

    @staticmethod
    def is_allowed(study: Study) -> bool:
        return study.capacitors is not None

    @staticmethod
    def wires_only(study: Study) -> Study:
        return study.model_copy(update={"capacitors": None})

    @staticmethod
    def nothing_built(study: Study) -> Study:
        return Capacitors.wires_only(study)

    @staticmethod
    def takes_over(study: Study, net: pandapowerNet, given: Realisation) -> Realisation:
        return given

    @staticmethod
    def at_best(case: Case, junctions: Junctions) -> Iterator[Resource]:
        """Any fraction of a step, at the highest voltage that is allowed anywhere."""
        setting, banks = case.study.capacitors, _banks(case.net)
        assert setting is not None
        tables = (each for limits in case.study.limits_by_case for each in (limits, *limits.bands))
        square = max(each.vm_max_pu or 0 for each in tables) ** 2
        sites = junctions.summed(named_buses(case.net, setting))
        yield Resource(
            reactive=(0.0, square),
            most_size=sites * setting.max_steps * setting.step_kvar / 1e3,
            annual_per_size=1e3 * setting.capex_per_kvar * _annuity(case.study),
        )
        built_mvar = step_admittance(case.net, banks).imag * banks.max_step.to_numpy(float)
        yield Resource(reactive=(0.0, square * junctions.summed(banks.bus, built_mvar)[:, None]))

    @classmethod
    def added_to(cls, problem: Problem, net: pandapowerNet, case: Case | None) -> Problem:
        if (setting := problem.study.capacitors) is None:
            return problem
        banks, annuity = _banks(net), _annuity(problem.study)
        sites = site_buses(net, problem.grid, setting) if case else np.empty(0, int)
        bus = np.append(banks.bus.to_numpy(int), sites)
        node, is_site = problem.grid.nodes(bus), np.arange(len(bus)) >= len(banks)
        step_mvar = np.append(
            step_admittance(net, banks).imag, [setting.step_kvar / 1e3] * len(sites)
        )
        room = np.floor(
            1e3 * room_at(case, "capacitor", "q_mvar", sites) / setting.step_kvar + 1e-6
        )
        most = np.append(banks.max_step, np.minimum(setting.max_steps, room)) * (node >= 0)
        siting = Siting.of(setting, annuity, has_least_size=False)
        measure = cls(bus, node.clip(0), is_site, step_mvar, 1.0 * most, setting, annuity, siting)
        return problem.with_measure(measure) if len(bus) else problem

    def within(self, area: Area, problem: Problem) -> tuple["Capacitors", Bools] | None:
        if self.siting.has_count:
            return None
        units = area.owns[self.node]
        return rows_of(self, units, node=area.place[self.node[units]]), units

    @property
    def traits(self) -> Traits:
        return Traits(
            table="capacitors",
            is_dispatched=True,
            couples_periods=False,
            couples_days=False,
            has_integer_design=bool(self.is_site.any()),
            has_integer_dispatch=True,
            has_site_count=self.siting.has_count,
            changes_admittance=True,
            may_earn=False,
            columns=1,
            annual_cost_per_mw=1e4 * self.annuity * self.setting.capex_per_kvar,
        )

    @property
    def hints(self) -> Hints[CapacitorValues]:
        return Hints()

    @property
    def annual_per_step(self) -> float:
        return self.annuity * self.setting.capex_per_kvar * self.setting.step_kvar

    def initial(self, snapshots: Snapshots) -> CapacitorValues:
        off = np.zeros((len(self.node), len(snapshots)))
        return CapacitorValues(self.most_steps * ~self.is_site, off)

    def clipped(self, values: CapacitorValues, snapshots: Snapshots) -> CapacitorValues:
        return values

    def apply(self, values: CapacitorValues, settings: GridSettings) -> GridSettings:
        summed = incidence(self.node, len(settings.injection), self.step_mvar)
        others = 0 if settings.shunt is None else settings.shunt
        return replace(settings, shunt=others + 1j * (summed @ values.switched_on))

    def costs(self, values: CapacitorValues) -> Costs:
        new = values.steps[self.is_site]
        return Costs(
            self.annual_per_step * new.sum() + self.siting.annual_per_site * (new > 0).sum()
        )

    def injection_range(self, point: OperatingPoint) -> InjectionRange:
        return InjectionRange(reactive_mvar=self._mvar_per_step(point) * self.most_steps[:, None])

    def in_use(self, values: CapacitorValues) -> Active:
        return Active(values.steps > 0)

    def allowed(self, point: OperatingPoint, scope: Scope) -> Active:
        return Active(
            (point.decisions[self].steps > 0) | (self.is_site & (scope >= Scope.INTEGERS))
        )

    def add_investment(self, builder: ModelBuilder) -> Ints:
        """0 <= steps <= most steps open, an integer; cost = annual price steps"""
        now, is_active = builder.point.decisions[self].steps, builder.active[self].units
        is_free = is_active & self.is_site & (builder.scope >= Scope.INTEGERS)
        sites, given, steps = np.flatnonzero(is_free), is_active & ~is_free, np.full(len(now), -1)
        steps[given] = builder.algebra.variables(given.sum(), now[given], now[given], now[given])
        steps[sites] = builder.integers(self.node[sites], 0, self.most_steps[sites], now[sites])
        is_open = self.siting.add_sites(builder, self.node, self.is_site & (now > 0), sites)
        if is_open is not None:
            builder.algebra.rows((1, steps[sites]), (-self.most_steps[sites], is_open), at_most=0)
        builder.decisions.append(Decision(self, "steps", (sites,), steps[sites]))
        builder.annual_costs.append((self.annual_per_step, steps[sites]))
        return steps

    def add_operation(self, block: OperationBlock, design: Ints) -> None:
        """q = step V^2 switched on, with an integer 0 <= switched on <= steps"""
        point, builder, units = block.point, block.builder, np.flatnonzero(block.active[self].units)
        node, most = self.node[units, None], self.most_steps[units, None]
        on = builder.integers(node, 0, most, point.decisions[self].switched_on[units])
        builder.independent = np.append(builder.independent, on)
        block.algebra.rows((1, on), (-1, np.broadcast_to(design[units, None], on.shape)), at_most=0)
        block.decisions.append(Decision(self, "switched_on", (units,), on))
        mvar = self._mvar_per_step(point)[units]
        block.injects(REACTIVE, on, node, np.arange(len(point.snapshots)), mvar, mvar * most)

    def _mvar_per_step(self, point: OperatingPoint) -> Floats:
        return self.step_mvar[:, None] * point.flow.vm_pu[self.node] ** 2

    def price(self, request: PricingRequest) -> Pricing:
        """A step is on wherever its reactive power is worth something."""
        point = request.duals.linear.point
        worth = -request.duals.reactive[self.node] * self._mvar_per_step(point)
        profit = (worth.clip(0).sum(axis=1) - self.annual_per_step) * self.most_steps
        outside = self.allowed(point, request.scope).units & ~request.active[self].units
        profit = (profit - self.siting.annual_per_site).clip(0) * outside
        leads = rank(point.problem.zone[self.node], profit) < SITES_AT_ONCE
        return Pricing(Active(leads & (profit > request.accuracy / 100)), float(profit.sum()))

    def build(self, net: pandapowerNet, values: CapacitorValues) -> Iterator[Investment]:
        """A bank stands in the network with all steps off."""
        setting = self.setting
        for site in np.flatnonzero(self.is_site & (values.steps > 0)):
            bus = int(self.bus[site])
            steps = int(values.steps[site])
            mvar = float(self.step_mvar[site])
            new = pp.create_shunt(
                net, bus, -mvar, step=0, max_step=steps, name="new capacitor", planned=True
            )
            capex = steps * setting.step_kvar * setting.capex_per_kvar + setting.capex_per_site
            text = f"Capacitor bank of {steps} x {setting.step_kvar:,g} kvar"
            annual = capex * self.annuity
            yield Investment(
                "capacitor", "shunt", int(new), bus, text, capex, annual, q_mvar=steps * mvar
            )

    def write_setpoints(
        self, net: pandapowerNet, values: CapacitorValues, given: Setpoints
    ) -> Setpoints:
        steps = given.shunt_step.copy()
        rows = in_service(net, "shunt").index.isin(_banks(net).index)
        steps[rows] = values.switched_on[~self.is_site | (values.steps > 0)]
        return replace(given, shunt_step=steps)


def _banks(net: pandapowerNet) -> pd.DataFrame:
    """Those that a plan has built. Any other shunt stays as it is given."""
    shunts = in_service(net, "shunt")
    return shunts[flags(shunts, "planned") & (shunts.step == 0)]


def _annuity(study: Study) -> float:
    return study.economics.annuity(study.capacitors.lifetime_years) if study.capacitors else 0.0
