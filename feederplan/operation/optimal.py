"""Dispatch by optimisation. Where the limits cannot be satisfied, they are violated least."""

from dataclasses import dataclass, replace

import numpy as np

from feederplan.planning.dispatch import Dispatcher
from feederplan.verification.control_policy import Operation
from feederplan.verification.devices import couples_periods
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.network_results import overwritten


@dataclass(frozen=True)
class CorrectiveDispatch:
    """Acts only where a limit needs it, and curtails last. The year's cap is not applied."""

    limits: NetworkLimits
    is_safe: bool = False  # whether the limits must hold under every forecast error
    by_margins: bool = False  # see `Dispatcher.within_limits`

    def operate(self, operation: Operation) -> Operation:
        is_coupled = couples_periods(self.limits.net, self.limits.study)
        some = operation.whole_days() if is_coupled else operation.unconfirmed
        given, periods = operation.given.take(some), operation.periods.take(some)
        dispatched = dispatcher_of(self.limits).within_limits(
            given, periods, is_safe=self.is_safe, by_margins=self.by_margins
        )
        setpoints = overwritten(operation.setpoints, some, dispatched)
        return replace(operation, setpoints=setpoints, unconfirmed=some)


@dataclass(frozen=True)
class LeastCostDispatch:
    """The cheapest dispatch. The year's cap on curtailment links all periods, so it sets all."""

    limits: NetworkLimits

    def operate(self, operation: Operation) -> Operation:
        setpoints = dispatcher_of(self.limits).least_cost(operation.given, operation.periods)
        unconfirmed = np.ones(len(operation.periods), bool)
        return replace(operation, setpoints=setpoints, unconfirmed=unconfirmed)


def dispatcher_of(limits: NetworkLimits) -> Dispatcher:
    return Dispatcher(limits.net, limits.study, limits.clusters, limits.grid)
