"""Regulated distribution transformers, line regulators, and the set points of tap controllers."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints, rank
from feederplan.case import Case
from feederplan.grid.branches import ENDS, TRAFO
from feederplan.grid.columns import element_name, named
from feederplan.grid.radial import Grid
from feederplan.grid.windings import windings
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
from feederplan.rules.installing import NewRegulator, add_line_regulator, regulate_transformers
from feederplan.rules.regulators import BAND, Regulators
from feederplan.series import Realisation, Setpoints
from feederplan.study import Study, regulator_tables
from feederplan.study.regulator_tables import SET_POINT_STEP_PU, Band

LOW_VOLTAGE_KV = 1.0
SITES_AT_ONCE = 3  # that enter a model in each zone: its size against rounds of pricing


@dataclass(frozen=True)
class RegulationValues:
    is_on: Bools = field(metadata=INTEGER)
    moved: Floats = field(metadata=INTEGER)  # the set point, in steps


@dataclass(frozen=True, eq=False)
class Regulation(Measure[RegulationValues, None]):
    """The units are the problem's regulators: those that exist, then the sites for new ones."""

    node: Ints
    is_site: Bools
    grid: Grid
    units: Regulators
    moves: Floats  # two rows: the fewest and the most steps of each set point
    capex: Floats
    annuity: float
    setting: regulator_tables.Regulators | None

    @staticmethod
    def is_allowed(study: Study) -> bool:
        bands = study.taps.bands if study.taps else ()
        return bool(study.regulators or any(each.set_point_range for each in bands))

    @staticmethod
    def wires_only(study: Study) -> Study:
        return study.model_copy(update={"regulators": None})

    @staticmethod
    def nothing_built(study: Study) -> Study:
        return Regulation.wires_only(study)

    @staticmethod
    def takes_over(study: Study, net: pandapowerNet, given: Realisation) -> Realisation:
        return given

    @staticmethod
    def at_best(case: Case, junctions: Junctions) -> Iterable[Resource]:
        return [Resource(moves_ratios=True)]

    @classmethod
    def added_to(cls, problem: Problem, net: pandapowerNet, case: Case | None) -> Problem:
        study, grid, units = problem.study, problem.grid, problem.regulators
        if not (case and cls.is_allowed(study)):
            return problem
        bands, setting = [_band_of(study, grid, each) for each in units.changer], study.regulators
        capex, annuity = np.zeros(len(units)), 0.0
        if setting:
            node = np.setdiff1d(_sites(setting, net, grid), _controlled(study, grid, units))
            ones, reach = np.ones(len(node)), setting.steps * setting.step_percent / 100
            lower, upper, is_line = setting.vm_lower_pu, setting.vm_upper_pu, ~grid.is_trafo[node]
            ranges = -np.log1p(reach) * ones, -np.log1p(-reach) * ones, ones
            band = (upper + lower) / 2 * ones, (upper - lower) / 2 * ones
            units += Regulators(node, 0 * node - 1, is_line, ones < 0, *ranges, *band)
            bands += [setting] * len(node)
            capex = np.append(
                capex, np.where(is_line, setting.line_capex, setting.transformer_capex)
            )
            annuity = study.economics.annuity(setting.lifetime_years)
        moves = np.array([*map(_moves, bands, units.set_pu)]).reshape(-1, 2).T
        # No node stands for the bus behind a line regulator, so its band keeps to the limits there.
        limits, head = problem.limits, units.node[units.is_at_head]
        ends = limits.vm_min_pu[head].max(axis=1), limits.vm_max_pu[head].min(axis=1)
        room = ends - units.target(np.array([-1.0, 1.0])).T[:, units.is_at_head]
        room = np.trunc(room / SET_POINT_STEP_PU).clip([[-np.inf], [0]], [[0], [np.inf]])
        moves[:, units.is_at_head] = moves[:, units.is_at_head].clip(*room)
        measure = cls(units.node, units.changer < 0, grid, units, moves, capex, annuity, setting)
        return problem.with_measure(measure, regulators=units) if len(units) else problem

    def within(self, area: Area, problem: Problem) -> tuple["Regulation", Bools] | None:
        """A regulator answers the voltage, so what its area draws depends on the others."""
        return None

    @property
    def traits(self) -> Traits:
        return Traits(
            table="regulators",
            is_dispatched=False,
            couples_periods=False,
            couples_days=False,
            has_integer_design=True,
            has_integer_dispatch=False,
            has_site_count=False,
            changes_admittance=True,
            may_earn=False,
            columns=0,
            annual_cost_per_mw=100 * self.annuity * float(self.capex.max()),
        )

    @property
    def hints(self) -> Hints[RegulationValues]:
        return Hints()

    def initial(self, snapshots: Snapshots) -> RegulationValues:
        return RegulationValues(~self.is_site, np.zeros(len(self.node)))

    def clipped(self, values: RegulationValues, snapshots: Snapshots) -> RegulationValues:
        return values

    def apply(self, values: RegulationValues, settings: GridSettings) -> GridSettings:
        """A new transformer's range lies around its neutral position, not around the old tap."""
        neutral = np.zeros(len(self.grid))
        for changer, parts, now in zip(
            self.grid.changers, self.grid.changer_parts, settings.taps[:, 0], strict=True
        ):
            if changer.active and changer.node in self.node[self.is_site]:
                tap = self.grid.tap_of(parts[0])
                neutral[changer.node] = np.diff(
                    np.log(tap.factors(np.array([now, tap.neutral])).ratio)
                )[0]
        units, shift = self.units, neutral[self.node] * self.is_site
        regulators = replace(
            units,
            is_on=values.is_on,
            set_pu=units.set_pu + SET_POINT_STEP_PU * values.moved,
            lowest=units.lowest + shift,
            highest=units.highest + shift,
        )
        return replace(settings, regulators=regulators)

    def costs(self, values: RegulationValues) -> Costs:
        return Costs(float(self.annuity * self.capex @ values.is_on))

    def injection_range(self, point: OperatingPoint) -> InjectionRange:
        return InjectionRange()

    def in_use(self, values: RegulationValues) -> Active:
        return Active(values.is_on)

    def allowed(self, point: OperatingPoint, scope: Scope) -> Active:
        return Active(np.full(len(self.node), scope >= Scope.INTEGERS))

    def add_investment(self, builder: ModelBuilder) -> None:
        """cost = annual price on, a binary; fewest on <= moved <= most on, an integer"""
        now = builder.point.decisions[self]
        free = np.flatnonzero(builder.active[self].units & (builder.scope >= Scope.INTEGERS))
        fewest, most = self.moves[:, free]
        is_on = builder.integers(
            self.node[free], 1.0 * ~self.is_site[free], 1, 1.0 * now.is_on[free]
        )
        moved = builder.integers(self.node[free], fewest, most, now.moved[free])
        builder.algebra.rows((1, moved), (-fewest, is_on), at_least=0)
        builder.algebra.rows((1, moved), (-most, is_on), at_most=0)
        builder.regulator[free], builder.regulator[len(self.node) + free] = is_on, moved
        builder.decisions.append(Decision(self, "is_on", (free,), is_on))
        builder.decisions.append(Decision(self, "moved", (free,), moved))
        builder.annual_costs.append((self.annuity * self.capex[free], is_on))

    def add_operation(self, block: OperationBlock, design: None) -> None:
        """No equation: nothing is dispatched, and the block's network follows the regulators."""

    def price(self, request: PricingRequest) -> Pricing:
        if request.scope < Scope.INTEGERS:
            return Pricing(Active(np.zeros(len(self.node), bool)), saving=0.0)
        by_building, by_step = request.duals.of_regulators().reshape(2, -1)
        cost = self.annuity * self.capex + by_building + (by_step * self.moves).min(axis=0)
        gain = (-cost).clip(0) * ~request.active[self].units
        leads = rank(request.duals.linear.point.problem.zone[self.node], gain) < SITES_AT_ONCE
        return Pricing(Active(leads & (gain > 1e-6 * request.accuracy)), float(gain.sum()))

    def build(self, net: pandapowerNet, values: RegulationValues) -> Iterator[Investment]:
        units = self.units
        for unit in np.flatnonzero(values.is_on).tolist():
            middle = units.set_pu[unit] + SET_POINT_STEP_PU * values.moved[unit]
            band = (middle + units.half_pu[unit] * np.array([-1, 1])).round(6)
            if self.is_site[unit]:
                yield self._built(net, unit, band)
            elif values.moved[unit]:
                net.trafo.loc[self._at_branch(net, "trafo", unit), BAND] = band

    def _built(self, net: pandapowerNet, unit: int, band: Floats) -> Investment:
        assert self.setting is not None
        kind = "line_regulator" if self.units.is_at_head[unit] else "regulated_transformer"
        if kind == "line_regulator":
            lines = self._at_branch(net, "line", unit)
            ends = net.line.loc[lines, ["from_bus", "to_bus"]].to_numpy(int)
            upper = ends[self.grid.nodes(ends.ravel()).reshape(-1, 2) != self.node[unit]]
            index = add_line_regulator(net, lines, upper, self.setting, band)
            bus, what = upper[0], f"Regulator ahead of {element_name(net, 'line', lines[0])}"
            again = NewRegulator(int(lines[0]), int(bus), self.setting, tuple(band))
        else:
            trafos = self._at_branch(net, "trafo", unit)
            regulate_transformers(net, trafos, self.setting, band)
            index, bus = trafos[0], net.trafo.lv_bus[trafos[0]]
            what = f"Regulated unit in place of {element_name(net, 'trafo', index)}"
            again = NewRegulator(int(index), None, self.setting, tuple(band))
        text, capex = f"{what}, holding {band[0]:g} to {band[1]:g} pu", float(self.capex[unit])
        annual = capex * self.annuity
        return Investment(
            kind, "trafo", int(index), int(bus), text, capex, annual, installation=again
        )

    def _at_branch(self, net: pandapowerNet, element: str, unit: int) -> list[int]:
        """With those that the plan has added beside them."""
        members, table = self.grid.members, net[element]
        members = members[members.element == element]
        own = members.element_index[members.node == self.node[unit]]
        ends = table[list(ENDS[element])].apply(tuple, axis=1)
        is_added = ~table.index.isin(members.element_index) & table.in_service.astype(bool)
        is_added &= table["name"].astype(str).str.startswith("beside ")
        return [*own, *table.index[is_added & ends.isin(set(ends[own]))]]

    def write_setpoints(
        self, net: pandapowerNet, values: RegulationValues, given: Setpoints
    ) -> Setpoints:
        """The taps follow their rules, and are no dispatch."""
        return given


def _sites(setting: regulator_tables.Regulators, net: pandapowerNet, grid: Grid) -> Ints:
    """The branches that are all lines, or all transformers which feed their low-voltage side."""
    members = grid.members
    trafos = net.trafo.drop(windings(net).index)
    if setting.transformers == "all":
        trafos = trafos[trafos.vn_lv_kv < LOW_VOLTAGE_KV]
    fits = np.zeros(len(members), bool)
    for element, ids in (
        ("trafo", trafos.index[named(trafos.index, setting.transformers)]),
        ("line", net.line.index[named(net.line.index, setting.lines)]),
    ):
        fits |= (members.element == element) & members.element_index.isin(ids)
    is_odd = (grid.parts.kind > TRAFO) | (grid.parts.is_turned & (grid.parts.kind == TRAFO))
    is_odd |= grid.displaced.places(grid.parts.kind, grid.parts.index) >= 0
    return np.setdiff1d(grid.part_node[fits], grid.part_node[is_odd])


def _controlled(study: Study, grid: Grid, units: Regulators) -> Ints:
    """The branches whose taps move already."""
    on_load = study.taps.on_load if study.taps else ()
    moved = [c.node for c in grid.changers if on_load == "all" or {*c.trafos} & {*on_load}]
    return np.append(units.node, moved).astype(int)


def _band_of(study: Study, grid: Grid, changer: int) -> Band | None:
    trafos = set(grid.changers[changer].trafos)
    bands = reversed(study.taps.bands if study.taps else ())
    return next((b for b in bands if b.transformers == "all" or trafos & {*b.transformers}), None)


def _moves(band: Band | None, set_pu: float) -> tuple[float, float]:
    if band is None or band.set_point_range is None:
        return 0.0, 0.0
    fewest, most = (np.array(band.set_point_range) - set_pu) / SET_POINT_STEP_PU
    return min(np.ceil(fewest - 1e-6), 0.0), max(np.floor(most + 1e-6), 0.0)
