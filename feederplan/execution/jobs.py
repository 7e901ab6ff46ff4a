"""A call that is made in another process, and what comes back from it."""

import io
import logging
import pickle
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Protocol, SupportsIndex

import cloudpickle
import numpy as np

from feederplan.arrays import is_zero
from feederplan.execution.settings import ReleaseWhenIdle, background, release_memory

log = logging.getLogger("feederplan")

_job_name: ContextVar[str | None] = ContextVar("job_name", default=None)
_busy = ReleaseWhenIdle()


class Workers(Protocol):
    """Processes that answer calls. Any number of threads may call at once."""

    @property
    def size(self) -> int:
        """How many calls are answered at a time."""

    @property
    def local(self) -> bool:
        """Whether they see this machine's files."""

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Wait for the result. Raises what the function raised, or `WorkerDied`."""

    def close(self) -> None:
        """End the calls that are under way, and refuse new ones."""


@dataclass(frozen=True)
class _Reply:
    result: Any
    error: Exception | None
    messages: list[tuple[int, str]]


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.messages: list[tuple[int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append((record.levelno, record.getMessage()))


@contextmanager
def as_job(name: str) -> Iterator[None]:
    """What is logged meanwhile begins with the job's name, or it would be taken for the study's."""
    for logger_name, logger in list(log.manager.loggerDict.items()):
        if isinstance(logger, logging.Logger) and logger_name.partition(".")[0] == log.name:
            logger.addFilter(_name_the_job)
    token = _job_name.set(name)
    try:
        with background():
            yield
    finally:
        _job_name.reset(token)


def _name_the_job(record: logging.LogRecord) -> bool:
    if name := _job_name.get():
        record.msg, record.args = "%s: %s", (name, record.getMessage())
    return True


class _Pickler(cloudpickle.Pickler):
    """Sends a large array of zeros as its shape. Most sites and loads have no dispatch."""

    def reducer_override(self, value: Any) -> Any:
        is_large = type(value) is np.ndarray and value.size > 10_000 and value.dtype.kind in "fc"
        if is_large and is_zero(value):
            return np.zeros, (value.shape, value.dtype)
        return super().reducer_override(value)


@dataclass(frozen=True)
class Parcel:
    """A pickle with its arrays' memory beside it, which is copied only when it is sent."""

    pickled: bytes
    buffers: list[Any]

    @classmethod
    def of(cls, value: Any) -> "Parcel":
        buffers: list[pickle.PickleBuffer] = []
        _Pickler(file := io.BytesIO(), buffer_callback=buffers.append).dump(value)
        return cls(file.getvalue(), [each.raw() for each in buffers])

    def opened(self) -> Any:
        views = (memoryview(each) for each in self.buffers)
        return pickle.loads(
            self.pickled, buffers=(bytearray(v) if v.readonly else v for v in views)
        )

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        """Dask sends some messages by an older protocol, which takes no view of memory."""
        wrap = pickle.PickleBuffer if int(protocol) >= 5 else bytes
        return Parcel, (self.pickled, [wrap(each) for each in self.buffers])


def request(function: Callable[..., Any], *arguments: Any) -> Parcel:
    return Parcel.of((function, arguments))


def answer(asked: Parcel) -> Parcel:
    """In the worker. What is logged meanwhile goes back with the result."""
    collector = _Collector()
    log.handlers, log.propagate = [collector], False
    log.setLevel(logging.INFO)
    began = time.monotonic()
    try:
        with _busy:
            function, arguments = asked.opened()
            return Parcel.of(_Reply(function(*arguments), None, collector.messages))
    except Exception as error:
        return Parcel.of(_Reply(None, _portable(error), collector.messages))
    finally:
        release_memory(time.monotonic() - began)


def result_of(answered: Parcel) -> Any:
    reply: _Reply = answered.opened()
    for level, message in reply.messages:
        log.log(level, "%s", message)
    if reply.error is not None:
        raise reply.error
    return reply.result


def _portable(error: Exception) -> Exception:
    try:
        copy = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note("In the worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
    return copy
