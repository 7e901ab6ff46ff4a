"""Runs that ended with the service: by a stop, a kill or a reboot.

Nothing tells Prefect of their end. They would stay `Running`, and keep the schedule's only slot.
"""

import logging

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter, WorkPoolFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.states import Cancelled, Crashed

from feederplan.flows.scheduled import ALERTED, alert_of_crash, subject_of

log = logging.getLogger(__name__)

CAUSE = "feederplan serve ended while the run was under way."
_UNDER_WAY = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]


def close_lost_runs(client: SyncPrefectClient, pool: str) -> None:
    """Only while the pool has no worker. Marking a run as crashed frees its slot."""
    in_pool = WorkPoolFilter.model_validate({"name": {"any_": [pool]}})
    for run in _runs(client, _UNDER_WAY, in_pool):
        log.warning("the run of %s was cut short", subject_of(run.parameters))
        _close(client, run)
    # The alert is a step of its own, so that one which failed or was cut short is sent next time.
    for run in _runs(client, [StateType.CRASHED], in_pool):
        if ALERTED not in run.tags:
            alert_of_crash(run, run.state.message if run.state else None, client)


def _close(client: SyncPrefectClient, run: FlowRun) -> None:
    for study in _runs(client, _UNDER_WAY, parent_flow_run_id={"any_": [run.id]}):
        _close(client, study)
    cancelled = run.state_type == StateType.CANCELLING
    client.set_flow_run_state(
        run.id, Cancelled() if cancelled else Crashed(message=CAUSE), force=True
    )


def _runs(
    client: SyncPrefectClient,
    states: list[StateType],
    pool: WorkPoolFilter | None = None,
    **conditions: object,
) -> list[FlowRun]:
    wanted = FlowRunFilter.model_validate({"state": {"type": {"any_": states}}, **conditions})
    runs: list[FlowRun] = []
    while page := client.read_flow_runs(
        flow_run_filter=wanted, work_pool_filter=pool, offset=len(runs)
    ):
        runs += page
    # A fleet's studies are in its pool too, and it speaks for them.
    return [run for run in runs if pool is None or run.deployment_id]
