"""The first stage that all scenarios share, for the least expected cost or the least worst regret.

Each scenario is solved as if it were known. Where their first stages differ, the search splits on
a wire: either none of them builds it first, or all do.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from feederplan.arrays import Floats
from feederplan.stages.assets import Asset, Design
from feederplan.stages.restrictions import Restriction
from feederplan.stages.scenario_search import Effort, Found, best_schedule, limits_after
from feederplan.stages.schedule import Schedule
from feederplan.stages.stage_plans import Node, StagePlans

SHARE_OF_ONE = 4  # one scenario's search gets the plans divided by this, if there are several


@dataclass(frozen=True)
class FirstStep:
    """A design for the first stage, with the best schedule found after it in each scenario."""

    design: Design
    schedules: Sequence[Schedule]

    @property
    def costs(self) -> Floats:
        return np.array([each.cost for each in self.schedules])


@dataclass(frozen=True)
class Choice:
    """The arrays are by scenario, and all money is a present value."""

    steps: Sequence[FirstStep]  # all that were tried and hold, the chosen one first
    own_cost: Floats  # of the best schedule found if the scenario were known
    expected_bound: float  # no first step has a lower expected cost
    regret_gap: float  # no first step has a worst regret that is lower by more
    is_certain: bool  # if there is no step: that none exists


class Search:
    """One search. It leaves its plans behind, so that another costs little."""

    def __init__(self, plans: StagePlans, criterion: str) -> None:
        case = plans.case
        self.plans, self.scenarios = plans, range(len(case.futures))
        self.probability = np.array([future.probability for future in case.futures])
        self.by_regret = criterion == "regret"
        self.effort = Effort(plans, plans.allowed, plans.count)
        self.steps: dict[Design, FirstStep | None] = {}  # None: it does not hold
        self.own_cost = np.full(len(self.scenarios), math.inf)

    def choice(self) -> Choice:
        root, order = self.plans.unrestricted(0), count()
        own = self._each_scenario(root)
        if len(own) == 1:
            only = own[0].schedule
            steps = [FirstStep(only.plans[0].design, [only])] if only else []
            return Choice(steps, self.own_cost, own[0].bound, 0.0, own[0].bound == math.inf)
        # Each scenario's own first step is tried, so that its regret can be shown.
        for design in _first_steps(own):
            if self._best() is None or self._is_worth_more(-math.inf):
                self._try(design)
        waiting, leaves = [(self._least(own), next(order), root, own)], []
        while waiting and self._is_worth_more(waiting[0][0]):
            least, _, restriction, found = heapq.heappop(waiting)
            if designs := _first_steps(found):
                self._try(designs[0])
            if (asset := _disputed(designs)) is None or not self._is_worth_more(least):
                leaves.append(found)
                continue
            for half in (restriction.barring(asset), restriction.requiring([asset])):
                within = self._each_scenario(half, found)
                heapq.heappush(waiting, (self._least(within), next(order), half, within))
        leaves += [found for *_, found in waiting]
        return self._result(own, [np.array([each.bound for each in leaf]) for leaf in leaves])

    def _result(self, own: Sequence[Found], bounds: Sequence[Floats]) -> Choice:
        bounds = [each for each in bounds if math.inf not in each]
        steps = sorted(filter(None, self.steps.values()), key=self._rank)
        if not steps:
            return Choice([], self.own_cost, -math.inf, math.inf, is_certain=not bounds)
        bounds.append(costs := steps[0].costs)
        most_regret = (costs - [each.bound for each in own]).max()
        least_regret = max(min((each - self.own_cost).max() for each in bounds), 0.0)
        expected = min(float(self.probability @ each) for each in bounds)
        return Choice(steps, self.own_cost, expected, float(most_regret - least_regret), True)

    def _each_scenario(self, first: Restriction, wider: Sequence[Found] = ()) -> list[Found]:
        """`wider` are the results under a restriction that covers this one."""
        plans, limits = self.plans, limits_after(self.plans, first)
        if not wider:
            plans.each(
                [(Node(s, at), own) for s in self.scenarios for at, own in enumerate(limits)]
            )
        allowed = plans.allowed // (SHARE_OF_ONE if len(self.scenarios) > 1 else 1)
        found = []
        for scenario in self.scenarios:
            known = wider[scenario] if wider else Found(None, -math.inf, -math.inf)
            if not (known.schedule and first.admits(known.schedule.plans[0].design)):
                new = best_schedule(plans, scenario, first, min(allowed, self.effort.left))
                known = Found(new.schedule, max(new.bound, known.bound), new.least)
            found.append(known)
        self.own_cost = np.minimum(self.own_cost, [each.cost for each in found])
        return found

    def _try(self, design: Design) -> None:
        """The design grows until it holds in the first stage of every scenario."""
        nodes, free = [Node(s, 0) for s in self.scenarios], self.plans.unrestricted(0)
        for _ in range(2 * len(nodes)):
            if design in self.steps:
                return
            self.steps[design], exactly = None, Restriction.exactly(design)
            tried = self.plans.each([(node, exactly) for node in nodes])
            failing = [node for node, plan in zip(nodes, tried, strict=True) if not plan.holds]
            if not failing:
                schedules = [
                    each.schedule for each in self._each_scenario(exactly) if each.schedule
                ]
                if len(schedules) == len(nodes):
                    self.steps[design] = FirstStep(design, schedules)
                return
            if not (more := self.plans.one(failing[0], free.requiring(design))).holds:
                return
            design = more.design

    def _value(self, costs: Floats) -> float:
        if math.inf in costs:
            return math.inf
        return float((costs - self.own_cost).max() if self.by_regret else self.probability @ costs)

    def _rank(self, step: FirstStep) -> tuple[float, float]:
        return round(self._value(step.costs), 6), float(self.probability @ step.costs)

    def _least(self, found: Sequence[Found]) -> float:
        return self._value(np.array([each.least for each in found]))

    def _best(self) -> FirstStep | None:
        return min(filter(None, self.steps.values()), key=self._rank, default=None)

    def _is_worth_more(self, least: float) -> bool:
        """A gap in regret counts as a share of the expected cost."""
        value, expected = self._rank(best) if (best := self._best()) else (math.inf, math.inf)
        return self.effort.is_worth_more(value, least, expected)


def _first_steps(found: Sequence[Found]) -> list[Design]:
    """The most expensive first, as the likeliest to hold in all. None if a scenario has none."""
    designs = [each.schedule.plans[0].design for each in found if each.schedule]
    if len(designs) < len(found):
        return []
    return sorted(dict.fromkeys(designs), key=lambda one: -sum(a.capex for a in sorted(one)))


def _disputed(designs: Sequence[Design]) -> Asset | None:
    """The most expensive wire that some have, and some have not."""
    wires = sorted({each for design in designs for each in design if each.is_wire})
    disputed = (each for each in wires if not all(each in design for design in designs))
    return max(disputed, key=lambda each: each.capex, default=None)
