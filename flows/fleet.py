"""A fleet: every study of a folder, solved only if something about it has changed."""

import contextlib
from collections.abc import Callable

import pandas as pd

from feederplan.data_contracts.batches import FLEET
from feederplan.errors import InputError
from feederplan.execution.resources import Resources
from feederplan.flows.batch import Row, Summary, rows_of, run_row
from feederplan.flows.requests import Batch, RunRequest
from feederplan.flows.stages import fingerprint_of
from feederplan.publishing.run import conform, read_manifest, write_table
from feederplan.publishing.store import (
    PublishedRun,
    location,
    new_id,
    run_folders,
    write_file,
    write_whole,
)
from feederplan.reading.hashes import input_hashes
from feederplan.report.index_pages import render_fleet
from feederplan.study import Study


def plan_fleet(
    batch: Batch, plan: Callable[[RunRequest], PublishedRun], resources: Resources
) -> Summary:
    out = location(batch.out)

    def row(study: Study) -> Row:
        unchanged = _unchanged_run(study, out) if resources.reuses else None
        folder = unchanged or plan(RunRequest(study, out)).path
        relative = "../.." + folder.removeprefix(out)
        return run_row(read_manifest(folder), relative) | {"unchanged": unchanged is not None}

    rows = rows_of(batch.entries, row, resources.workers)
    filed = zip(batch.entries, rows, strict=True)
    frame = pd.DataFrame({"file": entry.file, "unchanged": False, **row} for entry, row in filed)
    summary = Summary(conform(frame, FLEET), f"{out}/_fleets/{new_id()}")

    def write(folder: str) -> None:
        write_table(summary.table, FLEET, f"{folder}/fleet.parquet")
        write_file(f"{folder}/index.html", render_fleet(summary.table))

    write_whole(summary.path, write)
    return summary


def _unchanged_run(study: Study, out: str) -> str | None:
    """The study's last run, if planning again could only repeat it."""
    # Whatever is wrong with the inputs, the study's own run will report it.
    with contextlib.suppress(InputError, OSError):
        folder = next(run_folders(out, study.name), None)
        if folder and read_manifest(folder).get("fingerprint") == fingerprint_of(
            study, input_hashes(study)
        ):
            return folder
    return None
