"""The upper layer: the lines to build and to switch, and a bound on what any others would cost."""

import copy
import logging
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Generic, TypeVar

from pandapower import pandapowerNet

from feederplan.arrays import Complexes
from feederplan.case import Case
from feederplan.measures import allowed_in
from feederplan.plan import Investment
from feederplan.planning.lines.demand import (
    Demand,
    forecast_demand,
    is_worth_reaching,
    least_cost_without_lines,
)
from feederplan.planning.lines.ranking import ranked, scores, searched
from feederplan.series import Periods
from feederplan.topology.appraisal import Appraiser
from feederplan.topology.layouts import every_layout, trimmed
from feederplan.topology.space import Layout, Space, line_space
from feederplan.topology.start import has_line_choice

log = logging.getLogger(__name__)
Result = TypeVar("Result")

# Up to so many layouts are listed, and beyond that searched. Listing takes a power flow for each.
MOST_LISTED = 2000
# Up to so many layouts, none is passed over without proof; of more, only the first few are planned.
# Each costs a plan of the lower layer.
ALL_EVALUATED, SHORT_LIST = 64, 8
HOPELESS = 0.005  # a violation that no tolerance of the lower layer would forgive


@dataclass(frozen=True)
class Evaluation(Generic[Result]):
    """The lower layer's answer for one radial network: annual costs without the new lines.

    If it stopped at its cutoff, `upper_bound` may be infinite. If the limits do not hold,
    `upper_bound` has a penalty in it. `refine(cutoff)` gives a closer answer, with more work.
    `more_load` is a costly realisation: what each load draws beyond its forecast, by period.
    """

    lower_bound: float | None
    upper_bound: float
    holds: bool
    result: Result
    refine: "Callable[[float], Evaluation[Result]] | None" = None
    more_load: Complexes | float = 0.0
    gap: float = math.inf  # to close, if finer than the study's


@dataclass(frozen=True)
class LineChoice(Generic[Result]):
    net: pandapowerNet  # the one that `evaluation` was made for
    investments: tuple[Investment, ...]
    evaluation: Evaluation[Result]
    lower_bound: float | None  # over all layouts, lines included
    evaluated: int = 1

    @property
    def upper_bound(self) -> float:
        return self.evaluation.upper_bound + sum(line.annual_cost for line in self.investments)


def choose_lines(
    case: Case,
    periods: Periods,
    evaluate: Callable[[pandapowerNet, float], Evaluation[Result]],
    deadline: float,
) -> LineChoice[Result]:
    """`evaluate(net, cutoff)` gets a copy, and may stop once its lower bound passes the cutoff.

    Limits on work end the search, so the choice depends on the `time.monotonic` deadline only if
    that passes. One layout is evaluated even then.
    """
    if not has_line_choice(case):
        net = copy.deepcopy(case.net)
        evaluation = evaluate(net, math.inf)
        evaluation = evaluation.refine(math.inf) if evaluation.refine else evaluation
        return LineChoice(net, (), evaluation, evaluation.lower_bound)
    space = line_space(case)
    demand = forecast_demand(space, periods)
    wanted = is_worth_reaching(space, demand)
    contest = Contest(space, demand, evaluate, deadline)
    all_scores = scores(space, periods, demand)
    listed = every_layout(space, wanted, MOST_LISTED)
    halfway = (time.monotonic() + deadline) / 2
    layouts = ranked(searched(all_scores, halfway) if listed is None else listed, all_scores)
    log.info("%s %d radial layouts", "Searched" if listed is None else "Ranked all", len(layouts))

    is_few = listed is not None and len(listed) <= ALL_EVALUATED
    contest.enter(layouts, ALL_EVALUATED if is_few else SHORT_LIST, is_complete=listed is not None)
    bound = contest.floor if listed is None else contest.bound_over(layouts)
    # If no layout has held so far, the model may yet find one.
    enough = contest.enough() if math.isfinite(contest.enough()) else math.inf
    if not is_few and bound < enough:
        # Pyomo takes half a second to import, and most studies never get here.
        from feederplan.planning.lines.layout_bound import relaxed_bound

        assert contest.winner is not None
        costly = forecast_demand(space, periods, contest.winner[1].more_load)
        relaxed = relaxed_bound(space, costly, [contest.best, *layouts], enough, deadline)
        contest.enter((trimmed(space, found, wanted) for found in relaxed.layouts), SHORT_LIST)
        bound = max(bound, relaxed.value)
    if listed is not None and bound < contest.enough():
        # No relaxation has ruled the others out, so each gets a bound of its own while time lasts.
        contest.enter(layouts, len(layouts), is_complete=True)
        bound = max(bound, contest.bound_over(layouts))
    return contest.choice(bound)


@dataclass
class Contest(Generic[Result]):
    """Layouts in the lower layer, one after the other. Costs here include the lines."""

    space: Space
    demand: Demand
    evaluate: Callable[[pandapowerNet, float], Evaluation[Result]]
    deadline: float
    lower_bounds: dict[Layout, float] = field(default_factory=dict)  # of those evaluated
    rough: dict[Layout, tuple[pandapowerNet, Callable[[float], Evaluation[Result]]]] = field(
        default_factory=dict
    )
    best: Layout = frozenset()
    winner: tuple[pandapowerNet, Evaluation[Result]] | None = None

    def __post_init__(self) -> None:
        self.floor = least_cost_without_lines(self.space, self.demand)
        self.appraiser = Appraiser(self.space, self.demand.injection, self.demand.hours)

    def enter(self, layouts: Iterable[Layout], most: int, *, is_complete: bool = False) -> None:
        """Evaluate up to `most` that could win. Of a searched list, only the head is read."""
        limit = len(self.lower_bounds) + most
        for layout in layouts if is_complete else islice(layouts, 4 * most):
            if self.winner and (
                len(self.lower_bounds) >= limit or time.monotonic() > self.deadline
            ):
                break
            if not self.winner or (layout not in self.lower_bounds and self._could_win(layout)):
                self._evaluate(layout)
        self.refine()

    def refine(self) -> None:
        """Look closer at the winner, and then at each layout that it has not ruled out."""
        for layout in sorted(self.rough, key=lambda one: one != self.best):
            net, refine = self.rough.pop(layout)
            is_open = self.lower_bounds[layout] < self.enough() or self.enough() == -math.inf
            if layout == self.best or (is_open and time.monotonic() < self.deadline):
                self._record(layout, net, refine(self._upper_bound() - self._lines(layout)))

    def enough(self) -> float:
        """The lower bound that closes the study's gap."""
        if not (self.winner and self.winner[1].holds):
            return -math.inf
        return self._upper_bound() - min(self.space.case.study.gap, self.winner[1].gap) * abs(
            self._upper_bound()
        )

    def bound_over(self, layouts: list[Layout]) -> float:
        return min(self.lower_bounds.get(one, self._cheap_bound(one)) for one in layouts)

    def choice(self, bound: float) -> LineChoice[Result]:
        assert self.winner is not None
        net, evaluation = self.winner
        # No bound speaks for a plan that breaks the limits, and one that holds caps them all.
        bound = min(bound, self._upper_bound()) if evaluation.holds else math.inf
        lower_bound = bound if math.isfinite(bound) else None
        investments = self.space.investments(self.best)
        return LineChoice(net, investments, evaluation, lower_bound, len(self.lower_bounds))

    def _lines(self, layout: Layout) -> float:
        return float(self.space.annual_cost[sorted(layout)].sum())

    def _upper_bound(self) -> float:
        return self.winner[1].upper_bound + self._lines(self.best) if self.winner else math.inf

    def _cheap_bound(self, layout: Layout) -> float:
        """Where only lines are decided, the forecast's AC flow is one case that has to hold."""
        if allowed_in(self.space.case.study) or time.monotonic() > self.deadline:
            return self.floor + self._lines(layout)
        appraisal = self.appraiser(layout)
        return math.inf if appraisal.worst > HOPELESS else appraisal.cost

    def _could_win(self, layout: Layout) -> bool:
        assert self.winner is not None
        to_beat = self._upper_bound() if self.winner[1].holds else math.inf
        return self._cheap_bound(layout) < to_beat - 1e-9 * abs(self._upper_bound())

    def _evaluate(self, layout: Layout) -> None:
        net, lines = self.space.network(layout), self._lines(layout)
        self._record(layout, net, self.evaluate(net, self._upper_bound() - lines))

    def _record(self, layout: Layout, net: pandapowerNet, evaluation: Evaluation[Result]) -> None:
        lines = self._lines(layout)
        if evaluation.refine:
            self.rough[layout] = net, evaluation.refine
        own = -math.inf if evaluation.lower_bound is None else evaluation.lower_bound + lines
        self.lower_bounds[layout] = max(own, self._cheap_bound(layout))
        rank = (not evaluation.holds, evaluation.upper_bound + lines)
        if (
            not self.winner
            or layout == self.best
            or rank < (not self.winner[1].holds, self._upper_bound())
        ):
            self.best, self.winner = layout, (net, evaluation)
