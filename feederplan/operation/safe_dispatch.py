"""Operating a built grid with setpoints that satisfy the limits under every forecast error."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from feederplan.arrays import Bools, Floats
from feederplan.grid.node_limits import NodeLimits
from feederplan.operation.optimal import CorrectiveDispatch, dispatcher_of
from feederplan.operation.similar_period import SimilarPeriods
from feederplan.operation.trimming import Trimming
from feederplan.series import Periods, Realisation, Setpoints
from feederplan.verification.control_policy import ControlPolicy, InTurn, Operation
from feederplan.verification.network_limits import NetworkLimits

# As `TRIES` there. Each try here costs a power flow for every limit that is near.
SAFE_TRIES = ((0, 1.0), (3, 1.0))


@dataclass(frozen=True)
class Confirmation:
    """Changes nothing, and confirms the periods that pass a test."""

    fails: Callable[[Setpoints, Periods], Bools]

    def operate(self, operation: Operation) -> Operation:
        some, left = operation.unconfirmed, operation.unconfirmed.copy()
        left[some] = self.fails(operation.setpoints.take(some), operation.periods.take(some))
        return replace(operation, unconfirmed=left)


@dataclass(frozen=True)
class SafeOperation:
    """No control, the controls of a similar period, and one safe dispatch where those fail.

    `by_margins` first looks for setpoints that keep a wide margin to every limit. They are proved
    without a power flow for each limit, but may curtail more than the errors need.
    """

    limits: NetworkLimits
    similar: SimilarPeriods | None
    by_margins: bool = False

    def operate(self, operation: Operation) -> Operation:
        dispatcher = dispatcher_of(self.limits)
        dispatch = CorrectiveDispatch(self.limits, is_safe=True)
        fails = dispatcher.lacks_margin if self.by_margins else dispatcher.fails
        policies: list[ControlPolicy] = [Confirmation(fails)]
        if self.similar:
            policies.append(replace(self.similar, tries=SAFE_TRIES, fails=fails))
        if self.by_margins and self.limits.are_by_node:
            policies = [Trimming(self.limits, self.similar, is_safe=True)]
        if self.by_margins:
            policies += [replace(dispatch, by_margins=True), Confirmation(dispatcher.fails)]
        return InTurn((*policies, dispatch)).operate(operation)

    def at_worst(self, setpoints: Setpoints, periods: Periods) -> tuple[Bools, Setpoints]:
        return dispatcher_of(self.limits).at_worst(setpoints, periods)

    def tightened(self, peak: Realisation, periods: Periods) -> NodeLimits:
        return dispatcher_of(self.limits).tightened(peak, periods, either_way=True)

    def assured_mw(self, available_mw: Floats, periods: Periods) -> Floats:
        return dispatcher_of(self.limits).assured_mw(available_mw, periods)
