"""`feederplan fleet` and `feederplan sweep`: many studies in parallel."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Annotated

import typer

from feederplan.cli.closing_lines import say_table
from feederplan.cli.options import (
    DEFAULT_OUT,
    AsJson,
    Cached,
    Dask,
    Direct,
    Out,
    Overrides,
    StudyFile,
    Workers,
)
from feederplan.cli.terminal import complain, say, say_json
from feederplan.execution.settings import Execution
from feederplan.publishing.wording import amount, shown_path

if TYPE_CHECKING:
    from feederplan.flows.batch import Summary
    from feederplan.flows.requests import Batch

_EXIT_STATUS = {"error": 1, "bad_input": 2, "failed": 3}  # the first that occurs


def fleet(
    folder: Annotated[str, typer.Argument(metavar="FOLDER", help="A folder of studies.")],
    out: Out = DEFAULT_OUT,
    overrides: Overrides = None,
    direct: Direct = False,
    as_json: AsJson = False,
    cache: Cached = True,
    workers: Workers = None,
    dask: Dask = None,
) -> None:
    """Plan every changed study in a folder."""
    from feederplan.flows.requests import fleet_order

    request = fleet_order(folder, overrides or (), out)
    summary = _planned(request, Execution(cache, workers, dask), direct)
    rows = [["study", "status", "solved", "worst cost", "capital"]]
    for row in summary.table.itertuples():
        planned = row.status in ("verified", "failed")
        solved = "no, unchanged" if row.unchanged else "yes" if planned else "no"
        status = row.status.replace("_", " ")
        rows.append([row.study, status, solved, amount(row.worst_cost), amount(row.capex)])
    _end(summary, rows, "<<<>>", as_json)


def sweep(
    study: StudyFile,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=[VALUES]",
            help="A key and a TOML list of its values. KEY,KEY=[...] gives each the same value.",
        ),
    ],
    together: Annotated[
        bool, typer.Option("--together", help="Move the lists in step, and do not cross them.")
    ] = False,
    trials: Annotated[
        int, typer.Option(min=0, help="Random realisations that measure each plan's protection.")
    ] = 100,
    out: Out = DEFAULT_OUT,
    overrides: Overrides = None,
    direct: Direct = False,
    as_json: AsJson = False,
    cache: Cached = True,
    workers: Workers = None,
    dask: Dask = None,
) -> None:
    """Plan one study under several budgets or other settings."""
    from feederplan.flows.variants import as_toml, sweep_order

    request = sweep_order(study, vary, together, overrides or (), out, trials)
    summary = _planned(request, Execution(cache, workers, dask), direct)
    keys = list(request.entries[0].values)
    rows = [[*keys, "status", "forecast cost", "worst cost", "capital", "protection"]]
    for entry, row in zip(request.entries, summary.table.itertuples(), strict=True):
        money = map(amount, (row.nominal_cost, row.worst_cost, row.capex))
        held = "-" if math.isnan(row.protection) else f"{row.protection:.1%}"
        status = row.status.replace("_", " ")
        rows.append([*map(as_toml, entry.values.values()), status, *money, held])
    _end(summary, rows, ">" * len(keys) + "<>>>>", as_json)


def _planned(request: Batch, execution: Execution, direct: bool) -> Summary:
    from feederplan.flows.launch import planned

    with planned(lambda planner: planner.batch(request), request.name, execution, direct) as done:
        return done


def _end(summary: Summary, rows: list[list[str]], align: str, as_json: bool) -> None:
    table = summary.table
    for row in table[table.status != "verified"].itertuples():
        complain(f"error: {row.study}: {row.message}")
    if as_json:
        studies = json.loads(table.to_json(orient="records", double_precision=15))
        say_json({"path": summary.path, "studies": studies})
    else:
        say()
        say_table(rows, align)
        say(f"\n{summary.tally}\nSummary  {shown_path(summary.path)}/index.html")
    for status, code in _EXIT_STATUS.items():
        if (table.status == status).any():
            raise typer.Exit(code)
