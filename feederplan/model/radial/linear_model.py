"""The linear model: changes from an AC operating point, under the monitored limits.

A cluster's problem, the master problem and a dispatch differ only in which decisions are active,
how much may change, and which limits have a price.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from feederplan.arrays import Bools, Complexes, Floats, Ints, incidence
from feederplan.model.active_set import ActiveSet, Scope
from feederplan.model.builder import ACTIVE, REACTIVE, ModelBuilder, OperationBlock
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.radial.branch_flows import add_flows, add_losses
from feederplan.model.radial.linearisation import Linearisation
from feederplan.solver.algebra import Term
from feederplan.solver.highs import Solution

# Steps of a tap from its present position with a price of their own; any further one costs as the
# last. More follow the losses better, with more variables.
PRICED_STEPS = 4


class FlowRows(NamedTuple):
    """Rows that hold active and reactive flows, by branch, each in one snapshot."""

    rows: Ints
    snapshot: Ints
    forms: tuple[sparse.csr_array, ...]


class LinearBlock(OperationBlock):
    """`accuracy` is the error in annual cost that the losses' pieces may add near the point."""

    def __init__(
        self,
        builder: ModelBuilder,
        linear: Linearisation,
        active: ActiveSet,
        accuracy: float,
        slack_price: Floats | None = None,  # by constraint, in penalties; a free one is left out
        damping: Floats | None = None,
        weight: float = 1.0,
    ) -> None:
        super().__init__(builder, linear.point, active, weight)
        self.linear, self.accuracy, self.damping = linear, accuracy, damping
        self.slack_price = np.ones(len(linear.constraints)) if slack_price is None else slack_price
        self.kept = self.slack_price[linear.rows.constraint] > 0
        self.flow_rows: list[FlowRows] = []

    def add_network(self) -> None:
        taps = [self._add_tap_changers(*moved) for moved in self.taps]
        self.flows = add_flows(self, ACTIVE), add_flows(self, REACTIVE)
        self.losses = [add_losses(self, f, self.accuracy / 2, self.damping) for f in self.flows]
        self._add_limits([*taps, *self._add_branch_options()])

    def hourly_cost(self) -> Floats:
        return self.point.hourly_cost

    def in_surplus(self, without: Complexes) -> Bools:
        return self.linear.in_surplus(without)

    def row_excess(self, solution: Solution) -> Floats:
        """How far past its limit a solution puts each row that the model has."""
        program, values = self.builder.program, solution.values.copy()
        values[self.slack] = 0
        return program.matrix[self.limit_rows] @ values - program.row_upper[self.limit_rows]

    def _add_limits(self, others: list[Term]) -> None:
        """excess + sum of sensitivity change <= slack (Eq. 21, 22, 30)

        The slack has a price, so that every model has a solution.
        """
        rows, kept = self.linear.rows, np.flatnonzero(self.kept)
        when, sites = self.linear.row_snapshot[kept], np.flatnonzero(self.builder.size >= 0)
        limits, of_row = np.unique(rows.constraint[kept], return_inverse=True)
        self.slack = self.builder.slack(len(limits), self.slack_price[limits])
        others = [(rows.by_size[:, sites], self.builder.size[sites]), *others]
        self.limit_rows = self.algebra.changes(
            (-1, self.slack[of_row]),
            self.flows[ACTIVE].term(rows.by_p[kept], when),
            self.flows[REACTIVE].term(rows.by_q[kept], when),
            *((sparse.csr_array(matrix)[kept], variables) for matrix, variables in others),
            at_most=-rows.excess[kept],
        )

    def _add_tap_changers(self, changers: Ints, position: Ints) -> Term:
        """cost = price (2 s (iron - copper) + s^2 (3 copper + iron)), s = the change of ratio

        Copper losses fall with the voltage squared, and iron losses rise. Without the square a
        changer would swing from end to end. Returns the effect on the limits.
        """
        point, grid, when = (
            self.point,
            self.point.problem.grid,
            np.arange(len(self.point.snapshots)),
        )
        in_copper = point.curvature * np.abs(point.costly_flow.s_series) ** 2
        copper, iron = (
            point.problem.loss_price * grid.tree.below(loss)[grid.changer_column("node")[changers]]
            for loss in (in_copper, point.costly_flow.branch_loss_mw - in_copper)
        )
        step = grid.changer_column("vm_per_step")[changers, None]
        self.costs(position, when, 2 * step * (iron - copper))
        count = np.arange(PRICED_STEPS).reshape(-1, 1, 1, 1)
        widths = np.where(count + 1 < PRICED_STEPS, 1, np.inf)
        away = self.algebra.variables((PRICED_STEPS, 2, *position.shape), 0, widths)
        steps = ((sign, each[side]) for each in away for side, sign in enumerate((1, -1)))
        self.algebra.changes((1, position), *steps, equal=0)
        self.costs(away, when, (2 * count + 1) * step**2 * (3 * copper + iron).clip(0))

        by_tap = self.linear.rows.by_tap[:, changers].tocoo()
        at = by_tap.row, by_tap.col * len(when) + self.linear.row_snapshot[by_tap.row]
        matrix = sparse.coo_array((by_tap.data, at), (by_tap.shape[0], len(changers) * len(when)))
        return matrix, np.broadcast_to(position, (len(changers), len(when)))

    def _add_branch_options(self) -> list[Term]:
        """product >= least taken, and product >= dr P + dx Q - most (1 - taken)

        An option's effect on a voltage is a binary times a flow. McCormick's envelope makes that
        product exact at 0 and 1. Returns the effects on the limits.
        """
        point, linear, variable = self.point, self.linear, self.builder.option
        options, chosen, listed = point.problem.options, point.settings.options, variable >= 0
        if not listed.any():
            return []
        lost = loss_cost_by_option(point, np.flatnonzero(listed))
        self.operating_costs.append((sparse.csr_array(lost), variable[listed]))
        others = np.flatnonzero(listed & ~chosen)
        row, other, weight = voltage_entries(linear, others, self.kept)
        when, side = linear.row_snapshot[row], linear.row_side[row]
        least = linear.ranges.least_cross_term(others[other], when, side)
        can_change = [
            f.segment[options.node[others[other]], f.column[when]] >= 0 for f in self.flows
        ]
        matters = (least < 0) | can_change[0] | can_change[1]
        row, other, when, side = (each[matters] for each in (row, other, when, side))
        key = (other * len(point.snapshots) + when) * side + side
        _, first, of_entry = np.unique(key, return_index=True, return_inverse=True)
        option, when = others[other[first]], when[first]
        z = (options.z - options.z[options.in_place(chosen)])[option] * side[first]
        forms = tuple(
            incidence(options.node[option], len(point.grid), part).T.tocsr()
            for part in (z.real, z.imag)
        )
        most = (np.abs(z.real) + np.abs(z.imag)) * point.problem.usual_mw
        product = self.algebra.variables(len(option), -np.inf)
        self.algebra.rows((1, product), (-least[matters][first], variable[option]), at_least=0)
        on_flows = (flow.term(form, when) for flow, form in zip(self.flows, forms, strict=True))
        rows = self.algebra.rows((-1, product), (most, variable[option]), *on_flows, at_most=most)
        self.flow_rows.append(FlowRows(rows, when, forms))
        crossed = sparse.coo_array(
            (weight[matters], (row, of_entry)), (len(self.kept), len(option))
        )
        return [(linear.rows.by_option[:, listed], variable[listed]), (crossed, product)]


def linear_model(
    linear: Linearisation,
    active: ActiveSet,
    scope: Scope,
    accuracy: float,
    *,
    slack_price: Floats | None = None,
    damping: Floats | None = None,
) -> LinearBlock:
    """The model of one grid state."""
    builder = ModelBuilder(linear.point, active, scope)
    block = LinearBlock(builder, linear, active, accuracy, slack_price, damping)
    builder.build([block])
    return block


def voltage_entries(linear: Linearisation, options: Ints, rows: Bools) -> tuple[Ints, Ints, Floats]:
    """Each voltage row with each of these options on its path, and the weight of that branch."""
    entries = linear.rows.by_drop[rows][:, linear.point.problem.options.node[options]].tocoo()
    return np.flatnonzero(rows)[entries.row], entries.col.astype(int), np.abs(entries.data)


def loss_cost_by_option(point: OperatingPoint, some: Ints) -> Floats:
    """Scenarios by options: the change in a year's losses, at the present currents."""
    options, weights, flow = point.problem.options, point.snapshots.weights, point.costly_flow
    present = options.in_place(point.settings.options)[some]
    nodes, of_node = np.unique(options.node[some], return_inverse=True)
    squares = weights @ (np.abs(flow.s_series[nodes] / flow.vm_pu[nodes]) ** 2).T
    copper = squares[:, of_node] * (options.z[some] - options.z[present]).real
    iron = np.outer(weights.sum(axis=1), options.idle_loss_mw[some] - options.idle_loss_mw[present])
    return point.problem.loss_price * (copper + iron)
