"""The plans of single stages that the search asks for. Each is made once, and serves many."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

from feederplan.analysis.outcome import Outcome
from feederplan.case import BoundWork, Case
from feederplan.errors import InputError
from feederplan.future import Future
from feederplan.planning.lines.choice import ALL_EVALUATED, MOST_LISTED
from feederplan.planning.lines.demand import forecast_demand, least_cost_without_lines
from feederplan.runner import Timed
from feederplan.security.fixed_works import has_one_layout
from feederplan.series import Periods
from feederplan.stages.assets import Design, Rows, assets_in, shares_paid
from feederplan.stages.restrictions import Restriction, at_prices, restricted, with_smaller
from feederplan.stages.timeline import Timeline
from feederplan.topology.layouts import every_layout
from feederplan.topology.space import line_space
from feederplan.topology.start import has_line_choice
from feederplan.verification.costs import Energy, annual_costs
from feederplan.verification.year import covers_series

# Plans times buses times periods that a search may spend beyond its first schedule, and the most
# plans. More closes the gap further. So many layouts take as long as a further plan.
WORK, MOST_PLANS, LAYOUTS_AS_ONE = 20_000, 300, 3


class Node(NamedTuple):
    """One stage of one scenario."""

    scenario: int
    stage: int


@dataclass(frozen=True)
class Job:
    """An ordinary planning question."""

    case: Case
    periods: Periods
    checks_year: bool
    first: Outcome | None = None  # to check before another plan is made


# Plans and verifies named jobs in parallel. A case with a load that nothing can reach has an error.
Planner: TypeAlias = Callable[[Mapping[str, Job]], Timed[list[Outcome | InputError]]]


@dataclass(frozen=True, eq=False)
class StagePlan:
    """The best design that was found within a restriction. Its money is for a year."""

    restriction: Restriction
    outcome: Outcome | InputError | None  # None: the restriction admits no design
    design: Design = frozenset()
    rows: Rows = field(default_factory=dict)
    operation: float = math.inf  # in the costliest scenario, by pandapower
    cost: float = math.inf  # with the annuities at the stage's rents
    bound: float = math.inf  # no design within the restriction costs less
    margin: float = 0.0  # by which the planner's upper bound is above pandapower's cost
    is_checked: bool = False  # on every step of the series

    @property
    def holds(self) -> bool:
        return isinstance(self.outcome, Outcome) and self.outcome.holds

    @property
    def found(self) -> Outcome:
        assert isinstance(self.outcome, Outcome)
        return self.outcome


@dataclass(frozen=True)
class Question:
    node: Node
    restriction: Restriction
    markup: float = 1.0  # on all prices
    units: tuple[Design, float] | None = None  # see `with_less`
    year: int | None = None  # if not the stage's last
    first: StagePlan | None = None  # to be checked


class StagePlans:
    """A plan that was best among many designs is also best among fewer, if it is one of them."""

    def __init__(self, case: Case, periods: Periods, planner: Planner) -> None:
        self.case, self.planner, self.timeline = case, planner, Timeline(case.study)
        self.count, self.seconds = 0, 0.0
        slowness = 1 + (_layouts(case, ALL_EVALUATED) or ALL_EVALUATED) // LAYOUTS_AS_ONE
        self.allowed = min(WORK // (len(case.net.bus) * len(periods) * slowness), MOST_PLANS)
        self.nodes = [Node(s, at) for at in self.timeline.stages for s in range(len(case.futures))]
        self._alike = {node: self._first_alike(node) for node in self.nodes}
        self._misled: set[Node] = set()
        self._known: dict[Node, list[StagePlan]] = defaultdict(list)
        self._periods: dict[Node, Periods] = defaultdict(lambda: periods)
        self.rents = [
            {kind: self.timeline.rent(kind, stage) for kind in self.timeline.kinds}
            for stage in self.timeline.stages
        ]

    def name(self, node: Node) -> str:
        scenario = f" of {self.case.futures[node.scenario].name}"
        return f"stage {node.stage + 1}{scenario if len(self.case.futures) > 1 else ''}"

    def unrestricted(self, stage: int) -> Restriction:
        return Restriction(closed=self.timeline.unavailable(stage))

    def periods(self, node: Node) -> Periods:
        return self._periods[self._alike[node]]

    def case_of(self, node: Node, year: int | None = None) -> Case:
        """With nothing built, in the stage's last year or another, and at its price of energy."""
        study, level = self.case.study, self.timeline.energy_level(node.stage)
        prices = {
            key: level * price
            for key, price in study.economics
            if key.endswith("_price_per_kwh") and price is not None
        }
        economics = study.economics.model_copy(update=prices)
        study = study.model_copy(update={"stages": None, "growth": None, "economics": economics})
        year = year or self.timeline.years(node.stage)[-1]
        net = self.case.futures[node.scenario].network(self.case.net, year)
        return replace(self.case, study=study, net=net, futures=())

    def bound(self, node: Node, restriction: Restriction) -> float:
        """The best that any plan so far gives."""
        return max((each.bound for each in self._covering(node, restriction)), default=-math.inf)

    def least_found(self, node: Node, restriction: Restriction) -> float:
        """The cost below which the planner will find no plan here, by what it found so far."""
        return max((each.cost for each in self._covering(node, restriction)), default=-math.inf)

    def one(self, node: Node, restriction: Restriction) -> StagePlan:
        return self.each([(node, restriction)])[0]

    def each(self, asked: Sequence[tuple[Node, Restriction]]) -> list[StagePlan]:
        """Those that are not known are planned in parallel."""
        questions = [Question(self._alike[node], restriction) for node, restriction in asked]
        found = {question: self._recall(question) for question in questions}
        missing = [question for question, plan in found.items() if plan is None]
        made = dict(zip(missing, self._plan(missing), strict=True))
        for question, plan in made.items():
            self._keep(question.node, plan)
        return [found[question] or made[question] for question in questions]

    def with_markup(self, node: Node, restriction: Restriction, markup: float) -> StagePlan:
        """A plan that is more sparing with capital than the prices call for. It is not kept."""
        return self._plan([Question(self._alike[node], restriction, markup=markup)])[0]

    def with_less(
        self, node: Node, restriction: Restriction, units: Design, share: float
    ) -> StagePlan:
        """The same with no new units but these, at up to this share of their sizes."""
        return self._plan([Question(self._alike[node], restriction, units=(units, share))])[0]

    def holds_in(self, node: Node, restriction: Restriction, year: int) -> bool:
        """Whether any design holds on the planning days of another year of the stage."""
        return self._plan([Question(node, restriction, year=year)])[0].holds

    def check(self, chosen: Iterable[tuple[Node, StagePlan]]) -> None:
        """Give these plans the year check. One that fails it is made again, and takes its place."""
        unchecked = {
            (self._alike[node], plan): None for node, plan in chosen if not plan.is_checked
        }
        questions = [Question(node, plan.restriction, first=plan) for node, plan in unchecked]
        for (node, before), plan in zip(unchecked, self._plan(questions), strict=True):
            known = self._known[node]
            if plan.holds and plan.design == before.design:
                known[:] = [each for each in known if each is not before]
            else:
                # The planning days mislead here, so each further plan is checked as it is made.
                known[:] = [each for each in known if each.is_checked]
                self._misled.add(node)
            self._keep(node, plan)

    def _first_alike(self, node: Node) -> Node:
        """The same stage of the first scenario that has the same loads and generators in it."""
        year, futures = self.timeline.years(node.stage)[-1], self.case.futures
        own = futures[node.scenario].factors

        def is_same(other: Future) -> bool:
            return all(other.factors[element][year].equals(own[element][year]) for element in own)

        return Node(next(at for at, each in enumerate(futures) if is_same(each)), node.stage)

    def _covering(self, node: Node, restriction: Restriction) -> list[StagePlan]:
        if restriction.is_empty:
            return [StagePlan(restriction, None)]
        known = self._known[self._alike[node]]
        return [each for each in known if each.restriction.covers(restriction)]

    def _recall(self, question: Question) -> StagePlan | None:
        """A known plan, if a new one could be no better. Of one design, a checked one counts."""
        restriction, known = question.restriction, self._known[question.node]
        covering = self._covering(question.node, restriction)
        fitting = [each for each in known if each.holds and restriction.admits(each.design)]
        if not fitting:
            return next((each for each in covering if not each.holds), None)
        design = min(fitting, key=lambda each: each.cost).design
        is_settled = any(each in fitting or not each.holds for each in covering)
        if not (is_settled or Restriction.exactly(design).covers(restriction)):
            return None
        same = (each for each in fitting if each.design == design)
        return min(same, key=lambda each: (not each.is_checked, each.cost))

    def _keep(self, node: Node, plan: StagePlan) -> None:
        if plan.holds and len(plan.found.plan.periods) > len(self._periods[node]):
            # Days have joined, so the earlier plans and their bounds are for other periods.
            self._periods[node], self._known[node] = plan.found.plan.periods, []
        self._known[node].append(plan)

    def _plan(self, questions: Sequence[Question]) -> list[StagePlan]:
        if not questions:
            return []
        jobs, rows = {}, []
        for question in questions:
            node, first = question.node, question.first.found if question.first else None
            case = at_prices(self.case_of(node, question.year), self._prices(question))
            case, standing = restricted(case, question.restriction)
            case = with_smaller(case, *question.units) if question.units else case
            # A search that cannot branch has a use only for the bounds of the stages by themselves.
            if not self.allowed:
                is_alone = question.restriction == self.unrestricted(node.stage)
                case = replace(case, bound_work=BoundWork.SPARING if is_alone else BoundWork.NONE)
            if question.year:  # any plan will do
                solve = case.study.solve.model_copy(update={"gap": 0.5})
                study = case.study.model_copy(update={"solve": solve})
                case = replace(case, study=study, bound_work=BoundWork.NONE)
            is_checked = bool(first) or (node in self._misled and not question.year)
            self.count += not first
            name = f"check {self.name(node)}" if first else f"plan {self.count}: {self.name(node)}"
            jobs[name] = Job(
                case, first.plan.periods if first else self.periods(node), is_checked, first
            )
            rows.append(standing)
        done = self.planner(jobs)
        self.seconds += done.seconds
        return list(map(self._read, questions, jobs.values(), done.result, rows))

    def _prices(self, question: Question) -> dict[str, float]:
        return {k: question.markup * rent for k, rent in self.rents[question.node.stage].items()}

    def _read(
        self, question: Question, job: Job, outcome: Outcome | InputError, rows: Rows
    ) -> StagePlan:
        node, restriction = question.node, question.restriction
        if isinstance(outcome, InputError):
            return StagePlan(restriction, outcome)
        plan, built = outcome.plan, restriction.required
        rows = {**rows, **assets_in(job.case, plan, built, self._prices(question))}
        design = frozenset(rows)
        if not outcome.holds:
            bound = math.inf if _is_ruled_out(job.case, outcome) else -math.inf
            return StagePlan(restriction, outcome, design, rows, bound=bound)

        def annuities(assets: Design) -> float:
            rents, shares = self.rents[node.stage], shares_paid(assets).items()
            return sum(rents[each.kind] * share * each.annual_cost for each, share in shares)

        parts = [part.investment for asset in built for part in asset.parts]
        upkeep = sum(annual_costs(job.case.study, parts, Energy()).values())
        upkeep -= sum(part.annual_cost for part in parts)
        total = outcome.verification.total("worst")
        operation = total - sum(new.annual_cost for new in plan.investments) + upkeep
        cost = annuities(design) + operation
        lower = -math.inf if plan.lower_bound is None else plan.lower_bound
        if lower < 0 <= total:
            space = line_space(job.case)
            lower = max(lower, least_cost_without_lines(space, forecast_demand(space, job.periods)))
        is_uncertain = "high" in plan.scenarios
        return StagePlan(
            restriction,
            outcome,
            design,
            rows,
            operation,
            cost,
            bound=min(lower + annuities(built) + upkeep, cost),
            margin=max((plan.upper_bound or total) - total, 0.0) if is_uncertain else 0.0,
            is_checked=job.checks_year or covers_series(job.case.profiles, job.periods),
        )


def _is_ruled_out(case: Case, outcome: Outcome) -> bool:
    """Whether the planner has tried all that could hold, and has not just stopped looking."""
    if outcome.plan.holds or sum(outcome.seconds.values()) >= case.study.solve.time_limit_s / 2:
        return False
    if case.study.security:  # outages are met on the one layout that is best without them
        return has_one_layout(case)
    return _layouts(case, MOST_LISTED) is not None


def _layouts(case: Case, most: int) -> int | None:
    """How many there are, if not more than `most`."""
    if not has_line_choice(case):
        return 1
    space = line_space(case)
    listed = every_layout(space, space.is_required, most)
    return None if listed is None else len(listed)
