"""The duals of a linear model in money a year, carried to every node and snapshot."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from feederplan.arrays import Floats, incidence
from feederplan.model.radial.branch_options import loss_cost_by_option, voltage_entries
from feederplan.model.radial.linear_model import LinearBlock
from feederplan.model.radial.linearisation import Linearisation
from feederplan.model.radial.regulator_rows import loss_cost_by_regulator
from feederplan.solver.highs import Solution


@dataclass(frozen=True)
class Duals:
    linear: Linearisation
    active: Floats  # nodes by snapshots: the cost of injecting a MW
    reactive: Floats
    row: Floats  # of the limits' rows
    scenario: Floats  # the weights, which add up to 1
    named: Mapping[str, Floats] = field(default_factory=dict)  # NaN where there is no row
    piece_error: float = 0.0  # how much less the model could cost with true squares for losses

    @property
    def hours(self) -> Floats:
        """The weight of each snapshot's hourly cost."""
        return self.scenario @ self.linear.point.snapshots.weights

    @property
    def constraint(self) -> Floats:
        rows = self.linear.rows
        return np.bincount(rows.constraint, self.row, len(self.linear.excess)).astype(float)

    def of_rows(self, name: str, otherwise: Floats) -> Floats:
        """The duals of one of the `priced_rows`: what raising a row's right side by 1 costs."""
        duals = self.named.get(name, otherwise)
        return np.where(np.isnan(duals), otherwise, duals)

    def of_options(self) -> Floats:
        """At least what taking each branch option costs in losses and at the limits."""
        linear, every = self.linear, np.arange(len(self.linear.point.problem.options))
        row, option, weight = voltage_entries(linear, every, self.row > 0)
        least = linear.ranges.least_cross_term(
            option, linear.row_snapshot[row], linear.row_side[row]
        )
        return (
            self.scenario @ loss_cost_by_option(linear, every)
            + self.row @ linear.rows.by_option
            + incidence(option, len(every)) @ (self.row[row] * weight * least)
        )

    def of_regulators(self) -> Floats:
        """The same for each of the regulators' columns."""
        losses = self.scenario @ loss_cost_by_regulator(self.linear.point)
        return losses + self.row @ self.linear.rows.by_regulator

    @classmethod
    def of_violations(cls, linear: Linearisation) -> Self:
        """Before any model is solved: the penalty on each violated limit, and marginal losses."""
        limit, count = linear.rows.constraint, len(linear.point.snapshots.weights)
        leads = linear.is_violated[limit] & (linear.rows.excess == linear.shortfall_mw[limit])
        penalties = linear.point.problem.penalty * leads
        return cls._nodal(linear, penalties, np.full(count, 1 / count), np.zeros((2, 1, 1)))

    @classmethod
    def of(cls, model: LinearBlock, relaxed: Solution) -> Self:
        point, duals = model.point, model.builder.money * relaxed.duals
        row = np.zeros(len(model.kept))
        row[model.kept] = (-duals[model.limit_rows]).clip(0)
        scenario = relaxed.duals[model.scenario_rows].clip(0)
        scenario = scenario if len(scenario) else np.array([model.weight])
        on_flows, error = np.zeros((2, *point.injection.shape)), 0.0
        for power, (flows, pieces) in enumerate(zip(model.flows, model.losses, strict=True)):
            # A segment's marginal loss falls on its branches by their share of its resistance.
            branch, when, segment = flows.cells()
            per_bend = duals[pieces.rows] / np.maximum(pieces.bend, 1e-30)
            bend = point.problem.loss_price * point.curvature[branch, when]
            on_flows[power, branch, when] = per_bend[segment] * bend
            for rows, when, forms in model.flow_rows:
                summed = incidence(when, len(point.snapshots), -duals[rows])
                on_flows[power] += (summed @ forms[power]).toarray().T

            price = np.abs(duals[pieces.rows])
            hours = (scenario @ point.snapshots.weights)[flows.snapshot]
            bend, ends = hours * pieces.bend, np.isfinite(pieces.width)
            saving = (price[pieces.segment] - hours[pieces.segment] * pieces.slope).clip(0)
            error += (price[bend > 0] ** 2 / (4 * bend[bend > 0])).sum()
            error -= saving[ends] @ pieces.width[ends] + price @ pieces.free
        priced = model.builder.priced_rows | model.priced_rows
        named = {name: np.where(rows >= 0, duals[rows], np.nan) for name, rows in priced.items()}
        nodal = cls._nodal(model.linear, row, scenario, on_flows)
        return replace(nodal, named=named, piece_error=float(error))

    @classmethod
    def _nodal(cls, linear: Linearisation, row: Floats, scenario: Floats, on_flows: Floats) -> Self:
        point = linear.point
        hours = scenario @ point.snapshots.weights
        losses = point.problem.loss_price * hours * point.marginal_losses
        active, reactive = (
            point.grid.tree.along(linear.by_snapshot(row, form) + more)
            for form, more in zip((linear.rows.by_p, linear.rows.by_q), on_flows, strict=True)
        )
        return cls(linear, active + losses.real, reactive + losses.imag, row, scenario)
