"""The linear model: changes from an AC operating point, under the monitored limits.

A cluster's problem, the master problem and a dispatch differ only in which decisions are active,
how much may change, and which limits have a price.
"""

import numpy as np
from scipy import sparse

from feederplan.arrays import Bools, Complexes, Floats, Ints, picking
from feederplan.model.active_set import ActiveSet, Scope
from feederplan.model.builder import ACTIVE, REACTIVE, ModelBuilder, OperationBlock
from feederplan.model.radial.branch_flows import add_flows, add_losses
from feederplan.model.radial.branch_options import (
    FlowRows,
    add_loss_products,
    add_voltage_products,
    loss_cost_by_option,
)
from feederplan.model.radial.limit_rows import per_lift
from feederplan.model.radial.linearisation import Linearisation
from feederplan.model.radial.regulator_rows import loss_cost_by_regulator, losses_below
from feederplan.solver.algebra import Term
from feederplan.solver.highs import Solution

# Steps of a tap from its present position with a price of their own; any further one costs as the
# last. More follow the losses better, with more variables.
PRICED_STEPS = 4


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
        others = [*self._add_branch_options(), *self._add_regulators(), *self._add_lift()]
        self._add_limits([*taps, *others])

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
        self.builder.lazy_rows = np.append(self.builder.lazy_rows, self.limit_rows)

    def _add_tap_changers(self, changers: Ints, position: Ints) -> Term:
        """cost = price (2 s (iron - copper) + s^2 (3 copper + iron)), s = the change of ratio

        Copper losses fall with the voltage squared, and iron losses rise. Without the square a
        changer would swing from end to end. Returns the effect on the limits.
        """
        point = self.point
        grid = self.point.problem.grid
        when = np.arange(len(self.point.snapshots))
        copper, iron = losses_below(point, grid.changer_column("node")[changers])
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

    def _add_regulators(self) -> list[Term]:
        """cost = the change in losses with the voltage. Returns the effects on the limits."""
        listed = np.flatnonzero(self.builder.regulator >= 0)
        if not len(variables := self.builder.regulator[listed]):
            return []
        costs = sparse.csr_array(loss_cost_by_regulator(self.point)[:, listed])
        self.operating_costs.append((costs, variables))
        return [(self.linear.rows.by_regulator[:, listed], variables)]

    def _add_lift(self) -> list[Term]:
        """cost = -price lift, of an area's busbar by the rest. Returns the effect on the limits."""
        if (granted := self.point.problem.relaxation) is None:
            return []
        linear, snapshots = self.linear, self.point.snapshots
        lift = self.algebra.variables(len(snapshots), *granted.lift_pu)
        self.costs(lift, np.arange(len(snapshots)), -granted.lift_price / snapshots.hours)
        effect = per_lift(self.point, linear.constraints)[linear.rows.constraint]
        return [(picking(linear.row_snapshot, len(snapshots), effect), lift)]

    def _add_branch_options(self) -> list[Term]:
        """cost = the change in losses taken. Returns the effects on the limits."""
        linear, listed = self.linear, np.flatnonzero(self.builder.option >= 0)
        if not len(taken := self.builder.option[listed]):
            return []
        self.operating_costs.append((sparse.csr_array(loss_cost_by_option(linear, listed)), taken))
        if linear.loss_products == "exact":
            add_loss_products(self, linear, self.flows, self.losses)
        crossed, rows = add_voltage_products(self, linear, self.kept, self.flows)
        self.flow_rows.append(rows)
        return [(linear.rows.by_option[:, listed], taken), crossed]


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
