"""The exact worst case (Eq. 37-38): the dispatch's dual, with a binary for each deviation.

It is the yardstick for the search, and proves a plan on small cases. At real size it is hopeless.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from feederplan.arrays import Ints, incidence
from feederplan.planning.blocks import Blocks
from feederplan.planning.draft import ACTIVE, REACTIVE, Draft, Freedom
from feederplan.planning.limits import Limits, excess, kinds_in
from feederplan.planning.model import PENALTY, completed
from feederplan.planning.point import Point
from feederplan.planning.problem import Problem
from feederplan.planning.shortlist import Shortlist
from feederplan.planning.slots import Slots
from feederplan.planning.solver import Effort, Program, Solver, compile_model
from feederplan.planning.state import State
from feederplan.planning.uncertainty import Family, Miss
from feederplan.planning.view import View

# No dual price exceeds the penalties of all limits that one injection can press at once.
SLACK_PRICE = 0.02


@dataclass(frozen=True)
class Exact:
    """The worst realisation, and by how much another could cost more, had the search gone on."""

    miss: Miss
    unproved: float


def binaries(problem: Problem, point: Point) -> int:
    """How many the dual has."""
    families = State.at(problem, Slots.of(problem), point).uncertainty.families
    return sum(2 * len(_uncertain(family)[0]) for family in families)


def exact_worst_case(problem: Problem, point: Point, accuracy: float, effort: Effort) -> Exact:
    """`point` has a design, and the dispatch of one scenario to linearise at."""
    slots = replace(Slots.of(problem), safe=True)
    state = State.at(problem, slots, point.spread_over(slots))
    view, families = _from_forecast(state), state.uncertainty.families
    shortlist = Shortlist.everything(state, invest=False)
    draft = Draft(view, shortlist, Freedom.DISPATCH, np.full(len(view.limits), SLACK_PRICE))
    places = [_uncertain(family) for family in families]
    misses = []
    for number, (family, (period, element)) in enumerate(zip(families, places, strict=True)):
        misses.append(draft.blocks.variables(f"miss_{number}", len(period), -np.inf))
        size, power = family.size[element], REACTIVE if number == 1 else ACTIVE
        reach = size * family.down[period, element]
        draft.injects(power, misses[-1], family.node[element], period, size, reach)
    period, unit = places[2]
    draft.costs(misses[2], period, -(problem.generators.tariff * point.size)[unit])
    draft.weather = np.full(point.curtailed.shape, -1)
    draft.weather[unit, period] = misses[2]
    model = completed(draft, accuracy)

    most = SLACK_PRICE * PENALTY * max(np.bincount(view.limits.slot, minlength=1).max(), 1)
    outer, rising, falling = _dual(
        compile_model(draft.blocks.pyomo), families, places, misses, most
    )
    solver = Solver(compile_model(outer.pyomo))
    solver.highs.setOptionValue("mip_feasibility_tolerance", 1e-9)
    solved = solver.whole(replace(effort, absolute_gap=accuracy / model.money))
    worst = [np.zeros_like(family.up) for family in families]
    if not solved.values.size:
        return Exact(Miss(*worst), np.inf)
    for miss, family, place, up, down in zip(worst, families, places, rising, falling, strict=True):
        miss[place] = (
            family.up[place] * solved.values[up] - family.down[place] * solved.values[down]
        )
    return Exact(Miss(*worst), model.money * (solved.objective - solved.bound))


def _uncertain(family: Family) -> tuple[Ints, ...]:
    """The period and element of each deviation that there can be."""
    has_budget = np.zeros(len(family.node), bool)
    for members, budget in family.budgets:
        has_budget[members] = budget > 0
    return np.nonzero(family.down * family.size * has_budget)


def _from_forecast(state: State) -> View:
    """Every limit, as a row in the deviations too that is exact at its own corner."""
    found = []
    for kind in kinds_in(state.problem):
        node, slot = np.nonzero(
            np.isfinite(excess(state.problem, kind, state.flow, state.injection))
        )
        found.append(Limits(np.full(len(node), kind), node, slot))
    view = View.of(state, Limits.join(*found) | Limits.none())
    rows = view.rows
    moved = np.hstack(
        [state.grid.tree.below(each.injection) for each in state.corners(view.limits)]
    )
    active = rows.by_p.multiply(moved.real.T[rows.limit]).sum(axis=1)
    reactive = np.abs(rows.by_q.multiply(moved.imag.T[rows.limit]).sum(axis=1))
    return view.with_excess(rows.excess - active - reactive)


def _dual(
    inner: Program,
    families: tuple[Family, ...],
    places: list[tuple[Ints, ...]],
    misses: list[Ints],
    most: float,
) -> tuple[Blocks, list[Ints], list[Ints]]:
    """The greatest least cost, negated, with the binaries of the rising and falling deviations."""
    blocks, gains, balance = Blocks(), [], []
    transposed, each = inner.matrix.T.tocsc(), sparse.eye_array(len(inner.cost), format="csc")
    for name, matrix, bounds, sign in (
        ("row_lower", transposed, inner.row_lower, 1),
        ("row_upper", transposed, inner.row_upper, -1),
        ("lower", each, inner.lower, 1),
        ("upper", each, inner.upper, -1),
    ):
        finite = np.flatnonzero(np.isfinite(bounds))
        price = blocks.variables(f"price_of_{name}", len(finite))
        balance.append((sign * matrix[:, finite], price))
        gains.append((sign * bounds[finite], price))

    rising: list[Ints] = []
    falling: list[Ints] = []
    for number, (family, place, columns) in enumerate(zip(families, places, misses, strict=True)):
        price = blocks.variables(f"price_of_miss_{number}", len(columns), -most, most)
        balance.append((each[:, columns], price))
        for name, sign, width, binaries in (
            ("up", 1, family.up, rising),
            ("down", -1, family.down, falling),
        ):
            binaries.append(blocks.variables(f"{name}_{number}", len(columns), 0, 1, integer=True))
            gain = blocks.variables(f"gain_{name}_{number}", len(columns), -np.inf)
            blocks.rows(f"off_{name}_{number}", (1, gain), (-most, binaries[-1]), at_most=0)
            terms = (1, gain), (-sign, price), (most, binaries[-1])
            blocks.rows(f"on_{name}_{number}", *terms, at_most=most)
            gains.append((width[place], gain))
        blocks.rows(f"one_way_{number}", (1, rising[-1]), (1, falling[-1]), at_most=1)
        for group, (members, budget) in enumerate(family.budgets):
            spent = incidence(np.where(np.isin(place[1], members), place[0], -1), len(family.up))
            blocks.rows(
                f"budget_{number}_{group}",
                (spent, rising[-1]),
                (spent, falling[-1]),
                at_most=budget,
            )
    blocks.rows("dual_feasibility", *balance, equal=inner.cost)
    blocks.minimise(*((-gain, variables) for gain, variables in gains), at_present=-inner.offset)
    return blocks, rising, falling
