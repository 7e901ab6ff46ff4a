"""Every released format stays readable. The folders here are never made again."""

import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import feederplan
from feederplan.cli import main

pytestmark = pytest.mark.slow

each_format = pytest.mark.parametrize(
    "stored", sorted(Path(__file__).parent.glob("format-*")), ids=lambda folder: folder.name
)

# Defaults that gave wrong plans, and have been corrected since.
DEFAULTS_THEN = {
    "format-1": {"generators.at_night": True, "economics.curtailment_price_per_kwh": 0.0}
}


def status_of(*arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code or 0


@each_format
def test_a_stored_run_opens_whole(stored):
    run = feederplan.open_run(stored / "run")
    assert run.manifest["status"] == "verified"
    assert run.study.limits.max_export_mw == 1.0
    assert len(run.net.storage) == len(run.tables["investments"]) > 0
    for file in (stored / "run").glob("*.parquet"):
        written = pq.read_table(file, partitioning=None)
        assert len(run.tables[file.stem]) == len(written)
        assert set(written.column_names) <= set(run.tables[file.stem].columns)


@each_format
def test_a_stored_run_can_be_replayed_and_reported(stored, tmp_path):
    run = shutil.copytree(stored / "run", tmp_path / "run")
    asked, answer = run / "setpoints.parquet", tmp_path / "answer.parquet"
    assert status_of("replay", run, "--realisations", asked, "--out", answer) == 0
    assert status_of("report", run, "--out", tmp_path / "report.html") == 0
    assert len(pq.read_table(answer)) == len(pq.read_table(asked, partitioning=None))


@each_format
def test_a_stored_study_gives_the_same_cost_within_the_gap(stored, tmp_path):
    then = json.loads((stored / "run/manifest.json").read_text())
    how = {"direct": True, "cache": False, "workers": 1, "overrides": DEFAULTS_THEN[stored.name]}
    now = feederplan.run(stored / "study.toml", out=tmp_path, **how)
    assert now.manifest["worst_cost"] == pytest.approx(then["worst_cost"], rel=0.01)
    assert set(then["seconds"]) <= set(now.manifest["seconds"])
