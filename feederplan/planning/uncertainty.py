"""The budgeted uncertainty set (Eq. 28). The worst case of anything linear in it is a sort."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.planning.problem import Problem
from feederplan.study.planning_tables import budget_count

UNBUILT_SIZE = 1e-7  # ranks a site that is not built last, but still lets spare budget fall on it


class Miss(NamedTuple):
    """By how much each element injects more than forecast: cases by elements, per unit of size."""

    load_p: Floats
    load_q: Floats
    generation: Floats

    def where(self, cases: Bools, otherwise: "Miss") -> "Miss":
        pairs = zip(self, otherwise, strict=True)
        return Miss(*(np.where(cases[:, None], *pair) for pair in pairs))


@dataclass(frozen=True)
class Family:
    """Elements that share a budget."""

    node: Ints
    size: Floats
    up: Floats  # periods by elements: how far the injection may rise, per unit of size
    down: Floats
    budgets: tuple[tuple[Ints, int], ...]  # members, and how many of them may be off at once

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
        return np.where(rising >= falling, up, -down) * is_off

    def reach(self, problem: Problem, side: int) -> Floats:
        """Branches by periods: no realisation moves the flow further up (1) or down (-1)."""
        widths = (self.up if side > 0 else self.down) * self.size
        everywhere = np.ones_like(widths) * side
        in_all = np.abs(self.worst(np.arange(len(widths)), everywhere)) @ self.size
        return np.minimum(problem.on_branches(self.node, widths.T), in_all)


@dataclass(frozen=True)
class UncertaintySet:
    """The set for one sizing of the generators."""

    problem: Problem
    load_p: Family
    load_q: Family
    generation: Family

    @classmethod
    def of(cls, problem: Problem, size: Floats) -> Self:
        setting, generators = problem.study.uncertainty, problem.generators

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
            ones = np.ones(len(power))
            shared = budgets(problem.load_node, ones > 0, budget)
            return Family(problem.load_node, ones, width, width, shared)

        width = setting.pv_deviation * np.abs(problem.available.T, order="C")
        up = np.minimum(width, (generators.rating - problem.available.T).clip(0))
        shared = budgets(generators.node, size > 0, setting.budget_pv)
        return cls(
            problem,
            loads(problem.load_mva.real, setting.budget_load_p),
            loads(problem.load_mva.imag, setting.budget_load_q),
            Family(generators.node, size, up, width, shared),
        )

    @property
    def families(self) -> tuple[Family, Family, Family]:
        return self.load_p, self.load_q, self.generation

    def worst(
        self, periods: Ints, by_p: Floats, by_q: Floats, by_generator: Floats | float = 0.0
    ) -> Miss:
        """The realisations that raise linear measures most. The slopes are cases by nodes."""
        return Miss(
            self.load_p.worst(periods, by_p[:, self.load_p.node]),
            self.load_q.worst(periods, by_q[:, self.load_q.node]),
            self.generation.worst(periods, by_p[:, self.generation.node] + by_generator),
        )

    def injection(self, miss: Miss) -> Complexes:
        """Nodes by cases."""
        generation = (miss.generation * self.generation.size).T
        loads = self.problem.at_nodes(self.load_p.node, (miss.load_p + 1j * miss.load_q).T)
        return loads + self.problem.at_nodes(self.generation.node, generation)

    def reach(self, side: int) -> Complexes:
        """Branches by periods: how far active and reactive flow can move up (1) or down (-1)."""
        load_p, load_q, generation = (each.reach(self.problem, side) for each in self.families)
        return load_p + generation + 1j * load_q


def revenue_at_risk(problem: Problem) -> float:
    """What a MW of new PV forgoes in a year if it is always below its forecast."""
    pv, hours = problem.generators, problem.periods.hours_per_year
    revenue = (pv.tariff * (problem.available @ hours))[pv.is_site].max(initial=0)
    return float(problem.study.uncertainty.pv_deviation * revenue)


def is_uncertain(problem: Problem) -> bool:
    """Whether the set holds anything but the forecast."""
    families = UncertaintySet.of(problem, np.ones(len(problem.generators.node))).families
    return any(
        budget and family.down[:, members].any()
        for family in families
        for members, budget in family.budgets
    )
