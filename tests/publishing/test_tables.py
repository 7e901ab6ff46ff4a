import json

import pandas as pd
import pyarrow.parquet as pq
import pytest

from feederplan.data_contracts.manifest_keys import MANIFEST
from feederplan.data_contracts.outputs import TABLES
from feederplan.errors import InputError
from feederplan.publishing.run import open_run, write_run
from feederplan.validation.suites import check_tables
from tests.feeders import chain_feeder, make_case
from tests.plans import storage_run, whole_run


@pytest.mark.parametrize("settings", [{"robust": True}, {"holds": False}])
def test_a_run_keeps_its_contracts_and_reads_back_the_same(tmp_path, settings):
    run = storage_run(**settings)
    assert check_tables(run.tables, TABLES) == []
    write_run(run, tmp_path)
    stored = open_run(tmp_path)
    assert (stored.manifest, stored.study) == (run.manifest, run.study)
    assert stored.net.sgen.p_mw.tolist() == [2.0]
    for table in TABLES:
        assert pq.read_schema(tmp_path / f"{table.name}.parquet").equals(table.arrow_schema)
        written, read = (each.tables[table.name].convert_dtypes() for each in (run, stored))
        pd.testing.assert_frame_equal(written.isna(), read.isna())
        assert (
            written.astype(object)
            .where(written.notna())
            .equals(read.astype(object).where(read.notna()))
        )


def test_no_column_has_the_name_of_a_folder():
    assert not {column.name for table in TABLES for column in table.columns} & {"study", "run"}


def test_every_key_of_the_manifest_is_declared():
    for key, value in storage_run().manifest.items():
        assert key in MANIFEST or {f"{key}.{inner}" for inner in value} <= set(MANIFEST)


def test_the_tables_tell_one_story():
    run = storage_run(robust=True)
    tables, manifest = run.tables, run.manifest
    assert manifest["status"] == "verified"
    assert set(tables["setpoints"].scenario) == {"nominal", "worst", "high", "low"}
    totals = tables["costs"].groupby("scenario").annual_cost.sum()
    assert totals["worst"] == pytest.approx(manifest["worst_cost"])
    assert tables["violations"][["stage", "limit"]].to_numpy().tolist() == [["before", "export"]]
    assert tables["reasons"][["reason", "limit"]].to_numpy().tolist() == [["limit", "export"]]
    assert tables["baselines"].holds.tolist() == [True, False, False, False]
    after = tables["bus_results"].query("stage == 'after' and bus == 2").set_index("scenario")
    assert after.vm_min_pu["all"] <= after.vm_min_pu["nominal"]
    assert manifest["after"]["export_mw"] <= 0.5005 < manifest["before"]["export_mw"]


def test_text_ids_and_the_layout_reach_the_tables():
    tables = storage_run().tables
    assert tables["investments"].bus_label.tolist() == ["farm"]
    assert set(tables["setpoints"].query("element == 'load'").label) == {"L1", "L2"}
    assert set(tables["hosting_capacity"].bus_label) == {"=mill", "farm"}
    far_end = tables["buses"].iloc[2]
    assert (far_end.parent_bus, far_end.distance_km, far_end.x, far_end.y) == (1, 2.0, 2.0, 5.0)


def test_a_failed_run_says_so_everywhere():
    run = storage_run(holds=False)
    assert (run.manifest["status"], run.manifest["upper_bound"]) == ("failed", None)
    assert run.manifest["series"]["violations"] > 0
    errors = run.tables["findings"].query("severity == 'error'").message.tolist()
    assert errors == run.manifest["diagnosis"]
    assert "[storage]" in errors[0]


def test_baselines_show_what_pv_saves_and_that_a_new_district_needs_its_line():
    net = chain_feeder(3)
    net.line = net.line.drop(1)
    pv = {"buses": [1], "max_mw_per_bus": 0.2, "capex_per_kw": 0, "tariff_per_kwh": 0.1}
    line = {"from_bus": 1, "to_bus": 2, "length_km": 1.0}
    run = whole_run(make_case(net, candidates=[line], pv=pv))
    rivals = run.tables["baselines"].set_index("baseline")
    assert rivals.holds.tolist() == [True, True, False]
    benefit = run.tables["reasons"].set_index("kind").annual_benefit["pv"]
    assert rivals.saving["wires_only"] == pytest.approx(benefit) and benefit > 100 * 0.2 * 8760
    assert run.tables["violations"].limit.tolist() == ["unsupplied"]
    assert run.tables["branches"].change.tolist() == ["none", "new"]


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        ("manifest.json", None, "no manifest.json"),
        ("costs.parquet", None, "no costs.parquet"),
        ("manifest.json", json.dumps({"format_version": 2}), "upgrade feederplan"),
        ("manifest.json", "{", "damaged"),
        ("costs.parquet", "text", "damaged"),
        ("study.json", "{}", "stored study"),
    ],
)
def test_a_folder_that_is_no_whole_run_is_refused(tmp_path, file, content, words):
    write_run(storage_run(), tmp_path)
    (tmp_path / file).unlink()
    if content:
        (tmp_path / file).write_text(content)
    with pytest.raises(InputError, match=words):
        open_run(tmp_path).tables["costs"]


@pytest.mark.parametrize("placeholder", [0.0, 99999.0, float("nan")])
def test_a_placeholder_rating_gives_no_loading_and_breaks_no_limit(placeholder):
    run = whole_run(make_case(chain_feeder(max_i_ka=[placeholder, 0.3])))
    assert run.manifest["status"] == "verified"
    assert set(run.tables["branch_results"].element_index) == {1}
    assert run.tables["branches"].loading_limit_percent.isna().tolist() == [True, False]
    current_ka = abs(0.5 + 0.1j) / (3**0.5 * 10)
    assert run.manifest["after"]["loading_percent"] == pytest.approx(current_ka / 0.003, rel=0.01)


def test_a_network_with_no_ratings_has_no_highest_loading():
    run = whole_run(make_case(chain_feeder(max_i_ka=99999.0)))
    assert check_tables(run.tables, TABLES) == []
    assert [run.manifest[stage]["loading_percent"] for stage in ("before", "after")] == [None] * 2


def test_a_table_of_several_row_groups_reads_back_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr("feederplan.publishing.run.ROW_GROUP", 7)
    write_run(run := storage_run(), tmp_path)
    assert len(run.tables["setpoints"]) > 7
    pd.testing.assert_frame_equal(open_run(tmp_path).tables["setpoints"], run.tables["setpoints"])
