"""The scenarios of a model, laid end to end. A snapshot is one period of one scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from feederplan.arrays import Complexes, Floats, Ints
from feederplan.grid.node_limits import NodeLimits
from feederplan.model.problem import Problem
from feederplan.model.uncertainty import Deviation, Errors, UncertaintySet


@dataclass(frozen=True)
class Snapshots:
    """Each snapshot has its own dispatch. If `safe`, that must do for the whole set."""

    weights: Floats  # scenarios by snapshots: the hours a year that a snapshot stands for, or 0
    period: Ints
    previous: Ints  # the snapshot before, and for the first of a day its last
    hours: Floats  # in a year
    duration_h: Floats
    passive: Complexes
    available: Floats
    assured: Floats  # what a cap on curtailment may count on, taken over all generators
    demand_mw: tuple[Floats, Floats]  # the least and the most of the problem's `followed_loads`
    safe: bool = False
    costly: Errors | None = None  # if safe: the deviations at which losses are counted
    limits: NodeLimits | None = None  # by snapshot, in place of the problem's

    def __len__(self) -> int:
        return len(self.period)

    @cached_property
    def days(self) -> Ints:
        """The first snapshot of each day."""
        return np.flatnonzero(self.previous >= np.arange(len(self)))

    @cached_property
    def day(self) -> Ints:
        """Of each snapshot, as a place in `days`."""
        return np.searchsorted(self.days, np.arange(len(self)), side="right") - 1

    @classmethod
    def of(cls, problem: Problem, scenarios: Sequence[Deviation | None] = (None,)) -> Self:
        """`None` is the forecast. The first scenario has the first snapshots.

        Scenarios share a day that is the same in them, unless a measure couples their days.
        """
        periods, shares = problem.periods, not any(each.couples_days for each in problem.traits)
        days = np.split(np.arange(len(periods)), np.flatnonzero(np.diff(periods.day)) + 1)
        known: dict[object, Ints] = {}
        period, passive, available, demand, members, size = [], [], [], [], [], 0
        for scenario, deviation in enumerate(scenarios):
            own, weather = problem.passive, problem.generation.available
            wanted = problem.load_mva.real[problem.followed_loads]
            if deviation is not None:
                wanted = wanted - deviation.load_p.T[problem.followed_loads]
                own = own + problem.at_nodes(problem.load_node, deviation.load_mva)
                weather = weather + deviation.generation.T
            for day in days:
                content = (
                    tuple(x[:, day].tobytes() for x in (own, weather, wanted))
                    if shares and len(scenarios) > 1
                    else scenario
                )
                if (key := (day[0], content)) not in known:
                    known[key], size = size + np.arange(len(day)), size + len(day)
                    period.append(day)
                    run = slice(day[0], day[-1] + 1)
                    passive.append(own[:, run])
                    available.append(weather[:, run])
                    demand.append(wanted[:, run])
                members.append((scenario, known[key], periods.hours_per_year[day]))
        weights = np.zeros((len(scenarios), size))
        for scenario, snapshots, hours in members:
            weights[scenario, snapshots] = hours
        of_snapshot = np.concatenate(period)
        if len(scenarios) > 1:
            own, weather, wanted = np.hstack(passive), np.hstack(available), np.hstack(demand)
        return cls(
            weights,
            of_snapshot,
            np.concatenate([np.roll(snapshots, 1) for snapshots in known.values()]),
            periods.hours_per_year[of_snapshot],
            periods.duration_h[of_snapshot],
            own,
            weather,
            assured=weather,
            demand_mw=(wanted, wanted),
        )

    @classmethod
    def for_whole_set(cls, problem: Problem, costly: Errors | None = None) -> Self:
        """The forecast, with one dispatch for every realisation.

        A generator that is below its curtailment stops. It is then less off its forecast than the
        model counts, which is a realisation in the set too.
        """
        is_site, available = problem.generation.is_site, problem.generation.available
        loads, _, family = UncertaintySet.last_of(problem, 1.0 * ~is_site).families
        lost = family.worst(np.arange(len(problem.periods)), -np.ones_like(family.down)).T
        assured = available + np.where(
            is_site[:, None], -(family.down + family.shared_down).T, lost
        )
        may_miss, some = np.zeros(len(loads.node)), problem.followed_loads
        for members, budget in loads.budgets:
            may_miss[members] = budget > 0
        least, most = (
            problem.load_mva.real[some]
            + sign * (own[:, some] * may_miss[some] + np.broadcast_to(shared, own.shape)[:, some]).T
            for sign, own, shared in (
                (-1, loads.up, loads.shared_up),
                (1, loads.down, loads.shared_down),
            )
        )
        whole = replace(cls.of(problem), assured=assured, demand_mw=(least, most))
        return replace(whole, safe=True, costly=costly)
