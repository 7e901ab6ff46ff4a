"""Every limit of a study, as one measure with one linear form.

A limit is a kind, a node and a slot. There are millions, so the models hold only those watched.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np
from scipy import sparse

from feederplan.arrays import Bools, Complexes, Floats, Ints, incidence
from feederplan.grid.power_flow import PowerFlowResult
from feederplan.grid.radial import Grid
from feederplan.planning.problem import Problem


class Kind(IntEnum):
    HIGH_VOLTAGE = 0  # Eq. 21, in pu
    LOW_VOLTAGE = 1
    OUTFLOW = 2  # Eq. 22, as a share of what the branch may carry
    INFLOW = 3
    EXPORT = 4  # in MW, at the first node
    REVERSE_FLOW = 5  # Eq. 30, in MW, at each cluster's first node


# By kind. Surplus (1) presses on some limits, and scarcity (-1) on the others.
SIDE = np.array([1, -1, 1, -1, 1, 1])
TOLERANCE = np.array([2e-5, 2e-5, 2e-4, 2e-4, 1e-4, 1e-4])
NEAR = np.array([2e-3, 2e-3, 0.03, 0.03, 0.05, 0.05])


@dataclass(frozen=True)
class Limits:
    """Some limits."""

    kind: Ints
    node: Ints
    slot: Ints

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, some: Ints | Bools | slice) -> Self:
        return type(self)(self.kind[some], self.node[some], self.slot[some])

    @classmethod
    def none(cls) -> Self:
        return cls(*np.empty((3, 0), int))

    @classmethod
    def join(cls, *parts: "Limits") -> Self:
        return cls(*np.hstack([np.stack([part.kind, part.node, part.slot]) for part in parts]))

    @property
    def key(self) -> Ints:
        return (self.slot << 32) + (self.node << 3) + self.kind

    def __or__(self, other: "Limits") -> Self:
        """Both, each limit once, in the order of the slots."""
        both = self.join(self, other)
        return both[np.unique(both.key, return_index=True)[1]]

    @property
    def on_voltage(self) -> Bools:
        return self.kind <= Kind.LOW_VOLTAGE

    @property
    def on_loading(self) -> Bools:
        return (self.kind == Kind.OUTFLOW) | (self.kind == Kind.INFLOW)


def kinds_in(problem: Problem) -> list[Kind]:
    limits = problem.study.limits
    unused = {
        Kind.EXPORT: limits.max_export_mw is None,
        Kind.REVERSE_FLOW: limits.reverse_flow != "cluster",
    }
    return [kind for kind in Kind if not unused.get(kind)]


def excess(problem: Problem, kind: Kind, flow: PowerFlowResult, injection: Complexes) -> Floats:
    """Nodes by states: how far past the limit. Minus infinity where there is none."""
    limits = problem.limits
    if kind == Kind.HIGH_VOLTAGE:
        return flow.vm_pu - limits.vm_max_pu[:, None]
    if kind == Kind.LOW_VOLTAGE:
        return limits.vm_min_pu[:, None] - flow.vm_pu
    if kind in (Kind.OUTFLOW, Kind.INFLOW):
        most = limits.loading_percent[:, None]
        return np.where(np.isfinite(most), flow.loading_percent / most - 1, -np.inf)
    past = np.full(injection.shape, -np.inf)
    if kind == Kind.EXPORT:
        past[0] = flow.export_mw - (problem.study.limits.max_export_mw or 0.0)
    else:
        first = np.unique(_first_of_cluster(problem))
        past[first] = (incidence(_first_of_cluster(problem), len(past)) @ injection.real)[first]
    return past


def excess_at(
    problem: Problem, limits: Limits, flow: PowerFlowResult, injection: Complexes, state: Ints
) -> Floats:
    """The same for some limits, each in one column of the flow."""
    past = np.empty(len(limits))
    for kind in np.unique(limits.kind):
        these = limits.kind == kind
        past[these] = excess(problem, Kind(kind), flow, injection)[limits.node[these], state[these]]
    return past


def allowed_mva(
    problem: Problem, grid: Grid, flow: PowerFlowResult, node: Ints, state: Ints
) -> Floats:
    """What each branch may carry at its lower end."""
    share = problem.limits.loading_percent[node] / 100
    return grid.rating_to[node] * flow.vm_pu[node, state] * share


def linear_forms(problem: Problem, grid: Grid) -> tuple[sparse.csr_array, sparse.csr_array]:
    """How each limit's measure grows with the upward active and reactive flow on each branch.

    The row of a limit is its kind times the number of nodes, plus its node.
    """
    size, parent = len(grid), grid.tree.parent
    each, nothing = sparse.eye_array(size), sparse.csr_array((size, size))
    r, x = (problem.paths @ sparse.diags_array(part) for part in (grid.z.real, grid.z.imag))
    export = incidence(np.where(parent < 0, 0, -1), size)
    first = _first_of_cluster(problem)
    reverse = incidence(first, size) - incidence(np.where(parent < 0, -1, first[parent]), size)
    by_p = sparse.vstack([r, -r, each, -each, export, reverse], format="csr")
    return by_p, sparse.vstack([x, -x, each, each, nothing, nothing], format="csr")


def _first_of_cluster(problem: Problem) -> Ints:
    _, first, cluster = np.unique(problem.cluster, return_index=True, return_inverse=True)
    return first[cluster]
