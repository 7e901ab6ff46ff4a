"""`feederplan data-docs`: Great Expectations' pages for a run."""

from pathlib import Path
from typing import Annotated

import typer

from feederplan.cli.options import RunFolder
from feederplan.cli.terminal import say


def data_docs(
    run: RunFolder,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the pages.")] = Path(
        "data-docs"
    ),
) -> None:
    """Write Great Expectations' Data Docs for a run's tables."""
    from feederplan.data_contracts.outputs import TABLES
    from feederplan.publishing.run import open_run

    tables = open_run(run).tables

    from feederplan.validation.suites import write_data_docs

    say(write_data_docs(tables, TABLES, out))
