"""What the algorithms rely on, for each entry of `MEASURES`. Each needs a line in `STUDIES`."""

import functools
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from feederplan.measures import MEASURES, allowed_in
from feederplan.model.active_set import Active, ActiveSet, Scope
from feederplan.model.constraints import Constraints
from feederplan.model.radial.linear_model import linear_model
from feederplan.planning.expansion.column_generation import price
from feederplan.planning.expansion.optimise import optimise
from feederplan.planning.expansion.sequential_lp import SequentialLp, SolveRequest
from feederplan.planning.lines.demand import forecast_demand, least_cost_without_lines
from feederplan.planning.lines.layout_bound import relaxed_bound
from feederplan.runner import Inline
from feederplan.solver.highs import Effort
from feederplan.topology.layouts import first_spanning
from feederplan.topology.space import line_space
from feederplan.verification.verify import verify
from tests.feeders import make_case, random_feeder
from tests.planning.plans import idle_point, plan_of, problem_of

pytestmark = pytest.mark.slow

SHAPES = {"load": [0.4, 0.3, 1.0, 0.7], "pv": [0.3, 1.0, 0.2, 0.0]}
STUDIES = {
    "Taps": {"taps": {"on_load": "all"}},
    "Reinforcement": {"upgrades": {"lines": "all"}},
    "Generators": {
        "pv": {"tariff_per_kwh": 0.02, "max_mw_per_bus": 0.5, "om_per_kw_year": 5},
        "generators": {"min_power_factor": 0.9, "at_night": True},
        "limits": {"curtailment_share": 0.1},
    },
    "Storage": {"storage": {"capex_per_site": 500, "min_power_factor": 0.98}},
    "Capacitors": {"capacitors": {"step_kvar": 150, "capex_per_kvar": 40, "capex_per_site": 500}},
    "FlexibleDemand": {"flexibility": {"shifting": [{"share": 1.0, "price_per_kwh": 0.02}]}},
    "Regulation": {"regulators": {"lines": "all", "set_point_range": [0.99, 1.02]}},
}
each_measure = pytest.mark.parametrize("kind", MEASURES, ids=lambda kind: kind.__name__)


def case_with(kind, seed=0):
    """A feeder behind a transformer, whose lowest voltage is 0.01 pu too low with nothing done."""
    net = random_feeder(7, seed, load_mw=4.0, pv_mw=1.5)
    net.ext_grid.bus = pp.create_bus(net, 110.0)
    pp.create_transformer(net, net.ext_grid.bus[0], 0, "25 MVA 110/10 kV")
    lowest = idle_point(problem_of(make_case(net, SHAPES))).flow.vm_pu.min()
    tables = STUDIES[kind.__name__]
    limits = {"vm_min_pu": float(lowest) + 0.01} | tables.get("limits", {})
    economics = {"curtailment_price_per_kwh": 0.01}
    return make_case(
        net, SHAPES, **tables | {"limits": limits, "economics": economics, "solve": {"gap": 0.05}}
    )


plan_with = functools.cache(lambda kind: plan_of(case_with(kind)))


@each_measure
@pytest.mark.parametrize("seed", range(2))
def test_its_pricing_bounds_the_full_model(kind, seed):
    point, random = idle_point(problem_of(case_with(kind, seed))), np.random.default_rng(seed)
    request = SolveRequest(point.problem, point.snapshots, Scope.INTEGERS, 0.05)
    best = optimise(request, Inline())
    assert best.holds
    for decisions in (point.decisions, best.decisions):
        linear = SequentialLp(request, decisions, Constraints.none()).linear
        used, full = ActiveSet.in_use(linear.point), ActiveSet.allowed(linear.point, Scope.INTEGERS)

        def solved(active, linear=linear):
            model = linear_model(linear, active, Scope.INTEGERS, accuracy=0.1)
            _, relaxed = model.builder.job(Effort()).relaxed()
            return model.builder.money * relaxed.objective, price(model, relaxed, 0.1)

        def some(share, active):
            return Active(
                *(each & (random.random(each.shape) < share) for each in vars(active).values())
            )

        least, _ = solved(used | full)
        error = 1e-3 * abs(best.cost)  # of the losses' pieces
        for share in (0.0, 0.3, 0.7):
            cost, priced = solved(used | full.mapped(lambda _, own, share=share: some(share, own)))
            assert priced.bound <= least + error
            assert len(priced.entering) or cost <= least + error


@each_measure
def test_its_costs_equal_verifications(kind):
    case = case_with(kind)
    plan = plan_with(kind)
    verification = verify(case, plan, Inline())
    assert allowed_in(case.study) == [kind]
    assert plan.holds and verification.holds
    assert plan.upper_bound == pytest.approx(verification.total("nominal"), rel=1e-6)


@each_measure
def test_its_relaxation_bounds_the_choice_of_lines(kind):
    case = case_with(kind)
    cost, periods, space = plan_with(kind).upper_bound, problem_of(case).periods, line_space(case)
    demand = forecast_demand(space, periods)
    assert least_cost_without_lines(space, demand) <= cost
    assert relaxed_bound(space, demand, [first_spanning(space)], np.inf, np.inf).value <= cost


@each_measure
def test_its_baselines_only_take_away(kind):
    case = case_with(kind)
    nothing, wires = (
        replace(case, study=f(case.study)) for f in (kind.nothing_built, kind.wires_only)
    )
    assert not plan_of(nothing).investments
    assert all("upgrade" in new.kind for new in plan_of(wires).investments)
