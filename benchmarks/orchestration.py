"""The demo as it is, beside the demo with each of our own parts replaced by Prefect's.

Every run is a new process with two workers and no cache, and the variants take turns.
Run from the checkout: python -m benchmarks.orchestration [--repeats N] [VARIANT or CHECKOUT ...]
A checkout is the folder of another version, whose demo is run as it is.
"""

import argparse
import contextlib
import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.common import spread, timed

HERE = Path(__file__).parents[1]
LONGEST_RUN_S = 300
REPLACEMENTS = ("process_pool", "ephemeral_server")
VARIANTS = ("as_is", "direct", *REPLACEMENTS)


def process_pool() -> None:
    """Jobs go to `ProcessPoolTaskRunner`, and our workers never start."""
    from feederplan.execution import resources
    from feederplan.flows import launch

    os.environ["PREFECT_SERVER_EPHEMERAL_ENABLED"] = "false"  # or the pool starts a second server
    ours = launch.flow_planner

    @contextlib.contextmanager
    def flow_planner(*arguments: Any) -> Iterator[Any]:
        with ours(*arguments) as planner:
            from prefect.task_runners import ProcessPoolTaskRunner

            os.environ["PREFECT_API_URL"] = planner.server.server.api_url  # for the pool's workers
            os.environ["PREFECT_API_AUTH_STRING"] = planner.server.password
            with ProcessPoolTaskRunner(2) as pool:
                vars(planner)["task_runner"] = pool
                yield planner

    resources._warm_up, launch.flow_planner = lambda *_: None, flow_planner


def ephemeral_server() -> None:
    """With no server of ours, Prefect starts its temporary one."""
    from feederplan.flows import launch

    @contextlib.contextmanager
    def stopped_afterwards() -> Iterator[None]:
        from prefect.server.api.server import SubprocessASGIServer

        from feederplan.execution.prefect.records import wait_until_recorded

        try:
            yield
            wait_until_recorded()
        finally:
            SubprocessASGIServer().stop()

    launch.prefect_server = stopped_afterwards


def measure(variant: str, scratch: Path) -> dict[str, float]:
    """Seconds on the wall clock, of CPU in all processes, and in the planner's own stages."""
    code = "from feederplan.cli import main; main()"
    if variant in REPLACEMENTS:
        code = f"from benchmarks.orchestration import {variant}; {variant}(); {code}"
    command = [sys.executable, "-c", code, "demo", "--no-cache", "--json", "--out", str(scratch)]
    command += ["--direct"] * (variant == "direct")
    environment = {name: text for name, text in os.environ.items() if "PREFECT_" not in name}
    environment |= {
        "FEEDERPLAN_HOME": str(scratch / "home"),
        "FEEDERPLAN_WORKERS": "2",
        "PREFECT_HOME": str(scratch / "prefect"),
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "300",
    }
    options = {"cwd": HERE if variant in VARIANTS else variant, "env": environment}
    printed, logged, before = scratch / "printed", scratch / "logged", _cpu_s()
    with printed.open("w") as out, logged.open("w") as err:
        process = subprocess.Popen(command, stdout=out, stderr=err, process_group=0, **options)
        try:
            wall, status = timed(lambda: process.wait(LONGEST_RUN_S))
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    if status:
        sys.exit(f"{variant} failed:\n{logged.read_text()}")
    stages = json.loads(printed.read_text())["seconds"]
    solving = sum(stages[stage] for stage in ("plan", "year", "verify", "explain"))
    cpu = _cpu_s() - before
    print(f"{variant}: {wall:.1f} s, {cpu:.1f} s of CPU", file=sys.stderr)
    return {"wall": wall, "cpu": cpu, "solving": solving, "rest": wall - solving}


def _cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("variants", nargs="*", default=VARIANTS, help=", ".join(VARIANTS))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        rounds = [
            [measure(variant, Path(scratch)) for variant in arguments.variants]
            for _ in range(1 + arguments.repeats)
        ][1:]  # the first makes the databases and the bytecode
    for variant, runs in zip(arguments.variants, zip(*rounds, strict=True), strict=True):
        figures = {name: spread(round(run[name], 1) for run in runs) for name in runs[0]}
        print(json.dumps({variant: figures}))


if __name__ == "__main__":
    main()
