"""`feederplan run` and `feederplan demo`: the main job."""

from pathlib import Path

import typer

import feederplan
from feederplan.cli.closing_lines import say_run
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
from feederplan.cli.terminal import say_json
from feederplan.execution.settings import Execution


def run(
    study: StudyFile,
    out: Out = DEFAULT_OUT,
    overrides: Overrides = None,
    direct: Direct = False,
    as_json: AsJson = False,
    cache: Cached = True,
    workers: Workers = None,
    dask: Dask = None,
) -> None:
    """Plan a study, verify the plan and publish the run."""
    from feederplan.api import running

    execution = Execution(cache, workers, dask)
    with running(study, None, out, overrides or (), execution, direct) as published:
        if as_json:
            say_json(published.manifest)
        else:
            say_run(published)
        print(end="", flush=True)  # or a pipe gets the result only at the exit
    if published.manifest["status"] != "verified":
        raise typer.Exit(3)


def demo(
    out: Out = DEFAULT_OUT,
    overrides: Overrides = None,
    direct: Direct = False,
    as_json: AsJson = False,
    cache: Cached = True,
) -> None:
    """Run the example study that comes with feederplan."""
    study = Path(feederplan.__file__).parent / "demo" / "study.toml"
    run(str(study), out, overrides, direct, as_json, cache)
