"""The budgeted uncertainty set (Eq. 28).

The worst case of anything linear is found by ranking the elements by their effect on it.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.model.problem import Problem
from feederplan.study.planning_tables import budget_count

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
        return (self.load_p + 1j * self.load_q).T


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

    @property
    def is_shared(self) -> bool:
        return np.ndim(self.shared_down) > 0

    def worst(self, periods: Ints, gain: Floats, bonus: Floats | float = 0.0) -> Floats:
        """The deviations that maximise `gain` times each, plus `bonus` times its magnitude."""
        up, down = self.up[periods], self.down[periods]
        rising, falling = (bonus + gain) * up, (bonus - gain) * down
        worth = np.maximum(rising, falling) * np.maximum(self.size, UNBUILT_SIZE)
        is_off = worth > 0
        for members, budget in self.budgets:
            if (spared := len(members) - budget) > 0:
                least = np.argpartition(worth[:, members], spared - 1, axis=1)[:, :spared]
                np.put_along_axis(is_off, members[least], False, axis=1)
        worst = np.where(rising >= falling, up, -down) * is_off
        if self.is_shared:
            up, down = (np.asarray(each)[periods] for each in (self.shared_up, self.shared_down))
            worst += np.where(np.where(worst != 0, worst, gain) > 0, up, -down)
        return worst

    def reach(self, problem: Problem, side: int) -> Floats:
        """Branches by periods: no realisation moves the flow further up (1) or down (-1)."""
        widths = (
            self.up + self.shared_up if side > 0 else self.down + self.shared_down
        ) * self.size
        everywhere = np.ones_like(widths) * side
        in_all = np.abs(self.worst(np.arange(len(widths)), everywhere)) @ self.size
        return np.minimum(problem.grid.flows(problem.at_nodes(self.node, widths.T)), in_all)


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

        def budgets(node: Ints, exists: Bools, budget: int | str) -> tuple[tuple[Ints, int], ...]:
            group = problem.cluster[node] * (setting.scope == "cluster")
            groups = (np.flatnonzero(group == each) for each in np.unique(group))
            is_share = isinstance(budget, str)
            return tuple(
                (members, budget_count(budget, exists[members].sum() if is_share else len(members)))
                for members in groups
            )

        def loads(power: Floats, budget: int | str) -> Family:
            width = setting.load_deviation * np.abs(power.T, order="C")
            ones, shared = np.ones(len(power)), _width(setting.shared_load_deviation, power)
            own = budgets(problem.load_node, ones > 0, budget)
            return Family(problem.load_node, ones, width, width, own, shared, shared)

        width = setting.pv_deviation * np.abs(units.available.T, order="C")
        room = (units.rating - units.available.T).clip(0)
        shared = _width(setting.shared_pv_deviation, units.available)
        shared_up = np.minimum(shared, room) if np.ndim(shared) else 0.0
        up = np.minimum(width, room - shared_up)
        own = budgets(units.node, size > 0, setting.budget_pv)
        return cls(
            problem,
            loads(problem.load_mva.real, setting.budget_load_p),
            loads(problem.load_mva.imag, setting.budget_load_q),
            Family(units.node, size, up, width, own, shared_up, shared),
        )

    @property
    def families(self) -> tuple[Family, Family, Family]:
        return self.load_p, self.load_q, self.generation

    def worst(
        self, periods: Ints, by_p: Floats, by_q: Floats, by_generator: Floats | float = 0.0
    ) -> Deviation:
        """The realisations that raise linear quantities most. The slopes are cases by nodes."""
        return Deviation(
            self.load_p.worst(periods, by_p[:, self.load_p.node]),
            self.load_q.worst(periods, by_q[:, self.load_q.node]),
            self.generation.worst(periods, by_p[:, self.generation.node] + by_generator),
        )

    def injection(self, deviation: Deviation) -> Complexes:
        """Nodes by cases."""
        generation = (deviation.generation * self.generation.size).T
        loads = self.problem.at_nodes(self.load_p.node, deviation.load_mva)
        return loads + self.problem.at_nodes(self.generation.node, generation)

    def reach(self, side: int) -> Complexes:
        """Branches by periods: how far active and reactive flow can move up (1) or down (-1)."""
        load_p, load_q, generation = (each.reach(self.problem, side) for each in self.families)
        return load_p + generation + 1j * load_q


def _width(share: float, power: Floats) -> Floats | float:
    return share * np.abs(power.T) if share else 0.0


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
    families = UncertaintySet.of(problem, np.ones(len(problem.generation.node))).families
    return any(np.any(family.shared_down) for family in families) or any(
        budget and family.down[:, members].any()
        for family in families
        for members, budget in family.budgets
    )
