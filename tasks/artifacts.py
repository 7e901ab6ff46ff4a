"""What an operator reads in the Prefect UI: findings, the plan, convergence and verification."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd
from prefect.artifacts import create_markdown_artifact

from feederplan.errors import Finding
from feederplan.publishing.store import PublishedRun
from feederplan.publishing.wording import amount, limit_rows, shown_path

log = logging.getLogger(__name__)

_MOST_ROWS = 200
_INVESTMENTS = ["description", "element", "element_index", "label", "bus", "bus_label", "capex"]
_FINDINGS = ["severity", "file", "table", "row", "column", "message"]


def verdict(manifest: Mapping[str, Any]) -> str:
    if manifest["status"] != "verified":
        return " ".join(["No plan holds the limits.", *(manifest["diagnosis"] or ())[:1]])
    return (
        f"Verified, robustness {manifest['robustness']}: {amount(manifest['worst_cost'])} a year"
        f" at worst, for a capital of {amount(manifest['capex'])}."
    )


def show_run(run: PublishedRun) -> None:
    name, manifest, tables = run.study.name, run.manifest, run.tables
    _show(name, "findings", "Data findings", _table(tables["findings"][_FINDINGS]))
    _show(
        name,
        "plan",
        "The plan",
        _text(verdict(manifest)),
        "### Investments",
        _table(tables["investments"][_INVESTMENTS]),
        "### Changes at no cost",
        _table(tables["changes"][["kind", "description"]]),
        "### Annual cost",
        _table(_costs(tables["costs"])),
        _text(f"Published at {shown_path(run.path)}"),
    )
    _show(name, "convergence", "Bounds by round", _table(tables["bounds"]))
    series, violations = manifest["series"], tables["violations"]
    _show(
        name,
        "verification",
        f"Verification: {manifest['status']}",
        *map(_text, manifest["diagnosis"] or ()),
        _table(pd.DataFrame(limit_rows(manifest), columns=["limit", "before", "after"])),
        f"Input series: {series['periods_checked']:,} steps checked,"
        f" {series['violations']:,} violations.",
        "### Limits that the plan breaks",
        _table(violations.loc[violations.stage != "before", ["stage", "message"]]),
    )


def show_refusal(study: str, findings: Iterable[Finding]) -> None:
    frame = pd.DataFrame([asdict(finding) for finding in findings], dtype=object)[_FINDINGS]
    errors_first = frame.sort_values("severity", key=lambda kind: kind != "error", kind="stable")
    _show(study, "findings", "The input was refused", _table(errors_first))


def show_summary(kind: str, name: str, table: pd.DataFrame, path: str) -> None:
    wanted = ["study", "setting", "status", "unchanged", "worst_cost", "capex", "protection"]
    troubled_first = table.sort_values("status", key=lambda s: s == "verified", kind="stable")
    shown = troubled_first.filter([*wanted, "message"])
    _show(name, kind, f"The {kind}", _table(shown), _text(f"Published at {shown_path(path)}"))


def _show(name: str, subject: str, title: str, *paragraphs: str) -> None:
    """The run is published by now, and does not fail for want of an artifact."""
    key = re.sub(r"[^a-z0-9]+", "-", f"{name[:150]} {subject}".lower()).strip("-")
    try:
        create_markdown_artifact("\n\n".join([f"## {title}", *paragraphs]), key, title)
    except Exception as error:
        log.warning("the artifact %s could not be recorded: %s", key, error)


def _costs(costs: pd.DataFrame) -> pd.DataFrame:
    wide = costs.pivot(index="item", columns="scenario", values="annual_cost")
    wide = wide.filter(["nominal", "worst"])
    return wide[(wide != 0).any(axis=1)].reset_index()


def _table(frame: pd.DataFrame) -> str:
    if frame.empty:
        return "None."
    shown = frame.head(_MOST_ROWS).dropna(axis=1, how="all")
    rows = [[str(name).replace("_", " ") for name in shown], ["---"] * shown.shape[1]]
    rows += [[_cell(value) for value in row] for row in shown.itertuples(index=False)]
    more = f"\n\nAnd {len(frame) - len(shown):,} more." if len(frame) > len(shown) else ""
    return "\n".join(f"| {' | '.join(row)} |" for row in rows) + more


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    return amount(value) if isinstance(value, float) else _text(str(value))


def _text(text: str) -> str:
    """Users' text stays text: nothing in it is read as Markdown or HTML."""
    return re.sub(r"[\\`*_\[\]<>|#!~&]", lambda mark: f"&#{ord(mark[0])};", " ".join(text.split()))
