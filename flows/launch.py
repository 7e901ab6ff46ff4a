"""Start what a command needs, in the order that wastes least time, and stop it afterwards."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from feederplan.execution.alerts import alert_on_failure
from feederplan.execution.prefect.dask import prefect_client
from feederplan.execution.prefect.embedded import prefect_server
from feederplan.execution.resources import open_resources
from feederplan.execution.settings import Execution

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
    with alert_on_failure(name), open_resources(execution, ENGINE) as resources:
        from feederplan.flows.direct import Planner

        yield Planner(resources)


@contextlib.contextmanager
def flow_planner(name: str, execution: Execution) -> Iterator[FlowPlanner]:
    """The server starts first, and has the time of our imports and of reading to get ready."""
    with (
        alert_on_failure(name),
        prefect_server() as server,
        open_resources(execution, ENGINE, prefect_client) as resources,
    ):
        from feederplan.execution.prefect.logs import logs_to_prefect
        from feederplan.flows.orchestrated import FlowPlanner

        with logs_to_prefect():
            yield FlowPlanner(resources, server)
