"""Flows and tasks against a real Prefect server and a real Dask cluster, both on loopback."""

import json
import os
import runpy
import shutil
import sqlite3
import sys
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pytest
from prefect import flow

import feederplan
from feederplan import tasks
from feederplan.execution.cache import Cache
from feederplan.execution.executor import Executor
from feederplan.execution.faults import GaveUp
from feederplan.execution.prefect.embedded import prefect_server
from feederplan.execution.prefect.task_executor import TaskExecutor
from feederplan.planning.expansion.by_cluster import solve_cluster
from feederplan.runner import Inline
from feederplan.tasks import solving
from tests.execution.cluster import busy_worker, dask_cluster
from tests.execution.processes import FEEDERPLAN, Command, wait_for
from tests.execution.studies import HOPELESS, plan_of, runs_in, write_study
from tests.flows.records import Records, assert_whole_pipeline

pytestmark = pytest.mark.slow

OWN_FLOW = Path(__file__).parents[2] / "examples" / "own_flow.py"

# As in a notebook: an event loop is running, and there is no `__main__` guard.
NOTEBOOK = """
import asyncio, sys
import feederplan

async def cell():
    print(feederplan.run(sys.argv[1], out=sys.argv[2], workers=1).path)

asyncio.run(cell())
"""

SCHEDULER_WITHOUT_FEEDERPLAN = """
import asyncio, sys
sys.modules["feederplan"] = None
from distributed import Scheduler

async def serve():
    async with Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()

asyncio.run(serve())
"""

calls = []
faults = []


@pytest.fixture(scope="module")
def server():
    with prefect_server() as embedded:
        yield embedded


@pytest.fixture
def records(server):
    """The server is configured, as a user's own would be."""
    with server.in_use():
        yield Records(server.server.api_url, server.password)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with dask_cluster(folder) as (scheduler, workers):
        yield scheduler, workers, folder


@pytest.fixture
def cache(tmp_path):
    calls.clear()
    faults.clear()
    return Cache.open(tmp_path / "steps")


def double(number):
    calls.append(number)
    if faults and (fault := faults.pop(0)):
        raise fault
    return 2 * number


def rounds(count, runner):
    return sum(runner.step(f"round {number}", double, number) for number in range(count))


@flow
def in_rounds(count, folder):
    runner = TaskExecutor(Cache.open(folder))
    return runner.step("all rounds", rounds, count, runner)


def test_rounds_are_kept_at_once_and_shared_with_runs_without_prefect(records, cache):
    Executor(cache).step("round", double, 0)
    faults.extend([None, KeyError("a mistake")])
    with pytest.raises(KeyError):
        in_rounds(4, cache.folder)
    faults.extend([ConnectionResetError()])
    assert in_rounds(4, cache.folder) == 12
    assert in_rounds(4, cache.folder) == 12
    assert Executor(cache).step("all", rounds, 4, Executor(None)) == 12
    assert calls == [0, 1, 2, 2, 2, 3]

    cached = {"state": {"name": {"any_": ["Cached"]}}, "name": {"any_": ["all rounds"]}}
    wait_for(lambda: records.read("task_runs", task_runs=cached), "a cached task", 30)


def test_prefects_cache_fails_no_run_and_its_tries_do_not_multiply(records, cache, monkeypatch):
    assert in_rounds(2, cache.folder) == 2
    for entry in cache.folder.glob("*.step"):
        entry.write_bytes(entry.read_bytes()[:-1])
    assert in_rounds(2, cache.folder) == 2
    assert calls == [0, 1, 0, 1]

    cache.prune(keep_bytes=0)
    assert list(cache.folder.rglob("*.step")) == []
    cache.records.rmdir()
    cache.records.touch()  # now no record can be written
    assert in_rounds(2, cache.folder) == 2

    calls.clear()
    faults.extend([TimeoutError()] * 9)
    with pytest.raises(GaveUp, match="failed 3 times"):
        in_rounds(3, cache.folder.with_name("other"))
    assert calls == [0, 0, 0]


def test_a_flow_of_the_users_own_gives_the_same_plan(records, study, reference, tmp_path):
    assert len(OWN_FLOW.read_text().splitlines()) < 30
    own_flow = runpy.run_path(OWN_FLOW)["plan_and_publish"].with_options(flow_run_name="own")
    assert plan_of(own_flow(str(study), str(tmp_path))) == plan_of(reference.path)
    assert "partition" in {task["name"] for task in records.tasks(records.last_run("own"))}


def test_the_tasks_can_be_submitted_and_mapped(records, study):
    @flow
    def bus_counts(studies):
        cases = tasks.ingest.map(studies)
        nets = [tasks.starting_network.submit(case=case) for case in cases]
        return [len(net.result().bus) for net in nets]

    other = feederplan.load_study(study, ["network.source=pandapower:case33bw"])
    assert bus_counts([feederplan.load_study(study), other]) == [7, 33]


def test_a_cluster_is_a_task_of_its_own(records, study):
    jobs = []

    class Collector(Inline):
        def fan_out(self, function, named):
            if function is solve_cluster:
                jobs.extend(named.values())
            return super().fan_out(function, named)

    @flow
    def one_cluster():
        case = tasks.ingest(feederplan.load_study(study))
        periods, net = tasks.select_days(case), tasks.starting_network(case)
        division = tasks.partition(case, net, periods, tasks.sensitivities(case, net, periods))
        solving.plan(case, periods, division.clusters, Collector())
        return tasks.plan_cluster(jobs[0]).tolist()

    assert one_cluster() == solve_cluster(jobs[0]).tolist()


def test_a_flow_ends_as_its_study_does_and_shows_its_parameters(records, study, tmp_path):
    options = {"out": tmp_path, "workers": 1}
    failed = feederplan.run(study, overrides=[*HOPELESS, "name={hopeless}"], **options)
    recorded = records.last_run("{hopeless}")
    assert (failed.manifest["status"], recorded["state_type"]) == ("failed", "FAILED")
    assert recorded["parameters"]["study"]["storage"]["max_mw_per_bus"] == 0.001

    unreadable = ["name=refused", "profiles.source=memory://missing.csv?sig=T0KEN"]
    with pytest.raises(feederplan.InputError, match=r"missing\.csv"):
        feederplan.run(study, overrides=unreadable, **options)
    recorded = records.last_run("refused")
    assert recorded["state"]["message"].startswith("Bad input")
    assert "T0KEN" not in json.dumps(recorded)


def test_a_fleet_shows_the_studies_that_it_did_not_plan(records, cli, study, reference, tmp_path):
    folder = shutil.copytree(study.parent, tmp_path / "idle")
    (folder / "{garbled}.toml").write_text("[")
    out = shutil.copytree(Path(reference.path).parents[1], tmp_path / "runs")
    assert cli("fleet", folder, "--out", out, "--workers", 1).status == 2
    fleet = {"id": {"any_": [records.last_run("idle")["id"]]}}

    def ends():
        return {t["name"]: t["state_name"] for t in records.read("task_runs", flow_runs=fleet)}

    wait_for(lambda: ends() == {"sunny": "Unchanged", "{garbled}.toml": "Failed"}, "both ends", 30)


def test_dask_workers_that_reach_the_server_run_the_tasks(
    records, cluster, cli, reference, tmp_path
):
    scheduler, workers, homes = cluster
    ran = set()

    class Watcher(pytest.importorskip("distributed").SchedulerPlugin):
        def transition(self, key, *arguments, **details):
            ran.add(str(key))

    scheduler.add_plugin(Watcher(), name="watcher")
    options = ("--out", tmp_path / "runs", "--dask", scheduler.address)
    assert cli("run", write_study(tmp_path, "alone"), "--no-cache", *options).status == 0
    assert_whole_pipeline(records.tasks(records.last_run("alone")))
    assert ran
    assert not any("answer" in key for key in ran)  # as a job that is tracked from here would be

    old_entries = [homes / name / "steps" / "old.step" for name in workers]
    for entry in old_entries:
        Cache.open(entry.parent)
        entry.write_bytes(bytes(6 * 10**6))
        os.utime(entry, (0, 0))
    write_study(tmp_path / "fleet", "member")
    assert cli("fleet", tmp_path / "fleet", *options).status == 0
    assert_whole_pipeline(records.tasks(records.last_run("member")))
    assert [plan_of(run) for run in runs_in(tmp_path / "runs")] == [plan_of(reference.path)] * 2
    used = [entry for entry in old_entries if set(entry.parent.glob("*.step")) != {entry}]
    assert used
    assert not any(entry.exists() for entry in used)


def test_a_scheduler_without_feederplan_is_named(cli, study, tmp_path):
    pytest.importorskip("distributed")
    with Command([sys.executable, "-c", SCHEDULER_WITHOUT_FEEDERPLAN]) as scheduler:
        address = scheduler.stdout.readline().strip()
        assert address.startswith("tcp://127.0.0.1:")
        ended = cli("run", study, "--out", tmp_path, "--direct", "--dask", address)
    assert ended.status == 1
    assert "error: feederplan is not installed on the Dask scheduler" in ended.err


def test_two_embedded_runs_at_once_one_on_a_dask_cluster_that_loses_a_worker(
    server, cluster, study, reference, tmp_path
):
    scheduler, workers, _ = cluster
    out, own_home = tmp_path / "runs", tmp_path / "users-prefect"
    run = [*FEEDERPLAN, "run", study, "--out", out, "--json", "--no-cache", "--set", "name=twice"]
    began = datetime.now(UTC).isoformat()  # other tests' runs are in the same database
    with (
        Command([*run, "--dask", scheduler.address], PREFECT_HOME=own_home) as command,
        Command([sys.executable, "-c", NOTEBOOK, study, out], PREFECT_HOME=own_home) as notebook,
    ):
        busy = wait_for(lambda: busy_worker(scheduler) or command.poll() is not None, "a job")
        assert busy in workers, command.stderr.read()
        workers[busy].kill()
        assert (command.finish(), notebook.finish()) == (0, 0), command.err + notebook.err
        assert len(scheduler.workers) == 1
        assert command.family() + notebook.family() == []

    paths = sorted([json.loads(command.out)["path"], notebook.out.strip()])
    assert paths == [str(run) for run in runs_in(out)]
    assert plan_of(paths[0]) == plan_of(paths[1]) == plan_of(reference.path)
    assert all(" s  " in line for line in command.err.splitlines()), command.err
    assert "Traceback" not in notebook.err
    assert list(own_home.glob("*.db")) == []

    (database,) = Path(os.environ["FEEDERPLAN_HOME"], "prefect").glob("*.db")
    with closing(sqlite3.connect(database)) as rows:
        ends = rows.execute(
            "SELECT flow_run.state_type, task_run.state_type FROM flow_run"
            " JOIN task_run ON flow_run_id = flow_run.id AND task_run.name = 'publish'"
            " WHERE julianday(flow_run.created) > julianday(?)",
            [began],
        )
        assert ends.fetchall() == [("COMPLETED", "COMPLETED")] * 2
