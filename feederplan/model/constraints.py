"""Every network limit of a study, as a constraint with a kind, a node and a snapshot.

There are millions, so a model holds only those that are monitored.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import reduce
from typing import Self

import numpy as np

from feederplan.arrays import Bools, Floats, Ints, incidence, places_in
from feederplan.grid.node_limits import NodeLimits
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.problem import Problem
from feederplan.rules.settling import Settled


class Kind(IntEnum):
    HIGH_VOLTAGE = 0  # Eq. 21, in pu
    LOW_VOLTAGE = 1
    OUTFLOW = 2  # Eq. 22, as a share of what the branch may carry
    INFLOW = 3
    EXPORT = 4  # in MW, at the first node
    REVERSE_FLOW = 5  # Eq. 30, in MW, at each cluster's first node
    RISE = 6  # in pu, from the busbar above
    DROP = 7


CHANGES, LOADINGS = (Kind.RISE, Kind.DROP), (Kind.OUTFLOW, Kind.INFLOW)
VOLTAGES = (Kind.HIGH_VOLTAGE, Kind.LOW_VOLTAGE, *CHANGES)
NAMES = ("vm_max", "vm_min", "loading", "loading", "export", "reverse_flow", "vm_rise", "vm_drop")
# By kind. Surplus (1) presses on some limits, and scarcity (-1) on the others.
SIDE = np.array([1, -1, 1, -1, 1, 1, 1, -1])
# A fifth of what verification allows. A tighter one costs steps of the sequential LP.
TOLERANCE = np.array([2e-5, 2e-5, 2e-4, 2e-4, 1e-4, 1e-4, 2e-5, 2e-5])
# A limit is monitored within this distance. More makes models larger, less makes steps overshoot.
NEAR = np.array([2e-3, 2e-3, 0.03, 0.03, 0.05, 0.05, 2e-3, 2e-3])


@dataclass(frozen=True)
class Constraints:
    kind: Ints
    node: Ints
    snapshot: Ints

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, some: Ints | Bools | slice) -> Self:
        return type(self)(self.kind[some], self.node[some], self.snapshot[some])

    def __or__(self, other: "Constraints") -> Self:
        return self.join(self, other).unique()

    @classmethod
    def none(cls) -> Self:
        return cls(*np.empty((3, 0), int))

    @classmethod
    def where(cls, kind: Kind, marked: Bools) -> Self:
        """`marked` is nodes by snapshots."""
        node, snapshot = places_in(marked)
        return cls(np.full(len(node), kind), node, snapshot)

    @classmethod
    def join(cls, *parts: "Constraints") -> Self:
        return cls(*np.hstack([np.stack([part.kind, part.node, part.snapshot]) for part in parts]))

    def unique(self) -> Self:
        """Each once, in the order of their keys."""
        return self[np.unique(self.key, return_index=True)[1]]

    @property
    def key(self) -> Ints:
        return (self.snapshot << 32) + self.node * len(Kind) + self.kind

    @property
    def on_voltage(self) -> Bools:
        return (self.kind <= Kind.LOW_VOLTAGE) | (self.kind >= Kind.RISE)

    @property
    def on_loading(self) -> Bools:
        return (self.kind == Kind.OUTFLOW) | (self.kind == Kind.INFLOW)


def kinds_in(problem: Problem) -> list[Kind]:
    limits = problem.study.limits
    unused = {
        Kind.EXPORT: limits.max_export_mw is None,
        Kind.REVERSE_FLOW: limits.reverse_flow != "cluster",
        Kind.RISE: np.isinf(problem.limits.max_rise_pu).all(),
        Kind.DROP: np.isinf(problem.limits.max_drop_pu).all(),
    }
    return [kind for kind in Kind if not unused.get(kind)]


def excess(point: OperatingPoint, kind: Kind) -> Floats:
    """Nodes by snapshots: how far past the limit. Minus infinity where there is none."""
    return reduce(
        np.maximum, (_excess(point.problem, kind, point.limits, at) for at in point.at_edges)
    )


def excess_at(point: OperatingPoint, some: Constraints) -> Floats:
    """The same for some constraints."""
    return reduce(np.maximum, (excess_in(point, some, state) for state in point.at_edges))


def excess_in(
    point: OperatingPoint, some: Constraints, state: Settled, column: Ints | None = None
) -> Floats:
    """In one state: of all snapshots, or with a column for each constraint."""
    limits, past = point.limits, np.empty(len(some))
    if column is None:
        column = some.snapshot
    else:
        limits = limits.columns(some.snapshot)
    for kind in np.unique(some.kind):
        these = some.kind == kind
        past[these] = _excess(point.problem, Kind(kind), limits, state)[
            some.node[these], column[these]
        ]
    return past


def _excess(problem: Problem, kind: Kind, limits: NodeLimits, state: Settled) -> Floats:
    flow, injection = state.flow, state.injection
    if kind == Kind.HIGH_VOLTAGE:
        return flow.vm_pu - limits.vm_max_pu
    if kind == Kind.LOW_VOLTAGE:
        return limits.vm_min_pu - flow.vm_pu
    if kind in CHANGES:
        rise = flow.vm_pu - flow.vm_pu[limits.above]
        return rise - limits.max_rise_pu if kind == Kind.RISE else -rise - limits.max_drop_pu
    if kind in LOADINGS:
        most = limits.loading_percent
        return flow.loading_percent / most - np.where(np.isfinite(most), 1, np.inf)
    past = np.full(injection.shape, -np.inf)
    if kind == Kind.EXPORT:
        past[0] = flow.export_mw - (problem.study.limits.max_export_mw or 0.0)
    else:
        first = first_of_cluster(problem)
        past[first] = (incidence(first, len(past)) @ injection.real)[first]
    return past


def allowed_mva(point: OperatingPoint, node: Ints, snapshot: Ints) -> Floats:
    """What each branch may carry at its lower end, at 1 pu."""
    percent = np.broadcast_to(point.limits.loading_percent, point.injection.shape)
    return point.grid.rating_to[node] * percent[node, snapshot] / 100


def first_of_cluster(problem: Problem) -> Ints:
    """For each node, the first node of its cluster."""
    _, first, cluster = np.unique(problem.cluster, return_index=True, return_inverse=True)
    return first[cluster]
