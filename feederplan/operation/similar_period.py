"""Reuse the controls that the plan has in a similar period.

Reactive power, taps and shunts carry nothing from one step to the next, so any of the
plan's settings may be used at any time. Trying a few by power flow costs less than a dispatch.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from feederplan.arrays import Bools, Floats, Ints
from feederplan.series import Periods, Realisation, Setpoints, in_service
from feederplan.verification.control_policy import Operation
from feederplan.verification.devices import on_load_taps
from feederplan.verification.network_limits import NetworkLimits, is_new
from feederplan.verification.network_results import overwritten

# The rank of a period among the most similar, and the share of its reactive power that is used.
# Each try costs a power flow, and each step that no try fixes costs a dispatch model.
TRIES = ((0, 0.33), (0, 0.67), (0, 1.0), (1, 1.0), (2, 1.0), (4, 1.0), (8, 1.0))


@dataclass(frozen=True)
class SimilarPeriods:
    """The arrays have a column for each period of the plan's scenarios."""

    limits: NetworkLimits
    situation: Floats
    sgen_q_mvar: Floats
    tap_pos: Floats
    shunt_step: Floats
    tries: tuple[tuple[int, float], ...] = TRIES
    fails: Callable[[Setpoints, Periods], Bools] | None = None  # in place of the plain power flow

    @classmethod
    def of(cls, limits: NetworkLimits, scenarios: Iterable[Setpoints]) -> Self | None:
        """None if the study allows no such control."""
        moves = *on_load_taps(limits.net, limits.study), *is_new(in_service(limits.net, "shunt"))
        if not (limits.rules.inverters.is_dispatched.any() or any(moves)):
            return None
        columns = [
            (_situation(limits, s), s.sgen_q_mvar, s.tap_pos, s.shunt_step) for s in scenarios
        ]
        situation, *controls = (np.hstack(each) for each in zip(*columns, strict=True))
        situation, first = np.unique(situation, axis=1, return_index=True)
        q_mvar, taps, shunts = (each[:, first] for each in controls)
        return cls(limits, situation, q_mvar, taps, shunts)

    def operate(self, operation: Operation) -> Operation:
        setpoints, steps = operation.setpoints, np.flatnonzero(operation.unconfirmed)
        similar = self._by_similarity(_situation(self.limits, setpoints.take(steps)))
        for place, share in self.tries:
            if not len(steps) or place >= len(similar):
                break
            tried = self._as_in(setpoints.take(steps), similar[place], share)
            if self.fails is None:
                fails = self.limits.screened(tried, operation.periods.take(steps)).max(axis=0) > 0
            else:
                fails = self.fails(tried, operation.periods.take(steps))
            setpoints = overwritten(setpoints, steps[~fails], tried.take(~fails))
            steps, similar = steps[fails], similar[:, fails]
        unconfirmed = np.isin(np.arange(len(operation.periods)), steps)
        return replace(operation, setpoints=setpoints, unconfirmed=unconfirmed)

    def as_most_similar(self, setpoints: Setpoints) -> Setpoints:
        return self._as_in(
            setpoints, self._by_similarity(_situation(self.limits, setpoints))[0], 1.0
        )

    def _as_in(self, setpoints: Setpoints, periods: Ints, share: float) -> Setpoints:
        inverters = self.limits.rules.inverters
        used = share * ((setpoints.available_mw > 0) | inverters.at_night)
        asked = used * self.sgen_q_mvar[:, periods]
        q_mvar = np.where(inverters.is_dispatched[:, None], asked, setpoints.sgen_q_mvar)
        taps, shunts = self.tap_pos[:, periods], self.shunt_step[:, periods]
        return replace(setpoints, sgen_q_mvar=q_mvar, tap_pos=taps, shunt_step=shunts)

    def _by_similarity(self, situations: Floats) -> Ints:
        """For each of these situations, a column of periods, the most similar first."""
        own = self.situation
        return np.argsort((own**2).sum(axis=0)[:, None] - 2 * own.T @ situations, axis=0)


def _situation(limits: NetworkLimits, realisation: Realisation) -> Floats:
    """Each cluster's weather and load."""
    weather = limits.by_cluster("sgen") @ realisation.available_mw
    return np.vstack([weather, limits.by_cluster("load") @ realisation.load_p_mw])
