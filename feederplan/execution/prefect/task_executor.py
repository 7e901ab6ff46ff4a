"""Each step and each job as a Prefect task of its own name."""

import contextlib
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed, State

from feederplan.execution.cache import Cache
from feederplan.execution.executor import Done, Executor
from feederplan.execution.faults import PAUSES_S, is_passing
from feederplan.execution.jobs import Workers
from feederplan.execution.prefect.records import note_task_end


class TaskConductor(Executor):
    """Prefect tracks and retries. The cache stays ours, since its keys go by content."""

    def __init__(self, cache: Cache | None, workers: Workers, delegating: bool) -> None:
        super().__init__(cache, workers, delegating)
        self._rehearsing = False
        self._rehearsed: dict[str, Future[Done]] = {}

    def rehearse(self, steps: Callable[[Executor], Any]) -> None:
        """Run the first steps before the server is ready. Their tasks later get the outcome."""
        self._rehearsing = True
        with contextlib.suppress(Exception):
            steps(self)
        self._rehearsing = False

    def perform(self, name: str, work: Callable[[], Done]) -> Done:
        if self._rehearsing:
            outcome = self._rehearsed[name] = Future()
            try:
                outcome.set_result(work())
            except Exception as error:
                outcome.set_exception(error)
            return outcome.result()

        def rehearsed_or_done() -> Done:
            outcome = self._rehearsed.pop(name, None)
            return outcome.result() if outcome else work()

        return _as_task(name, rehearsed_or_done)


def _as_task(name: str, work: Callable[[], Done]) -> Done:
    """Arguments and results stay out of Prefect's hands: it would copy, walk and store them."""
    results: list[Done] = []

    @task(
        name=name.split()[0],
        task_run_name=lambda: name,  # as text, it would be taken for a template
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(PAUSES_S),
        retry_delay_seconds=list(PAUSES_S),
        retry_condition_fn=_worth_a_retry,
    )
    def perform() -> State | None:
        try:
            results.append(work())
        finally:
            note_task_end()
        return Completed(name="Cached") if results[0].cached else None

    perform()
    return results.pop()


def _worth_a_retry(task: Any, task_run: Any, state: State) -> bool:
    return is_passing(state.data)
