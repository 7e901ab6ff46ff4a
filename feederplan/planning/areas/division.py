"""The problem of one area, cut out of the whole network's, and the way back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, is_zero, rows_of
from feederplan.grid.node_limits import NodeLimits
from feederplan.model.active_set import Active, ActiveSet
from feederplan.model.constraints import NEAR, Constraints, excess, kinds_in
from feederplan.model.decisions import Decisions
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.problem import Boundary, Problem, Relaxation
from feederplan.model.radial.areas import Area, areas_of, injected_by_rest
from feederplan.model.snapshots import Snapshots
from feederplan.model.uncertainty import Errors
from feederplan.planning.expansion.sequential_lp import SolveRequest, is_sensible
from feederplan.planning.expansion.trials import Optimum
from feederplan.study import Study
from feederplan.study.planning_tables import budget_count

ROOM_FOR_ANSWER = 1.2  # on a busbar's drift: at a lower voltage, the drops along a feeder grow too


def weakly_coupled_areas(request: SolveRequest, point: OperatingPoint) -> list[Area]:
    """None where a rule of the study, a measure or a limit of the substation ties them together."""
    problem, study = point.problem, point.problem.study
    is_tied = (
        study.solve.method != "clustered"
        or not request.divides
        or len(point.snapshots.weights) > 1
        or not problem.grid.is_plain
        or problem.inverters.follows_voltage
        or len(problem.regulators)
        or study.limits.max_export_mw is not None
        or study.limits.reverse_flow == "cluster"
        or study.uncertainty.scope == "cluster"
    )
    if is_tied:
        return []
    areas = problem.remembered("areas", np.empty(0), lambda: _with_own_measures(problem))
    if not areas or not is_sensible(point):
        return []
    shared, options = np.any([area.path for area in areas], axis=0), problem.options
    is_upgraded = (point.settings.options & (options.upgrade >= 0))[shared[options.node]].any()
    is_near = any((excess(point, kind)[shared] > -NEAR[kind]).any() for kind in kinds_in(problem))
    return [] if is_upgraded or is_near else areas


def _with_own_measures(problem: Problem) -> list[Area]:
    areas = areas_of(problem.grid)
    return [] if any(Piece(problem, a, is_safe=False).measures is None for a in areas) else areas


@dataclass(frozen=True)
class Piece:
    """An area of a problem."""

    whole: Problem
    area: Area
    relaxation: Relaxation | None = None
    is_safe: bool = True  # otherwise single loads do not matter, and they are most of its data

    @cached_property
    def loads(self) -> Bools:
        is_followed = np.isin(np.arange(len(self.whole.load_node)), self.whole.followed_loads)
        return self.area.owns[self.whole.load_node] & (self.is_safe | is_followed)

    @cached_property
    def generators(self) -> Bools:
        return self.area.owns[self.whole.generation.node]

    @cached_property
    def measures(self) -> Mapping[str, tuple[Any, Bools]] | None:
        """Each that has a unit here, with the marks on its units. None if one ties the areas."""
        found = {each.key: each.within(self.area, self._bare) for each in self.whole.measures}
        kept = {key: own for key, own in found.items() if own is not None}
        return (
            {k: own for k, own in kept.items() if own[1].any()} if len(kept) == len(found) else None
        )

    @cached_property
    def _bare(self) -> Problem:
        whole, area, loads, units = self.whole, self.area, self.loads, self.generators
        path, options = area.place[area.path], whole.options
        nothing = np.zeros((len(path), len(whole.periods)), complex)

        def with_rest(by_load: np.ndarray, value: float = 0.0) -> np.ndarray:
            return np.vstack([by_load[loads], np.full((len(path), by_load.shape[1]), value)])

        kept = (area.has if self.relaxation else area.feeders)[options.node]
        return replace(
            whole,
            study=_study(whole),
            grid=whole.grid.within(area.has),
            limits=self._limits(whole.limits),
            cluster=whole.cluster[area.has],
            load_node=np.append(area.place[whole.load_node[loads]], path),
            load_mva=with_rest(whole.load_mva),
            above_cap_mw=with_rest(whole.above_cap_mw),
            load_cap_mw=with_rest(whole.load_cap_mw, np.inf),
            passive=nothing[:0],  # see `request`
            generation=rows_of(
                whole.generation, units, node=area.place[whole.generation.node[units]]
            ),
            inverters=whole.inverters.within(units),
            followed_loads=(np.cumsum(loads) - 1)[whole.followed_loads[self._followed]],
            options=options.within(kept, area.place),
            measures=(),
            boundary=Boundary(path, nothing, nothing, nothing, self.relaxation),
        )

    @property
    def _followed(self) -> Bools:
        return self.loads[self.whole.followed_loads]

    def request(
        self,
        whole: SolveRequest,
        point: OperatingPoint,
        swing: Sequence[Complexes] = (),
        margin: float = 0.0,
        price: Complexes | None = None,
    ) -> SolveRequest:
        """With the rest of the network as at this point, off by at most `swing` up and down.

        Its limits are tighter by `margin`, in pu or as a share.
        """
        edge = self._bare.boundary
        assert self.measures is not None and edge is not None
        area, given, rest = self.area, whole.snapshots, injected_by_rest(point, self.area)
        if swing:
            edge = replace(edge, up=swing[0], down=swing[1])
        if price is not None:
            edge = replace(edge, price=price)
        passive = given.passive[area.has]
        passive[edge.path] = rest + passive[edge.path] * area.owns[area.path, None]
        measures = tuple(measure for measure, _ in self.measures.values())
        problem = replace(
            self._bare,
            limits=_tighter(self._bare.limits, margin),
            passive=passive,
            measures=measures,
            boundary=edge,
        )
        least, most = (each[self._followed] for each in given.demand_mw)
        snapshots: Snapshots = replace(
            given,
            passive=passive,
            available=given.available[self.generators],
            assured=given.assured[self.generators],
            demand_mw=(least, most),
            costly=given.costly and self._errors(given.costly),
            limits=given.limits and _tighter(self._limits(given.limits), margin),
        )
        return replace(
            whole,
            problem=problem,
            snapshots=snapshots,
            enough=np.inf,
            divides=False,
            branches=not problem.is_dispatched,
        )

    def decisions(self, whole: Decisions) -> Decisions:
        measures = self.measures or {}
        return Decisions({k: rows_of(whole.by_measure[k], own[1]) for k, own in measures.items()})

    def active(self, whole: Mapping[str, Active]) -> dict[str, Active]:
        marks = {key: (whole[key], units) for key, (_, units) in (self.measures or {}).items()}
        return {
            key: Active(
                own.units[units], own.controls[:, units] if own.controls.size else own.controls
            )
            for key, (own, units) in marks.items()
        }

    def limits_here(self, whole: Constraints) -> Constraints:
        """Those on the area's feeders."""
        some = whole[self.area.feeders[whole.node]]
        return replace(some, node=self.area.place[some.node])

    def limits_in_whole(self, own: Constraints) -> Constraints:
        return replace(own, node=self.area.nodes[own.node])

    def _errors(self, whole: Errors) -> Errors:
        """They only steer the losses, for which half the bytes will do."""
        injection = self.area.summed(whole.injection).astype(np.complex64)
        return Errors(injection, whole.generation_mw[self.generators])

    def _limits(self, whole: NodeLimits) -> NodeLimits:
        has = self.area.has
        return rows_of(whole, has, above=self.area.place[whole.above[has]])


def _tighter(limits: NodeLimits, margin: float) -> NodeLimits:
    """A rise or a drop is a current times an impedance, so it changes as a loading does."""
    margin *= ROOM_FOR_ANSWER
    return replace(
        limits,
        vm_min_pu=limits.vm_min_pu + margin,
        vm_max_pu=limits.vm_max_pu - margin,
        max_rise_pu=limits.max_rise_pu * (1 - margin),
        max_drop_pu=limits.max_drop_pu * (1 - margin),
        loading_percent=limits.loading_percent * (1 - margin),
    )


def joined(whole: Decisions, parts: Sequence[tuple[Piece, Decisions]]) -> Decisions:
    """The decisions of the whole network, with those that some areas have made."""

    def field(key: str, name: str, before: np.ndarray) -> np.ndarray:
        made = [
            (piece.measures[key][1], getattr(own.by_measure[key], name))
            for piece, own in parts
            if piece.measures and key in piece.measures
        ]
        if all(is_zero(values) for _, values in made) and is_zero(before):
            return before  # as the dispatch of thousands of sites that have nothing
        after = before.copy()
        for units, values in made:
            after[units] = values
        return after

    return Decisions(
        {
            key: replace(values, **{name: field(key, name, a) for name, a in vars(values).items()})
            for key, values in whole.by_measure.items()
        }
    )


def as_one(point: OperatingPoint, pieces: Sequence[Piece], found: Sequence[Optimum]) -> Optimum:
    """At the point that the areas' decisions lead to. It has no bound, and no cost yet."""
    pairs = list(zip(pieces, found, strict=True))
    limits = Constraints.join(*(piece.limits_in_whole(own.monitored) for piece, own in pairs))
    first = np.unique(limits.key, return_index=True)[1]
    has_prices = all(own.nodal_prices.size for own in found)
    nodal_prices = np.zeros((len(point.grid) * has_prices, len(point.snapshots)), np.complex64)
    active = {measure.key: own for measure, own in ActiveSet.in_use(point).by_measure.items()}
    for piece, own in pairs:
        if has_prices:
            nodal_prices[piece.area.has] = own.nodal_prices
        for key, (_, units) in (piece.measures or {}).items():
            marks, controls = active[key].units.copy(), active[key].controls
            marks[units] = own.active[key].units
            if controls.size:
                controls[:, units] = own.active[key].controls
            active[key] = Active(marks, controls)
    return Optimum(
        decisions=point.decisions,
        cost=np.nan,
        holds=all(own.holds for own in found) and bool(point.flow.converged.all()),
        shortfall_mw=0.0,
        violated=np.empty(0, int),
        bound=-np.inf,
        active=active,
        monitored=limits[first],
        excess=np.concatenate([own.excess for own in found])[first],
        limit_prices=np.concatenate([own.limit_prices for own in found])[first],
        risk_prices=0 * point.settings.size,
        nodal_prices=nodal_prices,
        is_by_areas=True,
    )


def _study(whole: Problem) -> Study:
    """An area may spend the whole network's budget of errors, and curtails what it needs."""
    errors, limits, loads = whole.study.uncertainty, whole.study.limits, len(whole.load_node)
    counts = {
        "budget_load_p": loads,
        "budget_load_q": loads,
        "budget_pv": len(whole.generation.node),
    }
    budgets = {key: budget_count(getattr(errors, key), count) for key, count in counts.items()}
    share = {"curtailment_share": float(limits.curtailment_share > 0)}
    return whole.study.model_copy(
        update={
            "uncertainty": errors.model_copy(update=budgets),
            "limits": limits.model_copy(update=share),
        }
    )


def curtails_too_much(point: OperatingPoint) -> bool:
    """The year's cap is the one limit that no area sees."""
    hours, share = point.snapshots.hours, point.problem.study.limits.curtailment_share
    assured: Floats = point.settings.size @ point.snapshots.assured
    return bool((point.settings.curtailed_mw * hours).sum() > share * assured @ hours + 1e-9)
