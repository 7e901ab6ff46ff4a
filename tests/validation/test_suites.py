import numpy as np
import pandas as pd
import pytest

from feederplan.data_contracts.declarations import Column, Table
from feederplan.validation import suites
from feederplan.validation.suites import check_tables, write_data_docs

SITES = Table("sites", "", (Column("id", "int", ""),), key=("id",), may_be_empty=False)
UNITS = Table(
    "units",
    "",
    (
        Column("site", "int", "", refers_to="sites.id"),
        Column("kind", "text", "", one_of=("pv", "storage")),
        Column("p_mw", "float", "", above=0),
        Column("e_mwh", "float", "", nullable=True, at_least=0),
    ),
    key=("site", "kind"),
)


def frames(**changed):
    units = {"site": [1, 2], "kind": ["pv", "storage"], "p_mw": [1.0, 2.0], "e_mwh": [np.nan, 0]}
    return {
        "sites": pd.DataFrame({"id": [1, 2]}),
        "units": pd.DataFrame(units | changed, ["a", "b"]),
    }


def places(tables):
    return {(f.table, f.row, f.column) for f in check_tables(tables, (SITES, UNITS))}


def test_sound_tables_pass():
    assert not places(frames())


def test_every_fault_is_named_at_once():
    found = places(frames(site=[7, 2], kind=["pv", "wind"], p_mw=[np.nan, 0], e_mwh=["x", -1]))
    faults = {"a": ("site", "p_mw", "e_mwh"), "b": ("kind", "p_mw", "e_mwh")}
    assert found == {("units", row, column) for row in faults for column in faults[row]}


def test_long_text_columns_are_checked_alike(monkeypatch):
    monkeypatch.setattr(suites, "LONG_TABLE", 1)
    assert places(frames(kind=[None, "wind"])) == {("units", "a", "kind"), ("units", "b", "kind")}


def test_a_repeated_key_is_named():
    assert places(frames(site=[1, 1], kind=["pv", "pv"])) == {("units", "b", "kind")}


def test_empty_and_missing_tables_and_columns_fail():
    tables = {"sites": pd.DataFrame({"id": []}), "units": frames()["units"].iloc[:0, :3]}
    assert places(tables) == {("sites", None, None), ("units", None, "e_mwh")}
    assert places({"units": frames()["units"]}) == {("sites", None, None)}


def test_rows_past_the_two_hundredth_keep_their_values():
    contract = Table("t", "", (Column("x", "float", "", at_least=0),))
    findings = check_tables({"t": pd.DataFrame({"x": -np.arange(1003.0)})}, [contract])
    assert (findings[299].row, findings[299].message) == (300, "is -300, but must be at least 0")
    assert findings[-1].message == "2 more rows have the same fault"


def test_data_docs_show_each_table_and_harm_no_other_file(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    index = write_data_docs(frames(kind=["pv", "<script>alert(7)"]), (SITES, UNITS), tmp_path)
    assert "units" in index.read_text()
    pages = [page.read_text() for page in tmp_path.glob("validations/**/*.html")]
    assert len(pages) == 2
    assert not any("<script>alert(7)" in page for page in pages)
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("column", "fault"),
    [
        ("site", -1),
        ("kind", "wind"),
        ("kind", None),
        ("p_mw", 0.0),
        ("p_mw", np.nan),
        ("e_mwh", -1),
    ],
)
def test_one_bad_cell_is_found_anywhere_in_a_long_table(monkeypatch, column, fault):
    monkeypatch.setattr(suites, "LONG_TABLE", 10)
    random, ids = np.random.default_rng(0), np.arange(200)
    p_mw = random.uniform(1, 2, len(ids))
    units = pd.DataFrame({"site": ids, "kind": "pv", "p_mw": p_mw, "e_mwh": p_mw[::-1]})
    tables = {"sites": pd.DataFrame({"id": ids}), "units": units}
    assert not places(tables)
    units.loc[row := int(random.integers(1, len(ids))), column] = fault
    assert places(tables) == {("units", row, column)}
