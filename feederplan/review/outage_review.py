"""The outages of a study's network, a bare one or a published run. Nothing is planned."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Floats
from feederplan.data_contracts.outage_outputs import OUTAGES, RELIABILITY
from feederplan.errors import Finding, InputError, has_errors, input_error
from feederplan.files.access import file_name
from feederplan.files.stores import locate
from feederplan.publishing.given_ids import without_stars
from feederplan.publishing.labels import with_labels
from feederplan.publishing.outage_rows import outage_figures, outage_rows, reliability_rows
from feederplan.publishing.run import MANIFEST_FILE, conform, open_run
from feederplan.reading.case_reader import read_case
from feederplan.reading.components import add_components
from feederplan.reading.references import resolve_ids
from feederplan.review.published import Published, published_plan
from feederplan.runner import Runner
from feederplan.series import Profiles, in_service
from feederplan.study import Study
from feederplan.study.loading import load_study, parse_study, with_overrides
from feederplan.study.outage_tables import Security
from feederplan.study.paths import BUILT_IN
from feederplan.validation.case_checks import validate_case
from feederplan.validation.outage_checks import check_outage_tables
from feederplan.validation.study_checks import check_study
from feederplan.verification.outage_check import check_network

CHANGEABLE = ("security", "reliability", "uncertainty")


@dataclass(frozen=True)
class OutageReview:
    outages: pd.DataFrame
    reliability: pd.DataFrame
    figures: dict[str, Any]
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class _Subject:
    net: pandapowerNet
    study: Study
    profiles: Profiles
    clusters: Mapping[int, int]
    findings: tuple[Finding, ...]


def review_outages(source: str, overrides: Sequence[str], runner: Runner) -> OutageReview:
    """Without `[security]`, every line may fail."""
    subject = (_of_run if _is_run(source) else _of_network)(source, overrides)
    net = subject.net
    check = check_network(net, subject.study, subject.profiles, subject.clusters, runner)
    frames = (outage_rows(check), OUTAGES), (reliability_rows(check, net, "before"), RELIABILITY)
    outages, loads = (
        conform(with_labels(without_stars(rows, net), net), table) for rows, table in frames
    )
    noted = (found for found in subject.findings if found.table != "prices")
    return OutageReview(outages, loads.drop(columns="stage"), outage_figures(check), tuple(noted))


def _is_run(source: str) -> bool:
    if BUILT_IN.fullmatch(source):
        return False
    files, root = locate(source)
    return files.isfile(f"{root}/{MANIFEST_FILE}")


def _with_security(study: Study) -> Study:
    return study.model_copy(update={"security": study.security or Security()})


def _of_network(source: str, overrides: Sequence[str]) -> _Subject:
    if file_name(source).lower().endswith(".toml"):
        study = load_study(source, overrides)
    else:
        study = parse_study(with_overrides({"network": {"source": source}}, overrides), Path.cwd())
    case = read_case(_with_security(study))
    # What is said of the study's prices and measures does not bear on a check.
    of_study = {found for found in check_study(case.study) if "uncertainty" not in found.message}
    findings = [found for found in validate_case(case) if found not in of_study]
    return _Subject(case.net, case.study, case.profiles, {}, tuple(findings))


def _of_run(source: str, overrides: Sequence[str]) -> _Subject:
    run, asked = open_run(source), with_overrides({}, overrides)
    if fixed := sorted(asked.keys() - set(CHANGEABLE)):
        raise input_error(
            f"--set cannot change {fixed[0]} of a published plan, only {', '.join(CHANGEABLE)}"
        )
    plan = published_plan(run)
    net, stored = plan.limits.net, run.study.model_dump(mode="json", exclude_defaults=True)
    own = parse_study(with_overrides({"network": {"source": source}}, overrides), Path.cwd())
    whole = parse_study(with_overrides(stored, overrides), Path.cwd())
    # The stored ids are indices already, and the stored network has its components.
    own, findings = resolve_ids(own, net)
    findings += add_components(own.reliability, net)
    tables = {
        name: getattr(whole, name).model_copy(
            update={key: getattr(getattr(own, name), key) for key in keys}
        )
        for name, keys in asked.items()
    }
    study = _with_security(run.study.model_copy(update=tables))
    findings += check_outage_tables(study, net)
    if has_errors(findings):
        raise InputError(findings)
    findings.append(
        Finding("info", "a run is checked over its planning periods, which are the steps")
    )
    profiles = _planning_periods(plan, run.tables["periods"])
    return _Subject(net, study, profiles, plan.limits.clusters, tuple(findings))


def _planning_periods(plan: Published, periods: pd.DataFrame) -> Profiles:
    """The run's forecast, with a shape for each element."""
    net, given, shapes, follows = plan.limits.net, plan.forecast, list[Floats](), []
    for element, column, power in (
        ("load", "p_mw", given.load_p_mw),
        ("load", "q_mvar", given.load_q_mvar),
        ("sgen", "p_mw", given.available_mw),
        ("storage", "p_mw", given.storage_p_mw),
    ):
        table = in_service(net, element)
        size = (table[column] * table.scaling).to_numpy(float)[:, None]
        follows.append(pd.Series(sum(map(len, shapes)) + np.arange(len(table)), table.index))
        shapes.append(np.divide(power, size, out=np.zeros(power.shape), where=size != 0))
    load_p, load_q, sgen, storage = follows
    time = (
        None
        if periods.time.isna().any()
        else pd.DatetimeIndex(pd.to_datetime(periods.time, utc=True))
    )
    day, hours = plan.periods.day, plan.periods.hours_per_year
    return Profiles(np.vstack(shapes).T, 1.0, day, time, load_p, load_q, sgen, storage, 0, hours)
