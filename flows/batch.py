"""Many studies in parallel, one for each worker. One that fails stops no other."""

import itertools
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd

from feederplan.data_contracts.batches import FIGURES
from feederplan.errors import InputError
from feederplan.execution.alerts import send_alert
from feederplan.execution.faults import Stopped, describe
from feederplan.execution.resources import Resources
from feederplan.execution.settings import background
from feederplan.flows.requests import Entry, RunRequest
from feederplan.publishing.store import PublishedRun
from feederplan.study import Study

log = logging.getLogger(__name__)

Row = dict[str, Any]


class BatchPlanner(Protocol):
    """What a fleet and a sweep need, with Prefect or without."""

    @property
    def resources(self) -> Resources: ...

    def member(self, request: RunRequest) -> PublishedRun:
        """Plan one study of the batch."""

    def each(self, row_of: Callable[[Entry], Row], entries: tuple[Entry, ...]) -> list[Row]:
        """As many at a time as there are workers. The rows keep the entries' order."""


@dataclass(frozen=True)
class Summary:
    """A row for each study, and the folder where the table and its page are published."""

    table: pd.DataFrame
    path: str

    @property
    def tally(self) -> str:
        counts = self.table.status.value_counts()
        return ", ".join(f"{count} {status.replace('_', ' ')}" for status, count in counts.items())

    @property
    def all_verified(self) -> bool:
        return bool((self.table.status == "verified").all())


def rows_of(
    entries: tuple[Entry, ...], plan: Callable[[Study], Row], planner: BatchPlanner
) -> list[Row]:
    finished = itertools.count(1)

    def row_of(entry: Entry) -> Row:
        start = time.perf_counter()
        with background():
            row = _attempted(entry, plan)
        outcome = row["status"].replace("_", " ") + (", unchanged" if row.get("unchanged") else "")
        log.info("%d of %d: %s: %s", next(finished), len(entries), entry.name, outcome)
        return {"study": entry.name, "seconds": time.perf_counter() - start, **row}

    return planner.each(row_of, entries)


def _attempted(entry: Entry, plan: Callable[[Study], Row]) -> Row:
    if isinstance(entry.study, InputError):
        message = describe(entry.study)
        send_alert("failure", entry.name, message)
        return {"status": "bad_input", "message": message}
    try:
        return plan(entry.study)
    except Stopped:
        raise
    except Exception as error:
        log.debug("%s failed", entry.name, exc_info=True)
        status = "bad_input" if isinstance(error, InputError) else "error"
        return {"status": status, "message": describe(error)}


def run_row(manifest: dict[str, Any], folder: str) -> Row:
    known = manifest | manifest["built"]
    return {
        "status": manifest["status"],
        **{column.name: known.get(column.name) for column in FIGURES},
        "message": " ".join(manifest["diagnosis"] or ()) or None,
        "folder": folder,
    }
