"""The pipeline's own small stages, which join those of the engine."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd
from pandapower import pandapowerNet

from feederplan.case import Case
from feederplan.data_contracts.outputs import TABLES
from feederplan.errors import input_error
from feederplan.execution.executor import Timing
from feederplan.execution.fingerprint import NoFingerprint, code_version, fingerprint
from feederplan.flows.requests import RunRequest
from feederplan.publishing.drift import drift_of
from feederplan.publishing.run import Run
from feederplan.reading.case_reader import read_case
from feederplan.reading.hashes import input_hashes
from feederplan.study import Study
from feederplan.validation.suites import check_tables


class BrokenContract(Exception):
    """Our own tables are wrong, which is no fault of the input."""


def hashes_of(request: RunRequest) -> dict[str, str]:
    return input_hashes(request.study, with_network=request.net is None)


def ingest(study: Study, hashes: Mapping[str, str], net: pandapowerNet | None) -> Case:
    """`hashes` makes the files' content part of the key under which the case is cached."""
    case = read_case(study, net)
    if case.input_hashes != hashes:
        raise input_error("an input file changed while it was being read; run again")
    if net is None:
        return case
    with contextlib.suppress(NoFingerprint):
        hashes = {**hashes, "network.source": fingerprint(net)}
    return replace(case, input_hashes=hashes)


def check_outputs(tables: Mapping[str, pd.DataFrame]) -> None:
    if breaches := check_tables(tables, TABLES):
        listed = "\n".join(str(breach) for breach in breaches[:10])
        raise BrokenContract(f"the results break their contract and are not published:\n{listed}")


def fingerprint_of(study: Study, hashes: Mapping[str, str]) -> str:
    """Runs that share it have the same inputs, settings and code."""
    return fingerprint(code_version(), study.model_dump_json(), sorted(hashes.items()))


def stamped(run: Run, request: RunRequest, timings: Sequence[Timing]) -> Run:
    """The run with what only this execution knows in its manifest."""
    seconds = dict.fromkeys(run.manifest.get("seconds", ()), 0.0)
    for timing in timings:
        seconds[timing.stage] = round(seconds.get(timing.stage, 0.0) + timing.seconds, 4)
    stamps = {
        "seconds": seconds,
        "cached": list(dict.fromkeys(timing.stage for timing in timings if timing.cached)),
        "code": code_version(),
        "fingerprint": fingerprint_of(request.study, run.manifest["input_hashes"]),
        "drift": drift_of(run, request.out),
    }
    return replace(run, manifest=run.manifest | stamps)
