"""Prefect records logs and task states in the background. A server must not stop before that.

Prefect has no documented way to wait for this, so `pyproject.toml` bounds its version tightly.
"""

import contextlib
import inspect
import time
from collections import deque
from uuid import UUID

import httpx
from prefect.client.orchestration import get_client
from prefect.context import TaskRunContext
from prefect.events.worker import EventsWorker
from prefect.exceptions import ObjectNotFound
from prefect.logging.handlers import APILogHandler, APILogWorker
from prefect.utilities.asyncutils import run_coro_as_sync

_TIMEOUT_S = 10
_last_task: deque[UUID] = deque(maxlen=1)


def note_task_end() -> None:
    if context := TaskRunContext.get():
        _last_task.append(context.task_run.id)


def send_records() -> None:
    """For a worker, which may be ended as soon as it has answered."""
    EventsWorker.instance().wait_until_empty()
    APILogHandler().flush()


def wait_until_recorded() -> None:
    """States are recorded in order, so the last task's end stands for all."""
    run_coro_as_sync(_drain())
    deadline = time.monotonic() + _TIMEOUT_S
    with get_client(sync_client=True) as client, contextlib.suppress(httpx.HTTPError):
        while _last_task and time.monotonic() < deadline:
            with contextlib.suppress(ObjectNotFound):
                state = client.read_task_run(_last_task[0]).state
                if state and state.is_final():
                    break
            time.sleep(0.05)
    _last_task.clear()


async def _drain() -> None:
    for worker in (APILogWorker, EventsWorker):
        drained = worker.drain_all(timeout=_TIMEOUT_S)
        if inspect.isawaitable(drained):
            await drained
