from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from feederplan.days.selection import every_step, representative_days, with_days
from feederplan.series import forecast
from tests.reading.samples import case_in

STEPS = 96
PEAK, SURPLUS, SUNNIEST = 20 * STEPS + 74, 200 * STEPS + 49, 170 * STEPS + 50


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """Quarter-hours with one peak of load, one of surplus, and one on the generator's feeder."""
    random = np.random.default_rng(0)
    time = pd.date_range("2023-01-01", periods=365 * STEPS, freq="15min")
    season = np.cos(2 * np.pi * time.dayofyear.to_numpy() / 365)
    daily = -np.cos(2 * np.pi * np.arange(len(time)) / STEPS)
    load = 0.5 + 0.1 * season + 0.1 * daily + np.repeat(random.uniform(-0.1, 0.1, 365), STEPS)
    pv = daily.clip(0) * (0.6 - 0.2 * season) * np.repeat(random.uniform(0.2, 1, 365), STEPS)
    load[PEAK], load[SURPLUS], pv[SURPLUS], pv[SUNNIEST] = 1.5, 0, 0.9, 1
    folder = tmp_path_factory.mktemp("year")
    pd.DataFrame({"load": load, "pv": pv}, time).to_parquet(folder / "p.parquet")
    return case_in(folder, profiles={"source": "p.parquet"})


def on_days(case, days):
    profiles = case.study.profiles.model_copy(update={"days": days})
    return representative_days(
        replace(case, study=case.study.model_copy(update={"profiles": profiles}))
    )


def test_extremes_keep_their_steps_and_weigh_one_day(year):
    periods = representative_days(year)
    for step in (PEAK, SURPLUS, SUNNIEST):
        assert periods.steps[periods.first_step == step].tolist() == [1]
        day = periods.take(periods.day == step // STEPS)
        assert (len(day), day.hours_per_year.sum()) == (27, pytest.approx(24))


@pytest.mark.parametrize("days", [1, 2, 3, 12, 400])
def test_days_are_whole_in_order_and_make_a_year(year, days):
    periods = on_days(year, days)
    assert set(periods.day) == set(periods.stands_for)
    assert len(set(periods.day)) == min(days, 365)
    assert (np.diff(periods.first_step) > 0).all()
    np.testing.assert_allclose(np.bincount(periods.day, periods.duration_h)[periods.day], 24)
    assert periods.hours_per_year.sum() == pytest.approx(8760)


def test_twelve_days_keep_the_years_energy_and_are_the_same_each_time(year):
    def energy(periods):
        powers = forecast(year.net, year.profiles, periods)
        return [
            power.sum(axis=0) @ periods.hours_per_year
            for power in (powers.load_p_mw, powers.available_mw)
        ]

    periods = representative_days(year)
    assert energy(periods) == pytest.approx(energy(every_step(year.profiles)), rel=0.02)
    assert (representative_days(year).stands_for == periods.stands_for).all()


def test_all_keeps_every_step(year):
    periods = on_days(year, "all")
    assert len(periods) == 365 * STEPS
    np.testing.assert_allclose(periods.hours_per_year, 0.25)


def test_a_day_that_joins_takes_its_weight_from_the_day_that_stood_for_it(year):
    def weight(periods, day):
        return periods.hours_per_year[periods.day == day].sum()

    before = representative_days(year)
    new = np.setdiff1d(np.arange(365), before.day)[0]
    old = before.stands_for[new]
    after = with_days(year.profiles, before, [new, old])
    assert [(after.day == day).sum() for day in (new, old)] == [STEPS, STEPS]
    assert (weight(after, new), weight(after, old)) == pytest.approx((24, weight(before, old) - 24))
    assert after.hours_per_year.sum() == pytest.approx(8760)


def test_days_that_repeat_each_other_need_only_one(tmp_path):
    text = "hour,load,pv\n" + "".join(f"{hour},0.5,0\n" for hour in range(240))
    periods = representative_days(
        case_in(tmp_path, {"p.csv": text}, profiles={"source": "p.csv", "days": 6})
    )
    assert len(set(periods.day)) == 2
    assert periods.hours_per_year.sum() == pytest.approx(8760)
