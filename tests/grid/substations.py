"""Substations as operators have them, each with a 20 kV feeder of three loads."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd

from tests.feeders import empty_net

CABLE = {"r_ohm_per_km": 0.21, "x_ohm_per_km": 0.13, "c_nf_per_km": 250.0, "max_i_ka": 0.36}
TAP = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_pos": 0}
TAP |= {"tap_step_percent": 1.5, "tap_changer_type": "Ratio"}


def _feeder():
    """Bus 0 is the source at 110 kV, and bus 1 the busbar, which nothing feeds yet."""
    return copy.deepcopy(_first_feeder())


@cache
def _first_feeder():
    net = empty_net()
    pp.create_buses(net, 5, [110.0, 20.0, 20.0, 20.0, 20.0])
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [1, 2, 3], [2, 3, 4], 5.0, **CABLE)
    pp.create_loads(net, [2, 3, 4], 2.2, 0.7)
    return net


def _trafo(net, high=0, low=1, sn_mva=16.0, **changes):
    values = {"vk_percent": 11.0, "vkr_percent": 0.4, "pfe_kw": 12.0, "i0_percent": 0.1}
    values |= {"shift_degree": 150, **TAP, **changes}
    kv = net.bus.vn_kv[[high, low]]
    return pp.create_transformer_from_parameters(net, high, low, sn_mva, *kv, **values)


def _tabled(net, trafos):
    steps = np.arange(-4, 5)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": steps, "voltage_ratio": 1 + steps / 70 + steps**2 / 900}
    ).assign(angle_deg=0.0, vk_percent=11 + steps / 4, vkr_percent=0.4 + steps / 50)
    net.trafo.loc[trafos, ["tap_dependency_table", "id_characteristic_table"]] = True, 0


def tails():
    net = _feeder()
    for sn_mva, km in ((16.0, 0.03), (10.0, 0.08)):
        bus = pp.create_bus(net, 20.0)
        _trafo(net, 0, bus, sn_mva)
        pp.create_line_from_parameters(net, bus, 1, km, **CABLE)
    return net


def coupler():
    net = _feeder()
    other = pp.create_bus(net, 20.0)
    _trafo(net)
    _trafo(net, 0, other, tap_pos=1, tap_side="lv")
    pp.create_switch(net, 1, other, "b", z_ohm=0.002)
    pp.create_load(net, other, 4.0, 1.0)
    return net


def infeeds():
    net = _feeder()
    other = pp.create_bus(net, 110.0)
    pp.create_ext_grid(net, other, 1.01, va_degree=1.0)
    _trafo(net)
    _trafo(net, other)
    return net


def three_windings(**changes):
    net = _feeder()
    tertiary = pp.create_bus(net, 10.0)
    ratings, vk = (110, 21, 10.5, 40, 30, 12), (12, 5, 12, 0.3, 0.35, 0.4)
    values = TAP | {"tap_pos": 1, "tap_step_degree": 0.0, "shift_lv_degree": 150} | changes
    pp.create_transformer3w_from_parameters(net, 0, 1, tertiary, *ratings, *vk, 25, 0.2, **values)
    pp.create_load(net, tertiary, 3.0, 1.0)
    return net


def twin_three_windings():
    """In parallel, each with an idle tertiary of its own."""
    net = three_windings()
    net.load = net.load.drop(3)
    net.trafo3w = pd.concat([net.trafo3w] * 2, ignore_index=True)
    net.trafo3w["lv_bus"] = [5, pp.create_bus(net, 10.0)]
    return net


def unequal_three_windings():
    net = twin_three_windings()
    net.trafo3w.loc[1, ["vk_hv_percent", "sn_hv_mva", "tap_pos"]] = 13.0, 45.0, 0
    return net


def three_windings_beside_two():
    net = three_windings(shift_mv_degree=150)
    _trafo(net, tap_pos=-2)
    return net


def three_windings_and_a_small_one():
    """The small one is overloaded, and feeds a bus of its own."""
    net = three_windings()
    pp.create_switch(net, 1, 0, "t3")
    _trafo(net, 0, bus := pp.create_bus(net, 20.0), 4.0)
    pp.create_load(net, bus, 5.0, 1.0)
    return net


def holders(max_q_mvar=0.8, count=2):
    net = _feeder()
    _trafo(net)
    pp.create_gen(net, 4, 1.0, 0.965, min_q_mvar=-0.8, max_q_mvar=max_q_mvar)
    pp.create_gen(net, 2, 0.5, 1.0, min_q_mvar=-0.2, max_q_mvar=0.2, in_service=count > 1)
    return net


def regulator():
    net = _feeder()
    _trafo(net, **dict.fromkeys(TAP))
    net.line.loc[1, "from_bus"] = behind = pp.create_bus(net, 20.0)
    small = {"vk_percent": 0.01, "vkr_percent": 0.001, "pfe_kw": 0.0, "i0_percent": 0.0}
    _trafo(net, 2, behind, 8.0, **small, shift_degree=0, tap_side="lv", tap_pos=2)
    return net


def tap_table():
    """With a second changer."""
    net = _feeder()
    second = {name.replace("tap", "tap2"): value for name, value in TAP.items()}
    _tabled(net, [_trafo(net, tap_pos=2, **second | {"tap2_pos": -1})])
    return net


def shared_table():
    net = _feeder()
    other = pp.create_bus(net, 20.0)
    _tabled(net, [_trafo(net, tap_pos=2), _trafo(net, 0, other, tap_pos=-2, tap_side="lv")])
    pp.create_load(net, other, 4.0, 1.0)
    return net


def ring_above():
    """The source is at bus 5, on a ring at 110 kV."""
    net = _feeder()
    _trafo(net)
    one, other = pp.create_buses(net, 2, 110.0)
    net.ext_grid["bus"] = one
    pp.create_lines_from_parameters(net, [one, other, one], [other, 0, 0], 8.0, **CABLE)
    return net
