"""Nothing in a network's files is dropped in silence, and each message says what settles it."""

import io
import random

import pandapower as pp
import pandas as pd
import pytest

from feederplan.cli.init_command import init
from feederplan.errors import InputError
from feederplan.reading.case_reader import read_case
from feederplan.study.loading import load_study, parse_study
from tests.feeders import chain_feeder
from tests.reading.advice import followed
from tests.reading.networks.samples import (
    BUSES,
    LINES,
    LOADS,
    LOSS_KW,
    loss_kw,
    read,
    refusal,
    said,
    tables,
    write,
)
from tests.reading.networks.test_folders import PYPSA
from tests.reading.tables.test_tables import workbook

HERE = {"network": {"source": "."}}
RICH = {
    "buses": "Bus,Vn (kV),Type\nS,11,slack\nA,11,PQ\nB,11,PQ\nL,0.4,PQ\n",
    "lines": (
        "From,To,Length (km),R (ohm/km),X (ohm/km),C (nF/km),Imax (A),Circuits,Status\n"
        "S,A,2,0.4,0.3,200,250,2,NC\nA,B,3,0.5,0.3,150,200,1,NC\nS,B,4,0.5,0.3,150,200,1,NO\n"
    ),
    "transformers": (
        "HV bus,LV bus,Sn (kVA),Vn HV (kV),Vn LV (kV),uk (%),Pk (kW),P0 (kW),Tap pos,Tap step (%)\n"
        "B,L,500,10.5,0.433,4.75,5,0.7,-1,2.5\n"
    ),
    "loads": (
        "Bus,Type,P (kW),Q (kvar),Scaling,In service\n"
        "A,home,400,100,0.8,yes\nL,shop,60,20,1,yes\nB,Wind,90,0,1,yes\nB,home,50,9,1,no\n"
    ),
    "generators": "Bus,P (kW),cos phi,Technology\nL,110,0.9,CHP\n",
}
ADDED = {
    "Factor": "1.3",
    "Qty": "2",
    "Lage": "open",
    "Extra (kW)": "40",
    "Un2 (kV)": "6.6",
    "Art": "PV",
    "Einheit": "MW",
    "Gleichzeitigkeit": "0,7",
}


def electrical(net):
    names = ("bus", "line", "trafo", "load", "sgen")
    return [net[name].select_dtypes(["number", "bool"]).round(9).to_csv() for name in names] + [
        net.sgen["type"].tolist()
    ]


def renamed(header, chance):
    at = chance.randrange(len(header))
    return chance.choice(
        [
            header[:at] + header[at + 1 :],
            header[:at] + chance.choice("aekrx") + header[at:],
            header[:at] + header[at : at + 2][::-1] + header[at + 2 :],
            chance.choice(["Wert", "Col B", "Feld 7", "misc"]),
            "Wert " + header[header.find("(") :] if "(" in header else "",
        ]
    )


@pytest.mark.slow
def test_one_changed_column_gives_the_same_network_or_a_stop(tmp_path):
    keys = {"generator_reactive": "absorbs"}
    right = electrical(read(tables(tmp_path, **RICH), **keys)[0])
    chance, stops = random.Random(13), 0
    places = [
        (name, at)
        for name, text in RICH.items()
        for at in range(text.count(",", 0, text.index("\n")) + 1)
    ]
    places += [(chance.choice(list(RICH)), header) for header in ADDED]
    for name, column in places:
        frame = pd.read_csv(io.StringIO(RICH[name]), dtype=str)
        if column in ADDED:
            frame[column] = ADDED[column]
        else:
            old = frame.columns[column]
            frame = frame.rename(columns={old: renamed(old, chance)})
        tables(tmp_path, **RICH | {name: frame.to_csv(index=False)})
        try:
            net = read(tmp_path, **keys)[0]
        except InputError:
            stops += 1
        else:
            assert column not in ADDED, f"{column} was passed over in {name}"
            assert electrical(net) == right, f"{name}: {list(frame)}"
    assert stops > len(ADDED)


@pytest.mark.parametrize(
    ("changed", "named"),
    [
        ({"loads": LOADS.replace("Q (kvar)", "Blind (kvar)")}, 'load.q = "Blind (kvar)"'),
        ({"loads": LOADS.replace("Bus", "Ort")}, 'load.bus = "Ort"'),
        (
            {"loads": "Bus,P (kW),Q (kvar),Betrieb\n2,400,100,on\n3,600,200,on\n3,9,9,off\n"},
            'load.status = "Betrieb"',
        ),
        (
            {"loads": "Bus,P (kW),Q (kvar),Status\n2,400,100,on\n3,600,200,Being built\n"},
            'values."Being built"',
        ),
        ({"loads": None, "extra": LOADS.replace("Bus", "Ort")}, "extra.csv"),
        ({"lines": LINES.replace("From,To", "De,Vers")}, 'line.to_bus = "Vers"'),
        ({"loads_2040": LOADS.replace("600", "900")}, 'tables.load = "loads.csv"'),
    ],
    ids=range(7),
)
def test_the_key_that_a_message_offers_gives_the_right_network(tmp_path, changed, named):
    case, messages = followed(tables(tmp_path, **changed), HERE)
    assert named in messages
    assert loss_kw(case.net) == LOSS_KW


@pytest.mark.parametrize(
    "files",
    [
        {"loads.csv": "Bus,P (kW),Q (kvar),Heat pump (kW)\n2,400,100,9\n3,600,200,0\n"},
        {"chargers.csv": "Site,Wallbox (kW)\n3,22\n"},
        {"generators.ods": "?"},
        {"generators/roofs.csv": "Bus,P (kW)\n3,22\n"},
    ],
    ids=["column", "table", "file", "folder"],
)
def test_what_could_matter_stops_until_it_is_ignored(tmp_path, files):
    case, messages = followed(write(tables(tmp_path), files), HERE, ignore=True)
    assert next(iter(files)).partition("/")[0] in messages
    assert "left out by network.ignore" in said(case.findings)
    assert loss_kw(case.net) == LOSS_KW


@pytest.mark.parametrize(
    ("header", "cells", "said"),
    [
        ("Zone", ("0.8", "1"), "column Zone: is not read"),
        ("ID", ("0.8", "1"), "column ID: is not read"),
        ("Name", ("yes", "no"), "column Name: is not read"),
        ("Remark", ("", "out of service"), "column Remark: is not read"),
        ("Description", ("School", "PV plant"), 'load.type = "Description"'),
        ("Condition", ("good", "retired"), "column Condition: is not read"),
        ("Priority load (kW)", ("5", "9"), "column Priority load (kW): is not read"),
        ("Type", ("Load", "X2"), 'values."X2" = "load" or "generator"'),
        ("Type", ("Haushalt", "WP"), 'values."WP" = "load" or "generator"'),
    ],
)
def test_cells_that_belie_their_header_stop(tmp_path, header, cells, said):
    rows = (
        f"{row},{cell}\n" for row, cell in zip(LOADS.splitlines(), (header, *cells), strict=True)
    )
    assert said in refusal(tables(tmp_path, loads="".join(rows)))


def test_counts_and_kinds_under_a_harmless_header_are_not_silent(tmp_path):
    files = {
        "lines": RICH["lines"].replace("Circuits", "Zone"),
        "generators": "Bus,kW,Zone\nL,9,CHP\n",
    }
    net, findings = read(tables(tmp_path, **RICH | files))
    assert "Zone" in said(found for found in findings if found.severity == "warning")
    assert "CHP" in net.sgen["type"].tolist()


def test_loads_of_several_years_are_not_added_up_in_silence(tmp_path):
    loads = "Bus,kW,kvar,Year\n2,100,50,2030\n3,100,50,2030\n2,300,50,2040\n3,500,150,2040\n"
    case, messages = followed(tables(tmp_path, loads=loads), HERE, ignore=True)
    assert "has the same buses for each of 2030, 2040" in messages
    assert loss_kw(case.net) == LOSS_KW


def test_what_is_assumed_of_a_blank_winding_or_a_note_is_a_warning(tmp_path):
    plate = "HV,LV,kVA,Vn HV (kV),Vn LV (kV),Z%,R%\n3,4,400,10.5,,4,1\n"
    files = {"buses": BUSES + "4,0.4,PQ\n", "loads": f"Use a diversity factor of 0.7\n{LOADS}"}
    _, findings = read(tables(tmp_path, transformers=plate, **files))
    warnings = said(found for found in findings if found.severity == "warning")
    assert "the lv winding is taken to be rated at its bus's voltage in rows 2" in warnings
    assert "factor of 0.7' is not applied" in warnings


def test_what_asset_lists_carry_along_stops_nothing(tmp_path):
    loads = (
        "S.No.,Bus,P (kW),Q (kvar),X,Y,Voltage (kV),Transformer rating (kVA),Energy (MWh),Seen,"
        "Load class,Priority,Name,Zone\n"
        "1,2,400,100,431200.5,5412000.2,10,630,900,12/03/2021,Residential,1,River Park,2\n"
        "2,3,600,200,431900.1,5412300.4,10,800,950,14/03/2021,Commercial,3,Gas Street,1\n"
    )
    assert loss_kw(read(tables(tmp_path, loads=loads))[0]) == LOSS_KW


def test_further_columns_in_pandapowers_json(tmp_path):
    net, file = chain_feeder(), tmp_path / "net.json"
    net.load["cos_phi"], net.load["owner"] = 0.9, "Ann"
    pp.to_json(net, file)
    assert "are not pandapower's, and have no effect: cos_phi" in said(read(file)[1])
    net["load"] = net.load.rename(columns={"scaling": "Zone"})
    pp.to_json(net, file)
    assert "column Zone: is not read, and scaling is missing" in refusal(file)


def test_other_columns_rows_and_files_are_reported_and_stop_nothing(tmp_path):
    loads = (
        "Bus,P (kW),Q (kvar),Year built,Contact\n2,400,100,1987,Ann\n3,600,200,2004,Bo\nMax,1,2,,\n"
    )
    _, findings = read(write(tables(tmp_path, loads=loads), {"plan.dwg": "?", "README.md": "?"}))
    warnings = said(found for found in findings if found.severity == "warning")
    assert all(word in warnings for word in ("Contact", "plan.dwg", "Max"))
    assert not any(word in warnings for word in ("Year built", "README"))


def test_a_file_that_the_study_reads_otherwise_is_no_part_of_the_network(tmp_path):
    tables(tmp_path, more="Bus,P (kW)\n3,50\n")
    case = read_case(parse_study(HERE | {"growth": {"connections": "more.csv"}}, tmp_path))
    assert case.net.load.p_mw.sum() == pytest.approx(1.05)


def test_a_catalogue_column_that_could_matter_stops(tmp_path):
    types = (
        "name,r_ohm_per_km,x_ohm_per_km,max_i_ka,capex_per_km,Cap (nF/km)\nOak,0.1,0.1,0.4,9,250\n"
    )
    study = HERE | {"upgrades": {"lines": "all", "line_catalogue": "types.csv"}}
    case, messages = followed(tables(tmp_path, types=types), study, ignore=True)
    assert "types.csv, column Cap (nF/km): is not read" in messages
    assert case.catalogue.lines.index.tolist() == ["Oak"]


def test_workbooks_with_one_sheet_name_are_told_apart(tmp_path):
    def book(text):
        return workbook(Sheet1=[row.split(",") for row in text.splitlines()])

    write(tmp_path, {"a.xlsx": book(LINES), "b.xlsx": book(LOADS.replace("Bus", "place"))})
    case, messages = followed(tmp_path, {"network": {"source": ".", "vn_kv": 10}})
    assert "a.xlsx" not in messages
    assert loss_kw(case.net) == LOSS_KW


def test_cells_beyond_a_sheets_last_header_are_not_cut_off(tmp_path):
    rows = [row.split(",") for row in LOADS.splitlines()]
    rows[1] += [None, 0.5]
    write(tables(tmp_path, loads=None), {"loads.xlsx": workbook(Loads=rows)})
    assert "column 5: is not read" in refusal(tmp_path)


def test_pandapowers_tables_under_other_names(tmp_path):
    net = chain_feeder()
    pp.create_sgen(net, net.bus.index[-1], 0.3)
    net.line["df"] = 0.8
    names = {"bus": "nodes", "line": "cables", "load": "loads", "sgen": "pv", "ext_grid": "grid"}
    for element, name in names.items():
        net[element].to_csv(tmp_path / f"{name}.csv")
    again, _ = read(tmp_path)
    assert (again.line.df == 0.8).all()
    assert loss_kw(again) == pytest.approx(loss_kw(net))
    net.load.rename(columns={"q_mvar": "q_mvr"}).to_csv(tmp_path / "loads.csv")
    assert "column q_mvr: is not read, and could change the result; call it 'q_mvar'" in refusal(
        tmp_path
    )


def test_pypsa_generators_follow_their_series_and_nothing_else_is_dropped(tmp_path):
    files = PYPSA | {
        "generators.csv": "name,bus,control,p_nom\ngrid,a,Slack,0\npv,c,PQ,0\nmill,b,PQ,2\n",
        "generators-p_set.csv": ",pv\n0,0\n1,0.05\n",
        "generators-p_max_pu.csv": ",mill\n0,0.2\n1,0.4\n",
        "buses-v_ang.csv": ",a\n0,0\n1,0\n",
    }
    net, findings = read(write(tmp_path, files))
    assert dict(zip(net.sgen.label, net.sgen.p_mw, strict=True)) == {"mill": 0.8, "pv": 0.05}
    assert "generators-p_set.csv" in said(findings)
    write(tmp_path, {"loads.csv": PYPSA["loads.csv"].replace("q_set", "qset2")})
    assert "column qset2: is not read" in refusal(tmp_path)
    write(tmp_path, files | {"lines-s_max_pu.csv": ",ab\n0,0.5\n1,0.7\n"})
    assert "lines-s_max_pu.csv: is not read" in refusal(tmp_path)


def test_init_writes_a_mapping_that_one_edit_settles(tmp_path):
    (tmp_path / "net").mkdir()
    loads = "Bus,PkW,q_kvr,Zuschlag\n2,400,100,3\n3,600,200,4\n"
    tables(tmp_path / "net", buses=BUSES.replace("Base kV", "basekV"), loads=loads)
    init(study := tmp_path / "study.toml", "net")
    text = study.read_text()
    assert '\ncolumns.line.r = "R (ohm)"' in text
    text = text.replace('# columns.load.q = "q_kvr [kvar]"', 'columns.load.q = "q_kvr [kvar]"')
    study.write_text(text.replace('# ignore = ["loads.csv#q_kvr", ', "ignore = ["))
    assert loss_kw(read_case(load_study(study)).net) == LOSS_KW


def test_the_mapping_that_init_writes_changes_nothing(tmp_path):
    files = RICH | {"generators": "Bus,kWp\nL,110\n"}
    init(tables(tmp_path, **files) / "study.toml", ".")
    net = read_case(load_study(tmp_path / "study.toml")).net
    assert electrical(net) == electrical(read(tmp_path)[0])
