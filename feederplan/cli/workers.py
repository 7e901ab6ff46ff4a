"""Worker processes for the commands that need no server and no cache."""

from collections.abc import Iterator
from contextlib import contextmanager

from feederplan.runner import Runner


@contextmanager
def local_runner(engine: str, workers: int | None) -> Iterator[Runner]:
    """Enter before importing `engine`, so that the workers can start as copies of this process."""
    from feederplan.execution.executor import Executor
    from feederplan.execution.resources import open_resources
    from feederplan.execution.settings import Execution

    with open_resources(Execution(cache=False, workers=workers), engine) as resources:
        yield Executor(None, resources.workers)
