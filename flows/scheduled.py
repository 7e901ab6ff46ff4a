"""The flows that deployments run. Paths are those of the Prefect worker's machine, or URLs."""

from typing import Any

from prefect import flow
from prefect.runtime import flow_run
from prefect.states import State
from pydantic import PositiveInt

from feederplan.execution.alerts import send_alert
from feederplan.execution.settings import Execution
from feederplan.files.access import file_name
from feederplan.flows.launch import flow_planner
from feederplan.flows.requests import RunRequest, fleet_order, load_or_alert


def _run_name() -> str:
    parameters = flow_run.parameters
    return file_name(parameters.get("study") or parameters["folder"]).removesuffix(".toml")


def _alert_on_crash(flow: Any, flow_run: Any, state: State) -> None:
    """A killed run cannot call the webhook, so the worker that started it does."""
    send_alert("failure", flow_run.name, f"The run crashed: {state.message}")


_OPTIONS: dict[str, Any] = {
    "flow_run_name": _run_name,
    "persist_result": False,
    "on_crashed": [_alert_on_crash],
}


@flow(name="feederplan-study", **_OPTIONS)
def study_flow(
    study: str,
    out: str = "runs",
    overrides: list[str] | None = None,
    cache: bool = True,
    workers: PositiveInt | None = None,
    dask: str | None = None,
) -> State:
    """Plan one study, verify the plan and publish the run.

    Args:
        study: The study's TOML file: a path or URL.
        out: Where runs are published: a path or URL.
        overrides: Keys to override, each as table.key=value.
        cache: Keep finished steps, and go on from them.
        workers: How many worker processes; by default one for each core.
        dask: The address of a Dask scheduler to run the parallel jobs on.
    """
    request = RunRequest(load_or_alert(study, overrides or ()), out)
    with flow_planner(request.study.name, Execution(cache, workers, dask)) as planner:
        return planner.study_body(request, planner.runner()).state


@flow(name="feederplan-fleet", **_OPTIONS)
def fleet_flow(
    folder: str,
    out: str = "runs",
    overrides: list[str] | None = None,
    cache: bool = True,
    workers: PositiveInt | None = None,
    dask: str | None = None,
) -> State:
    """Plan every study in a folder that has changed since its last run.

    Args:
        folder: The folder of studies: a path or URL.
        out: Where runs are published: a path or URL.
        overrides: Keys to override in every study, each as table.key=value.
        cache: Keep finished steps, and leave unchanged studies alone.
        workers: How many studies at a time; by default one for each core.
        dask: The address of a Dask scheduler to plan the studies on.
    """
    request = fleet_order(folder, overrides or (), out)
    with flow_planner(request.name, Execution(cache, workers, dask)) as planner:
        return planner.batch_body(request).state
