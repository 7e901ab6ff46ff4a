"""The runner of runs without Prefect, and what Prefect's runner shares with it."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from feederplan.execution.cache import Cache, cache_folder, size_limit_bytes
from feederplan.execution.faults import with_retries
from feederplan.execution.fingerprint import is_runner
from feederplan.execution.jobs import Workers, as_job
from feederplan.execution.settings import release_memory
from feederplan.execution.steps import Call
from feederplan.runner import INLINE, Inline, Job, Result, Runner

log = logging.getLogger(__name__)

# Studies that run in parallel take turns at what must be done in this process.
_this_process = threading.RLock()

# Runs a delegated step in its worker, with the cache of that machine, as `run_inside` does.
Inner = Callable[[Call, Cache | None], tuple[Any, int]]


@dataclass(frozen=True)
class Timing:
    stage: str
    seconds: float
    cached: bool  # wholly or in part


class Executor:
    """A `Runner` for one study. It caches steps, retries passing faults and keeps the time.

    Alone, it runs steps here and jobs in the workers. As one of many (`delegating`), it hands
    whole steps to the workers, so that each study keeps one worker busy.
    """

    def __init__(
        self, cache: Cache | None, workers: Workers | None = None, delegating: bool = False
    ) -> None:
        self.cache = cache
        self.workers = workers
        self.timings: list[Timing] = []
        self._delegating = delegating
        self._depth = 0
        self._hits = 0

    def step(self, name: str, function: Callable[..., Result], *arguments: Any) -> Result:
        call = Call.of(name, function, arguments)
        start, hits = time.perf_counter(), self._hits
        self._depth += 1
        try:
            result = self.perform(call)
        finally:
            self._depth -= 1
        self._hits += not call.computed
        if not self._depth:
            release_memory(seconds := time.perf_counter() - start)
            self.timings.append(Timing(call.declaration.stage, seconds, self._hits > hits))
            if not call.computed:
                log.info("%s (from the cache)", name)
        return result

    def fan_out(self, function: Callable[[Job], Result], jobs: Mapping[str, Job]) -> list[Result]:
        workers = self.workers_for(jobs)

        def run(name: str) -> Result:
            work = partial(workers.call, function) if workers else function
            with as_job(name):
                return with_retries("the job", partial(work, jobs[name]))

        return in_parallel(run, jobs, workers) if workers else [run(name) for name in jobs]

    def in_turns(self, works: Sequence[Callable[[Runner], Result]]) -> list[Result]:
        """A cluster gets one after the other, since each would ask for all workers it may have."""
        if not (self.workers and self.workers.local and self.workers.size > 1):
            return [work(self) for work in works]
        return in_parallel(Turns(self).take, works, self.workers)

    def workers_for(self, jobs: Mapping[str, Any]) -> Workers | None:
        """None where the jobs are better run in place."""
        workers = self.workers
        alone = len(jobs) < 2 or (workers and workers.local and workers.size < 2)
        return None if alone else workers

    def perform(self, call: Call) -> Any:
        """Take the result from the cache, or compute it with retries and keep it."""
        key = call.key if self.cache else None
        if self.cache and key:
            with contextlib.suppress(KeyError):
                return self.cache[key]
        result = with_retries(call.name, partial(self.compute, call))
        if self.cache and key:
            self.cache[key] = result
        return result

    def compute(self, call: Call) -> Any:
        call.computed = True
        if self._depth == 1:
            log.info("%s", call.name)
        if not (self._delegating and self.workers and self._depth == 1):
            return call.run(with_runner(call.arguments, self))
        place = call.declaration.place
        if place == "driver" or (place == "local worker" and not self.workers.local):
            with _this_process:
                return call.run(with_runner(call.arguments, self))
        sent = replace(call, arguments=with_runner(call.arguments, INLINE))
        inner = self.inner() if any(map(is_runner, call.arguments)) else _untracked
        prunes = not self.workers.local
        result, hits = self.workers.call(_in_worker, sent, inner, self.cache is not None, prunes)
        self._hits += hits
        return result

    def inner(self) -> Inner:
        return _untracked

    def run_inside(self, call: Call) -> tuple[Any, int]:
        """A step that another executor keeps: its result, and how many steps in it were cached."""
        self._depth += 1
        try:
            return call.run(with_runner(call.arguments, self)), self._hits
        finally:
            self._depth -= 1


class Turns(Inline):
    """The runner of works in threads. Only one at a time is busy here, which bounds the memory."""

    def __init__(self, runner: Runner) -> None:
        self._runner, self._turn = runner, threading.Lock()

    def take(self, work: Callable[[Runner], Result]) -> Result:
        with self._turn:
            return work(self)

    def fan_out(self, function: Callable[[Job], Result], jobs: Mapping[str, Job]) -> list[Result]:
        self._turn.release()
        try:
            return self._runner.fan_out(function, jobs)
        finally:
            self._turn.acquire()


def with_runner(arguments: tuple, runner: Runner) -> tuple:
    return tuple(runner if is_runner(argument) else argument for argument in arguments)


def _untracked(call: Call, cache: Cache | None) -> tuple[Any, int]:
    return Executor(cache).run_inside(call)


def _in_worker(call: Call, inner: Inner, caches: bool, prunes: bool) -> tuple[Any, int]:
    """A delegated step. Its rounds are kept in the cache of the machine that it runs on."""
    cache = Cache.open(cache_folder()) if caches else None
    try:
        return inner(call, cache)
    finally:
        if cache and prunes:
            cache.prune(size_limit_bytes())


def in_parallel(
    function: Callable[[Job], Result], items: Iterable[Job], workers: Workers
) -> list[Result]:
    """A thread for each worker, which does little but wait for it."""
    with ThreadPoolExecutor(workers.size) as threads, closed_on_interrupt(workers):
        try:
            futures = [threads.submit(copy_context().run, function, item) for item in items]
            return [future.result() for future in futures]
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


@contextlib.contextmanager
def closed_on_interrupt(workers: Workers | None) -> Iterator[None]:
    """An interrupt does not wait for the jobs under way."""
    try:
        yield
    except BaseException as error:
        if workers and not isinstance(error, Exception):
            workers.close()
        raise
