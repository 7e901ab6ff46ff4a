import json
import sys

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl

from feederplan.errors import InputError
from feederplan.files import size_limits
from feederplan.reading.networks.bundle import MAX_PARSED_BYTES
from feederplan.reading.networks.pandapower_json import safe_from_json
from tests.feeders import chain_feeder
from tests.reading.networks.samples import LOSS_KW, loss_kw, read, refusal, said, write


@pytest.fixture(scope="module")
def saved():
    net = chain_feeder(p_mw=[0.4, 0.6], q_mvar=[0.1, 0.2], c_nf_per_km=0.0)
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = [[1, 0.8], [2, 1]]
    ConstControl(net, "load", "p_mw", [0])
    return pp.to_json(net)


def edited(text, **entries):
    content = json.loads(text)
    content["_object"] |= entries
    return json.dumps(content)


def table(**columns):
    body = pd.DataFrame(columns).to_json(orient="split")
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": body,
        "orient": "split",
    }


def test_tables_come_back_as_pandapower_reads_them(saved):
    ours, theirs = safe_from_json(saved, "net.json"), pp.from_json_string(saved)
    for name in ("bus", "line", "load", "ext_grid"):
        pd.testing.assert_frame_equal(ours[name], theirs[name], check_dtype=False)


def test_controllers_are_left_out_with_a_warning(tmp_path, saved):
    net, findings = read(write(tmp_path, {"net.json": saved.encode("utf-16")}))
    assert net.controller.empty
    assert "left out: 1 controller;" in said(findings)
    assert loss_kw(net) == LOSS_KW


@pytest.mark.parametrize("place", ["top", "cell", "controller"])
def test_a_module_that_a_file_names_is_never_imported(tmp_path, monkeypatch, saved, place):
    write(tmp_path, {"planted.py": "class Thing: pass"})
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    holder = {
        "_module": "pandapower.control",
        "_class": "ConstControl",
        "_object": json.dumps({"a": thing}),
    }
    entry = {"top": thing, "cell": table(name=[thing]), "controller": table(object=[holder])}[place]
    with pytest.raises(InputError, match="'planted', which is not allowed"):
        safe_from_json(edited(saved, extra=entry), "net.json")
    assert "planted" not in sys.modules


def test_a_path_that_a_file_names_is_never_read(tmp_path, saved):
    other = write(tmp_path, {"other.json": table(vn_kv=[1])["_object"]}) / "other.json"
    with pytest.raises(InputError, match="no other file is read"):
        safe_from_json(edited(saved, bus=table() | {"_object": str(other)}), "net.json")


def test_a_name_does_not_come_alive_when_the_network_is_saved(tmp_path, saved):
    name = json.dumps({"_module": "planted", "_class": "Thing", "_object": "{}"})
    net, _ = read(write(tmp_path, {"net.json": edited(saved, name=name)}))
    assert isinstance(pp.from_json_string(pp.to_json(net)).name, str)


def test_a_newer_file_gets_both_versions(saved):
    with pytest.raises(InputError, match=rf"9\.1\.0.*{pp.__version__}"):
        safe_from_json(edited(saved, version="9.1.0", format_version="9.0.0"), "net.json")


def test_an_old_file_in_kilowatts_is_converted(tmp_path):
    live = {"in_service": [True, True], "name": [None, None], "type": ["cs", "cs"]}
    old = {
        "version": 1.6,
        "sn_kva": 1000,
        "bus": table(vn_kv=[10, 10, 10], in_service=[True] * 3),
        "ext_grid": table(bus=[0], vm_pu=[1], va_degree=[0], in_service=[True]),
        "line": table(
            from_bus=[0, 1],
            to_bus=[1, 2],
            length_km=[1, 1],
            r_ohm_per_km=[1, 2],
            x_ohm_per_km=[0.8, 1],
            **live,
        ),
        "load": table(bus=[1, 2], p_kw=[400, 600], q_kvar=[100, 200], scaling=[1, 1], **live),
        "sgen": table(bus=[1, 2], p_kw=[-50, 0], q_kvar=[0, 0], scaling=[0, 0], **live),
    }
    net, _ = read(write(tmp_path, {"old.json": json.dumps(old)}))
    assert net.sgen.p_mw[0] == 0.05
    assert loss_kw(net) == LOSS_KW


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("net.json", "[" * 100_000, "nested"),
        ("net.json", '{"bus": ', "not valid JSON"),
        ("net.json", '{"type": "FeatureCollection"}', "not a pandapower network"),
        ("net.p", "cos\nsystem\n", "a pickle can run code"),
        ("net.raw", "0, 100", "no format that is read"),
    ],
    ids=range(5),
)
def test_other_files_are_refused(tmp_path, name, content, cause):
    assert cause in refusal(write(tmp_path, {name: content}) / name)


def test_a_list_in_a_cell_is_named(tmp_path, saved):
    text = edited(saved, load=table(bus=[[1], 2], p_mw=[1, {"a": 1}]))
    message = refusal(write(tmp_path, {"net.json": text}))
    assert "load, row 0, column bus" in message
    assert "load, row 1, column p_mw" in message


def test_too_many_buses_are_refused(tmp_path, monkeypatch, saved):
    monkeypatch.setattr(size_limits, "MAX_BUSES", 2)
    assert "3 buses" in refusal(write(tmp_path, {"net.json": saved}))


def test_too_large_a_file_is_refused_unread(tmp_path):
    with (tmp_path / "net.json").open("wb") as sparse:
        sparse.truncate(MAX_PARSED_BYTES + 1)
    assert "too large" in refusal(tmp_path / "net.json")


def test_only_network_builders_are_called():
    assert len(read("pandapower:simple_four_bus_system")[0].bus) == 4
    for name in ("from_json", "sorted_from_json", "create_empty_network", "os"):
        assert "has no network" in refusal(f"pandapower:{name}")
    assert "case33bw" in refusal("pandapower:case33")


def test_the_excel_form_as_pandapower_writes_it(tmp_path, saved):
    pp.to_excel(pp.from_json_string(saved), tmp_path / "net.xlsx", include_empty_tables=False)
    assert loss_kw(read(tmp_path / "net.xlsx")[0]) == LOSS_KW


def test_the_excel_form_as_people_fill_it_in(tmp_path):
    sheets = {
        "bus": {"vn_kv": [10, 10, 10], "in_service": [None] * 3},
        "ext_grid": {"bus": [0], "vm_pu": [None]},
        "line": {
            "from_bus": [0, 1],
            "to_bus": [1, 2],
            "length_km": [1, 1],
            "r_ohm_per_km": [1, 2],
            "x_ohm_per_km": [0.8, 1],
            "parallel": [None] * 2,
        },
        "load": {
            "bus": [1, 2],
            "p_mw": [0.01, 0.01],
            "q_mvar": [0.0025, 0.01 / 3],
            "scaling": [40, 60],
        },
        "sgen": {
            "bus": [2],
            "p_mw": [None],
            "sn_mva": [0.015],
            "scaling": [15],
            "in_service": [False],
        },
    }
    with pd.ExcelWriter(tmp_path / "net.xlsx") as book:
        for name, columns in sheets.items():
            pd.DataFrame(columns).reindex(range(8)).to_excel(
                book, sheet_name=name, index_label="idx"
            )
    net, findings = read(tmp_path / "net.xlsx")
    assert (len(net.bus), len(net.line), len(net.load)) == (3, 2, 2)
    assert (net.sgen.p_mw * net.sgen.scaling).tolist() == pytest.approx([0.015])
    assert "blank cells are taken as vm_pu = 1.0" in said(findings)
    assert loss_kw(net) == LOSS_KW
