"""Kill a run at 20 seeded moments: no part of a run may show, and each must resume to one plan.

Run from the checkout, with the `test` extra: python -m benchmarks.kills
"""

import logging
import multiprocessing
import os
import random
import sys
import tempfile
import time
from multiprocessing.connection import Connection
from pathlib import Path

import feederplan
from tests.execution.studies import partial_runs, plan_of, write_study

KILLS = 20
# A moment is a stage and a delay after its start, so that it does not depend on the machine's pace.
STAGES = ("publish", "report", "explain", "verify", "plan", "sensitivities", "ingest")

# Each victim is a copy of a process that has the imports, which take longer than a small run.
processes = multiprocessing.get_context("forkserver")
processes.set_forkserver_preload(["feederplan.flows.direct", "tests.execution.studies"])


def victim(study: Path, out: Path, home: Path, progress: Connection) -> None:
    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            progress.send(record.getMessage())

    os.environ["FEEDERPLAN_HOME"] = str(home)
    log = logging.getLogger("feederplan")
    log.addHandler(Forward())
    log.setLevel(logging.INFO)
    feederplan.run(study, out=out, direct=True, workers=1)


def kill_run(study: Path, out: Path, home: Path, stage: str, delay_s: float) -> None:
    ours, theirs = processes.Pipe()
    process = processes.Process(target=victim, args=(study, out, home, theirs))
    process.start()
    theirs.close()
    while not ours.recv().startswith(stage):
        pass
    time.sleep(delay_s)
    process.kill()
    process.join()


def main(folder: Path) -> int:
    study = write_study(folder)
    whole = feederplan.run(study, out=folder / "whole", direct=True, cache=False, workers=1)
    lots, faults = random.Random(0), 0
    for number in range(KILLS):
        stage, delay_s = STAGES[number % len(STAGES)], lots.uniform(0, 0.3)
        out, home = folder / f"runs-{number}", folder / f"home-{number}"
        kill_run(study, out, home, stage, delay_s)
        partial, drafts = partial_runs(out, whole.path), list(out.glob("*/.draft-*"))
        os.environ["FEEDERPLAN_HOME"] = str(home)
        resumed = feederplan.run(study, out=out, direct=True, workers=1)
        same = plan_of(resumed.path) == plan_of(whole.path)
        faults += bool(partial) or not same
        print(
            f"{delay_s:.2f} s into {stage}: {len(partial)} partial runs, {len(drafts)} hidden"
            f" drafts, {len(resumed.manifest['cached'])} stages reused, same plan: {same}"
        )
    print(f"{KILLS} kills, {faults} faults")
    return faults


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
