"""Feeders that plan themselves must add up to a plan of the whole network, and to a true bound."""

import copy
import itertools
import logging
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from feederplan.days.selection import representative_days
from feederplan.grid.radial import build_grid
from feederplan.model.active_set import Scope
from feederplan.model.constraints import Constraints
from feederplan.model.radial import areas as areas_module
from feederplan.model.radial.areas import areas_of, injected_by_rest, swings
from feederplan.model.radial.screening import violated_limits
from feederplan.model.snapshots import Snapshots
from feederplan.planning import lower_layer
from feederplan.planning.areas import coordination
from feederplan.planning.areas.area_bound import bound_by_areas
from feederplan.planning.areas.coordination import Division, by_areas
from feederplan.planning.areas.pricing import path_prices
from feederplan.planning.expansion.optimise import optimise
from feederplan.planning.expansion.sequential_lp import SolveRequest
from feederplan.planning.planner import make_plan
from feederplan.planning.robust import necessity
from feederplan.runner import Inline
from feederplan.verification.verify import verify
from tests.feeders import make_case, tree_feeder
from tests.planning.plans import idle_point, plan_of, problem_of

SHAPES = {"load": [0.4, 0.3, 1.0, 0.7], "pv": [0.3, 1.0, 0.2, 0.0]}
CABLE = {"name": "c", "vn_kv": 10, "r_ohm_per_km": 0.15, "x_ohm_per_km": 0.1, "max_i_ka": 0.4}
UPGRADES = {
    "lines": "all",
    "line_types": [CABLE | {"capex_per_km": 60_000}],
    "options": ["replace"],
}
ERRORS = {"pv_deviation": 0.15, "budget_pv": 3, "load_deviation": 0.1}
ERRORS |= {"budget_load_p": "40%", "budget_load_q": "40%"}
CURTAILS = {"vm_max_pu": 1.04, "curtailment_share": 0.9}
STUDIES = {
    "wires": {"upgrades": {"lines": "all"}, "limits": {"vm_max_pu": 1.04}},
    "inverters": {"upgrades": {"lines": "all"}, "generators": {"min_power_factor": 0.95}},
    "storage": {"storage": {"capex_per_kwh": 30, "capex_per_kw": 30}},
    "capacitors": {"capacitors": {"step_kvar": 150, "capex_per_kvar": 5}},
    "demand": {"flexibility": {"shifting": [{"share": 0.5, "price_per_kwh": 0.01}]}},
    "rule": {"generators": {"preset": "vde_4105_q_of_p"}},
}


@pytest.fixture(autouse=True)
def small_areas(monkeypatch):
    monkeypatch.setattr(areas_module, "LEAST_NETWORK", 0)
    monkeypatch.setattr(areas_module, "LEAST_AREA", 1)


def substation(seed=0, length=3, trafo="40 MVA 110/10 kV"):
    """Three feeders in a row of buses each. The busbar, bus 0, has a load and a generator too."""
    random, count = np.random.default_rng(seed), 3 * length
    parents = [bus if bus % length else 0 for bus in range(count)]
    p_mw = random.uniform(0.2, 0.8, count)
    km = random.uniform(1.0, 2.5, count)
    net = tree_feeder(parents, p_mw, 0.3 * p_mw, length_km=km, max_i_ka=0.2, type="cs")
    pp.create_sgens(net, range(count + 1), random.uniform(0.3, 1.8, count + 1))
    pp.create_load(net, 0, 1.0, 0.4)
    net.ext_grid.bus = pp.create_bus(net, 110.0)
    pp.create_transformer(net, net.ext_grid.bus[0], 0, trafo)
    return net


def case_of(study, seed=0, net=None, **tables):
    tables = {"limits": CURTAILS, "uncertainty": ERRORS} | STUDIES[study] | tables
    return make_case(substation(seed) if net is None else net, SHAPES, **tables)


def safe_request(case):
    problem = problem_of(case)
    return SolveRequest(problem, Snapshots.for_whole_set(problem), Scope.INTEGERS, 0.01)


def centralized(case):
    solve = case.study.solve.model_copy(update={"method": "centralized"})
    return replace(case, study=case.study.model_copy(update={"solve": solve}))


def test_each_feeder_is_an_area_and_each_node_has_one_owner():
    grid = build_grid(substation())
    areas = areas_of(grid)
    assert sorted(sorted(grid.bus[area.feeders]) for area in areas) == [
        [1, 2, 3],
        [4, 5, 6],
        [7, 8, 9],
    ]
    assert all(sorted(grid.bus[area.path]) == [0, 10] for area in areas)
    assert (np.sum([area.owns for area in areas], axis=0) == 1).all()


def test_small_feeders_share_an_area_and_one_long_feeder_has_none(monkeypatch):
    monkeypatch.setattr(areas_module, "LEAST_AREA", 4)
    assert [area.feeders.sum() for area in areas_of(build_grid(substation()))] == [6, 3]
    assert areas_of(build_grid(tree_feeder([0, 0, *range(2, 12)]))) == []


@pytest.mark.parametrize("study", STUDIES)
def test_an_area_has_the_whole_networks_voltages_and_marginal_losses(study):
    request = safe_request(case_of(study))
    point = idle_point(request.problem, request.snapshots)
    division = Division.of(request, Inline(), point.decisions)
    for at, job in division.jobs(None, None, range(3)).items():
        own, has = job.begun()[1], division.areas[at].has
        assert own.flow.vm_pu == pytest.approx(point.flow.vm_pu[has], abs=1e-8)
        assert own.marginal_losses == pytest.approx(point.marginal_losses[has], abs=1e-4)


def test_an_area_pays_for_the_voltage_that_it_gives_the_others():
    """By finite differences: a pu at the busbar costs the second area 1,000 in each period."""
    request = safe_request(case_of("inverters"))
    point = idle_point(request.problem, request.snapshots)
    areas, by_lift = areas_of(point.grid), np.outer([0, 1000.0, 0], np.ones(4))
    with_limit, without = (path_prices(point, areas, each) for each in (by_lift, 0 * by_lift))
    paid = (with_limit[0] - without[0]).sum(axis=0) * point.problem.loss_price
    for step, price in ((1e-3, paid.real), (1e-3j, paid.imag)):
        passive = point.snapshots.passive.copy()
        passive[areas[0].busbar] += step
        there = replace(point, snapshots=replace(point.snapshots, passive=passive))
        lift = (there.flow.vm_pu - point.flow.vm_pu)[areas[1].busbar] / abs(step)
        assert price * point.snapshots.hours == pytest.approx(1000 * lift, abs=0.2)
    assert paid.imag @ point.snapshots.hours > 10
    assert with_limit[1] == pytest.approx(without[1])


@pytest.mark.parametrize("study", ["wires", "rule"])
def test_no_errors_move_the_rest_further_than_its_swing(study):
    request, random = safe_request(case_of(study)), np.random.default_rng(0)
    point = idle_point(request.problem, request.snapshots)
    areas, periods = areas_of(point.grid), np.arange(4)
    shape, furthest = (4, len(point.grid)), 0.0
    for sides in itertools.product((1, -1), repeat=2):
        for _ in range(5):
            errors = point.uncertainty.worst(periods, *(s * random.random(shape) for s in sides))
            there = replace(point, snapshots=Snapshots.of(request.problem, [errors]))
            for area, (up, down) in zip(areas, swings(point, areas), strict=True):
                moved = (injected_by_rest(there, area) - injected_by_rest(point, area))[-1]
                for part in (np.real, np.imag):
                    share = np.maximum(part(moved) / part(up[-1]), -part(moved) / part(down[-1]))
                    furthest = max(furthest, share.max())
    assert 0.6 < furthest <= 1


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("revises", [True, False])
def test_the_areas_plan_holds_at_every_corner_of_the_whole_network(study, seed, revises):
    request = replace(safe_request(case_of(study, seed)), revises=revises)
    assert len(violated_limits(idle_point(request.problem, request.snapshots), Constraints.none()))
    found = by_areas(request, Inline())
    assert found.holds and found.is_by_areas
    assert not len(violated_limits(request.point(found.decisions), Constraints.none()))


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("seed", range(2))
def test_both_methods_bound_each_other(study, seed):
    case = case_of(study, seed)
    plan, whole = plan_of(case), plan_of(centralized(case))
    checked = verify(case, plan, Inline())
    assert checked.holds and not checked.findings and plan.robustness == "proved"
    assert plan.lower_bound <= whole.upper_bound and whole.lower_bound <= plan.upper_bound
    assert plan.upper_bound <= 1.011 * whole.upper_bound


def test_what_a_draft_leaves_violated_is_mended(monkeypatch):
    """Also where the busbar does not drift, as behind a transformer with no impedance."""
    drafts, draft = [], coordination.draft_for_area

    def noted(job):
        drafts.append(draft(job))
        return drafts[-1]

    monkeypatch.setattr(coordination, "draft_for_area", noted)
    case = case_of("inverters", upgrades=None, limits=CURTAILS | {"loading_percent": 70})
    case.net.trafo.vk_percent /= 1000
    case.net.trafo.vkr_percent /= 1000
    request = replace(safe_request(case), scope=Scope.DISPATCH, gap=0.2)
    found = by_areas(request, Inline())
    assert any(each.is_open.any() for each in drafts)
    assert not len(violated_limits(request.point(found.decisions), Constraints.none()))


@pytest.mark.parametrize("seed", range(2))
def test_a_bound_that_is_just_short_rises_at_the_scenarios_own_dispatch(seed):
    safe = safe_request(case_of("inverters", seed, upgrades=None))
    plan, forecast = by_areas(safe, Inline()), replace(safe, snapshots=Snapshots.of(safe.problem))
    first = bound_by_areas(forecast, plan, -np.inf, Inline())
    closer = bound_by_areas(forecast, plan, first + 1e-6, Inline())
    best = optimise(replace(forecast, gap=1e-4), Inline()).cost
    assert first < closer <= best


def cheapest_by_pandapower(case):
    """Every choice of lines for the one type of cable, for a study with one period."""
    annuity, best = case.study.economics.annuity(case.study.upgrades.lifetime_years), np.inf
    for taken in itertools.product((False, True), repeat=len(case.net.line)):
        net, taken = copy.deepcopy(case.net), np.array(taken)
        for column in ("r_ohm_per_km", "x_ohm_per_km", "max_i_ka"):
            net.line.loc[taken, column] = CABLE[column]
        pp.runpp(net, numba=False)
        if net.res_bus.vm_pu.max() <= 1.02 and net.res_line.loading_percent.max() <= 100:
            lost_mwh = 8760 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
            capex = 60_000 * net.line.length_km[taken].sum()
            best = min(best, annuity * capex + case.study.economics.loss_price_per_mwh * lost_mwh)
    return best


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_areas_bound_is_at_most_the_optimum_by_brute_force(seed, caplog):
    net = substation(seed, length=2)
    net.sgen.p_mw *= 1.6
    case = make_case(net, upgrades=UPGRADES, limits={"vm_max_pu": 1.02})
    with caplog.at_level(logging.INFO, "feederplan"):
        plan, best = plan_of(case), cheapest_by_pandapower(case)
    assert "planned in one piece" not in caplog.text
    assert plan.investments
    assert 0.99 * best <= plan.lower_bound <= best * (1 + 2e-4)
    assert plan.upper_bound == pytest.approx(best, rel=0.01)


class Recording(Inline):
    def __init__(self):
        self.jobs = []

    def fan_out(self, function, jobs):
        self.jobs += jobs
        return super().fan_out(function, jobs)


@pytest.mark.parametrize(
    "tables",
    [
        {"limits": CURTAILS | {"max_export_mw": 50}},
        {"pv": {"tariff_per_kwh": 0.02, "max_mw_per_bus": 0.1}},
        {"taps": {"on_load": "all"}},
        {"generators": {"preset": "vde_4105_q_of_v"}},
        {"uncertainty": ERRORS | {"scope": "cluster"}},
        {"storage": {"max_sites": 1}},
        {"limits": CURTAILS | {"trafo_loading_percent": 10}},
        {"solve": {"method": "centralized"}},
    ],
)
def test_what_ties_the_feeders_together_keeps_the_network_whole(tables):
    runner = Recording()
    assert by_areas(safe_request(case_of("inverters", **tables)), runner) is None
    assert runner.jobs == []


def test_a_cap_on_curtailment_that_binds_is_held_in_one_piece(caplog):
    prices = {"curtailment_price_per_kwh": 0.001}
    case = case_of("wires", limits=CURTAILS | {"curtailment_share": 0.002}, economics=prices)
    with caplog.at_level(logging.INFO, "feederplan"):
        plan = plan_of(case)
    assert "planned in one piece" in caplog.text
    assert plan.investments and verify(case, plan, Inline()).holds


@pytest.mark.parametrize(
    ("builds_all", "share", "rounds"), [(False, 0.0, 1), (False, 0.9, 1), (True, 0.9, 2)]
)
def test_areas_revise_a_poor_proposal(builds_all, share, rounds, monkeypatch, caplog):
    """One that fails or costs more than promised at once, and a wasteful one after the bound."""
    limits = {"vm_max_pu": 1.1, "loading_percent": 60, "curtailment_share": share}
    prices = {"curtailment_price_per_kwh": 1.0}
    tables = {"limits": limits, "economics": prices, "uncertainty": {}, "upgrades": UPGRADES}
    usual, propose = plan_of(case := case_of("inverters", **tables)), coordination.propose_for_area

    def poor(job):
        wires = next(m for m in job.request.problem.measures if m.traits.table == "upgrades")
        chosen = replace(job.start[wires], chosen=wires.is_site == builds_all)
        found, decisions = propose(job), job.start.with_values(wires, chosen)
        return replace(found, optimum=replace(found.optimum, decisions=decisions))

    monkeypatch.setattr(coordination, "propose_for_area", poor)
    with caplog.at_level(logging.INFO, "feederplan"):
        plan = plan_of(case)
    assert "planned in one piece" not in caplog.text
    assert plan.investments and verify(case, plan, Inline()).holds
    assert plan.upper_bound == pytest.approx(usual.upper_bound, rel=0.01)
    assert len(plan.rounds) == rounds


@pytest.mark.parametrize("work", [0, necessity.TEST_WORK])
def test_every_investment_gets_its_reason_within_its_area(work, monkeypatch):
    monkeypatch.setattr(necessity, "TEST_WORK", work)
    case, runner = case_of("wires", limits={"vm_max_pu": 1.1, "loading_percent": 60}), Recording()
    plan = make_plan(case, representative_days(case), {0: 0}, runner)
    assert "feeder from bus 1" in runner.jobs
    assert plan.investments and len(plan.without) == len({new.bus for new in plan.investments})


def test_a_finer_plan_starts_with_the_first_ones_limits_and_goes_on_with_its_clock(monkeypatch):
    starts, first_plan = [], lower_layer.first_plan

    def noting(request, runner, start):
        starts.append(start)
        return first_plan(request, runner, start)

    monkeypatch.setattr(lower_layer, "first_plan", noting)
    plan = plan_of(centralized(case_of("storage", solve={"decision_gap": 0.001})))
    assert starts[0] is None and len(starts[1][1]) > 0
    assert [each.step for each in plan.rounds[:2]] == ["safe plan", "safe plan again"]
    assert np.diff([each.seconds for each in plan.rounds]).min() > 0
