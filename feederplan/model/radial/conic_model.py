"""The conic model: the branch-flow equations with their second-order cone (Eq. 14-22).

HiGHS has no cones, so tangent planes stand in for Eq. 20. Every one of them is valid, so the model
is a relaxation of the AC power flow however few it has. Voltages and currents are squared.
"""

import numpy as np
from scipy import sparse

from feederplan.arrays import Bools, Complexes, Floats, Ints, incidence
from feederplan.grid.branches import TRAFO
from feederplan.grid.power_flow import PowerFlowResult
from feederplan.grid.radial import Grid
from feederplan.grid.two_ports import TwoPorts
from feederplan.model.builder import ACTIVE, REACTIVE, OperationBlock
from feederplan.solver.algebra import Term


class ConicBlock(OperationBlock):
    """Variables are branches by snapshots. A first axis of two is active and reactive."""

    def add_network(self) -> None:
        grid = self.point.grid
        self.head = np.flatnonzero(~grid.is_source)
        self.tail, self.ports = grid.tree.parent[self.head], grid.branch.take(self.head)
        self._add_branch_flow()
        self._add_balance(ACTIVE)
        self._add_balance(REACTIVE)
        self.loses(self.voltage, grid.stub_loss_mw[:, None])
        is_counted = ~np.isin(self.head, grid.part_node[grid.parts.kind > TRAFO])
        for _, factor, variables in self._drawn(ACTIVE):
            self.loses(variables, (factor * is_counted)[:, None])

    def hourly_cost(self) -> Floats:
        point = self.point
        return point.hourly_cost - point.problem.loss_price * point.flow.loss_mw

    def in_surplus(self, without: Complexes) -> Bools:
        return np.zeros(without.shape, bool)

    def _add_branch_flow(self) -> None:
        """v_head = ratio^2 v_tail - 2 (r P + x Q) + |z|^2 l, within the limits (Eq. 17, 21, 22)

        The current l is split as the power is, since a parabola needs fewer tangents than a cone.
        """
        grid, limits, algebra = self.point.grid, self.point.limits, self.algebra
        lowest, highest = (
            np.where(grid.is_source[:, None], grid.source_vm_pu[:, None], band)
            for band in (limits.vm_min_pu, limits.vm_max_pu)
        )
        self.voltage = algebra.variables(self.point.injection.shape, lowest**2, highest**2)
        shape, ports = (2, *self.voltage[self.head].shape), self.ports.as_columns()
        self.power, self.current = algebra.variables(shape, -np.inf), algebra.variables(shape)
        algebra.rows(
            (1.0, self.voltage[self.head]),
            (-(ports.ratio**2), self.voltage[self.tail]),
            (2 * ports.z.real, self.power[ACTIVE]),
            (2 * ports.z.imag, self.power[REACTIVE]),
            *((-(np.abs(ports.z) ** 2), part) for part in self.current),
            equal=0.0,
        )
        most = series_limit(ports, limits.loading_percent[self.head], highest[self.head])
        most = np.broadcast_to(most**2, shape[1:])
        algebra.rows(*((1.0, part) for part in self.current), at_most=most)

    def _add_balance(self, power: int) -> None:
        """injection + arriving flow = leaving flows + losses + shunts (Eq. 14, 15)"""
        point, grid, put = self.point, self.point.grid, self.injection(power)
        shape, sources = point.injection.shape, np.flatnonzero(grid.is_source)

        def at(nodes: Ints, factors: Floats | float, variables: Ints) -> Term:
            rows = nodes[:, None] * shape[1] + np.arange(shape[1])
            return incidence(rows, point.injection.size, np.reshape(factors, (-1, 1))), variables

        supply = self.algebra.variables((len(sources), shape[1]), -np.inf)
        if power == ACTIVE and (most := point.problem.study.limits.max_export_mw) is not None:
            self.algebra.rows(*((1.0, one) for one in supply), at_least=-most)
        given = point.injection + grid.fixed_injection[:, None]
        self.algebra.changes(
            at(sources, 1.0, supply),
            at(self.head, 1.0, self.power[power]),
            at(self.tail, -1.0, self.power[power]),
            at(np.arange(len(grid)), (-grid.shunt.real, grid.shunt.imag)[power], self.voltage),
            *(at(nodes, -factor, variables) for nodes, factor, variables in self._drawn(power)),
            (incidence(put.node * shape[1] + put.snapshot, given.size, put.per_unit), put.variable),
            equal=-(given.real, given.imag)[power],
        )

    def _drawn(self, power: int) -> list[tuple[Ints, Floats, Ints]]:
        """What branches take for themselves: at which end, the factor and the variable."""
        z, y_from, y_to = drawn_per_square(self.ports)[power]
        ends = (
            (self.tail, y_from, self.voltage[self.tail]),
            (self.head, y_to, self.voltage[self.head]),
        )
        return [*ends, *((self.head, z, part) for part in self.current)]

    def slopes(self, values: Floats) -> Floats:
        """Where a solution stands on each parabola: its power over its voltage."""
        behind = values[self.voltage[self.tail]] * self.ports.ratio[:, None] ** 2
        return values[self.power] / np.maximum(behind, 1e-9)

    def cuts(self, slopes: Floats, where: Bools) -> sparse.csr_array:
        """l >= 2 slope P - slope^2 ratio^2 v_tail, a tangent of l v >= P^2 (Eq. 20)"""
        ratio = np.broadcast_to(self.ports.ratio[:, None], where.shape)[where]
        sending, slope = np.broadcast_to(self.voltage[self.tail], where.shape)[where], slopes[where]
        columns = np.column_stack([self.current[where], self.power[where], sending])
        factors = np.column_stack([np.ones(len(slope)), -2 * slope, (slope * ratio) ** 2])
        entries = factors.ravel(), columns.ravel(), np.arange(0, columns.size + 1, 3)
        return sparse.csr_array(entries, (len(slope), len(self.algebra.present)))


def drawn_per_square(ports: TwoPorts) -> Floats:
    """Active and reactive: what a branch takes per square of its current and of its voltages."""
    each = np.array([ports.z, ports.y_from.conj() * ports.ratio**2, ports.y_to.conj()])
    return np.array([each.real, each.imag])


def ac_slopes(grid: Grid, flow: PowerFlowResult) -> Floats:
    """`ConicBlock.slopes` by node in an exact flow; zero in a period that has none."""
    branch = grid.branch.as_columns()
    sent = flow.s_series + branch.z * np.abs(flow.s_series / flow.vm_pu) ** 2
    slope = sent / (branch.ratio * flow.vm_pu[grid.tree.parent]) ** 2 * flow.converged
    return np.array([slope.real, slope.imag])


def series_limit(ports: TwoPorts, loading_percent: Floats, vm_max_pu: Floats) -> Floats:
    """The most series current with which the current at the lower end can be within its limit."""
    return ports.rating_to * loading_percent / 100 + np.abs(ports.y_to) * vm_max_pu
