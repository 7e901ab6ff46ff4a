"""A Prefect flow of your own, made of feederplan's tasks: python own_flow.py STUDY.toml OUT"""

import sys

from feederplan import load_study, tasks  # first, since it turns Prefect's telemetry off
from feederplan.flows.plan_and_explain import plan_and_explain

from prefect import flow  # isort: skip


@flow(log_prints=True)
def plan_and_publish(study_file: str, out: str) -> str:
    case = tasks.ingest(load_study(study_file))
    findings = tasks.validate(case)
    periods, net = tasks.select_days(case), tasks.starting_network(case)
    voltages = tasks.sensitivities(case, net, periods)
    division = tasks.partition(case, net, periods, voltages)
    outcome, explanation = plan_and_explain(case, periods, division.clusters, tasks.runner())
    print(f"{len(outcome.plan.investments)} investments; verified: {outcome.holds}")
    run = tasks.tabulate(case, findings, voltages, division, outcome, explanation)
    tasks.check_outputs(run)
    run = tasks.stamp(run, out)
    return tasks.publish(run, tasks.report(run), out).path


if __name__ == "__main__":
    print(plan_and_publish(*sys.argv[1:]))
