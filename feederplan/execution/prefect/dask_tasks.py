"""Tasks on a Dask cluster, through prefect-dask."""

import contextlib
import ipaddress
import logging
from collections.abc import Iterator
from urllib.parse import urlsplit

from prefect.settings import get_current_settings
from prefect.task_runners import TaskRunner
from prefect_dask import DaskTaskRunner

from feederplan.execution.dask_workers import DaskWorkers

log = logging.getLogger(__name__)

_TIMEOUT_S = 3  # a longer one would find slow routes, and delay each run that has none


@contextlib.contextmanager
def dask_task_runner(workers: DaskWorkers) -> Iterator[TaskRunner | None]:
    """None unless the workers reach the configured Prefect server, as its tasks must."""
    api_url = get_current_settings().api.url or ""
    visible = _is_loopback(workers.address) or not _is_loopback(api_url)

    def reaches(url: str, timeout_s: float) -> bool:  # sent whole, to be answered without imports
        import httpx

        return httpx.get(f"{url}/health", timeout=timeout_s).status_code < 500

    if api_url and visible and workers.all_say_yes(reaches, api_url, _TIMEOUT_S):
        with DaskTaskRunner(address=workers.address) as task_runner:
            yield task_runner
    else:
        log.info("the Dask workers do not reach Prefect, so their jobs are tracked from here")
        yield None


def _is_loopback(address: str) -> bool:
    host = urlsplit(address if "://" in address else f"//{address}").hostname or ""
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
