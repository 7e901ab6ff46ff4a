"""The cheapest design that the cuts so far allow, with one way to resupply in each outage."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from feederplan.arrays import Bools, Floats, Ints, incidence, rank
from feederplan.security.lagrangian import Cut
from feederplan.security.offers import Design, Offers
from feederplan.solver.algebra import Algebra, Program
from feederplan.solver.highs import FAVOUR_PROOF, Effort, Solution, Solver

NORMAL = "normal"  # the way that is always taken
GIVEN_AWAY = 0.05  # of a violation, for a shorter row. More makes solves quicker and rounds more.
NEGLIGIBLE = 1e-8  # of a cut's value
SHORT_LIST = 2  # options of each route and kind in a quick solve, beside the plainly useful ones


@dataclass(frozen=True)
class Cover:
    """If the way is taken: the gains of the chosen options + by_mw @ storage >= need."""

    way: Hashable
    option: Ints
    gain: Floats
    need: float = 1.0
    by_mw: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass
class Requirement:
    """An outage. It needs one of its ways if one of the options is chosen that have it."""

    options: Ints
    ties: list[int]  # if any: it needs a way only if one of these options is chosen too
    ways: dict[Hashable, None] = field(default_factory=dict)


@dataclass(frozen=True)
class Proposal:
    design: Design | None
    cost: float  # as far as the cuts know it
    bound: float
    given_up: frozenset[Hashable] = frozenset()


@dataclass(frozen=True)
class _Model:
    """The options are its first variables."""

    program: Program
    storage: Ints
    is_open: Ints
    skipped: Ints
    penalty: float


@dataclass
class Master:
    offers: Offers
    requirements: dict[Hashable, Requirement] = field(default_factory=dict)
    # By way and route, the only options with which the way can hold.
    able: dict[Hashable, dict[int, Ints]] = field(default_factory=dict)
    covers: list[Cover] = field(default_factory=list)
    losses: list[Cut] = field(default_factory=list)
    ever_chosen: set[int] = field(default_factory=set)

    def only(self, way: Hashable, route: int, options: Ints) -> None:
        known = self.able.setdefault(way, {})
        known[route] = np.intersect1d(known.get(route, options), options)

    def one_of(self, way: Hashable, options: Ints) -> None:
        self.covers.append(Cover(way, options, np.ones(len(options))))

    def limit(self, way: Hashable, cut: Cut) -> None:
        """As gains against each route's worst option, so that no large constant is needed."""
        route, worst = self.offers.route[cut.option], np.full(len(self.offers.routes), -np.inf)
        np.maximum.at(worst, route, cut.value)
        gain, most_gain = worst[route] - cut.value, np.zeros(len(worst))
        np.maximum.at(most_gain, route, gain)
        # The routes that matter least count with their best option, which keeps the row short.
        order = np.argsort(most_gain)
        minor = order[np.cumsum(most_gain[order]) <= GIVEN_AWAY * max(cut.at_design, 0)]
        kept = (gain > NEGLIGIBLE) & ~np.isin(route, minor)
        need = cut.constant + worst[np.unique(route)].sum() - most_gain[minor].sum()
        harm = cut.by_mw.clip(0).sum() * self.offers.reserves.most_mw
        if (most := need + harm) > 0:
            gains = gain[kept].clip(max=most) / most
            self.covers.append(Cover(way, cut.option[kept], gains, need / most, -cut.by_mw / most))

    def solve(self, effort: Effort) -> Proposal:
        model = self._model(self.offers.route >= 0, may_give_up=False)
        return self._proposal(model, Solver(model.program, **FAVOUR_PROOF).integer(effort))

    def closest(self, allowed: Bools, effort: Effort, *, is_quick: bool) -> Proposal:
        """If no design meets all outages, the one that gives up the fewest."""
        for may_give_up in (False, True):
            model = self._model(allowed, may_give_up=may_give_up)
            programs = [self._shortened(model.program)] if is_quick else []
            for program in (*programs, model.program):
                if len((found := Solver(program, **FAVOUR_PROOF).integer(effort)).values):
                    return self._proposal(model, found)
        return Proposal(None, math.inf, math.inf)

    def _shortened(self, program: Program) -> Program:
        """With the options whose reduced costs are least, or that gain most for their price."""
        solver, offers = Solver(program), self.offers
        if not (relaxed := solver.relaxed()).optimal:
            return program
        dearness = solver.reduced_costs(relaxed)[: len(offers)] + 1e-6 * offers.annual_cost
        gain = np.zeros(len(offers))
        for cover in self.covers:
            gain[cover.option] += cover.gain
        gain -= gain[offers.nothing.chosen][offers.route]
        # Options with one circuit and with several meet other outages, so each kind has its list.
        kind = 2 * offers.route + (offers.circuits > 1)
        dearness[offers.nothing.chosen] = np.inf
        is_kept = (rank(kind, -dearness) < SHORT_LIST) | offers.nothing.chosen
        is_kept |= rank(kind, gain / (offers.annual_cost + 1e-9)) == 0
        is_kept[list(self.ever_chosen)] = True
        # The cheapest option that each way can do with stays too.
        for options in (each for own in self.able.values() for each in own.values() if len(each)):
            is_kept[options[offers.annual_cost[options].argmin()]] = True
        upper = program.upper.copy()
        upper[: len(offers)] *= is_kept
        return replace(program, upper=upper)

    def _proposal(self, model: _Model, found: Solution) -> Proposal:
        if not len(values := found.values):
            return Proposal(None, math.inf, found.bound)
        skipped = zip(self.requirements, values[model.skipped], strict=True)
        given_up = frozenset(key for key, is_skipped in skipped if is_skipped)
        # In whole kW, so that a unit can be ordered and does not sit exactly on a limit.
        storage_kw = np.ceil(1e3 * values[model.storage].clip(0) * values[model.is_open])
        storage_mw = (storage_kw / 1e3).clip(max=self.offers.reserves.most_mw)
        design = Design(values[: len(self.offers)] > 0, storage_mw)
        self.ever_chosen |= set(np.flatnonzero(design.chosen).tolist())
        cost = found.objective - model.penalty * len(given_up)
        return Proposal(design, cost, found.bound, given_up)

    def _model(self, allowed: Bools, *, may_give_up: bool) -> _Model:
        offers, algebra, rows = self.offers, Algebra(), _Rows()
        chosen = algebra.variables(len(offers), 0, allowed, integer=True)
        algebra.rows((incidence(offers.route, len(offers.routes)), chosen), equal=1)
        is_open, storage, costs = self._add_storage(algebra)
        keys = [NORMAL, *(way for each in self.requirements.values() for way in each.ways)]
        ways = algebra.variables(len(keys), np.arange(len(keys)) == 0, 1, integer=True)
        taken = dict(zip(keys, ways.tolist(), strict=True))
        skipped = algebra.variables(len(self.requirements), 0, may_give_up, integer=True)
        self._add_able(rows, [NORMAL], taken)
        for each, skip in zip(self.requirements.values(), skipped.tolist(), strict=True):
            own = [skip, *(taken[way] for way in each.ways)]
            for tie in [[tie] for tie in each.ties] or [[]]:
                rows.add(-len(tie), (1, own), (-1, each.options), (-1, tie))
            self._add_able(rows, each.ways, taken)
        for cover in self.covers:
            harm = -cover.by_mw.clip(max=0).sum() * offers.reserves.most_mw
            terms = (cover.gain, cover.option), (cover.by_mw, storage[: len(cover.by_mw)])
            rows.add(-harm, *terms, (-cover.need - harm, [taken[cover.way]]))
        lost = algebra.variables(1)
        for cut in self.losses:
            rows.add(cut.constant, (1, lost), (-cut.value, cut.option))
        rows.join(algebra)
        dearest = np.zeros(len(offers.routes))
        np.maximum.at(dearest, offers.route, offers.annual_cost)
        most_storage = offers.reserves.annual(np.full(len(storage), offers.reserves.most_mw))
        penalty = may_give_up * (1 + 2 * (dearest.sum() + most_storage))
        program = algebra.minimise(
            (offers.annual_cost, chosen), (1, lost), (penalty, skipped), *costs
        )
        return _Model(program, storage, is_open, skipped, penalty)

    def _add_able(
        self, rows: "_Rows", ways: Iterable[Hashable], taken: dict[Hashable, int]
    ) -> None:
        """One way is enough, so all that can do with some of these options share their row."""
        by_route: dict[int, list[tuple[int, frozenset[int]]]] = {}
        for way in ways:
            for route, options in self.able.get(way, {}).items():
                by_route.setdefault(route, []).append((taken[way], frozenset(options.tolist())))
        for needs in by_route.values():
            for able in dict.fromkeys(options for _, options in needs):
                rows.add(0, (1, sorted(able)), (-1, [way for way, own in needs if own <= able]))

    def _add_storage(self, algebra: Algebra) -> tuple[Ints, Ints, list[tuple[float, Ints]]]:
        """least open <= power <= most open; energy >= hours power; energy >= least open"""
        sites = self.offers.reserves
        setting, count = sites.setting, len(sites.bus)
        is_open = algebra.variables(count, 0, 1, integer=True)
        power, energy = algebra.variables(count), algebra.variables(count)
        algebra.rows((1, power), (-sites.least_mw, is_open), at_least=0)
        algebra.rows((1, power), (-sites.most_mw, is_open), at_most=0)
        algebra.rows((1, energy), (-sites.mwh_per_mw, power), at_least=0)
        algebra.rows((1, energy), (-setting.min_mwh_per_site, is_open), at_least=0)
        if setting.max_sites is not None:
            algebra.rows((incidence(np.zeros(count, int), 1), is_open), at_most=setting.max_sites)
        prices = setting.capex_per_site, 1e3 * setting.capex_per_kw, 1e3 * setting.capex_per_kwh
        priced = zip(prices, (is_open, power, energy), strict=True)
        return is_open, power, [(sites.annuity * price, variables) for price, variables in priced]


class _Rows:
    """Rows of any length, gathered into one family."""

    def __init__(self) -> None:
        self.sides: list[float] = []
        self.entries: list[Floats] = []

    def add(self, at_least: float, *terms: tuple[Floats | float, Iterable[int]]) -> None:
        for values, variables in terms:
            self.entries.append(
                np.array(np.broadcast_arrays(len(self.sides), list(variables), values))
            )
        self.sides.append(at_least)

    def join(self, algebra: Algebra) -> None:
        if self.sides:
            row, column, value = np.hstack(self.entries)
            shape = len(self.sides), len(algebra.present)
            matrix = sparse.csr_array((value, (row.astype(int), column.astype(int))), shape)
            algebra.rows((matrix, np.arange(shape[1])), at_least=self.sides)
