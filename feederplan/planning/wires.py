"""The parts of a model that describe upgrades and tap changers."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from feederplan.arrays import Bools, Floats, Ints, incidence
from feederplan.planning.branch_flows import Flows
from feederplan.planning.draft import Draft, Freedom
from feederplan.planning.state import State
from feederplan.planning.view import View

PRICED_STEPS = 4  # of a tap from its present position; any further one costs as the last


@dataclass(frozen=True)
class Upgrades:
    """The rows of a model's upgrades that its prices depend on."""

    one_choice: Ints  # by node; -1 where the model has no such row
    cross_terms: Ints
    cross_slot: Ints
    cross_forms: tuple[sparse.csr_array, sparse.csr_array]


def add_upgrades(model: Draft, flows: tuple[Flows, Flows]) -> Upgrades:
    """One choice for each branch, with its rating, its impedance and its losses."""
    view, state, blocks = model.view, model.view.state, model.blocks
    choices, chosen = state.problem.choices, state.point.chosen
    others = model.shortlist.choices & ~chosen & (model.freedom >= Freedom.CHOICES)
    listed = np.flatnonzero(others | (chosen & np.isin(choices.node, choices.node[others])))
    taken = blocks.variables("choice", len(listed), 0, 1, chosen[listed], integer=True)
    nodes, of_node = np.unique(choices.node[listed], return_inverse=True)
    one_choice = np.full(len(state.grid), -1)
    one_choice[nodes] = blocks.rows("one_choice", (incidence(of_node, len(nodes)), taken), equal=1)
    model.whole_numbers.append((taken, choices.node[listed]))
    model.decides("chosen", (listed,), taken)
    model.investment.append((choices.annual_cost[listed], taken))
    model.operation.append((sparse.csr_array(loss_cost_by_choice(state, listed)), taken))
    model.on_limits.append((view.rows.by_choice[:, listed], taken))

    # An upgrade's effect on a voltage is its choice times a flow. McCormick's envelope makes that
    # product exact at 0 and 1.
    moves = listed[others[listed]]
    row, move, weight = voltage_entries(view, moves, model.slack_price[view.rows.limit] > 0)
    slot, side = view.row_slot[row], view.row_side[row]
    least = view.envelope.least_cross_term(moves[move], slot, side) if len(row) else np.empty(0)
    can_change = [flow.segment[choices.node[moves[move]], flow.column[slot]] >= 0 for flow in flows]
    matters = (least < 0) | can_change[0] | can_change[1]
    row, move, slot, side = (each[matters] for each in (row, move, slot, side))
    _, first, of_entry = np.unique(
        (move * len(state.slots) + slot) * side + side, return_index=True, return_inverse=True
    )
    choice, slot, side = moves[move[first]], slot[first], side[first]
    z = (choices.z - choices.z[choices.in_place(chosen)])[choice] * side
    forms = tuple(
        incidence(choices.node[choice], len(state.grid), part).T.tocsr()
        for part in (z.real, z.imag)
    )
    is_taken = taken[np.searchsorted(listed, choice)]
    least = least[matters][first]
    most = (np.abs(z.real) + np.abs(z.imag)) * state.problem.usual_mw
    product = blocks.variables("cross_term", len(choice), -np.inf)
    blocks.rows("cross_term_left", (1, product), (-least, is_taken), at_least=0)
    cross_terms = blocks.rows(
        "cross_term_taken",
        (-1, product),
        (most, is_taken),
        *(flow.term(form, slot) for flow, form in zip(flows, forms, strict=True)),
        at_most=most,
    )
    shape = (len(view.rows.limit), len(choice))
    model.on_limits.append((sparse.coo_array((weight[matters], (row, of_entry)), shape), product))
    return Upgrades(one_choice, cross_terms, slot, (forms[0], forms[1]))


def voltage_entries(view: View, choices: Ints, rows: Bools) -> tuple[Ints, Ints, Floats]:
    """Each voltage row with each of these choices on its path, and the weight of that branch."""
    entries = view.rows.by_drop[rows][:, view.state.problem.choices.node[choices]].tocoo()
    return np.flatnonzero(rows)[entries.row], entries.col.astype(int), np.abs(entries.data)


def loss_cost_by_choice(state: State, listed: Ints) -> Floats:
    """Scenarios by choices: the change in a year's losses, at the present currents."""
    choices, slots, flow = state.problem.choices, state.slots, state.costly_flow
    present, node = choices.in_place(state.point.chosen)[listed], choices.node[listed]
    nodes, of_node = np.unique(node, return_inverse=True)
    squares = slots.year @ (np.abs(flow.s_series[nodes] / flow.vm_pu[nodes]) ** 2).T
    copper = squares[:, of_node] * (choices.z[listed] - choices.z[present]).real
    iron = np.outer(
        slots.year.sum(axis=1), choices.idle_loss_mw[listed] - choices.idle_loss_mw[present]
    )
    return state.problem.loss_price * (copper + iron)


def add_taps(model: Draft) -> None:
    """A position in each slot for changers that move on load, and one in all for the others."""
    view, state = model.view, model.view.state
    changers, slots = state.problem.changers, len(state.slots)
    for name, marks, positions in (
        ("on_load_taps", changers.on_load, slots),
        ("fixed_taps", changers.set_once & (model.freedom >= Freedom.CHOICES), 1),
    ):
        units = np.flatnonzero(marks & model.shortlist.changers)
        if not len(units):
            continue
        now = state.point.taps[units, :positions]
        lowest, highest = changers.lowest[units, None], changers.highest[units, None]
        position = model.blocks.variables(name, now.shape, lowest, highest, now, integer=True)
        model.whole_numbers.append((position, changers.node[units, None]))
        if marks is changers.on_load:
            model.positions = position.ravel()
        position = np.broadcast_to(position, (len(units), slots))
        model.decides("taps", (units,), position)
        by_tap = view.rows.by_tap[:, units].tocoo()
        entries = by_tap.data, (by_tap.row, by_tap.col * slots + view.row_slot[by_tap.row])
        model.on_limits.append(
            (sparse.coo_array(entries, (by_tap.shape[0], position.size)), position)
        )
        _add_tap_losses(model, name, units, position[:, :positions])


def _add_tap_losses(model: Draft, name: str, units: Ints, position: Ints) -> None:
    """Copper losses fall with the voltage squared, and iron losses rise. Each further step away
    from the present position costs more, or a changer would swing from end to end."""
    state, blocks = model.view.state, model.blocks
    changers, flow, slot = state.problem.changers, state.costly_flow, np.arange(len(state.slots))
    in_copper = state.curvature * np.abs(flow.s_series) ** 2
    copper, iron = (
        state.problem.loss_price * state.grid.tree.below(loss)[changers.node[units]]
        for loss in (in_copper, flow.branch_loss_mw - in_copper)
    )
    step = changers.vm_per_step[units, None]
    model.costs(position, slot, 2 * step * (iron - copper))
    count = np.arange(PRICED_STEPS).reshape(-1, 1, 1, 1)
    widths = np.where(count + 1 < PRICED_STEPS, 1, np.inf)
    away = blocks.variables(f"{name}_away", (PRICED_STEPS, 2, *position.shape), 0, widths)
    terms = ((sign, each[side]) for each in away for side, sign in enumerate((1, -1)))
    now = state.point.taps[units, : position.shape[1]]
    blocks.rows(f"{name}_steps", (1, position), *terms, equal=now.ravel())
    model.costs(away, slot, (2 * count + 1) * step**2 * (3 * copper + iron).clip(0))
