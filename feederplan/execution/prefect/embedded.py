"""The server that one command starts for itself when none is configured."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from dataclasses import dataclass

from feederplan.execution.prefect.server import Server, bypass_proxy, prefect_home, running_server


@dataclass(frozen=True)
class Embedded:
    server: Server
    password: str

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Wait for the server, and have Prefect's clients talk to it."""
        from prefect.settings import temporary_settings

        from feederplan.execution.prefect.records import wait_until_recorded

        self.server.wait_until_ready()
        with temporary_settings(
            {
                "api.url": self.server.api_url,
                "api.auth_string": self.password,
                "results.local_storage_path": prefect_home() / "storage",
            }
        ):
            try:
                yield
            finally:
                wait_until_recorded()


@contextlib.contextmanager
def prefect_server() -> Iterator[Embedded | None]:
    """None where the user has a server. Ours is only starting when it is handed over."""
    from prefect.context import FlowRunContext
    from prefect.settings import get_current_settings

    if get_current_settings().api.url or FlowRunContext.get():
        yield None
        return
    # Other users of this machine can reach loopback too.
    password = f"feederplan:{secrets.token_urlsafe()}"
    settings = {
        "PREFECT_SERVER_API_AUTH_STRING": password,
        "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    }
    os.environ.update(bypass_proxy())
    with running_server(0, full=False, settings=settings) as server:
        server.warm_up(password)
        yield Embedded(server, password)
