"""Flows and losses in the linear model.

Flows are changes from the AC operating point, upward positive. They change only between the
controlled nodes and the source, and alike along each stretch where nothing joins. So a model has
one flow for each such segment, and none at all in a snapshot where nothing is controlled.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from feederplan.arrays import Floats, Ints, entries_of, incidence, places_in
from feederplan.model.active_set import Scope
from feederplan.model.builder import MEAN_SHARE, OperationBlock
from feederplan.solver.algebra import Term

# Pieces of the losses in a whole model, and the least and most for each flow and direction.
# More pieces make each step slower, and fewer steps are needed.
PIECES_IN_ALL, PIECES_EACH_WAY = 3000, (3, 48)


@dataclass(frozen=True)
class FlowVariables:
    """The active or the reactive flows."""

    variable: Ints  # by segment
    snapshot: Ints
    reach: Floats
    segment: Ints  # branches by columns; -1 where the flow cannot change
    column: Ints  # of each snapshot in `segment`

    def term(self, by_branch: sparse.csr_array, snapshot: Ints) -> Term:
        """Rows on the branches' flows, each in one snapshot, as rows on these variables."""
        row, branch, values = entries_of(by_branch)
        segment = self.segment[branch, self.column[snapshot[row]]]
        kept, shape = segment >= 0, (len(snapshot), len(self.variable))
        matrix = sparse.coo_array((values[kept], (row[kept], segment[kept])), shape)
        return matrix, self.variable

    def cells(self) -> tuple[Ints, Ints, Ints]:
        """The branch, snapshot and segment of every flow that can change."""
        branch, column = places_in(self.segment >= 0)
        segment = self.segment[branch, column]
        return branch, self.snapshot[segment], segment


@dataclass(frozen=True)
class LossPieces:
    """How a model follows the square of each flow."""

    rows: Ints  # by segment: its flow is the sum of its pieces
    bend: Floats  # by segment: the cost of an hour per square of its flow
    free: Floats  # by segment: how far its flow may be from that sum
    segment: Ints  # by piece
    width: Floats
    slope: Floats
    variables: Ints  # for each direction


def add_flows(block: OperationBlock, power: int) -> FlowVariables:
    """flow = the change of the injection at its foot + the flows that join there (Eq. 14, 15)

    Each injection also pays for its marginal losses.
    """
    point, algebra = block.point, block.algebra
    tree, put = point.grid.tree, block.injection(power)
    snapshots, column = np.unique(put.snapshot, return_inverse=True)
    reach = np.zeros((len(tree), len(snapshots) + 1))  # the last column stands for all the others
    np.add.at(reach, (put.node, column), np.maximum(put.reach, 1e-9))
    count = tree.below(reach > 0)
    carries = count > 0
    node, when = places_in(carries & (tree.parent >= 0)[:, None])
    is_foot = carries.copy()
    alone = count[node, when] == count[tree.parent[node], when]
    is_foot[tree.parent[node[alone]], when[alone]] = False
    # In depth-first order, the first foot at or after a branch is the one of its segment.
    before: Ints = (np.cumsum(is_foot.T) - is_foot.T.ravel()).reshape(is_foot.T.shape).T
    segment, size = np.where(carries, before, -1), int(is_foot.sum())

    flow = algebra.variables(size, -np.inf)
    node, when = node[~alone], when[~alone]
    balance = algebra.changes(
        (-1, flow),
        (incidence(segment[tree.parent[node], when], size), flow[segment[node, when]]),
        (incidence(segment[put.node, column], size, put.per_unit), put.variable),
        equal=0,
    )
    block.builder.basis.append((flow, balance))
    marginal = point.marginal_losses[put.node, put.snapshot]
    lost = put.per_unit * (marginal.imag if power else marginal.real)
    block.costs(put.variable, put.snapshot, point.problem.loss_price * lost)
    of_snapshot = np.full(len(point.snapshots), len(snapshots))
    of_snapshot[snapshots] = np.arange(len(snapshots))
    when, most = snapshots[np.nonzero(is_foot.T)[0]], tree.below(reach).T[is_foot.T]
    return FlowVariables(flow, when, most, segment, of_snapshot)


def add_losses(
    block: OperationBlock, flows: FlowVariables, accuracy: float, damping: Floats | None
) -> LossPieces:
    """cost = price r flow^2 / V^2, in linear pieces that are finest at the present flow (Eq. 13)

    Chords never promise too much, so a dispatch moves only for a true gain and comes to rest.
    Tangents never cost too much, so a search for integers uses them, and gives a bound.
    `damping` is a further yearly price on any change of flow, by snapshot.
    """
    from_below = block.builder.scope >= Scope.INTEGERS
    point, snapshots, size = block.point, block.point.snapshots, len(flows.variable)
    branch, when, segment = flows.cells()
    bend = point.problem.loss_price * np.bincount(segment, point.curvature[branch, when], size)
    # A scenario that is far from the costliest hardly counts.
    cost = snapshots.weights @ point.hourly_cost
    hours = snapshots.weights[cost > cost.max() - 50 * accuracy].max(axis=0)
    hours = np.maximum(hours, MEAN_SHARE * snapshots.hours)
    yearly = np.maximum(bend * hours[flows.snapshot], 1e-30)
    finest = np.minimum(2 * np.sqrt(accuracy / max(size, 1) / yearly), flows.reach)
    most = np.clip(PIECES_IN_ALL // max(size, 1), *PIECES_EACH_WAY) if damping is None else 1
    count = np.minimum(np.ceil(flows.reach / finest), most).astype(int) + from_below

    of = np.repeat(np.arange(size), count)
    place = np.arange(len(of)) - (np.cumsum(count) - count)[of]
    growth = (flows.reach / finest)[of] ** (1 / np.maximum(count[of] - 1 - from_below, 1))
    lower, here, upper = (
        np.where(place + i > 0, finest[of] * growth ** (place + i - 1), 0.0) for i in (-1, 0, 1)
    )
    width = (upper - lower) / 2 if from_below else upper - here
    width = np.where(place + 1 < count[of], width, np.inf)
    slope = bend[of] * (2 * here if from_below else here + upper)
    if damping is not None:
        slope += (damping / snapshots.hours)[flows.snapshot[of]]

    # The tangent at the present flow costs nothing. As its row's range it needs no variable.
    is_free = (place == 0) & (from_below and damping is None)
    free = np.bincount(of[is_free], width[is_free], size).astype(float)
    of, width, slope = of[~is_free], width[~is_free], slope[~is_free]

    pieces = block.algebra.variables((2, len(of)), 0, width)
    block.costs(pieces, flows.snapshot[of], slope)
    both_ways = (incidence(of, size), pieces[0]), (incidence(of, size, -1), pieces[1])
    rows = block.algebra.rows((-1, flows.variable), *both_ways, at_least=-free, at_most=free)
    return LossPieces(rows, bend, free, of, width, slope, pieces)
