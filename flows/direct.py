"""Planning with no Prefect."""

from dataclasses import dataclass

from feederplan.flows.batch import Summary
from feederplan.flows.fleet import plan_fleet
from feederplan.flows.orders import Batch, Order
from feederplan.flows.pipeline import plan_study
from feederplan.flows.sweep import plan_sweep
from feederplan.publishing.store import PublishedRun, check_writable
from feederplan.running.conductor import Conductor
from feederplan.running.means import Means


@dataclass(frozen=True)
class Planner:
    means: Means

    def study(self, order: Order) -> PublishedRun:
        """One study, whose jobs have all the workers."""
        return plan_study(order, Conductor(self.means.cache, self.means.workers))

    def member(self, order: Order) -> PublishedRun:
        """One study of a batch, which has one worker at a time."""
        return plan_study(order, Conductor(self.means.cache, self.means.workers, delegating=True))

    def batch(self, batch: Batch) -> Summary:
        check_writable(batch.out, batch.name)
        plan = plan_fleet if batch.kind == "fleet" else plan_sweep
        return plan(batch, self.member, self.means)
