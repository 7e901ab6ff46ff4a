"""Staged cases in memory, planned with no server, cache or report."""

from dataclasses import replace

import pandas as pd

from feederplan.days.selection import representative_days
from feederplan.flows.plan_stages import planner_of
from feederplan.future import likeliest
from feederplan.reading.futures import add_dated_connections, read_futures
from feederplan.runner import INLINE
from feederplan.stages.stage_plans import StagePlans
from feederplan.stages.staging import staging_of
from tests.feeders import make_case

RATE = 0.06
NO_LOSSES = {"discount_rate": RATE, "loss_price_per_kwh": 0}


def worth(first, last):
    return sum((1 + RATE) ** -year for year in range(first, last + 1))


def annuity(life):
    return RATE / (1 - (1 + RATE) ** -life)


def staged_case(net, twin_prices=None, **tables):
    """`twin_prices` has one for each line. The other tables are those of `make_case`."""
    case = make_case(net, **tables)
    dated, _ = add_dated_connections(case.study, net)
    futures, _ = read_futures(case.study, net, dated)
    profiles = replace(case.profiles, load_p=pd.Series(0, net.load.index))
    profiles, catalogue = replace(profiles, load_q=profiles.load_p), case.catalogue
    if twin_prices is not None:
        prices = {"element": "line", "element_index": net.line.index, "type": None}
        catalogue = replace(catalogue, prices=pd.DataFrame({**prices, "capex": twin_prices}))
    net = likeliest(futures).network(net, case.study.stages.horizon)
    return replace(case, net=net, futures=futures, profiles=profiles, catalogue=catalogue)


def stage_plans(case):
    clusters = dict.fromkeys(case.net.bus.index, 0)
    return StagePlans(case, representative_days(case), planner_of(clusters, INLINE))


def staged(case):
    return staging_of(stage_plans(case))


def purchases(staging, scenario=0):
    return staging.choice.steps[0].schedules[scenario].purchases
