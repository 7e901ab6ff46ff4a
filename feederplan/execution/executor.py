"""The runner of real runs: it caches steps, retries passing faults and keeps the time."""

import contextvars
import logging
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

from feederplan.execution.cache import Cache, cache_folder
from feederplan.execution.faults import PAUSES_S, GaveUp, is_passing
from feederplan.execution.fingerprint import NoFingerprint, code_version, fingerprint, is_runner
from feederplan.execution.jobs import Workers
from feederplan.execution.settings import background
from feederplan.runner import Inline, Job, Result

log = logging.getLogger(__name__)

# Studies that run in parallel take turns at what must be done in this process.
_this_process = threading.RLock()


@dataclass(frozen=True)
class Done:
    """How a step ended."""

    result: Any
    cached: bool = False


@dataclass(frozen=True)
class Timing:
    stage: str
    seconds: float
    cached: bool  # wholly or in part


class Executor:
    """A `Runner` for one study.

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
        return self._run(name, function, arguments, keep=True, here=False)

    def read(self, name: str, function: Callable[..., Result], *arguments: Any) -> Result:
        """A step that opens the user's files, which another machine may not see."""
        here = not (self.workers and self.workers.local)
        return self._run(name, function, arguments, keep=True, here=here)

    def once(self, name: str, function: Callable[..., Result], *arguments: Any) -> Result:
        """A step whose result is of no use to another run."""
        return self._run(name, function, arguments, keep=False, here=False)

    def write(self, name: str, function: Callable[..., Result], *arguments: Any) -> Result:
        """A step that is run for its effect, by this process."""
        return self._run(name, function, arguments, keep=False, here=True)

    def fan_out(self, function: Callable[[Job], Result], jobs: Mapping[str, Job]) -> list[Result]:
        workers = self.workers
        if len(jobs) < 2 or (workers and workers.local and workers.size < 2):
            workers = None
        call = partial(workers.call, function) if workers else function

        def run(name: str) -> Result:
            with background():
                return self._attempt(name, lambda: Done(call(jobs[name]))).result

        return in_parallel(run, jobs, workers) if workers else [run(name) for name in jobs]

    def perform(self, name: str, work: Callable[[], Done]) -> Done:
        """Carry out one step or job, and try again after a passing fault."""
        for pause_s in PAUSES_S:
            try:
                return work()
            except Exception as error:
                if not is_passing(error):
                    raise
                log.warning("%s: %s; trying again", name, error)
                time.sleep(pause_s)
        return work()

    def _attempt(self, name: str, work: Callable[[], Done]) -> Done:
        try:
            return self.perform(name, work)
        except Exception as error:
            if is_passing(error):
                raise GaveUp(f"{name} failed {len(PAUSES_S) + 1} times: {error}") from error
            raise

    def _run(
        self, name: str, function: Callable[..., Any], arguments: tuple, keep: bool, here: bool
    ) -> Any:
        def work() -> Done:
            key = self._key(function, arguments) if keep else None
            done = self._recall(key)
            self._hits += done is not None
            if self._depth == 1:
                log.info("%s%s", name, " (from the cache)" if done else "")
            if done is None:
                done = Done(self._call(function, arguments, here))
                if self.cache and key:
                    self.cache[key] = done.result
            return done

        start, hits = time.perf_counter(), self._hits
        self._depth += 1
        try:
            done = self._attempt(name, work)
        finally:
            self._depth -= 1
        if not self._depth:
            stage = name.split()[0].rstrip(":,")
            self.timings.append(Timing(stage, time.perf_counter() - start, self._hits > hits))
        return done.result

    def _key(self, function: Callable[..., Any], arguments: tuple) -> str | None:
        if self.cache is None:
            return None
        try:
            return fingerprint(code_version(), function, arguments)
        except NoFingerprint as error:
            log.debug("%r is not cached: %s", function, error)
            return None

    def _recall(self, key: str | None) -> Done | None:
        try:
            return Done(self.cache[key], cached=True) if self.cache and key else None
        except KeyError:
            return None

    def _call(self, function: Callable[..., Any], arguments: tuple, here: bool) -> Any:
        if not (self._delegating and self.workers):
            return function(*arguments)
        if here:
            with _this_process:
                return function(*arguments)
        portable = [Inline() if is_runner(argument) else argument for argument in arguments]
        result, hits = self.workers.call(_in_worker, function, portable, self.cache is not None)
        self._hits += hits
        return result


def _in_worker(function: Callable[..., Any], arguments: list[Any], caches: bool) -> tuple[Any, int]:
    """A delegated step. Its rounds are kept in the cache of the machine that it runs on."""
    runner = Executor(Cache.open(cache_folder()) if caches else None)
    runner._depth = 1
    result = function(*(runner if is_runner(argument) else argument for argument in arguments))
    return result, runner._hits


def in_parallel(
    function: Callable[[Job], Result], items: Iterable[Job], workers: Workers
) -> list[Result]:
    """A thread for each worker, which does little but wait for it."""
    threads = ThreadPoolExecutor(workers.size)
    try:
        futures = [threads.submit(contextvars.copy_context().run, function, item) for item in items]
        return [future.result() for future in futures]
    except BaseException as error:
        threads.shutdown(wait=False, cancel_futures=True)
        if not isinstance(error, Exception):
            workers.close()  # an interrupt does not wait for the jobs under way
        raise
    finally:
        threads.shutdown()
