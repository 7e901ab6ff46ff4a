import io
import json
import math
import zipfile

import fsspec
import openpyxl
import pandas as pd
import pytest

from tests.reading.networks.samples import (
    BUSES,
    LINES,
    LOADS,
    LOSS_KW,
    by_hand,
    loss_kw,
    read,
    refusal,
    said,
    tables,
    write,
)

BARE_LINES = "from,to,r,x\n1,2,1,0.8\n2,3,2,1\n"
PER_UNIT = "f_bus;t_bus;br_r;br_x;rate_A\n1;2;0.1;0.08;5\n2;3;0.2;0.1;5\n"


@pytest.mark.parametrize(
    "changed",
    [
        {},
        {"loads": "Bus,Active power demand (kW),Reactive demand (kVAr)\n2,400,100\n3,600,200"},
        {"demand": "time,bus,kW\n2025-01-01 00:00,2,5\n2025-01-01 01:00,2,6"},
        {
            "lines": (
                "Sending node;Receiving node;R [Ω/km];X [Ω/km];Lenght [m]\n"
                "2;1;0,5;0,4;2000\n"
                "3;2;0,5;0,25;4000"
            )
        },
        {"lines": "Base MVA = 100\nbus1,bus2,R (pu),X (pu)\n1,2,1,0.8\n2,3,2,1\n"},
        {"loads": "node,p_mw,q_mvar,status\n2,0.4,0.1,1\n3,0.5,0.2,yes\n3,0.1,0,1\n3,9,9,0\n"},
        {
            "loads": (
                "Bus,S (kVA),cos phi\n"
                f"2,{math.hypot(400, 100)},{4 / 17**0.5}\n"
                f"3,{math.hypot(600, 200)},{3 / 10**0.5}"
            )
        },
        {
            "loads": None,
            "buses": "Node,Un (V),Tb,PkW,Qkvar\n1,10000,1,,\n2,10000,0,400,100\n3,10000,0,600,200",
        },
        {
            "loads": None,
            "buses": None,
            "lines": (
                "From,To,kV,R (ohm),X (ohm),P (kW),Q (kvar)\n"
                "1,2,10,1,0.8,400,100\n"
                "2,3,10,2,1,600,200"
            ),
        },
        {
            "lines": "from,to,length_km,conductor\n1,2,2,Oak\n2,3,4,elm\n",
            "codes": "name,r_ohm_per_km,x_ohm_per_km\nOak,0.5,0.4\nElm,0.5,0.25\n",
        },
        {
            "lines": (
                "from,to,r_ohm,x_ohm,parallel,Normally open\n"
                "1,2,2,1.6,2,no\n"
                "2,3,2,1,1,no\n"
                "1,3,1,1,1,yes"
            )
        },
    ],
)
def test_ordinary_tables_need_no_settings(tmp_path, changed):
    net, _ = read(tables(tmp_path, **changed))
    assert sorted(net.bus.index) == [1, 2, 3]
    assert loss_kw(net) == LOSS_KW


def test_lengths_and_ratings_are_kept(tmp_path):
    net, _ = read(tables(tmp_path))
    assert net.line.length_km.tolist() == [2, 4]
    assert net.line.max_i_ka.tolist() == pytest.approx([0.3, 0.2])


def test_coordinates_are_kept(tmp_path):
    net, _ = read(tables(tmp_path, buses="bus,kV,lon,lat\n1,10,7.125,46.5\n2,10,,\n3,10,7,46\n"))
    assert json.loads(net.bus.geo[1])["coordinates"] == [7.125, 46.5]
    assert net.bus.geo[2] is None


def test_a_table_of_loads_that_is_not_understood_is_an_error(tmp_path):
    assert "network.columns.load.bus" in refusal(tables(tmp_path, loads="Ort,kW\n2,400\n"))


def test_everything_unstated_is_asked_for_at_once(tmp_path):
    tables(tmp_path, buses=None, lines=BARE_LINES, loads="bus,P,Q\n2,400,100\n3,600,200\n")
    message = refusal(tmp_path)
    for key in ("network.vn_kv", "network.units.impedance", "network.units.power"):
        assert key in message
    net, findings = read(tmp_path, vn_kv=10, units={"impedance": "ohm", "power": "kW"})
    assert loss_kw(net) == LOSS_KW
    assert "no source is marked; bus 1 is taken" in said(findings)


def test_an_unclear_source_is_asked_for(tmp_path):
    tables(tmp_path, buses=None, lines="from,to,r_ohm,x_ohm\n1,2,1,0.8\n3,2,2,1\n")
    assert "network.sources" in refusal(tmp_path, vn_kv=10)
    assert loss_kw(read(tmp_path, vn_kv=10, sources=[1])[0]) == LOSS_KW


def test_the_study_maps_tables_and_columns(tmp_path):
    write(
        tmp_path,
        {
            "a.csv": "U,W,Wirk,Blind\n1,2,1,0.8\n2,3,2,1\n",
            "b.csv": "K,Bezug,Q\n2,400,100\n3,600,200\n",
        },
    )
    assert "network.tables.line" in refusal(tmp_path)
    line = {"from_bus": "U", "to_bus": "W", "r": "Wirk [ohm]", "x": "Blind [ohm]"}
    settings = {"vn_kv": 10, "tables": {"line": "a", "load": "b.csv"}, "units": {"power": "kW"}}
    net, _ = read(tmp_path, columns={"line": line, "load": {"bus": "K", "p": "Bezug"}}, **settings)
    assert loss_kw(net) == LOSS_KW
    assert "'Nope'" in refusal(
        tmp_path, columns={"line": line | {"r": "Nope"}, "load": {"bus": "K"}}, **settings
    )


def test_two_tables_for_one_role_are_not_chosen_between(tmp_path):
    tables(tmp_path, loads_2040=LOADS.replace("600", "900"))
    assert "network.tables.load" in refusal(tmp_path)
    assert loss_kw(read(tmp_path, tables={"load": "loads"})[0]) == LOSS_KW


def matpower_buses(vm):
    rows = zip((1, 2, 3), (3, 1, 1), (0, 0.4, 0.6), (0, 0.1, 0.2), vm, (10,) * 3, strict=True)
    return "bus_i;bus_type;Pd;Qd;Vm;base_kV\n" + "\n".join(";".join(map(str, r)) for r in rows)


def test_stored_voltages_prove_the_base_and_a_second_file_adds_lengths(tmp_path):
    extra = "type;length_km;location_type\nOak;2;urban\nElm;4;rural\n"
    write(
        tmp_path,
        {
            "g_bus.csv": matpower_buses(by_hand()[1]),
            "g_branch.csv": PER_UNIT,
            "g_branch_extra.csv": extra,
        },
    )
    net, findings = read(tmp_path)
    assert loss_kw(net) == LOSS_KW
    assert "taken as 10 MVA" in said(findings)
    assert net.line[["std_type", "length_km", "location_type"]].values.tolist() == [
        ["Oak", 2, "urban"],
        ["Elm", 4, "rural"],
    ]
    assert net.line.max_i_ka[1] == pytest.approx(5 / (10 * 3**0.5))


def test_a_base_that_nothing_proves_is_asked_for(tmp_path):
    write(tmp_path, {"bus.csv": matpower_buses((1, 1, 1)), "branch.csv": PER_UNIT})
    assert "network.base_mva" in refusal(tmp_path)


def test_a_damaged_column_beside_a_good_one_is_named(tmp_path):
    lines = (
        "Base MVA = 10\n"
        "From,To,R (ohm),X (ohm),R (pu),X (pu)\n"
        "1,2,1,0.8,0.1,0.08\n"
        "2,3,1,1,0.2,0.1\n"
    )
    message = refusal(tables(tmp_path, lines=lines))
    assert "row 4, column R (ohm): disagrees with the column 'R (pu)'" in message
    assert loss_kw(read(tmp_path, columns={"line": {"r": "R (pu)"}})[0]) == LOSS_KW


def test_stages_candidates_and_default_conductors(tmp_path):
    lines = "From,to,Lenght,Type\n1,2,2,EFF\n2,3,4,NAF\n"
    tables(
        tmp_path, buses=None, lines=lines, loads="Node,1,2,Zone\n1,0,0,A\n2,100,500,A\n3,0,250,B\n"
    )
    assert "network.stage" in refusal(tmp_path)
    settings = {
        "vn_kv": 10,
        "stage": 2,
        "sources": [1],
        "source_vm_pu": 1.05,
        "z_ohm_per_km": 0.5,
        "rating_mva": 6,
    }
    settings["units"] = {"power": "kVA", "length": "km"}
    message = refusal(tmp_path, **settings)
    assert "network.power_factor" in message
    assert "network.r_over_x" in message
    net, _ = read(tmp_path, power_factor=0.8, r_over_x=0.75, **settings)
    assert net.load.p_mw.tolist() == pytest.approx([0.4, 0.2])
    assert net.load.q_mvar.tolist() == pytest.approx([0.3, 0.15])
    assert (net.line.index.tolist(), net.ext_grid.vm_pu.tolist()) == ([1], [1.05])
    candidate = net.candidates.loc[2, ["length_km", "r_ohm_per_km", "x_ohm_per_km", "max_i_ka"]]
    assert candidate.tolist() == pytest.approx([4, 0.3, 0.4, 0.6 / 3**0.5])


def test_text_ids_become_labels(tmp_path):
    net, _ = read(
        tables(
            tmp_path,
            buses="name,vn_kv,slack\nStation,10,true\n007,10,\nMill,10,\n",
            lines="id,from,to,r_ohm,x_ohm\nL-b,Station,007,1,0.8\nL-a,007,Mill,2,1\n",
            loads="bus,p_kw,q_kvar\n007,400,100\nMill,600,200\n",
        )
    )
    assert net.bus.label[net.line.to_bus].tolist() == ["Mill", "007"]
    assert net.line.label.tolist() == ["L-a", "L-b"]
    assert loss_kw(net) == LOSS_KW


def test_transformers_generators_and_switches(tmp_path):
    net, _ = read(
        tables(
            tmp_path,
            buses=BUSES + "4,0.4,PQ\n5,10,PQ\n",
            transformers="From,To,Sn (kVA),uk (%),Pk (kW)\n4,3,400,4,4.8\n",
            pv="Bus,kWp\n4,30\n",
            switches="From,To,State\n3,5,open\n",
        )
    )
    trafo = net.trafo.iloc[0]
    assert (trafo.hv_bus, trafo.lv_bus, trafo.vn_lv_kv) == (3, 4, 0.4)
    assert (trafo.sn_mva, trafo.vk_percent, trafo.vkr_percent) == pytest.approx((0.4, 4, 1.2))
    assert net.sgen.p_mw.tolist() == [0.03]
    assert net.switch[["bus", "element", "closed"]].values.tolist() == [[3, 5, False]]


def test_faults_name_their_file_and_line(tmp_path):
    message = refusal(tables(tmp_path, buses=BUSES + "2,10,PQ\n", loads=LOADS + "9,5,1\n"))
    assert "loads.csv:4, load, row 9, column bus: there is no bus 9" in message
    assert "buses.csv:5, bus, row 2, column id: 2 occurs more than once" in message


@pytest.mark.parametrize(
    "files",
    [
        {"loads.csv": "bus,Pa (kW),Pb (kW),Pc (kW)\n2,1,2,3\n"},
        {"loads.csv": "bus,phases,kW\n2,A,5\n"},
        {"master.dss": "New Circuit.x"},
    ],
)
def test_unbalanced_data_is_refused(tmp_path, files):
    assert "unbalanced" in refusal(write(tables(tmp_path), files))


def test_workbook_parquet_zip_and_url_read_alike(tmp_path):
    book = openpyxl.Workbook()
    (tmp_path / "parquet").mkdir()
    with zipfile.ZipFile(tmp_path / "grid.zip", "w") as archive:
        for name, text in {"Buses": BUSES, "Lines": LINES, "Loads": LOADS}.items():
            frame = pd.read_csv(io.StringIO(text))
            frame.to_parquet(tmp_path / "parquet" / f"{name}.parquet")
            archive.writestr(f"../../{name}.csv", text)
            fsspec.filesystem("memory").pipe(f"/three-buses/{name}.csv", text.encode())
            sheet = book.create_sheet(f"{name} data")
            total = [["TOTAL", 1000, 300]] if name == "Loads" else []
            for row in (["Feeder 7"], [], list(frame), *frame.values.tolist(), *total):
                sheet.append(row)
    book.save(tmp_path / "grid.xlsx")
    for source in (
        *(tmp_path / n for n in ("grid.xlsx", "parquet", "grid.zip")),
        "memory://three-buses",
    ):
        assert loss_kw(read(source)[0]) == LOSS_KW
