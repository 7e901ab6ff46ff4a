"""Planning as Prefect flows: a flow run for each study, and one around a fleet or a sweep."""

from __future__ import annotations

import contextlib
import functools
import json
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from pandapower import pandapowerNet
from prefect import Flow, task
from prefect.cache_policies import NO_CACHE
from prefect.exceptions import FailedRun
from prefect.results import ResultRecord
from prefect.runtime import flow_run
from prefect.states import Completed, Failed, State
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import opaque

from feederplan.errors import InputError
from feederplan.execution.executor import closed_on_interrupt
from feederplan.execution.prefect.embedded import Embedded
from feederplan.execution.prefect.records import note_task_end
from feederplan.execution.prefect.task_executor import TaskExecutor
from feederplan.files.stores import without_secrets
from feederplan.flows.batch import Row, Summary
from feederplan.flows.direct import Planner
from feederplan.flows.pipeline import plan_study
from feederplan.flows.requests import Batch, Entry, RunRequest
from feederplan.publishing.store import PublishedRun
from feederplan.study import Study
from feederplan.tasks import artifacts

_LONGEST_MESSAGE = 2000
_LONGEST_PARAMETER = 100_000  # a server refuses a flow run whose parameters exceed 512 kB

# The flows' workers and cache. They are no parameters, since they change no result.
_planner: ContextVar[FlowPlanner] = ContextVar("planner")


class NotVerified(FailedRun):
    """A flow or task that ends as failed may still have a result."""

    def __init__(self, message: str, result: PublishedRun | Summary | Row | None = None) -> None:
        super().__init__(message)
        self.result = result


@dataclass(frozen=True)
class FlowPlanner(Planner):
    server: Embedded | None = None
    task_runner: TaskRunner | None = None

    def study(self, request: RunRequest) -> PublishedRun:
        return _outcome("study", request.study, request.out, request.net)

    def member(self, request: RunRequest) -> PublishedRun:
        return _outcome("study", request.study, request.out, in_batch=True)

    def each(self, row_of: Callable[[Entry], Row], entries: tuple[Entry, ...]) -> list[Row]:
        workers = self.resources.workers
        with ThreadPoolTaskRunner[Any](workers.size) as threads, closed_on_interrupt(workers):
            futures = [
                threads.submit(batch_member, {"entry": opaque(entry), "row_of": row_of})
                for entry in entries
            ]
            for future in futures:
                future.wait()
            return [_result_of(future.state) for future in futures]

    def batch(self, batch: Batch) -> Summary:
        if batch.kind == "fleet":
            return _outcome("fleet", batch.name, batch.entries, batch.out)
        return _outcome("sweep", batch.name, batch.entries, batch.out, batch.trials)


@contextlib.contextmanager
def serving(planner: FlowPlanner) -> Iterator[None]:
    """The flows below use this planner's workers and cache."""
    token = _planner.set(planner)
    try:
        yield
    finally:
        _planner.reset(token)


def study_run(
    study: Study, out: str, net: pandapowerNet | None = None, in_batch: bool = False
) -> State:
    """Plan one study, verify the plan and publish the run."""
    planner = _planner.get()
    resources = planner.resources
    runner = TaskExecutor(resources.cache, resources.workers, in_batch, planner.task_runner)
    try:
        run = plan_study(RunRequest(study, out, net), runner)
    except InputError as error:  # which needs no traceback
        artifacts.show_refusal(study.name, error.findings)
        return Failed(message=f"Bad input: {error}"[:_LONGEST_MESSAGE], data=error)
    artifacts.show_run(run)
    return _ending(run.manifest["status"] == "verified", artifacts.verdict(run.manifest), run)


def fleet_run(name: str, studies: tuple[Entry, ...], out: str) -> State:
    """Plan every study that has changed since its last run."""
    return _batch_run(Batch("fleet", name, studies, out))


def sweep_run(name: str, variants: tuple[Entry, ...], out: str, trials: int) -> State:
    """Plan every variant of a study, and measure its protection."""
    return _batch_run(Batch("sweep", name, variants, out, trials))


def _member_name(parameters: dict[str, Any]) -> str:
    return parameters["entry"].name


@task(
    name="study",
    task_run_name=_member_name,  # type: ignore[arg-type]
    cache_policy=NO_CACHE,
    persist_result=False,
    retries=0,
)
def batch_member(entry: Entry, row_of: Callable[[Entry], Row]) -> State:
    """One study of a fleet or a sweep. If it has to be planned, that is a subflow of this task."""
    row = row_of(entry)
    note_task_end()
    if row["status"] != "verified":
        message = (row["message"] or row["status"])[:_LONGEST_MESSAGE]
        return Failed(message=message, data=NotVerified(message, row))
    return Completed(name="Unchanged" if row.get("unchanged") else "Completed", data=row)


def _batch_run(batch: Batch) -> State:
    summary = Planner.batch(_planner.get(), batch)
    artifacts.show_summary(batch.kind, batch.name, summary.table, summary.path)
    return _ending(summary.all_verified, summary.tally, summary)


def _ending(verified: bool, message: str, result: PublishedRun | Summary) -> State:
    if verified:
        return Completed(message=message, data=result)
    return Failed(message=message, data=NotVerified(message, result))


def _outcome(kind: str, *arguments: Any, **named: Any) -> Any:
    return _result_of(_flow(kind)(*arguments, **named, return_state=True))


def _result_of(state: State) -> Any:
    """`State.result` would give a coroutine in a notebook, where an event loop is running."""
    data = state.data
    outcome = data.result if isinstance(data, ResultRecord) else data
    if isinstance(outcome, NotVerified):
        return outcome.result
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome


class _PlanningFlow(Flow):
    """What the server stores of the parameters holds no secret and no network."""

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        return {name: _shown(value) for name, value in parameters.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        """It travels to workers with each step, and they have it already."""
        return _flow, (self.name.removeprefix("feederplan-"),)


def _shown(value: Any) -> Any:
    match value:
        case Study():
            given = value.model_dump(mode="json", exclude_unset=True, context=without_secrets)
            return given if len(json.dumps(given)) < _LONGEST_PARAMETER else value.name
        case pandapowerNet():
            return f"a network of {len(value.bus)} buses"
        case tuple():
            return [entry.name for entry in value]
        case str():
            return without_secrets(value)
    return value


def _run_name() -> str:
    """A name given as text would be taken for a template."""
    parameters = flow_run.parameters
    return parameters["name"] if "name" in parameters else parameters["study"].name


@functools.cache
def _flow(kind: str) -> Flow:
    """Made on first use, since Prefect takes a while to describe a study's parameters."""
    runs: dict[str, Callable[..., State]] = {
        "study": study_run,
        "fleet": fleet_run,
        "sweep": sweep_run,
    }
    return _PlanningFlow(
        runs[kind],
        name=f"feederplan-{kind}",
        flow_run_name=_run_name,
        validate_parameters=False,
        persist_result=False,
        retries=0,
    )
