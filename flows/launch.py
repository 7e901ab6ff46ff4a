"""Start what a command needs, in the order that wastes least time, and stop it afterwards."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from feederplan.deployments.embedded import prefect_server
from feederplan.running.means import open_means
from feederplan.running.settings import Execution

if TYPE_CHECKING:
    from feederplan.flows.direct import Planner

ENGINE = "feederplan.flows.pipeline"


@contextlib.contextmanager
def planner(execution: Execution, direct: bool) -> Iterator[Planner]:
    """The server starts first, and has the time of our imports and of reading to get ready."""
    if direct:
        with open_means(execution, ENGINE) as means:
            from feederplan.flows.direct import Planner

            yield Planner(means)
        return
    from feederplan.tasks.dask import prefect_client

    with prefect_server() as server, open_means(execution, ENGINE, prefect_client) as means:
        from feederplan.flows.orchestrated import FlowPlanner

        yield FlowPlanner(means, server)
