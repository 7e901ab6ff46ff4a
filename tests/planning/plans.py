"""Plans of small cases, and plain pandapower as their judge."""

import copy

import numpy as np
import pandapower as pp

from feederplan.days.selection import representative_days
from feederplan.grid.radial import build_grid
from feederplan.model.decisions import Decisions
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.snapshots import Snapshots
from feederplan.planning.planner import make_plan
from feederplan.planning.setup import planning_problem
from feederplan.runner import Inline
from feederplan.series import in_service
from feederplan.topology.start import starting_net


def plan_of(case, clusters=None):
    if clusters is None:
        clusters = dict.fromkeys(build_grid(starting_net(case)).buses.tolist(), 0)
    return make_plan(case, representative_days(case), clusters, Inline())


def problem_of(case):
    return planning_problem(case, case.net, representative_days(case), {0: 0})


def idle_point(problem, snapshots=None):
    snapshots = snapshots or Snapshots.of(problem)
    return OperatingPoint(problem, snapshots, Decisions.initial(problem, snapshots))


def built(plan, kind):
    return [each for each in plan.investments if each.kind == kind]


def kinds(plan):
    return {each.kind for each in plan.investments}


def solved_nets(net, setpoints):
    """The network after pandapower's power flow, period by period."""
    net = copy.deepcopy(net)
    for period in range(setpoints.load_p_mw.shape[1]):
        for element, p_mw, q_mvar in (
            ("load", setpoints.load_p_mw, setpoints.load_q_mvar),
            ("sgen", setpoints.sgen_p_mw, setpoints.sgen_q_mvar),
            ("storage", setpoints.storage_p_mw, setpoints.storage_q_mvar),
        ):
            if len(index := in_service(net, element).index):
                values = np.column_stack([p_mw[:, period], q_mvar[:, period]])
                net[element].loc[index, ["p_mw", "q_mvar"]] = values
        net.trafo.loc[in_service(net, "trafo").index, "tap_pos"] = setpoints.tap_pos[:, period]
        pp.runpp(net, numba=False)
        yield net


def extremes(plan, scenario="nominal"):
    """The lowest and highest voltage, the highest loading and the highest export."""
    rows = [
        (
            net.res_bus.vm_pu.drop(0).min(),
            net.res_bus.vm_pu.drop(0).max(),
            max([*net.res_line.loading_percent, *net.res_trafo.loading_percent]),
            -net.res_ext_grid.p_mw.sum(),
        )
        for net in solved_nets(plan.net, plan.scenarios[scenario])
    ]
    low, high, loading, export = np.array(rows).T
    return low.min(), high.max(), loading.max(), export.max()
