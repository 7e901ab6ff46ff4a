"""`feederplan report`: a run's report, built again."""

from typing import Annotated

import typer

from feederplan.cli.options import RunFolder
from feederplan.cli.terminal import say
from feederplan.publishing.wording import shown_path


def report(
    run: RunFolder,
    out: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Where to write it; by default RUN/report.html."),
    ] = None,
) -> None:
    """Build a run's report again, from its published tables alone."""
    from feederplan.publishing.store import REPORT_FILE
    from feederplan.report.page import render_report
    from feederplan.report.results import open_results
    from feederplan.report.saving import save

    file = out or f"{run.rstrip('/')}/{REPORT_FILE}"
    save(file, render_report(open_results(run)).encode())
    say(shown_path(file))
