"""A fleet of 50 small feeders, three of them broken, run twice. Further arguments are passed on.

Run from the checkout, with the `test` extra: python -m benchmarks.fleet [--direct]
"""

import json
import re
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import duckdb

from tests.execution.processes import FEEDERPLAN, Command
from tests.execution.studies import runs_in, write_study

MANUAL = Path(__file__).parents[1] / "docs" / "production.md"


def write_fleet(folder: Path) -> None:
    studies = [write_study(folder, f"feeder-{seed:02}", seed) for seed in range(50)]
    studies[7].with_suffix(".json").write_text("{")
    studies[21].with_suffix(".csv").unlink()
    studies[40].write_text(studies[40].read_text().replace("max_export_mw", "max_exprot_mw"))


def run_fleet(folder: Path) -> tuple[int, int, int]:
    """The exit status, the studies solved, and the runs published so far."""
    start = time.monotonic()
    arguments = [*FEEDERPLAN, "fleet", "studies", "--json", *sys.argv[1:]]
    with Command(arguments, cwd=folder, FEEDERPLAN_HOME=folder / "home") as command:
        out, _ = command.communicate()
    rows = json.loads(out)["studies"]
    solved = sum(row["status"] == "verified" and not row["unchanged"] for row in rows)
    published = len(runs_in(folder / "runs"))
    print(f"{time.monotonic() - start:.0f} s: {solved} solved, {published} runs published")
    return command.returncode, solved, published


def main(folder: Path) -> bool:
    write_fleet(folder / "studies")
    outcomes = [run_fleet(folder), run_fleet(folder)]
    (query,) = re.findall(r"```sql\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    with chdir(folder):
        rows = duckdb.sql(query).fetchall()
    print(f"the manual's query finds {len(rows)} studies")
    return outcomes == [(2, 47, 47), (2, 0, 47)] and len(rows) == 47


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(scratch)))
