"""Planning with no Prefect."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from feederplan.execution.executor import Executor, in_parallel
from feederplan.execution.faults import with_retries
from feederplan.execution.resources import Resources
from feederplan.flows.batch import Row, Summary
from feederplan.flows.fleet import plan_fleet
from feederplan.flows.pipeline import plan_study
from feederplan.flows.requests import Batch, Entry, RunRequest
from feederplan.flows.sweep import plan_sweep
from feederplan.publishing.store import PublishedRun, check_writable


@dataclass(frozen=True)
class Planner:
    resources: Resources

    def study(self, request: RunRequest) -> PublishedRun:
        """One study, whose jobs have all the workers."""
        return plan_study(request, Executor(self.resources.cache, self.resources.workers))

    def member(self, request: RunRequest) -> PublishedRun:
        """One study of a batch, which has one worker at a time."""
        return plan_study(
            request, Executor(self.resources.cache, self.resources.workers, delegating=True)
        )

    def each(self, row_of: Callable[[Entry], Row], entries: tuple[Entry, ...]) -> list[Row]:
        return in_parallel(row_of, entries, self.resources.workers)

    def batch(self, batch: Batch) -> Summary:
        with_retries("checking the destination", partial(check_writable, batch.out, batch.name))
        plan = plan_fleet if batch.kind == "fleet" else plan_sweep
        return plan(batch, self)
