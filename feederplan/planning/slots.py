"""The scenarios that a plan is made for, laid end to end. A slot is one period of one scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from feederplan.arrays import Complexes, Floats, Ints
from feederplan.planning.problem import Problem
from feederplan.planning.uncertainty import Miss, UncertaintySet


@dataclass(frozen=True)
class Slots:
    """Each scenario gets its own dispatch. If `safe`, the one dispatch must hold for the whole set."""

    scenario: Ints
    period: Ints
    previous: Ints  # the slot before, and for the first of a day its last
    hours: Floats  # in a year
    duration_h: Floats
    passive: Complexes
    available: Floats
    curtailable: Floats  # what is sure to be there in this slot
    assured: Floats  # what the curtailment cap may count on, taken over all generators
    safe: bool = False

    def __len__(self) -> int:
        return len(self.period)

    @property
    def scenarios(self) -> int:
        return int(self.scenario[-1]) + 1

    def yearly(self, values: Floats) -> Floats:
        """For each scenario, the sum over its year of a value per hour."""
        return np.bincount(self.scenario, values * self.hours)

    @classmethod
    def of(cls, problem: Problem, misses: Sequence[Miss | None] = (None,)) -> Self:
        """`None` is the forecast."""
        periods, passive, available = problem.periods, [], []
        for miss in misses:
            loads = None if miss is None else (miss.load_p + 1j * miss.load_q).T
            off = 0 if loads is None else problem.at_nodes(problem.load_node, loads)
            passive.append(problem.passive + off)
            available.append(problem.available + (0 if miss is None else miss.generation.T))
        scenario, period = np.divmod(np.arange(len(misses) * len(periods)), len(periods))
        first = np.flatnonzero((period == 0) | (np.diff(periods.day[period], prepend=-1) != 0))
        previous = np.arange(len(period)) - 1
        previous[first] = np.append(first[1:], len(period)) - 1
        there = np.hstack(available)
        return cls(
            scenario,
            period,
            previous,
            periods.hours_per_year[period],
            periods.duration_h[period],
            np.hstack(passive),
            there,
            curtailable=there.clip(0),
            assured=there,
        )

    @classmethod
    def for_whole_set(cls, problem: Problem) -> Self:
        """The forecast, with one dispatch that may not count on generation that could be missing."""
        is_site = problem.generators.is_site
        family = UncertaintySet.of(problem, (~is_site).astype(float)).generation
        least = problem.available - family.down.T
        lost = family.worst(np.arange(len(problem.periods)), -np.ones_like(family.down)).T
        assured = np.where(is_site[:, None], least, problem.available + lost)
        changes = {"curtailable": least.clip(0), "assured": assured, "safe": True}
        return cls(**vars(cls.of(problem)) | changes)
