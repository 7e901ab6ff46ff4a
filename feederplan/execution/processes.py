"""Warm worker processes on this machine, by loky.

Prefect's process pool imports everything anew in each worker, which takes longer than a small
study, and runs the user's script again there.
"""

import contextlib
import fcntl
import gc
import importlib
import multiprocessing
import os
import queue
import signal
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any

from feederplan.execution import jobs
from feederplan.execution.children import when_orphaned
from feederplan.execution.faults import Stopped, WorkerDied
from feederplan.execution.settings import (
    ONE_THREAD,
    collect_garbage_seldom,
    debugging,
    reuse_memory,
)

# loky reads this on import. It would take a worker that holds a large model for one that leaks.
os.environ.setdefault("LOKY_MAX_MEMORY_LEAK_SIZE", "1e15")

from loky import ProcessPoolExecutor


def _prepare(parent: int, preload: Sequence[str]) -> None:
    """The start of a worker's life."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    when_orphaned(parent, lambda: os._exit(1))
    collect_garbage_seldom()
    reuse_memory()
    if not debugging():
        warnings.simplefilter("ignore")
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    os.dup2(2, 1)
    for module in preload:
        importlib.import_module(module)
    gc.freeze()


def _widen_pipes(pool: ProcessPoolExecutor) -> None:
    """Through Linux's usual 64 kB, an area's data takes twice as long."""
    with contextlib.suppress(AttributeError, OSError):  # another system, or another loky
        for each in (pool._call_queue, pool._result_queue):
            fcntl.fcntl(each._writer.fileno(), fcntl.F_SETPIPE_SZ, 2**20)


class Processes:
    """`Workers` that start when they are first needed, or earlier through `warm_up`.

    A pool fails as a whole when one of its processes dies. So each place in the queue has a pool
    of one process; only the forked ones share theirs, and only until that happens.
    """

    local = True

    def __init__(self, size: int, preload: Sequence[str] = ()) -> None:
        self.size = size
        self._preload = preload
        self._lock = threading.Lock()
        self._closed = False
        self._pools: set[ProcessPoolExecutor] = set()
        self._idle: queue.LifoQueue[ProcessPoolExecutor | None] = queue.LifoQueue()
        for _ in range(size):
            self._idle.put(None)

    def warm_up(self, fork: bool) -> None:
        """Start them all. A fork has our imports at no cost; a new process makes them meanwhile."""
        shared = self._start(self.size, multiprocessing.get_context("fork")) if fork else None
        for pool in [self._idle.get() for _ in range(self.size)]:
            self._idle.put(pool or shared or self._start())

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        asked = jobs.request(function, *arguments)
        pool = self._idle.get()
        try:
            if pool is None or pool not in self._pools:
                pool = self._start()
            answered = pool.submit(jobs.answer, asked).result()
        except (RuntimeError, CancelledError) as error:
            if self._closed:
                raise Stopped("the run was stopped") from None
            if not isinstance(error, BrokenExecutor):
                raise
            self._end(pool)
            raise WorkerDied("a worker process died; it may have run out of memory") from None
        finally:
            self._idle.put(pool)
        return jobs.result_of(answered)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for pool in list(self._pools):
            self._end(pool)

    def _start(self, size: int = 1, context: Any = None) -> ProcessPoolExecutor:
        with self._lock:
            if self._closed:
                raise Stopped("the run was stopped")
            arguments = (os.getpid(), self._preload)
            pool = ProcessPoolExecutor(
                size, context=context, initializer=_prepare, initargs=arguments, env=ONE_THREAD
            )
            _widen_pipes(pool)
            self._pools.add(pool)
            pool.submit(int)  # a pool starts its processes with its first job
        return pool

    def _end(self, pool: ProcessPoolExecutor) -> None:
        with self._lock, contextlib.suppress(KeyError):
            self._pools.remove(pool)
            pool.shutdown(kill_workers=True)
