"""Measure the figures of docs/performance.md, on an otherwise idle machine.

    make benchmarks
    python benchmarks/run.py [--repeats N] [--plot FILE] [PART ...]

Each part prints one line of JSON.
"""

import argparse
import json
import os
from pathlib import Path
from typing import Any

from feederplan.execution.settings import (
    ONE_THREAD,
    Execution,
    collect_garbage_seldom,
    reuse_memory,
)

PARTS = (
    "pypsa",
    "methods",
    "workers",
    "scaling",
    "rural",
    "rural-mvlv",
    "power-flow",
    "partition",
    "modelling",
    "outages",
    "stages",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--largest", action="store_true", help="has no effect: all sizes are run")
    parser.add_argument("--plot", type=Path, help="draw the methods' times against grid size")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    os.environ.update(ONE_THREAD)  # before NumPy is imported

    collect_garbage_seldom()  # as the command does
    reuse_memory()

    import areas
    import modelling
    import outages
    import partition
    import planning
    import power_flow
    import whole_job

    from feederplan.execution.executor import Executor
    from feederplan.execution.resources import open_resources

    repeats = arguments.repeats
    with open_resources(Execution(False, None, None), "feederplan.planning.planner") as resources:
        runner = Executor(None, resources.workers)
        measures = {
            "power-flow": lambda: power_flow.measure(repeats),
            "partition": lambda: partition.measure(repeats),
            "modelling": modelling.measure,
            "pypsa": lambda: planning.against_pypsa(runner, repeats),
            "methods": lambda: areas.by_size(runner, repeats),
            "workers": lambda: areas.by_workers(runner, repeats),
            "scaling": lambda: planning.ten_times(repeats),
            "rural": lambda: whole_job.measure("simbench/rural-mv.toml", repeats),
            "rural-mvlv": lambda: whole_job.measure("simbench/rural-mvlv.toml", 1),
            "outages": lambda: outages.measure(repeats),
            "stages": lambda: whole_job.against_one_plan(1),
        }
        for part in arguments.parts or PARTS:
            figures = measures[part]()
            print(json.dumps({part: figures}), flush=True)
            if part == "methods" and arguments.plot:
                plot(figures[:-1], arguments.plot)  # the last grid is under less stress


def plot(sizes: list[dict[str, Any]], file: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    buses = [size["buses"] for size in sizes]
    for method, colour, marker in (("clustered", "#0072B2", "o"), ("centralized", "#D55E00", "s")):
        median, least, most = (
            [size["seconds"][method][key] for size in sizes] for key in ("median", "least", "most")
        )
        axes.plot(buses, median, color=colour, marker=marker, label=method)
        axes.fill_between(buses, least, most, color=colour, alpha=0.2, linewidth=0)
    axes.set(xscale="log", yscale="log", xlabel="Buses", ylabel="Seconds to a gap of 1 %")
    axes.set_xticks(buses, [f"{count:,}" for count in buses])
    axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(file, dpi=130)


if __name__ == "__main__":
    main()
