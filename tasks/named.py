"""Each step as a Prefect task, in the order of the pipeline."""

from feederplan.execution.prefect.task_executor import as_task, executor_for_this_flow
from feederplan.planning.expansion.by_cluster import solve_cluster
from feederplan.runner import Runner
from feederplan.tasks import clustering, ingestion, publication, solving

ingest = as_task(ingestion.ingest)
validate = as_task(ingestion.validate)
select_days = as_task(ingestion.select_days)

starting_network = as_task(clustering.starting_network)
sensitivities = as_task(clustering.sensitivities)
partition = as_task(clustering.partition)

plan = as_task(solving.plan)
plan_cluster = as_task(solve_cluster)
year_check = as_task(solving.year_check)
verify = as_task(solving.verify)
explain = as_task(solving.explain)

tabulate = as_task(publication.tabulate)
check_outputs = as_task(publication.check_outputs)
stamp = as_task(publication.stamp)
report = as_task(publication.report)
publish = as_task(publication.publish)


def runner() -> Runner:
    """For a function that takes a `Runner`: its steps and jobs become tasks of this flow."""
    return executor_for_this_flow()
