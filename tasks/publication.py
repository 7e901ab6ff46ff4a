"""From the results to a published run. None of these steps is of use to another run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from feederplan.analysis.explanation import Explanation
from feederplan.analysis.outcome import Outcome
from feederplan.case import Case
from feederplan.data_contracts.outputs import TABLES
from feederplan.errors import Finding
from feederplan.execution.executor import Timing
from feederplan.execution.fingerprint import code_version, fingerprint
from feederplan.execution.steps import step
from feederplan.partition.clusters import Partition
from feederplan.partition.sensitivities import Sensitivities
from feederplan.publishing import store
from feederplan.publishing.drift import drift_of
from feederplan.publishing.run import Run
from feederplan.publishing.stage_rows import with_stages
from feederplan.publishing.tables import run_contents
from feederplan.report.page import report_or_notice
from feederplan.stages.outlook import Outlook
from feederplan.study import Study
from feederplan.study.loading import portable
from feederplan.validation.suites import check_tables


class BrokenContract(Exception):
    """Our own tables are wrong, which is no fault of the input."""


@step("check destination", stage="ingest", cached=False, place="driver")
def check_destination(out: str, name: str) -> None:
    """Find out before the planning that the run would have nowhere to go."""
    store.check_writable(out, name)


@step("tabulate", stage="tabulate", cached=False)
def tabulate(
    case: Case,
    findings: Sequence[Finding],
    voltages: Sensitivities,
    division: Partition,
    outcome: Outcome,
    explanation: Explanation,
) -> Run:
    """The run's tables and manifest."""
    return run_contents(case, findings, voltages, division, outcome, explanation)


@step("tabulate the stages", stage="tabulate", cached=False)
def tabulate_stages(run: Run, outlook: Outlook) -> Run:
    """The run with its schedule, and with the whole study in place of one stage's."""
    return replace(with_stages(run, outlook), study=outlook.timeline.study)


@step("check outputs", stage="check", cached=False)
def check_outputs(run: Run) -> None:
    """Raises `BrokenContract` unless every table keeps its contract."""
    if breaches := check_tables(run.tables, TABLES):
        listed = "\n".join(str(breach) for breach in breaches[:10])
        raise BrokenContract(f"the results break their contract and are not published:\n{listed}")


@step("stamp", stage="publish", cached=False, place="driver")
def stamp(run: Run, out: str, study: Study | None = None, timings: Sequence[Timing] = ()) -> Run:
    """Add the code's version, the times, and the drift from the last run in `out`.

    `study` is the study as it was given, by which a fleet knows the run again.
    """
    seconds = dict(run.manifest.get("seconds", {}))
    seconds |= dict.fromkeys((timing.stage for timing in timings), 0.0)
    for timing in timings:
        seconds[timing.stage] = round(seconds[timing.stage] + timing.seconds, 4)
    stamps = {
        "seconds": seconds,
        "cached": list(dict.fromkeys(timing.stage for timing in timings if timing.cached)),
        "code": code_version(),
        "fingerprint": fingerprint_of(study or run.study, run.manifest["input_hashes"]),
        "drift": drift_of(run, out),
    }
    return replace(run, manifest=run.manifest | stamps)


@step("report", stage="publish", cached=False)
def report(run: Run) -> str:
    """The page for people, as HTML."""
    return report_or_notice(run)


@step("publish", stage="publish", cached=False, place="driver")
def publish(run: Run, page: str | None, out: str) -> store.PublishedRun:
    """Write the run to `out`, a path or URL, whole or not at all."""
    return store.publish(run, page, out)


def fingerprint_of(study: Study, hashes: Mapping[str, str]) -> str:
    """Runs that share it have the same inputs, settings and code, in whichever folder."""
    return fingerprint(code_version(), portable(study), sorted(hashes.items()))
