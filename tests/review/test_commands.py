import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from feederplan.cli import main
from feederplan.errors import InputError
from feederplan.publishing.run import write_run
from feederplan.review.draws import draw
from feederplan.review.published import published_plan
from feederplan.review.realisations import read_realisations
from tests.plans import SUN, UNCERTAINTY, storage_run

pytestmark = pytest.mark.slow

BORROWED = [f"uncertainty.{key}={value}" for key, value in UNCERTAINTY.items()]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folders = {name: tmp_path_factory.mktemp(name) for name in ("forecast", "robust")}
    write_run(storage_run(), folders["forecast"])
    write_run(storage_run(robust=True), folders["robust"])
    return folders


@pytest.fixture
def command(capsys):
    def call(*arguments):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        return ending.value.code, capsys.readouterr().out

    return call


def weather(scenario="mine", load=1.0):
    rows = storage_run().tables["setpoints"].query("scenario == 'nominal' and element != 'storage'")
    rows = rows.assign(scenario=scenario, p_mw=rows.p_mw * load)
    return rows.reset_index(drop=True)


def test_replay_dispatches_each_scenario_and_keeps_existing_storage(runs, command, tmp_path):
    given, answer = tmp_path / "in.parquet", tmp_path / "new" / "out.parquet"
    pd.concat([weather("less", 0.91), weather("more", 1.1)]).to_parquet(given)
    status, _ = command("replay", runs["robust"], "--realisations", given, "--out", answer)
    rows = pq.read_table(answer).to_pandas().set_index(["scenario", "element", "element_index"])
    power = rows.sort_index().p_mw
    assert status == 0
    assert np.allclose(power["less", "load"], 0.455) and np.allclose(power["more", "load"], 0.55)
    assert np.allclose(power["less", "storage", 0], 0.01)
    assert power["less", "storage", 1].max() > 0.55 > power["more", "storage", 1].max()


def test_replay_still_writes_a_dispatch_that_breaks_a_limit(runs, command, tmp_path):
    given, answer = tmp_path / "in.parquet", tmp_path / "out.parquet"
    weather(load=0.5).to_parquet(given)
    status, said = command("replay", runs["forecast"], "--realisations", given, "--out", answer)
    assert status == 3
    assert "the export of the network" in said
    assert pq.read_table(answer).num_rows == 24 * 5


def test_replay_overwrites_no_run(runs, command):
    own = runs["forecast"] / "setpoints.parquet"
    other = runs["robust"] / "setpoints.parquet"
    before = own.read_bytes()
    for given in (own, other):
        assert command("replay", runs["forecast"], "--realisations", given, "--out", own)[0] == 2
    assert own.read_bytes() == before


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda rows: rows.drop(columns="q_mvar"), "has no column q_mvar"),
        (lambda rows: rows.iloc[:0], "has no rows"),
        (lambda rows: rows.drop(4), "no row for load 1 in period 1"),
        (lambda rows: rows.iloc[[0, *range(len(rows))]], "row 2, .* already"),
        (lambda rows: rows.assign(period=rows.period + 1), "24 is not one of the run's, 0 to 23"),
        (lambda rows: rows.assign(element_index=rows.element_index + 1), "2 is no load"),
        (lambda rows: rows.assign(element="Load"), "'Load' is not one of"),
        (lambda rows: rows.assign(p_mw=np.nan), "row 1, column p_mw: is empty"),
        (lambda rows: rows.assign(p_mw="0,5"), "'0,5' is not a number"),
        (lambda rows: rows.assign(available_mw=np.inf), "not finite"),
    ],
)
def test_bad_realisations_are_named(tmp_path, spoil, words):
    spoil(weather()).to_parquet(tmp_path / "in.parquet")
    with pytest.raises(InputError, match=words):
        read_realisations(str(tmp_path / "in.parquet"), published_plan(storage_run()))


@pytest.mark.parametrize(("load", "status"), [(1.0, 0), (0.5, 3)])
def test_replay_holds_a_plan_against_new_profiles(runs, command, tmp_path, load, status):
    time = pd.date_range("2026-06-01", periods=48, freq="h")
    series = pd.DataFrame({"time": time, "load": np.repeat([1.1, load], 24), "pv": np.tile(SUN, 2)})
    series.assign(storage=1.0).to_csv(tmp_path / "new.csv", index=False)
    arguments = "--profiles", tmp_path / "new.csv", "--json", "--workers", 1
    found, said = command("replay", runs["robust"], *arguments, "--out", tmp_path / "out.parquet")
    assert (found, json.loads(said)["periods_checked"]) == (status, 48)
    assert pq.read_table(tmp_path / "out.parquet").num_rows == bool(status)
    assert ("2026-06-02" in said) == bool(status)


def test_stress_tells_a_robust_plan_from_a_forecast_only_one(runs, command):
    def broken(run, *more):
        _, said = command("stress", runs[run], "--samples", 9, "--json", "--workers", 1, *more)
        return [row["broken"] for row in json.loads(said)["scales"]]

    inside, beyond = broken("robust", "--scale", 1, "--scale", 4)
    assert inside == 0 < beyond
    assert broken("forecast", "--scale", 1, *(f"--set={one}" for one in BORROWED))[0] > 0
    assert command("stress", runs["forecast"], "--workers", 1)[0] == 2


@pytest.mark.parametrize("number", range(6))
def test_a_draw_is_in_the_set_and_the_same_for_a_seed(number):
    plan = published_plan(storage_run(), BORROWED)
    forecast = plan.forecast
    drawn, again = (draw(plan.limits, forecast, plan.periods, 7, number, 1.0) for _ in range(2))
    spent = abs(drawn.load_p_mw / forecast.load_p_mw - 1) / 0.2
    assert np.array_equal(drawn.load_p_mw, again.load_p_mw)
    assert ((spent > 0).sum(axis=0) == 1).all() and spent.max() <= 1 + 1e-9
    assert np.allclose(spent.sum(axis=0), 1) == (number % 3 > 0)
    assert np.array_equal(drawn.load_q_mvar, forecast.load_q_mvar)
    assert drawn.available_mw.max() <= 2.0


def test_a_published_plan_keeps_its_measures():
    with pytest.raises(InputError, match="cannot change storage"):
        published_plan(storage_run(), ["storage.efficiency=1"])


def test_compare_shows_what_protection_costs(runs, command):
    status, said = command("compare", runs["forecast"], runs["robust"], "--json")
    sections = {name: {row["name"]: row for row in rows} for name, rows in json.loads(said).items()}
    assert status == 0
    assert set(sections["settings"]) == {f"uncertainty.{key}" for key in UNCERTAINTY}
    assert sections["figures"]["worst_cost"]["difference"] > 0
    power = sections["investments"]["storage at bus farm (MW)"]
    assert power["difference"] == pytest.approx(0.2 * 0.5, abs=0.01)
    assert "storage at bus farm (MWh)" in command("compare", runs["forecast"], runs["robust"])[1]
