import time

import pytest

import feederplan
from feederplan.execution.cache import Cache
from feederplan.execution.executor import Executor
from feederplan.tasks import clustering, ingestion, solving
from tests.execution.processes import FEEDERPLAN, Command, wait_for
from tests.execution.studies import partial_runs, plan_of

pytestmark = pytest.mark.slow


def kill_run(study, out, home, after, delay_s):
    """Kill a run some time after a line of its progress."""
    arguments = [*FEEDERPLAN, "run", study, "--out", out, "--direct", "--workers", 2]
    with Command(arguments, FEEDERPLAN_HOME=home) as command:
        assert any(line.split(" s  ")[-1].startswith(after) for line in command.stderr)
        time.sleep(delay_s)
        command.kill()
        wait_for(lambda: not command.family(), "the workers to end", 30)


def test_no_reading_of_the_clock_keeps_a_round_from_being_found_again(study, tmp_path):
    computed = []

    class Watched(Executor):
        def compute(self, call):
            computed.append(call.name)
            return super().compute(call)

    case = ingestion.ingest(feederplan.load_study(study))
    net, periods = clustering.starting_network(case), ingestion.select_days(case)
    voltages = clustering.sensitivities(case, net, periods)
    clusters = clustering.partition(case, net, periods, voltages).clusters
    runner = Watched(Cache.open(tmp_path / "steps"))
    solving.plan(case, periods, clusters, runner)
    first = list(computed)
    solving.plan(case, periods, clusters, runner)
    assert len(first) > 1
    assert computed == first


def test_a_run_that_is_killed_twice_goes_on_to_the_same_plan(
    study, reference, tmp_path, monkeypatch
):
    out, home = tmp_path / "runs", tmp_path / "home"
    for moment, delay_s in (("plan", 0.1), ("publish", 0.02)):
        kill_run(study, out, home, moment, delay_s)
        assert partial_runs(out, reference.path) == []

    monkeypatch.setenv("FEEDERPLAN_HOME", str(home))
    resumed = feederplan.run(study, out=out, direct=True, workers=1)
    assert {"partition", "plan", "verify"} <= set(resumed.manifest["cached"])
    assert plan_of(resumed.path) == plan_of(reference.path)
