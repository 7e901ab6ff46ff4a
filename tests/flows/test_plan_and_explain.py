from dataclasses import replace

import pytest

from feederplan.days.selection import every_step
from feederplan.flows.plan_and_explain import plan_and_explain
from feederplan.runner import Inline
from feederplan.tasks import solving
from tests.feeders import chain_feeder, make_case
from tests.flows.test_plan_and_verify import CLUSTERS, EXPORT, first_day
from tests.plans import sunny_case


def wasteful(monkeypatch, **limits):
    """A planner that builds, where it may, for these tighter limits."""
    make_plan = solving.plan_for_outages

    def plan(case, *arguments):
        if case.study.upgrades or (case.study.storage and case.study.storage.max_sites != 0):
            tighter = case.study.limits.model_copy(update=limits)
            case = replace(case, study=case.study.model_copy(update={"limits": tighter}))
        return replace(make_plan(case, *arguments), lower_bound=1.0)

    monkeypatch.setattr(solving, "plan_for_outages", plan)


def test_a_baseline_that_costs_less_becomes_the_plan(monkeypatch):
    wasteful(monkeypatch, vm_min_pu=0.995)
    case = make_case(chain_feeder(3), upgrades={"lines": "all"})
    outcome, explanation = plan_and_explain(case, every_step(case.profiles), CLUSTERS, Inline())
    assert outcome.holds and not outcome.plan.investments and not explanation.reasons
    assert outcome.plan.lower_bound == 1.0
    plan, *rivals = explanation.baselines
    assert [each.saving_by(plan) for each in rivals] == pytest.approx([0, 0], abs=0.01)


def test_a_baseline_that_fails_on_another_day_does_not(monkeypatch):
    wasteful(monkeypatch, max_export_mw=0.1)
    case = sunny_case([0.7, 0.8], limits=EXPORT, storage={})
    outcome, explanation = plan_and_explain(case, first_day(case), CLUSTERS, Inline())
    assert outcome.holds and outcome.plan.investments
    assert set(outcome.plan.periods.day) == {0, 1}
    assert [each.holds for each in explanation.baselines] == [True, False, False, False]
