"""Some days of a series under forecast errors: proved for all, or tried at the worst."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from feederplan.arrays import Bools, Floats
from feederplan.grid.node_limits import NodeLimits
from feederplan.series import Periods, Realisation, Setpoints
from feederplan.verification.control_policy import ControlPolicy, Operation
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.network_results import overwritten
from feederplan.verification.violation import Violation

SCENARIO = "errors"
UNCERTAIN = ("load_p_mw", "load_q_mvar", "available_mw")
CONFIRMED = 4  # failing steps of a batch that pandapower solves, the most severe first


class SafePolicy(ControlPolicy, Protocol):
    """A policy whose setpoints are to satisfy the limits under every forecast error."""

    def at_worst(self, setpoints: Setpoints, periods: Periods) -> tuple[Bools, Setpoints]:
        """The periods in which some errors violate a limit, and the setpoints under them."""

    def tightened(self, peak: Realisation, periods: Periods) -> NodeLimits:
        """By period: limits with room for the errors of any powers up to these."""

    def assured_mw(self, available_mw: Floats, periods: Periods) -> Floats:
        """By period: the least that all generators together have available."""


@dataclass(frozen=True)
class Proof:
    unproved: tuple[Violation, ...]  # with setpoints that do not follow the errors
    violations: tuple[Violation, ...]  # even with a dispatch that does
    broken_steps: set[int | None]
    curtailed_mw: Floats  # by period
    load_shift_mw: Floats  # by load too


def prove(
    limits: NetworkLimits, safe: SafePolicy, policy: ControlPolicy, idle: Operation, planned: Bools
) -> Proof:
    """The `planned` periods are covered by the plan's own proof."""
    periods, operation = idle.periods, safe.operate(idle)
    worst, fails = operation.setpoints, operation.unconfirmed & ~planned
    if (left := fails.copy()).any():
        fails[left], some = safe.at_worst(worst.take(left), periods.take(left))
        worst = overwritten(worst, left, some)
    unproved = violations = tuple[Violation, ...]()
    if fails.any():
        unproved = _confirmed(limits, worst, periods, fails)
        given = replace(idle.given, **{name: getattr(worst, name) for name in UNCERTAIN})
        start = replace(Operation.uncontrolled(limits.net, given, periods), unconfirmed=fails)
        followed = policy.operate(start)
        fails &= limits.screened(followed.setpoints, periods).max(axis=0) > 0
        violations = _confirmed(limits, followed.setpoints, periods, fails)
    curtailed, shift = (
        operation.setpoints.curtailed_mw.sum(axis=0),
        operation.setpoints.load_shift_mw,
    )
    broken = set(periods.first_step[fails & bool(violations)].tolist())
    return Proof(unproved, violations, broken, curtailed, shift)


def _confirmed(
    limits: NetworkLimits, setpoints: Setpoints, periods: Periods, some: Bools
) -> tuple[Violation, ...]:
    """What pandapower finds in the most severe of these periods."""
    if not len(steps := np.flatnonzero(some)):
        return ()
    excess = limits.screened(setpoints.take(steps), periods.take(steps)).max(axis=0)
    steps = steps[np.argsort(-excess)[:CONFIRMED]]
    setpoints, periods = setpoints.take(steps), periods.take(steps)
    return limits.violations(SCENARIO, limits.confirmed(setpoints, periods), periods)
