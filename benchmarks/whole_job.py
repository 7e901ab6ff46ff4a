"""`feederplan run` as a user starts it, beside an earlier release and a `runpp` loop."""

import contextlib
import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil
from common import EXAMPLES, spread, timed
from power_flow import SAMPLED_STEPS, runpp_loop

from feederplan.days.selection import every_step
from feederplan.grid.radial import build_grid
from feederplan.reading.case_reader import read_case
from feederplan.series import forecast, undispatched
from feederplan.study.loading import load_study

RELEASE = "9f7c731"  # it plans alike, but proves only the planning days


def measure(study: str, repeats: int) -> dict[str, Any]:
    case = read_case(load_study(EXAMPLES / study))
    net, year = case.net, every_step(case.profiles)
    sample = year.take(np.linspace(0, len(year) - 1, SAMPLED_STEPS).astype(int))
    grid, setpoints = build_grid(net), undispatched(net, forecast(net, case.profiles, sample))
    loops, jobs, earlier = [], [], []
    with _installed(RELEASE) as release:
        for _ in range(repeats):
            loop = timed(lambda: runpp_loop(net, grid, setpoints))[0]
            loops.append(loop * len(year) / len(sample))
            jobs.append(timed(lambda: _job(study)))
            earlier.append(timed(lambda: _job(study, installed=release)))
    seconds, (manifest, _) = [job[0] for job in jobs], jobs[0][1]
    return {
        "seconds": spread(seconds),
        "release_seconds": spread(job[0] for job in earlier),
        "share_of_release": spread(np.divide(seconds, [job[0] for job in earlier])),
        "release_peak_gb": max(job[1][1] for job in earlier) / 1e9,
        "loop_seconds": spread(loops),
        "share_of_loop": spread(np.divide(seconds, loops)),
        "peak_gb": max(job[1][1] for job in jobs) / 1e9,
        "stages": manifest["seconds"],
        **{key: manifest[key] for key in ("status", "robustness", "gap", "series")},
    }


def against_one_plan(repeats: int) -> dict[str, Any]:
    """Three stages of three scenarios beside one plan, on one core and in its seconds."""

    def on_one_core(study: str) -> tuple[float, dict[str, Any]]:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        manifest, _ = _job(f"simbench/{study}.toml", "--direct", "--workers", "1")
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, manifest

    pairs = [(on_one_core("rural-mv-stages"), on_one_core("rural-mv")) for _ in range(repeats)]
    staged, one = np.array([[seconds for seconds, _ in pair] for pair in pairs]).T
    return {
        "seconds": spread(staged),
        "one_plan_seconds": spread(one),
        "times_one_plan": spread(staged / one),
        **{key: pairs[0][0][1][key] for key in ("status", "robustness", "gap", "stages")},
    }


@contextlib.contextmanager
def _installed(commit: str) -> Iterator[str]:
    """A folder with that commit's package, which uses the libraries that are installed here."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=EXAMPLES.parent)
    with tempfile.TemporaryDirectory() as source, tempfile.TemporaryDirectory() as target:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(source, filter="data")
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
        subprocess.run([*install, target, source], check=True, stdout=sys.stderr)
        yield target


def _job(study: str, *flags: str, installed: str | None = None) -> tuple[dict[str, Any], int]:
    """The manifest, and the most memory that all its processes held at once."""
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryFile() as printed:
        command = ["run", str(EXAMPLES / study), "--out", out, "--no-cache", "--json", *flags]
        command = [sys.executable, "-m", "feederplan", *command]
        given = os.environ | {"PYTHONPATH": installed or ""}
        process, peak = psutil.Popen(command, stdout=printed, cwd=out, env=given), 0
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(_held(each) for each in family))
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(1)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        printed.seek(0)
        return json.load(printed), peak


def _held(process: psutil.Process) -> int:
    """Pages that processes share count once, where the system can tell."""
    memory = process.memory_full_info()
    return getattr(memory, "pss", memory.rss)
