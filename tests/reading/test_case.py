"""Ids, candidates, catalogues and growth, as `read_case` puts them together."""

import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feederplan.days.selection import every_step
from feederplan.errors import InputError
from feederplan.reading.equipment.candidates import COLUMNS
from feederplan.reading.hashes import input_hashes
from feederplan.series import forecast
from feederplan.study.loading import parse_study
from tests.reading.samples import case_in, feeder, said, seeded

CANDIDATE = "from_bus,to_bus,length_km,r_ohm_per_km,x_ohm_per_km\n"
CABLES = (
    "type;R_ohm_per_km;X_ohm_per_km;Cd_nF_per_km;Imax_A;"
    "cost_kNOK_per_km_rural;cost_kNOK_per_km_urban"
)


def test_without_profiles_one_period_is_the_year(tmp_path):
    case = case_in(tmp_path, pv={})
    periods = every_step(case.profiles)
    assert (periods.duration_h.tolist(), periods.hours_per_year.tolist()) == ([24], [8760])
    assert forecast(case.net, case.profiles, periods).load_p_mw.tolist() == [[1], [3]]
    assert case.profiles.shapes[0, case.profiles.new_pv] == 1


def test_text_ids_become_indices(tmp_path):
    net = feeder()
    net.bus["label"] = ["Grid", "30", "Farm", "Hill"]
    bands = [{"buses": ["hill"], "vm_min_pu": 0.95}]
    case = case_in(tmp_path, net=net, pv={"buses": ["Farm", 30]}, limits={"bands": bands})
    assert (case.study.pv.buses, case.study.limits.bands[0].buses) == ((30, 20), (40,))


def test_faults_in_several_files_are_told_at_once(tmp_path):
    with pytest.raises(InputError) as raised:
        case_in(
            tmp_path,
            {"c.csv": CANDIDATE + "30,99,1,0.1,0.1\n"},
            lines={"candidates": "c.csv", "switchable": [0, 7]},
            profiles={"source": "absent.csv"},
        )
    assert "lines.switchable: the network has no line 7" in str(raised.value)
    assert "absent.csv: there is no such file" in str(raised.value)
    assert "c.csv, row 2, column to_bus: the network has no bus '99'" in str(raised.value)


def test_candidates_take_units_types_and_prices_of_their_own(tmp_path):
    text = (
        "From;To;Length (m);R [ohm];X [ohm];Type;Cost (k€);cost_per_m;Imax [A];Owner\n"
        "30;40;500;0,1;0,05;;12,5;;300;us\n"
        "20;40;2000;;;NA2XS2Y 1x240 RM/25 12/20 kV;;90;;us\n"
        "10;30;250;0,1;0,05;;;;;us\n"
    )
    case = case_in(tmp_path, {"c.csv": text}, lines={"candidates": "c.csv"})
    lines = case.candidates
    assert lines.index.tolist() == [3, 4, 5]
    np.testing.assert_allclose(lines.r_ohm_per_km, [0.2, 0.122, 0.4])
    np.testing.assert_allclose(lines.max_i_ka, [0.3, 0.421, np.nan])
    np.testing.assert_allclose(lines.capex, [12_500, 180_000, 20_000])
    assert "lines.capex_per_km = 80,000" in said(case.findings)
    assert "not needed: Owner" in said(case.findings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CANDIDATE + "30,30,1,0.1,0.1\n", "row 2, column to_bus: .* to itself"),
        (CANDIDATE + "30,40,0,0.1,0.1\n", "row 2, column length_km"),
        (CANDIDATE + "30,40,1,,0.1\n", "row 2, column r_ohm_per_km: is blank"),
        ("from,to,length,r,x\n30,40,1,0.1,0.1\n", "column length: states no known unit"),
        ("from,to,length_km,type\n30,40,1,thick\n", "'thick' is no standard or catalogue type"),
    ],
    ids=range(5),
)
def test_a_faulty_candidate_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        case_in(tmp_path, {"c.csv": text}, lines={"candidates": "c.csv"})


def test_the_networks_own_candidates_need_a_lines_table(tmp_path):
    net = feeder()
    row = [30, 40, 2.0, 0.1, 0.1, 0.0, 0.2, np.nan, "spur"]
    net["candidates"] = pd.DataFrame([row], [3], list(COLUMNS))
    assert case_in(tmp_path, net=net).candidates.empty
    assert case_in(tmp_path, net=net, lines={"capex_per_km": 5}).candidates.capex[3] == 10


def test_the_default_catalogue_says_its_prices_and_fits_odd_voltages(tmp_path):
    net = feeder()
    pp.create_transformer_from_parameters(
        net, 30, pp.create_bus(net, 0.42), 0.1, 22, 0.42, 1, 4, 0, 0
    )
    upgrades = {"lines": "all", "transformers": "all", "area": "urban"}
    case = case_in(tmp_path, net=net, upgrades=upgrades, storage={"capex_per_kw": 1})
    cable = case.catalogue.lines.loc["NA2XS2Y 1x240 RM/25 12/20 kV"]
    assert (cable.capex_per_km, cable.replace_capex_per_km) == (140_000, 140_000)
    assert case.catalogue.transformers.capex["0.63 MVA 22/0.42 kV"] == 10_000
    assert "a km of trench 120,000" in said(case.findings)
    assert "storage.capex_per_kwh = 250" in said(case.findings)
    assert "storage.capex_per_kw " not in said(case.findings)


def test_own_catalogues_and_prices(tmp_path):
    files = {
        "cables.csv": f"\ufeff{CABLES}\nAl 95;0.32;0.2;200;295;1 640;2 000\n",
        "bare.csv": "name,r_ohm_km,x_ohm_km,c_nf_km,i_ka,vn_kv,cost/km\nFe,1,1,9,0.4,22,7\n",
        "t.csv": "name,HV [kV],LV [V],Sn [kVA],uk [%],ur [%],price\nT8,20,400,800,6,1,9000\n",
        "p.csv": "element,id,type,capex\nline,1,al 95,123\nLine,2,,45\n",
    }
    upgrades = {"lines": "all", "line_catalogue": ["cables.csv", "bare.csv"], "area": "Urban"}
    upgrades |= {"transformer_catalogue": "t.csv", "prices": "p.csv"}
    case = case_in(tmp_path, files, upgrades=upgrades)
    lines = case.catalogue.lines[["type", "max_i_ka", "capex_per_km"]]
    assert lines.to_numpy().tolist() == [["cs", 0.295, 2e6], ["ol", 0.4, 7]]
    np.testing.assert_allclose(
        case.catalogue.transformers.loc["T8"], [20, 0.4, 0.8, 6, 1, 0, 0, 9000]
    )
    prices = case.catalogue.prices.to_numpy().tolist()
    assert prices == [["line", 1, "Al 95", 123], ["line", 2, None, 45]]
    assert "is in NOK" in said(case.findings)


def test_growth_overall_by_element_and_by_connection(tmp_path):
    files = {
        "p.csv": "time,load_mw,pv\n00:00,2,0\n12:00,4,0.5\n",
        "f.csv": "element,id,factor\nload,School,2\n",
        "n.csv": (
            "year_rel;bus_i;load_added_MW;power_factor;element;profile\n"
            "1;40;0.8;0.8;;\n2;30;1;1;pv;\n2;20;0.1;1;;constant\n3;20;9;1;;\n"
        ),
    }
    growth = {"years": 2, "load_per_year": 0.1, "generation": 1.5}
    growth |= {"factors": "f.csv", "connections": "n.csv"}
    case = case_in(tmp_path, files, profiles={"source": "p.csv"}, growth=growth)
    powers = forecast(case.net, case.profiles, every_step(case.profiles))
    np.testing.assert_allclose(powers.load_p_mw, [[0.605, 1.21], [3, 6], [0.4, 0.8], [0.1, 0.1]])
    np.testing.assert_allclose(powers.load_q_mvar[2], [0.3, 0.6])
    np.testing.assert_allclose(powers.available_mw, [[0, 1.5], [0, 0.5]])


def test_a_new_connection_peaks_at_its_own_power_beside_a_metered_total(tmp_path):
    files = {"p.csv": "time,load_mw,pv\n00:00,1,0\n12:00,2,1\n", "n.csv": "bus,p_kw\n40,600\n"}
    tables = {"profiles": {"source": "p.csv"}, "growth": {"connections": "n.csv"}}
    case = case_in(tmp_path, files, **tables)
    powers = forecast(case.net, case.profiles, every_step(case.profiles))
    np.testing.assert_allclose(powers.load_p_mw, [[0.25, 0.5], [0.75, 1.5], [0.3, 0.6]])
    with pytest.raises(InputError, match="has no profile 'depot'"):
        case_in(tmp_path, {"n.csv": "bus,p_kw,profile\n40,600,depot\n"}, **tables)


def test_new_pv_needs_a_series(tmp_path):
    with pytest.raises(InputError, match="needs sunshine"):
        case_in(tmp_path, {"p.csv": "hour,load\n0,1\n1,1\n"}, profiles={"source": "p.csv"}, pv={})


def test_hashes_follow_content_and_not_place(tmp_path):
    def hashes(folder, text):
        (tmp_path / folder / "grid").mkdir(parents=True)
        (tmp_path / folder / "grid" / "bus.csv").write_text(text)
        return input_hashes(parse_study({"network": {"source": "grid"}}, tmp_path / folder))

    assert hashes("a", "1") == hashes("b", "1") != hashes("c", "2")


TABLES = {
    "lines.candidates": ("from,to,length_km,r_ohm,x_ohm,type,cost", "30,40,1,1,1,a,5"),
    "upgrades.line_catalogue": (CABLES.replace(";", ","), "a,1,1,1,1,1,1"),
    "upgrades.prices": ("element,id,type,capex", "line,1,,5"),
    "growth.connections": ("year,bus,s_kva,pf,element,name", "1,20,5,1,load,a"),
    "growth.factors": ("bus,factor", "20,2"),
}


@settings(seeded, max_examples=30)
@given(
    st.sampled_from(list(TABLES)), st.integers(0, 13), st.sampled_from([*"0x-,\n", "", "-1", "20"])
)
def test_any_slip_in_a_table_gives_a_case_or_an_input_error(tmp_path, key, at, slip):
    cells = [line.split(",") for line in TABLES[key]]
    cells[at % 2][at // 2 % len(cells[0])] = slip
    section, name = key.split(".")
    files = {"t.csv": "\n".join(",".join(row) for row in cells)}
    try:
        assert math.isfinite(
            case_in(tmp_path, files, **{section: {name: "t.csv"}}).net.load.p_mw.sum()
        )
    except InputError as error:
        assert "t.csv" in str(error)
