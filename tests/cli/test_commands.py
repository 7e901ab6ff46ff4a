"""The commands of one study, with no server."""

import copy
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandapower as pp
import pytest

import feederplan
from feederplan.publishing import run as run_files
from feederplan.publishing.store import publish
from feederplan.tasks import publication
from tests.execution.studies import (
    HOPELESS,
    TABLES,
    manifest_of,
    plan_of,
    runs_in,
    sunny_feeder,
    write_day,
    write_study,
)

pytestmark = pytest.mark.slow

HERE = ("--direct", "--workers", "1")
HEAVY = "{'numpy', 'pandas', 'pandapower', 'prefect', 'pyarrow', 'pyomo'}"


@pytest.mark.parametrize(
    ("arguments", "answer"),
    [(["--help"], "Exit status"), (["run", "typo.toml"], "vm_min_pu")],
)
def test_help_and_a_mistyped_key_load_no_heavy_library(tmp_path, arguments, answer):
    (tmp_path / "typo.toml").write_text('[network]\nsource = "x"\n[limits]\nvm_mim_pu = 0.9')
    code = (
        f"import atexit, sys; atexit.register(lambda: print(sorted({HEAVY} & set(sys.modules))));"
        f"from feederplan.cli import main; main({arguments})"
    )
    ended = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert answer in ended.stdout + ended.stderr
    assert ended.stdout.endswith("[]\n")


def test_a_run_says_what_to_build_and_a_second_comes_from_the_cache(
    cli, study, reference, tmp_path, monkeypatch
):
    monkeypatch.setenv("FEEDERPLAN_HOME", str(tmp_path / "home"))
    first = cli("run", study, "--out", tmp_path, *HERE)
    assert first.status == 0
    for words in ("verified", "storage", "highest export", "gap", str(runs_in(tmp_path)[0])):
        assert words.lower() in first.out.lower()
    assert "partition" in first.err

    manifest = json.loads(cli("run", study, "--out", tmp_path, "--json", *HERE).out)
    fresh, cached = runs_in(tmp_path)
    assert manifest["path"] == str(cached)
    assert plan_of(fresh) == plan_of(cached) == plan_of(reference.path)
    assert manifest_of(fresh)["cached"] == reference.manifest["cached"] == []
    assert {"ingest", "partition", "plan", "verify"} <= set(manifest["cached"])
    released = manifest_of(Path(__file__).parents[1] / "stored/format-1/run")
    assert set(manifest["seconds"]) == set(released["seconds"])
    assert manifest["drift"] == {"against": manifest_of(fresh)["run"], "cost": 0, "investments": 0}

    assert ": 0 entries" not in cli("cache", "info").out
    cli("cache", "prune")
    assert ": 0 entries" in cli("cache", "info").out


@pytest.mark.slow
def test_edits_drift_failure_alerts_and_history(cli, webhook, tmp_path):
    study, out = write_study(tmp_path), tmp_path / "runs"
    endings = [cli("run", study, "--out", out, *HERE)]
    assert webhook.alerts == []

    net = sunny_feeder()
    net.sgen.p_mw *= 1.5
    pp.to_json(net, str(tmp_path / "sunny.json"))
    endings.append(cli("run", study, "--out", out, *HERE))
    endings.append(cli("run", study, "--out", out, "--set", *HOPELESS, *HERE))
    (tmp_path / "sunny.csv").unlink()
    endings.append(cli("run", study, "--out", out, *HERE))

    assert [ended.status for ended in endings] == [0, 0, 3, 2]
    assert "NO PLAN" in endings[2].out
    assert "sunny.csv" in endings[3].err
    assert [alert["event"] for alert in webhook.alerts] == ["drift", "not_verified", "failure"]
    assert webhook.alerts[0]["drift"]["cost"] > 0.1

    history = json.loads(cli("history", study, "--out", out, "--json").out)
    assert [record["status"] for record in history] == ["verified", "verified", "failed"]
    assert history[1]["changes"] == ["input network.source"]
    assert history[2]["changes"] == ["storage.max_mw_per_bus unset -> 0.001"]
    assert history[2]["run"] in cli("history", "sunny", "--out", out).out
    assert "there are runs of sunny" in cli("history", "suny", "--out", out).err

    written = [path.read_bytes() for path in out.rglob("*") if path.is_file()]
    written += [(ended.out + ended.err).encode() for ended in endings]
    assert not any(webhook.secret.encode() in content for content in written)


@pytest.mark.slow
def test_studies_of_one_file_name_keep_their_histories_apart(cli, reference, tmp_path):
    out = str(tmp_path / "runs")
    north, south = (write_study(tmp_path / name, "study") for name in ("north", "south"))
    for file in (north, south):  # as a release that named both "study" has published them
        publish(replace(reference, study=feederplan.load_study(file, ["name=study"])), "", out)
    assert cli("run", north, "--out", out, *HERE).status == 0

    def history(study):
        records = json.loads(cli("history", study, "--out", out, "--json").out)
        return [(Path(record["path"]).parent.name, record["drift"]) for record in records]

    assert history(north) == [("study=study", None), ("study=north", None)]
    assert history(south) == [("study=study", None)]
    assert history("study") == [("study=study", None)] * 2


def test_a_full_disk_is_called_one(cli, study, tmp_path, monkeypatch):
    if not Path("/dev/full").exists():
        pytest.skip("needs a device that is always full")
    write = run_files.write_table

    def write_to_a_full_disk(frame, table, file):
        Path(file).symlink_to("/dev/full")
        write(frame, table, file)

    monkeypatch.setattr(run_files, "write_table", write_to_a_full_disk)
    ended = cli("run", study, "--out", tmp_path, *HERE)
    assert ended.status == 1
    assert ended.err.splitlines()[-1].startswith(f"error: the disk is full, so {tmp_path}")
    assert list(tmp_path.rglob("*")) == [tmp_path / "study=sunny"]


def test_tables_that_break_their_contract_are_not_published(cli, study, tmp_path, monkeypatch):
    tabulate = publication.run_contents

    def faulty(*arguments):
        run = tabulate(*arguments)
        run.tables["investments"]["capex"] = -1.0
        return run

    monkeypatch.setattr(publication, "run_contents", faulty)
    ended = cli("run", study, "--out", tmp_path, *HERE)
    assert ended.status == 1
    assert "capex" in ended.err
    assert "Traceback" not in ended.err
    assert runs_in(tmp_path) == []


def test_the_api_plans_a_network_in_memory_and_leaves_it_alone(reference, tmp_path):
    net = sunny_feeder()
    given = copy.deepcopy(net)
    tables = TABLES | {"profiles": {"source": write_day(tmp_path / "day.csv"), "days": "all"}}
    options = {"out": f"memory://{tmp_path.name}", "direct": True, "workers": 1}
    run = feederplan.run(tables, net, overrides={"name": "a [b]"}, **options)
    assert run.manifest["worst_cost"] == pytest.approx(reference.manifest["worst_cost"])
    assert feederplan.open_run(run.path).study.name == "a [b]"
    assert pp.toolbox.nets_equal(net, given)

    net.sgen.p_mw = 0.1
    assert feederplan.run(run.study, net, **options).manifest["capex"] == 0


def test_init_writes_a_study_whose_every_comment_can_be_turned_on(cli, tmp_path):
    file = tmp_path / "new" / "mine.toml"
    assert cli("init", file, "--network", 'a "b".json').status == 0
    assert Path(feederplan.load_study(file).network.source).name == 'a "b".json'
    lines = [line.removeprefix("# ") for line in file.read_text().splitlines()]
    settings = [line for line in lines if line.startswith("[") or " = " in line[:24]]
    file.write_text("\n".join(settings))
    assert feederplan.load_study(file).storage.efficiency == 0.95

    assert cli("init", file).status == 2
    assert file.read_text() == "\n".join(settings)


def test_data_docs_are_written_for_a_run(cli, reference, tmp_path):
    ended = cli("data-docs", reference.path, "--out", tmp_path)
    assert "investments" in Path(ended.out.strip()).read_text()


def test_a_name_cannot_steer_the_terminal(cli):
    assert "[red]\\x1b[2J" in cli("run", "[red]\x1b[2J.toml").err


def test_a_plan_with_capacitors_is_published_replayed_and_stressed(cli, tmp_path):
    study = Path(__file__).parents[1] / "cases/capacitor-over-cable/study.toml"
    errors = {"uncertainty.load_deviation": 0.05, "uncertainty.budget_load_q": 1}
    run = feederplan.run(study, out=tmp_path, overrides=errors, direct=True, cache=False, workers=1)
    banks = run.tables["setpoints"].query("element == 'shunt' and scenario == 'nominal'")
    assert run.manifest["status"] == "verified"
    assert list(run.tables["investments"].description) == ["Capacitor bank of 3 x 200 kvar"]
    assert list(run.tables["reasons"].reason) == ["limit"]
    assert banks.step.iloc[18] == 3 > banks.step.iloc[0]
    assert "Capacitor banks at 1 site" in Path(run.path, "report.html").read_text("utf-8")
    asked, answer = f"{run.path}/setpoints.parquet", tmp_path / "answer.parquet"
    assert cli("replay", run.path, "--realisations", asked, "--out", answer).status == 0
    assert cli("stress", run.path, "--samples", 6, "--workers", 1).status == 0
