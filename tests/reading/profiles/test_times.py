"""Stamps, clocks, gaps, and series from several files on one axis."""

import numpy as np
import pandas as pd
import pytest

from feederplan.errors import InputError
from feederplan.files import size_limits
from feederplan.reading.profiles.profile_reader import read_profiles
from tests.reading.samples import feeder, said, study_in

ISO = "%Y-%m-%d %H:%M"


def hours(start, count, zone=None, step="h"):
    return pd.date_range(start, periods=count, freq=step, tz=zone)


def series(stamps, values=None, header="time,load"):
    """By default the load tells the row's position, in thousandths."""
    stamps = stamps.strftime(ISO) if isinstance(stamps, pd.DatetimeIndex) else stamps
    values = np.arange(len(stamps)) / 1000 if values is None else values
    return f"{header}\n" + "".join(f"{t},{v}\n" for t, v in zip(stamps, values, strict=True))


def read(folder, load, pv=None, **keys):
    files = {"load.csv": load} | ({"pv.csv": pv} if pv else {})
    keys = {name.removesuffix(".csv"): name for name in files} | keys
    profiles, findings = read_profiles(study_in(folder, files, profiles=keys).profiles, feeder())
    shapes = profiles.shapes
    return profiles, shapes[:, profiles.load_p[1]], shapes[:, profiles.new_pv], said(findings)


DAYS = hours("2024-03-12", 48)
SPELLED = {
    form: series(list(DAYS.strftime(form)))
    for form in (
        *("%Y-%m-%dT%H:%M:%S.000", "%d.%m.%Y %H:%M", "%m/%d/%y %I:%M %p", "%d/%m/%Y %H:%M:%S"),
        *("%Y%m%d%H%M", "%Y%m%d:%H10", "%d-%b-%Y %H:%M", "%a %B %d %Y %H:%M", "%d. März %Y %H:%M"),
        "%Y-%m-%d %H:%M - %H:59",
    )
} | {
    "apart": series(list(DAYS.strftime("%d.%m.%Y,%H:%M")), header="Datum,Uhrzeit,load"),
    "numbered": series(list(DAYS.strftime("%Y,%m,%d,%H")), header="year,month,day,hour,load"),
    "hour ending": series([f"{t:%Y-%m-%d},{t.hour + 1}" for t in DAYS], header="date,hour,load"),
    "ends": series(DAYS + pd.Timedelta(hours=1)),
    "to 24:00": series([f"{t:%Y-%m-%d} {t.hour + 1}:00" for t in DAYS]),
    "serial": series([f"{45363 + hour / 24:.5f}" for hour in range(48)]),
    "unix": series(DAYS.asi8 // 10**9),
    "backwards": series(DAYS[::-1], np.arange(48)[::-1] / 1000),
    "exponents": series(DAYS, [f"{hour / 1000:.1e}" for hour in range(48)]),
}


@pytest.mark.parametrize("form", SPELLED)
def test_every_spelling_gives_the_same_steps(tmp_path, form):
    profiles, load, *_ = read(tmp_path, SPELLED[form])
    assert (profiles.time.tz_localize(None) == DAYS).all()
    np.testing.assert_allclose(load, np.arange(48) / 1000)


def test_day_and_month_are_asked_for_where_the_file_leaves_them_open(tmp_path):
    text = series(list(hours("2024-02-01", 48).strftime("%d/%m/%Y %H:%M")))
    with pytest.raises(InputError, match=r"row 2, column time: .*profiles.load.date_order"):
        read(tmp_path, text)
    assert read(tmp_path, text, date_order="dmy")[0].time[24] == pd.Timestamp("2024-02-02")
    assert read(tmp_path, text, date_order="mdy")[0].time[0] == pd.Timestamp("2024-01-02")


@pytest.mark.parametrize(
    ("zone", "day", "length"),
    [
        ("Europe/Berlin", "2023-10-29", 25),
        ("Europe/Berlin", "2024-03-31", 23),
        ("Europe/London", "2023-10-29", 25),
        ("America/Denver", "2023-11-05", 25),
    ],
)
@pytest.mark.parametrize("form", [ISO, f"{ISO}%z"])
def test_a_day_on_which_the_clocks_change_keeps_every_step(tmp_path, zone, day, length, form):
    stamps = hours(day, 4 * (length + 24), zone, "15min")
    profiles, load, *_ = read(tmp_path, series(list(stamps.strftime(form))))
    assert np.bincount(profiles.day).tolist() == [4 * length, 96]
    np.testing.assert_allclose(load, np.arange(len(stamps)) / 1000)


def test_short_gaps_are_filled_and_reported(tmp_path):
    values = (np.arange(48) / 1000).astype(object)
    values[30] = "n/a"
    _, load, _, notes = read(tmp_path, series(DAYS.delete([5, 6]), np.delete(values, [5, 6])))
    np.testing.assert_allclose(load, np.arange(48) / 1000)
    assert "3 steps, first at 2024-03-12 05:00" in notes


WEEK = hours("2024-03-12", 168)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (series(DAYS.delete([5, 6, 7])), "gap of 3 h from 2024-03-12 05:00 .*max_gap_hours"),
        (series(DAYS, [0.5] * 40 + [""] * 8), "column load: a gap of 8 h"),
        (series(WEEK.delete(range(48, 72))), "gap of 24 h .*separate_days"),
        (series(DAYS.insert(9, DAYS[8])), "row 11: 2024-03-12 08:00 is also in row 10"),
        (series(DAYS.insert(9, DAYS[8] + pd.Timedelta(minutes=7))), "08:07:00 is off the regular"),
        (series(DAYS.union(hours(DAYS[24], 96, step="15min"))), "does the step change"),
        (series(["2024-02-28 00:00", "2024-02-30 00:00"]), "row 3, column time: .* is no date"),
        ("load\n" + "0.5\n" * 96, "set profiles.load.step_minutes"),
    ],
    ids=range(8),
)
def test_a_faulty_time_column_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_too_many_steps_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_STEPS", 40)
    with pytest.raises(InputError, match="too large: 48 steps"):
        read(tmp_path, series(DAYS))


def test_sample_days_and_a_missing_leap_day_are_no_gaps(tmp_path):
    for second in ("2024-07-20", "2024-03-01"):
        stamps = hours("2024-02-28", 24).union(hours(second, 24))
        assert np.bincount(read(tmp_path, series(stamps))[0].day).tolist() == [24, 24]


PVGIS = (
    "Latitude (decimal degrees):\t47.000\nNominal power of the PV system (c-Si) (kWp):\t8.0\n"
    + series(
        list(hours("2019-06-20", 48).strftime("%Y%m%d:%H11")),
        [f"{4000 * (hour % 24 == 10)},30.1,0" for hour in range(48)],
        "time,P,H_sun,Int",
    )
    + "\nP: PV system power (W)\nPVGIS (c) European Union, 2001-2024\n"
)
NINJA = '# time in UTC, local_time in Europe/Rome\n# {"params": {"capacity": "8"}}\n' + series(
    [f"{t:{ISO}},{t + pd.Timedelta(hours=2):{ISO}}" for t in hours("2019-06-20", 48)],
    [4 * (hour % 24 == 10) for hour in range(48)],
    "time,local_time,electricity",
)


@pytest.mark.parametrize(
    ("pv", "keys"), [(PVGIS, {"timezone": "Europe/Rome"}), (NINJA, {})], ids="pn"
)
def test_an_export_of_another_year_meets_local_quarter_hours(tmp_path, pv, keys):
    load = series(hours("2024-06-20", 192, step="15min"))
    profiles, _, sun, notes = read(tmp_path, load, pv, **keys)
    np.testing.assert_allclose(sun, 0.5 * (profiles.time.hour == 12))
    assert profiles.step_h == 0.25
    assert "5 years earlier" in notes


def test_local_time_beside_utc_needs_its_zone(tmp_path):
    with pytest.raises(InputError, match=r"load.csv: names no time zone.*profiles.load.timezone"):
        read(tmp_path, series(hours("2024-06-20", 48)), PVGIS)


def test_a_leap_day_borrows_from_the_day_before(tmp_path):
    pv = series(hours("2023-02-28", 48), [0.1] * 24 + [0.3] * 24, "time,pv")
    _, _, sun, _ = read(tmp_path, series(hours("2024-02-28", 72)), pv)
    assert sun[::24].tolist() == [0.1, 0.1, 0.3]


def test_series_are_never_matched_by_position(tmp_path):
    with pytest.raises(InputError, match=r"pv.csv: .* has nothing for 2024-03-12"):
        read(tmp_path, series(DAYS), series(hours("2024-07-01", 48), header="time,pv"))
    undated = series(range(48), header="hour,pv")
    with pytest.raises(InputError, match=r"set profiles.pv.start"):
        read(tmp_path, series(DAYS), undated)
    _, load, sun, _ = read(tmp_path, series(DAYS), undated, start="2024-03-12")
    np.testing.assert_allclose(sun, load)


def test_energy_is_divided_by_its_own_step(tmp_path):
    values = [f"500,{1000 if at % 4 == 0 else ''}" for at in range(8)]
    text = series(hours("2024-06-20", 8, step="15min"), values, "time,load_kwh,pv_kwh")
    study = study_in(tmp_path, {"p.csv": text}, profiles={"source": "p.csv"})
    profiles, _ = read_profiles(study.profiles, feeder())
    np.testing.assert_allclose(profiles.shapes[:, [profiles.load_p[1], profiles.sgen[0]]], 0.5)
