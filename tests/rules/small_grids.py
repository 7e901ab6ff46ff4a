"""Low-voltage grids that can be worked by hand, and their whole runs."""

import pandapower as pp

from feederplan.days.selection import representative_days
from feederplan.flows.plan_and_verify import plan_until_it_holds
from feederplan.grid.radial import build_grid
from feederplan.runner import Inline
from tests.feeders import empty_net

CABLE = {
    "name": "NAYY 150",
    "vn_kv": 0.4,
    "r_ohm_per_km": 0.206,
    "x_ohm_per_km": 0.08,
    "max_i_ka": 0.27,
}
UNIT = {"name": "160 kVA", "vn_hv_kv": 20, "vn_lv_kv": 0.4, "sn_mva": 0.16, "vk_percent": 4}
FREE_LOSSES = {"loss_price_per_kwh": 0.0}


def add_cable(net, upper, km=0.5):
    lower = pp.create_bus(net, 0.4)
    pp.create_line_from_parameters(net, upper, lower, km, 0.206, 0.08, 0, 0.27, type="cs")
    return lower


def one_plant(p_mw=0.07):
    """Behind 0.103 + j0.040 ohm, from 1.02 x 400 V."""
    net = empty_net()
    pp.create_ext_grid(net, pp.create_bus(net, 0.4), 1.02)
    pp.create_sgen(net, add_cable(net, 0), p_mw, type="PV")
    return net


def station(source_pu=1.0, sn_mva=0.4, step_percent=2.5):
    """Bus 1 is the busbar."""
    net = empty_net()
    pp.create_ext_grid(net, pp.create_bus(net, 20), source_pu)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -2, "tap_max": 2}
    taps |= {"tap_step_percent": step_percent, "tap_changer_type": "Ratio"}
    busbar = pp.create_bus(net, 0.4)
    pp.create_transformer_from_parameters(net, 0, busbar, sn_mva, 20, 0.4, 1.2, 4, 0, 0, **taps)
    return net


def village(source_pu=1.04, feeders=3, **settings):
    """Each feeder has the plant of `one_plant`, which lifts its end by about 4 %."""
    net = station(source_pu, **settings)
    for _ in range(feeders):
        pp.create_sgen(net, end := add_cable(net, 1), 0.07, type="PV")
        pp.create_load(net, end, 0.03)
    return net


def cables(capex_per_km):
    types = [CABLE | {"capex_per_km": capex_per_km}]
    return {"lines": "all", "options": ["add"], "line_types": types}


def outcome_of(case):
    clusters = dict.fromkeys(build_grid(case.net).buses.tolist(), 0)
    return plan_until_it_holds(case, representative_days(case), clusters, Inline())


def kinds_built(outcome):
    assert outcome.holds, outcome.diagnosis
    return sorted(each.kind for each in outcome.plan.investments)
