"""A lower bound on the cost of every layout, from the switching model."""

import time
from dataclasses import dataclass

import numpy as np

from feederplan.arrays import Bools, Floats
from feederplan.planning.cone import ac_slopes, favour_proof
from feederplan.planning.solver import Effort, Solved, Solver, compile_model
from feederplan.topology.arcs import Choices, choices
from feederplan.topology.demand import Demand
from feederplan.topology.space import Layout, Space
from feederplan.topology.switching_model import switching_model

MOST_CELLS = 2500  # arcs times periods
CELLS_FOR_LEVELS = 400  # smaller models get up to `LOAD_LEVELS` periods
LOAD_LEVELS = 3
SEEDS = 200  # layouts whose AC flows give the first tangents
SPACING = 0.05  # a tangent is new if its slope differs by this share from the others
ROOT_ROUNDS = 30
ROUNDS = 4
NODE_WORK = 1.2e7  # branch-and-bound nodes, times the square of the cells


@dataclass(frozen=True)
class Bound:
    value: float
    layouts: tuple[Layout, ...] = ()  # the best that the model found


def relaxed_bound(
    space: Space, demand: Demand, seeds: list[Layout], enough: float, deadline: float
) -> Bound:
    """Stops once the bound reaches `enough`. The first seed is the best known layout.

    It is minus infinity where the model does not apply, or finds that no layout holds.
    """
    study, arcs = space.case.study, choices(space)
    count = len(arcs.edge)
    if study.taps or space.circuit.dependence.any() or count > MOST_CELLS:
        return Bound(-np.inf)
    levels = 1 if study.storage else int(np.clip(CELLS_FOR_LEVELS // count, 1, LOAD_LEVELS))
    relaxation = Relaxation(space, arcs, demand.condensed(levels, with_extremes=False))
    for layout in seeds[:SEEDS]:
        relaxation.touch(layout)
    bound, found = relaxation.tighten_root(deadline), []
    nodes = int(NODE_WORK / (count * levels) ** 2)
    for _ in range(ROUNDS):
        seconds = deadline - time.monotonic()
        if not np.isfinite(bound) or bound >= enough or seconds <= 0 or not nodes:
            break
        solved = relaxation.branch(seeds[0], Effort(study.gap / 2, 0.0, nodes, seconds))
        bound = max(bound, solved.bound)
        if solved.values.size:
            found.append(relaxation.layout(solved))
        if not solved.optimal or relaxation.missed_cost(solved) <= study.gap / 4 * abs(bound):
            break
        relaxation.cut_off(solved)
        relaxation.touch(found[-1], spacing=0.0)
    return Bound(bound if np.isfinite(bound) else -np.inf, tuple(found))


class Relaxation:
    """The switching model in a live solver, which gathers tangents."""

    def __init__(self, space: Space, arcs: Choices, demand: Demand) -> None:
        self.space, self.choices, self.demand = space, arcs, demand
        self.model = switching_model(space, arcs, demand)
        self.solver = Solver(compile_model(self.model.blocks.pyomo))
        favour_proof(self.solver)
        self.slopes: list[Floats] = []  # of the tangents so far, NaN where there is none

    def touch(self, layout: Layout, spacing: float = SPACING) -> None:
        """Add the tangents at a layout's AC flow, on its edges with or without an upgrade."""
        grid, arcs = self.space.grid(layout), self.choices.arcs
        junctions = self.space.circuit.junctions(grid.bus)
        slopes = np.zeros((2, *self.demand.injection.shape))
        slopes[:, junctions] = ac_slopes(grid, self.demand.injection[junctions])
        self._cut(slopes[:, arcs.head], self._arcs_of(layout)[:, None], spacing)

    def tighten_root(self, deadline: float) -> float:
        """Cut the model with fractional switches until its optimum stops rising."""
        bound = -np.inf
        for _ in range(ROOT_ROUNDS):
            if time.monotonic() > deadline:
                break
            solved = self.solver.relaxed()
            gain, bound = solved.bound - bound, max(bound, solved.bound)
            if not solved.optimal or gain < 1e-4 * abs(bound) or not self.cut_off(solved, SPACING):
                break
        return bound

    def branch(self, start: Layout, effort: Effort) -> Solved:
        is_taken = self._arcs_of(start)
        # The solver completes the start, so it may pick the upgrades on its edges.
        is_open = is_taken & np.isin(self.choices.edge, self.choices.edge[self.choices.is_upgraded])
        return self.solver.whole(effort, (self.model.taken[~is_open], 1.0 * is_taken[~is_open]))

    def cut_off(self, solved: Solved, spacing: float = 0.0) -> bool:
        """Add the tangents that a solution breaks, and say whether there were any."""
        flow, values = self.model.flow, solved.values
        is_broken = flow.shortfall(values) > 1e-7 + 1e-6 * values[flow.current]
        is_used = values[self.model.taken, None] > 1e-3
        return self._cut(flow.slopes(values), is_broken & is_used, spacing)

    def missed_cost(self, solved: Solved) -> float:
        """The price of the losses that more tangents would add to a solution."""
        flow, price = self.model.flow, self.space.case.study.economics.loss_price_per_mwh
        current = flow.shortfall(solved.values).clip(min=0).sum(axis=0)
        r = flow.arcs.ports.z.real * (solved.values[self.model.taken] > 0.5)
        return float(price * r @ current @ self.demand.hours)

    def layout(self, solved: Solved) -> Layout:
        return frozenset(self.choices.edge[solved.values[self.model.taken] > 0.5].tolist())

    def _arcs_of(self, layout: Layout) -> Bools:
        grid, arcs = self.space.grid(layout), self.choices.arcs
        node = np.zeros(len(self.space.circuit), int)
        node[self.space.circuit.junctions(grid.bus)] = np.arange(len(grid))
        return np.isin(self.choices.edge, list(layout)) & (node[arcs.tail] < node[arcs.head])

    def _cut(self, slopes: Floats, where: Bools, spacing: float) -> bool:
        where = where & (np.abs(slopes) > 1e-4)
        for known in self.slopes:
            where &= ~(np.abs(slopes - known) <= (spacing + 1e-6) * np.abs(slopes))
        if where.any():
            self.slopes.append(np.where(where, slopes, np.nan))
            self.model.flow.cut(self.solver, slopes, where)
        return bool(where.any())
