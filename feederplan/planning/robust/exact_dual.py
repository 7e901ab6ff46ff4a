"""The exact worst case (Eq. 37-38): the dispatch's dual, with a binary for each deviation.

It is the yardstick for the search, and proves a plan on small cases. At real size it is hopeless.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from feederplan.arrays import Ints, incidence
from feederplan.model.active_set import ActiveSet, Scope
from feederplan.model.builder import ACTIVE, PENALTY, REACTIVE, ModelBuilder
from feederplan.model.constraints import Constraints, excess, kinds_in
from feederplan.model.decisions import Decisions
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.problem import Problem
from feederplan.model.radial.corners import corners
from feederplan.model.radial.linear_model import LinearBlock
from feederplan.model.radial.linearisation import Linearisation
from feederplan.model.snapshots import Snapshots
from feederplan.model.uncertainty import (
    Deviation,
    Family,
)
from feederplan.solver.algebra import Algebra, Program
from feederplan.solver.highs import Effort, Solver

# No dual price exceeds the penalties of all limits that one injection can press at once.
SLACK_PRICE = 0.02


@dataclass(frozen=True)
class Exact:
    """The worst realisation, and by how much another could cost more, had the search gone on."""

    deviation: Deviation
    unproved: float


def binaries(problem: Problem, decisions: Decisions) -> int:
    """How many the dual has."""
    families = OperatingPoint(problem, Snapshots.of(problem), decisions).uncertainty.families
    return sum(2 * len(_uncertain(family)[0]) for family in families)


def exact_worst_case(problem: Problem, design: Decisions, accuracy: float, effort: Effort) -> Exact:
    """`design` comes with the dispatch of one scenario, to linearise at."""
    snapshots = replace(Snapshots.of(problem), safe=True)
    point = OperatingPoint(problem, snapshots, design.spread_over(problem, snapshots))
    linear, families = _from_forecast(point), point.uncertainty.families
    builder = ModelBuilder(point, full := ActiveSet.allowed(point, Scope.DISPATCH), Scope.DISPATCH)
    block = LinearBlock(builder, linear, full, accuracy, np.full(len(linear.excess), SLACK_PRICE))
    places, deviations = [_uncertain(family) for family in families], []
    for family, power, (period, element) in zip(
        families, (ACTIVE, REACTIVE, ACTIVE), places, strict=True
    ):
        deviations.append(block.algebra.variables(len(period), -np.inf))
        size, node = family.size[element], family.node[element]
        block.injects(
            power, deviations[-1], node, period, size, size * family.down[period, element]
        )
    period, unit = places[2]
    block.costs(deviations[2], period, -(problem.generation.tariff * point.settings.size)[unit])
    block.weather = np.full(snapshots.available.shape, -1)
    block.weather[unit, period] = deviations[2]
    builder.build([block])

    most = (
        SLACK_PRICE * PENALTY * max(np.bincount(linear.constraints.snapshot, minlength=1).max(), 1)
    )
    outer, rising, falling = _dual(builder.program, families, places, deviations, most)
    solver = Solver(outer, mip_feasibility_tolerance=1e-9)
    solved = solver.integer(replace(effort, absolute_gap=accuracy / builder.money))
    worst = [np.zeros_like(family.up) for family in families]
    if not solved.values.size:
        return Exact(Deviation(*worst), np.inf)
    for deviation, family, place, up, down in zip(
        worst, families, places, rising, falling, strict=True
    ):
        deviation[place] = (
            family.up[place] * solved.values[up] - family.down[place] * solved.values[down]
        )
    return Exact(Deviation(*worst), builder.money * (solved.objective - solved.bound))


def _uncertain(family: Family) -> tuple[Ints, ...]:
    """The period and element of each deviation that there can be."""
    has_budget = np.zeros(len(family.node), bool)
    for members, budget in family.budgets:
        has_budget[members] = budget > 0
    return np.nonzero(family.down * family.size * has_budget)


def _from_forecast(point: OperatingPoint) -> Linearisation:
    """Every limit, as a row in the deviations too that is exact at its own corner."""
    exists = {kind: np.isfinite(excess(point, kind)) for kind in kinds_in(point.problem)}
    every = Constraints.join(*(Constraints.where(*pair) for pair in exists.items()))
    linear = Linearisation.of(point, every.unique())
    rows = linear.rows
    moved = np.hstack(
        [point.grid.flows(each.errors.injection) for each in corners(point, linear.constraints)]
    )
    active = rows.by_p.multiply(moved.real.T[rows.constraint]).sum(axis=1)
    reactive = np.abs(rows.by_q.multiply(moved.imag.T[rows.constraint]).sum(axis=1))
    return linear.with_excess(rows.excess - active - reactive)


def _dual(
    inner: Program,
    families: tuple[Family, ...],
    places: list[tuple[Ints, ...]],
    deviations: list[Ints],
    most: float,
) -> tuple[Program, list[Ints], list[Ints]]:
    """The greatest least cost, negated, with the binaries of the rising and falling deviations."""
    algebra, gains, balance = Algebra(), [], []
    transposed, each = inner.matrix.T.tocsc(), sparse.eye_array(len(inner.cost), format="csc")
    for matrix, bounds, sign in (
        (transposed, inner.row_lower, 1),
        (transposed, inner.row_upper, -1),
        (each, inner.lower, 1),
        (each, inner.upper, -1),
    ):
        finite = np.flatnonzero(np.isfinite(bounds))
        price = algebra.variables(len(finite))
        balance.append((sign * matrix[:, finite], price))
        gains.append((sign * bounds[finite], price))

    rising: list[Ints] = []
    falling: list[Ints] = []
    for family, place, columns in zip(families, places, deviations, strict=True):
        price = algebra.variables(len(columns), -most, most)
        balance.append((each[:, columns], price))
        for sign, width, binaries in (
            (1, family.up, rising),
            (-1, family.down, falling),
        ):
            binaries.append(algebra.variables(len(columns), 0, 1, integer=True))
            gain = algebra.variables(len(columns), -np.inf)
            algebra.rows((1, gain), (-most, binaries[-1]), at_most=0)
            terms = (1, gain), (-sign, price), (most, binaries[-1])
            algebra.rows(*terms, at_most=most)
            gains.append((width[place], gain))
        algebra.rows((1, rising[-1]), (1, falling[-1]), at_most=1)
        for members, budget in family.budgets:
            spent = incidence(np.where(np.isin(place[1], members), place[0], -1), len(family.up))
            algebra.rows((spent, rising[-1]), (spent, falling[-1]), at_most=budget)
    algebra.rows(*balance, equal=inner.cost)
    program = algebra.minimise(
        *((-gain, variables) for gain, variables in gains), at_present=-inner.offset
    )
    return program, rising, falling
