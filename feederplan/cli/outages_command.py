"""`feederplan outages`: N-1 with resupply, and reliability, of a network as it stands."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from feederplan.cli.options import AsJson, Overrides, Workers
from feederplan.cli.terminal import say, say_json
from feederplan.cli.workers import local_runner
from feederplan.phrases import counted, name_of

if TYPE_CHECKING:
    from feederplan.review.outage_review import OutageReview

_MOST_LINES = 12


def outages(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE",
            help="A study, a run's folder, or a network: a file, a folder, pandapower:NAME or"
            " simbench:CODE.",
        ),
    ],
    overrides: Overrides = None,
    as_json: AsJson = False,
    workers: Workers = None,
) -> None:
    """Try each outage with its best resupply, and work out reliability. Nothing is planned."""
    with local_runner("feederplan.review.outage_review", workers) as runner:
        from feederplan.report.results import records
        from feederplan.review.outage_review import review_outages

        review = review_outages(source, overrides or (), runner)
    if as_json:
        tables = {"outages": records(review.outages), "loads": records(review.reliability)}
        say_json({**review.figures, **tables, "findings": list(map(asdict, review.findings))})
        return
    _say_outages(review)
    if (figures := review.figures)["saifi"] is not None:
        say(
            "\nSAIFI {saifi:.6f} a year, SAIDI {saidi_h:.6f} h a year,"
            " energy not supplied {ens_mwh:,.6f} MWh a year".format_map(figures)
        )
        if refused := figures["refused_transfers"]:
            say(f"  After a fault in {counted(refused, 'zone')}, a limit rules out a transfer.")
    if review.findings:
        say("\n".join(["", "Read and assumed", *(f"  {found}" for found in review.findings)]))


def _say_outages(review: OutageReview) -> None:
    from feederplan.cli.closing_lines import say_table

    rows = review.outages.sort_values("unsupplied_mw", ascending=False, kind="stable")
    broken, stubs = (rows[rows.verdict == verdict] for verdict in ("violates", "no_tie"))
    say(
        f"{counted(len(rows), 'outage')}: {len(rows) - len(broken) - len(stubs):,} secure,"
        f" {len(broken):,} break a limit when resupplied, {len(stubs):,} have no tie"
    )
    for title, some, columns in (("Break a limit", broken, 5), ("No tie", stubs, 2)):
        if some.empty:
            continue
        table = [[title, "cut off, MW", "lowest pu", "loading, %", "best tie"]] + [
            [
                name_of(row.element, row.element_index, row.label),
                *(
                    "-" if math.isnan(value) else f"{value:,.{digits}f}"
                    for value, digits in (
                        (row.interrupted_mw, 3),
                        (row.vm_min_pu, 4),
                        (row.loading_percent, 1),
                    )
                ),
                row.ties_closed,
            ]
            for row in some.head(_MOST_LINES).itertuples()
        ]
        say()
        say_table((cells[:columns] for cells in table), "<>>><"[:columns])
        if len(some) > _MOST_LINES:
            say(f"and {len(some) - _MOST_LINES:,} more; --json has them all")
