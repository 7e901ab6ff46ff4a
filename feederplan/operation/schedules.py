"""Follow a published schedule for a whole day, whatever load and weather do."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from feederplan.series import Periods, Realisation, Setpoints
from feederplan.verification.control_policy import Operation
from feederplan.verification.demand_checks import demand_checks
from feederplan.verification.devices import device_checks
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.network_results import overwritten
from feederplan.verification.violation import worst_excess

CURTAILED_MW = 1e-7  # less than this is rounding


@dataclass(frozen=True)
class PublishedSchedules:
    """Each day takes the first schedule that satisfies the limits. It needs the plan's periods."""

    limits: NetworkLimits
    schedules: tuple[Setpoints, ...]  # the one that curtails least comes first

    @classmethod
    def of(
        cls,
        limits: NetworkLimits,
        scenarios: Iterable[Setpoints],
        forecast: Realisation,
        periods: Periods,
    ) -> Self:
        """Overrides may have taken away a control that a schedule uses. That one is left out."""

        def is_allowed(schedule: Setpoints) -> bool:
            checks = device_checks(limits.net, limits.study, schedule, forecast, periods)
            return not (worst_excess(checks) > 0).any()

        allowed = filter(is_allowed, scenarios)
        return cls(limits, tuple(sorted(allowed, key=lambda s: s.curtailed_mw.sum())))

    def operate(self, operation: Operation) -> Operation:
        setpoints, left, day = operation.setpoints, operation.whole_days(), operation.periods.day
        for schedule in self.schedules:
            if not left.any():
                break
            tried = _following(schedule, operation.given).take(left)
            setpoints = overwritten(setpoints, left, tried)
            net, study, periods = self.limits.net, self.limits.study, operation.periods.take(left)
            on_demand = (c.past_tolerance() for c in demand_checks(net, study, tried, periods))
            excess = np.vstack([self.limits.screened(tried, periods), *on_demand])
            left = np.isin(day, day[left][excess.max(axis=0) > 0])
        return replace(operation, setpoints=setpoints, unconfirmed=left)


def _following(schedule: Setpoints, given: Realisation) -> Setpoints:
    """The schedule under other weather. A generator that it curtails is capped at that output."""
    is_curtailed = schedule.curtailed_mw > CURTAILED_MW
    cap_mw = np.where(is_curtailed, schedule.sgen_p_mw, np.inf)
    return replace(
        schedule,
        load_p_mw=given.load_p_mw,
        load_q_mvar=given.load_q_mvar,
        available_mw=given.available_mw,
        sgen_p_mw=np.minimum(given.available_mw, cap_mw),
        held_back_mw=np.zeros(cap_mw.shape),
    )
