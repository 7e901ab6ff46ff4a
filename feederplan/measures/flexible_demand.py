"""Loads that are dimmed or shifted. What they put off, they draw later in the same day's cycle."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from pandapower import pandapowerNet
from scipy import sparse

from feederplan.arrays import Bools, Floats, Ints, incidence, rows_of
from feederplan.case import Case
from feederplan.model.active_set import Active, Scope
from feederplan.model.builder import ACTIVE, Decision, ModelBuilder, OperationBlock
from feederplan.model.measure import Hints, InjectionRange, Measure, Pricing, PricingRequest, Traits
from feederplan.model.operating_point import Costs, GridSettings, OperatingPoint
from feederplan.model.problem import LEAST_PRICE_PER_MWH, Problem
from feederplan.model.radial.areas import Area
from feederplan.model.radial.linearisation import Linearisation
from feederplan.model.resources_at_best import Junctions, Resource
from feederplan.model.snapshots import Snapshots
from feederplan.plan import Investment
from feederplan.rules.flexible_loads import FlexibleLoads
from feederplan.series import HOURS_PER_YEAR, Realisation, Setpoints, in_service
from feederplan.study import Study

# A load enters if it has this share of the best effect in its snapshot. More loads make each model
# larger, and save rounds of pricing.
HELPFUL = 0.1


@dataclass(frozen=True)
class DemandValues:
    shift_mw: Floats  # what a load draws beyond its demand


@dataclass(frozen=True, eq=False)
class FlexibleDemand(Measure[DemandValues, None]):
    """A load enters a model with all the snapshots of a day."""

    node: Ints
    is_site: Bools
    loads: FlexibleLoads

    @staticmethod
    def is_allowed(study: Study) -> bool:
        return bool(study.flexibility and study.flexibility.is_dispatched)

    @staticmethod
    def wires_only(study: Study) -> Study:
        """A cap on a connection is a fact, and stays."""
        own = study.flexibility and study.flexibility.model_copy(
            update={"dimming": (), "shifting": ()}
        )
        return study.model_copy(update={"flexibility": own if own and own.connections else None})

    @staticmethod
    def nothing_built(study: Study) -> Study:
        return study

    @staticmethod
    def takes_over(study: Study, net: pandapowerNet, given: Realisation) -> Realisation:
        return given

    @staticmethod
    def at_best(case: Case, junctions: Junctions) -> Iterator[Resource]:
        """Over a year's mean nothing moves."""
        loads = FlexibleLoads.of(case.study, case.net)
        most = junctions.summed(in_service(case.net, "load").bus.iloc[loads.row], loads.rating_mw)
        yield Resource(active=(-most[:, None], 0.0), shifts_energy=True)

    @classmethod
    def added_to(cls, problem: Problem, net: pandapowerNet, case: Case | None) -> Problem:
        if not (
            cls.is_allowed(problem.study) and len(loads := FlexibleLoads.of(problem.study, net))
        ):
            return problem
        node = problem.load_node[loads.row]
        return problem.with_measure(cls(node, node < 0, loads), followed_loads=loads.row)

    def within(self, area: Area, problem: Problem) -> tuple["FlexibleDemand", Bools] | None:
        units = area.owns[self.node]
        loads = rows_of(self.loads, units, row=problem.followed_loads)
        return rows_of(self, units, node=area.place[self.node[units]], loads=loads), units

    @property
    def traits(self) -> Traits:
        return Traits(
            table="flexibility",
            is_dispatched=True,
            couples_periods=True,
            couples_days=False,
            has_integer_design=False,
            has_integer_dispatch=bool((self.loads.hours_per_day < 24).any()),
            has_site_count=False,
            changes_admittance=False,
            may_earn=False,
            columns=0,
            annual_cost_per_mw=HOURS_PER_YEAR * float(self.price_per_mwh.max()),
        )

    @property
    def hints(self) -> "DemandHints":
        return DemandHints(self)

    @property
    def price_per_mwh(self) -> Floats:
        return self.loads.price_per_mwh.clip(LEAST_PRICE_PER_MWH)

    def room(self, snapshots: Snapshots) -> tuple[Floats, Floats]:
        """How much less and how much more each load may draw, whatever its forecast error."""
        least, most = snapshots.demand_mw
        fits = snapshots.duration_h <= self.loads.hours_per_day[:, None] + 1e-9
        return self.loads.most_down(least) * fits, self.loads.most_up(most)

    def initial(self, snapshots: Snapshots) -> DemandValues:
        return DemandValues(np.zeros((len(self.node), len(snapshots))))

    def clipped(self, values: DemandValues, snapshots: Snapshots) -> DemandValues:
        """A day's shifts shrink together, so that they still add up."""
        shift = values.shift_mw
        room = np.where(shift < 0, *self.room(snapshots))
        fits = np.divide(
            room, np.abs(shift), np.ones(shift.shape), where=np.abs(shift) > room + 1e-9
        )
        return DemandValues(
            shift * np.minimum.reduceat(fits, snapshots.days, axis=1)[:, snapshots.day]
        )

    def apply(self, values: DemandValues, settings: GridSettings) -> GridSettings:
        return settings.with_injection(self.node, 0j - values.shift_mw)

    def costs(self, values: DemandValues) -> Costs:
        return Costs(0.0, hourly=self.price_per_mwh @ (-values.shift_mw).clip(0))

    def injection_range(self, point: OperatingPoint) -> InjectionRange:
        less, more = self.room(point.snapshots)
        return InjectionRange(up_mw=less, down_mw=more, holds_back=True)

    def in_use(self, values: DemandValues) -> Active:
        return Active(self.is_site, values.shift_mw[None] != 0)

    def allowed(self, point: OperatingPoint, scope: Scope) -> Active:
        return Active(
            self.is_site, _whole_days(self.room(point.snapshots)[0] > 0, point.snapshots)[None]
        )

    def add_investment(self, builder: ModelBuilder) -> None:
        """Nothing is built."""

    def add_operation(self, block: OperationBlock, design: None) -> None:
        """owed = owed before + hours (less - more), round each day
        -(energy of less in the window ahead) <= owed <= energy of less in the window behind
        """
        snapshots, algebra = block.point.snapshots, block.algebra
        is_active = _whole_days(block.active[self].controls[0], snapshots)
        unit, when = np.nonzero(is_active)
        cell = np.where(is_active, np.cumsum(is_active).reshape(is_active.shape) - 1, -1)
        now, hours = block.point.decisions[self].shift_mw[unit, when], snapshots.duration_h[when]
        down, up = (each[unit, when] for each in self.room(snapshots))
        less = algebra.variables(len(unit), 0, down, (-now).clip(0))
        more = algebra.variables(len(unit), 0, up, now.clip(0))
        owed, before = algebra.variables(len(unit), -np.inf), cell[unit, snapshots.previous[when]]
        algebra.rows((1, owed), (-1, owed[before]), (-hours, less), (hours, more), equal=0)
        after, window = np.argsort(before), self.loads.window_h[unit]
        behind = _in_window(np.arange(len(unit)), before, hours[after], hours, window)
        ahead = _in_window(after, after, hours, hours, window * self.loads.may_advance[unit])
        algebra.rows((1, owed), (-behind, less), at_most=0)
        algebra.rows((1, owed), (ahead, less), at_least=0)
        self._limit_hours(block, unit, when, less, down)
        for power, sign, most in ((less, -1, down), (more, 1, up)):
            block.decisions.append(Decision(self, "shift_mw", (unit, when), power, sign))
            block.injects(ACTIVE, power, self.node[unit], when, -sign * (most > 0), most)
        block.costs(less, when, self.price_per_mwh[unit])

    def _limit_hours(
        self, block: OperationBlock, unit: Ints, when: Ints, less: Ints, down: Floats
    ) -> None:
        """less <= room dimmed, a binary; a day's sum of hours dimmed <= hours per day"""
        snapshots, algebra = block.point.snapshots, block.algebra
        _, first, day = np.unique(unit * len(snapshots) + snapshots.day[when], True, True)
        hours, most = snapshots.duration_h[when] * (down > 0), self.loads.hours_per_day[unit[first]]
        is_bound = np.bincount(day, hours, len(most)) > most + 1e-9
        some = np.flatnonzero(is_bound[day] & (down > 0))
        now = 1.0 * (algebra.present[less[some]] > 0)
        dimmed = block.builder.integers(self.node[unit[some]], 0, 1, now)
        algebra.rows((1, less[some]), (-down[some], dimmed), at_most=0)
        summed = incidence(day[some], len(most), hours[some])[is_bound]
        algebra.rows((summed, dimmed), at_most=most[is_bound] + 1e-9)
        block.builder.indicators = np.hstack([block.builder.indicators, [dimmed, less[some]]])

    def price(self, request: PricingRequest) -> Pricing:
        """As if each MWh could move to the cheapest snapshot of its day."""
        duals, snapshots = request.duals, request.duals.linear.point.snapshots
        less, more = self.room(snapshots)
        per_mwh = -duals.active[self.node] / snapshots.duration_h
        cheapest = np.minimum.reduceat(np.where(more > 0, per_mwh, np.inf), snapshots.days, axis=1)
        paid = self.price_per_mwh[:, None] * duals.hours / snapshots.duration_h
        gain = (per_mwh - cheapest[:, snapshots.day] - paid).clip(0) * less * snapshots.duration_h
        gain *= ~_whole_days(request.active[self].controls[0], snapshots)
        by_day = np.add.reduceat(gain, snapshots.days, axis=1)
        enters = by_day > request.accuracy / (4 * max(int((by_day > 0).sum()), 1))
        return Pricing(Active(self.is_site, enters[None, :, snapshots.day]), float(gain.sum()))

    def build(self, net: pandapowerNet, values: DemandValues) -> Iterable[Investment]:
        return ()

    def write_setpoints(
        self, net: pandapowerNet, values: DemandValues, given: Setpoints
    ) -> Setpoints:
        shift = given.load_shift_mw.copy()
        shift[self.loads.row] = values.shift_mw
        return replace(given, load_shift_mw=shift)


@dataclass(frozen=True)
class DemandHints(Hints[DemandValues]):
    measure: FlexibleDemand

    def helpful(self, linear: Linearisation, rows: Bools) -> Bools:
        effect = linear.influence(rows, linear.rows.by_p)[self.measure.node]
        less, _ = self.measure.room(linear.point.snapshots)
        return _whole_days((effect <= -HELPFUL) & (less > 0), linear.point.snapshots)[None]


def _whole_days(marked: Bools, snapshots: Snapshots) -> Bools:
    return np.logical_or.reduceat(marked, snapshots.days, axis=1)[:, snapshots.day]


def _in_window(
    first: Ints, following: Ints, start_h: Floats, hours: Floats, window_h: Floats
) -> sparse.csr_array:
    """Cells by cells: the hours of `first` and those that follow it, while they lie in the window.

    `start_h` is the length of the last period in which their energy could be drawn.
    """
    row, cell, passed = np.arange(len(first)), first, start_h
    matrix = sparse.csr_array((len(first), len(first)))
    while (inside := passed <= window_h[row] + 1e-9).any():
        row, cell, passed = row[inside], cell[inside], passed[inside]
        matrix += sparse.csr_array((hours[cell], (row, cell)), matrix.shape)
        cell, passed = following[cell], passed + hours[cell]
    return matrix
