"""`feederplan outages`, and a whole run of the example."""

import json
import shutil
from pathlib import Path

import pandapower as pp
import pytest

import feederplan
from feederplan.reading.case_reader import read_case
from feederplan.reading.components import add_components
from feederplan.report.page import render_report
from feederplan.report.results import Results
from feederplan.report.sheets import sheets
from feederplan.study.outage_tables import Reliability
from feederplan.validation.case_checks import case_findings
from tests.outages.rings import ring

EXAMPLES = Path(__file__).parents[2] / "examples"
STUDY = EXAMPLES / "open-ring/study.toml"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("ring")
    return feederplan.run(STUDY, out=out, direct=True, cache=False, workers=1)


def outages(cli, source, *overrides):
    settings = [word for each in overrides for word in ("--set", each)]
    return cli("outages", source, *settings, "--json", "--workers", "1")


@pytest.mark.slow
def test_a_run_publishes_the_switching_the_reasons_and_the_lost_load(run):
    manifest, tables = run.manifest, run.tables
    assert manifest["status"] == "verified"
    assert (manifest["before"]["outages_failing"], manifest["after"]["outages_failing"]) == (4, 0)
    assert 0.95 * manifest["worst_cost"] < manifest["lower_bound"] <= manifest["worst_cost"]
    assert set(tables["outages"].ties_closed) == {"line 10", "line 11"}
    upgrades = tables["reasons"].query("kind == 'line_upgrade'")
    assert set(upgrades.reason) == {"outage"}
    assert all(f"outage of {row.outage}," in row.message for row in upgrades.itertuples())
    lost_mwh = tables["reliability"].query("stage == 'after'").ens_mwh.sum()
    cost = tables["costs"].query("item == 'lost_load'").annual_cost
    assert cost.tolist() == pytest.approx([15_000 * lost_mwh] * len(cost))
    nothing = tables["baselines"].set_index("baseline").loc["nothing_built"]
    assert (nothing.holds, nothing.outage) == (False, "line 0")


@pytest.mark.slow
def test_the_report_says_which_outages_are_covered(run):
    page = " ".join(render_report(run).split())
    assert "As given, 3 are secure, 4 break a limit when resupplied, and 3 have no tie." in page
    assert "The outage of any one line, with circuits side by side failing together." in page
    assert "Outages of transformers, busbars and sources, two outages at once" in page
    assert len(sheets(Results(run.manifest, run.tables, run.study))["Outages"]) == 10


@pytest.mark.slow
def test_a_published_run_is_checked_again_and_under_other_limits(cli, run):
    again = json.loads(outages(cli, run.path).out)
    loadings = [row["loading_percent"] for row in again["outages"]]
    assert loadings == pytest.approx(run.tables["outages"].loading_percent.tolist())
    assert again["ens_mwh"] == pytest.approx(run.manifest["after"]["ens_mwh"])
    assert json.loads(outages(cli, run.path, "security.loading_percent=60").out)["outages_failing"]
    assert "cannot change limits" in outages(cli, run.path, "limits.vm_min_pu=0.8").err


@pytest.mark.slow
def test_a_bare_network_needs_no_study_but_reliability_needs_protection(cli, tmp_path):
    pp.to_json(ring(1.5), str(file := tmp_path / "ring.json"))
    ended = cli("outages", file, "--workers", "1")
    assert ended.status == 0
    assert "4 outages: 2 secure, 2 break a limit when resupplied, 0 have no tie" in ended.out
    ended = outages(cli, file, "reliability.switching_h=1")
    assert (ended.status, "the network has no protection" in ended.err) == (2, True)


@pytest.mark.parametrize(
    ("override", "row", "message"),
    [
        ("security.ties=[99]", "", "security.ties: the network has no line 99"),
        ("reliability.line_failures_per_km_year=-1", "", "line_failures_per_km_year"),
        ("name='x'", "line,1,,-0.1,", "row 15, column failures_per_year: '-0.1' is negative"),
        ("name='x'", "line,77,,0.1,", "row 15, column id: the network has no line '77'"),
        ("name='x'", "line,7,,0.1,", "row 15, column id: '7' is listed twice"),
        ("name='x'", "pole,1,,0.1,", "'pole' is none of line, trafo and load"),
    ],
)
def test_bad_input_is_named(tmp_path, override, row, message):
    for name in ("open-ring", "solar-33"):
        shutil.copytree(EXAMPLES / name, tmp_path / name)
    with (tmp_path / "open-ring/components.csv").open("a") as components:
        components.write(row)
    with pytest.raises(feederplan.InputError, match=message):
        read_case(feederplan.load_study(tmp_path / "open-ring/study.toml", [override]))


@pytest.mark.slow
def test_defaults_are_listed_and_a_networks_own_rates_are_checked():
    net = ring()
    pp.create_switch(net, 0, 0, "l", type="CB")
    net.line["repair_h"] = [3, 3, -3, 3, 3]
    study = feederplan.Study(name="x", network={"source": "x"}, reliability={"switching_h": 2})
    said = [str(found) for found in case_findings(read_case(study, net))]
    assert "line, row 2, column repair_h: -3 is not a number from 0 up" in said
    defaults = "reliability.line_failures_per_km_year = 0.05; one customer for each of 4 loads"
    assert f"default figures for reliability, for a first look only: {defaults}" in said


@pytest.mark.parametrize(
    ("header", "column", "value"),
    [
        ("Repair time [min]", "repair_h", 0.1),
        ("repair (days)", "repair_h", 144),
        ("Failure rate (1/a)", "failures_per_year", 6),
        ("failures per km year", "failures_per_year", 12),
        ("Failure rate (1/km)", "failures_per_year", None),
    ],
)
def test_the_unit_in_a_header_counts(tmp_path, header, column, value):
    (file := tmp_path / "components.csv").write_text(f"element,id,{header}\nline,0,6\n")
    net, settings = ring(length_km=2.0), Reliability(components=str(file))
    if value is None:
        with pytest.raises(feederplan.InputError, match="its unit is not known"):
            add_components(settings, net)
    else:
        add_components(settings, net)
        assert net.line.at[0, column] == pytest.approx(value)
