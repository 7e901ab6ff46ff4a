"""What a solved model says each thing is worth, in money a year."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from feederplan.arrays import Floats, incidence
from feederplan.planning.draft import ACTIVE, REACTIVE
from feederplan.planning.model import Model
from feederplan.planning.solver import Solved
from feederplan.planning.view import View


@dataclass(frozen=True)
class Prices:
    """The duals of a model, carried to every node and slot of the network."""

    view: View
    active: Floats  # nodes by slots: the cost of injecting a MW
    reactive: Floats
    row: Floats  # of the view's rows
    scenario: Floats  # the weights, which add up to 1
    cap: Floats  # by scenario: of a MWh under the curtailment cap
    room: Floats  # by cluster: of a MW of PV under the penetration rule
    risk: Floats  # by generator: of a MW of new PV, for the revenue that it may forgo
    branch: Floats  # by node: of its best shortlisted choice

    @property
    def hours(self) -> Floats:
        """The weight of each slot's hourly cost."""
        return self.scenario @ self.view.state.slots.year

    @property
    def limit(self) -> Floats:
        return np.bincount(self.view.rows.limit, self.row, len(self.view.limits)).astype(float)

    @classmethod
    def of_broken_limits(cls, view: View) -> Self:
        """Before any model is solved: the penalty on each broken limit, and marginal losses."""
        state, limit = view.state, view.rows.limit
        leads = view.is_broken[limit] & (view.rows.excess == view.shortfall_mw[limit])
        weights = np.full(len(state.slots.year), 1 / len(state.slots.year))
        return cls._of_rows(view, state.problem.penalty * leads, weights, np.zeros((2, 1, 1)))

    @classmethod
    def of(cls, model: Model, relaxed: Solved) -> Self:
        view, duals = model.draft.view, model.money * relaxed.duals
        state, upgrades = view.state, model.upgrades
        row = np.zeros(len(view.rows.limit))
        row[model.kept_rows] = (-duals[model.limit_rows]).clip(0)
        on_flows = np.zeros((2, *state.injection.shape))
        cross = incidence(upgrades.cross_slot, len(state.slots), -duals[upgrades.cross_terms])
        for power in (ACTIVE, REACTIVE):
            # A segment's marginal loss falls on its branches by their share of its resistance.
            losses = model.losses[power]
            branch, slot, segment = model.flows[power].cells()
            per_bend = duals[losses.rows] / np.maximum(losses.bend, 1e-30)
            bend = state.problem.loss_price * state.curvature[branch, slot]
            on_flows[power, branch, slot] = per_bend[segment] * bend
            if cross.nnz:
                on_flows[power] += (cross @ upgrades.cross_forms[power]).toarray().T
        prices = cls._of_rows(view, row, relaxed.duals[model.scenario_rows].clip(0), on_flows)
        prices.cap[:] = -duals[model.cap_rows]
        prices.room[: len(model.room_rows)] = -duals[model.room_rows]
        prices.risk[model.risk_rows >= 0] = duals[model.risk_rows[model.risk_rows >= 0]]
        has_row = upgrades.one_choice >= 0
        prices.branch[has_row] = duals[upgrades.one_choice[has_row]]
        return prices

    @classmethod
    def _of_rows(cls, view: View, row: Floats, scenario: Floats, on_flows: Floats) -> Self:
        state, problem = view.state, view.state.problem
        hours = scenario @ state.slots.year
        losses = problem.loss_price * hours * state.marginal_losses
        active, reactive = (
            state.grid.tree.along(view.by_slot(row, form) + more)
            for form, more in zip((view.rows.by_p, view.rows.by_q), on_flows, strict=True)
        )
        present = problem.choices.annual_cost * state.point.chosen
        return cls(
            view,
            active + losses.real,
            reactive + losses.imag,
            row,
            scenario,
            cap=np.zeros(len(scenario)),
            room=np.zeros(problem.cluster.max() + 1),
            risk=np.zeros(len(state.point.size)),
            branch=np.bincount(problem.choices.node, present, len(state.grid)).astype(float),
        )


def piece_error(model: Model, relaxed: Solved, prices: Prices) -> float:
    """By how much the relaxation's cost could be lower with true squares in place of pieces."""
    error = 0.0
    for flows, losses in zip(model.flows, model.losses, strict=True):
        price, hours = np.abs(model.money * relaxed.duals[losses.rows]), prices.hours[flows.slot]
        bend = hours * losses.bend
        saving = (price[losses.segment] - hours[losses.segment] * losses.slope).clip(0)
        ends = np.isfinite(losses.width)
        error += (price[bend > 0] ** 2 / (4 * bend[bend > 0])).sum()
        error -= saving[ends] @ losses.width[ends]
    return float(error)
