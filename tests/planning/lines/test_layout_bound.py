import copy
import math
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from feederplan.grid.radial import build_grid
from feederplan.grid.upgrade_options import apply_upgrades, upgrade_options
from feederplan.planning.lines.demand import forecast_demand
from feederplan.planning.lines.layout_bound import relaxed_bound
from feederplan.topology.layouts import every_layout, first_spanning
from feederplan.topology.space import line_space
from tests.feeders import LINE, chain_feeder, make_case
from tests.grid.nets import awkward_net
from tests.planning.lines.lower_layer import all_steps, chosen, losses_only

pytestmark = pytest.mark.slow

ALL = {"switchable": "all"}


def bound_of(case):
    space = line_space(case)
    demand = forecast_demand(space, all_steps(case))
    return relaxed_bound(space, demand, [first_spanning(space)], math.inf, math.inf).value


def triangle(**settings):
    net = chain_feeder(3, **settings)
    pp.create_line_from_parameters(net, 0, 2, 3.0, **LINE, in_service=False)
    return net


def layouts_of(case):
    space = line_space(case)
    return [space.network(layout) for layout in every_layout(space, space.is_required, 100)]


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_it_holds_and_is_close_on_awkward_networks(seed):
    net = awkward_net(seed, size=7)
    net.load = net.load.iloc[:-1]  # nothing reaches that one
    limits = {"vm_min_pu": 0.7, "vm_max_pu": 1.3, "loading_percent": 500}
    case = make_case(net, lines=ALL, limits=limits)
    least = chosen(case).upper_bound
    assert 0.9 * least < bound_of(case) <= least * (1 + 1e-6)


def test_it_prices_upgrades():
    case = make_case(triangle(p_mw=[7.0, 1.0]), lines=ALL, upgrades={"lines": [0]})
    costs = []
    for net in layouts_of(case):
        options = upgrade_options(case, net, build_grid(net))
        for option in range(len(options)):
            upgraded = copy.deepcopy(net)
            apply_upgrades(upgraded, options, [option])
            costs.append(options.annual_cost[option] + losses_only(case)(upgraded).upper_bound)
    assert bound_of(case) == pytest.approx(min(costs), rel=1e-3)


def test_it_counts_on_pv_and_its_reactive_power():
    pv = {"buses": [2], "max_mw_per_bus": 0.4, "capex_per_kw": 0, "tariff_per_kwh": 0.01}
    case = make_case(triangle(q_mvar=0.4), lines=ALL, pv=pv, generators={"min_power_factor": 0.8})
    costs = []
    for net in layouts_of(case):
        pp.create_load(net, 2, -0.4, -0.3)
        with_pv = replace(make_case(net), study=case.study)
        costs.append(losses_only(with_pv)(net).upper_bound - 400 * 8760 * 0.01)
    assert bound_of(case) == pytest.approx(min(costs), rel=1e-4)


def test_with_storage_it_is_the_cost_of_a_flat_load():
    stored = make_case(triangle(), {"load": [0.2, 1.8]}, lines=ALL, storage={}, solve={"gap": 1e-4})
    flat = chosen(make_case(triangle(), lines=ALL)).upper_bound
    assert bound_of(stored) == pytest.approx(flat, rel=1e-3)


def test_a_loop_that_feeds_itself_does_not_count_as_supplied():
    net = chain_feeder(4, p_mw=[0.0, 1.0, 0.0], q_mvar=0.0)
    net.line = net.line.drop(0)
    pp.create_line_from_parameters(net, 1, 3, 1.0, **LINE, in_service=False)
    pp.create_sgen(net, 2, 1.0)
    case = make_case(net, None, [{"from_bus": 0, "to_bus": 1, "length_km": 1.0}], lines=ALL)
    assert bound_of(case) == pytest.approx(80_000 * case.study.economics.annuity(40))


def test_there_is_none_where_taps_move():
    assert bound_of(make_case(triangle(), lines=ALL, taps={"fixed": "all"})) == -np.inf
