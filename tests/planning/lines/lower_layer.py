"""A lower layer that builds nothing: the forecast's losses by AC power flow."""

import math

import numpy as np

from feederplan.grid.injections import flow_of
from feederplan.grid.node_limits import node_limits
from feederplan.grid.radial import build_grid
from feederplan.planning.lines.choice import Evaluation, choose_lines
from feederplan.series import Periods, forecast, undispatched


def all_steps(case):
    steps, day = len(case.profiles.shapes), case.profiles.day
    duration_h, hours = np.full(steps, case.profiles.step_h), np.full(steps, 8760 / steps)
    return Periods(np.arange(steps), np.ones(steps, int), day, duration_h, hours, np.unique(day))


def losses_only(case):
    """An `evaluate` whose result is the mean loss in kW."""
    periods = all_steps(case)

    def evaluate(net, cutoff=math.inf):
        grid = build_grid(net)
        flow = flow_of(grid, net, undispatched(net, forecast(net, case.profiles, periods)))
        limits = node_limits(grid, net, case.study)
        excess = max(
            (limits.vm_min_pu - flow.vm_pu).max(),
            (flow.vm_pu - limits.vm_max_pu).max(),
            (flow.loading_percent - limits.loading_percent).max() / 100,
            0.0,
        )
        loss_kw = 1e3 * flow.loss_mw.mean()
        cost = 8760 * loss_kw * case.study.economics.loss_price_per_kwh + 1e9 * excess
        return Evaluation(cost, cost, excess == 0, loss_kw)

    return evaluate


def chosen(case, deadline=math.inf):
    return choose_lines(case, all_steps(case), losses_only(case), deadline)
