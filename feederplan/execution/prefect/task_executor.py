"""Steps and jobs as Prefect tasks. Prefect caches them, retries them and fans them out."""

import functools
import inspect
import operator
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, ParamSpec

from prefect import Task
from prefect.client.orchestration import get_client
from prefect.context import FlowRunContext, hydrated_context, serialize_context
from prefect.futures import PrefectFuture
from prefect.states import State
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import opaque
from threadpoolctl import threadpool_limits

from feederplan.execution.cache import Cache, cache_folder
from feederplan.execution.executor import Executor, Inner, closed_on_interrupt, with_runner
from feederplan.execution.faults import PAUSES_S, giving_up, is_passing
from feederplan.execution.fingerprint import code_version
from feederplan.execution.foreign import in_foreign_worker
from feederplan.execution.jobs import Workers, as_job
from feederplan.execution.prefect.caching import cache_options
from feederplan.execution.prefect.calls import (
    Caller,
    call_of,
    caller,
    connected_context,
    outside_transactions,
)
from feederplan.execution.prefect.logs import logs_to_prefect
from feederplan.execution.prefect.records import note_task_end, send_records
from feederplan.execution.settings import Execution
from feederplan.execution.steps import Call, declaration_of
from feederplan.runner import INLINE, Job, Result

Parameters = ParamSpec("Parameters")

# How a job's task gets its function run. Unset in a worker of Dask's or of the user's.
_job_call: ContextVar[Callable[[Callable[[], Any]], Any]] = ContextVar("job_call")


class TaskExecutor(Executor):
    """A `Runner` inside a flow.

    Jobs go to `task_runner`, whose workers run tasks themselves. Without one, they go to Prefect's
    threads, each of which hands its job to one of the `workers`.
    """

    def __init__(
        self,
        cache: Cache | None,
        workers: Workers | None = None,
        delegating: bool = False,
        task_runner: TaskRunner | None = None,
    ) -> None:
        super().__init__(cache, workers, delegating)
        self._task_runner = task_runner

    def perform(self, call: Call) -> Any:
        task = step_task(call.function, self.cache.folder if self.cache else None)
        context = outside_transactions()
        context.run(caller.set, Caller(self, call))
        # Prefect sees which task an argument came from, and does not search it for futures.
        arguments = with_runner(call.arguments, INLINE)
        parts = [] if self._depth > 1 else [opaque(part) for part in _parts(arguments)]
        with giving_up(call.name):
            return context.run(task, *map(opaque, arguments), wait_for=parts)

    def fan_out(self, function: Callable[[Job], Result], jobs: Mapping[str, Job]) -> list[Result]:
        task: Any = job_task(declaration_of(function).name)
        context = outside_transactions()
        runs = [  # neither Prefect nor Dask searches a partial for futures
            {"name": name, "job": functools.partial(function, job), "version": code_version()}
            for name, job in jobs.items()
        ]
        workers = self.workers_for(jobs)
        context.run(caller.set, None)
        context.run(_job_call.set, workers.call if workers else operator.call)
        with giving_up(task.name):
            if self._task_runner and len(jobs) > 1:
                limit = getattr(workers, "limit", None)
                return context.run(_submit_all, self._task_runner, task, runs, limit)
            if not workers:
                return [context.run(task, **parameters) for parameters in runs]
            with ThreadPoolTaskRunner[Any](workers.size) as threads, closed_on_interrupt(workers):
                return context.run(_submit_all, threads, task, runs, None)

    def inner(self) -> Inner:
        """The rounds and clusters of a delegated step are tasks if its worker reaches Prefect."""
        if self._task_runner or (self.workers and self.workers.local):
            return functools.partial(_tracked, serialize_context())
        return super().inner()


def _parts(arguments: tuple) -> Iterator[Any]:
    """An argument that was put together between tasks, such as an outcome, has their results."""
    for argument in filter(is_dataclass, arguments):
        values = (getattr(argument, field.name) for field in fields(argument))
        yield from filter(is_dataclass, values)


def executor_for_this_flow() -> TaskExecutor:
    """For a flow of the user's. Jobs go to its task runner, unless that has only threads."""
    flow = FlowRunContext.get()
    # A task that was itself submitted would wait for the workers that it occupies.
    task_runner = flow.task_runner if flow and not flow.detached else None
    if isinstance(task_runner, ThreadPoolTaskRunner):
        task_runner = None
    cache = Cache.open(cache_folder()) if Execution().caches else None
    return TaskExecutor(cache, task_runner=task_runner)


def as_task(function: Callable[Parameters, Result]) -> Task[Parameters, Result]:
    """A step as a task that any flow can call, submit or map."""
    return step_task(function, cache_folder() if Execution().caches else None)


@functools.cache
def step_task(function: Callable[..., Any], folder: Path | None) -> Task:
    @functools.wraps(function)
    def run(*arguments: Any, **named: Any) -> Any:
        return _run_step(run, inspect.signature(function).bind(*arguments, **named).arguments)

    declared = declaration_of(function)
    return Task(
        run,
        name=declared.name,
        task_run_name=functools.partial(_run_name, declared.name),
        **cache_options(folder if declared.cached else None),
        **_options(),
    )


@functools.cache
def job_task(name: str) -> Task:
    """Jobs are not cached one by one: the step that fans them out is."""
    return Task(_run_job, name=name, task_run_name="{name}", **cache_options(None), **_options())


def _options() -> dict[str, Any]:
    return {
        "retries": len(PAUSES_S),
        "retry_delay_seconds": list(PAUSES_S),
        "retry_condition_fn": _worth_a_retry,
        "cache_result_in_memory": False,  # or the flow would hold every round's result to its end
    }


def _run_name(default: str) -> str:
    known = caller.get()
    return known.call.name if known else default


def _worth_a_retry(task: Any, task_run: Any, state: State) -> bool:
    """A step that fails before it is computed has lost its cache entry to another process."""
    known = caller.get()
    return is_passing(state.data) or bool(known and not known.call.computed)


def _run_step(task_function: Callable[..., Any], parameters: Mapping[str, Any]) -> Any:
    try:
        if known := caller.get():
            return known.executor.compute(known.call)
        with threadpool_limits(1):
            return executor_for_this_flow().run_inside(call_of(task_function, parameters))[0]
    finally:
        note_task_end()


def _run_job(name: str, job: Callable[[], Result], version: str) -> Result:
    with as_job(name):
        if call := _job_call.get(None):
            return call(job)
        with in_foreign_worker(version), logs_to_prefect():
            return job()


def _submit_all(
    task_runner: TaskRunner, task: Task, runs: list[dict[str, Any]], limit: int | None
) -> list[Any]:
    futures: list[PrefectFuture] = []
    for parameters in runs:
        if limit and len(futures) >= limit:
            futures[-limit].wait()
        futures.append(task_runner.submit(task, parameters))
    return [future.result() for future in futures]


def _tracked(serialized: dict[str, Any], call: Call, cache: Cache | None) -> tuple[Any, int]:
    """In a worker, as a part of the task that handed it the step."""
    runs = dict(serialized)
    settings = runs.pop("settings_context")

    def run() -> tuple[Any, int]:
        with hydrated_context(runs, get_client(sync_client=True)):
            try:
                return TaskExecutor(cache).run_inside(call)
            finally:
                send_records()

    return connected_context(settings).run(run)
