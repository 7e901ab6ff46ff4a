"""The cache and the workers that one command has at its disposal."""

import contextlib
import importlib
import multiprocessing
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from feederplan.execution.cache import Cache, cache_folder, size_limit_bytes
from feederplan.execution.fingerprint import code_version
from feederplan.execution.jobs import Workers
from feederplan.execution.processes import Processes
from feederplan.execution.settings import (
    Execution,
    importing,
    usual_workers,
    without_optional_libraries,
)


@dataclass(frozen=True)
class Resources:
    cache: Cache | None
    workers: Workers
    reuses: bool = True  # whether earlier work may stand for new


@contextlib.contextmanager
def open_resources(execution: Execution, engine: str) -> Iterator[Resources]:
    """`engine` is the module that workers import ahead."""
    code_version()  # of the files as they are imported, whatever is installed later
    limit_bytes = size_limit_bytes()
    cache = Cache.open(cache_folder()) if execution.caches else None
    with contextlib.ExitStack() as stack:
        if execution.scheduler:
            from feederplan.execution.dask_workers import DaskWorkers

            workers: Workers = DaskWorkers(execution.scheduler, execution.worker_limit)
            stack.callback(workers.close)
        else:
            size = execution.worker_limit or usual_workers()
            # A worker of `multiprocessing` may start no processes of its own.
            workers = Processes(1 if multiprocessing.current_process().daemon else size, [engine])
            stack.callback(workers.close)
            _warm_up(workers, engine)
        _import(engine)
        with threadpool_limits(1):
            yield Resources(cache, workers, execution.caches)
    if cache:
        cache.prune(limit_bytes)


def _import(engine: str) -> None:
    if engine not in sys.modules:
        with importing(), without_optional_libraries():
            importlib.import_module(engine)


def _warm_up(workers: Processes, engine: str) -> None:
    if workers.size < 2:
        return
    # A copy of this process is sound only before it has threads, the solver's among them.
    if sys.platform == "linux" and threading.active_count() == 1 and "highspy" not in sys.modules:
        _import(engine)
        with threadpool_limits(1):
            workers.warm_up(fork=threading.active_count() == 1)
    else:
        workers.warm_up(fork=False)
