"""From a study to a published run. The same function runs with Prefect and without."""

from feederplan.analysis.explanation import explain
from feederplan.case import Case
from feederplan.days import representative_days
from feederplan.errors import Finding
from feederplan.flows.orders import Order
from feederplan.flows.stages import check_outputs, hashes_of, ingest, stamped
from feederplan.partition.clusters import partition
from feederplan.partition.sensitivities import sensitivities
from feederplan.publishing.store import PublishedRun, check_writable, publish
from feederplan.publishing.tables import run_contents
from feederplan.report.page import report_or_notice
from feederplan.running.alerts import alert_on_failure, alert_on_outcome
from feederplan.running.conductor import Conductor
from feederplan.topology.start import starting_net
from feederplan.validation.inputs import validate_case
from feederplan.verification.attempts import plan_until_it_holds


def read_inputs(order: Order, runner: Conductor) -> tuple[Case, tuple[Finding, ...]]:
    check_writable(order.out, order.study.name)
    case = runner.read("ingest", ingest, order.study, hashes_of(order), order.net)
    return case, runner.step("validate", validate_case, case)


def plan_study(order: Order, runner: Conductor) -> PublishedRun:
    """A plan that does not hold is published too, with the status "failed"."""
    with alert_on_failure(order.study.name):
        case, findings = read_inputs(order, runner)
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
        run = runner.write("compare with the last run", stamped, run, order, runner.timings)
        report = runner.once("report", report_or_notice, run)
        published = runner.write("publish", publish, run, report, order.out)
    alert_on_outcome(published.manifest, order.study.alerts)
    return published
