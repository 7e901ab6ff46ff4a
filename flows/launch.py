"""Start what a command needs, in the order that wastes least time, and stop it afterwards."""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar, cast

from feederplan.execution.alerts import alert_on_failure
from feederplan.execution.prefect.embedded import prefect_server
from feederplan.execution.settings import Execution, importing

if TYPE_CHECKING:
    from prefect.task_runners import TaskRunner

    from feederplan.execution.dask_workers import DaskWorkers
    from feederplan.execution.jobs import Workers
    from feederplan.flows.direct import Planner
    from feederplan.flows.orchestrated import FlowPlanner

ENGINE = "feederplan.flows.pipeline"
TASKS = "feederplan.execution.prefect.task_executor"

Result = TypeVar("Result")


@contextlib.contextmanager
def planned(
    work: Callable[[Planner], Result], name: str, execution: Execution, direct: bool
) -> Iterator[Result]:
    """The result of the work, before the workers and the server are stopped."""
    planner = direct_planner if direct else flow_planner
    with contextlib.ExitStack() as stack:
        result = work(stack.enter_context(planner(name, execution)))
        running = stack.pop_all()
    # What goes wrong with the result from here on is no failure of the study, and sends no alert.
    with contextlib.closing(running):
        yield result


@contextlib.contextmanager
def direct_planner(name: str, execution: Execution) -> Iterator[Planner]:
    from feederplan.execution.resources import open_resources

    with alert_on_failure(name), open_resources(execution, ENGINE) as resources:
        from feederplan.flows.direct import Planner

        yield Planner(resources)


@contextlib.contextmanager
def flow_planner(name: str, execution: Execution) -> Iterator[FlowPlanner]:
    """The server starts first, and has the time of our imports to get ready."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(alert_on_failure(name))
        with importing():
            server = stack.enter_context(prefect_server())
            importlib.import_module(TASKS)  # before the workers are forked, so that they have it
            from feederplan.execution.resources import open_resources
        resources = stack.enter_context(open_resources(execution, ENGINE))

        from feederplan.execution.prefect.logs import logs_to_prefect
        from feederplan.flows.orchestrated import FlowPlanner, serving

        stack.enter_context(logs_to_prefect())
        # An embedded server is on loopback and ends with the command, so it is not for a cluster.
        task_runner = None if server else stack.enter_context(_task_runner(resources.workers))
        if server:
            stack.enter_context(server.in_use())
        planner = FlowPlanner(resources, server, task_runner)
        with serving(planner):
            yield planner


def _task_runner(workers: Workers) -> contextlib.AbstractContextManager[TaskRunner | None]:
    if workers.local:
        return contextlib.nullcontext()
    from feederplan.execution.prefect.dask_tasks import dask_task_runner

    return dask_task_runner(cast("DaskWorkers", workers))
