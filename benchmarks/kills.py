"""Kill a run at 20 seeded moments: no part of a run may show, and each must resume to one plan.

Run from the checkout, with the `test` extra: python -m benchmarks.kills
"""

import os
import random
import sys
import tempfile
from pathlib import Path

import feederplan
from tests.operations.kills import kill_run, partial_runs
from tests.operations.studies import plan_of, write_study

KILLS = 20
# Most of a small run's time goes to imports, so a moment is a stage and a delay after its start.
STAGES = ("ingest", "validate", "sensitivities", "plan", "verify", "explain", "check", "publish")


def main(folder: Path) -> int:
    study = write_study(folder)
    whole = feederplan.run(study, out=folder / "whole", direct=True, cache=False, workers=1)
    lots, faults = random.Random(0), 0
    for number in range(KILLS):
        stage = STAGES[::-1][number % len(STAGES)]
        delay_s = lots.uniform(0, 0.1 if stage == "publish" else 0.4)
        out, home = folder / f"runs-{number}", folder / f"home-{number}"
        last_line = kill_run(study, out, home, stage, delay_s)
        partial = partial_runs(out, whole.path)
        os.environ["FEEDERPLAN_HOME"] = str(home)
        resumed = feederplan.run(study, out=out, direct=True, workers=1)
        same = plan_of(resumed.path) == plan_of(whole.path)
        faults += bool(partial) or not same
        print(
            f"killed in {last_line.split(' s  ')[-1]!r}: {len(partial)} partial runs,"
            f" {len(resumed.manifest['cached'])} stages reused, same plan: {same}"
        )
    print(f"{KILLS} kills, {faults} faults")
    return faults


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
