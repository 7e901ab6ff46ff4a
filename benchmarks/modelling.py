"""What Pyomo would add to the models that go to HiGHS as matrices, and costs where it is used."""

import time
from typing import Any

import numpy as np
import pyomo.environ as pyo
from common import timed
from pandapower.networks import case33bw
from planning import Prepared, example

from feederplan.days.selection import representative_days
from feederplan.planning.lines import layout_bound
from feederplan.planning.lines.demand import forecast_demand
from feederplan.reading.case_reader import read_case
from feederplan.runner import Inline
from feederplan.solver.algebra import Program
from feederplan.solver.pyomo_highs import PyomoSolver
from feederplan.study.loading import parse_study
from feederplan.topology.layouts import first_spanning
from feederplan.topology.space import line_space


class ClusterTimes(Inline):
    """Times each cluster's solve, and the same model's way through Pyomo into HiGHS."""

    def __init__(self) -> None:
        self.seconds = {"models": 0, "solve": 0.0, "pyomo": 0.0}

    def fan_out(self, function, jobs):
        began, results = time.perf_counter(), super().fan_out(function, jobs)
        if any(name.startswith("cluster") for name in jobs):
            self.seconds["solve"] += time.perf_counter() - began
            self.seconds["models"] += len(jobs)
            self.seconds["pyomo"] += timed(lambda: [_in_pyomo(j.program) for j in jobs.values()])[0]
        return results


def measure() -> dict[str, Any]:
    Prepared.of(example("solar-33/robust.toml")).plan(runner := ClusterTimes())
    return {"clusters": runner.seconds, "switching model": _switching_model()}


def _in_pyomo(program: Program) -> PyomoSolver:
    """From ready matrices, which is less work than rules would be."""
    model, matrix = pyo.ConcreteModel(), program.matrix
    bounds = np.column_stack([program.lower, program.upper]).tolist()
    model.x = pyo.Var(range(len(bounds)), bounds=lambda _, column: tuple(bounds[column]))
    model.cost = pyo.Objective(
        expr=sum(c * model.x[i] for i, c in enumerate(program.cost.tolist()) if c)
    )
    model.rows, sides = pyo.ConstraintList(), zip(program.row_lower, program.row_upper, strict=True)
    for row, (lower, upper) in enumerate(sides):
        own = slice(*matrix.indptr[row : row + 2])
        terms = zip(matrix.data[own].tolist(), matrix.indices[own].tolist(), strict=True)
        if own.stop > own.start:
            model.rows.add((lower, sum(value * model.x[i] for value, i in terms), upper))
    return PyomoSolver(model)


def _switching_model() -> dict[str, float]:
    tables = {"name": "baran-wu", "network": {"source": "memory"}, "lines": {"switchable": "all"}}
    case = read_case(parse_study(tables), case33bw())
    space = line_space(case)
    demand, arcs = forecast_demand(space, representative_days(case)), layout_bound.arcs_of(space)
    building, _ = timed(lambda: layout_bound.Relaxation(layout_bound.Data(space, arcs, demand, [])))
    whole, _ = timed(
        lambda: layout_bound.relaxed_bound(space, demand, [first_spanning(space)], np.inf, np.inf)
    )
    return {"pyomo": building, "solve": whole - building}
