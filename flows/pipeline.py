"""From a study to a published run. Inside a flow, each step here is a Prefect task."""

from feederplan.execution.alerts import alert_on_failure, alert_on_outcome
from feederplan.execution.executor import Executor
from feederplan.flows.plan_and_explain import plan_and_explain
from feederplan.flows.plan_stages import plan_in_stages
from feederplan.flows.requests import RunRequest
from feederplan.publishing.store import PublishedRun
from feederplan.tasks.clustering import partition, sensitivities, starting_network
from feederplan.tasks.ingestion import ingest, select_days, validate
from feederplan.tasks.publication import (
    check_destination,
    check_outputs,
    publish,
    report,
    stamp,
    tabulate,
    tabulate_stages,
)


def plan_study(request: RunRequest, runner: Executor) -> PublishedRun:
    """A plan that does not hold is published too, with the status "failed"."""
    study, out, step = request.study, request.out, runner.step
    with alert_on_failure(study.name):
        step("check the destination", check_destination, out, study.name)
        case = step("ingest", ingest, study, request.net, runner)
        findings = step("validate", validate, case)
        periods = step("days", select_days, case)
        net = step("topology", starting_network, case)
        voltages = step("sensitivities", sensitivities, case, net, periods, runner)
        division = step("partition", partition, case, net, periods, voltages)
        outlook = None
        if study.stages:
            outlook, explanation = plan_in_stages(case, periods, division.clusters, runner)
            case, outcome = outlook.staging.case, outlook.staging.outcome
            findings += outlook.warnings
        else:
            outcome, explanation = plan_and_explain(case, periods, division.clusters, runner)
        run = step("tabulate", tabulate, case, findings, voltages, division, outcome, explanation)
        if outlook:
            run = step("tabulate the stages", tabulate_stages, run, outlook)
        step("check outputs", check_outputs, run)
        run = step("compare with the last run", stamp, run, out, study, tuple(runner.timings))
        page = step("report", report, run)
        published = step("publish", publish, run, page, out)
    alert_on_outcome(published.manifest, study.alerts)
    return published
