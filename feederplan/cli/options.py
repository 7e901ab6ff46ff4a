"""Options that several commands share."""

from typing import Annotated, TypeAlias

import typer

DEFAULT_OUT = "runs"

StudyFile: TypeAlias = Annotated[
    str, typer.Argument(metavar="STUDY.toml", help="The study: a path or URL.")
]
RunFolder: TypeAlias = Annotated[
    str, typer.Argument(metavar="RUN", help="A run's folder: a path or URL.")
]
Overrides: TypeAlias = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a key of the study; the value is TOML."
    ),
]
AsJson: TypeAlias = Annotated[
    bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")
]
Out: TypeAlias = Annotated[
    str, typer.Option("--out", metavar="DIR", help="Where runs are published: a path or URL.")
]
Direct: TypeAlias = Annotated[
    bool, typer.Option("--direct", help="Run the same stages with no Prefect server.")
]
Cached: TypeAlias = Annotated[
    bool, typer.Option("--cache/--no-cache", help="Keep finished steps, and go on from them.")
]
Workers: TypeAlias = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Worker processes; by default one for each core."),
]
Dask: TypeAlias = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run the parallel jobs on this Dask scheduler."),
]
