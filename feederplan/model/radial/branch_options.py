"""What an option for a branch does in the linear model, alone and with a change of flow."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from feederplan.arrays import Bools, Floats, Ints, entries_of, incidence, picking
from feederplan.model.builder import OperationBlock
from feederplan.model.radial.branch_flows import FlowVariables, LossPieces
from feederplan.model.radial.linearisation import Linearisation
from feederplan.solver.algebra import Term

OVERVOLTAGE = 1.15  # a rating in MVA at 1 pu carries no more than this at any allowed voltage


class FlowRows(NamedTuple):
    """Rows that hold active and reactive flows, by branch, each in one snapshot."""

    rows: Ints
    snapshot: Ints
    forms: tuple[sparse.csr_array, ...]


def add_voltage_products(
    block: OperationBlock, linear: Linearisation, kept: Bools, flows: tuple[FlowVariables, ...]
) -> tuple[Term, FlowRows]:
    """product >= least taken, and product >= dr P + dx Q - most (1 - taken)

    An option's effect on a voltage is a binary times a flow. McCormick's envelope makes that
    product exact at 0 and 1. Returns its effect on the limits, and its rows.
    """
    point, variable, algebra = block.point, block.builder.option, block.algebra
    options, chosen = point.problem.options, point.settings.options
    others = np.flatnonzero((variable >= 0) & ~chosen)
    row, other, weight = voltage_entries(linear, others, kept)
    when, side = linear.row_snapshot[row], linear.row_side[row]
    least = linear.ranges.least_cross_term(others[other], when, side)
    can_change = [f.segment[options.node[others[other]], f.column[when]] >= 0 for f in flows]
    matters = (least < 0) | can_change[0] | can_change[1]
    row, other, when, side = (each[matters] for each in (row, other, when, side))
    key = (other * len(point.snapshots) + when) * side + side
    _, first, of_entry = np.unique(key, return_index=True, return_inverse=True)
    option, when = others[other[first]], when[first]
    z = (options.z - options.z[options.in_place(chosen)])[option] * side[first]
    forms = tuple(picking(options.node[option], len(point.grid), x) for x in (z.real, z.imag))
    most = (np.abs(z.real) + np.abs(z.imag)) * point.problem.usual_mw
    product = algebra.variables(len(option), -np.inf)
    algebra.rows((1, product), (-least[matters][first], variable[option]), at_least=0)
    on_flows = (flow.term(form, when) for flow, form in zip(flows, forms, strict=True))
    rows = algebra.rows((-1, product), (most, variable[option]), *on_flows, at_most=most)
    crossed = sparse.coo_array((weight[matters], (row, of_entry)), (len(kept), len(option)))
    return (crossed, product), FlowRows(rows, when, forms)


def add_loss_products(
    block: OperationBlock,
    linear: Linearisation,
    flows: tuple[FlowVariables, ...],
    losses: list[LossPieces],
) -> None:
    """cost = sum of (r_option / r - 1) part, with parts that add up to a branch's change of losses

    A part is 0 unless its option is taken, so a change of flow is priced at that resistance.
    """
    point, listed, algebra = block.point, np.flatnonzero(block.builder.option >= 0), block.algebra
    ratio, least, most = loss_changes(linear, listed)
    nodes, of_node = np.unique(point.problem.options.node[listed], return_inverse=True)
    place = np.full(len(point.grid), -1)
    place[nodes] = np.arange(len(nodes))
    part = algebra.variables(least.shape, -np.inf)
    taken = np.broadcast_to(block.builder.option[listed], part.shape)
    algebra.rows((1, part), (-least, taken), at_least=0)
    algebra.rows((1, part), (-most, taken), at_most=0)
    for scenario, hours in enumerate(point.snapshots.weights):
        terms: list[Term] = [(incidence(of_node, len(nodes), -1), part[scenario])]
        for power, (flow, pieces) in enumerate(zip(flows, losses, strict=True)):
            branch, when, segment = (each[place[flow.cells()[0]] >= 0] for each in flow.cells())
            bend = point.problem.loss_price * hours[when] * point.curvature[branch, when]
            upward = -point.costly_flow.s_series[branch, when]
            at, shape = (place[branch], segment), (len(nodes), len(flow.variable))
            slope = 2 * bend * (upward.real, upward.imag)[power]
            terms.append((sparse.csr_array((slope, at), shape), flow.variable))
            per_square = pieces.slope / np.maximum(pieces.bend[pieces.segment], 1e-30)
            square = sparse.csr_array((bend, at), shape) @ incidence(
                pieces.segment, shape[1], per_square
            )
            terms += [(square, one_way) for one_way in pieces.variables]
        algebra.rows(*terms, equal=0)
    by_scenario = np.repeat(np.arange(len(part)), len(listed))
    block.operating_costs.append(
        (incidence(by_scenario, len(part), np.tile(ratio, len(part))), part)
    )


def loss_changes(linear: Linearisation, some: Ints) -> tuple[Floats, Floats, Floats]:
    """For some options: the share more resistance, and by scenario the least and the most that new
    generation can change the cost of the branch's losses at today's resistance.
    """
    point, options, ranges = linear.point, linear.point.problem.options, linear.ranges
    node, present = options.node[some], options.z[options.in_place(point.settings.options)[some]]
    price = point.problem.loss_price * point.curvature[node]
    now = np.abs(point.costly_flow.s_series[node])
    further = np.abs(ranges.released) + np.maximum(ranges.up, ranges.down) + ranges.reactive
    share = point.limits.loading_percent[node] / 100
    then = np.minimum(now + further[node], OVERVOLTAGE * options.rating[some, None] * share)
    least, most = (
        point.snapshots.weights @ (price * flow**2).T for flow in (now, np.maximum(then, now))
    )
    return options.z[some].real / np.maximum(present.real, 1e-12) - 1, -least, most - least


def voltage_entries(linear: Linearisation, options: Ints, rows: Bools) -> tuple[Ints, Ints, Floats]:
    """Each voltage row with each of these options on its path, and the weight of that branch."""
    nodes = linear.point.problem.options.node[options]
    row, option, values = entries_of(linear.rows.by_drop[rows][:, nodes])
    return np.flatnonzero(rows)[row], option.astype(int), np.abs(values)


def may_help(linear: Linearisation, annual_cost: Floats) -> Bools:
    """The options that could beat the one in place, at a monitored limit or in cost."""
    point, rows, options = linear.point, linear.rows, linear.point.problem.options
    helps = np.zeros(len(options), bool)
    helps[rows.by_option.indices[rows.by_option.data < 0]] = True
    if point.problem.moves_flows:
        helps |= np.isin(options.node, rows.by_drop.indices)  # together with a change of flow
    more = annual_cost - annual_cost[options.in_place(point.settings.options)]
    return helps | (more + loss_cost_by_option(linear, np.arange(len(options))).min(axis=0) < 0)


def loss_cost_by_option(linear: Linearisation, some: Ints) -> Floats:
    """Scenarios by options: the change in a year's losses, as the model counts it."""
    cost = linear.option_losses[:, some]
    if linear.loss_products == "least":
        ratio, least, most = loss_changes(linear, some)
        cost += np.minimum(ratio * least, ratio * most)
    return cost
