"""What another option for a branch does to limits and losses, if the injections stay the same.

A lower bound is only as true as these effects. So they follow the squared voltage, in which an
impedance acts linearly. They count the branch's own losses, and what a voltage does to a current.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from feederplan.arrays import Floats, Ints, entries_of, incidence, scaled, with_entries
from feederplan.grid.power_flow import PowerFlowResult
from feederplan.model.operating_point import OperatingPoint

# An option elsewhere that changes a current by less than this share is left out of its row. A
# lower share ties more branches to each other in a model.
LEAST_SHARE = 5e-4
# An option's own lift of the voltage counts so many times in its losses, to stand for the others on
# its path. More widens the gap; less could lift the bound above a plan.
LIFTS = 2


@dataclass(frozen=True)
class OptionEffects:
    """For rows that each have a node, and a column of the flow."""

    point: OperatingPoint
    flow: PowerFlowResult
    node: Ints
    column: Ints

    def on_voltage(self, by_lift: sparse.csr_array, distance_pu: Floats) -> sparse.csr_array:
        """Rows by options. Each is exact where it moves the voltage by that distance to its limit.

        `by_lift` is rows by branches: the growth per pu by which a branch lifts the voltage.
        """
        if not len(self.point.problem.options):
            return sparse.csr_array((len(self.node), 0))
        both = 2 * self.flow.vm_pu[self.node, self.column] + distance_pu
        return scaled(1 / both, self._on_square(by_lift))

    def on_loading(self, allowed_mva: Floats) -> sparse.csr_array:
        """Rows by options: the MVA that each takes off what may pass, by rating and by voltage."""
        options, grid = self.point.problem.options, self.point.grid
        if not len(options):
            return sparse.csr_array((len(self.node), 0))
        present = options.rating[options.in_place(self.point.settings.options)]
        is_rated = np.isfinite(options.rating) & np.isfinite(present)
        ratio = np.divide(options.rating, present, np.ones(len(options)), where=is_rated)
        squares = self._on_square(scaled(allowed_mva > 0, grid.tree.paths[self.node]))
        row, option, values = entries_of(squares)
        square = self.flow.vm_pu[self.node[row], self.column[row]] ** 2
        higher = np.sqrt((1 + values / square).clip(0)) - 1
        is_own = options.node[option] == self.node[row]
        higher *= np.where(is_own, ratio[option], np.abs(higher) > LEAST_SHARE)
        by_rating = incidence(options.node, len(grid), ratio - 1)[self.node]
        return scaled(-allowed_mva, by_rating + with_entries(squares, higher))

    def _on_square(self, weights: sparse.csr_array) -> sparse.csr_array:
        """dv = 2 (dr P + dx Q) - (d|z|^2 + 2 (R dr + X dx)) l, for each weighted branch (Eq. 17)

        The flows are upward, and R + jX is the path above the branch, which carries its losses.
        """
        options, grid, flow = self.point.problem.options, self.point.grid, self.flow
        row, branch, values = entries_of(weights)
        column = self.column[row]
        upward = -flow.s_series[branch, column]
        current = np.abs(upward) ** 2 / flow.vm_pu[branch, column] ** 2
        by_z = 2 * (upward - current * (grid.tree.along(grid.z) - grid.z)[branch])
        turns = flow.level[self.node[row], column] / flow.level[branch, column]
        present = options.z[options.in_place(self.point.settings.options)]
        slopes = np.array([by_z.real, by_z.imag, -current]) * values * turns**2
        change = options.z - present
        changes = change.real, change.imag, np.abs(options.z) ** 2 - np.abs(present) ** 2
        # One product: each branch has three columns, which are summed into its options.
        columns = (3 * branch[:, None] + np.arange(3)).ravel()
        form = sparse.csr_array(
            (slopes.T.ravel(), columns, 3 * weights.indptr), (len(self.node), 3 * len(grid))
        )
        places = 3 * options.node + np.arange(3)[:, None]
        by_option = incidence(places, 3 * len(grid), changes)
        return form @ sparse.csr_array(
            (by_option.data, by_option.indices % len(options), by_option.indptr),
            (3 * len(grid), len(options)),
        )


def loss_slopes(point: OperatingPoint, some: Ints) -> Floats:
    """Scenarios by options: the change in a year's losses, by their slope at the present flows.

    Under load the losses are convex in the impedances and in the charging, so the slope never
    overstates them. A surplus lifts the voltage that it flows at, which takes something off.
    """
    options, weights, flow = point.problem.options, point.snapshots.weights, point.costly_flow
    present, marginal = options.in_place(point.settings.options)[some], point.marginal_losses
    nodes, of_node = np.unique(options.node[some], return_inverse=True)
    at_ends = (marginal[nodes] + marginal[point.grid.tree.parent[nodes]]) / 2
    cost = np.zeros((len(weights), len(some)))
    for slope, values in (
        (point.losses_by_impedance[nodes], options.z),
        ((1 - at_ends) * flow.vm_pu[nodes] ** 2, options.idle),
    ):
        cost += ((weights @ slope.conj().T)[:, of_node] * (values[some] - values[present])).real
    z, upward = options.z[some] - options.z[present], -flow.s_series[nodes]
    lifted = 2 * np.abs(upward) ** 2 * upward * (upward.real > 0) / flow.vm_pu[nodes] ** 4
    cost -= LIFTS * (z.real * ((weights @ lifted.conj().T)[:, of_node] * z).real).clip(0)
    cost *= point.problem.loss_price
    if (edge := point.problem.boundary) and edge.relaxation and options.upgrades:
        is_shared = np.isin(options.node, edge.path)
        own = np.zeros(len(options))
        own[is_shared] = edge.relaxation.option_cost
        own -= np.append(options.upgrades.annual_cost, 0.0)[options.upgrade]
        cost[:, is_shared[some]] = own[some[is_shared[some]]]
    return cost
