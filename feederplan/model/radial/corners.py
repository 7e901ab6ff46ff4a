"""Each limit under the forecast errors that are worst for it: its corner of the uncertainty set."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from feederplan.arrays import Complexes, Floats, Ints, incidence
from feederplan.grid.losses import through_losses
from feederplan.grid.power_flow import PowerFlowResult
from feederplan.model.constraints import (
    CHANGES,
    SIDE,
    Constraints,
    Kind,
    excess_at,
    first_of_cluster,
)
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.uncertainty import Deviation

BATCH_CELLS = 1_000_000  # constraints times nodes and elements at once: speed against memory


@dataclass(frozen=True)
class Corners:
    constraints: Constraints
    by_p: Floats  # constraints by nodes: the constrained quantity's growth per MW injected
    by_q: Floats
    deviation: Deviation
    injection: Complexes  # nodes by constraints, beyond the forecast

    @cached_property
    def margin(self) -> Complexes:
        """What active (real) and reactive (imaginary) deviations add to each quantity."""
        active = np.einsum("ln,nl->l", self.by_p, self.injection.real)
        return active + 1j * np.einsum("ln,nl->l", self.by_q, self.injection.imag)


@dataclass(frozen=True)
class Evaluated:
    """Constraints in the AC power flow that decides them: their snapshot's, or their corner's."""

    constraints: Constraints
    excess: Floats
    flow: PowerFlowResult
    column: Ints
    corners: Corners | None = None


def evaluate(point: OperatingPoint, constraints: Constraints) -> Iterator[Evaluated]:
    if not (point.snapshots.safe and len(constraints)):
        yield Evaluated(
            constraints, excess_at(point, constraints), point.flow, constraints.snapshot
        )
        return
    for found in corners(point, constraints):
        some, column = found.constraints, np.arange(len(found.constraints))
        injection = point.injection[:, some.snapshot] + found.injection
        flow = point.flow_with(injection, some.snapshot)
        yield Evaluated(some, excess_at(point, some, injection, flow), flow, column, found)


def corners(point: OperatingPoint, constraints: Constraints) -> Iterator[Corners]:
    """In batches, which bounds the memory."""
    grid, flow = point.grid, point.flow
    elements = 2 * len(point.problem.load_node) + len(point.settings.size)
    batch = max(1, BATCH_CELLS // (len(grid) + elements))
    for start in range(0, len(constraints), batch):
        some = constraints[start : start + batch]
        on_path = voltage_form(point, some)
        turning = incidence(
            some.node, len(grid), 1.0 * some.on_loading * reactive_side(point, some)
        )
        by_branch = on_path @ sparse.diags_array(grid.z) + flow_form(point, some) + 1j * turning.T
        growth = grid.tree.along(by_branch.T.toarray(order="C"))
        # Losses decide between elements that are otherwise alike, as all are for an export.
        power = flow.s_series[:, some.snapshot] * (some.kind != Kind.REVERSE_FLOW)
        growth = through_losses(grid, power, flow.vm_pu[:, some.snapshot], growth, 0.0, sweeps=1).T
        periods = point.snapshots.period[some.snapshot]
        worst = point.uncertainty.worst(periods, growth.real, growth.imag)
        yield Corners(some, growth.real, growth.imag, worst, point.uncertainty.injection(worst))


def voltage_form(point: OperatingPoint, some: Constraints) -> sparse.csr_array:
    """Constraints by branches: 1 or -1 on the stretch whose drops add up to the voltage."""
    tree, side = point.grid.tree, SIDE[some.kind] * some.on_voltage
    row, branch = tree.paths[some.node].tocoo().coords
    is_shared = tree.holds(branch, point.limits.above[some.node[row]])
    kept = some.on_voltage[row] & ~(is_shared & np.isin(some.kind, CHANGES)[row])
    entries = 1.0 * side[row[kept]], (row[kept], branch[kept])
    return sparse.csr_array(entries, (len(some), len(tree)))


def flow_form(point: OperatingPoint, some: Constraints) -> sparse.csr_array:
    """Constraints by branches: the growth of a loading or an export with the upward active flow."""
    size, parent = len(point.grid), point.grid.tree.parent

    def rows(marked: np.ndarray, weight: Floats | float = 1.0) -> sparse.csr_array:
        return incidence(np.where(marked, some.node, -1), size, weight).T.tocsr()

    form = rows(some.on_loading, SIDE[some.kind])
    if (exports := some.kind == Kind.EXPORT).any():
        form += rows(exports) @ incidence(np.where(parent < 0, 0, -1), size)
    if (reverses := some.kind == Kind.REVERSE_FLOW).any():
        first = first_of_cluster(point.problem)
        leaving = incidence(first, size) - incidence(np.where(parent < 0, -1, first[parent]), size)
        form += rows(reverses) @ leaving
    return form


def reactive_side(point: OperatingPoint, some: Constraints) -> Floats:
    """Reactive power loads a branch more in the way that it flows now."""
    flows_down = point.flow.s_series[some.node, some.snapshot].imag > 0
    return np.where(some.on_loading & flows_down, -1.0, 1.0)
