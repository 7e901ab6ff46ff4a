"""Exports of meters, and generators of several kinds."""

import numpy as np
import pandapower as pp
import pytest

from feederplan.days.selection import every_step
from feederplan.errors import InputError
from feederplan.series import forecast
from tests.reading.advice import followed
from tests.reading.samples import feeder, said, series_in, series_of

MW = np.round(1.5 + np.sin(np.arange(24) / 3), 3)
SUN = np.round(np.sin(np.arange(24) * np.pi / 24) ** 8, 3)
STARTS = [f"2025-03-14 {hour:02}:00" for hour in range(24)]
ENDS = [*STARTS[1:], "2025-03-15 00:00"]
METER = {"profiles": {"load": "m.csv"}}


def rows(header, *columns, stamps=STARTS):
    columns = [[cells] * len(stamps) if isinstance(cells, str) else cells for cells in columns]
    lines = (",".join(map(str, row)) for row in zip(stamps, *columns, strict=True))
    return "\n".join([header, *lines]) + "\n"


def below(text, more):
    return text + more.partition("\n")[2]


def day_row(headers, values):
    cells = ",".join(map(str, values))
    return f"Meter,Date,{','.join(headers)},Total\n70012345,2025-03-14,{cells},9\n"


def powers(case):
    return forecast(case.net, case.profiles, every_step(case.profiles))


READ = {
    "in brackets": rows("Time,Load (in MW)", MW),
    "run together": rows("Time,LoadMW", MW),
    "beside others": rows("Time,P (MW),Voltage (kV),Temperature", MW, SUN + 10, SUN),
    "with costs": rows("Time,Type,Usage,Units,Cost", "Electric usage", MW, "MWh", SUN),
    "first": rows("Time,MWh delivered", MW),
    "per step": rows("Time,Usage (MWh/60min)", MW),
    "with its total": rows(f"Time,Usage ({MW.sum():.2f} MWh)", MW),
    "in a column": rows("Time,Value,UOM", MW, "MW"),
    "in any column": rows("Time,Value,Feld 3", MW, "MWh"),
    "in a title": "Values in MW\n" + rows("Time,Value", MW),
    "in the cells": rows("Time,Value", [f"{1e3 * value:g} kW" for value in MW]),
    "ids": rows("Time,MPAN,Zähler,Load (MW)", "1200012345678", "4711", MW),
    "ends": rows("IntervalEnd,Load (MW)", MW, stamps=ENDS),
    "registers": below(
        rows("Time,Meter,Register,Value,Unit", "77", "Import", MW, "MWh"),
        rows("", "77", "Export", 0 * MW, "MWh"),
    ),
    "midnight last": rows(
        "Time,Date,MW", "2025-03-14", MW, stamps=[f"{hour % 24}:00" for hour in range(1, 25)]
    ),
    "other script": rows("Время,Нагрузка (МВт)", MW),
    "ends in one word": rows("Eindtijd,Vermogen (MW)", MW, stamps=ENDS),
    "all that a meter logs": rows(
        "Time,Channel,MW,MVA,PF,Status,Multiplier,Reading (MWh)",
        *("1", MW, 1.1 * MW, "0.91", 100 * SUN.round(), "1", 5e3 + MW.cumsum()),
    ),
    "register": rows("Time,Index (MWh)", 5e3 + np.r_[0, MW.cumsum()], stamps=[*STARTS, ENDS[-1]]),
    "numbered steps": rows(
        "Date,Settlement Period,MWh", range(1, 25), MW, stamps=["2025-03-14"] * 24
    ),
    "below a block of facts": "Site,Kind,Quantity\n17,Curve,Active\n" + rows("Time,Load (MW)", MW),
    "day by ends": day_row([f"{hour % 24}:00 (MWh)" for hour in range(1, 25)], MW),
    "day by numbers": "Unit: MW\n" + day_row([f"H{hour}" for hour in range(1, 25)], MW),
}


@pytest.mark.parametrize("form", READ)
def test_an_export_gives_its_megawatts(tmp_path, form):
    case = series_in(tmp_path, {"m.csv": READ[form]}, **METER)
    np.testing.assert_allclose(powers(case).load_p_mw.sum(axis=0), MW)
    assert str(case.profiles.time[0]) == "2025-03-14 00:00:00"


def test_a_header_that_says_ends_moves_stamps_that_begin_at_midnight(tmp_path):
    case = series_in(tmp_path, {"m.csv": rows("Hour ending,Load (MW)", MW)}, **METER)
    assert str(case.profiles.time[0]) == "2025-03-13 23:00:00"


def test_a_register_for_each_unit(tmp_path):
    text = below(rows("Time,Value,Unit", MW, "MWh"), rows("", MW / 4, "Mvarh"))
    given = powers(series_in(tmp_path, {"m.csv": text}, **METER))
    np.testing.assert_allclose([given.load_p_mw.sum(0), given.load_q_mvar.sum(0)], [MW, MW / 4])


ASKED = {
    "only rises": rows("Time,Stand (MWh)", 5e3 + np.r_[0, MW.cumsum()], stamps=[*STARTS, ENDS[-1]]),
    "is negative throughout": rows("Time,P (MW)", -MW),
    "no element follows any": rows("Time,A (MW),B (MW)", MW, SUN),
}


@pytest.mark.parametrize("cause", ASKED)
def test_the_key_that_a_message_offers_gives_the_megawatts(tmp_path, cause):
    (tmp_path / "m.csv").write_text(ASKED[cause])
    case, messages = followed(tmp_path, METER, read=series_of)
    assert cause in messages
    np.testing.assert_allclose(powers(case).load_p_mw.sum(axis=0), MW)


@pytest.mark.parametrize(
    "text",
    [
        rows("Time,Import (MW),Export (MW)", MW, SUN),
        rows("Time,Load (MW),Multiplier", MW, "40"),
        below(rows("Time,OBIS,MW", "1-1:1.29.0", MW), rows("", "1-1:2.29.0", SUN)),
    ],
    ids=range(3),
)
def test_a_spare_series_stops_until_it_is_ignored(tmp_path, text):
    (tmp_path / "m.csv").write_text(text)
    case, _ = followed(tmp_path, METER, read=series_of, ignore=True)
    np.testing.assert_allclose(powers(case).load_p_mw.sum(axis=0), MW)


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("m.csv", rows("Time,Load (MWh/day)", MW)),
        ("m.csv", rows("Time,Load (3500 kWh)", MW)),
        ("m.csv", rows("Time,Feeder current", MW)),
        ("m.csv", rows("Time,Load (GJ)", MW)),
        ("m.csv", rows("Time,Load (kW x 1000)", MW)),
        ("m.csv", "kW and kvar at the station\n" + rows("Time,Load", MW)),
        ("feeder_kw.csv", rows("Time,Load", MW)),
    ],
    ids=range(7),
)
def test_a_series_is_no_factor_where_something_suggests_a_unit(tmp_path, file, text):
    with pytest.raises(InputError, match="is not taken as factors, since its"):
        series_in(tmp_path, {file: text}, profiles={"load": file})
    case = series_in(tmp_path, profiles={"load": {"source": file, "unit": "pu"}})
    np.testing.assert_allclose(powers(case).load_p_mw.sum(axis=0), 4 * MW)


def test_an_unknown_word_in_a_column_of_units_is_refused(tmp_path):
    with pytest.raises(InputError, match="row 2, column UOM: 'therms' is no known unit"):
        series_in(tmp_path, {"m.csv": rows("Time,Value,UOM", MW, "therms")}, **METER)


def plants():
    net = feeder()
    pp.create_sgens(net, [20, 30, 30], [1.0, 3.0, 0.5], type=["Wind", "wind_onshore", "BHKW"])
    return net


def test_each_kind_of_generator_follows_its_own_series(tmp_path):
    text = rows("time,load,pv,Wind power (MW),chp", "1", SUN, MW, "0.8")
    case = series_in(tmp_path, {"p.csv": text}, plants(), profiles={"source": "p.csv"})
    expected = [2 * SUN, MW / 4, 3 * MW / 4, np.full(24, 0.4)]
    np.testing.assert_allclose(powers(case).available_mw, expected)


def test_no_other_kind_follows_the_sun(tmp_path):
    (tmp_path / "p.csv").write_text(rows("time,load,pv", "1", SUN))
    case, messages = followed(tmp_path, {"profiles": {"source": "p.csv"}}, plants(), read=series_of)
    assert "generators 1, 2, which are wind" in messages
    np.testing.assert_allclose(powers(case).available_mw[:, 0], [0, 1, 3, 0.5])


def test_planning_cases_are_no_sunshine(tmp_path):
    files, keys = {"p.csv": "case,load,pv\npeak,1,0\nfeed-in,0.2,1\n"}, {"step_minutes": 720}
    case = series_in(tmp_path, files, plants(), profiles={"source": "p.csv", **keys})
    np.testing.assert_allclose(powers(case).available_mw[:, 1], [2, 1, 3, 0.5])
    assert "are of the kind 'wind' and follow this series" in said(case.findings)
