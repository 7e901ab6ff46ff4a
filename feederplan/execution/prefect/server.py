"""A Prefect server on loopback, in a process of its own that does not outlive its parent.

Its database is ours, so that the user's own Prefect home is never migrated or written to.
"""

import asyncio
import atexit
import base64
import contextlib
import fcntl
import os
import signal
import socket
import subprocess
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from importlib import metadata
from pathlib import Path

from feederplan.errors import input_error
from feederplan.execution.children import start_python, when_orphaned
from feederplan.execution.settings import (
    ONE_THREAD,
    collect_garbage_seldom,
    home,
    importing,
    reuse_memory,
)

LOOPBACK = "127.0.0.1"
_START_TIMEOUT_S = 300
_STOP_TIMEOUT_S = 10


class ServerFailed(Exception):
    """A Prefect server or worker of ours did not start, or ended by itself."""


@dataclass(frozen=True)
class Server:
    process: subprocess.Popen
    port: int

    @property
    def address(self) -> str:
        return f"http://{LOOPBACK}:{self.port}"

    @property
    def api_url(self) -> str:
        return f"{self.address}/api"

    def warm_up(self, password: str) -> None:
        """Its first answer takes half a second. This asks for one, and does not wait for it."""
        headers = {"Authorization": f"Basic {base64.b64encode(password.encode()).decode()}"}
        connection = HTTPConnection(LOOPBACK, self.port, timeout=_START_TIMEOUT_S)
        with contextlib.closing(connection), contextlib.suppress(OSError):
            connection.request("GET", "/api/admin/version", headers=headers)

    def wait_until_ready(self) -> None:
        """The socket listens from the start, so a request waits until the server takes it."""
        connection = HTTPConnection(LOOPBACK, self.port, timeout=_START_TIMEOUT_S)
        with contextlib.closing(connection), contextlib.suppress(OSError, HTTPException):
            connection.request("GET", "/api/health")
            if connection.getresponse().status == 200:
                return
        raise ServerFailed(
            f"the Prefect server did not start; see {log_file('server')}. Removing that folder"
            " loses only the UI's history, and --direct needs no server."
        )


def prefect_home() -> Path:
    folder = home() / "prefect"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def log_file(name: str) -> Path:
    return prefect_home() / f"{name}.log"


def own_environment() -> dict[str, str]:
    """The environment without the user's Prefect settings, which name another server's things."""
    kept = {name: text for name, text in os.environ.items() if not name.startswith("PREFECT_")}
    return (
        kept
        | ONE_THREAD
        | bypass_proxy()
        | {
            "PREFECT_HOME": str(prefect_home()),
            "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        }
    )


def bypass_proxy() -> dict[str, str]:
    """A proxy cannot reach this machine's loopback."""
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    if listed == "*" or LOOPBACK in (listed or "").split(","):
        return {}
    return dict.fromkeys(("no_proxy", "NO_PROXY"), f"{listed},{LOOPBACK}" if listed else LOOPBACK)


@contextlib.contextmanager
def running_server(port: int, full: bool, settings: Mapping[str, str]) -> Iterator[Server]:
    """Port 0 is any free one. Only a `full` server has the UI and runs schedules."""
    try:
        listener = socket.create_server((LOOPBACK, port))
    except (OSError, OverflowError) as error:
        raise input_error(f"port {port} cannot be used: {error}") from None
    with listener, log_file("server").open("ab") as output:
        port = listener.getsockname()[1]
        environment = own_environment() | {
            "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{_database()}",
            "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",  # or it imports all of Dask
            "PREFECT_SERVER_UI_API_URL": "/api",
            "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(prefect_home() / "ui"),
            # No page from elsewhere may have the user's browser start work here.
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": f"http://{LOOPBACK}:{port}",
            # One at a time, the states of tasks are recorded more slowly than they come. Prefect
            # rounds the interval down, and with less than a second it would keep a core busy.
            "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "100",
            "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
            **settings,
        }
        process = start_python(
            serve_api,
            listener.fileno(),
            os.getpid(),
            full,
            str(_database()),
            pass_fds=[listener.fileno()],
            env=environment,
            cwd=prefect_home(),
            stdout=output,
            stderr=output,
        )
    try:
        yield Server(process, port)
    finally:
        stop(process)


def stop(process: subprocess.Popen) -> None:
    """Ask it to end, and then end whatever is left of its process group."""
    try:
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_STOP_TIMEOUT_S)
    finally:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def end_with(parent: int) -> None:
    """What `stop` does, for a process whose parent was killed."""

    def end() -> None:
        atexit.register(os.killpg, 0, signal.SIGKILL)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_STOP_TIMEOUT_S)
        os.killpg(0, signal.SIGKILL)

    when_orphaned(parent, end)


def serve_api(descriptor: int, parent: int, full: bool, database: str) -> None:
    """The life of the server."""
    end_with(parent)
    collect_garbage_seldom()
    reuse_memory()
    with importing():
        import uvicorn
        from prefect.server.api.server import create_app

        _create_database(Path(database))
        app = create_app(ephemeral=not full, final=True)
    config = uvicorn.Config(app, log_level="error", lifespan="on", timeout_graceful_shutdown=2)
    uvicorn.Server(config).run([socket.socket(fileno=descriptor)])


def _database() -> Path:
    """One for each version of Prefect, so that none is migrated while another server uses it."""
    return prefect_home() / f"prefect-{metadata.version('prefect')}.db"


def _create_database(database: Path) -> None:
    """A server may start beside another, or be killed with its tables half made."""
    from prefect.server.database import provide_database_interface

    ready = database.with_suffix(".ready")
    with database.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if ready.exists() and database.exists():
            return
        for leftover in (ready, *database.parent.glob(f"{database.name}*")):
            leftover.unlink(missing_ok=True)
        asyncio.run(provide_database_interface().create_db())
        ready.touch()
