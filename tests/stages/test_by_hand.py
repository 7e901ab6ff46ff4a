"""One line to one load, whose schedule and needs can be worked out on paper."""

import numpy as np
import pytest

from feederplan.runner import INLINE
from feederplan.stages.outlook import outlook_of
from feederplan.stages.staging import staging_of
from tests.feeders import chain_feeder
from tests.stages.studies import (
    NO_LOSSES,
    annuity,
    purchases,
    stage_plans,
    staged,
    staged_case,
    worth,
)

pytestmark = pytest.mark.slow

# A short line that carries 1.2 MW. With 1 MW today and 4 % a year, that is passed in year 5.
RATING_MW = 1.2
TWINS = {"lines": [0], "options": ["twin"], "max_circuits": 2}
EVENING = {"load": [0.4, 0.4, 0.4, 1.0], "pv": [0.0, 1.0, 0.0, 0.0]}
STORAGE = {"buses": [1], "efficiency": 1, "soc_min": 0, "soc_max": 1}


def one_line(growth=0.04, price=50_000, stages=(), length_km=0.01, **tables):
    net = chain_feeder(
        2, p_mw=1.0, q_mvar=0.0, length_km=length_km, max_i_ka=RATING_MW / 10 / 3**0.5
    )
    tables = {"economics": NO_LOSSES, "growth": {"load_per_year": growth}} | tables
    return staged_case(
        net, price and [price], stages={"years": [3, 6, 9], **dict(stages)}, **tables
    )


def with_outlook(case):
    plans = stage_plans(case)
    return outlook_of(plans, staging_of(plans), {0: 0, 1: 0}, INLINE)


def test_a_twin_is_built_in_the_stage_that_needs_it_and_the_need_is_measured():
    outlook = with_outlook(one_line(upgrades=TWINS))
    (twin,) = purchases(outlook.staging)
    assert (twin.stage, twin.first_year) == (1, 4)
    assert twin.present_cost == pytest.approx(50_000 * annuity(40) * worth(4, 9))
    missing = {year: needs[0].missing_mw for year, needs in outlook.needs[0].items() if needs}
    assert missing == pytest.approx({y: 1.04**y - RATING_MW for y in range(5, 10)}, abs=5e-4)


def test_the_need_counts_the_forecast_errors():
    errors = {"load_deviation": 0.1, "budget_load_p": 1}
    outlook = with_outlook(one_line(upgrades=TWINS, uncertainty=errors, stages={"years": [3]}))
    assert purchases(outlook.staging)[0].stage == 0
    assert not outlook.needs[0][2]
    assert outlook.needs[0][3][0].missing_mw == pytest.approx(1.1 * 1.04**3 - RATING_MW, abs=5e-4)


def test_a_lead_time_delays_service_and_prices_are_those_of_that_year():
    stages = {"lead_years": {"line_upgrade": 4}, "price_change_per_year": {"line_upgrade": 0.03}}
    (twin,) = purchases(staged(one_line(upgrades=TWINS, stages=stages)))
    assert (twin.first_year, twin.capex) == (5, pytest.approx(50_000 * 1.03**4))
    assert twin.present_cost == pytest.approx(twin.capex * annuity(40) * worth(5, 9))


def test_years_that_a_lead_time_leaves_short_get_a_warning():
    (warning,) = with_outlook(
        one_line(upgrades=TWINS, stages={"years": [6], "lead_years": {"line_upgrade": 5}})
    ).warnings
    assert "breaks from year 5, and they serve from year 6" in warning.message


def test_a_lead_time_that_cannot_be_met_is_named():
    stages = {"lead_years": {"line_upgrade": 6}}
    outcome = staged(one_line(upgrades=TWINS, stages=stages)).outcome
    assert not outcome.holds
    assert "stage 2, which ends in year 6" in outcome.diagnosis[0]
    assert "lead time of 6 years for line_upgrade cannot be met" in outcome.diagnosis[1]


def test_a_cap_that_cannot_be_kept_is_named():
    stages = {"years": [3, 6], "max_capex": 40_000}
    outcome = staged(one_line(upgrades=TWINS, stages=stages)).outcome
    assert not outcome.holds
    assert "there is no schedule" in outcome.diagnosis[0]
    assert "stage 2 would spend 50,000 of 40,000" in outcome.diagnosis[0]


def test_a_trench_that_is_opened_again_is_paid_again():
    cable = {"name": "c", "vn_kv": 10, "r_ohm_per_km": 0.4, "x_ohm_per_km": 0.3}
    cable |= {"max_i_ka": RATING_MW / 10 / 3**0.5, "capex_per_km": 5e6}

    def capex_by_stage(trench):
        upgrades = {
            "lines": [0],
            "options": ["add"],
            "line_types": [cable | {"trench_capex_per_km": trench}],
        }
        bought = purchases(staged(one_line(0.12, None, {"years": [6, 9]}, upgrades=upgrades)))
        return np.bincount([p.stage for p in bought], [p.capex for p in bought], 2).tolist()

    assert capex_by_stage(1e6) == pytest.approx([50_000, 50_000])
    assert capex_by_stage(4.5e6) == pytest.approx([55_000, 0])


def test_storage_grows_stage_by_stage_within_the_limit_of_its_bus():
    def planned(most_mw):
        return staged(one_line(shapes=EVENING, storage=STORAGE | {"max_mw_per_bus": most_mw}))

    sizes = [each.asset.size[0] for each in purchases(planned(0.3))]
    assert sizes == pytest.approx([1.04**6 - RATING_MW, 1.04**9 - 1.04**6], abs=1e-3)
    assert not planned(0.2).outcome.holds


def test_storage_stands_in_for_a_twin_and_goes_when_its_life_ends():
    storage = STORAGE | {"capex_per_kwh": 10, "capex_per_kw": 10, "lifetime_years": 3}
    case = one_line(shapes=EVENING, storage=storage | {"max_mw_per_bus": 0.18}, upgrades=TWINS)
    outlook = with_outlook(case)
    battery, twin = purchases(outlook.staging)
    assert (battery.asset.kind, battery.stage, twin.stage) == ("storage", 1, 2)
    assert battery.present_cost == pytest.approx(battery.capex * annuity(3) * worth(4, 6))
    assert outlook.staging.outcome.plan.net.storage.empty
    assert [row.year for row in outlook.flexibility if row.in_use_mw] == [5, 6]
    # 0.18 MW covers what is missing up to year 8.
    assert [row.stands_in for row in outlook.flexibility[6:]] == [True, True, False]


def test_pv_that_earns_is_bought_as_the_cap_allows():
    pv = {"buses": [1], "max_mw_per_bus": 0.25, "capex_per_kw": 1000, "tariff_per_kwh": 0.1}
    staging = staged(
        one_line(0.0, shapes=EVENING, pv=pv, stages={"years": [3, 6], "max_capex": 150_000})
    )
    assert [each.capex for each in purchases(staging)] == pytest.approx([1.5e5, 1e5], rel=1e-3)
    assert staging.choice.expected_bound <= staging.choice.steps[0].costs[0]


@pytest.mark.parametrize(
    ("kind", "stages", "tables"),
    [
        (
            "line_regulator",
            [1],
            {"regulators": {"lines": [0], "vm_lower_pu": 1.02, "vm_upper_pu": 1.05}},
        ),
        (
            "capacitor",
            [1, 2],
            {"capacitors": {"step_kvar": 400, "capex_per_kvar": 20, "buses": [1]}},
        ),
    ],
)
def test_what_holds_the_voltage_stays_for_the_later_stages(kind, stages, tables):
    limits = {"vm_min_pu": 0.95, "loading_percent": 500}
    staging = staged(one_line(length_km=10, limits=limits, **tables))
    assert [each.stage for each in purchases(staging)] == stages
    assert staging.outcome.holds
    assert [new.kind for new in staging.outcome.plan.investments] == [kind] * len(stages)
