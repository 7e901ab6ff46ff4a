import feederplan
from tests.operations.kills import kill_run, partial_runs
from tests.operations.studies import plan_of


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
