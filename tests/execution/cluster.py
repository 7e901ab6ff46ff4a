"""A real Dask scheduler and two worker processes on loopback, each with a disk of its own."""

import sys
from contextlib import ExitStack, contextmanager
from subprocess import DEVNULL

import pytest

from tests.execution.processes import Command, wait_for


@contextmanager
def dask_cluster(folder):
    """The scheduler, and the workers' processes by name."""
    distributed = pytest.importorskip("distributed")
    with ExitStack() as stack:
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
        scheduler = stack.enter_context(distributed.LocalCluster(n_workers=0, **options)).scheduler
        workers = {}
        for name in ("one", "two"):
            own = folder / name
            own.mkdir()
            arguments = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.address]
            arguments += ["--name", name, "--host", "127.0.0.1", "--nthreads", 1]
            arguments += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            arguments += ["--no-nanny", "--local-directory", own]
            settings = {"FEEDERPLAN_HOME": own, "FEEDERPLAN_CACHE_MB": 5}
            workers[name] = stack.enter_context(Command(arguments, own, DEVNULL, **settings))
        wait_for(lambda: len(scheduler.workers) == 2, "both workers")
        yield scheduler, workers


def busy_worker(scheduler):
    states = list(scheduler.workers.values())
    return next((state.name for state in states if state.processing), None)
