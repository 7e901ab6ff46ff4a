"""Trim the generators behind a limit, until it holds. This needs no solver.

An overload is curtailed in proportion. A high voltage gets the reactive power of its feeder, and
then the curtailment of the generators that lift it most. That is nearly what a dispatch would do.
"""

from dataclasses import dataclass, replace

import numpy as np

from feederplan.arrays import Floats, Ints, incidence, places_in
from feederplan.grid.injections import flow_of
from feederplan.grid.node_limits import NodeLimits, node_limits
from feederplan.grid.power_flow import PowerFlowResult
from feederplan.operation.optimal import dispatcher_of
from feederplan.operation.similar_period import SimilarPeriods
from feederplan.series import Setpoints, in_service
from feederplan.verification.control_policy import Operation
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.network_results import concatenated, overwritten

MOST_TRIMS = 5
# A factor on each trim and a further share. More trims more, in fewer power flows. Only the energy
# that a step to be run loses is counted closely.
CLOSELY, AMPLY = (1.02, 2e-4), (1.2, 5e-3)
SPARE_PU = 2e-5  # below a voltage's limit, where a trim aims
NEARLY_FULL = 0.97  # of its limit; behind such a branch, reactive power would cost active power


@dataclass(frozen=True)
class Trimming:
    """It starts from the controls of the most similar period."""

    limits: NetworkLimits
    similar: SimilarPeriods | None
    is_safe: bool = False  # whether the limits must have room for any forecast error

    def operate(self, operation: Operation) -> Operation:
        net, grid, left = self.limits.net, self.limits.grid, operation.unconfirmed.copy()
        steps, place = np.flatnonzero(left), np.arange(left.sum())
        tried, limits = operation.setpoints.take(steps), node_limits(grid, net, self.limits.study)
        if self.is_safe:
            limits = dispatcher_of(self.limits).tightened(tried, operation.periods.take(steps))
        tried = self.similar.as_most_similar(tried) if self.similar else tried
        done, found = [], []
        for _ in range(1 + MOST_TRIMS):
            flow = flow_of(grid, net, tried)
            holds = flow.converged & (
                limits.worst_excess(flow, grid.is_trafo, place).max(axis=0) <= 0
            )
            done.append(steps[place[holds]])
            found.append(tried.take(holds))
            if holds.all():
                break
            tried, place = (
                self._trimmed(tried, flow, limits.columns(place)).take(~holds),
                place[~holds],
            )
        left[some := np.concatenate(done)] = False
        setpoints = overwritten(operation.setpoints, some, concatenated(found))
        return replace(operation, setpoints=setpoints, unconfirmed=left)

    @np.errstate(invalid="ignore", divide="ignore")
    def _trimmed(self, given: Setpoints, flow: PowerFlowResult, limits: NodeLimits) -> Setpoints:
        grid, inverters = self.limits.grid, self.limits.rules.inverters
        node, most_along = grid.nodes(in_service(self.limits.net, "sgen").bus), grid.tree.most_along
        is_supplied, may_curtail = (
            (node >= 0)[:, None],
            self.limits.study.limits.curtailment_share > 0,
        )
        fullness = np.nan_to_num(flow.loading_percent / limits.loading_percent)
        too_high = flow.vm_pu - limits.vm_max_pu
        if np.isfinite(limits.max_rise_pu).any():
            too_high = np.maximum(
                too_high, flow.vm_pu - flow.vm_pu[limits.above] - limits.max_rise_pu
            )

        absorbs = inverters.is_dispatched[:, None] & ((given.available_mw > 0) | inverters.at_night)
        absorbs = absorbs & is_supplied & (most_along(fullness)[node] < NEARLY_FULL)
        room_mvar = (given.sgen_q_mvar + inverters.dispatched_mvar[:, None]).clip(0) * absorbs
        by_reactive, rest = self._by_feeder(too_high, grid.z.imag, self._below(node, room_mvar))
        output = given.sgen_p_mw.clip(0) * is_supplied * may_curtail
        below = self._below(node, output)
        too_much = np.abs(flow.s_series.real) * (1 - 1 / fullness) * (flow.s_series.real < 0)
        by_active = np.fmax(too_much / below, 0.0)
        factor, more = AMPLY if self.is_safe else CLOSELY

        def shares(by_node: Floats, factor: float, more: float) -> Floats:
            own = most_along(by_node)[node].clip(max=1)
            return np.where(own > 0, factor * own + more, 0.0).clip(max=1)

        less_mw = output * shares(by_active, factor, more)
        drop = factor * (rest + SPARE_PU) * flow.vm_pu * (rest > 0)
        if drop.any():
            drop = (drop - grid.nodal(grid.z.real[:, None] * self._below(node, less_mw))).clip(0)
            # Each peak gains from what is curtailed for the others, too.
            for_peaks = self._nearest_first(node, output - less_mw, drop)
            needed = self._by_feeder(drop, grid.z.real, self._below(node, for_peaks))[0]
            less_mw += for_peaks * most_along(needed)[node].clip(max=1)
        less_mvar = room_mvar * shares(by_reactive, *AMPLY)
        return replace(
            given, sgen_p_mw=given.sgen_p_mw - less_mw, sgen_q_mvar=given.sgen_q_mvar - less_mvar
        )

    def _below(self, node: Ints, by_generator: Floats) -> Floats:
        return self.limits.grid.flows(incidence(node, len(self.limits.grid)) @ by_generator)

    def _nearest_first(self, node: Ints, output: Floats, drop: Floats) -> Floats:
        """Generators by steps: the least curtailment that takes so much off each peak's r P."""
        grid, less_mw = self.limits.grid, np.zeros(output.shape)
        high, step = places_in(drop > 0)
        is_behind = np.zeros(drop.shape, bool)
        leads = drop[high, step] > drop[grid.tree.above[high], step]
        is_behind[grid.tree.above[high[leads]], step[leads]] = True
        peaks = leads & ~is_behind[high, step]
        for peak in np.unique(high[peaks]):
            steps, on_path = (
                step[peaks & (high == peak)],
                grid.tree.holds(np.arange(len(grid)), peak),
            )
            ohm = grid.nodal(grid.z.real * on_path)[node]
            order = np.argsort(-ohm, kind="stable")[: (ohm > 0).sum()]
            cells, ohm = np.ix_(order, steps), ohm[order, None]
            lift = ohm * output[cells]
            own = (drop[peak, steps] - np.cumsum(lift, axis=0) + lift).clip(0, lift) / ohm
            less_mw[cells] = np.maximum(less_mw[cells], own)
        return less_mw

    def _by_feeder(self, too_high: Floats, ohm: Floats, room: Floats) -> tuple[Floats, Floats]:
        """At each feeder's first node, the share of its `room` that its voltages need.

        Also returns by how much they are too high with all of it.
        """
        grid, (shares, rest) = self.limits.grid, np.zeros((2, *too_high.shape))
        lift, (high, step) = grid.nodal(ohm[:, None] * room), places_in(too_high > 0)
        head, past = grid.feeder[high], too_high[high, step]
        within = (lift[high, step] - lift[grid.tree.above[head], step]).clip(1e-12)
        np.maximum.at(shares, (head, step), past / within)
        rest[high, step] = past - within
        return shares, rest
