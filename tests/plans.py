"""Plans made by hand, and small whole runs."""

import copy
import functools
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd

from feederplan.analysis.explanation import explain
from feederplan.days.selection import every_step
from feederplan.flows.plan_and_verify import plan_until_it_holds
from feederplan.partition.clusters import partition
from feederplan.partition.sensitivities import sensitivities
from feederplan.plan import Investment, Plan
from feederplan.publishing.tables import run_contents
from feederplan.runner import Inline
from feederplan.series import forecast, undispatched
from feederplan.topology.start import starting_net
from tests.feeders import chain_feeder, make_case

UNCERTAINTY = {"load_deviation": 0.2, "budget_load_p": 1, "pv_deviation": 0.1, "budget_pv": 1}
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


def whole_run(case):
    """Every stage after reading, in this process."""
    net, periods, runner = starting_net(case), every_step(case.profiles), Inline()
    slopes = sensitivities(case, net, periods, runner)
    parts = partition(case, net, periods, slopes)
    outcome = plan_until_it_holds(case, periods, parts.clusters, runner)
    return run_contents(case, case.findings, slopes, parts, outcome, explain(case, outcome, runner))


@functools.cache
def storage_run(robust=False, holds=True):
    """Storage holds the export limit of a small feeder with text ids. Do not change the result."""
    tables = {"limits": {"max_export_mw": 0.5}, "partition": {"method": "exact"}}
    if holds:
        tables["storage"] = {"buses": [2]}
    if robust:
        tables["uncertainty"] = UNCERTAINTY
    case = sunny_case(**tables)
    case.net.bus["label"] = ["source", "=mill", "farm"]
    case.net.bus["geo"] = [f'{{"type": "Point", "coordinates": [{x}, 5]}}' for x in range(3)]
    case.net.load["label"] = ["L1", "L2"]
    pp.create_storage(case.net, 1, 0.01, max_e_mwh=1.0)
    profiles = replace(case.profiles, storage=pd.Series([2]))
    return whole_run(replace(case, profiles=profiles))
