"""A staged run as its users meet it: tables, report, exports and the other commands."""

import json
from pathlib import Path

import openpyxl
import pandapower as pp
import pytest
import tomli_w

import feederplan
from tests.feeders import chain_feeder
from tests.report.samples import text_of
from tests.report.test_commands import rows_of, status_of
from tests.stages.studies import NO_LOSSES, annuity, worth

pytestmark = pytest.mark.slow

# The line carries 1.2 MW, which the fast load passes in year 5 and the slow one never.
FAST = "<b>fast</b>"
STUDY = {
    "network": {"source": "net.json"},
    "stages": {
        "years": [3, 6],
        "start_year": 2030,
        "lead_years": {"line_upgrade": 1},
        "scenarios": [
            {"name": "slow", "probability": 0.4},
            {"name": FAST, "probability": 0.6, "growth": {"load_per_year": 0.04}},
        ],
    },
    "upgrades": {"lines": [0], "options": ["twin"], "prices": "prices.csv"},
    "economics": NO_LOSSES,
}
TWIN = 50_000 * annuity(40)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The second may spend only in the first stage."""
    folder = tmp_path_factory.mktemp("staged")
    net = chain_feeder(2, p_mw=1.0, q_mvar=0.0, length_km=0.01, max_i_ka=0.12 / 3**0.5)
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": [x, 50]}) for x in (8, 8.1)]
    pp.to_json(net, folder / "net.json")
    (folder / "prices.csv").write_text("element,id,capex\nline,0,50000\n")
    (folder / "study.toml").write_text(tomli_w.dumps(STUDY))
    how = {"out": folder / "runs", "direct": True, "workers": 1, "cache": False}
    overrides = [], ["stages.max_capex=[50000, 0]"]
    return [feederplan.run(folder / "study.toml", overrides=each, **how) for each in overrides]


def test_the_tables_tell_the_schedule(runs):
    run = runs[0]
    (twin,) = run.tables["schedule"].itertuples()
    assert (twin.scenario, twin.stage, twin.order_year, twin.first_year) == (FAST, 2, 3, 4)
    assert (twin.reinforces, twin.element_index) == (0, run.net.line.index[-1])
    assert twin.saved_by_waiting == pytest.approx(50_000 * (1 - 1.06**-3))
    assert run.manifest["present_cost"] == pytest.approx(0.6 * TWIN * worth(4, 6))
    assert run.manifest["stages"]["first_violation"] == {"slow": None, FAST: 5}
    assert run.net.load.p_mw.tolist() == pytest.approx([1.04**6])
    stages = run.tables["stages"]
    assert stages.probability @ stages.present_cost == pytest.approx(run.manifest["present_cost"])
    assert runs[1].tables["regrets"].regret.tolist() == pytest.approx([TWIN * worth(2, 6), 0])


def test_the_report_leads_with_what_to_order_now(runs):
    waits, orders = (Path(run.path, "report.html").read_text("utf-8") for run in runs)
    assert "Nothing. The next order is due at the start of 2032" in text_of(waits, "order-now")
    assert "Add a twin beside line 0" in text_of(orders, "order-now")
    sections = ("order-now", "timeline", "regret", "stage-map", "needs", "network")
    places = [waits.index(f'id="{name}"') for name in sections]
    assert places == sorted(places)
    assert FAST in text_of(waits, "timeline")
    assert '"label":"2033 to 2035"' in waits


def test_the_exports_carry_the_year(runs):
    path = runs[0].path
    assert status_of("export", path) == 0
    book = openpyxl.load_workbook(f"{path}/plan.xlsx")
    for sheet in ("Schedule", "Investments"):
        assert [row["In service from year"] for row in rows_of(book[sheet])] == [4]
    features = json.loads(Path(path, "plan.geojson").read_bytes())["features"]
    found = [each["properties"] for each in features]
    years = {each["layer"]: each["first_year"] for each in found if "first_year" in each}
    assert years == {"investment": 4, "schedule": 4}


def test_replay_stress_compare_and_drift(runs, tmp_path, capsys):
    first, second = (run.path for run in runs)
    asked = f"{first}/setpoints.parquet"
    assert status_of("replay", first, "--realisations", asked, "--out", tmp_path / "a.parquet") == 0
    errors = ("--set", "uncertainty.load_deviation=0.1", "--set", "uncertainty.budget_load_p=1")
    assert status_of("stress", first, "--samples", 3, *errors) == 0
    capsys.readouterr()
    assert status_of("compare", first, second, "--json") == 0
    moved = json.loads(capsys.readouterr().out)["schedule"][0]
    assert (moved["first"], moved["second"]) == ("year 4", "year 2")
    drift = runs[1].manifest["drift"]
    assert drift["cost"] == pytest.approx(worth(2, 6) / (0.6 * worth(4, 6)) - 1)
    assert drift["investments"] == 1
