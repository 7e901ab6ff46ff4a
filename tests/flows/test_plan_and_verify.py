from dataclasses import replace

import numpy as np
import pytest

from feederplan.days.selection import every_step
from feederplan.flows import plan_and_verify
from feederplan.flows.plan_and_verify import plan_until_it_holds
from feederplan.runner import Inline
from feederplan.tasks import solving
from tests.plans import SUN, sunny_case

EXPORT = {"max_export_mw": 0.5}
CLUSTERS = {0: 0, 1: 0, 2: 0}


def first_day(case):
    """Periods in which the first day stands for all."""
    periods = every_step(case.profiles)
    first = periods.take(periods.day == 0)
    return replace(first, hours_per_year=np.full(24, 365.0), stands_for=0 * periods.stands_for)


def outcome_of(case, periods=None):
    periods = every_step(case.profiles) if periods is None else periods
    return plan_until_it_holds(case, periods, CLUSTERS, Inline())


def test_a_day_outside_the_representative_ones_forces_a_second_round():
    case = sunny_case([0.5, 0.6, 1.0], limits=EXPORT, storage={})
    outcome = outcome_of(case, first_day(case))
    assert outcome.holds
    assert (outcome.days_added, len(outcome.attempts)) == ((2,), 2)
    assert (outcome.year.steps, outcome.year.violation_count) == (72, 0)
    power = sum(built.p_mw for built in outcome.plan.investments)
    assert power == pytest.approx(2.0 - 1.0 - 0.5, abs=0.02)
    assert set(outcome.seconds) == {"plan", "verify", "year"}


def test_a_limit_that_the_model_misses_is_tightened_and_the_bound_stays_true(monkeypatch):
    make_plan, asked = solving.plan_for_outages, []

    def careless(case, *arguments):
        limits = case.study.limits
        loose = limits.model_copy(update={"max_export_mw": limits.max_export_mw + 0.05})
        study = case.study.model_copy(update={"limits": loose})
        asked.append((limits.max_export_mw, make_plan(replace(case, study=study), *arguments)))
        return asked[-1][1]

    monkeypatch.setattr(solving, "plan_for_outages", careless)
    outcome = outcome_of(sunny_case(limits=EXPORT, storage={}))
    assert outcome.holds
    assert [limit for limit, _ in asked] == pytest.approx([0.5, 0.45], abs=2e-3)
    assert outcome.plan.lower_bound == asked[0][1].lower_bound < asked[1][1].lower_bound


def test_a_plan_that_never_mends_ends_and_is_not_verified(monkeypatch):
    case = sunny_case(limits=EXPORT)
    plan = replace(outcome_of(case).plan, holds=True)
    monkeypatch.setattr(solving, "plan_for_outages", lambda *_: plan)
    outcome = outcome_of(case)
    assert not outcome.holds
    assert len(outcome.attempts) <= plan_and_verify.MOST_TIGHTENINGS + 1
    assert "still violated after the last attempt" in outcome.diagnosis[-1]


def test_a_year_that_curtails_too_much_gets_storage():
    limits = EXPORT | {"curtailment_share": 0.02}
    case = sunny_case([0.8, 1.0, 1.0], limits=limits, storage={})
    outcome = outcome_of(case, first_day(case))
    assert outcome.holds
    assert outcome.plan.investments
    assert outcome.year.energy.curtailed <= 0.02001 * 2 * 2.8 / 3 * SUN.sum() * 365 + 0.05


def test_no_plan_says_which_limit_fails_and_which_cap_binds():
    storage = {"buses": [2], "max_mw_per_bus": 0.1}
    outcome = outcome_of(sunny_case(limits=EXPORT, storage=storage))
    (found,) = outcome.verification.violations
    assert not outcome.holds
    assert len(outcome.attempts) == 1
    assert found.limit == "export"
    assert found.excess == pytest.approx(0.4, abs=0.11)
    (sentence,) = outcome.diagnosis
    for words in ("2025-01-01 12:00", "storage.max_mw_per_bus", "limits.curtailment_share"):
        assert words in sentence
