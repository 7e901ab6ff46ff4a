"""Which faults are worth another try."""

import errno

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


def is_passing(error: object) -> bool:
    """Bad input, a full disk and our own mistakes would only happen again."""
    if isinstance(error, WorkerDied | ConnectionError | TimeoutError):
        return True
    return isinstance(error, OSError) and error.errno in _PASSING_ERRNOS
