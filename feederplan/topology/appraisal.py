"""A layout's cost and violations by AC power flow, with nothing else built or controlled."""

from dataclasses import dataclass, field

import numpy as np

from feederplan.arrays import Complexes, Floats
from feederplan.grid.node_limits import loading_limits
from feederplan.grid.power_flow import power_flow
from feederplan.topology.space import Layout, Space

PER_PU = 10.0  # 0.01 pu of voltage weighs as much as 10 % of loading


@dataclass(frozen=True)
class Appraisal:
    cost: float  # a year's annuities and losses
    excess: Floats  # by period: all violations added up, in shares of a rating
    worst: float  # the largest single one
    changes: int  # lines switched or built, but for a constant


@dataclass(frozen=True)
class Appraiser:
    space: Space
    injection: Complexes  # junctions by periods
    hours: Floats
    known: dict[Layout, Appraisal] = field(default_factory=dict)

    @property
    def price_per_mw(self) -> Floats:
        """By period."""
        return self.space.case.study.economics.loss_price_per_mwh * self.hours

    def __call__(self, layout: Layout) -> Appraisal:
        if layout not in self.known:
            self.known[layout] = self._appraise(layout)
        return self.known[layout]

    def _appraise(self, layout: Layout) -> Appraisal:
        space, limits = self.space, self.space.case.study.limits
        grid, edges = space.grid(layout), sorted(layout)
        junctions = space.circuit.junctions(grid.bus)
        flow = power_flow(grid, self.injection[junctions])
        lowest, highest = (band[junctions, None] for band in space.bands)
        voltage = PER_PU * np.maximum(lowest - flow.vm_pu, flow.vm_pu - highest)
        most = loading_limits(space.case.study, grid.is_trafo).max(axis=1, keepdims=True)
        loading = flow.loading_percent / most - 1
        most_export = np.inf if limits.max_export_mw is None else limits.max_export_mw
        excess = np.vstack([voltage, loading, flow.export_mw - most_export]).clip(min=0)
        return Appraisal(
            cost=float(space.annual_cost[edges].sum() + flow.loss_mw @ self.price_per_mw),
            excess=excess.sum(axis=0),
            worst=float(excess.max()),
            changes=int(space.changes[edges].sum()),
        )
