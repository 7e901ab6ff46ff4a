"""Workers on a Dask cluster. All that a job needs travels with it, so they need no shared disk."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from threadpoolctl import threadpool_limits

from feederplan.errors import input_error
from feederplan.execution import jobs
from feederplan.execution.faults import Stopped, WorkerDied
from feederplan.execution.fingerprint import code_version

try:
    import distributed
except ImportError:
    raise input_error("a Dask cluster needs the `dask` extra of feederplan") from None

log = logging.getLogger(__name__)

# Pyomo's HiGHS interfaces hang when two threads of one process use them.
_one_at_a_time = threading.Lock()


def _answer(version: str, asked: bytes) -> bytes:
    if version != code_version():
        raise RuntimeError(
            "a Dask worker has another version of feederplan or of its libraries than this machine"
        )
    with _one_at_a_time, threadpool_limits(1):
        return jobs.answer(asked)


class DaskWorkers:
    """`Workers` behind a scheduler, which itself hands a dead worker's job to another."""

    local = False

    def __init__(self, client: distributed.Client, limit: int | None) -> None:
        self._client = client
        self._limit = limit
        self._closed = False
        if not client.nthreads():
            log.warning("the Dask cluster has no workers yet; jobs will wait for one")

    @property
    def size(self) -> int:
        return self._limit or max(len(self._client.nthreads()), 2)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        asked = jobs.request(function, *arguments)
        try:
            future = self._client.submit(_answer, code_version(), asked, pure=False)
            answered = future.result()
        except (Exception, CancelledError) as error:
            if self._closed:
                raise Stopped("the run was stopped") from None
            if isinstance(error, distributed.KilledWorker | CancelledError):
                raise WorkerDied("the Dask cluster lost a job with its workers") from error
            raise
        return jobs.result_of(answered)

    def close(self) -> None:
        self._closed = True
        self._client.close()


def plain_client(address: str) -> distributed.Client:
    return distributed.Client(address, set_as_default=False)
