"""From a study to a published run. The same function runs with Prefect and without."""

from feederplan.analysis.explanation import explain
from feederplan.case import Case
from feederplan.days.selection import representative_days
from feederplan.errors import Finding
from feederplan.execution.alerts import alert_on_failure, alert_on_outcome
from feederplan.execution.executor import Executor
from feederplan.flows.plan_and_verify import plan_until_it_holds
from feederplan.flows.requests import RunRequest
from feederplan.flows.stages import check_outputs, hashes_of, ingest, stamped
from feederplan.partition.clusters import partition
from feederplan.partition.sensitivities import sensitivities
from feederplan.publishing.store import PublishedRun, check_writable, publish
from feederplan.publishing.tables import run_contents
from feederplan.report.page import report_or_notice
from feederplan.topology.start import starting_net
from feederplan.validation.case_checks import validate_case


def read_inputs(request: RunRequest, runner: Executor) -> tuple[Case, tuple[Finding, ...]]:
    check_writable(request.out, request.study.name)
    case = runner.read("ingest", ingest, request.study, hashes_of(request), request.net)
    return case, runner.step("validate", validate_case, case)


def plan_study(request: RunRequest, runner: Executor) -> PublishedRun:
    """A plan that does not hold is published too, with the status "failed"."""
    with alert_on_failure(request.study.name):
        case, findings = read_inputs(request, runner)
        periods = runner.step("days", representative_days, case)
        net = runner.step("topology", starting_net, case)
        voltages = runner.step("sensitivities", sensitivities, case, net, periods, runner)
        division = runner.step("partition", partition, case, net, periods, voltages)
        outcome = plan_until_it_holds(case, periods, division.clusters, runner)
        explanation = runner.step("explain", explain, case, outcome, runner)
        run = runner.once(
            "tabulate", run_contents, case, findings, voltages, division, outcome, explanation
        )
        runner.once("check outputs", check_outputs, run.tables)
        run = runner.write("compare with the last run", stamped, run, request, runner.timings)
        report = runner.once("report", report_or_notice, run)
        published = runner.write("publish", publish, run, report, request.out)
    alert_on_outcome(published.manifest, request.study.alerts)
    return published
