"""Planning with no Prefect."""

from dataclasses import dataclass

from feederplan.execution.executor import Executor
from feederplan.execution.resources import Resources
from feederplan.flows.batch import Summary
from feederplan.flows.fleet import plan_fleet
from feederplan.flows.pipeline import plan_study
from feederplan.flows.requests import Batch, RunRequest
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

    def batch(self, batch: Batch) -> Summary:
        check_writable(batch.out, batch.name)
        plan = plan_fleet if batch.kind == "fleet" else plan_sweep
        return plan(batch, self.member, self.resources)
