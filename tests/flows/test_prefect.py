"""Real servers on loopback: the embedded one, and the service with its worker and schedule."""

import json
import signal
import sqlite3
import sys
import time
from contextlib import closing

import httpx
import pytest

from tests.execution.cluster import busy_worker, dask_cluster
from tests.execution.processes import FEEDERPLAN, Command, wait_for
from tests.execution.studies import manifest_of, plan_of, runs_in, write_study

pytestmark = pytest.mark.slow

STAGES = {"ingest", "validate", "sensitivities", "partition", "plan", "verify", "publish"}
ARTIFACTS = {"sunny-findings", "sunny-plan", "sunny-convergence", "sunny-verification"}
CLIENT = {"trust_env": False, "timeout": 60}

# As in a notebook: an event loop is running, and there is no `__main__` guard.
NOTEBOOK = """
import asyncio, sys
import pytest

import feederplan

async def cell():
    print(feederplan.run(sys.argv[1], out=sys.argv[2], workers=1).path)

asyncio.run(cell())
"""


def test_two_embedded_runs_at_once_one_on_a_dask_cluster_that_loses_a_worker(
    study, reference, tmp_path, tmp_path_factory
):
    out, own_home = tmp_path / "runs", tmp_path / "users-prefect"
    home = tmp_path_factory.getbasetemp() / "home"
    homes = {"FEEDERPLAN_HOME": home, "PREFECT_HOME": own_home}
    run = [*FEEDERPLAN, "run", study, "--out", out, "--json", "--no-cache"]
    with (
        dask_cluster(tmp_path) as (scheduler, workers),
        Command([*run, "--dask", scheduler.address], **homes) as command,
        Command([sys.executable, "-c", NOTEBOOK, study, out], **homes) as notebook,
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

    (database,) = (home / "prefect").glob("*.db")
    with closing(sqlite3.connect(database)) as records:
        flows = records.execute("SELECT name, state_type FROM flow_run").fetchall()
        published = records.execute("SELECT state_type FROM task_run WHERE name = 'publish'")
        assert flows == [("sunny", "COMPLETED")] * 2
        assert published.fetchall() == [("COMPLETED",)] * 2


def test_a_schedule_fires_publishes_and_alerts(reference, webhook, tmp_path, tmp_path_factory):
    write_study(tmp_path / "studies")
    write_study(tmp_path / "studies", "garbled").with_suffix(".json").write_text("{")
    settings = {
        "FEEDERPLAN_HOME": tmp_path_factory.getbasetemp() / "home",
        "FEEDERPLAN_WORKERS": 1,
        "PREFECT_WORKER_QUERY_SECONDS": 3,
        "PREFECT_WORKER_PREFETCH_SECONDS": 60,
        "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": 1,
        "PREFECT_SERVER_SERVICES_SCHEDULER_MIN_RUNS": 1,
        "PREFECT_SERVER_SERVICES_SCHEDULER_MAX_RUNS": 1,
    }
    serve = [*FEEDERPLAN, "serve", "--port", 0, "--cron", "* * * * *"]
    with Command(serve, cwd=tmp_path, **settings) as service:
        address = service.stdout.readline().rpartition(" ")[2].strip()
        assert address.startswith("http://127.0.0.1:"), service.stderr.read()

        def read(kind, **filters):
            answer = httpx.post(f"{address}/api/{kind}/filter", json=filters, **CLIENT)
            return answer.raise_for_status().json()

        def ended_fleets():
            time.sleep(0.5)  # the server shares its cores with the run
            assert service.poll() is None
            ended = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
            return read("flow_runs", flow_runs=ended, deployments={"name": {"any_": ["scheduled"]}})

        fleet = min(wait_for(ended_fleets, "the fleet"), key=lambda run: run["end_time"])
        assert (fleet["name"], fleet["auto_scheduled"]) == ("studies", True)
        assert fleet["state_type"] == "FAILED"
        assert sorted(fleet["state"]["message"].split(", ")) == ["1 bad input", "1 verified"]

        (run,) = runs_in(tmp_path / "runs")
        assert plan_of(run) == plan_of(reference.path)
        (subflow,) = read(
            "flow_runs",
            flow_runs={"name": {"any_": ["sunny"]}, "parent_flow_run_id": {"any_": [fleet["id"]]}},
        )
        its = {"flow_runs": {"id": {"any_": [subflow["id"]]}}}

        def stages_done():
            tasks = read("task_runs", **its)
            return {task["name"].split()[0] for task in tasks if task["state_type"] == "COMPLETED"}

        wait_for(lambda: stages_done() >= STAGES, "the tasks' history", 30)
        artifacts = {artifact["key"]: artifact["data"] for artifact in read("artifacts", **its)}
        assert set(artifacts) == ARTIFACTS
        assert manifest_of(run)["run"] in artifacts["sunny-plan"]
        assert (webhook.alerts[0]["event"], webhook.alerts[0]["study"]) == ("failure", "garbled")
        logs = json.dumps(read("logs"))
        assert "alert sent" in logs
        assert webhook.secret not in logs

        deployments = {deployment["name"]: deployment for deployment in read("deployments")}
        parameters = deployments["on-demand"]["parameter_openapi_schema"]
        assert parameters["required"] == ["study"]
        assert parameters["properties"]["cache"]["type"] == "boolean"

        service.send_signal(signal.SIGTERM)
        assert service.finish() == 0
        wait_for(lambda: not service.family(), "everything to stop", 5)
    assert "Traceback" not in service.err
