"""The one interface through which a check operates a built grid."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Bools
from feederplan.series import Periods, Realisation, Setpoints, undispatched


@dataclass(frozen=True)
class Operation:
    """A realisation and its setpoints so far. `given` is what devices do when left alone."""

    given: Realisation
    periods: Periods
    setpoints: Setpoints
    unconfirmed: Bools  # the periods whose setpoints are not known to satisfy the limits

    @classmethod
    def uncontrolled(cls, net: pandapowerNet, given: Realisation, periods: Periods) -> Self:
        return cls(given, periods, undispatched(net, given), np.ones(len(periods), bool))

    def whole_days(self) -> Bools:
        """The periods of every day that has an unconfirmed one."""
        return np.isin(self.periods.day, self.periods.day[self.unconfirmed])


class ControlPolicy(Protocol):
    """A way to choose setpoints. It can be pickled, so that workers can use it."""

    def operate(self, operation: Operation) -> Operation:
        """Choose setpoints for the unconfirmed periods.

        A period that the policy changes stays or becomes unconfirmed, unless a power flow has
        shown that it satisfies the limits with setpoints that the devices are allowed.
        """


@dataclass(frozen=True)
class InTurn:
    """Several policies. Each gets the periods that those before it left unconfirmed."""

    policies: tuple[ControlPolicy, ...]

    def operate(self, operation: Operation) -> Operation:
        for policy in self.policies:
            if operation.unconfirmed.any():
                operation = policy.operate(operation)
        return operation
