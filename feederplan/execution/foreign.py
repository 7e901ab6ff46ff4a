"""A job in a worker that we did not start, such as one of Dask's."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from feederplan.execution.faults import ClusterUnfit
from feederplan.execution.fingerprint import code_version

# Pyomo's HiGHS interfaces hang when two threads of one process use them.
_one_at_a_time = threading.Lock()


@contextmanager
def in_foreign_worker(version: str) -> Iterator[None]:
    """`version` is the code of the machine that asks."""
    if version != code_version():
        raise ClusterUnfit(
            "a worker has another version of feederplan or of its libraries than this machine"
        )
    with _one_at_a_time, threadpool_limits(1):
        yield
