import pytest

import feederplan
from tests.operations.kills import kill_run, partial_runs
from tests.operations.studies import plan_of


@pytest.mark.parametrize(
    ("moment", "delay_s", "finished"), [("plan", 0.1, "partition"), ("publish", 0.02, "verify")]
)
def test_a_killed_run_goes_on_to_the_same_plan(
    study, reference, tmp_path, monkeypatch, moment, delay_s, finished
):
    out, home = tmp_path / "runs", tmp_path / "home"
    kill_run(study, out, home, moment, delay_s)
    assert partial_runs(out, reference.path) == []

    monkeypatch.setenv("FEEDERPLAN_HOME", str(home))
    resumed = feederplan.run(study, out=out, direct=True, workers=1)
    assert finished in resumed.manifest["cached"]
    assert plan_of(resumed.path) == plan_of(reference.path)
