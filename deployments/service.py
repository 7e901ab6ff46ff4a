"""A full Prefect server, a worker and the deployments of `prefect.yaml`, on this machine."""

from __future__ import annotations

import contextlib
import fcntl
import logging
import os
import runpy
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import httpx

from feederplan.errors import input_error
from feederplan.execution.children import lead_descendants, start_python
from feederplan.execution.prefect.server import (
    Server,
    ServerFailed,
    end_with,
    log_file,
    own_environment,
    prefect_home,
    running_server,
    stop,
)
from feederplan.execution.settings import home
from feederplan.files.access import is_url

if TYPE_CHECKING:
    from prefect.client.orchestration import SyncPrefectClient

log = logging.getLogger(__name__)

POOL = "feederplan"
_LOCK_TIMEOUT_S = 15  # the worker of a service that was killed takes up to 10 s to end
DEPLOYMENTS = Path(__file__).with_name("prefect.yaml")
# A password, and how often to look for work, are the user's to set here too.
_PASSED_ON = (
    "PREFECT_API_AUTH_STRING",
    "PREFECT_SERVER_API_AUTH_STRING",
    "PREFECT_SERVER_SERVICES_SCHEDULER_",
    "PREFECT_WORKER_",
)


@dataclass(frozen=True)
class Schedule:
    folder: str
    out: str
    cron: str


@dataclass(frozen=True)
class Service:
    server: Server
    worker: subprocess.Popen

    def watch(self) -> None:
        """Return when interrupted, which is how a service is meant to end."""
        with contextlib.suppress(KeyboardInterrupt):
            while True:
                _require_alive("server", self.server.process)
                _require_alive("worker", self.worker)
                time.sleep(0.5)


@contextlib.contextmanager
def running_service(schedule: Schedule, port: int) -> Iterator[Service]:
    if not (is_url(schedule.folder) or Path(schedule.folder).is_dir()):
        raise input_error("there is no such folder of studies", file=schedule.folder)
    settings = {name: text for name, text in os.environ.items() if name.startswith(_PASSED_ON)}
    log.info("starting the server")
    with _only_service() as lock, running_server(port, full=True, settings=settings) as server:
        _check_cron(schedule.cron)
        from feederplan.deployments.lost_runs import close_lost_runs

        server.wait_until_ready()
        environment = own_environment() | settings | {"PREFECT_API_URL": server.api_url}
        with _client(server, settings.get("PREFECT_API_AUTH_STRING")) as client:
            log.info("registering the deployments")
            _create_pool(client)
            close_lost_runs(client, POOL)
            _register(schedule, environment)
            log.info("starting the worker")
            command = ["worker", "start", "--pool", POOL, "--install-policy", "never"]
            try:
                with _prefect(command, environment, lock) as worker:
                    yield Service(server, worker)
            finally:
                # If the server has ended too, the next start does this.
                with contextlib.suppress(httpx.HTTPError):
                    close_lost_runs(client, POOL)


@contextlib.contextmanager
def _only_service() -> Iterator[int]:
    """A lock that the worker holds too. Whoever has it knows that no run is under way."""
    deadline = time.monotonic() + _LOCK_TIMEOUT_S
    with (prefect_home() / "serve.lock").open("w") as lock:
        while True:
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            if time.monotonic() > deadline:
                message = "is in use by another feederplan serve; give each its FEEDERPLAN_HOME"
                raise input_error(message, file=str(home()))
            time.sleep(0.2)
        yield lock.fileno()


def _check_cron(cron: str) -> None:
    from prefect.client.schemas.schedules import CronSchedule

    try:
        CronSchedule(cron=cron)
    except ValueError:
        raise input_error(f"--cron {cron!r} is no cron expression, such as '0 2 * * *'") from None


def _client(server: Server, password: str | None) -> SyncPrefectClient:
    from prefect.client.orchestration import SyncPrefectClient

    return SyncPrefectClient(
        server.api_url, auth_string=password, httpx_settings={"trust_env": False}
    )


def _create_pool(client: SyncPrefectClient) -> None:
    """Through the API, since `prefect work-pool create` asks the internet for worker types."""
    from prefect.client.schemas.actions import WorkPoolCreate
    from prefect.exceptions import ObjectAlreadyExists
    from prefect.workers.process import ProcessWorker

    template = ProcessWorker.get_default_base_job_template()
    with contextlib.suppress(ObjectAlreadyExists):
        client.create_work_pool(
            WorkPoolCreate(name=POOL, type="process", base_job_template=template)
        )


def _register(schedule: Schedule, environment: Mapping[str, str]) -> None:
    values = {
        "FEEDERPLAN_FLEET": schedule.folder,
        "FEEDERPLAN_OUT": schedule.out,
        "FEEDERPLAN_CRON": schedule.cron,
        "PWD": str(Path.cwd()),
    }
    command = ["--no-prompt", "deploy", "--all", "--prefect-file", str(DEPLOYMENTS)]
    with _prefect(command, {**environment, **values}) as deploying:
        if deploying.wait():
            raise ServerFailed(f"the deployments were not registered; see {log_file('worker')}")


@contextlib.contextmanager
def _prefect(
    command: list[str], environment: Mapping[str, str], *inherited: int
) -> Iterator[subprocess.Popen]:
    with log_file("worker").open("ab") as output:
        process = start_python(
            run_prefect,
            os.getpid(),
            command,
            pass_fds=inherited,
            env=environment,
            stdout=output,
            stderr=output,
        )
    try:
        yield process
    finally:
        stop(process)


def run_prefect(parent: int, command: list[str]) -> None:
    """Prefect's command line, in a process that does not outlive its parent."""
    end_with(parent)
    lead_descendants()
    sys.argv = ["prefect", *command]
    runpy.run_module("prefect", run_name="__main__")


def _require_alive(name: str, process: subprocess.Popen) -> None:
    if process.poll() is not None:
        raise ServerFailed(f"the Prefect {name} has ended; see {log_file(name)}")
