"""Which element follows which series, and in which unit."""

import datetime
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feederplan.days.selection import every_step
from feederplan.errors import InputError
from feederplan.reading.profiles.profile_reader import read_profiles
from feederplan.series import forecast
from tests.reading.samples import case_in, feeder, said, seeded, study_in
from tests.reading.tables.test_tables import workbook

EARLY, LATE = "2024-03-01 00:00", "2024-03-01 00:30"


def two_steps(headers, first, second):
    return f"time,{headers}\n{EARLY},{first}\n{LATE},{second}\n"


def read(folder, text, net=None, **keys):
    net = feeder() if net is None else net
    study = study_in(folder, {"p.csv": text}, profiles={"source": "p.csv", **keys})
    profiles, findings = read_profiles(study.profiles, net)
    return forecast(net, profiles, every_step(profiles)), said(findings)


def long_form(headers, *rows):
    lines = (f"{(EARLY, LATE)[at % 2]},{row}\n" for at, row in enumerate(rows))
    return f"time,{headers}\n" + "".join(lines)


ALIKE = {
    "factors": two_steps("load,pv", "0.5,0", "1,0.25"),
    "percent": two_steps("Demand [%],Solar", "50,0%", "100,25%"),
    "totals in kW": two_steps("load_kw,pv_kw", "2000,0", "4000,500"),
    "totals in kWh": two_steps("Load (kWh),PV (kWh)", "1000,0", "2000,250"),
    "by id": two_steps("load_1,load 2 [MW],sgen:0", "0.5,1.5,0", "1,3,0.25"),
    "by name": two_steps("mill [kW],SCHOOL,Roof_mw", "500,0.5,0", "1000,1,0.5"),
    "by bus": two_steps("load bus 20,load bus 30 (MW),pv", "0.5,1.5,0", "1,3,0.25"),
    "one apart": two_steps("load,Mill,pv,remark", "0.5,0.5,0,ok", "1,1,0.25,ok"),
    "long": long_form("profile,value", "load,0.5", "load,1", "pv,0", "pv,0.25"),
    "long by element": long_form(
        "element,element_index,p_mw",
        *("load,1,0.5", "load,1,1", "load,2,1.5", "load,2,3", "sgen,0,0", "sgen,0,0.5"),
    ),
    "long with units": long_form(
        "name,value,unit", "load,2,MW", "load,4,MW", "pv,0,MW", "pv,0.5,MW"
    ),
}


@pytest.mark.parametrize("form", ALIKE)
def test_every_form_gives_the_same_powers(tmp_path, form):
    powers, _ = read(tmp_path, ALIKE[form])
    np.testing.assert_allclose(powers.load_p_mw, [[0.5, 1], [1.5, 3]])
    np.testing.assert_allclose(powers.load_q_mvar, [[0.25, 0.5], [0.3, 0.6]])
    np.testing.assert_allclose(powers.available_mw, [[0, 0.5]])


def test_named_profiles_come_from_the_study_before_the_network(tmp_path):
    net = feeder()
    net.load["profile"] = "home"
    text = two_steps("home,shop,shop_q,pv", "0.1,0.2,1,0", "0.3,0.4,0,1")
    powers, _ = read(tmp_path, text, net, loads={"shop": ["School"]})
    np.testing.assert_allclose(powers.load_p_mw, [[0.1, 0.3], [0.6, 1.2]])
    np.testing.assert_allclose(powers.load_q_mvar, [[0.05, 0.15], [0.6, 0]])


def test_a_bus_shares_its_power_among_its_loads(tmp_path):
    net = feeder()
    net.load["bus"] = 20
    powers, _ = read(tmp_path, two_steps("bus 20 [MW],pv", "2,0", "4,1"), net)
    np.testing.assert_allclose(powers.load_p_mw, [[0.5, 1], [1.5, 3]])


def test_a_lone_meter_is_the_total_or_just_a_shape(tmp_path):
    text = two_steps("Wirkleistung [kW]", 50, 100)
    total, notes = read(tmp_path, text)
    np.testing.assert_allclose(total.load_p_mw.sum(axis=0), [0.05, 0.1])
    assert 'set profiles.scale = "peak"' in notes
    assert "generators 0, which keep the network's values" in notes
    np.testing.assert_allclose(read(tmp_path, text, scale="peak")[0].load_p_mw.sum(axis=0), [2, 4])


def test_a_workbook_with_two_header_rows_and_two_steps(tmp_path):
    net, time = feeder(), datetime.time
    net.load[["q_mvar", "scaling", "profile_mapping"]] = [[0, 10, 2], [0, 20, 1]]
    net.sgen[["p_mw", "scaling", "profile_mapping"]] = [[0, 100, 0]]
    net.sgen["type"] = "PV"
    units = [None, *["P [MW]", "Q [MVAR]"] * 2]
    loads = [[time(hour), 0.01, 0.001, 0.002 * hour, 0.003] for hour in range(0, 24, 6)]
    (tmp_path / "p.xlsx").write_bytes(
        workbook(
            load=[["Time", 1, None, 2, None], units, *loads],
            sgen=[["Time", 0, None, 1, None], units, [time(0), 0, 0], [time(12), 0.001, 0]],
        )
    )
    case = case_in(tmp_path, net=net, profiles={"source": "p.xlsx"})
    powers = forecast(case.net, case.profiles, every_step(case.profiles))
    np.testing.assert_allclose(powers.load_p_mw, [[0, 0.12, 0.24, 0.36], [0.2] * 4])
    np.testing.assert_allclose(powers.load_q_mvar, [[0.03] * 4, [0.02] * 4])
    np.testing.assert_allclose(powers.available_mw, [[0, 0, 0.1, 0.1]])
    np.testing.assert_allclose(case.profiles.shapes[:, case.profiles.new_pv], [0, 0, 1, 1])


def test_parquet_with_a_zoned_index(tmp_path):
    index = pd.date_range("2024-10-27", periods=25, freq="h", tz="Europe/Oslo")
    pd.DataFrame({"load": np.arange(25) / 25, "pv": 0.5}, index).to_parquet(tmp_path / "p.parquet")
    profiles = case_in(tmp_path, profiles={"source": "p.parquet"}).profiles
    assert (profiles.time == index).all()
    assert not profiles.day.any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (two_steps("load,pv", "2000,0", "4000,1"), "column load: reaches 4000.* set profiles.unit"),
        (two_steps("load,pv", "1,0", "1,-0.8"), "generation must be positive"),
        (two_steps("load,pv_mw", "1,0", "1,500"), "set profiles.rated_kw"),
        (two_steps("load,pvv", "1,0", "1,1"), "no series for the generators 0"),
        (two_steps("load 1,pv", "1,0", "1,1"), "no series for the loads 2"),
        (two_steps("load,demand,pv", "1,1,0", "1,1,1"), "are for the same elements"),
        (two_steps("load [kV],pv", "1,0", "1,1"), "is in kv"),
        (two_steps("load,pv", "1,0", "1,sunny"), "row 3, column pv: 'sunny' is not a number"),
        ("time,load,pv\n", "has a header and no rows"),
    ],
    ids=range(9),
)
def test_a_doubtful_series_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_bare_id_that_fits_a_load_and_a_generator_is_refused(tmp_path):
    net = feeder()
    net.sgen.index = [1]
    with pytest.raises(InputError, match="column 1: fits elements of several kinds"):
        read(tmp_path, two_steps("1,2,pv", "1,1,0", "1,1,1"), net)


def test_simbench_profiles_with_reactive_shapes_and_storage(tmp_path):
    net = feeder()
    pp.create_storage(net, 30, -0.4, 1.0)
    pp.create_sgen(net, 30, 5.0)
    net.load["profile"], net.sgen["profile"], net.storage["profile"] = (
        "HLS_11.0",
        ["PV3", "WP1"],
        "S",
    )
    time = [f"30.10.2016 0{hour}:00" for hour in (1, 2, 2, 3)]
    net["profiles"] = {
        "load": pd.DataFrame(
            {"time": time, "HLS_11.0_pload": 0.5, "HLS_11.0_qload": [0, 1, 2, -1]}
        ),
        "renewables": pd.DataFrame({"time": time, "WP1": [1, 1, 1, -1e-5], "PV3": 0.25}),
        "storage": pd.DataFrame({"time": time, "S": [1, -1, 0, 0]}),
    }
    case = pickle.loads(pickle.dumps(case_in(tmp_path, net=net, profiles={"source": "simbench"})))
    powers = forecast(case.net, case.profiles, every_step(case.profiles))
    np.testing.assert_allclose(powers.load_q_mvar[0], [0, 0.5, 1, -0.5])
    np.testing.assert_allclose(powers.available_mw, [[0.5] * 4, [5, 5, 5, 0]])
    np.testing.assert_allclose(powers.storage_p_mw, [[-0.4, 0.4, 0, 0]])
    assert (case.profiles.shapes[:, case.profiles.new_pv] == 0.25).all()
    assert "profiles" not in case.net


def test_planned_pv_follows_the_sun_whatever_its_id(tmp_path):
    net = feeder()
    pp.create_sgen(net, 30, 4.0, planned=True)
    powers, _ = read(tmp_path, two_steps("load,pv_mw", "1,0", "1,1"), net)
    np.testing.assert_allclose(powers.available_mw, [[0, 1], [0, 2]])


HEADERS = ["time", "date", "hour", "day", "month", "step", "name", "unit", "load", "pv_kw", "1", ""]
CELLS = [EARLY, LATE, "2024-03-31T02:00+01:00", "01/02/24", "13.1.2024", "0:15", "24:00", "45000.5"]
CELLS += ["0", "1", "2", "-1", "0.5", "1e300", "", "load", "kW", "9999-01-01", "1700000000"]


@seeded
@given(
    st.lists(st.sampled_from(HEADERS), min_size=1, max_size=4),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=4, max_size=4), max_size=4),
    st.sampled_from([{}, {"timezone": "Europe/Berlin"}, {"step_minutes": 30, "stamps": "end"}]),
)
def test_any_table_gives_finite_powers_or_an_input_error(tmp_path, headers, rows, keys):
    text = "".join(",".join(row[: len(headers)]) + "\n" for row in [headers, *rows])
    try:
        assert np.isfinite(read(tmp_path, text, **keys)[0].load_p_mw).all()
    except InputError as error:
        assert "p.csv" in str(error)
