"""What a plan would cost without each of its upgrades, by one linear model that serves them all."""

import math
from collections.abc import Iterator

import numpy as np

from feederplan.model.active_set import Scope
from feederplan.model.constraints import Constraints
from feederplan.model.decisions import Decisions
from feederplan.plan import Without
from feederplan.planning.expansion.column_generation import price
from feederplan.planning.expansion.sequential_lp import SequentialLp, SolveRequest


def needed_upgrades(
    request: SolveRequest, decisions: Decisions, monitored: Constraints
) -> Iterator[tuple[int, Without]]:
    """The nodes whose upgrade no other dispatch can replace for less, with the least it costs more.

    Each takes a warm solve, where a test by AC power flow solves the whole network several times.
    """
    search, options = SequentialLp(request, decisions, monitored), request.problem.options
    chosen = search.point.settings.options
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
