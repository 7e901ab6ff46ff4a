"""`feederplan stress`: how often random realisations break a published plan."""

import math
from typing import Annotated

import typer

from feederplan.cli.options import AsJson, Overrides, RunFolder, Workers
from feederplan.cli.terminal import say, say_json
from feederplan.cli.workers import local_runner
from feederplan.errors import input_error

SCALES = (1.0, 1.5, 2.0)


def stress(
    run: RunFolder,
    samples: Annotated[int, typer.Option(min=1, help="Realisations at each scale.")] = 200,
    scales: Annotated[
        list[float] | None,
        typer.Option(
            "--scale",
            metavar="FACTOR",
            help="On the deviations; 1 is the set itself. Repeat it for more. [default: 1, 1.5, 2]",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same draws.")] = 0,
    overrides: Overrides = None,
    as_json: AsJson = False,
    workers: Workers = None,
) -> None:
    """Try a plan on random realisations, inside its uncertainty set and beyond it."""
    if not all(0 <= scale < math.inf for scale in scales or ()):
        raise input_error("--scale must be a number from 0 up")
    with local_runner("feederplan.review.stress", workers) as runner:
        from feederplan.publishing.run import open_run
        from feederplan.review import stress as engine
        from feederplan.review.published import published_plan

        plan = published_plan(open_run(run), overrides or ())
        results = engine.stress(plan, samples, scales or SCALES, seed, runner)
    if as_json:
        rows = [
            {**vars(one), "share": one.share, "worst": one.worst and str(one.worst)}
            for one in results
        ]
        say_json({"seed": seed, "scales": rows})
        return
    for one in results:
        where = "inside the set" if one.scale <= 1 else "beyond the set"
        say(
            f"Deviations x {one.scale:g} ({where}): {one.broken:,} of {one.samples:,} realisations"
            f" break a limit ({one.share:.1%})"
        )
        if one.worst:
            say(f"  by limit: {', '.join(f'{name} {n:,}' for name, n in one.by_limit.items())}")
            say(f"  at worst {one.worst}")
