"""Where a test of each investment would take too long, a linear model settles the upgrades."""

import math
from dataclasses import replace

import pandapower as pp
import pytest

from feederplan.analysis.reasons import reasons
from feederplan.planning.robust import necessity
from tests.feeders import make_case, tree_feeder
from tests.planning.plans import plan_of

CABLE = {"name": "c", "vn_kv": 10, "r_ohm_per_km": 0.15, "x_ohm_per_km": 0.1, "max_i_ka": 0.4}


def overloaded(**tables):
    """Each line carries 1.04 MVA. Curtailment could relieve the first two, but not the last."""
    net = tree_feeder([0, 0, 0], [0.0, 0.0, 1.5], 0.0, length_km=0.1, max_i_ka=0.06, type="cs")
    pp.create_sgens(net, [1, 2], [1.2, 1.4])
    return make_case(
        net,
        upgrades={"lines": "all", "line_types": [CABLE | {"capex_per_km": 80_000}]},
        limits={"curtailment_share": 0.5},
        economics={"curtailment_price_per_kwh": 0.01},
        **tables,
    )


@pytest.mark.parametrize("errors", [{}, {"pv_deviation": 0.1, "budget_pv": 1}])
def test_its_figures_are_at_most_those_of_the_power_flow(errors, monkeypatch):
    case = overloaded(uncertainty=errors)
    exact = plan_of(case).without
    monkeypatch.setattr(necessity, "TEST_WORK", 0)
    plan = plan_of(case)
    assert len(exact) == 3 and plan.without.keys() == exact.keys()
    for place, found in plan.without.items():
        assert found.is_least and not exact[place].is_least
        assert 0.8 * exact[place].more_cost <= found.more_cost <= 1.01 * exact[place].more_cost
    told = {reason.investment.bus: reason for reason in reasons(case, plan, ())}
    assert [told[bus].reason for bus in (1, 2, 3)] == ["economic", "economic", "limit"]
    assert "a year would cost at least " in told[1].message


def test_a_needless_upgrade_gets_the_one_test_and_goes(monkeypatch):
    """An upgrade of the shortest line is slipped into the plan. It is the least expensive."""
    net = tree_feeder([0, 0, 0], [1.5, 1.5, 0.5], 0.0, length_km=[0.3, 0.2, 0.1], max_i_ka=0.06)
    case = make_case(
        net, upgrades={"lines": "all", "line_types": [CABLE | {"capex_per_km": 80_000}]}
    )
    honest, tested = plan_of(case), necessity.without_needless

    def with_one_more(request, plan, runner):
        (measure,), decisions = request.problem.measures, plan.optimum.decisions
        chosen, own = decisions[measure].chosen.copy(), request.problem.grid.bus[measure.node] == 3
        chosen[own] = False
        chosen[(own & measure.is_site).argmax()] = True
        decisions = decisions.with_values(measure, replace(decisions[measure], chosen=chosen))
        cost = request.point(decisions).cost
        assert math.isfinite(cost) and cost > plan.cost
        monkeypatch.setattr(necessity, "TEST_WORK", len(request.problem.grid))
        optimum = replace(plan.optimum, decisions=decisions, cost=cost)
        return tested(request, replace(plan, optimum=optimum, upper_bound=cost), runner)

    monkeypatch.setattr("feederplan.planning.planner.without_needless", with_one_more)
    plan = plan_of(case)
    assert sorted(new.bus for new in plan.investments) == [1, 2]
    assert plan.upper_bound == pytest.approx(honest.upper_bound)
