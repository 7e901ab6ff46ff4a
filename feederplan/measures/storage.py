"""New storage, and the dispatch of what exists."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Complexes, Floats, Ints, incidence, rank, rows_of
from feederplan.case import Case
from feederplan.grid.columns import flags, numbers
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
from feederplan.model.problem import Problem
from feederplan.model.radial.areas import Area
from feederplan.model.radial.duals import Duals
from feederplan.model.resources_at_best import Junctions, Resource
from feederplan.model.snapshots import Snapshots
from feederplan.plan import Investment
from feederplan.series import Realisation, Setpoints, in_service
from feederplan.solver.algebra import Algebra
from feederplan.solver.highs import Solver, SolverError
from feederplan.study import Study, measure_tables
from feederplan.study.measure_tables import reactive_share

# Sites that enter at once, and sites times snapshots in one pricing model. More make each model
# slower, and save rounds.
SITES_AT_ONCE, CELLS_AT_ONCE = 4, 4000


@dataclass(frozen=True)
class StorageValues:
    p_mw: Floats
    e_mwh: Floats
    charging_mw: Floats
    reactive_mvar: Floats  # injected

    @property
    def exists(self) -> Bools:
        return (self.p_mw > 0) | (self.e_mwh > 0)


@dataclass(frozen=True, eq=False)
class Storage(Measure[StorageValues, tuple[Ints, Ints]]):
    """The units are the storage that is dispatched, then the sites for new storage."""

    bus: Ints
    node: Ints
    is_site: Bools
    is_dispatched: Bools  # of the storage in service
    given: Floats  # the power and the energy of each unit
    setting: measure_tables.Storage
    annuity: float  # 0 where nothing may be built
    siting: Siting
    least_mw: Floats  # that is worth buying at each unit
    room: dict[str, Floats]  # for more power and energy at each unit's bus

    @staticmethod
    def is_allowed(study: Study) -> bool:
        return study.storage is not None

    @staticmethod
    def wires_only(study: Study) -> Study:
        return study.model_copy(update={"storage": None})

    @staticmethod
    def nothing_built(study: Study) -> Study:
        if not (study.storage and study.storage.dispatch_existing):
            return Storage.wires_only(study)
        existing = study.storage.model_copy(update={"max_sites": 0})
        return study.model_copy(update={"storage": existing})

    @staticmethod
    def takes_over(study: Study, net: pandapowerNet, given: Realisation) -> Realisation:
        follows = ~_dispatched(net, study)[:, None]
        p_mw, q_mvar = given.storage_p_mw * follows, given.storage_q_mvar * follows
        return replace(given, storage_p_mw=p_mw, storage_q_mvar=q_mvar)

    @staticmethod
    def at_best(case: Case, junctions: Junctions) -> Iterator[Resource]:
        """Free, and over a year it draws just what it loses."""
        study, existing = case.study, in_service(case.net, "storage").bus
        assert study.storage is not None
        buses = np.append(
            named_buses(case.net, study.storage), existing[_dispatched(case.net, study)]
        )
        share = reactive_share(study.storage.min_power_factor)
        yield Resource(
            active=(-1.0, 0.0),
            reactive=(-share, share),
            price_per_mwh=-study.economics.loss_price_per_mwh,
            most_size=np.where(junctions.summed(buses), np.inf, 0.0),
            shifts_energy=True,
        )

    @classmethod
    def added_to(cls, problem: Problem, net: pandapowerNet, case: Case | None) -> Problem:
        study, is_dispatched = problem.study, _dispatched(net, problem.study)
        table = in_service(net, "storage")[is_dispatched]
        setting = study.storage or measure_tables.Storage()
        sites, annuity, siting = np.empty(0, int), 0.0, Siting()
        if case and study.storage:
            sites = site_buses(net, problem.grid, setting)
            annuity = study.economics.annuity(setting.lifetime_years)
            siting = Siting.of(
                setting, annuity, setting.min_mw_per_site + setting.min_mwh_per_site > 0
            )
        bus = np.append(table.bus.to_numpy(int), sites)
        node, is_site = problem.grid.nodes(bus), np.arange(len(bus)) >= len(table)
        power = numbers(table, "sn_mva", numbers(table, "max_p_mw", np.abs(numbers(table, "p_mw"))))
        given = np.pad([power, numbers(table, "max_e_mwh", 0.0)], ((0, 0), (0, len(sites))))
        given[0] *= node >= 0  # a unit that nothing supplies stands idle at the first source
        room = {size: room_at(case, "storage", size, bus) for size in ("p_mw", "e_mwh")}
        least = np.minimum(least_mw(net, bus, setting), room["p_mw"])
        rules = setting, annuity, siting, least, room
        measure = cls(bus, node.clip(0), is_site, is_dispatched, given, *rules)
        return problem.with_measure(measure) if len(bus) else problem

    def within(self, area: Area, problem: Problem) -> tuple["Storage", Bools] | None:
        if self.siting.has_count:
            return None
        units = area.owns[self.node]
        room = {size: most[units] for size, most in self.room.items()}
        own = {"given": self.given[:, units], "room": room, "is_dispatched": self.is_dispatched}
        return rows_of(self, units, node=area.place[self.node[units]], **own), units

    @property
    def traits(self) -> Traits:
        return Traits(
            table="storage",
            is_dispatched=True,
            couples_periods=True,
            couples_days=False,
            has_integer_design=self.siting.is_binary,
            has_integer_dispatch=False,
            has_site_count=self.siting.has_count,
            changes_admittance=False,
            may_earn=False,
            columns=3,
            annual_cost_per_mw=float(self.annual_prices @ [1, 10]),
        )

    @property
    def hints(self) -> "StorageHints":
        return StorageHints(self)

    @property
    def annual_prices(self) -> Floats:
        """Of a MW and of a MWh."""
        return (
            1e3 * self.annuity * np.array([self.setting.capex_per_kw, self.setting.capex_per_kwh])
        )

    @property
    def usable_share(self) -> float:
        return self.setting.soc_max - self.setting.soc_min

    @property
    def lost_shares(self) -> tuple[float, float]:
        """Of a MW charged and of a MW discharged."""
        return 1 - self.setting.efficiency, 1 / self.setting.efficiency - 1

    def initial(self, snapshots: Snapshots) -> StorageValues:
        return StorageValues(*self.given, *np.zeros((2, len(self.node), len(snapshots))))

    def clipped(self, values: StorageValues, snapshots: Snapshots) -> StorageValues:
        return values

    def apply(self, values: StorageValues, settings: GridSettings) -> GridSettings:
        used = values.exists
        power = 1j * values.reactive_mvar[used] - values.charging_mw[used]
        return settings.with_injection(self.node[used], power)

    def costs(self, values: StorageValues) -> Costs:
        charging, new = values.charging_mw[values.exists], self.is_site & values.exists
        lost = np.maximum(charging * self.lost_shares[0], -charging * self.lost_shares[1])
        annual = self.annual_prices @ [values.p_mw @ new, values.e_mwh @ new]
        return Costs(float(annual + self.siting.annual_per_site * new.sum()), 0.0, lost.sum(axis=0))

    def injection_range(self, point: OperatingPoint) -> InjectionRange:
        return InjectionRange(is_unbounded=True, holds_back=True)

    def in_use(self, values: StorageValues) -> Active:
        return Active(values.exists)

    def allowed(self, point: OperatingPoint, scope: Scope) -> Active:
        return Active(point.decisions[self].exists | (self.is_site & (scope >= Scope.SIZES)))

    def add_investment(self, builder: ModelBuilder) -> tuple[Ints, Ints]:
        """cost = annual price of power p + annual price of energy e (Eq. 27, 29)"""
        values = builder.point.decisions[self]
        setting = self.setting
        units = builder.active[self].units
        sites, existing = np.flatnonzero(units & self.is_site), units & ~self.is_site
        is_open = self.siting.add_sites(builder, self.node, self.is_site & values.exists, sites)
        top_mw = min(most_mw(setting), builder.point.problem.ceiling_mw)
        top_mwh = 24 * top_mw / self.usable_share + setting.min_mwh_per_site
        if setting.max_mwh_per_bus is not None:
            top_mwh = setting.max_mwh_per_bus
        sizes = np.full((2, len(units)), -1)
        for size, name, least, most, price in zip(
            sizes,
            ("p_mw", "e_mwh"),
            (setting.min_mw_per_site, setting.min_mwh_per_site),
            (top_mw, top_mwh),
            self.annual_prices,
            strict=True,
        ):
            now = getattr(values, name)
            size[sites] = add_size(
                builder, is_open, now[sites], least, most, self.room[name][sites]
            )
            size[existing] = builder.algebra.variables(existing.sum(), now[existing], now[existing])
            builder.decisions.append(Decision(self, name, (sites,), size[sites]))
            builder.annual_costs.append((price, size[sites]))
        return sizes[0], sizes[1]

    def add_operation(self, block: OperationBlock, design: tuple[Ints, Ints]) -> None:
        """injection = discharge - charge; |q| <= tan(arccos(power factor)) p

        Storage does not discharge into a surplus that would violate a limit without it. Otherwise
        a linear model would burn the surplus by charging and discharging at once.
        """
        point, values, builder = block.point, block.point.decisions[self], block.builder
        if not len(units := np.flatnonzero(block.active[self].units)):
            return
        node, when = self.node[units, None], np.arange(len(point.snapshots))
        power, energy = design[0][units], design[1][units]
        blocked = block.in_surplus(self.active_injection(point))[self.node[units]]
        now = values.charging_mw[units]
        flows = self.add_daily_cycle(block.algebra, point.snapshots, power, energy, blocked, now)
        builder.exclusive = np.hstack([builder.exclusive, np.reshape(flows, (2, -1))])
        grows = self.is_site[units] & (builder.scope >= Scope.SIZES)
        reach = np.maximum(values.p_mw[units], grows * point.problem.usual_mw / 4)[:, None]
        for flow, sign, lost in zip(flows, (1, -1), self.lost_shares, strict=True):
            block.decisions.append(Decision(self, "charging_mw", (units,), flow, sign))
            block.injects(ACTIVE, flow, node, when, -sign, reach / 2)
            block.loses(flow, lost)
        if share := reactive_share(self.setting.min_power_factor):
            reactive = block.algebra.variables(
                now.shape, -np.inf, value=values.reactive_mvar[units]
            )
            limit = np.broadcast_to(power[:, None], now.shape)
            for sign in (1, -1):
                block.algebra.rows((sign, reactive), (-share, limit), at_most=0)
            block.decisions.append(Decision(self, "reactive_mvar", (units,), reactive))
            block.injects(REACTIVE, reactive, node, when, 1, share * reach)

    def add_daily_cycle(
        self, algebra: Algebra, snapshots: Snapshots, p: Ints, e: Ints, blocked: Bools, now: Floats
    ) -> tuple[Ints, Ints]:
        """level = level before + hours (efficiency charge - discharge / efficiency)

        charge + discharge <= p and 0 <= level <= usable share e (Eq. 31-34). A day's first level
        follows its last.
        """
        efficiency, hours = self.setting.efficiency, snapshots.duration_h
        charge = algebra.variables(now.shape, value=now.clip(0))
        discharge = algebra.variables(now.shape, 0, np.where(blocked, 0, np.inf), (-now).clip(0))
        level = algebra.variables(now.shape)
        p, e = (np.broadcast_to(size[:, None], now.shape) for size in (p, e))
        stored = (-efficiency * hours, charge), (hours / efficiency, discharge)
        algebra.rows((1, level), (-1, level[:, snapshots.previous]), *stored, equal=0)
        algebra.rows((1, charge), (1, discharge), (-1, p), at_most=0)
        algebra.rows((1, level), (-self.usable_share, e), at_most=0)
        return charge, discharge

    def active_injection(self, point: OperatingPoint) -> Complexes:
        values = point.decisions[self]
        summed = incidence(self.node[values.exists], len(point.grid), -1)
        return summed @ values.charging_mw[values.exists] + 0j

    def price(self, request: PricingRequest) -> Pricing:
        """A site's size has no useful bound, so it is priced by what a unit of its cost earns."""
        outside = self.is_site & ~request.active[self].units & self.siting.may_open(request.scope)
        if not outside.any():
            return Pricing(Active(outside), saving=0.0)
        earnings = Earnings.at(self, request.duals, outside)
        returns, exact = earnings.ceilings(), np.zeros(outside.sum())
        # The most promising are solved first, until one is found that should enter.
        waiting = np.argsort(-returns, kind="stable")[: (returns > 1).sum() * request.is_thorough]
        batch = max(SITES_AT_ONCE, CELLS_AT_ONCE // len(request.duals.hours))
        for start in range(0, len(waiting), batch):
            some = waiting[start : start + batch]
            returns[some] = exact[some] = earnings.returns(some)
            if exact.max() > 1.001:
                break
        zone = request.duals.linear.point.problem.zone[self.node[outside]]
        leads = (exact > 1 + 1e-6) & (rank(zone, exact) == 0)
        entering = outside.copy()
        count = SITES_AT_ONCE + len(outside) // 200
        entering[outside] = leads & (rank(0 * zone, exact * leads) < count)
        return Pricing(Active(entering), saving=0.0, best_return=float(returns.max()))

    def build(self, net: pandapowerNet, values: StorageValues) -> Iterator[Investment]:
        setting = self.setting
        for site in np.flatnonzero(self.is_site & values.exists):
            bus = int(self.bus[site])
            p_mw = float(values.p_mw[site])
            e_mwh = float(values.e_mwh[site])
            ratings = {"sn_mva": p_mw, "max_p_mw": p_mw, "min_p_mw": -p_mw}
            new = pp.create_storage(
                net, bus, 0.0, e_mwh, name="new storage", planned=True, **ratings
            )
            capex = 1e3 * (p_mw * setting.capex_per_kw + e_mwh * setting.capex_per_kwh)
            capex += setting.capex_per_site
            text = f"Storage of {1e3 * p_mw:,.0f} kW and {1e3 * e_mwh:,.0f} kWh"
            annual = capex * self.annuity
            yield Investment("storage", "storage", int(new), bus, text, capex, annual, p_mw, e_mwh)

    def write_setpoints(
        self, net: pandapowerNet, values: StorageValues, given: Setpoints
    ) -> Setpoints:
        p_mw, q_mvar, units = given.storage_p_mw.copy(), given.storage_q_mvar.copy(), ~self.is_site
        rows = np.append(self.is_dispatched, np.ones(len(p_mw) - len(self.is_dispatched), bool))
        p_mw[rows] = values.charging_mw[units | values.exists]
        q_mvar[rows] = -values.reactive_mvar[units | values.exists]
        return replace(given, storage_p_mw=p_mw, storage_q_mvar=q_mvar)


@dataclass(frozen=True)
class Earnings:
    """What storage would earn at some sites, at given duals. Matrices are sites by snapshots."""

    measure: Storage
    snapshots: Snapshots
    charging: Floats  # per MW
    discharging: Floats  # minus infinity where it may not
    reactive: Floats  # by site, per MW of rating
    prices: Floats  # of a MW and a MWh, never quite 0

    @classmethod
    def at(cls, measure: Storage, duals: Duals, sites: Bools) -> "Earnings":
        point, node, lost = duals.linear.point, measure.node[sites], measure.lost_shares
        price, per_loss = duals.active[node], point.problem.loss_price * duals.hours
        blocked = duals.linear.in_surplus(measure.active_injection(point))[node]
        share = reactive_share(measure.setting.min_power_factor)
        return cls(
            measure,
            point.snapshots,
            price - per_loss * lost[0],
            np.where(blocked, -np.inf, -price - per_loss * lost[1]),
            share * np.abs(duals.reactive[node]).sum(axis=1),
            measure.annual_prices.clip(max(1e-6 * measure.annual_prices.sum(), 1e-3)),
        )

    def ceilings(self) -> Floats:
        """Upper bounds on the returns, which clear most sites without a solver.

        Any value of stored energy over time gives one, by duality. One that is flat each day leaves
        all earnings to the power rating, and one that follows the price leaves them to the energy.
        """
        previous, hours = self.snapshots.previous, self.snapshots.duration_h
        efficiency, ceilings = self.measure.setting.efficiency, np.full(len(self.charging), np.inf)
        following = -self.charging / (efficiency * hours)
        days = np.split(following, np.flatnonzero(previous >= np.arange(len(hours)))[1:], axis=1)
        flat = np.hstack([np.broadcast_to(np.median(d, axis=1)[:, None], d.shape) for d in days])
        rises = self.measure.usable_share * (following - following[:, previous]).clip(0).sum(axis=1)
        for share in (1.0, 0.45, 0.25, 0.7, 0.1, 0.0):
            some = np.flatnonzero(ceilings > 1)  # the others are cleared
            value = (share * flat[some] + (1 - share) * following[some]) * hours
            cycling = np.maximum(
                self.charging[some] + value * efficiency,
                self.discharging[some] - value / efficiency,
            )
            power = (cycling.clip(0).sum(axis=1) + self.reactive[some]) / self.prices[0]
            energy = (1 - share) * rises[some] / self.prices[1]
            ceilings[some] = np.minimum(ceilings[some], np.maximum(power, energy))
        return ceilings

    def returns(self, sites: Ints) -> Floats:
        """max earnings / cost, over each site's sizes and daily cycles. Above 1 it should enter."""
        blocked, budget, algebra = np.isinf(self.discharging[sites]), self.prices.sum(), Algebra()
        p, e = algebra.variables((2, len(sites)))
        algebra.rows((self.prices[0] / budget, p), (self.prices[1] / budget, e), equal=1)
        flows = self.measure.add_daily_cycle(algebra, self.snapshots, p, e, blocked, 0.0 * blocked)
        gains = self.charging[sites], np.where(blocked, 0.0, self.discharging[sites])
        earnings = [*zip(gains, flows, strict=True), (self.reactive[sites, None], p[:, None])]
        solved = Solver(algebra.minimise(*((-gain / budget, x) for gain, x in earnings))).relaxed()
        if not solved.optimal:
            raise SolverError("HiGHS could not price the storage sites")
        return (
            np.sum([(gain * solved.values[x]).sum(axis=1) for gain, x in earnings], axis=0) / budget
        )


@dataclass(frozen=True)
class StorageHints(Hints[StorageValues]):
    measure: Storage

    def least_sizes(self, values: StorageValues) -> tuple[Bools, StorageValues] | None:
        """A crumb that grows keeps its hours of storage."""
        least, cap = self.measure.least_mw, self.measure.setting.max_mwh_per_bus
        if not (is_crumb := self.measure.is_site & values.exists & (values.p_mw < least)).any():
            return None
        most_mwh = np.minimum(np.inf if cap is None else cap, self.measure.room["e_mwh"])
        hours = values.e_mwh / np.maximum(values.p_mw, 1e-9)
        e_mwh = np.where(
            is_crumb, np.clip(least * hours.clip(max=24), values.e_mwh, most_mwh), values.e_mwh
        )
        return is_crumb, replace(values, p_mw=np.where(is_crumb, least, values.p_mw), e_mwh=e_mwh)

    def first_sites(self, request: PricingRequest, per_zone: int) -> Bools | bool:
        """Only where no cheaper measure exists. Otherwise pricing will call for it."""
        problem, is_site = request.duals.linear.point.problem, self.measure.is_site
        if request.active.controlled().any() or len(problem.options):
            return False
        returns = np.zeros(len(is_site))
        returns[is_site] = Earnings.at(self.measure, request.duals, is_site).ceilings()
        return (returns > 1) & (rank(problem.zone[self.measure.node], returns) < per_zone)


def _dispatched(net: pandapowerNet, study: Study) -> Bools:
    """Which storage in service is dispatched. The rest follows its profile."""
    existing_too = study.storage is not None and study.storage.dispatch_existing
    return flags(in_service(net, "storage"), "planned") | existing_too
