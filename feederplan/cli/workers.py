"""Worker processes for the commands that need no server and no cache."""

from collections.abc import Iterator
from contextlib import contextmanager

from feederplan.runner import Runner


@contextmanager
def local_runner(engine: str, workers: int | None) -> Iterator[Runner]:
    """Enter before importing `engine`, so that the workers can start as copies of this process."""
    from feederplan.running.conductor import Conductor
    from feederplan.running.means import open_means
    from feederplan.running.settings import Execution

    with open_means(Execution(cache=False, workers=workers), engine) as means:
        yield Conductor(None, means.workers)
