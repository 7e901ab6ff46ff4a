"""From a study to a checked case and its planning days."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace

from pandapower import pandapowerNet

from feederplan.case import Case
from feederplan.days.selection import representative_days
from feederplan.errors import Finding, input_error
from feederplan.execution.fingerprint import NoFingerprint, fingerprint
from feederplan.execution.steps import step
from feederplan.reading.case_reader import read_case
from feederplan.reading.hashes import input_hashes
from feederplan.runner import INLINE, Runner
from feederplan.series import Periods
from feederplan.study import Study
from feederplan.study.loading import input_files
from feederplan.validation.case_checks import validate_case


@step("ingest", stage="ingest", cached=False, place="local worker")
def ingest(study: Study, net: pandapowerNet | None = None, runner: Runner = INLINE) -> Case:
    """Read all that the study names. A given `net` stands for `network.source`."""
    hashes = input_hashes(study, with_network=net is None)
    places = fingerprint(input_files(study))
    return runner.step("parse the inputs", parse, study, net, hashes, places)


@step("parse", stage="ingest")
def parse(study: Study, net: pandapowerNet | None, hashes: Mapping[str, str], places: str) -> Case:
    """Cached under the files' content, and under their `places`, which the case's study names."""
    case = read_case(study, net)
    if case.input_hashes != hashes:
        raise input_error("an input file changed while it was being read; run again")
    if net is None:
        return case
    with contextlib.suppress(NoFingerprint):
        hashes = {**hashes, "network.source": fingerprint(net)}
    return replace(case, input_hashes=hashes)


@step("validate", stage="validate")
def validate(case: Case) -> tuple[Finding, ...]:
    """Warnings and assumptions. Raises `InputError` if the case cannot be planned."""
    return validate_case(case)


@step("select days", stage="days")
def select_days(case: Case) -> Periods:
    """The representative days, weighted to a year."""
    return representative_days(case)
