"""Killing a run in the middle, and judging what is left."""

import time
from pathlib import Path

from tests.operations.processes import FEEDERPLAN, Command, wait_for
from tests.operations.studies import runs_in


def kill_run(study, out, home, after, delay_s=0.0):
    """Kill a run some time after a line of its progress. Returns the last line that it wrote."""
    arguments = [*FEEDERPLAN, "run", study, "--out", out, "--direct", "--workers", 2]
    with Command(arguments, FEEDERPLAN_HOME=home) as command:
        seen = next(line for line in command.stderr if line.split(" s  ")[-1].startswith(after))
        time.sleep(delay_s)
        command.kill()
        wait_for(lambda: not command.family(), "the workers to end", 30)
        return [seen, *command.stderr][-1].strip()


def partial_runs(out, whole_run):
    wanted = {path.name for path in Path(whole_run).iterdir()}
    return [run for run in runs_in(out) if {path.name for path in run.iterdir()} != wanted]
