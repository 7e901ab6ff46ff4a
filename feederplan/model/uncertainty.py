"""The budgeted uncertainty set (Eq. 28).

The worst case of anything linear is found by ranking the elements by their effect on it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints, add_rows
from feederplan.compiled import compiled, plain
from feederplan.model.problem import Generation, Problem
from feederplan.study.planning_tables import Uncertainty, budget_count

Part: TypeAlias = Callable[[Complexes], Floats]  # the active or the reactive one
UNBUILT_SIZE = 1e-7  # ranks a site that is not built last, but still lets spare budget fall on it


class Deviation(NamedTuple):
    """By how much each element injects more than forecast: cases by elements, per unit of size."""

    load_p: Floats
    load_q: Floats
    generation: Floats

    def where(self, cases: Bools, otherwise: "Deviation") -> "Deviation":
        pairs = zip(self, otherwise, strict=True)
        return Deviation(*(np.where(cases[:, None], *pair) for pair in pairs))

    @property
    def load_mva(self) -> Complexes:
        """Loads by cases."""
        power = np.empty(self.load_p.shape[::-1], complex)
        power.real, power.imag = self.load_p.T, self.load_q.T
        return power


class Errors(NamedTuple):
    """Deviations as the network sees them, with a column for each case."""

    injection: Complexes  # by node
    generation_mw: Floats  # by generator: its part of that

    def take(self, cases: Ints | Bools | slice) -> "Errors":
        return Errors(self.injection[:, cases], self.generation_mw[:, cases])


@dataclass(frozen=True)
class Family:
    """Elements that share a budget."""

    node: Ints
    size: Floats
    up: Floats  # periods by elements: how far the injection may rise, per unit of size
    down: Floats
    budgets: tuple[tuple[Ints, int], ...]  # members, and how many of them may be off at once
    shared_up: Floats | float = 0.0  # how far all may be off as well, whatever the budget
    shared_down: Floats | float = 0.0

    @classmethod
    def of_generation(
        cls, setting: Uncertainty, units: Generation, cluster: Ints, size: Floats
    ) -> Self:
        shares = setting.pv_deviation, setting.shared_pv_deviation
        up, down, *shared = _widths(units.forecast, units.cap, units.rating[:, None], *shares)
        own = _budgets(setting, cluster, size > 0, setting.budget_pv)
        return cls(units.node, size, up, down, own, *shared)

    @property
    def is_shared(self) -> bool:
        return np.ndim(self.shared_down) > 0

    @property
    def is_even(self) -> bool:
        return self.up is self.down and self.shared_up is self.shared_down

    def worst(self, periods: Ints, gain: Floats, bonus: Floats | float = 0.0) -> Floats:
        """The deviations that maximise `gain` times each, plus `bonus` times its magnitude."""
        worst, worth = (np.empty((len(periods), len(self.node))) for _ in range(2))
        gain, extra = plain(np.broadcast_to(gain, worst.shape)), np.atleast_2d(bonus)
        extra = plain(np.broadcast_to(extra, (len(extra), len(self.node))))
        widths, size = (plain(self.up), plain(self.down)), np.maximum(self.size, UNBUILT_SIZE)
        _each_at_worst(*widths, size, plain(periods, int), gain, extra, worst, worth)
        for members, budget in self.budgets:
            if len(members) > budget:
                own = slice(len(members)) if members[-1] < len(members) else members
                worst[:, own] *= _greatest(worth[:, own], budget)
        if self.is_shared:
            up, down = (np.asarray(each)[periods] for each in (self.shared_up, self.shared_down))
            worst += np.where(np.where(worst != 0, worst, gain) > 0, up, -down)
        return worst

    def widths(self, side: int) -> Floats:
        """Periods by elements: the MW or Mvar by which each may inject more (1) or less (-1)."""
        own, shared = (self.up, self.shared_up) if side > 0 else (self.down, self.shared_down)
        own = own + shared if self.is_shared else own
        return own if (self.size == 1).all() else own * self.size

    def reach(self, problem: Problem, side: int) -> Floats:
        """Branches by periods: no realisation moves the flow further up (1) or down (-1)."""
        reach = problem.grid.flows(problem.at_nodes(self.node, self.widths(side).T))
        return np.minimum(reach, self.in_all(side), out=reach)

    def in_all(self, side: int) -> Floats:
        """By period: the most that all together may inject more (1) or less (-1)."""
        in_all, own = (
            self.widths(side).sum(axis=1),
            (self.up if side > 0 else self.down) * self.size,
        )
        for members, budget in self.budgets:
            if (spared := len(members) - budget) > 0:
                some = own if len(members) == len(self.node) else own[:, members]
                in_all -= np.partition(some, spared - 1, axis=1)[:, :spared].sum(axis=1)
        return in_all.clip(0)


@dataclass(frozen=True)
class UncertaintySet:
    """The set for one sizing of the generators."""

    problem: Problem
    load_p: Family
    load_q: Family
    generation: Family

    @classmethod
    def of(cls, problem: Problem, size: Floats) -> Self:
        setting, units = problem.study.uncertainty, problem.generation
        demand_mw = problem.load_mva.real + problem.above_cap_mw

        def loads(power: Floats, cap: Floats | float, budget: int | str, part: Part) -> Family:
            shares = setting.load_deviation, setting.shared_load_deviation
            more, less, shared_more, shared_less = _widths(power, cap, np.inf, *shares)
            ones, count = np.ones(len(power)), len(power)
            if edge := problem.boundary:  # the rest of the network is off outside the budget
                count, more = count - len(edge.path), more.copy()
                less[:, count:], more[:, count:] = part(edge.up).T, part(edge.down).T
            own = _budgets(setting, problem.cluster[problem.load_node[:count]], ones > 0, budget)
            return Family(problem.load_node, ones, less, more, own, shared_less, shared_more)

        return cls(
            problem,
            loads(demand_mw, problem.load_cap_mw, setting.budget_load_p, np.real),
            loads(problem.load_mva.imag, np.inf, setting.budget_load_q, np.imag),
            Family.of_generation(setting, units, problem.cluster[units.node], size),
        )

    @classmethod
    def last_of(cls, problem: Problem, size: Floats) -> Self:
        """The same, but made only once while the sizes stay as they are."""
        # It gets a copy of the problem, since a cycle of references would hold on to the memory.
        return problem.remembered("errors", size, lambda: cls.of(replace(problem), size))

    @property
    def families(self) -> tuple[Family, Family, Family]:
        return self.load_p, self.load_q, self.generation

    def worst(
        self,
        periods: Ints,
        by_p: Floats,
        by_q: Floats,
        by_generator: Floats | float = 0.0,
        bonus: Floats | float = 0.0,
    ) -> Deviation:
        """The realisations that raise linear quantities most. The slopes are cases by nodes.

        A generator has a further slope of its own, and a bonus as in `Family.worst`.
        """
        return Deviation(
            self.load_p.worst(periods, by_p[:, self.load_p.node]),
            self.load_q.worst(periods, by_q[:, self.load_q.node]),
            self.generation.worst(periods, by_p[:, self.generation.node] + by_generator, bonus),
        )

    def errors(self, deviation: Deviation) -> Errors:
        generation = (deviation.generation * self.generation.size).T
        loads = self.problem.at_nodes(self.load_p.node, deviation.load_mva)
        return Errors(add_rows(loads, self.generation.node, generation), generation)

    def reach(self, side: int) -> Complexes:
        """Branches by periods: how far active and reactive flow can move up (1) or down (-1)."""
        load_p, load_q, generation = self.reaches[side]
        reach = np.empty(load_p.shape, complex)
        np.add(load_p, generation, out=reach.real)
        reach.imag = load_q
        return reach

    @cached_property
    def reaches(self) -> dict[int, list[Floats]]:
        """By side, that of each family."""
        problem, up = self.problem, [each.reach(self.problem, 1) for each in self.families]
        pairs = zip(self.families, up, strict=True)
        return {1: up, -1: [own if f.is_even else f.reach(problem, -1) for f, own in pairs]}


def _budgets(
    setting: Uncertainty, cluster: Ints, exists: Bools, budget: int | str
) -> tuple[tuple[Ints, int], ...]:
    group, is_share = cluster * (setting.scope == "cluster"), isinstance(budget, str)
    groups = (np.flatnonzero(group == each) for each in np.unique(group))
    return tuple(
        (members, budget_count(budget, exists[members].sum() if is_share else len(members)))
        for members in groups
    )


@compiled
def _each_at_worst(
    up: Floats,
    down: Floats,
    size: Floats,
    periods: Ints,
    gain: Floats,
    bonus: Floats,
    worst: Floats,
    worth: Floats,
) -> None:
    """Each element's worse deviation if there were no budget, and what that adds."""
    for case in range(len(periods)):
        period, row = periods[case], min(case, len(bonus) - 1)
        for at in range(len(size)):
            rising = (bonus[row, at] + gain[case, at]) * up[period, at]
            falling = (bonus[row, at] - gain[case, at]) * down[period, at]
            worth[case, at] = (rising if rising >= falling else falling) * size[at]
            worse = up[period, at] if rising >= falling else -down[period, at]
            worst[case, at] = worse if worth[case, at] > 0 else 0.0


def _greatest(values: Floats, count: int) -> Bools:
    """So many in each row, and more only if those are not above 0. Of equal ones, the first."""
    if not count:
        return np.zeros(values.shape, bool)
    least = np.partition(values, -count, axis=1)[:, -count, None]
    chosen = values >= least
    tied = np.flatnonzero((chosen.sum(axis=1) > count) & (least[:, 0] > 0))
    is_equal = values[tied] == least[tied]
    spare = chosen[tied].sum(axis=1, keepdims=True) - count
    chosen[tied] &= ~(is_equal & (np.cumsum(is_equal[:, ::-1], axis=1)[:, ::-1] <= spare))
    return chosen


def _widths(
    forecast: Floats, cap: Floats | float, rating: Floats | float, own: float, shared: float
) -> tuple[Floats, Floats, Floats | float, Floats | float]:
    """Periods by elements: how far a power may rise and fall by itself, and with all others.

    It rises past neither its cap nor its rating, and falls only once it is below its cap.
    """
    size = np.abs(forecast.T, order="C")
    if np.isinf(cap).all() and np.isinf(rating).all():
        together = shared * size if shared else 0.0
        return (alone := own * size), alone, together, together
    room, above = (np.minimum(cap, rating) - forecast).clip(0).T, (forecast - cap).clip(0).T
    up, down = np.minimum((own + shared) * size, room), ((own + shared) * size - above).clip(0)
    if not shared:
        return up, down, 0.0, 0.0
    shared_up, shared_down = np.minimum(shared * size, room), (shared * size - above).clip(0)
    return up - shared_up, down - shared_down, shared_up, shared_down


def counts_sites(problem: Problem) -> bool:
    """A budget that is a share counts the generators of the plan: fewer sites, a smaller one."""
    is_share = isinstance(problem.study.uncertainty.budget_pv, str)
    return is_share and bool(problem.generation.is_site.any())


def fewest_sites_alike(problem: Problem, size: Floats) -> int:
    """The fewest sites with which the budget is that of these sizes. 0 if each cluster has one."""
    errors, is_site = problem.study.uncertainty, problem.generation.is_site
    if not counts_sites(problem) or errors.scope == "cluster":
        return 0
    counts = (~is_site).sum() + np.arange((size[is_site] > 0).sum() + 1)
    budgets = [budget_count(errors.budget_pv, count) for count in counts.tolist()]
    return budgets.index(budgets[-1])


def within_budget(
    problem: Problem, deviation: Deviation, built: Bools | None = None, fewest: int = 0
) -> Deviation:
    """The deviation, scaled back into the set with these sites built, or any `fewest` or more."""
    budget, is_site = problem.study.uncertainty.budget_pv, problem.generation.is_site
    if not counts_sites(problem):
        return deviation
    family, errors = UncertaintySet.of(problem, 1.0 * ~is_site).generation, deviation.generation
    shared = errors.clip(-family.shared_down, family.shared_up)
    own, width = errors - shared, np.where(errors > 0, family.up, family.down)
    spent = np.abs(own) / np.maximum(width, 1e-12)
    may_exist = is_site if built is None else is_site & built
    for members, _ in family.budgets:
        old, sites = members[~is_site[members]], members[may_exist[members]]
        used = np.cumsum(
            np.column_stack([spent[:, old].sum(axis=1), -np.sort(-spent[:, sites])]), axis=1
        )
        allowed = np.array(
            [budget_count(budget, len(old) + more) for more in range(len(sites) + 1)]
        )
        room = ((allowed + 1e-9) / (used + 1e-9))[:, fewest if built is None else -1 :]
        own[:, members] *= room.min(axis=1).clip(max=1)[:, None]
    return deviation._replace(generation=shared + own)


def revenue_at_risk(problem: Problem) -> tuple[float, float]:
    """What a MW of new generation forgoes in a year: by its own error, and by the shared one."""
    units, hours = problem.generation, problem.periods.hours_per_year
    revenue = (units.tariff * (units.available @ hours))[units.is_site].max(initial=0)
    errors = problem.study.uncertainty
    return float(errors.pv_deviation * revenue), float(errors.shared_pv_deviation * revenue)


def is_uncertain(problem: Problem) -> bool:
    """Whether the set holds anything but the forecast."""
    size = np.ones(len(problem.generation.node))
    families = UncertaintySet.last_of(problem, size).families
    return any(np.any(family.shared_down) for family in families) or any(
        budget and np.count_nonzero(family.down, axis=0)[members].any()
        for family in families
        for members, budget in family.budgets
    )
