"""A sweep: one study under several settings, with one table of cost against protection."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from feederplan.data_contracts.batches import SWEEP
from feederplan.data_contracts.declarations import Column
from feederplan.execution.executor import Executor
from feederplan.execution.faults import with_retries
from feederplan.flows.batch import BatchPlanner, Row, Summary, rows_of, run_row
from feederplan.flows.requests import Batch, RunRequest
from feederplan.flows.variants import as_toml, settings
from feederplan.publishing.run import conform, write_table
from feederplan.publishing.store import (
    escaped,
    location,
    new_id,
    write_file,
    write_whole,
)
from feederplan.report.index_pages import render_sweep
from feederplan.review.protection import protection
from feederplan.study import Study


def plan_sweep(batch: Batch, planner: BatchPlanner) -> Summary:
    """The variants are published apart, so that they are no part of the study's history."""
    out = f"{location(batch.out)}/_sweeps/{escaped(batch.name)}/{new_id()}"

    sets = [entry.study.uncertainty for entry in batch.entries if isinstance(entry.study, Study)]

    def row(study: Study) -> Row:
        run = planner.member(RunRequest(study, out))
        measured = run_row(run.manifest, ".." + run.path.removeprefix(out))
        if batch.trials and run.manifest["status"] == "verified":
            runner = Executor(None, planner.resources.workers, delegating=True)
            measured["protection"] = runner.step("trials", protection, run, sets, batch.trials)
        return measured

    frame = pd.DataFrame(rows_of(batch.entries, row, planner))
    frame["variant"] = frame.index + 1
    frame["setting"] = [", ".join(settings(entry.values)) for entry in batch.entries]
    varied = []
    for key in batch.entries[0].values:
        column, frame[key] = _varied(key, [entry.values[key] for entry in batch.entries])
        varied.append(column)
    contract = replace(SWEEP, columns=(*SWEEP.columns, *varied))
    summary = Summary(conform(frame, contract), f"{out}/summary")

    def write(folder: str) -> None:
        write_table(summary.table, contract, f"{folder}/sweep.parquet")
        write_file(f"{folder}/index.html", render_sweep(summary.table))

    with_retries("publishing the table", partial(write_whole, summary.path, write))
    return summary


def _varied(key: str, values: list[Any]) -> tuple[Column, list[Any]]:
    meaning = "The variant's value of this key."
    if all(type(value) in (int, float) for value in values):
        return Column(key, "float", meaning), values
    texts = [value if isinstance(value, str) else as_toml(value) for value in values]
    return Column(key, "text", meaning), texts
