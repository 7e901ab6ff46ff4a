"""`feederplan cache`: how large the cache is, and how to make it smaller."""

import math
from typing import Annotated

import typer

from feederplan.cli.terminal import say
from feederplan.execution.cache import Cache, cache_folder, size_limit_bytes

cache = typer.Typer(no_args_is_help=True, help="Show or prune the cache of finished steps.")


@cache.command()
def info() -> None:
    """Say where the cache is, and how large."""
    usage = Cache(cache_folder()).usage()
    say(f"{cache_folder()}: {usage.entries} entries, {usage.bytes / 1e6:,.1f} MB")


@cache.command()
def prune(
    days: Annotated[
        float | None, typer.Option(min=0, help="Remove what has not been used for so many days.")
    ] = None,
    max_mb: Annotated[
        int | None, typer.Option(min=0, help="Keep the latest used, up to this size.")
    ] = None,
) -> None:
    """Remove entries: all of them, unless an option says which."""
    if max_mb is not None:
        keep_bytes = max_mb * 10**6
    else:
        keep_bytes = 0 if days is None else size_limit_bytes()
    removed = Cache(cache_folder()).prune(keep_bytes, math.inf if days is None else days * 86400)
    say(f"removed {removed.entries} entries, {removed.bytes / 1e6:,.1f} MB")
