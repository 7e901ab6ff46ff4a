"""`feederplan data-docs`: Great Expectations' pages for a run."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from feederplan.cli.options import RunFolder
from feederplan.cli.terminal import say
from feederplan.publishing.wording import shown_path


def data_docs(
    run: RunFolder,
    out: Annotated[
        str, typer.Option(metavar="DIR", help="The folder for the pages: a path or URL.")
    ] = "data-docs",
) -> None:
    """Write Great Expectations' Data Docs for a run's tables."""
    from feederplan.data_contracts.outputs import TABLES
    from feederplan.publishing.run import open_run
    from feederplan.publishing.store import check_writable, copy_folder

    tables = open_run(run).tables
    check_writable(out)

    from feederplan.validation.suites import write_data_docs

    with tempfile.TemporaryDirectory() as site:
        first_page = write_data_docs(tables, TABLES, site)
        copy_folder(Path(site), out)
    say(f"{shown_path(out).rstrip('/')}/{first_page.name}")
