"""Tap changers: a position in each period for those that move on load, and one for the others."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints, rows_of
from feederplan.case import Case
from feederplan.grid.radial import Grid, build_grid
from feederplan.grid.tap_changers import activate_taps
from feederplan.model.active_set import Active, Scope
from feederplan.model.builder import Decision, ModelBuilder, OperationBlock
from feederplan.model.decisions import INTEGER
from feederplan.model.measure import Hints, InjectionRange, Measure, Pricing, PricingRequest, Traits
from feederplan.model.operating_point import Costs, GridSettings, OperatingPoint
from feederplan.model.problem import Problem
from feederplan.model.radial.areas import Area
from feederplan.model.resources_at_best import Junctions, Resource
from feederplan.model.snapshots import Snapshots
from feederplan.plan import Investment
from feederplan.series import Realisation, Setpoints, in_service
from feederplan.study import Study
from feederplan.study.section import Ids


@dataclass(frozen=True)
class TapValues:
    fixed: Floats = field(metadata=INTEGER)
    on_load: Floats = field(metadata=INTEGER)


@dataclass(frozen=True, eq=False)
class Taps(Measure[TapValues, tuple[Ints, Ints]]):
    """The units are all the grid's changers. Those that the study names are always active."""

    node: Ints
    is_site: Bools
    grid: Grid
    moves_on_load: Bools
    is_set_once: Bools

    @staticmethod
    def is_allowed(study: Study) -> bool:
        return study.taps is not None

    @staticmethod
    def wires_only(study: Study) -> Study:
        return study

    @staticmethod
    def nothing_built(study: Study) -> Study:
        return study

    @staticmethod
    def takes_over(study: Study, net: pandapowerNet, given: Realisation) -> Realisation:
        return given

    @staticmethod
    def at_best(case: Case, junctions: Junctions) -> Iterable[Resource]:
        return [Resource(moves_ratios=True)]

    @classmethod
    def added_to(cls, problem: Problem, net: pandapowerNet, case: Case | None) -> Problem:
        """When planning, the named changers get an effect in `net` if they had none."""
        grid, setting = problem.grid, problem.study.taps
        if setting is None:
            return problem
        on_load, set_once = _named(grid, setting.on_load), _named(grid, setting.fixed) & bool(case)
        is_free = ~np.isin(np.arange(len(on_load)), problem.regulators.changer)
        on_load, set_once = on_load & is_free, set_once & is_free
        if case:
            named = np.flatnonzero(on_load | set_once)
            activate_taps(net, [trafo for each in named for trafo in grid.changers[each].trafos])
            grid = build_grid(net)
        on_load &= grid.changer_column("active") > 0
        node = grid.changer_column("node")
        return problem.with_measure(
            cls(node, node < 0, grid, on_load, set_once & ~on_load), grid=grid
        )

    def within(self, area: Area, problem: Problem) -> tuple["Taps", Bools] | None:
        if (self.moves_on_load | self.is_set_once)[area.path[self.node]].any():
            return None
        units = area.has[self.node]
        return rows_of(self, units, node=area.place[self.node[units]], grid=problem.grid), units

    @property
    def traits(self) -> Traits:
        return Traits(
            table="taps",
            is_dispatched=bool(self.moves_on_load.any()),
            couples_periods=False,
            couples_days=False,
            has_integer_design=bool(self.is_set_once.any()),
            has_integer_dispatch=bool(self.moves_on_load.any()),
            has_site_count=False,
            changes_admittance=True,
            may_earn=False,
            columns=0,
            annual_cost_per_mw=0.0,
        )

    @property
    def hints(self) -> Hints[TapValues]:
        return Hints()

    def initial(self, snapshots: Snapshots) -> TapValues:
        position = self.grid.changer_column("position")
        return TapValues(position, position[:, None].repeat(len(snapshots), axis=1))

    def clipped(self, values: TapValues, snapshots: Snapshots) -> TapValues:
        return values

    def apply(self, values: TapValues, settings: GridSettings) -> GridSettings:
        taps = np.where(self.moves_on_load[:, None], values.on_load, values.fixed[:, None])
        return replace(settings, taps=taps)

    def costs(self, values: TapValues) -> Costs:
        return Costs(0.0)

    def injection_range(self, point: OperatingPoint) -> InjectionRange:
        return InjectionRange()

    def in_use(self, values: TapValues) -> Active:
        return Active(self.moves_on_load | self.is_set_once)

    def allowed(self, point: OperatingPoint, scope: Scope) -> Active:
        return self.in_use(point.decisions[self])

    def add_investment(self, builder: ModelBuilder) -> tuple[Ints, Ints]:
        """lowest <= position <= highest, an integer for the year"""
        is_free = self.is_set_once & builder.active[self].units & (builder.scope >= Scope.INTEGERS)
        units = np.flatnonzero(is_free)
        position = self._add_positions(
            builder, units, builder.point.decisions[self].fixed[units, None]
        )
        builder.decisions.append(Decision(self, "fixed", (units,), position[:, 0]))
        return units, position

    def add_operation(self, block: OperationBlock, design: tuple[Ints, Ints]) -> None:
        """lowest <= position <= highest, an integer for each snapshot"""
        builder = block.builder
        units = np.flatnonzero(self.moves_on_load & block.active[self].units)
        position = self._add_positions(builder, units, block.point.decisions[self].on_load[units])
        builder.independent = np.append(builder.independent, position)
        block.decisions.append(Decision(self, "on_load", (units,), position))
        block.taps += [moved for moved in ((units, position), design) if len(moved[0])]

    def _add_positions(self, builder: ModelBuilder, units: Ints, now: Floats) -> Ints:
        lowest, highest = (
            self.grid.changer_column(end)[units, None] for end in ("lowest", "highest")
        )
        return builder.integers(self.node[units, None], lowest, highest, now)

    def price(self, request: PricingRequest) -> Pricing:
        """Every model has them all, so nothing is left to save."""
        return Pricing(request.active[self], saving=0.0)

    def build(self, net: pandapowerNet, values: TapValues) -> Iterable[Investment]:
        for each in np.flatnonzero(self.is_set_once):
            net.trafo.loc[list(self.grid.changers[each].trafos), "tap_pos"] = values.fixed[each]
        return ()

    def write_setpoints(self, net: pandapowerNet, values: TapValues, given: Setpoints) -> Setpoints:
        """A transformer that the plan adds beside a changer moves with it."""
        trafos = in_service(net, "trafo")
        members = self.grid.members
        positions = given.tap_pos.copy()
        is_added = ~trafos.index.isin(members.element_index[members.element == "trafo"])
        for each in np.flatnonzero(self.moves_on_load):
            own = trafos.index.isin(self.grid.changers[each].trafos)
            ends = trafos.hv_bus.isin(trafos.hv_bus[own]) & trafos.lv_bus.isin(trafos.lv_bus[own])
            positions[own | (is_added & ends.to_numpy())] = values.on_load[each]
        return replace(given, tap_pos=positions)


def _named(grid: Grid, trafos: Ids) -> Bools:
    """Transformers in parallel move together, so naming one of them names their changer."""
    named = (trafos == "all" or not set(each.trafos).isdisjoint(trafos) for each in grid.changers)
    return np.fromiter(named, bool)
