"""Every line outage of mv_oberrhein, against a loop that calls pandapower for each tie."""

import copy
from collections import Counter
from typing import Any

import pandapower as pp
from common import spread, timed
from pandapower import pandapowerNet
from pandapower.topology import unsupplied_buses

from feederplan.reading.case_reader import read_case
from feederplan.runner import Inline
from feederplan.study.loading import parse_study
from feederplan.verification.outage_check import check_network

STUDY = {"name": "outages", "network": {"source": "pandapower:mv_oberrhein"}, "security": {}}


def measure(repeats: int) -> dict[str, Any]:
    """Ours includes the outages that pandapower confirms. Neither includes reading."""
    case, ours, ratios = read_case(parse_study(STUDY)), [], []
    for _ in range(repeats):
        seconds, check = timed(
            lambda: check_network(case.net, case.study, case.profiles, {}, Inline())
        )
        loop_seconds, verdicts = timed(lambda: by_loop(copy.deepcopy(case.net)))
        if verdicts != {outage.element_index: outage.verdict for outage in check.outages}:
            raise AssertionError("the verdicts differ")
        ours.append(seconds)
        ratios.append(loop_seconds / seconds)
    return {
        "verdicts": Counter(verdicts.values()),
        "seconds": spread(ours),
        "times_as_fast": spread(ratios),
    }


def by_loop(net: pandapowerNet) -> dict[int, str]:
    open_points, verdicts = net.switch.element[~net.switch.closed], {}
    for line in net.line.index.difference(open_points):
        net.line.at[line, "in_service"] = False
        dead, holds = unsupplied_buses(net), []
        for switch, tie in open_points.items():
            if (net.line.from_bus[tie] in dead) != (net.line.to_bus[tie] in dead):
                net.switch.at[switch, "closed"] = True
                pp.runpp(net, numba=False, max_iteration=30)
                loading = max(
                    net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max()
                )
                holds.append(loading <= 100 and net.res_bus.vm_pu.between(0.9, 1.1).all())
                net.switch.at[switch, "closed"] = False
        verdicts[line] = "secure" if any(holds) else "violates" if holds else "no_tie"
        net.line.at[line, "in_service"] = True
    return verdicts
