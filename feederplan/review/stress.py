"""The out-of-sample test: how often random realisations break a published plan."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from feederplan.errors import input_error
from feederplan.operation.optimal import CorrectiveDispatch, LeastCostDispatch
from feederplan.operation.schedules import PublishedSchedules
from feederplan.review.draws import draw
from feederplan.review.published import Published
from feederplan.runner import Runner
from feederplan.verification.control_policy import InTurn, Operation
from feederplan.verification.costs import annual_energy, excess_curtailment
from feederplan.verification.devices import device_checks
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.violation import Violation, most_severe

SAMPLES_IN_A_JOB = 50


@dataclass(frozen=True)
class Stressed:
    """The realisations at one scale of the deviations. At 1 or less they are inside the set."""

    scale: float
    samples: int
    broken: int
    by_limit: dict[str, int]  # realisations that break each limit
    worst: Violation | None

    @property
    def share(self) -> float:
        return self.broken / self.samples


@dataclass(frozen=True)
class Job:
    plan: Published
    seed: int
    scale: float
    numbers: range


def stress(
    plan: Published, samples: int, scales: Sequence[float], seed: int, runner: Runner
) -> list[Stressed]:
    """A realisation counts as broken only if no dispatch was found and pandapower agrees."""
    limits, forecast = plan.limits, plan.forecast
    sample = draw(limits, forecast, plan.periods, seed, 1, 1.0)
    if all(np.array_equal(values, vars(sample)[name]) for name, values in vars(forecast).items()):
        raise input_error(
            "the run's study lets nothing miss its forecast. Give it a set, as in"
            " --set uncertainty.load_deviation=0.1 --set 'uncertainty.budget_load_p=\"30%\"'"
        )
    scales = list(dict.fromkeys(scales))
    jobs = {
        f"stress {scale} from {first}": Job(
            plan, seed, scale, range(first, min(first + SAMPLES_IN_A_JOB, samples))
        )
        for scale in scales
        for first in range(0, samples, SAMPLES_IN_A_JOB)
    }
    verdicts: dict[float, list[tuple[Violation, ...]]] = {scale: [] for scale in scales}
    for job, found in zip(jobs.values(), runner.fan_out(try_samples, jobs), strict=True):
        verdicts[job.scale] += found
    return [_tally(scale, verdicts[scale]) for scale in scales]


def try_samples(job: Job) -> list[tuple[Violation, ...]]:
    """What each of these realisations breaks."""
    limits, periods, forecast = job.plan.limits, job.plan.periods, job.plan.forecast
    schedules = PublishedSchedules.of(limits, job.plan.scenarios.values(), forecast, periods)
    policy, found = InTurn((schedules, CorrectiveDispatch(limits))), []
    for number in job.numbers:
        name = f"sample {number}"
        given = draw(limits, forecast, periods, job.seed, number, job.scale)
        operation = policy.operate(Operation.uncontrolled(limits.net, given, periods))
        if _excess_curtailment(limits, name, operation):
            operation = LeastCostDispatch(limits).operate(operation)
        found.append(_violations(limits, name, operation) if operation.unconfirmed.any() else ())
    return found


def _tally(scale: float, verdicts: list[tuple[Violation, ...]]) -> Stressed:
    limits = Counter(limit for one in verdicts for limit in {found.limit for found in one})
    worst = most_severe(found for one in verdicts for found in one)
    broken = sum(map(bool, verdicts))
    return Stressed(
        scale, len(verdicts), broken, dict(sorted(limits.items())), next(iter(worst), None)
    )


def _violations(limits: NetworkLimits, name: str, operation: Operation) -> tuple[Violation, ...]:
    periods = operation.periods
    setpoints = limits.rules.followed(operation.setpoints, periods)
    devices = device_checks(limits.net, limits.study, setpoints, operation.given, periods)
    return (
        *_network_violations(limits, name, operation),
        *limits.violations(name, devices, periods),
        *_excess_curtailment(limits, name, operation),
    )


def _network_violations(limits: NetworkLimits, name: str, operation: Operation) -> list[Violation]:
    """By pandapower, in the worst period of each limit that the batched flow finds violated."""
    excess = limits.screened(operation.setpoints, operation.periods)
    critical = np.unique(excess.argmax(axis=1)[excess.max(axis=1) > 0])
    if not len(critical):
        return []
    setpoints, periods = operation.setpoints.take(critical), operation.periods.take(critical)
    violations = limits.violations(name, limits.confirmed(setpoints, periods), periods)
    return [replace(found, period=int(critical[found.period])) for found in violations]


def _excess_curtailment(
    limits: NetworkLimits, name: str, operation: Operation
) -> tuple[Violation, ...]:
    periods, no_losses = operation.periods, np.zeros(len(operation.periods))
    energy = annual_energy(limits.net, limits.study, operation.setpoints, no_losses, periods)
    return excess_curtailment(limits.study, name, energy)
