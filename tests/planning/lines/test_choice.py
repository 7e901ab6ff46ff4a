import copy
import math
from itertools import compress, product

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from feederplan.errors import InputError
from feederplan.grid.radial import build_grid
from feederplan.planning.lines import choice
from feederplan.planning.lines.choice import Evaluation, choose_lines
from feederplan.topology.start import starting_net
from tests.feeders import LINE, chain_feeder, make_case, random_feeder
from tests.planning.lines.lower_layer import all_steps, chosen, losses_only

pytestmark = pytest.mark.slow

ALL = {"switchable": "all"}


def line(one, other, length_km=1.0):
    return {"from_bus": one, "to_bus": other, "length_km": length_km}


def tangled_case(seed):
    """Two ties, a second source, a new load, an empty junction and candidates to all of them."""
    random = np.random.default_rng(seed)
    net = random_feeder(5, seed, pv_mw=2.0 * (seed % 2))
    source, new, empty = pp.create_buses(net, 3, 10.0)
    pp.create_ext_grid(net, source, vm_pu=1.01)
    pp.create_load(net, new, 0.8, 0.2)
    ties = [(source, random.integers(1, 5)), random.choice(5, 2, replace=False)]
    for ends in ties:
        pp.create_line_from_parameters(net, *ends, 1.0, **LINE, in_service=False)
    routes = [(new, empty), (empty, random.integers(5)), (new, random.integers(5))]
    candidates = [line(*ends, random.uniform(0.2, 1.2)) for ends in routes]
    lines = {"switchable": [1, 2, 3, 4, 5], "capex_per_km": 30_000}
    shapes = {"load": [0.4, 1.0, 0.7], "pv": [1.0, 0.0, 0.5]} if seed % 3 else None
    return make_case(net, shapes, candidates, lines=lines, limits={"vm_min_pu": 0.975})


def radial_nets(case):
    """Every state of the lines that is radial and supplies all loads, with its annuity."""
    full = copy.deepcopy(case.net)
    for index, row in case.candidates.iterrows():
        ends = int(row.from_bus), int(row.to_bus)
        pp.create_line_from_parameters(full, *ends, row.length_km, **LINE, index=index)
    free = [*case.study.lines.switchable, *case.candidates.index]
    for states in product([False, True], repeat=len(free)):
        full.line.loc[free, "in_service"] = states
        graph = nx.Graph(
            full.line[["from_bus", "to_bus"]][full.line.in_service].to_numpy().tolist()
        )
        graph.add_edges_from(("grid", bus) for bus in full.ext_grid.bus)
        if nx.is_tree(graph) and set(full.load.bus) <= set(graph):
            capex = case.candidates.capex.reindex(list(compress(free, states))).sum()
            yield full, capex * case.study.economics.annuity(40)


def brute_force(case):
    evaluate = losses_only(case)
    return min(evaluate(net).upper_bound + annuity for net, annuity in radial_nets(case))


@pytest.mark.parametrize("seed", range(3))
def test_listing_and_searching_equal_brute_force_and_their_bounds_hold(seed, monkeypatch):
    case = tangled_case(seed)
    least = brute_force(case)
    listed = chosen(case)
    assert (listed.lower_bound, listed.upper_bound) == pytest.approx((least, least))
    monkeypatch.setattr(choice, "MOST_LISTED", 1)
    searched = chosen(case)
    assert searched.upper_bound == pytest.approx(least)
    assert 0.97 * least < searched.lower_bound <= least * (1 + 1e-7)


def test_with_other_measures_a_layout_that_looks_poor_can_win():
    case = make_case(ring(3), None, [line(0, 2)], lines={"switchable": [1, 2, 3]}, storage={})
    case.net.switch = case.net.switch[:0]
    case.net.line.loc[3, "in_service"] = False

    def evaluate(net, cutoff=math.inf):
        cost = 1e7 / losses_only(case)(net).result
        return Evaluation(cost, cost if cost < cutoff else math.inf, cost < cutoff, None)

    least = min(evaluate(net).upper_bound + annuity for net, annuity in radial_nets(case))
    found = choose_lines(case, all_steps(case), evaluate, math.inf)
    assert found.lower_bound == pytest.approx(found.upper_bound)
    assert found.upper_bound == pytest.approx(least)


def test_baran_and_wu_reaches_its_optimum_with_a_closed_gap():
    found = chosen(make_case(pandapower.networks.case33bw(), lines=ALL))
    pp.runpp(found.net, numba=False)
    assert 1e3 * found.net.res_line.pl_mw.sum() == pytest.approx(139.551, abs=1e-3)
    assert list(found.net.line.index[~found.net.line.in_service]) == [6, 8, 13, 31, 36]
    assert found.lower_bound == pytest.approx(found.upper_bound, rel=1e-4)


def test_without_a_choice_the_network_is_evaluated_once_as_it_is():
    case = make_case(chain_feeder(3))
    found = chosen(case)
    assert starting_net(case) is case.net
    assert (found.evaluated, found.investments) == (1, ())
    assert found.lower_bound == found.upper_bound


def ring(open_by_switch):
    net = chain_feeder(4, c_nf_per_km=300.0)
    pp.create_line_from_parameters(net, 0, 3, 0.5, **LINE | {"c_nf_per_km": 300.0})
    for index, row in net.line.iterrows():
        pp.create_switch(net, row.to_bus, index, "l", closed=index != open_by_switch)
    return net


@pytest.mark.parametrize("open_today", [3, None])
def test_lines_with_switches_are_switched_there(open_today):
    case = make_case(ring(open_today), lines=ALL)
    assert len(build_grid(starting_net(case))) == 4
    found = chosen(case)
    assert found.net.line.in_service.all()
    assert found.net.switch.closed.to_list() == [True, False, True, True]
    assert found.lower_bound == pytest.approx(found.upper_bound)


def test_the_start_is_today_s_network_if_that_is_radial():
    case = make_case(ring(3), None, [line(0, 2)], lines=ALL)
    start = starting_net(case)
    assert start.switch.equals(case.net.switch) and start.line.equals(case.net.line)


def test_a_loop_that_cannot_be_opened_and_a_load_out_of_reach_are_named():
    with pytest.raises(InputError, match="form a loop"):
        starting_net(make_case(ring(None), None, [line(0, 2)]))
    net = chain_feeder(2)
    pp.create_load(net, pp.create_bus(net, 10.0, index=8), 0.1)
    with pytest.raises(InputError, match="nothing supplies bus 8"):
        starting_net(make_case(net, lines=ALL))


def test_a_chain_is_built_through_an_empty_junction_and_no_further():
    net = chain_feeder(2)
    pp.create_buses(net, 3, 10.0)
    pp.create_load(net, 3, 0.2)
    case = make_case(net, None, [line(2, 1), line(2, 3), line(1, 3, 2.5), line(3, 4, 0.1)])
    found = chosen(case)
    assert [(one.element_index, one.bus, one.capex) for one in found.investments] == [
        (1, 2, 80_000),
        (2, 3, 80_000),
    ]
    assert list(found.net.line.index) == list(starting_net(case).line.index) == [0, 1, 2]


@pytest.mark.parametrize(("p_mw", "built"), [(1.0, 0), (6.0, 1)])
def test_a_candidate_beside_a_line_is_built_when_that_is_overloaded(p_mw, built):
    case = make_case(chain_feeder(2, p_mw=p_mw), None, [line(0, 1)], lines={"capex_per_km": 1e7})
    found = chosen(case)
    assert found.evaluation.holds and len(found.investments) == built


def test_a_generator_is_not_cut_off_to_save_its_losses():
    net = chain_feeder(2)
    pp.create_sgen(net, pp.create_bus(net, 10.0), 3.0)
    pp.create_line_from_parameters(net, 1, 2, 1.0, **LINE)
    assert chosen(make_case(net, lines=ALL)).net.line.in_service.all()


def test_an_empty_bus_is_reached_if_pv_pays_there():
    net = chain_feeder(2)
    pp.create_bus(net, 10.0)
    pv = {"max_mw_per_bus": 1.0, "tariff_per_kwh": 0.1}
    case = make_case(net, None, [line(1, 2)], pv=pv)

    def evaluate(net, cutoff):
        return Evaluation(-1e4 * len(net.line), -1e4 * len(net.line), True, None)

    assert len(choose_lines(case, all_steps(case), evaluate, math.inf).investments) == 1


def test_if_nothing_holds_the_least_violation_is_given_without_a_bound():
    found = chosen(make_case(ring(3), lines=ALL, limits={"vm_min_pu": 0.9999}))
    assert not found.evaluation.holds and found.lower_bound is None
    assert found.net.switch.closed[3]


def test_past_the_deadline_one_layout_is_evaluated_and_the_bound_still_holds():
    case = make_case(ring(3), lines=ALL, generators={"min_power_factor": 0.9})
    found = chosen(case, deadline=0.0)
    assert found.evaluated == 1
    assert found.lower_bound <= chosen(case).upper_bound
