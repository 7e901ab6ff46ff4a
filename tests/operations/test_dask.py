import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

import feederplan
from tests.operations.processes import Command, wait_for
from tests.operations.studies import plan_of

distributed = pytest.importorskip("distributed")


def test_a_worker_killed_in_the_middle_of_a_job_changes_no_cost(study, reference, tmp_path):
    with ExitStack() as stack:
        options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
        cluster = stack.enter_context(distributed.LocalCluster(n_workers=0, **options))
        address, workers = cluster.scheduler_address, {}
        for name in ("one", "two"):
            Path(tmp_path / name).mkdir()
            arguments = [sys.executable, "-m", "distributed.cli.dask_worker", address]
            arguments += ["--name", name, "--host", "127.0.0.1", "--nthreads", 1]
            arguments += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            arguments += ["--no-nanny", "--local-directory", tmp_path / name]
            command = Command(arguments, cwd=tmp_path / name, FEEDERPLAN_HOME=tmp_path / name)
            workers[name] = stack.enter_context(command)
        wait_for(lambda: len(cluster.scheduler.workers) == 2, "both workers")

        def busy_worker():
            assert not running.done(), running.result()
            states = list(cluster.scheduler.workers.values())
            return next((state.name for state in states if state.processing), None)

        running = stack.enter_context(ThreadPoolExecutor(1)).submit(
            feederplan.run, study, out=tmp_path / "runs", direct=True, cache=False, dask=address
        )
        os.kill(workers[wait_for(busy_worker, "a job")].pid, signal.SIGKILL)
        run = running.result(timeout=300)
        assert len(cluster.scheduler.workers) == 1

    assert plan_of(run.path) == plan_of(reference.path)
