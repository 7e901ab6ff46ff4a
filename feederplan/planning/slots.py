"""The scenarios that a plan is made for, laid end to end. A slot is one period of one scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from feederplan.arrays import Complexes, Floats, Ints
from feederplan.planning.problem import Problem
from feederplan.planning.uncertainty import Miss, UncertaintySet


@dataclass(frozen=True)
class Slots:
    """Each slot has its own dispatch. If `safe`, that must hold for the whole set."""

    year: Floats  # scenarios by slots: the hours that a slot stands for, or 0
    period: Ints
    previous: Ints  # the slot before, and for the first of a day its last
    hours: Floats  # in a year
    duration_h: Floats
    passive: Complexes
    available: Floats
    assured: Floats  # what the curtailment cap may count on, taken over all generators
    safe: bool = False
    costly: Complexes | None = None  # if safe: the deviations at which losses are counted

    @property
    def curtailable(self) -> Floats:
        return self.available.clip(0)

    def __len__(self) -> int:
        return len(self.period)

    @classmethod
    def of(cls, problem: Problem, misses: Sequence[Miss | None] = (None,)) -> Self:
        """`None` is the forecast. The first scenario has the first slots.

        Scenarios share a day that is the same in them, unless a yearly cap links their days.
        """
        periods, shares = problem.periods, problem.study.limits.curtailment_share == 0
        days = np.split(np.arange(len(periods)), np.flatnonzero(np.diff(periods.day)) + 1)
        known: dict[object, Ints] = {}
        period, passive, available, members, size = [], [], [], [], 0
        for scenario, miss in enumerate(misses):
            own, weather = _realised(problem, miss)
            for day in days:
                content = (own[:, day].tobytes(), weather[:, day].tobytes()) if shares else scenario
                if (key := (day[0], content)) not in known:
                    known[key], size = size + np.arange(len(day)), size + len(day)
                    period.append(day)
                    passive.append(own[:, day])
                    available.append(weather[:, day])
                members.append((scenario, known[key], periods.hours_per_year[day]))
        year = np.zeros((len(misses), size))
        for scenario, slots, hours in members:
            year[scenario, slots] = hours
        there, of_slot = np.hstack(available), np.concatenate(period)
        return cls(
            year,
            of_slot,
            np.concatenate([np.roll(slots, 1) for slots in known.values()]),
            periods.hours_per_year[of_slot],
            periods.duration_h[of_slot],
            np.hstack(passive),
            there,
            assured=there,
        )

    @classmethod
    def for_whole_set(cls, problem: Problem, costly: Complexes | None = None) -> Self:
        """The forecast, with one dispatch for every realisation.

        A generator that is below its curtailment stops. It is then less off its forecast than the
        model counts, which is a realisation in the set too.
        """
        is_site = problem.generators.is_site
        family = UncertaintySet.of(problem, (~is_site).astype(float)).generation
        least = problem.available - family.down.T
        lost = family.worst(np.arange(len(problem.periods)), -np.ones_like(family.down)).T
        assured = np.where(is_site[:, None], least, problem.available + lost)
        return replace(cls.of(problem), assured=assured, safe=True, costly=costly)


def _realised(problem: Problem, miss: Miss | None) -> tuple[Complexes, Floats]:
    if miss is None:
        return problem.passive, problem.available
    loads = problem.at_nodes(problem.load_node, (miss.load_p + 1j * miss.load_q).T)
    return problem.passive + loads, problem.available + miss.generation.T
