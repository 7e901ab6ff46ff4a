"""The decisions that a model holds. All others stay as they are at the point."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from feederplan.arrays import Bools
from feederplan.planning.problem import Problem
from feederplan.planning.state import State


@dataclass(frozen=True)
class Shortlist:
    """Marks on the problem's generators, stores, choices and changers."""

    pv: Bools
    stores: Bools
    choices: Bools
    changers: Bools
    curtailment: Bools  # generators by slots
    reactive: Bools

    def __or__(self, other: "Shortlist") -> Self:
        return type(self)(
            **{name: mark | getattr(other, name) for name, mark in vars(self).items()}
        )

    def __and__(self, other: "Shortlist") -> Self:
        return type(self)(
            **{name: mark & getattr(other, name) for name, mark in vars(self).items()}
        )

    def __len__(self) -> int:
        """About how many variables a model needs for these."""
        slots = self.reactive.shape[1]
        over_time = slots * (self.pv.sum() + 3 * self.stores.sum()) + self.choices.sum()
        return int(over_time + self.curtailment.sum() + self.reactive.sum())

    @classmethod
    def in_use(cls, state: State) -> Self:
        """What a model cannot leave out: all that is built, and all whose bounds depend on it."""
        point, problem = state.point, state.problem
        is_site = problem.generators.is_site
        return cls(
            pv=is_site & (point.size > 0),
            stores=point.has_store,
            choices=point.chosen
            | np.isin(problem.choices.node, _upgraded(state)) & _as_is(problem),
            changers=problem.changers.on_load | problem.changers.set_once,
            curtailment=point.curtailed > 0,
            reactive=is_site[:, None] & (point.reactive != 0),
        )

    @classmethod
    def everything(cls, state: State, *, invest: bool) -> Self:
        point, problem = state.point, state.problem
        generators = problem.generators
        exists = (point.size > 0) | invest
        may_curtail = exists & (problem.study.limits.curtailment_share > 0)
        has_inverter = exists & (generators.reactive_share * generators.rating > 0)
        return cls(
            pv=generators.is_site & exists,
            stores=point.has_store | (problem.stores.is_site & invest),
            choices=np.full(len(point.chosen), invest),
            changers=problem.changers.on_load | problem.changers.set_once,
            curtailment=may_curtail[:, None] & (state.slots.curtailable > 0),
            reactive=np.broadcast_to(has_inverter[:, None], point.reactive.shape),
        )

    def in_slots(self, problem: Problem, slots: Bools) -> Self:
        """Without the inverters in other slots, but for those of new PV, whose size bounds them."""
        kept = slots | problem.generators.is_site[:, None]
        return replace(self, curtailment=self.curtailment & kept, reactive=self.reactive & kept)

    def within(self, problem: Problem, nodes: Bools) -> Self:
        """Those at some nodes."""
        generators = nodes[problem.generators.node]
        return type(self)(
            self.pv & generators,
            self.stores & nodes[problem.stores.node],
            self.choices & nodes[problem.choices.node],
            self.changers & nodes[problem.changers.node],
            self.curtailment & generators[:, None],
            self.reactive & generators[:, None],
        )


def _upgraded(state: State) -> np.ndarray:
    return state.problem.choices.node[state.point.chosen & ~_as_is(state.problem)]


def _as_is(problem: Problem) -> Bools:
    return problem.choices.option < 0
