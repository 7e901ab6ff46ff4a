"""A fleet: every study of a folder, solved only if something about it has changed."""

from functools import partial
from typing import Any

import pandas as pd

from feederplan.data_contracts.batches import FLEET
from feederplan.errors import InputError
from feederplan.execution.alerts import alert_on_failure
from feederplan.execution.faults import is_passing, with_retries
from feederplan.flows.batch import BatchPlanner, Row, Summary, rows_of, run_row
from feederplan.flows.requests import Batch, RunRequest
from feederplan.publishing.run import conform, read_manifest, write_table
from feederplan.publishing.store import (
    location,
    new_id,
    run_folders,
    write_file,
    write_whole,
)
from feederplan.reading.hashes import input_hashes
from feederplan.report.index_pages import render_fleet
from feederplan.study import Study
from feederplan.tasks.publication import fingerprint_of


def plan_fleet(batch: Batch, planner: BatchPlanner) -> Summary:
    out = location(batch.out)

    def row(study: Study) -> Row:
        unchanged = None
        if planner.resources.reuses:
            with alert_on_failure(study.name):
                look = partial(_unchanged_run, study, out)
                unchanged = with_retries("comparing with the last run", look)
        if unchanged:
            folder, manifest = unchanged
        else:
            run = planner.member(RunRequest(study, out))
            folder, manifest = run.path, run.manifest
        return run_row(manifest, "../.." + folder.removeprefix(out)) | {
            "unchanged": bool(unchanged)
        }

    rows = rows_of(batch.entries, row, planner)
    filed = zip(batch.entries, rows, strict=True)
    frame = pd.DataFrame({"file": entry.file, "unchanged": False, **row} for entry, row in filed)
    summary = Summary(conform(frame, FLEET), f"{out}/_fleets/{new_id()}")

    def write(folder: str) -> None:
        write_table(summary.table, FLEET, f"{folder}/fleet.parquet")
        write_file(f"{folder}/index.html", render_fleet(summary.table))

    with_retries("publishing the table", partial(write_whole, summary.path, write))
    return summary


def _unchanged_run(study: Study, out: str) -> tuple[str, dict[str, Any]] | None:
    """The folder and manifest of the study's last run, if planning again could only repeat it."""
    try:
        if folder := next(run_folders(out, study.name), None):
            manifest = read_manifest(folder)
            if manifest.get("fingerprint") == fingerprint_of(study, input_hashes(study)):
                return folder, manifest
    except (InputError, OSError) as error:
        # Whatever is wrong with the inputs for good, the study's own run will report it.
        if is_passing(error):
            raise
    return None
