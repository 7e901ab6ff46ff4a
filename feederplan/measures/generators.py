"""New PV, and the control of all generators: reactive power and curtailment.

They are one measure because a new site's size bounds its control, in the model and in pricing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet
from scipy import sparse

from feederplan.arrays import Bools, Floats, Ints, incidence, rank, rows_of
from feederplan.case import Case
from feederplan.grid import losses
from feederplan.grid.least_losses import with_least_losses
from feederplan.measures.siting import (
    Siting,
    add_size,
    least_mw,
    most_mw,
    named_buses,
    room_at,
    site_buses,
)
from feederplan.model.active_set import Active, Scope
from feederplan.model.builder import ACTIVE, REACTIVE, Decision, ModelBuilder, OperationBlock
from feederplan.model.measure import Hints, InjectionRange, Measure, Pricing, PricingRequest, Traits
from feederplan.model.operating_point import Costs, GridSettings, OperatingPoint
from feederplan.model.problem import LEAST_PRICE_PER_MWH, Generation, Problem
from feederplan.model.radial.areas import Area
from feederplan.model.radial.linearisation import Linearisation
from feederplan.model.resources_at_best import Junctions, Resource
from feederplan.model.snapshots import Snapshots
from feederplan.plan import Investment
from feederplan.rules.caps import feed_in_mw
from feederplan.rules.inverters import Inverters
from feederplan.series import Realisation, Setpoints, in_service, mean_shapes
from feederplan.solver.algebra import Term
from feederplan.study import Study
from feederplan.study.measure_tables import Pv

CURTAILMENT, REACTIVE_POWER = 0, 1  # the controls
CAP_PENALTIES = 100  # a MWh past the cap costs more than any limit that curtailing it could fix
# An inverter enters if it has this share of the best effect in its snapshot, and so many sites
# enter at first. More inverters and sites make each model larger, and save rounds of pricing.
HELPFUL, FIRST_SITES = 0.1, 150


@dataclass(frozen=True)
class GeneratorValues:
    size: Floats  # see `Generation`
    curtailed_mw: Floats
    reactive_mvar: Floats  # injected


@dataclass(frozen=True, eq=False)
class Generators(Measure[GeneratorValues, None]):
    node: Ints
    is_site: Bools
    units: Generation
    inverters: Inverters
    study: Study
    siting: Siting
    annual_per_mw: float
    least_mw: Floats  # that is worth buying at each unit
    room_mw: Floats

    @staticmethod
    def is_allowed(study: Study) -> bool:
        return bool(study.pv or study.generators or study.limits.curtailment_share)

    @staticmethod
    def wires_only(study: Study) -> Study:
        limits = study.limits.model_copy(update={"curtailment_share": 0.0})
        return study.model_copy(update={"pv": None, "generators": None, "limits": limits})

    @staticmethod
    def nothing_built(study: Study) -> Study:
        return study.model_copy(update={"pv": None})

    @staticmethod
    def takes_over(study: Study, net: pandapowerNet, given: Realisation) -> Realisation:
        if study.generators is None:
            return given
        is_given = Inverters.of(study, net).is_given
        return replace(given, sgen_q_mvar=given.sgen_q_mvar * is_given[:, None])

    @staticmethod
    def at_best(case: Case, junctions: Junctions) -> Iterator[Resource]:
        study, sgens = case.study, in_service(case.net, "sgen")
        inverters = Inverters.of(study, case.net, case.net.bus.index.to_numpy())
        share = inverters.reactive_share.max()
        holds_back = np.isfinite(inverters.most_share).any() or any(
            rule.name == "p_of_v" for rule in inverters.rules
        )
        if pv := study.pv:
            sites, shape = junctions.summed(named_buses(case.net, pv)), junctions.pv_shape
            count = min(sites.sum(), pv.max_sites or np.inf)
            yield Resource(
                active=(shape * (not (study.limits.curtailment_share or holds_back)), shape),
                reactive=(-share, share),
                price_per_mwh=-pv.revenue_per_mwh,
                most_size=np.where(sites, most_mw(pv), 0.0) * sites.clip(1),
                most_in_all=count * most_mw(pv) if count else 0.0,
                annual_per_size=_annual_per_mw(study, pv),
            )
        if study.limits.curtailment_share or holds_back:
            price = study.economics.curtailment_price_per_mwh * (not holds_back)
            yield Resource(active=(-junctions.available_mw, 0.0), price_per_mwh=-price)
        if study.generators:
            rating = np.fmax(sgens.p_mw.abs(), sgens.sn_mva) * np.maximum(sgens.scaling, 1)
            most = junctions.summed(
                sgens.bus, inverters.reactive_share[: len(sgens)] * rating.to_numpy(float)
            )[:, None]
            yield Resource(reactive=(-most, most))

    @classmethod
    def added_to(cls, problem: Problem, net: pandapowerNet, case: Case | None) -> Problem:
        study, units, siting, annual = problem.study, problem.generation, Siting(), 0.0
        inverters = problem.inverters
        if case and (pv := study.pv):
            buses = site_buses(net, problem.grid, pv)
            shape = mean_shapes(case.profiles, problem.periods)[case.profiles.new_pv]
            inverters = Inverters.of(study, net, buses)
            caps = feed_in_mw(inverters)[len(units.node) :, None].repeat(units.cap.shape[1], axis=1)
            units = Generation(
                bus=np.append(units.bus, buses),
                node=np.append(units.node, problem.grid.nodes(buses)),
                rating=np.append(units.rating, np.ones(len(buses))),
                tariff=np.append(units.tariff, np.full(len(buses), pv.revenue_per_mwh)),
                is_site=np.append(units.is_site, np.ones(len(buses), bool)),
                forecast=np.vstack([units.forecast, np.tile(shape, (len(buses), 1))]),
                cap=np.vstack([units.cap, caps]),
                most_size=most_mw(pv),
            )
            annuity, annual = study.economics.annuity(pv.lifetime_years), _annual_per_mw(study, pv)
            siting = Siting.of(pv, annuity, pv.min_mw_per_site > 0)
        room = room_at(case, "pv", "p_mw", units.bus)
        least = np.minimum(least_mw(net, units.bus, study.pv or Pv()), room)
        measure = cls(
            units.node, units.is_site, units, inverters, study, siting, annual, least, room
        )
        if not cls.is_allowed(study):
            return problem
        return problem.with_measure(measure, generation=units, inverters=inverters)

    def within(self, area: Area, problem: Problem) -> tuple["Generators", Bools] | None:
        if self.is_site.any():  # their revenue and their errors' budget depend on each other
            return None
        units, own = area.owns[self.node], problem.generation
        given = {"units": own, "inverters": problem.inverters, "study": problem.study}
        return rows_of(self, units, node=own.node, **given), units

    @property
    def traits(self) -> Traits:
        is_capped = self.study.limits.curtailment_share > 0
        return Traits(
            table="pv",
            is_dispatched=is_capped or bool(self.most_mvar.any()),
            couples_periods=False,
            couples_days=is_capped,
            has_integer_design=self.siting.is_binary,
            has_integer_dispatch=False,
            has_site_count=self.siting.has_count,
            changes_admittance=False,
            may_earn=True,
            columns=1,
            annual_cost_per_mw=self.annual_per_mw,
        )

    @property
    def hints(self) -> "GeneratorHints":
        return GeneratorHints(self)

    @property
    def most_mvar(self) -> Floats:
        """Per unit of size."""
        return self.inverters.dispatched_mvar * (self.units.rating > 0)

    @property
    def curtailment_price(self) -> Floats:
        price = max(self.study.economics.curtailment_price_per_mwh, LEAST_PRICE_PER_MWH)
        return price + self.units.tariff

    def is_awake(self, snapshots: Snapshots) -> Bools:
        return (snapshots.available > 0) | self.inverters.at_night

    def initial(self, snapshots: Snapshots) -> GeneratorValues:
        return GeneratorValues(1.0 * ~self.is_site, *np.zeros((2, len(self.node), len(snapshots))))

    def clipped(self, values: GeneratorValues, snapshots: Snapshots) -> GeneratorValues:
        most = snapshots.available.clip(0) * values.size[:, None]
        reactive = values.reactive_mvar * self.is_awake(snapshots)
        return GeneratorValues(values.size, np.minimum(values.curtailed_mw, most), reactive)

    def apply(self, values: GeneratorValues, settings: GridSettings) -> GridSettings:
        added = settings.with_injection(self.node, 1j * values.reactive_mvar - values.curtailed_mw)
        return replace(added, size=values.size, curtailed_mw=values.curtailed_mw)

    def costs(self, values: GeneratorValues) -> Costs:
        new = values.size[self.is_site]
        annual = self.annual_per_mw * new.sum() + self.siting.annual_per_site * (new > 0).sum()
        return Costs(float(annual), hourly=self.curtailment_price @ values.curtailed_mw)

    def injection_range(self, point: OperatingPoint) -> InjectionRange:
        size, may_curtail = point.settings.size, self.study.limits.curtailment_share > 0
        room = (point.problem.most_size - size).clip(0) * self.is_site
        return InjectionRange(
            up_mw=point.snapshots.available * room[:, None],
            down_mw=point.available_mw * (self.is_site | may_curtail)[:, None],
            reactive_mvar=np.where(self.is_site, self.inverters.reactive_share, self.most_mvar)
            * (size + room),
            holds_back=may_curtail,
        )

    def in_use(self, values: GeneratorValues) -> Active:
        controls = values.curtailed_mw > 0, self.is_site[:, None] & (values.reactive_mvar != 0)
        return Active(self.is_site & (values.size > 0), np.array(controls))

    def allowed(self, point: OperatingPoint, scope: Scope) -> Active:
        exists = (point.settings.size > 0) | (scope >= Scope.SIZES)
        curtails = (point.snapshots.available > 0) & (self.study.limits.curtailment_share > 0)
        controls = curtails, (self.most_mvar[:, None] > 0) & self.is_awake(point.snapshots)
        return Active(self.is_site & exists, np.array(controls) & exists[:, None])

    def add_investment(self, builder: ModelBuilder) -> None:
        """cost = annual price size; a cluster's new size <= its room, if asked (Eq. 23, 25)"""
        problem, now = builder.point.problem, builder.point.settings.size
        sites, least = np.flatnonzero(builder.active[self].units), (self.study.pv or Pv())
        is_open = self.siting.add_sites(builder, self.node, self.is_site & (now > 0), sites)
        limits = least.min_mw_per_site, problem.most_size, self.room_mw[sites]
        size = add_size(builder, is_open, now[sites], *limits)
        builder.size[sites] = size
        builder.decisions.append(Decision(self, "size", (sites,), size))
        builder.annual_costs.append((self.annual_per_mw, size))
        if self.study.limits.penetration and len(sites):
            cluster, count = problem.cluster[self.node], problem.cluster.max() + 1
            peak = np.abs(problem.load_mva).max(axis=1)
            room = np.bincount(problem.cluster[problem.load_node], peak, count)
            room = (room - np.bincount(cluster, self.units.rating * ~self.is_site, count)).clip(0)
            spare = room - np.bincount(cluster, now * self.is_site, count)
            rows = builder.algebra.changes((incidence(cluster[sites], count), size), at_most=spare)
            builder.priced_rows["penetration"] = rows[cluster]

    def add_operation(self, block: OperationBlock, design: None) -> None:
        """|q| <= tan(arccos(power factor)) rating size"""
        unit, when, usual = self._controlled(block, REACTIVE_POWER)
        now, most = block.point.decisions[self].reactive_mvar[unit, when], self.most_mvar[unit]
        reactive = _add_within_size(block, unit, now, -most, most)
        block.decisions.append(Decision(self, "reactive_mvar", (unit, when), reactive))
        block.injects(REACTIVE, reactive, self.node[unit], when, 1, most * usual + np.abs(now))
        if self.study.limits.curtailment_share:
            self._add_curtailment(block)

    def _add_curtailment(self, block: OperationBlock) -> None:
        """0 <= curtailed <= available size; a year's curtailed <= share a year's available"""
        point, snapshots, builder = block.point, block.point.snapshots, block.builder
        unit, when, usual = self._controlled(block, CURTAILMENT)
        present, share = point.decisions[self].curtailed_mw, self.study.limits.curtailment_share
        most, size = snapshots.available[unit, when].clip(0), point.settings.size
        by_weather: list[Term] = []
        if block.weather is None:
            curtailed = _add_within_size(block, unit, present[unit, when], 0 * most, most)
        else:
            curtailed = block.algebra.variables(len(unit), value=present[unit, when])
            row, (varying, then) = np.full(present.shape, -1), np.nonzero(block.weather >= 0)
            row[unit, when], error = np.arange(len(unit)), block.weather[varying, then]
            more = incidence(row[varying, then], len(unit), -size[varying]), error
            block.algebra.rows((1, curtailed), more, at_most=most * size[unit])
            gained = share * size[varying] * snapshots.hours[then]
            by_weather.append((incidence(0 * varying, 1, -gained), error))
        block.decisions.append(Decision(self, "curtailed_mw", (unit, when), curtailed))
        block.injects(ACTIVE, curtailed, self.node[unit], when, -1, most * usual)
        block.costs(curtailed, when, self.curtailment_price[unit])
        if share >= 1:  # a row with so many entries is slow, also where it cannot bind
            return

        allowed, is_sized = share * snapshots.weights @ snapshots.assured.T, builder.size >= 0
        rows = block.priced_rows["curtailment_cap"] = block.algebra.changes(
            (sparse.coo_array(snapshots.weights[:, when]), curtailed),
            (sparse.csr_array(-allowed[:, is_sized]), builder.size[is_sized]),
            (-1, builder.slack(len(allowed), CAP_PENALTIES)),
            *by_weather,
            at_most=allowed @ size - snapshots.weights @ present.sum(axis=0),
        )
        builder.loose_rows = np.append(builder.loose_rows, rows)

    def _controlled(self, block: OperationBlock, control: int) -> tuple[Ints, Ints, Floats]:
        """The unit and snapshot of each active control, and about the most size of that unit."""
        problem, exists = block.point.problem, ~self.is_site | (block.builder.size >= 0)
        unit, when = np.nonzero(block.active[self].controls[control] & exists[:, None])
        grows = self.is_site[unit] & (block.builder.scope >= Scope.SIZES)
        usual = grows * min(self.units.most_size, problem.usual_mw)
        return unit, when, np.maximum(block.point.settings.size[unit], usual)

    def price(self, request: PricingRequest) -> Pricing:
        duals, active, accuracy = request.duals, request.active[self], request.accuracy
        point, snapshots = duals.linear.point, duals.linear.point.snapshots
        may_open, most = self.siting.may_open(request.scope), point.problem.most_size
        allowed = self.allowed(point, Scope.SIZES if may_open else Scope.DISPATCH)
        size = np.where(allowed.units & (request.scope >= Scope.SIZES), most, point.settings.size)
        cap = -duals.of_rows("curtailment_cap", 0 * duals.scenario) @ snapshots.weights
        at_node, tariff = duals.active[self.node], self.units.tariff[:, None]

        # What each control could save per unit of size, if it went all the way.
        relief = at_node - self.curtailment_price[:, None] * duals.hours - cap
        per_mvar, now = duals.reactive[self.node], point.decisions[self].reactive_mvar
        reactive = np.abs(per_mvar) * self.most_mvar[:, None] + per_mvar * now
        saving = np.array([relief.clip(0) * snapshots.available.clip(0), reactive.clip(0)])
        saving *= allowed.controls & ~active.controls

        earned = (tariff * point.output_per_size.real) @ duals.hours - self.annual_per_mw
        burden = (
            (at_node * point.output_per_size.real + per_mvar * point.output_per_size.imag).sum(
                axis=1
            )
            + duals.row @ duals.linear.rows.by_size
            - self.study.limits.curtailment_share * snapshots.assured @ cap
            - duals.of_rows("penetration", 0 * size)
        )
        outside = allowed.units & ~active.units
        profit = (saving.sum(axis=(0, 2)) + earned - burden).clip(0) * outside
        # Each site adds flows in every sunny snapshot, and the best few often leave nothing.
        room = 2 + active.units.sum() // 4 if active.units.any() else FIRST_SITES
        sites = (profit * most > accuracy / 100) & (rank(0 * self.node, profit) < room)
        saving *= (size * (~outside | sites))[:, None]
        controls = (
            _most_of(saving[CURTAILMENT], relief, accuracy / 8),
            _most_of(saving[REACTIVE_POWER], np.abs(per_mvar), accuracy / 4),
        )
        return Pricing(
            Active(sites, np.array(controls)),
            saving=float(profit.sum() * most + saving[:, ~outside].sum()),
            most_earned=float(most * earned[self.is_site].clip(0).sum()),
            without_solver=np.array([0 * self.is_site, ~self.is_site], bool)[:, :, None],
        )

    def build(self, net: pandapowerNet, values: GeneratorValues) -> Iterator[Investment]:
        pv = self.study.pv or Pv()
        for site in np.flatnonzero(self.in_use(values).units):
            bus, p_mw = int(self.units.bus[site]), float(values.size[site])
            new = pp.create_sgen(
                net, bus, p_mw, sn_mva=p_mw, name="new PV", type="PV", planned=True
            )
            capex = 1e3 * p_mw * pv.capex_per_kw + pv.capex_per_site
            annual = capex * self.study.economics.annuity(pv.lifetime_years)
            text = f"PV of {1e3 * p_mw:,.0f} kW"
            yield Investment("pv", "sgen", int(new), bus, text, capex, annual, p_mw)

    def write_setpoints(
        self, net: pandapowerNet, values: GeneratorValues, given: Setpoints
    ) -> Setpoints:
        exists, available = values.size > 0, given.available_mw
        curtailed = values.curtailed_mw[exists].clip(max=available.clip(0))
        is_given = self.inverters.is_given[exists, None]
        reactive = np.where(is_given, given.sgen_q_mvar, values.reactive_mvar[exists])
        return replace(given, sgen_p_mw=available - curtailed, sgen_q_mvar=reactive)


@dataclass(frozen=True)
class GeneratorHints(Hints[GeneratorValues]):
    measure: Generators

    def first_sites(self, request: PricingRequest, per_zone: int) -> Bools:
        return self.measure.price(request).entering.units

    def least_sizes(self, values: GeneratorValues) -> tuple[Bools, GeneratorValues] | None:
        least = self.measure.least_mw
        if not (is_crumb := self.measure.is_site & (values.size > 0) & (values.size < least)).any():
            return None
        return is_crumb, replace(values, size=np.where(is_crumb, least, values.size))

    def helpful(self, linear: Linearisation, rows: Bools) -> Bools:
        """Curtailment waits where reactive power may do."""
        measure, forms = self.measure, linear.rows
        waits = linear.constraints.on_voltage[forms.constraint] & measure.most_mvar.any()
        effects = (
            linear.influence(rows & ~waits, forms.by_p),
            abs(linear.influence(rows, forms.by_q)),
        )
        allowed = measure.allowed(linear.point, Scope.DISPATCH).controls
        return allowed & (np.array([each[measure.node] for each in effects]) >= HELPFUL)

    def least_losses(self, point: OperatingPoint, snapshots: Bools) -> GeneratorValues | None:
        """The existing generators' reactive power."""
        values = point.decisions[self.measure]
        free = np.flatnonzero(~self.measure.is_site & (self.measure.most_mvar > 0))
        if not (len(free) and snapshots.any()):
            return None
        node = self.measure.node[free]
        most = (
            self.measure.most_mvar[free, None]
            * self.measure.is_awake(point.snapshots)[free][:, snapshots]
        )
        best = with_least_losses(
            point.grid,
            losses.curvature(point.grid, point.costly_flow)[:, snapshots],
            node,
            values.reactive_mvar[free][:, snapshots],
            point.plain_marginal_losses.imag[node][:, snapshots],
            most,
        )
        reactive = values.reactive_mvar.copy()
        reactive[np.ix_(free, snapshots)] = best
        return replace(values, reactive_mvar=reactive)


def _annual_per_mw(study: Study, pv: Pv) -> float:
    return 1e3 * (study.economics.annuity(pv.lifetime_years) * pv.capex_per_kw + pv.om_per_kw_year)


def _add_within_size(
    block: OperationBlock, unit: Ints, now: Floats, least: Floats, most: Floats
) -> Ints:
    """least size <= power <= most size"""
    size = block.builder.size[unit]
    sized = size >= 0
    lower, upper = np.where(sized & (least < 0), -np.inf, least), np.where(sized, np.inf, most)
    power = block.algebra.variables(len(now), lower, upper, value=now)
    block.algebra.rows((1, power[sized]), (-most[sized], size[sized]), at_most=0)
    sized &= least < 0
    block.algebra.rows((1, power[sized]), (-least[sized], size[sized]), at_least=0)
    return power


def _most_of(saving: Floats, effect: Floats, rest: float) -> Bools:
    """The controls with the greatest savings, but for a `rest`, and for those of little effect."""
    ordered = np.sort(saving[saving > 0])
    left_out = np.searchsorted(np.cumsum(ordered), rest)
    if left_out == len(ordered):
        return np.zeros(saving.shape, bool)
    chosen = saving >= ordered[left_out]
    return chosen & (effect >= HELPFUL * (effect * chosen).max(axis=0))
