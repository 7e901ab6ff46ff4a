"""Planning as Prefect flows: a flow run for each study, and one around a fleet or a sweep."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic

from prefect import flow
from prefect.states import Completed, Failed, State

from feederplan.errors import InputError
from feederplan.execution.prefect.embedded import Embedded
from feederplan.execution.prefect.task_executor import TaskConductor
from feederplan.flows.batch import Summary
from feederplan.flows.direct import Planner
from feederplan.flows.pipeline import plan_study, read_inputs
from feederplan.flows.requests import Batch, RunRequest
from feederplan.publishing.store import PublishedRun
from feederplan.runner import Result
from feederplan.tasks import artifacts

_LONGEST_MESSAGE = 2000


@dataclass(frozen=True)
class Ending(Generic[Result]):
    """A flow that ends as failed may still have a result. Bad input needs no traceback."""

    state: State
    result: Result | InputError


@dataclass(frozen=True)
class FlowPlanner(Planner):
    server: Embedded | None = None

    def study(self, request: RunRequest) -> PublishedRun:
        runner = self.runner()
        if self.server:
            runner.rehearse(partial(read_inputs, request))
        with self._connected():
            return _as_flow("study", request.study.name, partial(self.study_body, request, runner))

    def member(self, request: RunRequest) -> PublishedRun:
        runner = self.runner(delegating=True)
        return _as_flow("study", request.study.name, partial(self.study_body, request, runner))

    def batch(self, batch: Batch) -> Summary:
        with self._connected():
            return _as_flow(batch.kind, batch.name, partial(self.batch_body, batch))

    def runner(self, delegating: bool = False) -> TaskConductor:
        return TaskConductor(self.resources.cache, self.resources.workers, delegating)

    def study_body(self, request: RunRequest, runner: TaskConductor) -> Ending[PublishedRun]:
        try:
            run = plan_study(request, runner)
        except InputError as error:
            artifacts.show_refusal(request.study.name, error.findings)
            return Ending(Failed(message=f"Bad input: {error}"[:_LONGEST_MESSAGE]), error)
        artifacts.show_run(run)
        if run.manifest["status"] != "verified":
            return Ending(Failed(message=artifacts.verdict(run.manifest)), run)
        return Ending(Completed(message=artifacts.verdict(run.manifest)), run)

    def batch_body(self, batch: Batch) -> Ending[Summary]:
        summary = Planner.batch(self, batch)
        artifacts.show_summary(batch.kind, batch.name, summary.table, summary.path)
        ended = Completed if summary.all_verified else Failed
        return Ending(ended(message=summary.tally), summary)

    def _connected(self) -> contextlib.AbstractContextManager[None]:
        return self.server.in_use() if self.server else contextlib.nullcontext()


def _as_flow(kind: str, name: str, body: Callable[[], Ending[Result]]) -> Result:
    """Networks and tables stay out of Prefect's hands: it would copy, walk and store them."""
    endings: list[Ending[Result]] = []

    # A name given as text would be taken for a template.
    @flow(name=f"feederplan-{kind}", flow_run_name=lambda: name, persist_result=False, retries=0)
    def perform() -> Any:
        endings.append(body())
        return endings[0].state

    state = perform(return_state=True)
    if not endings:
        state.result()  # raises what the body raised
    if isinstance(result := endings[0].result, InputError):
        raise result
    return result
