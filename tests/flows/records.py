"""What a Prefect server has recorded."""

import httpx

from tests.execution.processes import wait_for

STAGES = {"ingest", "validate", "sensitivities", "partition", "plan", "verify", "publish"}


class Records:
    def __init__(self, api_url, password=None):
        auth = tuple(password.split(":")) if password else None
        self.http = httpx.Client(base_url=api_url, auth=auth, trust_env=False, timeout=60)

    def post(self, path, **body):
        def answered():  # 503 is a busy database, which Prefect's own clients wait for too
            answer = self.http.post(path, json=body)
            return answer.status_code != 503 and answer

        answer = wait_for(answered, "the server", 60).raise_for_status()
        return answer.json() if answer.content else None

    def read(self, kind, **filters):
        return self.post(f"/{kind}/filter", **filters)

    def last_run(self, name):
        return self.read("flow_runs", flow_runs={"name": {"any_": [name]}}, sort="ID_DESC")[0]

    def tasks(self, flow_run):
        """Those of a flow run that has published, once all their ends have been recorded."""

        def recorded():
            tasks = self.read("task_runs", flow_runs={"id": {"any_": [flow_run["id"]]}})
            ended = all(task["state_type"] == "COMPLETED" for task in tasks)
            return ended and "publish" in {task["name"] for task in tasks} and tasks

        return wait_for(recorded, "the tasks' history", 30)


def assert_whole_pipeline(tasks):
    """Stages, rounds and clusters are tasks, and data passes between them."""
    names = {task["id"]: task["name"] for task in tasks}
    assert {name.split()[0] for name in names.values()} >= STAGES | {"cluster"}

    def sources(name, parameter):
        task = next(task for task in tasks if task["name"].startswith(name))
        return {names[source["id"]] for source in task["task_inputs"][parameter]}

    assert sources("partition", "case") == {"ingest"}
    assert sources("partition", "voltages") == {"sensitivities"}
    assert sources("verify", "plan") == {"plan"}
    assert sources("plan ", "__parents__") == {"plan"}
    assert all(name.startswith("plan") for name in sources("cluster", "__parents__"))
