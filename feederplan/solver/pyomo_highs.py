"""A Pyomo model in a persistent HiGHS, to which cuts can be added."""

import math
import threading
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.appsi.base import TerminationCondition as Ending
from pyomo.contrib.appsi.solvers import Highs

from feederplan.solver.highs import LP_SECONDS, Effort, SolverError, base_options

# Pyomo redirects the process's output while it solves, which hangs if two threads do so.
_ONE_AT_A_TIME = threading.Lock()


class PyomoSolver:
    """After the first solve, it sees only the changes that come through `add`."""

    def __init__(self, model: pyo.ConcreteModel, **options: Any) -> None:
        self.model, self._highs, self._seconds = model, Highs(), 0.0
        self._options = base_options() | options | {"output_flag": False}
        self._highs.config.load_solution = False
        for change in list(self._highs.update_config):
            self._highs.update_config[change] = False
        with _ONE_AT_A_TIME:
            self._highs.set_instance(model)

    def add(self, constraints: list[Any]) -> None:
        self._highs.add_constraints(constraints)

    def solve(self, effort: Effort | None = None) -> tuple[float, bool, bool]:
        """The bound, whether it is reached, and whether the variables now hold a solution.

        With no effort it solves the linear relaxation. Otherwise it starts from those variables
        that have a value.
        """
        relaxed = {"time_limit": self._seconds + LP_SECONDS}  # counted from the solver's creation
        options = effort.options if effort else relaxed
        self._highs.highs_options = self._options | options | {"solve_relaxation": effort is None}
        self._highs.config.warmstart = effort is not None
        with _ONE_AT_A_TIME:
            found = self._highs.solve(self.model)
        ending, cost, self._seconds = (
            found.termination_condition,
            found.best_feasible_objective,
            found.wallclock_time,
        )
        if ending == Ending.error:
            raise SolverError("HiGHS could not solve the switching model")
        if cost is None or not math.isfinite(cost) or not (effort or ending == Ending.optimal):
            return (math.inf if ending == Ending.infeasible else -math.inf), False, False
        self._highs.load_vars()
        return (found.best_objective_bound if effort else cost), ending == Ending.optimal, True
