"""The problem of one area, cut out of the whole network's, and the way back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, rows_of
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
    if is_tied or not (areas := areas_of(problem.grid)) or not is_sensible(point):
        return []
    shared, options = np.any([area.path for area in areas], axis=0), problem.options
    if (
        (point.settings.options & (options.upgrade >= 0))[shared[options.node]].any()
        or any((excess(point, kind)[shared] > -NEAR[kind]).any() for kind in kinds_in(problem))
        or any(Piece(problem, area).measures is None for area in areas)
    ):
        return []
    return areas


@dataclass(frozen=True)
class Piece:
    """An area of a problem. Its limits are tighter by `margin`, in pu or as a share."""

    whole: Problem
    area: Area
    margin: float = 0.0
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
            demand_mw=with_rest(whole.demand_mw),
            load_cap_mw=with_rest(whole.load_cap_mw, np.inf),
            passive=whole.passive[area.has] * area.owns[area.has, None],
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
        self, whole: SolveRequest, point: OperatingPoint, swing: Sequence[Complexes] = ()
    ) -> SolveRequest:
        """With the rest of the network as at this point, off by at most `swing` up and down."""
        edge = self._bare.boundary
        assert self.measures is not None and edge is not None
        area, given, rest = self.area, point.snapshots, injected_by_rest(point, self.area)
        if swing:
            edge = replace(edge, up=swing[0], down=swing[1])
        passive = given.passive[area.has] * area.owns[area.has, None]
        passive[edge.path] += rest
        measures = tuple(measure for measure, _ in self.measures.values())
        problem = replace(self._bare, passive=passive, measures=measures, boundary=edge)
        least, most = (each[self._followed] for each in given.demand_mw)
        snapshots: Snapshots = replace(
            given,
            passive=passive,
            available=given.available[self.generators],
            assured=given.assured[self.generators],
            demand_mw=(least, most),
            costly=given.costly and self._errors(given.costly),
            limits=given.limits and self._limits(given.limits),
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
        return Errors(self.area.summed(whole.injection), whole.generation_mw[self.generators])

    def _limits(self, whole: NodeLimits) -> NodeLimits:
        area = self.area
        own = rows_of(whole, area.has, above=area.place[whole.above[area.has]])
        # A rise or a drop is a current times an impedance, so it changes as a loading does.
        share = 1 - 1.2 * self.margin
        return replace(
            own,
            vm_min_pu=own.vm_min_pu + 1.2 * self.margin,
            vm_max_pu=own.vm_max_pu - 1.2 * self.margin,
            max_rise_pu=own.max_rise_pu * share,
            max_drop_pu=own.max_drop_pu * share,
            loading_percent=own.loading_percent * share,
        )


def joined(whole: Decisions, parts: Sequence[tuple[Piece, Decisions]]) -> Decisions:
    """The decisions of the whole network, with those that some areas have made."""
    arrays = {key: {n: a.copy() for n, a in vars(v).items()} for key, v in whole.by_measure.items()}
    for piece, decisions in parts:
        for key, (_, units) in (piece.measures or {}).items():
            for name, values in vars(decisions.by_measure[key]).items():
                arrays[key][name][units] = values
    return Decisions({key: replace(whole.by_measure[key], **own) for key, own in arrays.items()})


def as_one(point: OperatingPoint, pieces: Sequence[Piece], found: Sequence[Optimum]) -> Optimum:
    """At the point that the areas' decisions lead to. It has no bound."""
    pairs = list(zip(pieces, found, strict=True))
    limits = Constraints.join(*(piece.limits_in_whole(own.monitored) for piece, own in pairs))
    first = np.unique(limits.key, return_index=True)[1]
    nodal_prices = np.zeros(point.injection.shape, complex)
    active = {measure.key: own for measure, own in ActiveSet.in_use(point).by_measure.items()}
    for piece, own in pairs:
        nodal_prices[piece.area.has] = own.nodal_prices
        for key, (_, units) in (piece.measures or {}).items():
            marks, controls = active[key].units.copy(), active[key].controls
            marks[units] = own.active[key].units
            if controls.size:
                controls[:, units] = own.active[key].controls
            active[key] = Active(marks, controls)
    return Optimum(
        decisions=point.decisions,
        cost=point.cost,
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
