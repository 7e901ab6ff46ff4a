"""Clustered against centralized planning, and where the clustered planner's time goes."""

import contextlib
import heapq
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from common import spread, timed
from planning import Prepared, example, with_low_voltage_grids, with_smallest_feeders

from feederplan.execution.executor import Executor
from feederplan.plan import Plan
from feederplan.runner import Inline, Job, Result, Runner

METHODS = ("clustered", "centralized")
LOW_VOLTAGE_GRIDS = 16  # of SimBench's 90: about 1,000 buses, with little to build
FEEDERS = (3, 4)  # of its 8: about 800 and 1,400 buses, under the same stress as the whole
GAP = 0.01
MORE_IF_SHORT = 3  # times the repeats, as a run of seconds varies by a third
ESTIMATED_WORKERS = (2, 8, 32)


def by_size(runner: Runner, repeats: int) -> list[dict[str, Any]]:
    whole = example("simbench/rural-mvlv.toml")
    cases = [example("solar-33/robust.toml"), example("simbench/rural-mv.toml")]
    cases += [with_smallest_feeders(whole, count) for count in FEEDERS]
    cases += [whole, with_low_voltage_grids(whole, LOW_VOLTAGE_GRIDS)]
    for case, method in product(cases[:3], METHODS):  # each process loads every compiled loop
        Prepared.of(case).plan(runner, method)
    return [
        both_methods(Prepared.of(case), runner, repeats * (1 if case is whole else MORE_IF_SHORT))
        for case in cases
    ]


def both_methods(prepared: Prepared, runner: Runner, repeats: int) -> dict[str, Any]:
    runs: dict[str, list[tuple[float, Plan]]] = {method: [] for method in METHODS}
    for repeat in range(repeats):
        for method in reversed(METHODS) if repeat % 2 else METHODS:
            runs[method].append(timed(partial(prepared.plan, runner, method)))
    whole = {method: np.array([run[0] for run in runs[method]]) for method in METHODS}
    seconds = {method: np.array([_to_gap(run[1]) for run in runs[method]]) for method in METHODS}
    plans = {method: prepared.confirmed(runs[method][0][1], runner) for method in METHODS}
    return {
        "buses": len(prepared.case.net.bus),
        "seconds": {method: spread(seconds[method]) for method in METHODS},
        "times_as_fast": spread(seconds["centralized"] / seconds["clustered"]),
        "whole_stage": {method: spread(whole[method]) for method in METHODS},
        "bounds": {method: (plan.lower_bound, plan.upper_bound) for method, plan in plans.items()},
        "capex": {
            method: sum(new.capex for new in plan.investments) for method, plan in plans.items()
        },
    }


def _to_gap(plan: Plan) -> float:
    """The seconds until the bounds first came within `GAP`."""
    for each in plan.rounds:
        lower, upper = each.lower_bound, each.upper_bound
        if lower is not None and upper is not None and upper - lower <= GAP * abs(upper):
            return each.seconds
    return np.inf


@dataclass
class Stopwatch(Inline):
    """Keeps the CPU time of each job, batch by batch."""

    runner: Runner
    batches: list[list[float]] = field(default_factory=list)

    def in_turns(self, works: Sequence[Callable[[Runner], Result]]) -> list[Result]:
        return self.runner.in_turns([partial(self._watched, work) for work in works])

    def _watched(self, work: Callable[[Runner], Result], runner: Runner) -> Result:
        return work(Stopwatch(runner, self.batches))

    def fan_out(self, function: Callable[[Job], Result], jobs: Mapping[str, Job]) -> list[Result]:
        found = self.runner.fan_out(partial(_with_cpu_time, function), jobs)
        self.batches.append([seconds for seconds, _ in found])
        return [result for _, result in found]


def _with_cpu_time(function: Callable[[Job], Result], job: Job) -> tuple[float, Result]:
    began = time.process_time()
    result = function(job)
    return time.process_time() - began, result


def by_workers(runner: Runner, repeats: int) -> dict[str, Any]:
    """The planning stage of the largest grid, on one worker, on two, and on Dask's two."""
    prepared = Prepared.of(example("simbench/rural-mvlv.toml"))
    runs = [_on_one_and_two(prepared, runner) for _ in range(repeats)]
    plan = prepared.plan(runner)
    with _dask() as workers:
        Prepared.of(with_smallest_feeders(prepared.case, FEEDERS[0])).plan(workers)  # for imports
        on_dask, same = timed(lambda: prepared.plan(workers))
    return {
        **{name: spread(run[name] for run in runs) for name in runs[0]},
        "seconds_on_dask": on_dask,
        "same_plan_on_dask": (same.upper_bound, same.investments)
        == (plan.upper_bound, plan.investments),
    }


def _on_one_and_two(prepared: Prepared, runner: Runner) -> dict[str, float]:
    """Memory is slow at its first use, and idle workers hand theirs back. So each side has a run
    to warm up, and keeps its memory between steps.
    """
    both, alone = Stopwatch(runner), Stopwatch(Inline())
    prepared.plan(both)
    both.batches.clear()
    two, on_two = timed(lambda: prepared.plan(both))
    prepared.plan(Inline())
    began = time.process_time()
    one, on_one = timed(lambda: prepared.plan(alone))
    in_jobs = sum(map(sum, alone.batches))
    between = time.process_time() - began - in_jobs
    estimates = {
        f"estimate_for_{count}": between + sum(_makespan(batch, count) for batch in alone.batches)
        for count in ESTIMATED_WORKERS
    }
    return {
        "seconds_on_one": one,
        "seconds_on_two": two,
        "two_against_one": one / two,
        "two_against_one_to_gap": _to_gap(on_one) / _to_gap(on_two),
        "jobs_on_two_against_one": sum(map(sum, both.batches)) / in_jobs,
        "cpu_share_in_jobs": in_jobs / (in_jobs + between),
        **estimates,
    }


def _makespan(seconds: list[float], workers: int) -> float:
    """Each job goes to the first worker that is free."""
    busy = [0.0] * workers
    for each in seconds:
        heapq.heapreplace(busy, busy[0] + each)
    return max(busy)


@contextlib.contextmanager
def _dask() -> Iterator[Runner]:
    from distributed import LocalCluster

    from feederplan.execution.dask_workers import DaskWorkers

    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=2, threads_per_worker=1, **on_loopback) as cluster:
        workers = DaskWorkers(cluster.scheduler_address, None)
        with contextlib.closing(workers):
            yield Executor(None, workers)
