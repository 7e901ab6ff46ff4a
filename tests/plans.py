"""Plans made by hand, and small whole runs."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp

from feederplan.days import every_step
from feederplan.plan import Investment, Plan
from feederplan.series import forecast, undispatched
from tests.feeders import chain_feeder, make_case

SUN = np.clip(np.sin(np.pi * (np.arange(24) - 6) / 12), 0, None).round(6)


def hand_plan(case, net=None, investments=(), periods=None, clusters=None, **setpoints):
    """The forecast with nothing controlled, but for these fields of `Setpoints`."""
    net = copy.deepcopy(case.net) if net is None else net
    periods = every_step(case.profiles) if periods is None else periods
    nominal = undispatched(net, forecast(net, case.profiles, periods))
    nominal = replace(nominal, **{name: np.array(rows, float) for name, rows in setpoints.items()})
    return Plan(
        net=net,
        periods=periods,
        clusters=clusters or dict.fromkeys(net.bus.index.tolist(), 0),
        investments=tuple(investments),
        scenarios={"nominal": nominal, "worst": nominal},
        holds=True,
        lower_bound=None,
        upper_bound=None,
        robustness="searched",
        rounds=(),
    )


def build_storage(net, bus, p_mw, e_mwh, annual_cost=100.0):
    index = pp.create_storage(net, bus, 0.0, max_e_mwh=e_mwh, sn_mva=p_mw, planned=True)
    return Investment("storage", "storage", index, bus, "storage", 1e3, annual_cost, p_mw, e_mwh)


def build_pv(net, bus, p_mw, annual_cost=100.0):
    index = pp.create_sgen(net, bus, p_mw, planned=True)
    return Investment("pv", "sgen", index, bus, "PV", 1e3, annual_cost, p_mw)


def sunny_case(sun=(1.0,), **tables):
    """2 MW of PV behind 1 MW of load, with this much sun on each day."""
    net = chain_feeder(3)
    pp.create_sgen(net, 2, 2.0)
    shapes = {"load": np.ones(24 * len(sun)), "pv": np.outer(sun, SUN).ravel()}
    return make_case(net, shapes, **tables)
