"""Networks with everything that real ones have, and pandapower's verdict on them."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from feederplan.grid.injections import flow_of
from feederplan.grid.radial import build_grid
from feederplan.series import Setpoints, in_service
from tests.feeders import empty_net


def add_line(net, one, other, random, **settings):
    vn_kv = net.bus.vn_kv[one]
    ends = (one, other) if random.random() < 0.5 else (other, one)
    values = {
        "length_km": random.uniform(0.2, 1.0) * (3 if vn_kv > 1 else 0.05),
        "r_ohm_per_km": random.uniform(0.1, 0.6),
        "x_ohm_per_km": random.choice([1e-4, 0.1, 0.35]),
        "c_nf_per_km": random.uniform(0, 400),
        "g_us_per_km": random.uniform(0, 2),
        "max_i_ka": random.uniform(0.1, 0.4),
        "df": random.uniform(0.7, 1),
        "parallel": random.integers(1, 3),
        "index": 3 * len(net.line) + 2,
    }
    return pp.create_line_from_parameters(net, *ends, **values | settings)


def add_trafo(net, one, other, random, **settings):
    high, low = sorted((one, other), key=lambda bus: -net.bus.vn_kv[bus])
    values = {
        "sn_mva": random.uniform(0.4, 1.0),
        "vn_hv_kv": net.bus.vn_kv[high] * random.choice([1, 1.02]),
        "vn_lv_kv": net.bus.vn_kv[low] * random.choice([1, 1.03]),
        "vk_percent": random.uniform(4, 6),
        "vkr_percent": random.uniform(0.5, 1.5),
        "pfe_kw": random.uniform(0, 2),
        "i0_percent": random.uniform(0, 0.6),
        "shift_degree": 150,
        "tap_side": random.choice(["hv", "lv"]),
        "tap_neutral": 1,
        "tap_min": -1,
        "tap_max": 3,
        "tap_pos": random.integers(-1, 4),
        "tap_step_percent": 1.5,
        "tap_changer_type": random.choice(["Ratio", "Ratio", None]),
        "parallel": random.integers(1, 3),
        "df": random.uniform(0.8, 1),
        "index": 2 * len(net.trafo) + 5,
    }
    return pp.create_transformer_from_parameters(net, high, low, **values | settings)


def awkward_net(seed, size=12):
    random = np.random.default_rng(seed)
    net = empty_net()
    net.sn_mva = random.choice([1, 10])
    ids = iter(random.permutation(10 * size).tolist())
    buses = [pp.create_bus(net, 20.0, index=next(ids)) for _ in range(random.integers(1, 3))]
    for bus in buses:
        pp.create_ext_grid(net, bus, vm_pu=random.uniform(0.98, 1.04))
    for _ in range(size):
        upper = buses[random.integers(len(buses))]
        kind = random.choice(["line", "line", "trafo", "trafo", "coupler", "impedance"])
        vn_kv = net.bus.vn_kv[upper]
        other_kv = {20.0: 0.4, 0.4: 20.0}[vn_kv]
        bus = pp.create_bus(net, other_kv if kind == "trafo" else vn_kv, index=next(ids))
        _connect(net, upper, bus, kind, random)
        _populate(net, bus, random)
        buses.append(bus)
    _add_dead_ends(net, buses, ids, random)
    return net


def _connect(net, upper, bus, kind, random):
    if kind == "coupler":
        z_ohm = random.choice([0, 0, 1e-3]) * net.bus.vn_kv[bus] ** 2
        pp.create_switch(net, upper, bus, "b", z_ohm=z_ohm)
    elif kind == "impedance":
        pp.create_impedance(net, bus, upper, 0.01, 0.02, sn_mva=2, gf_pu=1e-4, bf_pu=1e-3)
    else:
        for _ in range(random.choice([1, 1, 2])):
            (add_line if kind == "line" else add_trafo)(net, upper, bus, random)


def _populate(net, bus, random):
    p_mw, q_mvar = random.uniform(0, 0.06), random.uniform(-0.01, 0.03)
    pp.create_load(net, bus, p_mw, q_mvar, scaling=random.uniform(0.5, 1.2))
    extra = random.integers(8)
    if extra == 0:
        pp.create_sgen(net, bus, 0.2, 0.02, scaling=0.8)
    elif extra == 1:
        pp.create_storage(net, bus, -0.03, 1.0, q_mvar=0.01)
    elif extra == 2:
        pp.create_shunt(net, bus, -0.02, 0.001, step=2, vn_kv=net.bus.vn_kv[bus] * 1.05)
    elif extra == 3:
        pp.create_ward(net, bus, 0.01, 0.005, 0.02, -0.01)
    elif extra == 4:
        pp.create_motor(net, bus, 0.02, 0.85, efficiency_percent=90, loading_percent=70)
    elif extra == 5:
        pp.create_load(net, bus, 5.0, in_service=False)


def _add_dead_ends(net, buses, ids, random):
    one, other = random.choice(buses, 2, replace=False)
    vn_kv = net.bus.vn_kv[one]
    add = add_line if vn_kv == net.bus.vn_kv[other] else add_trafo
    pp.create_switch(net, other, add(net, one, other, random), add.__name__[4], closed=False)
    add(net, one, other, random, in_service=False)
    pp.create_switch(net, one, other, "b", closed=False)
    dead = pp.create_bus(net, vn_kv, index=next(ids), in_service=False)
    add_line(net, one, dead, random)
    pp.create_load(net, dead, 1.0)
    pp.create_load(net, pp.create_bus(net, vn_kv, index=next(ids)), 1.0)


def as_given(net):
    """The network's own values as one period."""

    def column(element, name):
        table = in_service(net, element)
        return (table[name] * table.get("scaling", 1)).to_numpy(float)[:, None]

    return Setpoints(
        load_p_mw=column("load", "p_mw"),
        load_q_mvar=column("load", "q_mvar"),
        available_mw=column("sgen", "p_mw"),
        sgen_q_mvar=column("sgen", "q_mvar"),
        storage_p_mw=column("storage", "p_mw"),
        storage_q_mvar=column("storage", "q_mvar"),
        sgen_p_mw=column("sgen", "p_mw"),
        tap_pos=column("trafo", "tap_pos"),
        shunt_step=column("shunt", "step"),
        held_back_mw=0 * column("sgen", "p_mw"),
        load_shift_mw=0 * column("load", "p_mw"),
    )


def assert_as_pandapower(net, grid=None):
    grid = build_grid(net) if grid is None else grid
    flow = flow_of(grid, net, as_given(net))
    pp.runpp(net, numba=False, tolerance_mva=1e-10, max_iteration=50)
    assert flow.converged.all()
    vm_pu = net.res_bus.vm_pu.dropna().sort_index()
    assert list(vm_pu.index) == list(grid.node_of_bus.index)
    assert flow.vm_pu[grid.node_of_bus, 0] == pytest.approx(vm_pu.to_numpy(), abs=1e-7)
    results = pd.concat({"line": net.res_line, "trafo": net.res_trafo})
    members = grid.members.join(results, on=["element", "element_index"]).groupby("node")
    loading = members.loading_percent.max().dropna()
    assert flow.loading_percent[loading.index, 0] == pytest.approx(loading.to_numpy(), abs=1e-3)
    loss_mw = members.pl_mw.sum(min_count=1).dropna()
    assert flow.branch_loss_mw[loss_mw.index, 0] == pytest.approx(loss_mw.to_numpy(), abs=1e-7)
    assert flow.loss_mw[0] == pytest.approx(results.pl_mw.sum(), abs=1e-7)
    assert flow.export_mw[0] == pytest.approx(-net.res_ext_grid.p_mw.sum(), abs=1e-6)
    return flow
