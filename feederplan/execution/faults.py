"""Which faults are worth another try, and how a fault is told."""

import errno
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from feederplan.errors import InputError
from feederplan.files.stores import DiskFull, is_unreachable, without_secrets
from feederplan.runner import Result

log = logging.getLogger(__name__)

PAUSES_S = (0.5, 3.0)  # before the second try and before the third

_PASSING_ERRNOS = {
    errno.EAGAIN,
    errno.EBUSY,
    errno.EHOSTUNREACH,
    errno.EIO,
    errno.EMFILE,
    errno.ENETDOWN,
    errno.ENETUNREACH,
    errno.ESTALE,
}


class WorkerDied(Exception):
    """A worker process ended in the middle of a job."""


class GaveUp(Exception):
    """A fault outlasted its retries. The steps around it do not try again."""


class Stopped(Exception):
    """The run is ending, and takes no more work."""


class ClusterUnfit(Exception):
    """A Dask cluster lacks feederplan, or has another version of it."""


def is_passing(error: object) -> bool:
    """Bad input, a full disk and our own mistakes would only happen again."""
    if isinstance(error, WorkerDied) or (isinstance(error, Exception) and is_unreachable(error)):
        return True
    return isinstance(error, OSError) and error.errno in _PASSING_ERRNOS


def with_retries(name: str, work: Callable[[], Result]) -> Result:
    """For work that is no Prefect task."""
    with giving_up(name):
        for pause_s in PAUSES_S:
            try:
                return work()
            except Exception as error:
                if not is_passing(error):
                    raise
                log.warning("%s: %s; trying again", name, without_secrets(str(error)))
                time.sleep(pause_s)
        return work()


@contextmanager
def giving_up(name: str) -> Iterator[None]:
    """Around the tries of a step, so that the steps around it do not multiply them."""
    try:
        yield
    except Exception as error:
        if is_passing(error):
            message = f"{name} failed {len(PAUSES_S) + 1} times: {error}"
            raise GaveUp(without_secrets(message)) from error
        raise


def is_explained(error: BaseException) -> bool:
    """Whether the error's own words are all that its reader needs."""
    return isinstance(error, InputError | DiskFull | GaveUp | ClusterUnfit)


def describe(error: BaseException) -> str:
    kind = "" if is_explained(error) else f"{type(error).__name__}: "
    return without_secrets(f"{kind}{error}")
