import json
import re
import shutil
from pathlib import Path

import duckdb
import pyarrow.parquet as pq
import pytest

import feederplan
from feederplan.errors import InputError
from feederplan.flows.requests import fleet_order
from feederplan.flows.variants import settings, sweep_order, variants
from feederplan.study.loading import with_overrides
from tests.execution.studies import manifest_of, plan_of, runs_in, write_study

pytestmark = pytest.mark.slow

MANUAL = Path(__file__).parents[2] / "docs" / "production.md"


def test_a_fleet_outlives_bad_feeders_and_solves_nothing_twice(
    cli, reference, webhook, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "studies"
    write_study(folder)
    write_study(folder / "north", "study", seed=1)
    write_study(folder, "garbled").with_suffix(".json").write_text("{")
    (folder / "typo.toml").write_text("[limit]")

    def fleet():
        ended = cli("fleet", folder, "--direct", "--json", "--workers", 1)
        assert ended.status == 2
        summary = json.loads(ended.out)
        assert pq.read_table(f"{summary['path']}/fleet.parquet").num_rows == 4
        assert (Path(summary["path"]) / summary["studies"][1]["folder"]).is_dir()
        return {row["study"]: (row["status"], row["unchanged"]) for row in summary["studies"]}

    bad = dict.fromkeys(["garbled", "typo.toml"], ("bad_input", False))
    assert fleet() == bad | dict.fromkeys(["north", "sunny"], ("verified", False))
    assert sorted(alert["study"] for alert in webhook.alerts) == sorted(bad)
    north, sunny = runs_in("runs")
    assert plan_of(sunny) == plan_of(reference.path)

    (folder / "garbled.toml").write_text("[")
    bad["garbled.toml"] = bad.pop("garbled")
    assert fleet() == bad | dict.fromkeys(["north", "sunny"], ("verified", True))
    assert runs_in("runs") == [north, sunny]

    copied = shutil.copytree(folder, tmp_path / "fresh checkout")
    table = cli("fleet", copied, "--direct", "--workers", 1).out
    solved = dict(re.findall(r"^(\S+) +(?:verified|bad input) +(.*?)  ", table, re.M))
    assert solved == dict.fromkeys(bad, "no") | dict.fromkeys(["north", "sunny"], "no, unchanged")

    (query,) = re.findall(r"```sql\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    costs = {study: cost for study, _, cost in duckdb.sql(query).fetchall()}
    assert costs == {
        "north": pytest.approx(manifest_of(north)["nominal_cost"]),
        "sunny": pytest.approx(manifest_of(sunny)["nominal_cost"]),
    }


def test_a_copy_in_another_folder_comes_from_the_cache_and_names_its_own_files(tmp_path):
    files = [write_study(tmp_path / folder) for folder in ("here", "there")]
    _, copy = (feederplan.run(file, out=tmp_path, direct=True, workers=1) for file in files)
    assert {"partition", "plan", "verify", "explain"} <= set(copy.manifest["cached"])
    assert Path(feederplan.open_run(copy.path).study.network.source).parent.name == "there"


def test_namesakes_in_a_fleet_are_refused(tmp_path):
    for file in ("a.toml", "b.toml"):
        (tmp_path / file).write_text('name = "same"\n[network]\nsource = "x.json"')
    (tmp_path / "pyproject.toml").touch()
    errors = [str(entry.study) for entry in fleet_order(str(tmp_path), (), "runs").entries]
    assert errors == [f"{f}.toml: 2 studies are named 'same'; give each its own name" for f in "ab"]


def test_a_larger_budget_costs_more_and_protects_more(cli, study, tmp_path):
    vary = ("--vary", 'uncertainty.budget_load_p=[0, "100%"]', "--trials", 6)
    ended = cli("sweep", study, *vary, "--out", tmp_path, "--direct", "--workers", 1)
    assert ended.status == 0
    (file,) = tmp_path.rglob("sweep.parquet")
    none, full = pq.read_table(file).to_pylist()
    assert [row["uncertainty.budget_load_p"] for row in (none, full)] == ["0", "100%"]
    assert none["worst_cost"] < full["worst_cost"]
    assert none["protection"] < full["protection"] == 1
    assert runs_in(tmp_path) == []


def test_a_sweep_shows_no_signature_of_a_source_that_it_varies(study):
    vary = ['profiles.source=["memory://a.csv?sig=T0KEN"]']
    (entry,) = sweep_order(str(study), vary, False, (), "runs", 0).entries
    assert entry.values == {"profiles.source": "memory://a.csv"}
    assert entry.study.profiles.source.endswith("?sig=T0KEN")


def test_keys_are_crossed_or_move_together():
    assert variants(["a,b=[1, 2]", "c=[3, 4]"], together=True) == [
        {"a": 1, "b": 1, "c": 3},
        {"a": 2, "b": 2, "c": 4},
    ]
    crossed = variants(["a=[1, 2]", "c=[3, 4]"], together=False)
    assert [(point["a"], point["c"]) for point in crossed] == [(1, 3), (1, 4), (2, 3), (2, 4)]


def test_any_value_survives_its_way_to_an_override():
    values = {"x": [1, 2.5e-7, True, 'a "b"\n\\ ä😀', {"k y": [{"z": False}]}]}
    assert with_overrides({}, settings(values)) == values


@pytest.mark.parametrize(
    ("vary", "complaint"),
    [
        (["limits.vm_min_pu=0.9"], "write table.key="),
        (["limits.vm_min_pu=[]"], "write table.key="),
        (["limits.vm_min_pu=[0.9, 3]"], "vm_min_pu"),
        (["a=[1]", "a=[2]"], "more than once"),
        (["a=[1]", "b=[1, 2]"], "one length"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_planning(study, vary, complaint):
    with pytest.raises(InputError, match=complaint):
        sweep_order(str(study), vary, True, (), "runs", 0)
