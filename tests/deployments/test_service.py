"""`feederplan serve` with its real server, worker and schedule, through a reboot and a stop."""

import json
import signal
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

from feederplan.flows.scheduled import subject_of
from tests.execution.processes import FEEDERPLAN, Command, wait_for
from tests.execution.studies import manifest_of, plan_of, runs_in, write_study
from tests.flows.records import Records, assert_whole_pipeline

ARTIFACTS = {"sunny-findings", "sunny-plan", "sunny-convergence", "sunny-verification"}
SETTINGS = {
    "FEEDERPLAN_WORKERS": 1,
    "PREFECT_WORKER_QUERY_SECONDS": 2,
    "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": 1,
    "PREFECT_SERVER_SERVICES_SCHEDULER_MIN_RUNS": 1,
    "PREFECT_SERVER_SERVICES_SCHEDULER_MAX_RUNS": 1,
}


@contextmanager
def serving(folder):
    serve = [*FEEDERPLAN, "serve", "--port", 0, "--cron", "* * * * * */5"]  # every 5 s
    with Command(serve, cwd=folder, FEEDERPLAN_HOME=folder / "home", **SETTINGS) as service:
        address = service.stdout.readline().rpartition(" ")[2].strip()
        assert address.startswith("http://127.0.0.1:"), service.stderr.read()
        yield service, Records(f"{address}/api")


def wait_for_run(records, *states, deployment="scheduled"):
    def found():
        time.sleep(0.3)  # the server shares its cores with the run
        wanted = {"state": {"type": {"any_": states}}}
        return records.read(
            "flow_runs", flow_runs=wanted, deployments={"name": {"any_": [deployment]}}
        )

    return wait_for(found, f"a run that is {states[0]}", 200)[0]


def crashes(webhook):
    return [alert["study"] for alert in webhook.alerts if "crashed" in alert["message"]]


@pytest.mark.slow
def test_the_schedule_outlives_a_reboot_and_every_lost_run_is_alerted(reference, webhook, tmp_path):
    write_study(tmp_path / "studies")
    write_study(tmp_path / "studies", "garbled").with_suffix(".json").write_text("{")
    with serving(tmp_path) as (service, records):
        lost = wait_for_run(records, "RUNNING")
        family = service.family()
        for act in (psutil.Process.suspend, psutil.Process.kill):  # none sees another end
            for process in family:
                with suppress(psutil.Error):
                    act(process)
    assert webhook.alerts == []

    with serving(tmp_path) as (service, records):
        assert wait_for_run(records, "CRASHED")["id"] == lost["id"]
        assert crashes(webhook) == ["studies"]
        deployments = {found["name"]: found for found in records.read("deployments")}

        fleet = wait_for_run(records, "FAILED", "COMPLETED")
        records.post(f"/deployments/{deployments['scheduled']['id']}/pause_deployment")
        assert (fleet["name"], fleet["auto_scheduled"]) == ("studies", True)
        assert fleet["state_type"] == "FAILED"
        assert sorted(fleet["state"]["message"].split(", ")) == ["1 bad input", "1 verified"]

        def members():
            tasks = records.read("task_runs", flow_runs={"id": {"any_": [fleet["id"]]}})
            return {(task["name"], task["state_type"]) for task in tasks}

        ends = {("sunny", "COMPLETED"), ("garbled", "FAILED")}
        wait_for(lambda: members() >= ends, "a task for each study", 30)
        (run,) = runs_in(tmp_path / "runs")
        assert plan_of(run) == plan_of(reference.path)
        subflow = records.last_run("sunny")
        assert_whole_pipeline(records.tasks(subflow))
        artifacts = records.read("artifacts", flow_runs={"id": {"any_": [subflow["id"]]}})
        pages = {artifact["key"]: artifact["data"] for artifact in artifacts}
        assert set(pages) == ARTIFACTS
        assert manifest_of(run)["run"] in pages["sunny-plan"]
        assert (webhook.alerts[1]["event"], webhook.alerts[1]["study"]) == ("failure", "garbled")
        logs = json.dumps(records.read("logs"))
        assert "alert sent" in logs
        assert webhook.secret not in logs

        parameters = deployments["on-demand"]["parameter_openapi_schema"]
        assert parameters["required"] == ["study"]
        assert parameters["properties"]["cache"]["type"] == "boolean"

        asked = {"study": "studies/sunny.toml", "overrides": ["name=north"], "cache": False}
        records.post(
            f"/deployments/{deployments['on-demand']['id']}/create_flow_run", parameters=asked
        )
        wait_for_run(records, "RUNNING", deployment="on-demand")
        service.send_signal(signal.SIGTERM)
        assert service.finish() == 0
        wait_for(lambda: not service.family(), "everything to stop", 5)
    assert crashes(webhook).count("north") == 1
    assert "Traceback" not in service.err


def test_a_run_goes_by_its_study_even_if_that_cannot_be_read(tmp_path):
    assert subject_of({"study": str(tmp_path / "north" / "study.toml")}) == "north"
    assert subject_of({"folder": "s3://grid/studies/"}) == "studies"
