"""Running a planned network in any realisation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints
from feederplan.grid.node_limits import NodeLimits
from feederplan.grid.radial import Grid
from feederplan.model.active_set import Scope
from feederplan.model.constraints import TOLERANCE, Constraints, excess, kinds_in
from feederplan.model.decisions import Decisions
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.problem import Problem
from feederplan.model.radial.margins import limits_with_margins
from feederplan.model.radial.screening import lacks_margin, one_violated
from feederplan.model.snapshots import Snapshots
from feederplan.model.uncertainty import Deviation, Family
from feederplan.planning.expansion.optimise import optimise
from feederplan.planning.expansion.sequential_lp import SequentialLp, SolveRequest
from feederplan.planning.robust.worst_cases import aimed_at
from feederplan.planning.setup import deviated, generation_of, problem_of, setpoints_of
from feederplan.rules.caps import Caps
from feederplan.rules.inverters import Inverters
from feederplan.rules.network_rules import NetworkRules
from feederplan.runner import Inline
from feederplan.series import Periods, Realisation, Setpoints
from feederplan.study import Study

CELLS_AT_ONCE = 15_000  # units times periods in one model: its solve against the number of models


@dataclass(frozen=True)
class Dispatcher:
    """Where the limits cannot be held, a dispatch violates them least."""

    net: pandapowerNet
    study: Study
    clusters: Mapping[int, int]
    grid: Grid

    def least_cost(self, realisation: Realisation, periods: Periods) -> Setpoints:
        """The cheapest dispatch of whole days, within the year's cap on curtailment."""
        problem = self._problem(self.study, realisation, periods)
        request = SolveRequest(problem, Snapshots.of(problem), Scope.DISPATCH, self.study.gap)
        return setpoints_of(self.net, problem, optimise(request, Inline()).decisions, realisation)

    def within_limits(
        self,
        realisation: Realisation,
        periods: Periods,
        *,
        is_safe: bool = False,
        by_margins: bool = False,
    ) -> Setpoints:
        """Act only where a limit needs it, and curtail last. The year's cap is not applied.

        A safe dispatch satisfies the limits under every forecast error. One `by_margins` is much
        quicker on a large network, but does more than is needed and may fail where another holds.
        """
        study = _without_cap(self.study)
        whole = self._problem(study, realisation, periods)
        snapshots_of = Snapshots.for_whole_set if is_safe else Snapshots.of
        snapshots = snapshots_of(whole)
        decisions = Decisions.initial(whole, snapshots)
        for some in (
            _batches(OperatingPoint(whole, snapshots, decisions)) if whole.is_dispatched else ()
        ):
            problem = self._problem(study, realisation.take(some), periods.take(some))
            own = snapshots_of(problem)
            if by_margins:
                idle = OperatingPoint(problem, own, Decisions.initial(problem, own))
                own = replace(own, safe=False, limits=limits_with_margins(idle))
            request = SolveRequest(problem, own, Scope.DISPATCH, 0.1, minds_losses=False)
            search = SequentialLp(request, Decisions.initial(problem, own), Constraints.none())
            search.restore_feasibility()
            decisions = decisions.with_dispatch(search.point.decisions, some)
        return setpoints_of(self.net, whole, decisions, realisation)

    def fails(self, setpoints: Setpoints, periods: Periods) -> Bools:
        """The periods in which some errors violate a limit."""
        violated = one_violated(self._point(setpoints, periods))
        return np.isin(np.arange(len(periods)), violated.snapshot)

    def lacks_margin(self, setpoints: Setpoints, periods: Periods) -> Bools:
        """Those, and the periods in which a limit is so near that some might."""
        return lacks_margin(self._point(setpoints, periods))

    def at_worst(self, setpoints: Setpoints, periods: Periods) -> tuple[Bools, Setpoints]:
        """The periods that fail, and the setpoints under the errors that make them."""
        point = self._point(setpoints, periods)
        limits = one_violated(point)
        none = Deviation(*(np.zeros_like(family.up) for family in point.uncertainty.families))
        worst = deviated(setpoints, point, aimed_at(point, limits, none))
        # A generator that falls below its curtailment stops.
        output = worst.available_mw - setpoints.curtailed_mw
        output = np.maximum(output, np.minimum(worst.available_mw, 0))
        fails = np.isin(np.arange(len(periods)), limits.snapshot)
        return fails, replace(worst, sgen_p_mw=output, held_back_mw=0 * output)

    def tightened(
        self, given: Realisation, periods: Periods, *, either_way: bool = False
    ) -> NodeLimits:
        """By period. Setpoints that keep within these limits hold under every forecast error."""
        problem = replace(self._problem(self.study, given, periods), measures=())
        idle = OperatingPoint(problem, Snapshots.of(problem), Decisions({}))
        return limits_with_margins(idle, 1e-9, either_way=either_way)

    def assured_mw(self, available_mw: Floats, periods: Periods) -> Floats:
        """By period: the least that all generators together have available."""
        inverters = Inverters.of(self.study, self.net)
        cap = Caps.of(self.study, self.net, inverters, periods).sgen_mw
        units = generation_of(self.net, self.grid, self.study, available_mw, cap)
        cluster = np.array(
            [self.clusters.get(bus, 0) for bus in self.grid.bus[units.node].tolist()], int
        )
        family = Family.of_generation(self.study.uncertainty, units, cluster, np.ones(len(cluster)))
        return units.available.sum(axis=0) - family.in_all(-1)

    def _point(self, setpoints: Setpoints, periods: Periods) -> OperatingPoint:
        problem = replace(self._problem(self.study, setpoints, periods), measures=())
        idle = OperatingPoint(problem, Snapshots.for_whole_set(problem), Decisions({}))
        given = NetworkRules(self.net, self.study, self.grid).commands(setpoints, periods)
        settings = replace(
            idle.settings,
            injection=given.injection - idle.injection,
            curtailed_mw=idle.available_mw - given.offered_mw,
            taps=given.taps,
            shunt=given.shunt,
        )
        return replace(idle, given=settings)

    def _problem(self, study: Study, realisation: Realisation, periods: Periods) -> Problem:
        return problem_of(self.net, self.grid, study, self.clusters, periods, realisation)


def _without_cap(study: Study) -> Study:
    prices, share = study.economics, float(study.limits.curtailment_share > 0)
    highest = max(prices.curtailment_price_per_mwh, prices.loss_price_per_mwh, 1.0) / 1e3
    limits = study.limits.model_copy(update={"curtailment_share": share})
    prices = prices.model_copy(update={"curtailment_price_per_kwh": highest})
    return study.model_copy(update={"limits": limits, "economics": prices})


def _batches(point: OperatingPoint) -> list[Ints]:
    """The periods that violate a limit, with the rest of their days if a measure couples them."""
    problem, day = point.problem, point.problem.periods.day
    violated = np.ones(len(day), bool)
    if not point.snapshots.safe:  # the caller has screened those
        past = [excess(point, kind).max(axis=0) > TOLERANCE[kind] for kind in kinds_in(problem)]
        violated = np.any(past, axis=0) | ~point.flow.converged
    coupled = sum(len(each.node) for each in problem.measures if each.traits.couples_periods)
    needed = np.flatnonzero(np.isin(day, day[violated]) if coupled else violated)
    size = max(1, CELLS_AT_ONCE // (1 + len(problem.generation.node) + 4 * coupled))
    place = np.searchsorted(day[needed], day[needed]) if coupled else np.arange(len(needed))
    batches = np.split(needed, np.flatnonzero(np.diff(place // size)) + 1)
    return [some for some in batches if len(some)]
