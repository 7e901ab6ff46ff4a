"""What the decisions outside a shortlist could still save, at a model's prices.

Those that promise most enter the shortlist. What all could save at most, taken from the model's
cost, is a bound for the whole problem.
"""

from dataclasses import dataclass

import numpy as np

from feederplan.arrays import Bools, Floats, incidence, rank
from feederplan.planning.draft import Freedom
from feederplan.planning.prices import Prices
from feederplan.planning.shortlist import Shortlist
from feederplan.planning.view import View
from feederplan.planning.wires import loss_cost_by_choice, voltage_entries

HELPFUL = 0.1  # of the best effect in the same slot
FIRST_PV_SITES = 150
CHOICES_AT_ONCE = 400


@dataclass(frozen=True)
class Promise:
    """The decisions that should enter, and the most that all outside the shortlist could save."""

    entering: Shortlist
    saving: float
    choice_cost: Floats  # what taking each choice adds to the bound, at least


def promise(prices: Prices, shortlist: Shortlist, freedom: Freedom, accuracy: float) -> Promise:
    """Of inverters, PV sites and upgrades. Storage sites are priced apart, as that takes longer."""
    state = prices.view.state
    problem, generators = state.problem, state.problem.generators
    may_site = freedom >= (Freedom.CHOICES if generators.sizing.is_lumpy else Freedom.SIZES)
    everything = Shortlist.everything(state, invest=may_site)
    most_mw = min(generators.sizing.most_mw, problem.ceiling_mw)
    grows = everything.pv & (freedom >= Freedom.SIZES)
    size = np.where(grows, most_mw, state.point.size)[:, None]

    # What a column could save per unit of size, if it went all the way.
    price = prices.reactive[generators.node]
    most = generators.reactive_share * generators.rating[:, None]
    reactive = (np.abs(price) * most + price * state.point.reactive).clip(0)
    reactive *= everything.reactive & ~shortlist.reactive
    relief = -curtailment_cost(prices)
    curtailment = relief.clip(0) * state.slots.curtailable
    curtailment *= everything.curtailment & ~shortlist.curtailment

    outside = everything.pv & ~shortlist.pv
    profit = ((reactive + curtailment).sum(axis=1) - _pv_cost(prices)).clip(0) * outside
    # Each site adds flows in every sunny slot, and the best few often leave nothing for the rest.
    room = FIRST_PV_SITES if not shortlist.pv.any() else 2 + shortlist.pv.sum() // 4
    pv = (profit * most_mw > accuracy / 100) & (rank(0 * generators.node, profit) < room)
    reactive, curtailment = (
        each * size * (~outside | pv)[:, None] for each in (reactive, curtailment)
    )
    saving = profit.sum() * most_mw + (reactive + curtailment)[~outside].sum()

    cost: Floats = np.zeros(len(shortlist.choices))
    choices = np.zeros(len(cost), bool)
    if freedom >= Freedom.CHOICES and len(cost):
        cost = _choice_cost(prices)
        gain = (-cost).clip(0) * ~shortlist.choices
        leads = rank(problem.choices.node, gain) == 0
        choices = (gain > 1e-6 * accuracy) & (rank(0 * leads, gain) < CHOICES_AT_ONCE)
        saving += gain[leads].sum()

    entering = Shortlist(
        pv,
        np.zeros_like(shortlist.stores),
        choices,
        shortlist.changers,
        _most_of(curtailment, relief, accuracy / 8),
        _most_of(reactive, np.abs(price), accuracy / 4),
    )
    return Promise(entering, float(saving), cost)


def curtailment_cost(prices: Prices) -> Floats:
    """Generators by slots: of curtailing a MW."""
    problem, slots = prices.view.state.problem, prices.view.state.slots
    forgone = problem.curtailment_price + problem.generators.tariff[:, None]
    capped = prices.cap @ slots.year
    return forgone * prices.hours + capped - prices.active[problem.generators.node]


def _pv_cost(prices: Prices) -> Floats:
    """By generator: of a MW more at a site, if nothing of it is controlled."""
    view, slots = prices.view, prices.view.state.slots
    problem, pv = view.state.problem, view.state.problem.generators
    injected = prices.active[pv.node] - pv.tariff[:, None] * prices.hours
    allowance = problem.study.limits.curtailment_share * prices.cap @ slots.year
    return (
        pv.sizing.annual_per_mw
        + (injected * slots.available).sum(axis=1)
        + prices.row @ view.rows.by_size
        - slots.assured @ allowance
        + prices.room[problem.cluster[pv.node]]
    )


def _choice_cost(prices: Prices) -> Floats:
    view, state = prices.view, prices.view.state
    choices = state.problem.choices
    every = np.arange(len(choices.node))
    row, choice, weight = voltage_entries(view, every, prices.row > 0)
    least = view.envelope.least_cross_term(choice, view.row_slot[row], view.row_side[row])
    return (
        choices.annual_cost
        + prices.scenario @ loss_cost_by_choice(state, every)
        + prices.row @ view.rows.by_choice
        + incidence(choice, len(every)) @ (prices.row[row] * weight * least)
        - prices.branch[choices.node]
    )


def _most_of(saving: Floats, effect: Floats, rest: float) -> Bools:
    """The columns with the greatest savings, but for a `rest`, and for those of little effect."""
    ordered = np.sort(saving[saving > 0])
    left_out = np.searchsorted(np.cumsum(ordered), rest)
    if left_out == len(ordered):
        return np.zeros(saving.shape, bool)
    chosen = saving >= ordered[left_out]
    return chosen & (effect >= HELPFUL * (effect * chosen).max(axis=0))


def helpful_inverters(view: View, pressed: Bools) -> Shortlist:
    """Those with a fair effect on some rows. Curtailment waits where reactive power may do."""
    state, rows = view.state, view.rows
    generators, allowed = state.problem.generators, Shortlist.everything(state, invest=False)
    waits = view.limits.on_voltage[rows.limit] & (generators.reactive_share > 0)
    active = view.influence(pressed & ~waits, rows.by_p)[generators.node]
    reactive = np.abs(view.influence(pressed, rows.by_q))[generators.node]
    marks = {"curtailment": active >= HELPFUL, "reactive": reactive >= HELPFUL}
    return allowed & Shortlist(**vars(Shortlist.in_use(state)) | marks)


def instead_of_upgrades(view: View, taken: Floats) -> Shortlist:
    """The inverters that would have to act if these fractions of upgrades were rounded down.

    While a fraction mends a limit, no price calls for them, and rounding down would look hopeless.
    """
    choices = view.state.problem.choices
    is_upgraded = np.isin(choices.node, choices.node[(choices.option >= 0) & (taken > 0)])
    undone = view.rows.by_choice @ (is_upgraded & (choices.option < 0))
    released = view.effect(view.envelope.released, 0 * view.state.point.taps)
    is_touched = abs(view.rows.by_choice) @ is_upgraded > 0
    return helpful_inverters(view, is_touched & (view.rows.excess + undone + released > 0))
