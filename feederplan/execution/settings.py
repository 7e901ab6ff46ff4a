"""How a run is carried out. None of this changes its result."""

import atexit
import contextlib
import ctypes
import gc
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_cache_path

from feederplan.errors import input_error

_SELDOM = (50_000, 20, 20)  # the garbage collector's thresholds
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_MOST_WORKERS_UNASKED = 8
_IDLE_S = 2.0  # longer than a pause between two rounds of jobs
_MALLOC_OPTIONS = ((-1, 2**30), (-4, 0), (-8, 1))  # M_TRIM_THRESHOLD, M_MMAP_MAX and M_ARENA_MAX
# pandapower and Great Expectations import these wherever they are installed, for plots, databases
# and other solvers. We use none of that.
_OPTIONAL = (
    "boto3",
    "botocore",
    "matplotlib",
    "polars",
    "power_grid_model",
    "seaborn",
    "sqlalchemy",
)

in_background: ContextVar[bool] = ContextVar("in_background", default=False)


@dataclass(frozen=True)
class Execution:
    """What is not said here comes from the environment."""

    cache: bool = True
    workers: int | None = None
    dask: str | None = None

    @property
    def caches(self) -> bool:
        setting = os.environ.get("FEEDERPLAN_CACHE", "").strip().lower()
        return self.cache and setting not in ("off", "0", "false", "no")

    @property
    def scheduler(self) -> str | None:
        return self.dask or os.environ.get("FEEDERPLAN_DASK") or None

    @property
    def worker_limit(self) -> int | None:
        if self.workers is not None and self.workers < 1:
            raise input_error(f"workers must be 1 or more, not {self.workers}")
        return self.workers or positive_integer("FEEDERPLAN_WORKERS")


def positive_integer(variable: str) -> int | None:
    """An environment variable that counts something."""
    text = os.environ.get(variable, "").strip()
    if text and not (text.isdecimal() and int(text) > 0):
        raise input_error(f"{variable} must be an integer above 0, not {text!r}")
    return int(text) if text else None


def usual_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_WORKERS_UNASKED)


def home() -> Path:
    """The folder of the cache and of the embedded server's database."""
    given = os.environ.get("FEEDERPLAN_HOME")
    return Path(given).expanduser().absolute() if given else user_cache_path("feederplan")


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """What imports make is never garbage. In a process of our own, no collection looks at it."""
    if not (_is_our_process() and gc.isenabled()):
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextlib.contextmanager
def without_optional_libraries() -> Iterator[None]:
    """In a process of our own, they seem not to be installed. Afterwards they can be imported."""
    hidden = [name for name in _OPTIONAL if name not in sys.modules and _is_our_process()]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            sys.modules.pop(name, None)


def _is_our_process() -> bool:
    return gc.get_threshold() == _SELDOM


def collect_garbage_seldom() -> None:
    """For processes of our own. Imports and models make many objects and little garbage."""
    gc.set_threshold(*_SELDOM)
    atexit.register(gc.freeze)  # the last collection would take a second, and free nothing in time


def reuse_memory() -> None:
    """For processes of our own. A page that is handed back costs a fault at its next use."""
    for option, value in _MALLOC_OPTIONS:
        _in_glibc("mallopt", option, value)


def release_memory(after_seconds: float) -> None:
    """After long work, beside which the faults of the next hardly count."""
    if after_seconds > 8:
        _in_glibc("malloc_trim", 0)


class ReleaseWhenIdle:
    """Around each job of a worker. While it waits long, the process that feeds it needs memory."""

    def __init__(self) -> None:
        self._timer: threading.Timer | None = None

    def __enter__(self) -> None:
        if self._timer:
            self._timer.cancel()

    def __exit__(self, *_: object) -> None:
        self._timer = threading.Timer(_IDLE_S, _in_glibc, ("malloc_trim", 0))
        self._timer.daemon = True
        self._timer.start()


def _in_glibc(function: str, *arguments: int) -> None:
    with contextlib.suppress(OSError, AttributeError, TypeError):  # with another C library
        getattr(ctypes.CDLL(None), function)(*arguments)


@contextmanager
def background() -> Iterator[None]:
    """For one job or study of many, whose progress would be a jumble on the terminal."""
    token = in_background.set(True)
    try:
        yield
    finally:
        in_background.reset(token)


def debugging() -> bool:
    """Whether tracebacks and the libraries' own messages are wanted."""
    return os.environ.get("FEEDERPLAN_DEBUG", "") not in ("", "0")
