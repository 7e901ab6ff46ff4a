"""The out-of-sample test: how often random realisations break a published plan."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from feederplan.arrays import Bools, Floats
from feederplan.errors import input_error
from feederplan.grid.radial import build_grid
from feederplan.planning.dispatch import Dispatcher
from feederplan.review.draws import draw
from feederplan.review.published import Published
from feederplan.runner import Runner
from feederplan.series import Realisation, Setpoints, undispatched
from feederplan.verification.costs import annual_energy, excess_curtailment
from feederplan.verification.devices import device_gauges
from feederplan.verification.judge import by_pandapower
from feederplan.verification.state import by_sweep, overwritten
from feederplan.verification.violation import Violation, gravest, strain

SAMPLES_IN_A_JOB = 50
CURTAILED_MW = 1e-7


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
    rules, forecast = plan.rules, plan.forecast
    sample = draw(rules, forecast, plan.periods, seed, 1, 1.0)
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
    plan, operator = job.plan, _Operator(job.plan)
    forecast = plan.forecast
    return [
        operator.judge(
            f"sample {number}",
            draw(plan.rules, forecast, plan.periods, job.seed, number, job.scale),
        )
        for number in job.numbers
    ]


def _tally(scale: float, verdicts: list[tuple[Violation, ...]]) -> Stressed:
    limits = Counter(limit for one in verdicts for limit in {found.limit for found in one})
    worst = gravest(found for one in verdicts for found in one)
    broken = sum(map(bool, verdicts))
    return Stressed(
        scale, len(verdicts), broken, dict(sorted(limits.items())), next(iter(worst), None)
    )


class _Operator:
    """Runs the plan: by a published schedule on each day that one holds, or else by dispatch."""

    def __init__(self, plan: Published) -> None:
        self.rules, self.periods = plan.rules, plan.periods
        self.grid = build_grid(plan.rules.net)
        given = plan.forecast
        # Overrides may have taken away a freedom that the schedules use.
        allowed = (
            schedule
            for schedule in plan.scenarios.values()
            if not self.device_faults("", schedule, given)
        )
        self.schedules = sorted(allowed, key=lambda one: (one.available_mw - one.sgen_p_mw).sum())

    @cached_property
    def dispatcher(self) -> Dispatcher:
        return Dispatcher(self.rules.net, self.rules.study, self.rules.clusters)

    def judge(self, name: str, given: Realisation) -> tuple[Violation, ...]:
        setpoints, unheld = self.by_schedule(given)
        if unheld.any():
            days = self.periods.take(unheld)
            dispatched = self.dispatcher.within_limits(given.take(unheld), days)
            setpoints = overwritten(setpoints, unheld, dispatched)
        if self.overcurtails(name, setpoints):
            setpoints = self.dispatcher.least_cost(given, self.periods)
        elif not unheld.any():
            return ()
        return (
            *self.network_faults(name, setpoints),
            *self.device_faults(name, setpoints, given),
            *self.overcurtails(name, setpoints),
        )

    def by_schedule(self, given: Realisation) -> tuple[Setpoints, Bools]:
        """Each day on the first schedule that holds it, and the periods of the days with none."""
        setpoints, unheld = undispatched(self.rules.net, given), np.ones(len(self.periods), bool)
        for schedule in self.schedules:
            tried = _following(schedule, given).take(unheld)
            setpoints = overwritten(setpoints, unheld, tried)
            broken = self.strain(tried).max(axis=0) > 0
            unheld = np.isin(self.periods.day, self.periods.day[unheld][broken])
            if not unheld.any():
                break
        return setpoints, unheld

    def strain(self, setpoints: Setpoints) -> Floats:
        return strain(self.rules.gauges(by_sweep(self.grid, self.rules.net, setpoints), setpoints))

    def network_faults(self, name: str, setpoints: Setpoints) -> list[Violation]:
        """By pandapower, in the worst period of each limit that the batched flow finds broken."""
        strains = self.strain(setpoints)
        critical = np.unique(strains.argmax(axis=1)[strains.max(axis=1) > 0])
        if not len(critical):
            return []
        setpoints = setpoints.take(critical)
        gauges = self.rules.gauges(by_pandapower(self.rules.net, setpoints), setpoints)
        violations = self.rules.violations(name, gauges, self.periods.take(critical))
        return [replace(found, period=int(critical[found.period])) for found in violations]

    def device_faults(
        self, name: str, setpoints: Setpoints, given: Realisation
    ) -> tuple[Violation, ...]:
        gauges = device_gauges(self.rules.net, self.rules.study, setpoints, given, self.periods)
        return self.rules.violations(name, gauges, self.periods)

    def overcurtails(self, name: str, setpoints: Setpoints) -> tuple[Violation, ...]:
        no_flow = np.zeros(len(self.periods))
        energy = annual_energy(self.rules.net, self.rules.study, setpoints, no_flow, self.periods)
        return excess_curtailment(self.rules.study, name, energy)


def _following(schedule: Setpoints, given: Realisation) -> Setpoints:
    """The schedule under other weather. A generator that it curtails is capped at that output."""
    is_curtailed = schedule.available_mw - schedule.sgen_p_mw > CURTAILED_MW
    return replace(
        schedule,
        load_p_mw=given.load_p_mw,
        load_q_mvar=given.load_q_mvar,
        available_mw=given.available_mw,
        sgen_p_mw=np.minimum(
            given.available_mw, np.where(is_curtailed, schedule.sgen_p_mw, np.inf)
        ),
    )
