"""The parts of a model that describe the network: flows, losses and limits.

Flows are changes from the AC operating point, upward positive. They change only between the
controlled nodes and the source, and alike along each stretch where nothing joins. So a model has
one flow for each such segment, and none at all in a slot where nothing is controlled.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from feederplan.arrays import Floats, Ints, incidence
from feederplan.planning.blocks import Term
from feederplan.planning.draft import MEAN_SHARE, Draft, Freedom, Injection

PIECES_IN_ALL = 3000  # a small model affords finer pieces of its losses
PIECES_EACH_WAY = (3, 48)


@dataclass(frozen=True)
class Flows:
    """The active or the reactive flows."""

    variable: Ints  # by segment
    slot: Ints
    reach: Floats
    segment: Ints  # branches by columns; -1 where the flow cannot change
    column: Ints  # of each slot in `segment`

    def term(self, by_branch: sparse.csr_array, slot: Ints) -> Term:
        """Rows on the branches' flows, each in one slot, as rows on these variables."""
        entries = by_branch.tocoo()
        segment = self.segment[entries.col, self.column[slot[entries.row]]]
        kept = segment >= 0
        shape = (len(slot), len(self.variable))
        matrix = sparse.coo_array((entries.data[kept], (entries.row[kept], segment[kept])), shape)
        return matrix, self.variable

    def cells(self) -> tuple[Ints, Ints, Ints]:
        """The branch, slot and segment of every flow that can change."""
        branch, column = np.nonzero(self.segment >= 0)
        segment = self.segment[branch, column]
        return branch, self.slot[segment], segment


@dataclass(frozen=True)
class Losses:
    """How a model follows the square of each flow."""

    rows: Ints  # by segment: its flow is the sum of its pieces
    bend: Floats  # by segment: the cost of an hour per square of its flow
    segment: Ints  # by piece
    width: Floats
    slope: Floats


def add_flows(model: Draft, power: int) -> Flows:
    """Eq. 14 or 15: a segment carries what is injected at its foot and what joins it there."""
    state, blocks = model.view.state, model.blocks
    tree, put = state.grid.tree, Injection.join(model.injections[power])
    slots, column = np.unique(put.slot, return_inverse=True)
    reach = np.zeros((len(tree), len(slots) + 1))  # the last column stands for all other slots
    np.add.at(reach, (put.node, column), np.maximum(put.reach, 1e-9))
    count = tree.below(reach > 0)
    carries = count > 0
    node, when = np.nonzero(carries & (tree.parent >= 0)[:, None])
    is_foot = carries.copy()
    alone = count[node, when] == count[tree.parent[node], when]
    is_foot[tree.parent[node[alone]], when[alone]] = False
    # In depth-first order, the first foot at or after a branch is the one of its segment.
    before: Ints = (np.cumsum(is_foot.T) - is_foot.T.ravel()).reshape(is_foot.T.shape).T
    segment, size = np.where(carries, before, -1), int(is_foot.sum())

    flow = blocks.variables(f"flow_{power}", size, -np.inf)
    node, when = node[~alone], when[~alone]
    balance = blocks.changes(
        f"balance_{power}",
        (-1, flow),
        (incidence(segment[tree.parent[node], when], size), flow[segment[node, when]]),
        (incidence(segment[put.node, column], size, put.per_unit), put.variable),
        equal=0,
    )
    model.defined.append((flow, balance))
    marginal = state.marginal_losses[put.node, put.slot]
    per_unit = put.per_unit * (marginal.imag if power else marginal.real)
    model.costs(put.variable, put.slot, state.problem.loss_price * per_unit)
    of_slot = np.full(len(state.slots), len(slots))
    of_slot[slots] = np.arange(len(slots))
    return Flows(
        flow, slots[np.nonzero(is_foot.T)[0]], tree.below(reach).T[is_foot.T], segment, of_slot
    )


def add_losses(
    model: Draft, power: int, flows: Flows, accuracy: float, friction: Floats | None
) -> Losses:
    """What losses add beyond their slope, in linear pieces that are finest at the present flow.

    Chords never promise too much, so a dispatch moves only for a true gain and comes to rest.
    Tangents never cost too much, so a search for whole numbers uses them, and gives a bound.
    `friction` is a further yearly price on any change of flow, by slot.
    """
    from_below = model.freedom >= Freedom.CHOICES
    state, size = model.view.state, len(flows.variable)
    branch, slot, segment = flows.cells()
    bend = state.problem.loss_price * np.bincount(segment, state.curvature[branch, slot], size)
    # A scenario that is far from the costliest hardly counts.
    cost = state.slots.year @ state.hourly_cost
    hours = state.slots.year[cost > cost.max() - 50 * accuracy].max(axis=0)
    hours = np.maximum(hours, MEAN_SHARE * state.slots.hours)
    yearly = np.maximum(bend * hours[flows.slot], 1e-30)
    finest = np.minimum(2 * np.sqrt(accuracy / max(size, 1) / yearly), flows.reach)
    most = np.clip(PIECES_IN_ALL // max(size, 1), *PIECES_EACH_WAY)
    count = (
        np.minimum(np.ceil(flows.reach / finest), most if friction is None else 1).astype(int)
        + from_below
    )

    of = np.repeat(np.arange(size), count)
    place = np.arange(len(of)) - (np.cumsum(count) - count)[of]
    growth = (flows.reach / finest)[of] ** (1 / np.maximum(count[of] - 1 - from_below, 1))
    lower, here, upper = (
        np.where(place + i > 0, finest[of] * growth ** (place + i - 1), 0.0) for i in (-1, 0, 1)
    )
    width = np.where(
        place + 1 < count[of], (upper - lower) / 2 if from_below else upper - here, np.inf
    )
    slope = bend[of] * (2 * here if from_below else here + upper)
    if friction is not None:
        slope += (friction / state.slots.hours)[flows.slot[of]]

    pieces = model.blocks.variables(f"loss_pieces_{power}", (2, len(of)), 0, width)
    model.costs(pieces, flows.slot[of], slope)
    rows = model.blocks.rows(
        f"pieces_{power}",
        (-1, flows.variable),
        (incidence(of, size), pieces[0]),
        (incidence(of, size, -1), pieces[1]),
        equal=0,
    )
    return Losses(rows, bend, of, width, slope)


def add_limits(model: Draft, flows: tuple[Flows, Flows]) -> tuple[Ints, Ints, Ints]:
    """Eq. 21, 22 and 30, each with a priced slack, so that every model has a solution.

    Returns which of the view's rows the model has, their numbers in it, and the slacks.
    """
    view, slack_price = model.view, model.slack_price
    kept = np.flatnonzero(slack_price[view.rows.limit] > 0)
    limits, of_row = np.unique(view.rows.limit[kept], return_inverse=True)
    slack = model.blocks.variables("slack", len(limits))
    model.penalties.append((slack_price[limits], slack))
    rows = model.blocks.changes(
        "limits",
        (-1, slack[of_row]),
        flows[0].term(view.rows.by_p[kept], view.row_slot[kept]),
        flows[1].term(view.rows.by_q[kept], view.row_slot[kept]),
        *((sparse.csr_array(matrix)[kept], variables) for matrix, variables in model.on_limits),
        at_most=-view.rows.excess[kept],
    )
    return kept, rows, slack
