from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from feederplan.days.selection import representative_days
from feederplan.grid.radial import build_grid
from feederplan.model.active_set import Scope
from feederplan.model.snapshots import Snapshots
from feederplan.planning.dispatch import Dispatcher
from feederplan.planning.expansion.sequential_lp import SolveRequest
from feederplan.planning.robust.exact_dual import exact_worst_case
from feederplan.planning.robust.rounds import first_plan
from feederplan.planning.robust.subproblem import worst_cases_of
from feederplan.planning.robust.worst_cases import dispatch
from feederplan.planning.setup import planning_problem
from feederplan.runner import Inline
from feederplan.series import forecast
from feederplan.solver.highs import Effort
from tests.feeders import make_case, random_feeder, tree_feeder
from tests.planning import brute_force as truth
from tests.planning.plans import built, plan_of, solved_nets

pytestmark = pytest.mark.slow

SHAPES = {"load": truth.LOAD_SHAPE, "pv": truth.PV_SHAPE}
PRICES = {"capex_per_kw": truth.PER_MW / 100, "capex_per_kwh": truth.PER_MWH / 100}
ANY_SIZE = {"min_mw_per_site": 1e-6}  # as brute force has it
DAY = {"load": [0.4, 0.5, 0.4, 0.6, 1.0, 0.7], "pv": [0.0, 0.6, 0.85, 0.5, 0.0, 0.0]}


def tiny_feeder(seed):
    random = np.random.default_rng(seed)
    lines = [(int(random.integers(bus)), bus, random.uniform(2, 4)) for bus in (1, 2, 3)]
    candidates = [(bus, 4, random.uniform(1, 4)) for bus in (1, 2, 3)]
    load = random.uniform(0.3, 0.7, 4) * (1 + 0.25j)
    pv = np.array([0, 0, random.uniform(0.8, 1.2), random.uniform(1.2, 1.8)])
    return truth.Feeder(lines, candidates, load, pv, 4, 1.025, random.uniform(1.2, 2.0))


def case_of(feeder, *, closed=False, **solve):
    lines = [*feeder.lines, feeder.candidates[0]]
    parents, _, lengths = zip(*lines, strict=True)
    net = tree_feeder(parents, feeder.load.real, feeder.load.imag, length_km=list(lengths))
    pp.create_sgens(net, np.flatnonzero(feeder.pv) + 1, feeder.pv[feeder.pv > 0])
    keys = ("from_bus", "to_bus", "length_km")
    candidates = (
        None if closed else [dict(zip(keys, new, strict=True)) for new in feeder.candidates]
    )
    net.line = net.line if closed else net.line.drop(3)
    return make_case(
        net,
        SHAPES,
        candidates,
        limits={"vm_max_pu": feeder.vm_max, "max_export_mw": feeder.max_export},
        uncertainty={
            "load_deviation": feeder.load_deviation,
            "pv_deviation": feeder.pv_deviation,
            "budget_load_p": feeder.budget,
            "budget_pv": feeder.budget,
        },
        lines={"capex_per_km": 10 * truth.PER_KM, "lifetime_years": 10},
        storage={"buses": [feeder.store], "lifetime_years": 10} | PRICES | ANY_SIZE,
        economics={"discount_rate": 0},
        solve={"gap": 1e-3} | solve,
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_plan_equals_brute_force_over_all_trees_and_corners(seed):
    feeder = tiny_feeder(seed)
    plan, optimum = plan_of(case_of(feeder)), truth.optimum(feeder)
    assert plan.robustness == "proved"
    assert plan.upper_bound == pytest.approx(optimum, rel=2e-3)
    assert plan.lower_bound <= optimum * (1 + 3e-4)
    assert plan.upper_bound - plan.lower_bound <= 1.1e-3 * optimum


@pytest.mark.parametrize("seed", range(3))
def test_the_search_and_the_exact_dual_find_the_same_worst_case(seed):
    case = case_of(replace(tiny_feeder(seed), budget=2), closed=True, worst_case="search")
    problem = planning_problem(case, case.net, representative_days(case), {0: 0})
    request = SolveRequest(problem, Snapshots.of(problem), Scope.INTEGERS, 1e-4)
    plan = first_plan(request, Inline())
    exact = exact_worst_case(problem, plan.optimum.decisions, 0.5, Effort(0.0))
    proved = dispatch(request, plan.optimum, exact.deviation)
    searched = worst_cases_of(request, plan.optimum, plan.scenarios[0], Inline())
    assert searched.bound == np.inf
    assert searched.cost == pytest.approx(proved.cost, rel=1e-3)
    assert proved.cost <= plan.upper_bound


def test_a_budget_of_nothing_is_the_forecast_and_cost_never_falls_with_the_budget():
    cases = [case_of(replace(tiny_feeder(5), budget=budget), closed=True) for budget in range(4)]
    costs = [plan_of(case).upper_bound for case in cases]
    certain = cases[1].study.model_copy(update={"uncertainty": type(cases[1].study.uncertainty)()})
    assert costs[0] == plan_of(replace(cases[1], study=certain)).upper_bound
    assert costs[1] > 1.05 * costs[0]
    assert (np.diff(costs) >= -1e-3 * costs[-1]).all()


def test_a_searched_plan_says_so():
    plan = plan_of(case_of(tiny_feeder(1), closed=True, worst_case="search", gap=1e-6))
    assert plan.robustness == "searched"
    assert any("searched" in note for note in plan.notes)


def sunny_case(seed, **tables):
    uncertainty = {"load_deviation": 0.1, "pv_deviation": 0.15, "budget_pv": 2}
    defaults = {
        "limits": {"vm_max_pu": 1.03, "max_export_mw": 2.0},
        "uncertainty": uncertainty | {"budget_load_p": 3, "budget_load_q": 3},
        "storage": {},
    }
    return make_case(random_feeder(10, seed, load_mw=2.0, pv_mw=4.5), DAY, **defaults | tables)


HALVES = {bus: int(bus > 4) for bus in range(10)}


@pytest.mark.parametrize("seed", range(2))
def test_a_proved_plan_can_be_dispatched_at_random_corners(seed):
    case = sunny_case(seed)
    plan, random = plan_of(case), np.random.default_rng(seed)
    assert plan.robustness == "proved"
    expected = forecast(plan.net, case.profiles, plan.periods)

    def off(values, budget, share):
        chosen = random.random(values.shape).argsort(axis=0) < budget
        return values * (1 + share * chosen)

    for _ in range(2):
        realisation = replace(
            expected,
            load_p_mw=off(expected.load_p_mw, 3, -0.1),
            load_q_mvar=off(expected.load_q_mvar, 3, -0.1),
            available_mw=off(expected.available_mw, 2, 0.15),
        )
        dispatcher = Dispatcher(plan.net, case.study, plan.clusters, build_grid(plan.net))
        for net in solved_nets(plan.net, dispatcher.least_cost(realisation, plan.periods)):
            assert net.res_bus.vm_pu.max() <= 1.03 + 5e-5
            assert -net.res_ext_grid.p_mw.sum() <= 2.0 + 2e-4


def test_clusters_cost_what_one_model_costs_and_each_bound_holds_for_the_other():
    one, other = (
        plan_of(sunny_case(3, solve={"method": method}), HALVES)
        for method in ("clustered", "centralized")
    )
    assert built(one, "storage")
    assert one.upper_bound == pytest.approx(other.upper_bound, rel=0.01)
    assert max(one.lower_bound, other.lower_bound) <= min(one.upper_bound, other.upper_bound)


def test_a_budget_for_each_cluster_costs_more_than_the_same_for_the_network():
    narrow = {"pv_deviation": 0.15, "budget_pv": 1}
    network, each = (
        plan_of(sunny_case(0, uncertainty=narrow | {"scope": scope}), HALVES)
        for scope in ("network", "cluster")
    )
    assert each.lower_bound > network.upper_bound


def test_the_order_and_numbering_of_the_input_leave_the_cost_alone():
    case = sunny_case(2)
    net, order = (
        random_feeder(10, 2, load_mw=2.0, pv_mw=4.5),
        np.random.default_rng(0).permutation(10),
    )
    net.line[["from_bus", "to_bus"]] = net.line[["to_bus", "from_bus"]].to_numpy()
    pp.toolbox.reindex_buses(net, dict(enumerate((7 * order + 3).tolist())))
    for element in ("bus", "line", "load", "sgen"):
        net[element] = net[element].sample(frac=1, random_state=1)
    shuffled = plan_of(replace(case, net=net))
    assert shuffled.upper_bound == pytest.approx(plan_of(case).upper_bound, rel=0.005)
