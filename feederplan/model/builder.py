"""The one builder of the linear and the conic model.

A model has one first stage, the investments, and an operation block for each grid state or year.
Measures declare what they decide, inject and cost. Each block then adds its network.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from feederplan.arrays import Bools, Complexes, Floats, Ints, incidence
from feederplan.model.active_set import ActiveSet, Scope
from feederplan.model.decisions import Decisions
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.uncertainty import revenue_at_risk
from feederplan.solver.algebra import NEGLIGIBLE, Algebra, Program, Term
from feederplan.solver.highs import Effort
from feederplan.solver.rounding import Job

if TYPE_CHECKING:
    from feederplan.model.measure import Measure

ACTIVE, REACTIVE = 0, 1
PENALTY = 1e7  # in the model's money, which is scaled so that HiGHS sees moderate numbers
# The weight of the scenarios that are not the costliest. With none their dispatch would be
# arbitrary; with more the objective would stray from the worst case.
MEAN_SHARE = 1e-4


class Decision(NamedTuple):
    """Variables that, times `sign`, add up to a place in a field of a measure's values."""

    measure: "Measure[Any, Any]"
    field: str
    place: tuple[Ints, ...]
    variables: Ints
    sign: float = 1.0


class Injection(NamedTuple):
    """Variables that put `per_unit` of power into a node, up to about `reach` in all."""

    variable: Ints
    node: Ints
    snapshot: Ints
    per_unit: Floats
    reach: Floats


class ModelBuilder:
    """The first stage. Without `has_slack`, a model that cannot hold a limit has no solution."""

    program: Program

    def __init__(
        self, point: OperatingPoint, active: ActiveSet, scope: Scope, has_slack: bool = True
    ) -> None:
        self.point, self.active, self.scope, self.has_slack = point, active, scope, has_slack
        self.money = point.problem.penalty / PENALTY if has_slack else 1.0  # per unit of objective
        self.algebra = Algebra()
        self.decisions: list[Decision] = []
        self.annual_costs: list[tuple[ArrayLike, Ints]] = []
        self.size = np.full(len(point.settings.size), -1)  # the variable of each generator's
        self.option = np.full(len(point.settings.options), -1)  # and of each branch option
        self.regulator = np.full(2 * len(point.settings.regulators), -1)  # see `regulator_rows`
        self.priced_rows: dict[str, Ints] = {}  # for `Duals.of_rows`; -1 where there is none
        self.basis: list[tuple[Ints, Ints]] = []  # variables, and the rows that define them
        self.exclusive = np.empty((2, 0), int)  # see `Job`
        self.independent, self.indicators = np.empty(0, int), np.empty((2, 0), int)
        self.loose_rows: Ints = np.empty(0, int)
        self.lazy_rows: Ints = np.empty(0, int)
        self.integer_nodes: list[tuple[Ints, Ints]] = []
        self._penalties: list[tuple[ArrayLike, Ints]] = []

    def integers(self, node: Ints, lower: ArrayLike, upper: ArrayLike, now: Floats) -> Ints:
        """Integer variables. `node` says which cluster decides each."""
        variables = self.algebra.variables(now.shape, lower, upper, now, integer=True)
        self.integer_nodes.append((variables, np.broadcast_to(node, now.shape)))
        return variables

    def slack(self, count: int, penalties: ArrayLike) -> Ints:
        slack = self.algebra.variables(count, 0, np.inf if self.has_slack else 0)
        self._penalties.append((np.multiply(penalties, PENALTY * self.has_slack), slack))
        return slack

    def build(self, blocks: Sequence["OperationBlock"]) -> None:
        """Every model is this list. The blocks' problems have the same units."""
        designs = [measure.add_investment(self) for measure in self.point.problem.measures]
        self._add_revenue_at_risk()
        for block in blocks:
            block.add_new_generation()
            for measure, design in zip(block.point.problem.measures, designs, strict=True):
                measure.add_operation(block, design)
            block.add_network()
        self._minimise_annual_cost(blocks)

    def job(self, effort: Effort) -> Job:
        columns, rows = (np.concatenate(each) for each in zip(*self.basis, strict=True))
        scaled = replace(
            effort, absolute_gap=effort.absolute_gap / self.money, cutoff=effort.cutoff / self.money
        )
        present = self.algebra.present
        special = self.exclusive, self.independent, self.indicators
        spared = self.loose_rows, self.lazy_rows
        return Job(self.program, present, (columns, rows), *special, scaled, *spared)

    def _add_revenue_at_risk(self) -> None:
        """forgone = at_risk (budget threshold + sum of above), above >= size - threshold

        For the whole set, the revenue of as many of the largest sites as the budget allows may fall
        short. A row's dual is its generator's share in that worst case.
        """
        point, algebra = self.point, self.algebra
        now = point.settings.size * point.problem.generation.is_site
        is_at_risk = point.snapshots.safe and self.scope >= Scope.SIZES
        at_risk, shared = revenue_at_risk(point.problem) if is_at_risk else (0.0, 0.0)
        self.annual_costs.append((shared, self.size[self.size >= 0]))
        rows = self.priced_rows["revenue_at_risk"] = np.full(len(now), -1)
        for members, budget in point.uncertainty.generation.budgets if at_risk else ():
            some = members[(now[members] > 0) | (self.size[members] >= 0)]
            level = np.append(-np.sort(-now[members]), 0.0)[min(budget, len(members))]
            threshold = algebra.variables(1, value=level)
            above = algebra.variables(len(some), value=(now[some] - level).clip(0))
            is_free = self.size[some] >= 0
            sizes = incidence(np.flatnonzero(is_free), len(some), -1), self.size[some[is_free]]
            terms = (1, above), (1, threshold.repeat(len(some))), sizes
            rows[some] = algebra.rows(*terms, at_least=now[some] * ~is_free)
            self.annual_costs += [(at_risk * budget, threshold), (at_risk, above)]

    def _minimise_annual_cost(self, blocks: Sequence["OperationBlock"]) -> None:
        """min annual costs + sum over blocks of weight worst, worst >= each scenario's cost

        Eq. 24 and 36b.
        """
        algebra, money = self.algebra, self.money
        terms: list[Term] = [
            (np.divide(price, money), variables) for price, variables in self.annual_costs
        ]
        present = (self.point.measure_costs.annual + self.point.forgone_revenue) / money
        # HiGHS takes no program without a row and a column.
        algebra.rows((1, algebra.variables(1, 0, 0)), at_most=0)
        for block in blocks:
            now = block.point.snapshots.weights @ block.hourly_cost() / money
            if len(now) == 1:  # a row with all costs would slow each step of the simplex method
                block.scenario_rows, share = np.empty(0, int), block.weight / money
                terms += [
                    (matrix * share, variables) for matrix, variables in block.operating_costs
                ]
                present += block.weight * now[0]
                continue
            cost = algebra.variables(len(now), -np.inf, value=now)
            scaled = ((matrix / -money, variables) for matrix, variables in block.operating_costs)
            block.scenario_rows = algebra.changes((1, cost), *scaled, equal=0)
            worst = algebra.variables(1, -np.inf, value=now.max())
            above = algebra.rows((1, worst.repeat(len(now))), (-1, cost), at_least=0)
            self.basis += [(cost, block.scenario_rows), (worst, above[[now.argmax()]])]
            terms.append((np.array(block.weight * (1 - MEAN_SHARE)), worst))
            terms.append((np.array(block.weight * MEAN_SHARE / len(now)), cost))
            present += block.weight * (now.max() - MEAN_SHARE * (now.max() - now.mean()))
        self.program = algebra.minimise(*terms, *self._penalties, at_present=present)


class OperationBlock(ABC):
    """The second stage in one grid state or year. `weight` multiplies its operating cost."""

    scenario_rows: Ints

    def __init__(
        self, builder: ModelBuilder, point: OperatingPoint, active: ActiveSet, weight: float = 1.0
    ) -> None:
        self.builder, self.algebra = builder, builder.algebra
        self.point, self.active, self.weight = point, active, weight
        self.decisions: list[Decision] = []
        self.operating_costs: list[tuple[sparse.sparray, Ints]] = []  # a row for each scenario
        self.lost: list[tuple[Floats, Ints]] = []  # MW in devices, units by snapshots
        self.taps: list[tuple[Ints, Ints]] = []  # changers, and one or all snapshots' positions
        self.weather: Ints | None = None  # generators by snapshots: a deviation's variable, or -1
        self.priced_rows: dict[str, Ints] = {}
        nothing = Injection(*np.empty((3, 0), int), *np.empty((2, 0)))
        self._injections = [nothing], [nothing]

    def injects(
        self, power: int, variables: Ints, node: Ints, when: Ints, per: ArrayLike, reach: ArrayLike
    ) -> None:
        """The arguments are those of `Injection`, and broadcast."""
        flat = [each.ravel() for each in np.broadcast_arrays(variables, node, when, per, reach)]
        self._injections[power].append(Injection(*(each[flat[3] != 0] for each in flat)))

    def injection(self, power: int) -> Injection:
        return Injection(*map(np.concatenate, zip(*self._injections[power], strict=True)))

    def costs(self, variables: Ints, snapshot: Ints, per_hour: ArrayLike) -> None:
        """The arguments broadcast."""
        flat, when, price = (a.ravel() for a in np.broadcast_arrays(variables, snapshot, per_hour))
        yearly = sparse.coo_array(self.point.snapshots.weights[:, when] * price)
        self.operating_costs.append((yearly, flat))

    def loses(self, variables: Ints, share: Floats | float) -> None:
        """A share of these powers, units by snapshots, is lost and paid for."""
        self.lost.append((np.asarray(share), variables))
        self.costs(variables, np.arange(variables.shape[1]), self.point.problem.loss_price * share)

    def add_new_generation(self) -> None:
        """p + jq = size times the output per size, and its revenue is tariff p (Eq. 26)"""
        problem, sites = self.point.problem, np.flatnonzero(self.builder.size >= 0)
        if self.builder.scope >= Scope.SIZES and len(sites):
            size, output = self.builder.size[sites, None], self.point.output_per_size[sites]
            node, when = problem.generation.node[sites, None], np.arange(output.shape[1])
            for power, part in ((ACTIVE, output.real), (REACTIVE, output.imag)):
                self.injects(power, size, node, when, part, np.abs(part) * problem.most_size)
            self.costs(size, when, -problem.generation.tariff[sites, None] * output.real)

    def decided(self, values: Floats, base: Decisions | None = None) -> Decisions:
        """The point's decisions, or `base`, with what a solution says of this block."""
        return decided(
            base or self.point.decisions, self.builder.decisions + self.decisions, values
        )

    @abstractmethod
    def add_network(self) -> None:
        """Flows, losses and limits, for what the measures have declared."""

    @abstractmethod
    def hourly_cost(self) -> Floats:
        """By snapshot, with every variable at its present value."""

    @abstractmethod
    def in_surplus(self, without: Complexes) -> Bools:
        """Nodes by snapshots: where surplus would violate a limit without this injection."""


def decided(base: Decisions, made: Sequence[Decision], values: Floats) -> Decisions:
    values = np.where(np.abs(values) > NEGLIGIBLE, values, 0.0)
    for measure, field in dict.fromkeys(each[:2] for each in made if each.variables.size):
        own, before = [each for each in made if each[:2] == (measure, field)], base[measure]
        array = getattr(before, field).astype(float)
        for each in own:
            array[each.place] = 0
        for each in own:
            array[each.place] += each.sign * values[each.variables]
        is_binary = getattr(before, field).dtype == bool
        base = base.with_values(
            measure, replace(before, **{field: array > 0.5 if is_binary else array})
        )
    return base
