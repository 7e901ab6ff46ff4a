import io
import json
import subprocess
import sys

import openpyxl
import pytest

from feederplan.cli import main
from feederplan.publishing.run import write_run
from feederplan.report.geojson import plan_geojson
from feederplan.report.page import render_report
from feederplan.report.workbook import plan_workbook
from tests.plans import storage_run
from tests.report.samples import changed, oddly_named, sample

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(tmp_path):
    write_run(storage_run(robust=True), tmp_path)
    return tmp_path


def status_of(*arguments):
    with pytest.raises(SystemExit) as ending:
        main([str(argument) for argument in arguments])
    return ending.value.code


def rows_of(sheet):
    headings, *rows = sheet.values
    return [dict(zip(headings, row, strict=True)) for row in rows]


def test_the_report_is_built_again_the_same_without_the_network_or_pandapower(folder):
    (folder / "network.json").unlink()
    program = (
        "import sys; sys.modules['pandapower'] = None; from feederplan.cli import main; main()"
    )
    subprocess.run([sys.executable, "-c", program, "report", folder], check=True)
    is_same = (folder / "report.html").read_bytes() == render_report(sample(robust=True)).encode()
    assert is_same


@pytest.mark.parametrize("command", ["report", "export"])
def test_a_wrong_folder_or_destination_is_bad_input(folder, command, capsys):
    assert status_of(command, folder / "nothing") == 2
    assert "not a whole run" in capsys.readouterr().err
    assert status_of(command, folder, "--out", folder / "manifest.json" / "below") == 2
    assert "cannot be written" in capsys.readouterr().err


def test_export_writes_the_plan_and_replaces_nothing_unasked(folder, capsys):
    assert status_of("export", folder) == 0
    assert "do not look like longitude" in capsys.readouterr().err
    book, manifest = openpyxl.load_workbook(folder / "plan.xlsx"), sample(robust=True).manifest
    (built,) = rows_of(book["Investments"])
    assert (built["Bus"], built["Capital"]) == ("farm", pytest.approx(manifest["capex"]))
    total = sum(row["Annual cost, worst case"] for row in rows_of(book["Costs"]))
    assert total == pytest.approx(manifest["worst_cost"])
    assert [(row["From bus"], row["To bus"]) for row in rows_of(book["Branches"])] == [
        *(("source", "=mill"), ("=mill", "farm"))
    ]
    (folder / "plan.xlsx").write_text("edited")
    assert status_of("export", folder) == 2
    assert (folder / "plan.xlsx").read_text() == "edited"
    assert status_of("export", folder, "--force") == 0


@pytest.mark.parametrize(
    "names",
    [("=1+1", "{=SUM(A1:A2)}", "@A1"), ("mailto:someone", "<r><t>&</r>", "-007")],
)
def test_names_stay_text_in_cells(names):
    book = openpyxl.load_workbook(io.BytesIO(plan_workbook(oddly_named(sample(), names))))
    assert tuple(row["Name"] for row in rows_of(book["Buses"])) == names
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    assert all(cell.quotePrefix for cell in cells if str(cell.value).startswith("="))


def test_the_exports_of_a_failed_run_say_so():
    results = sample(holds=False)
    summary = dict(openpyxl.load_workbook(io.BytesIO(plan_workbook(results)))["Summary"].values)
    assert summary["Status"] == "failed"
    assert "verified" not in str(summary).lower()
    features = json.loads(plan_geojson(results))["features"]
    assert {feature["properties"]["status"] for feature in features} == {"failed"}


def test_geojson_is_on_the_inputs_coordinates():
    buses = sample().tables["buses"]
    layer = json.loads(plan_geojson(changed(sample(), buses=buses.assign(x=[None, 1.0, 2.0]))))
    shapes = [
        (feature["properties"]["layer"], feature["geometry"] and feature["geometry"]["coordinates"])
        for feature in layer["features"]
    ]
    assert shapes == [
        *(("branch", None), ("branch", [[1, 5], [2, 5]])),
        *(("bus", None), ("bus", [1, 5]), ("bus", [2, 5])),
        ("investment", [2, 5]),
    ]
    assert plan_geojson(changed(sample(), buses=buses.assign(x=None))) is None
