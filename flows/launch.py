"""Start what a command needs, in the order that wastes least time, and stop it afterwards."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from feederplan.deployments.embedded import prefect_server
from feederplan.running.alerts import alert_on_failure
from feederplan.running.means import open_means
from feederplan.running.settings import Execution
from feederplan.tasks.dask import prefect_client

if TYPE_CHECKING:
    from feederplan.flows.direct import Planner
    from feederplan.flows.orchestrated import FlowPlanner

ENGINE = "feederplan.flows.pipeline"


def planner(
    name: str, execution: Execution, direct: bool
) -> contextlib.AbstractContextManager[Planner]:
    return (direct_planner if direct else flow_planner)(name, execution)


@contextlib.contextmanager
def direct_planner(name: str, execution: Execution) -> Iterator[Planner]:
    with alert_on_failure(name), open_means(execution, ENGINE) as means:
        from feederplan.flows.direct import Planner

        yield Planner(means)


@contextlib.contextmanager
def flow_planner(name: str, execution: Execution) -> Iterator[FlowPlanner]:
    """The server starts first, and has the time of our imports and of reading to get ready."""
    with (
        alert_on_failure(name),
        prefect_server() as server,
        open_means(execution, ENGINE, prefect_client) as means,
    ):
        from feederplan.flows.orchestrated import FlowPlanner
        from feederplan.tasks.logs import logs_to_prefect

        with logs_to_prefect():
            yield FlowPlanner(means, server)
