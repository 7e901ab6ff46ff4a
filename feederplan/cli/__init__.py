"""The command line. A command imports its heavy libraries when it is called."""

import os
import signal
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from feederplan import __version__
from feederplan.cli.batch_command import fleet, sweep
from feederplan.cli.cache_command import cache
from feederplan.cli.compare_command import compare
from feederplan.cli.data_docs_command import data_docs
from feederplan.cli.export_command import export
from feederplan.cli.history_command import history
from feederplan.cli.init_command import init
from feederplan.cli.inspect_command import inspect
from feederplan.cli.outages_command import outages
from feederplan.cli.partition_command import partition
from feederplan.cli.replay_command import replay
from feederplan.cli.report_command import report
from feederplan.cli.run_command import demo, run
from feederplan.cli.serve_command import serve
from feederplan.cli.stress_command import stress
from feederplan.cli.terminal import complain, say, show_progress
from feederplan.errors import InputError
from feederplan.execution.faults import describe, is_explained
from feederplan.execution.settings import (
    ONE_THREAD,
    collect_garbage_seldom,
    debugging,
    reuse_memory,
)

_INTERRUPTED = 130  # Typer's status after Ctrl-C

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done and verified, 2 bad input, 3 no plan holds the limits, "
    "1 anything else.",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"feederplan {__version__}")
        raise typer.Exit


@app.callback()
def _start(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Plan what to build in a distribution grid so that its limits hold under forecast error."""
    show_progress()


app.command()(run)
app.command()(demo)
app.command()(init)
app.command()(inspect)
app.command()(partition)
app.command()(outages)
app.command()(report)
app.command()(export)
app.command()(replay)
app.command()(stress)
app.command()(compare)
app.command()(sweep)
app.command()(fleet)
app.command()(history)
app.command()(data_docs)
app.command()(serve)
app.add_typer(cache, name="cache")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit with its status."""
    # A scheduler's request to stop unwinds like Ctrl-C, so that servers and workers stop too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ.update(ONE_THREAD)
    collect_garbage_seldom()
    reuse_memory()
    try:
        app(arguments, prog_name="feederplan")
    except SystemExit as ending:
        if ending.code != _INTERRUPTED:
            raise
        complain("stopped")
        sys.exit(1)
    except InputError as error:
        for line in str(error).splitlines():
            complain(f"error: {line}")
        sys.exit(2)
    except Exception as error:
        if debugging():
            raise
        complain(f"error: {describe(error)}")
        if not is_explained(error):
            complain("Set FEEDERPLAN_DEBUG=1 to see where it happened.")
        sys.exit(1)
