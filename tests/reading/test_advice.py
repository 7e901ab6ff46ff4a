"""Each key that a message names settles what it was named for."""

import pandas as pd
import pytest

from feederplan.errors import InputError
from feederplan.study.loading import parse_study, with_overrides
from tests.reading.advice import followed
from tests.reading.networks.samples import BUSES, LINES, LOSS_KW, loss_kw, read, refusal, tables
from tests.reading.samples import series_of

NETWORKS = {
    "one conductor": (
        {"lines": "From,To,Length (km),X (ohm)\n1,2,2,0.8\n2,3,4,1\n"},
        {"r_ohm_per_km": 0.5},
    ),
    "per unit": ({"lines": "From,To,R (pu),X (pu)\n1,2,0.1,0.08\n2,3,0.2,0.1\n"}, {"base_mva": 10}),
    "no unit": ({"loads": "Bus,P,Q\n2,400,100\n3,600,200\n"}, {"units": {"power": "kW"}}),
    "no voltage": ({"buses": None}, {"vn_kv": 10}),
    "no source": (
        {"buses": BUSES.replace("slack", "PQ"), "lines": LINES.replace("1,2,1", "2,1,1")},
        {"sources": [1]},
    ),
    "stages": ({"loads": "Bus,P1 (kW),P2 (kW),kvar\n2,9,400,100\n3,9,600,200\n"}, {"stage": 2}),
    "two marks in one folder": (
        {"loads": "Bus;P (W);Q (kvar)\n2;400.000;100\n3;600.000;200\n"},
        {"decimal": ","},
    ),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_a_key_of_the_network_gives_the_loss_worked_by_hand(tmp_path, name):
    files, keys = NETWORKS[name]
    assert f"set network.{next(iter(keys))}" in refusal(tables(tmp_path, **files))
    assert loss_kw(read(tmp_path, **keys)[0]) == LOSS_KW


def series(header, hours, cells="0.5"):
    stamps = pd.Timestamp("2025-03-14") + pd.to_timedelta(list(hours), "h")
    return header + "".join(f"\n{stamp},{cells}" for stamp in stamps)


DAY = series("time,load", range(24))
SERIES = {
    "unit=kW": series("time,load", range(24), "2000"),
    "scale=peak": series("time,load (A)", range(24), "90"),
    "separate_days=true": series("time,load", [*range(24), *range(48, 96)]),
    "date_order=dmy": DAY.replace("2025-03-14", "01/02/2025"),
    "step_minutes=30": "load" + "\n0.5" * 48,
    "rated_kw=9000": series("time,load,pv (kW)", range(24), "0.5,8000"),
    'ignore=["demand"]': series("time,load,demand", range(24), "0.5,0.6"),
    "loads.constant=[2]": series("time,load 1", range(24)),
}


def case_of(folder, text, *settings):
    (folder / "m.csv").write_text(text)
    study = {"network": {"source": "in memory"}, "profiles": {"source": "m.csv"}}
    return series_of(parse_study(with_overrides(study, settings), folder))


@pytest.mark.parametrize("setting", SERIES)
def test_a_key_of_the_profiles_lets_them_be_read(tmp_path, setting):
    with pytest.raises(InputError, match=rf"(?s)^m\.csv.*profiles\.{setting.partition('=')[0]}"):
        case_of(tmp_path, SERIES[setting])
    profiles = case_of(tmp_path, SERIES[setting], f"profiles.{setting}").profiles
    assert set(profiles.shapes[:, profiles.load_p[1]]) == {1.0 if "peak" in setting else 0.5}


def test_several_long_gaps_are_filled_by_the_hours_that_are_offered(tmp_path):
    (tmp_path / "m.csv").write_text(series("time,load", {*range(48)} - {5, 6, 7, 25, 26, 27, 28}))
    case, _ = followed(tmp_path, {"profiles": {"source": "m.csv"}}, read=series_of)
    assert len(case.profiles.time) == 48


def test_a_key_is_not_offered_where_it_would_not_help(tmp_path):
    with pytest.raises(InputError, match=r"keep one of the two$"):
        case_of(tmp_path, DAY + "\n2025-03-14 05:00,0.9", "profiles.timezone=UTC")
    with pytest.raises(InputError, match=r"add its unit to its header, as in 'load \[kW\]'"):
        case_of(tmp_path, series("time,load,pv", range(24), "2000,0.4"))
    assert "add a column of lengths" in refusal(tables(tmp_path, lines="From,To\n1,2\n2,3\n"))
