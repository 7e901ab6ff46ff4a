"""Warm worker processes on this machine.

The standard pools run the user's script again in each worker, lose every job when one worker
dies, and leave their workers behind when the parent is killed. These do none of that.
"""

import contextlib
import importlib
import os
import queue
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NoReturn

from feederplan.execution import jobs
from feederplan.execution.faults import Stopped, WorkerDied
from feederplan.execution.settings import ONE_THREAD, collect_garbage_seldom, debugging


def start_python(function: Callable[..., Any], *arguments: Any, **options: Any) -> subprocess.Popen:
    """Call a function of ours in a new interpreter that imports what this one does."""
    path = [str(Path(entry).absolute()) for entry in sys.path]
    code = (
        f"import sys; sys.path[:] = {path!a}; "
        f"from {function.__module__} import {function.__name__} as start; start(*{arguments!a})"
    )
    # In its own group, Ctrl-C reaches only the parent, which then stops it in good order.
    return subprocess.Popen(
        [sys.executable, "-c", code], stdin=subprocess.DEVNULL, process_group=0, **options
    )


def when_orphaned(parent: int, act: Callable[[], Any]) -> None:
    """A parent that is killed cannot stop its children, so they watch for it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        act()

    threading.Thread(target=watch, daemon=True).start()


def serve(descriptor: int, parent: int, preload: Sequence[str]) -> NoReturn:
    """The life of a worker."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        when_orphaned(parent, lambda: os._exit(1))
        collect_garbage_seldom()
        if not debugging():
            warnings.simplefilter("ignore")
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, 2)
        os.dup2(2, 1)
        for module in preload:
            importlib.import_module(module)
        connection = Connection(descriptor)
        while True:
            connection.send_bytes(jobs.answer(connection.recv_bytes()))
    finally:
        os._exit(1)


@dataclass(frozen=True)
class _Worker:
    connection: Connection
    pid: int
    wait: Callable[[], Any]

    def end(self) -> None:
        with contextlib.suppress(ProcessLookupError, ChildProcessError):
            os.kill(self.pid, signal.SIGKILL)
            self.wait()


def _spawned(preload: Sequence[str]) -> _Worker:
    ours, theirs = Pipe()
    with theirs:
        process = start_python(
            serve,
            theirs.fileno(),
            os.getpid(),
            list(preload),
            pass_fds=[theirs.fileno()],
            env=os.environ | ONE_THREAD,
        )
    return _Worker(ours, process.pid, process.wait)


def _forked() -> _Worker:
    ours, theirs = Pipe()
    parent = os.getpid()
    with theirs:
        pid = os.fork()
        if pid == 0:
            serve(theirs.fileno(), parent, ())
    return _Worker(ours, pid, lambda: os.waitpid(pid, 0))


class Processes:
    """`Workers` that start when they are first needed, or earlier through `warm_up`."""

    local = True

    def __init__(self, size: int, preload: Sequence[str] = ()) -> None:
        self.size = size
        self._preload = preload
        self._lock = threading.Lock()
        self._closed = False
        self._alive: set[_Worker] = set()
        self._idle: queue.LifoQueue[_Worker | None] = queue.LifoQueue()
        for _ in range(size):
            self._idle.put(None)

    def warm_up(self, fork: bool) -> None:
        """Start them all. A fork has our imports at no cost; a new process makes them meanwhile."""
        for worker in [self._idle.get() for _ in range(self.size)]:
            self._idle.put(worker or self._start(fork))

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        asked = jobs.request(function, *arguments)
        worker = self._idle.get()
        answered = None
        try:
            worker = worker or self._start(fork=False)
            with contextlib.suppress(EOFError, OSError):
                worker.connection.send_bytes(asked)
                answered = worker.connection.recv_bytes()
        finally:
            if worker and answered is None:
                self._end(worker)
            self._idle.put(None if answered is None else worker)
        if answered is not None:
            return jobs.result_of(answered)
        if self._closed:
            raise Stopped("the run was stopped")
        raise WorkerDied("a worker process died; it may have run out of memory")

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for worker in list(self._alive):
            self._end(worker)

    def _start(self, fork: bool) -> _Worker:
        with self._lock:
            if self._closed:
                raise Stopped("the run was stopped")
            worker = _forked() if fork else _spawned(self._preload)
            self._alive.add(worker)
        return worker

    def _end(self, worker: _Worker) -> None:
        with self._lock:
            if worker in self._alive:
                worker.end()
                self._alive.remove(worker)
