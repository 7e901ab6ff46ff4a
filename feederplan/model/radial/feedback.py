"""How inverters that follow their voltage change the effect of everything else on a limit."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from feederplan.arrays import Complexes, Floats, Ints, entries_of, with_entries
from feederplan.grid.power_flow import PowerFlowResult
from feederplan.model.operating_point import OperatingPoint
from feederplan.rules.settling import Settled

# A branch that acts on a row only through inverters is left out below this share of the best
# effect. A lower share makes rows denser.
LEAST_FEEDBACK = 2e-4


@dataclass(frozen=True)
class Feedback:
    """Its matrices are rows by branches. A lift is the pu by which a branch raises the voltage."""

    point: OperatingPoint
    state: Settled
    column: Ints  # of each row, in the state
    by_lift: sparse.csr_array  # if no inverter answers
    by_flow: sparse.csr_array  # complex: per MW and per Mvar upward

    @property
    def applies(self) -> bool:
        return self.point.problem.inverters.follows_voltage and bool(len(self.column))

    def at_present(self) -> sparse.csr_array:
        """The growth per lift, with every inverter on the part of its curve where it is now."""
        if not self.applies:
            return self.by_lift
        return self._with(self.point.rules.slope(self.state, self.column))

    def at_extremes(self) -> Iterator[sparse.csr_array]:
        """The same with the weakest and the strongest answers that other branch options could get.

        An inverter in its dead band does not answer now, but would without an upgrade.
        """
        if self.applies and len(self.point.problem.options):
            rules, (used, column) = self.point.rules, np.unique(self.column, return_inverse=True)
            vm_pu, offered = self.state.flow.vm_pu[:, used], self.state.offered_mw[:, used]
            ends = (each[rules.node] for each in self._reachable(vm_pu, used))
            for slope in rules.inverters.secants(offered, vm_pu[rules.node], *ends):
                yield self._with(slope[:, column])

    def _reachable(self, vm_pu: Floats, columns: Ints) -> tuple[Floats, Floats]:
        """The lowest and the highest voltage that options could give each node, within limits."""
        point, grid, options = self.point, self.point.grid, self.point.problem.options
        change = options.z - options.z[options.in_place(point.settings.options)]
        upward, lifts = -self.state.flow.s_series[:, columns], np.zeros((2, *vm_pu.shape))
        for part in (np.real, np.imag):
            ends = np.zeros((2, len(grid), 1))
            np.minimum.at(ends[0, :, 0], options.node, part(change))
            np.maximum.at(ends[1, :, 0], options.node, part(change))
            lifts += np.sort(ends * part(upward) / vm_pu, axis=0)
        lowest, highest = (vm_pu + grid.tree.along(each) for each in lifts)
        limits = point.problem.limits
        low, high = limits.vm_min_pu.min(axis=1)[:, None], limits.vm_max_pu.max(axis=1)[:, None]
        return np.maximum(lowest, np.minimum(low, vm_pu)), np.minimum(
            highest, np.maximum(high, vm_pu)
        )

    @cached_property
    def _growth(self) -> Complexes:
        """Nodes by rows: per injection, if no inverter answers."""
        by_drop = per_drop(self.by_lift, self.state.flow, self.column)
        direct = by_drop @ sparse.diags_array(self.point.grid.z) + self.by_flow
        return self.point.grid.tree.along(direct.T.toarray(order="C"))

    def _with(self, slope: Complexes) -> sparse.csr_array:
        vm_pu = self.state.flow.vm_pu[:, self.column]
        more = self.point.rules.feedback(vm_pu, slope, self._growth).T
        is_felt = np.abs(more * self.point.grid.z) > LEAST_FEEDBACK
        return self.by_lift + sparse.csr_array(more * is_felt)


def per_drop(by_lift: sparse.csr_array, flow: PowerFlowResult, column: Ints) -> sparse.csr_array:
    """The growth per unit of r P + x Q."""
    row, branch, values = entries_of(by_lift)
    return with_entries(by_lift, values / flow.vm_pu[branch, column[row]])
