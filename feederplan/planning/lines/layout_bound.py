"""A lower bound on the cost of every layout, from the switching model with cutting planes."""

import time
from dataclasses import dataclass

import numpy as np

from feederplan.arrays import Bools, Floats
from feederplan.grid.power_flow import power_flow
from feederplan.model.radial.conic_model import ac_slopes
from feederplan.planning.lines.arcs import arcs_of
from feederplan.planning.lines.demand import Demand, resources
from feederplan.planning.lines.switching_model import Data, add_cut, switching_model
from feederplan.solver.highs import FAVOUR_PROOF, Effort
from feederplan.solver.pyomo_highs import PyomoSolver
from feederplan.topology.space import Layout, Space

# Each of these limits trades time against how close the bound comes. It is valid at any setting.
MOST_ARCS = 2500
CELLS_FOR_LEVELS, LOAD_LEVELS = 400, 3  # arcs times periods, and the most periods
SEEDS = 200  # layouts whose AC flows give the first tangents
SPACING = 0.05  # a tangent is new if its slope differs by this share from the others
ROOT_ROUNDS, ROUNDS = 30, 4  # of cuts on the relaxation, and of branch and cut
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
    gap, arcs, others = space.case.study.gap, arcs_of(space), resources(space, demand)
    is_covered = not (space.circuit.dependence.any() or any(each.moves_ratios for each in others))
    is_covered &= not len(space.circuit.holders) and bool((space.circuit.true_ends < 0).all())
    if (count := len(arcs.edge)) > MOST_ARCS or not is_covered:
        return Bound(-np.inf)
    is_shifted = any(each.shifts_energy for each in others)
    levels = 1 if is_shifted else int(np.clip(CELLS_FOR_LEVELS // count, 1, LOAD_LEVELS))
    means = demand.condensed(levels, with_extremes=False)
    relaxation = Relaxation(Data(space, arcs, means, resources(space, means)))
    for layout in seeds[:SEEDS]:
        relaxation.touch(layout)
    bound, found = relaxation.tighten_root(deadline), []
    nodes = int(NODE_WORK / (count * levels) ** 2)
    for _ in range(ROUNDS):
        seconds = deadline - time.monotonic()
        if not np.isfinite(bound) or bound >= enough or seconds <= 0 or not nodes:
            break
        proved, is_optimal, has_layout = relaxation.branch(
            seeds[0], Effort(gap / 2, 0.0, nodes, seconds)
        )
        bound = max(bound, proved)
        if has_layout:
            found.append(frozenset(arcs.edge[relaxation.values("taken") > 0.5].tolist()))
        if not is_optimal or relaxation.missed_cost() <= gap / 4 * abs(bound):
            break
        relaxation.cut_off()
        relaxation.touch(found[-1], spacing=0.0)
    return Bound(bound if np.isfinite(bound) else -np.inf, tuple(found))


class Relaxation:
    """The switching model in a live solver, which gathers tangents."""

    def __init__(self, data: Data) -> None:
        self.data, self.space, self.arcs = data, data.space, data.arcs
        self.model = switching_model(data)
        self.solver = PyomoSolver(self.model, **FAVOUR_PROOF)
        self.slopes: list[Floats] = []  # of the tangents so far, NaN where there is none

    def values(self, name: str) -> Floats:
        variables = self.model.component(name)
        shape = [len(each) for each in variables.index_set().subsets()]
        return np.reshape([each.value for each in variables.values()], shape)

    def touch(self, layout: Layout, spacing: float = SPACING) -> None:
        """Add the tangents at a layout's AC flow, on its edges with or without an upgrade."""
        grid, injection = self.space.grid(layout), self.data.demand.injection
        junctions, slopes = self.space.circuit.junctions(grid.bus), np.zeros((2, *injection.shape))
        slopes[:, junctions] = ac_slopes(grid, power_flow(grid, injection[junctions]))
        self._cut(slopes[:, self.arcs.head], self._arcs_of(layout)[:, None], spacing)

    def tighten_root(self, deadline: float) -> float:
        """Cut the linear relaxation until its optimum stops rising."""
        bound = -np.inf
        for _ in range(ROOT_ROUNDS):
            if time.monotonic() > deadline:
                break
            proved, is_optimal, _ = self.solver.solve()
            gain, bound = proved - bound, max(bound, proved)
            if not is_optimal or gain < 1e-4 * abs(bound) or not self.cut_off(SPACING):
                break
        return bound

    def branch(self, start: Layout, effort: Effort) -> tuple[float, bool, bool]:
        is_taken, edge = self._arcs_of(start), self.arcs.edge
        # The solver completes the start, so it may pick the upgrades on its edges.
        is_open = is_taken & np.isin(edge, edge[self.arcs.is_upgraded])
        for variable in self.model.component_data_objects(self.model.taken.ctype):
            variable.value = None
        for arc in np.flatnonzero(~is_open).tolist():
            self.model.taken[arc].value = int(is_taken[arc])
        return self.solver.solve(effort)

    def cut_off(self, spacing: float = 0.0) -> bool:
        """Add the tangents that the solution violates, and say whether there were any."""
        slopes, shortfall = self._on_parabolas()
        is_violated = shortfall > 1e-7 + 1e-6 * self.values("current")
        return self._cut(slopes, is_violated & (self.values("taken")[:, None] > 1e-3), spacing)

    def missed_cost(self) -> float:
        """The price of the losses that more tangents would add to the solution."""
        current = self._on_parabolas()[1].clip(min=0).sum(axis=0)
        r = self.arcs.ports.z.real * (self.values("taken") > 0.5)
        price = self.space.case.study.economics.loss_price_per_mwh
        return float(price * r @ current @ self.data.demand.hours)

    def _on_parabolas(self) -> tuple[Floats, Floats]:
        """The solution's power over its voltage, and how far its current falls short."""
        power = self.values("power")
        behind = self.values("sending") * self.arcs.ports.ratio[:, None] ** 2
        slopes = power / np.maximum(behind, 1e-9)
        return slopes, slopes * power - self.values("current")

    def _arcs_of(self, layout: Layout) -> Bools:
        grid, arcs = self.space.grid(layout), self.arcs
        node = np.zeros(len(self.space.circuit), int)
        node[self.space.circuit.junctions(grid.bus)] = np.arange(len(grid))
        return np.isin(arcs.edge, list(layout)) & (node[arcs.tail] < node[arcs.head])

    def _cut(self, slopes: Floats, where: Bools, spacing: float) -> bool:
        where = where & (np.abs(slopes) > 1e-4)
        for known in self.slopes:
            where &= ~(np.abs(slopes - known) <= (spacing + 1e-6) * np.abs(slopes))
        if where.any():
            self.slopes.append(np.where(where, slopes, np.nan))
            cuts = zip(np.argwhere(where).tolist(), slopes[where].tolist(), strict=True)
            self.solver.add([add_cut(self.model, self.data, k, a, t, s) for (k, a, t), s in cuts])
        return bool(where.any())
