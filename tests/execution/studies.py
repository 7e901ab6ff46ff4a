"""A tiny sunny feeder that needs a battery, as files."""

import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pyarrow.parquet as pq
import tomli_w

from tests.feeders import random_feeder

TABLES = {
    "limits": {"max_export_mw": 1.0},
    "uncertainty": {"load_deviation": 0.1, "budget_load_p": 2},
    "storage": {"buses": "all"},
    "analysis": {"baselines": False, "hosting_capacity": False},
}
# With nothing to take the surplus, the export limit cannot hold.
HOPELESS = ["storage.max_mw_per_bus=0.001"]


def sunny_feeder(seed=0):
    return random_feeder(buses=7, seed=seed, load_mw=2.0, pv_mw=3.0)


def write_day(file):
    hour = np.arange(0, 24, 3)
    day = {
        "time": pd.date_range("2025-06-01", periods=len(hour), freq="3h"),
        "load": (0.6 + 0.3 * np.cos((hour - 19) * np.pi / 12)).round(3),
        "pv": np.clip(np.sin((hour - 6) * np.pi / 12), 0, None).round(3),
    }
    pd.DataFrame(day).to_csv(file, index=False)
    return file


def write_study(folder, name="sunny", seed=0):
    folder.mkdir(parents=True, exist_ok=True)
    pp.to_json(sunny_feeder(seed), str(folder / f"{name}.json"))
    write_day(folder / f"{name}.csv")
    sources = {
        "network": {"source": f"{name}.json"},
        "profiles": {"source": f"{name}.csv", "days": "all"},
    }
    file = folder / f"{name}.toml"
    file.write_text(tomli_w.dumps(sources | TABLES))
    return file


def runs_in(out):
    return sorted(Path(out).glob("study=*/run=*"))


def manifest_of(run):
    return json.loads((Path(run) / "manifest.json").read_text())


def plan_of(run):
    """What must not depend on how a run was carried out."""
    tables = ("investments", "costs", "clusters", "setpoints")
    return {name: pq.read_table(Path(run) / f"{name}.parquet").to_pylist() for name in tables}


def partial_runs(out, whole_run):
    wanted = {path.name for path in Path(whole_run).iterdir()}
    return [run for run in runs_in(out) if {path.name for path in run.iterdir()} != wanted]
