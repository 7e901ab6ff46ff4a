"""Column-and-constraint generation (Eq. 36b-39), for any two-stage robust problem."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

Design = TypeVar("Design")
Scenario = TypeVar("Scenario")


@dataclass(frozen=True)
class Proposal(Generic[Design]):
    """The master's design for the scenarios so far. Both figures include its investments."""

    design: Design
    cost: float  # infinite if it does not hold
    bound: float


@dataclass(frozen=True)
class WorstCases(Generic[Scenario]):
    """The costliest scenarios found for a design, worst first, with the design's cost in that."""

    scenarios: Sequence[Scenario]
    cost: float  # infinite if the design does not hold in it
    bound: float = math.inf  # on its cost in every scenario, where that has been proved


@dataclass(frozen=True)
class Progress(Generic[Design, Scenario]):
    """How things stand after a round."""

    lower_bound: float
    upper_bound: float
    scenarios: Sequence[Scenario]
    proved: Design | None = None  # the design that has the upper bound, if a round found it
    unbeaten: Proposal[Design] | None = None  # one in which the subproblem found nothing new


def generate(
    master: Callable[[Sequence[Scenario], float], Proposal[Design]],
    subproblem: Callable[[Design], WorstCases[Scenario]],
    scenarios: Sequence[Scenario],
    gap: float,
    upper_bound: float = math.inf,
    other_cost: float = 0.0,
) -> Iterator[Progress[Design, Scenario]]:
    """Rounds, until the bounds meet or the subproblem has nothing to add.

    The master is told which bound would close the gap, and may stop there. The gap is a share
    of the cost with `other_cost`, which no design changes.
    """
    lower_bound, proved = -math.inf, None
    while True:
        proposal = master(scenarios, closing_bound(upper_bound, gap, other_cost))
        lower_bound = max(lower_bound, proposal.bound)
        if lower_bound >= closing_bound(upper_bound, gap, other_cost) or math.isinf(proposal.cost):
            yield Progress(lower_bound, upper_bound, scenarios, proved)
            return
        worst = subproblem(proposal.design)
        if worst.bound < upper_bound:
            upper_bound, proved = worst.bound, proposal.design
        if worst.cost <= proposal.cost + gap / 5 * abs(proposal.cost):
            unbeaten = Proposal(proposal.design, max(worst.cost, proposal.cost), proposal.bound)
            yield Progress(lower_bound, upper_bound, scenarios, proved, unbeaten)
            return
        scenarios = [*scenarios, *worst.scenarios]
        yield Progress(lower_bound, upper_bound, scenarios, proved)
        if lower_bound >= closing_bound(upper_bound, gap, other_cost):
            return


def closing_bound(upper_bound: float, gap: float, other_cost: float = 0.0) -> float:
    """The lower bound that closes the gap."""
    return (
        upper_bound - gap * abs(upper_bound + other_cost)
        if math.isfinite(upper_bound)
        else math.inf
    )
