"""The flows that deployments run. Paths are those of the Prefect worker's machine, or URLs."""

import contextlib
from collections.abc import Mapping
from typing import Any

from prefect import flow
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.objects import FlowRun
from prefect.runtime import flow_run
from prefect.states import State
from pydantic import PositiveInt

from feederplan.execution.alerts import send_alert
from feederplan.execution.children import end_with_leader
from feederplan.execution.settings import Execution
from feederplan.flows.launch import flow_planner
from feederplan.flows.requests import fleet_name, fleet_order, load_or_alert
from feederplan.study.loading import default_name, load_study

ALERTED = "alerted"  # the tag of a crashed run that operators have been told of


def subject_of(parameters: Mapping[str, Any]) -> str:
    """The name of a run's study or fleet. A run that crashed early has only a random one."""
    if "folder" in parameters:
        return fleet_name(parameters["folder"])
    with contextlib.suppress(Exception):
        return load_study(parameters["study"], parameters.get("overrides") or ()).name
    return default_name(parameters.get("study", "study.toml"))


def alert_of_crash(run: FlowRun, cause: str | None, client: SyncPrefectClient) -> None:
    if send_alert("failure", subject_of(run.parameters), f"The run crashed: {cause}"):
        client.update_flow_run(run.id, tags=[*run.tags, ALERTED])


def _run_name() -> str:
    return subject_of(flow_run.parameters)


def _on_crashed(flow: Any, flow_run: FlowRun, state: State) -> None:
    """A killed run cannot call the webhook, so the worker that started it does."""
    with get_client(sync_client=True) as client:
        alert_of_crash(flow_run, state.message, client)


_OPTIONS: dict[str, Any] = {
    "flow_run_name": _run_name,
    "persist_result": False,
    "on_crashed": [_on_crashed],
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
    end_with_leader()
    loaded = load_or_alert(study, overrides or ())
    with flow_planner(loaded.name, Execution(cache, workers, dask)):
        from feederplan.flows.orchestrated import study_run

        return study_run(loaded, out)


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
    end_with_leader()
    fleet = fleet_order(folder, overrides or (), out)
    with flow_planner(fleet.name, Execution(cache, workers, dask)):
        from feederplan.flows.orchestrated import fleet_run

        return fleet_run(fleet.name, fleet.entries, out)
