"""What a plan would cost without each of its upgrades, by one linear model that serves them all."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from feederplan.model.active_set import Scope
from feederplan.plan import Without
from feederplan.planning.areas.area_bound import relaxed_jobs
from feederplan.planning.areas.area_jobs import AreaJob, longest_first
from feederplan.planning.areas.division import weakly_coupled_areas
from feederplan.planning.expansion.column_generation import price
from feederplan.planning.expansion.sequential_lp import SequentialLp, SolveRequest
from feederplan.planning.expansion.trials import Optimum
from feederplan.runner import Runner


def needed_upgrades(request: SolveRequest, plan: Optimum, runner: Runner) -> dict[int, Without]:
    """The nodes whose upgrade no other dispatch can replace for less, with the least it costs more.

    Each takes a warm solve, where a test by AC power flow solves the whole network several times.
    """
    request = replace(request, scope=Scope.INTEGERS, opens_sites=False)
    point = request.point(plan.decisions)
    if not (areas := weakly_coupled_areas(request, point)):
        return dict(_needed(SequentialLp(request, plan.decisions, plan.monitored)))
    areas = [areas[at] for at in longest_first(areas, plan.monitored)]
    jobs = zip(areas, relaxed_jobs(request, point, areas, plan)[0], strict=True)
    del point  # with its power flows
    found = runner.fan_out(needed_in_area, {f"upgrades of {area.name}": job for area, job in jobs})
    pairs = zip(areas, found, strict=True)
    return {int(area.nodes[node]): without for area, own in pairs for node, without in own}


def needed_in_area(job: AreaJob) -> list[tuple[int, Without]]:
    return list(_needed(job.search(*job.begun())))


def _needed(search: SequentialLp) -> Iterator[tuple[int, Without]]:
    request, options, chosen = search.request, search.problem.options, search.point.settings.options
    search.activate_for(search.linear.rows_held_by(chosen.astype(float)))
    model = search.model(Scope.INTEGERS)
    job, column = model.builder.job(search.effort()), model.builder.option
    integers = np.flatnonzero(job.program.integer)
    solver, with_all = job.with_fixed(integers, job.present[integers]).relaxed()
    for node in options.node[chosen & (options.upgrade >= 0)].tolist():
        own = (options.node == node) & (column >= 0)
        solver.fix(column[own], (options.upgrade[own] < 0).astype(float))
        if (relaxed := solver.relaxed()).optimal:
            priced = price(model, relaxed, search.accuracy, scope=Scope.DISPATCH)
            more = priced.bound - model.builder.money * with_all.objective
            fine = request.problem.penalty * priced.shortfall_mw
            if more > fine / 2:
                yield node, Without(math.inf if fine else more, is_least=True)
        solver.fix(column[own], chosen[own].astype(float))
