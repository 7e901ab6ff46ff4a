"""Operating a built grid with setpoints that satisfy the limits under every forecast error."""

from dataclasses import dataclass, replace

from feederplan.arrays import Bools, Floats
from feederplan.operation.optimal import CorrectiveDispatch, dispatcher_of
from feederplan.operation.similar_period import SimilarPeriods
from feederplan.series import Periods, Setpoints
from feederplan.verification.control_policy import InTurn, Operation
from feederplan.verification.network_limits import NetworkLimits

# As `TRIES` there. Each try here costs a power flow for every limit that is near.
SAFE_TRIES = ((0, 1.0), (3, 1.0))


@dataclass(frozen=True)
class SafeOperation:
    """The controls of a similar period, and one safe dispatch where those fail."""

    limits: NetworkLimits
    similar: SimilarPeriods | None

    def operate(self, operation: Operation) -> Operation:
        dispatch = CorrectiveDispatch(self.limits, is_safe=True)
        if self.similar is None:
            return dispatch.operate(operation)
        return InTurn(
            (replace(self.similar, tries=SAFE_TRIES, fails=self.fails), dispatch)
        ).operate(operation)

    def fails(self, setpoints: Setpoints, periods: Periods) -> Bools:
        return self.at_worst(setpoints, periods)[0]

    def at_worst(self, setpoints: Setpoints, periods: Periods) -> tuple[Bools, Setpoints]:
        return dispatcher_of(self.limits).at_worst(setpoints, periods)

    def assured_mw(self, setpoints: Setpoints, periods: Periods) -> Floats:
        return dispatcher_of(self.limits).assured_mw(setpoints, periods)
