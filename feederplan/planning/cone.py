"""The branch-flow model with its cone (Eq. 14, 15, 17, 20, 22).

HiGHS has no cones, so tangent planes stand in for Eq. 20. Every one of them is valid, so the model
is a relaxation of the AC power flow however few it has. Voltages and currents are squared.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from feederplan.arrays import Bools, Complexes, Floats, Ints, incidence
from feederplan.grid.power_flow import power_flow
from feederplan.grid.radial import Grid
from feederplan.grid.two_ports import TwoPorts
from feederplan.planning.blocks import Blocks, Term
from feederplan.planning.solver import Solver


@dataclass(frozen=True)
class Arcs:
    """Branches with a direction, from their parent to their child."""

    tail: Ints
    head: Ints
    ports: TwoPorts
    is_counted: Bools  # whether its losses are paid for
    most_current: Floats  # through the series impedance


@dataclass(frozen=True)
class BranchFlow:
    """Variables, arcs by periods. The first axis of two is active and reactive."""

    arcs: Arcs
    sending: Ints  # the voltage at the tail
    receiving: Ints
    power: Ints  # into the series impedance
    current: Ints  # split as the power is, since a parabola needs fewer tangents than a cone

    def drawn(self, part: int) -> list[tuple[Ints, Floats, Ints]]:
        """The active or reactive power that arcs take from their ends: end, factor, variable."""
        arcs, ports = self.arcs, self.arcs.ports
        z, y_from, y_to = (
            (value.real, value.imag)[part]
            for value in (ports.z, ports.y_from.conj(), ports.y_to.conj())
        )
        one = np.ones(len(z))
        return [
            (arcs.tail, one, self.power[part]),
            (arcs.head, -one, self.power[part]),
            (arcs.tail, y_from * ports.ratio**2, self.sending),
            (arcs.head, y_to, self.receiving),
            *((arcs.head, z, current) for current in self.current),
        ]

    def losses(self) -> list[tuple[Floats, Ints]]:
        """Factors and variables that add up to the losses in MW."""
        return [
            ((factor * self.arcs.is_counted)[:, None], variables)
            for _, factor, variables in self.drawn(0)[2:]
        ]

    def slopes(self, values: Floats) -> Floats:
        """Where a solution stands on each parabola: its power over its voltage."""
        return values[self.power] / np.maximum(self._behind(values), 1e-9)

    def shortfall(self, values: Floats) -> Floats:
        """By how much a solution's currents fall short of its powers."""
        return self.slopes(values) * values[self.power] - values[self.current]

    def cut(self, solver: Solver, slopes: Floats, where: Bools) -> None:
        """Eq. 20: add the tangents current >= 2 slope power - slope^2 voltage."""
        slope = slopes[where]
        ratio = np.broadcast_to(self.arcs.ports.ratio[:, None], where.shape)[where]
        sending = np.broadcast_to(self.sending, where.shape)[where]
        columns = np.column_stack([self.current[where], self.power[where], sending])
        factors = np.column_stack([np.ones(len(slope)), -2 * slope, (slope * ratio) ** 2])
        solver.highs.addRows(
            *(len(slope), np.zeros(len(slope)), np.full(len(slope), np.inf), columns.size),
            np.arange(0, columns.size, 3, dtype=np.int32),
            columns.ravel().astype(np.int32),
            factors.ravel(),
        )

    def _behind(self, values: Floats) -> Floats:
        return values[self.sending] * self.arcs.ports.ratio[:, None] ** 2


def ac_slopes(grid: Grid, injection: Complexes) -> Floats:
    """`BranchFlow.slopes` by node in the exact flow; zero in a period that has none."""
    flow, branch = power_flow(grid, injection), grid.branch.as_columns()
    sent = flow.s_series + branch.z * np.abs(flow.s_series / flow.vm_pu) ** 2
    slope = sent / (branch.ratio * flow.vm_pu[grid.tree.parent]) ** 2 * flow.converged
    return np.array([slope.real, slope.imag])


def favour_proof(solver: Solver) -> None:
    """On these models HiGHS's heuristics take most of the time, and branching finds as much."""
    for heuristic in ("feasibility_jump", "rens", "rins", "root_reduced_cost"):
        solver.highs.setOptionValue(f"mip_heuristic_run_{heuristic}", False)
    solver.highs.setOptionValue("mip_heuristic_effort", 0.0)
    solver.highs.setOptionValue("mip_pscost_minreliable", 2)


def series_limit(ports: TwoPorts, loading_percent: Floats, vm_max_pu: Floats) -> Floats:
    """The most series current with which the current at the lower end can be within its limit."""
    return ports.rating_to * loading_percent / 100 + np.abs(ports.y_to) * vm_max_pu


def add_branch_flow(
    model: Blocks, arcs: Arcs, sending: Ints, receiving: Ints, taken: Ints
) -> BranchFlow:
    """Eq. 17 and 22. An arc that is not `taken` has no voltages, and carries nothing."""
    shape, ports = (2, *sending.shape), arcs.ports.as_columns()
    power = model.variables("power", shape, -np.inf)
    current = model.variables("current", shape)
    model.rows(
        "voltage_drop",
        (1.0, receiving),
        (-(ports.ratio**2), sending),
        (2 * ports.z.real, power[0]),
        (2 * ports.z.imag, power[1]),
        *((-(np.abs(ports.z) ** 2), part) for part in current),
        equal=0.0,
    )
    rated = np.isfinite(arcs.most_current)
    switch = np.broadcast_to(taken[:, None], sending.shape)[rated]
    model.rows(
        "rating",
        *((1.0, part[rated]) for part in current),
        (-(arcs.most_current[rated, None] ** 2), switch),
        at_most=0.0,
    )
    return BranchFlow(arcs, sending, receiving, power, current)


def at_places(places: Ints, size: int, factors: Floats | float, variables: Ints) -> Term:
    """Add variables, items by periods, into the rows of their places, places by periods."""
    periods = variables.shape[1]
    rows = np.where(places[:, None] < 0, -1, places[:, None] * periods + np.arange(periods))
    matrix: sparse.csr_array = incidence(rows, size * periods, np.reshape(factors, (-1, 1)))
    matrix.eliminate_zeros()
    return matrix, variables


def add_balances(
    model: Blocks,
    flow: BranchFlow,
    voltage: Ints,
    shunt: Complexes,
    injection: Complexes,
    given: tuple[list[Term], list[Term]],
) -> None:
    """Eq. 14 and 15. `given` has the active and reactive power that decisions put in."""
    size, places = len(voltage), np.arange(len(voltage))
    for part, name in enumerate(("active_balance", "reactive_balance")):
        drawn = [(places, (shunt.real, -shunt.imag)[part], voltage), *flow.drawn(part)]
        terms = [at_places(at, size, -factor, variables) for at, factor, variables in drawn]
        model.rows(name, *terms, *given[part], equal=-(injection.real, injection.imag)[part])


def add_sources(
    model: Blocks, sources: Ints, shape: tuple[int, ...], max_export_mw: float | None
) -> tuple[Term, Term]:
    """The active and reactive power that the sources put in."""
    supply = model.variables("supply", (2, len(sources), shape[1]), -np.inf)
    if max_export_mw is not None:
        model.rows("export", *((1.0, one) for one in supply[0]), at_least=-max_export_mw)
    active, reactive = (at_places(sources, shape[0], 1.0, part) for part in supply)
    return active, reactive
