"""A program in HiGHS, kept alive so that each further solve starts warm."""

import math
from dataclasses import dataclass, field
from typing import Any

import highspy
import numpy as np
from highspy import HighsBasis as Basis
from highspy import HighsModelStatus as Status
from scipy import sparse

from feederplan.arrays import Floats, Ints
from feederplan.solver.algebra import Program

DECIDED = (Status.kOptimal, Status.kInfeasible, Status.kObjectiveBound)
STOPPED = (Status.kSolutionLimit, Status.kTimeLimit, Status.kInterrupt)
DEVEX = 1  # up to four times as fast here as steepest-edge pricing,
STEEPEST_EDGE, STEEPEST_FROM = 2, 40_000  # which wins from so many rows with integer columns
# A plan needs its linear programs solved even after the study's time limit. This one is far above
# any that was measured: it only ends a solve that hangs.
LP_SECONDS = 1800.0
# On branch-flow models HiGHS's heuristics take most of the time, and branching finds as much.
FAVOUR_PROOF = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_effort": 0.0,
    "mip_pscost_minreliable": 2,
}


class SolverError(RuntimeError):
    """HiGHS failed, which is no fault of the input."""


@dataclass(frozen=True)
class Effort:
    """When branch and cut may stop."""

    gap: float = 1e-6
    absolute_gap: float = 0.0
    nodes: int = 1_000_000
    time_limit_s: float = math.inf
    cutoff: float = math.inf  # no solution that costs more is of interest

    @property
    def options(self) -> dict[str, float]:
        return {
            "mip_rel_gap": self.gap,
            "mip_abs_gap": self.absolute_gap,
            "mip_max_nodes": self.nodes,
            "time_limit": self.time_limit_s,  # a MIP's counts from the start of its solve
        }


@dataclass(frozen=True)
class Solution:
    """The best one found, which has no values if there is none, and a bound on every other."""

    objective: float
    bound: float
    optimal: bool = False
    values: Floats = field(default_factory=lambda: np.empty(0))
    duals: Floats = field(default_factory=lambda: np.empty(0))
    basis: Basis | None = None


def base_options() -> dict[str, Any]:
    """One thread, unless other code has started HiGHS's pool with more: then that is an error."""
    probe = highspy.Highs()
    probe.silent()
    probe.setOptionValue("threads", 1)
    threads = 0 if probe.run() == highspy.HighsStatus.kError else 1
    return {"threads": threads, "simplex_dual_edge_weight_strategy": DEVEX}


class Solver:
    def __init__(self, program: Program, **options: Any) -> None:
        self.program, self._highs = program, highspy.Highs()
        self._highs.silent()
        self._set(**base_options() | options)
        rows, columns = program.matrix.shape
        if rows >= STEEPEST_FROM and program.integer.any():
            self._set(simplex_dual_edge_weight_strategy=STEEPEST_EDGE)
        status = self._highs.passModel(
            *(columns, rows, program.matrix.nnz),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), program.offset),
            *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
            *(program.matrix.indptr, program.matrix.indices, program.matrix.data),
            program.integer.astype(np.int32),
        )
        _require(status, "take a model")

    def start_from(self, columns: Ints, rows: Ints) -> None:
        """Begin with these columns in the basis, each in place of the row that defines it."""
        status = highspy.HighsBasisStatus
        kinds = np.array([status.kLower, status.kUpper, status.kZero, status.kBasic], object)
        lower, upper = np.isfinite(self.program.lower), np.isfinite(self.program.upper)
        of_column = np.where(lower, 0, np.where(upper, 1, 2))
        of_row = np.full(len(self.program.row_lower), 3)
        of_column[columns], of_row[rows] = 3, 0
        basis = Basis()
        basis.col_status, basis.row_status = kinds[of_column].tolist(), kinds[of_row].tolist()
        basis.valid, basis.alien = True, False
        self.resume(basis)

    @property
    def basis(self) -> Basis:
        return self._highs.getBasis()

    def resume(self, basis: Basis) -> None:
        """Begin where another solver of the same program has ended."""
        _require(self._highs.setBasis(basis), "take a basis")

    def relaxed(self, cutoff: float = math.inf) -> Solution:
        """Solve the linear relaxation, which gives duals. Give up past `cutoff`."""
        highs = self._highs
        # An LP's time limit counts from the solver's creation.
        until = highs.getRunTime() + LP_SECONDS
        self._set(solve_relaxation=True, time_limit=until, objective_bound=cutoff)
        # The models are already reduced, so presolve costs more than it saves. The interior point
        # method takes over where the simplex stalls or fails.
        for presolve, method, iterations in (
            ("off", "simplex", 1000 + 8 * highs.getNumRow()),
            ("on", "ipm", highspy.kHighsIInf),
            ("on", "simplex", highspy.kHighsIInf),
        ):
            self._set(presolve=presolve, solver=method, simplex_iteration_limit=iterations)
            status = highs.run()
            if highs.getModelStatus() in DECIDED:
                break
            if highs.getModelStatus() == Status.kTimeLimit:
                raise SolverError(f"HiGHS did not solve a linear program in {LP_SECONDS:,.0f} s")
            highs.clearSolver()
        _require(status, "solve a linear program")
        if highs.getModelStatus() != Status.kOptimal:
            return self._unsolved()
        solution, cost = highs.getSolution(), highs.getObjectiveValue()
        return Solution(cost, cost, True, np.array(solution.col_value), np.array(solution.row_dual))

    def integer(self, effort: Effort, start: tuple[Ints, Floats] | None = None) -> Solution:
        """Solve by branch and cut. `start` gives some columns and their values."""
        highs, is_integer = self._highs, self.program.integer
        if not is_integer.any():
            return self.relaxed()
        highs.clearSolver()
        self._set(solve_relaxation=False, presolve="choose", solver="choose", **effort.options)
        self._set(simplex_iteration_limit=highspy.kHighsIInf, objective_bound=math.inf)
        if start is not None:
            highs.setSolution(len(start[0]), start[0].astype(np.int32), start[1])

        def stop_at_cutoff(event: Any) -> None:
            """From release 1.16 on, HiGHS ignores `objective_bound` in branch and cut."""
            event.interrupt(event.data_out.mip_dual_bound >= effort.cutoff)

        highs.cbMipInterrupt.subscribe(stop_at_cutoff)
        try:
            status = highs.run()
        finally:
            highs.cbMipInterrupt.unsubscribe(stop_at_cutoff)
        # After numerical trouble the model has a status, and the caller goes on without a solution.
        if highs.getModelStatus() == Status.kNotset:
            _require(status, "solve a mixed-integer program")
        info = highs.getInfo()
        bound = min(info.mip_dual_bound, effort.cutoff)
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            if highs.getModelStatus() in STOPPED:
                return Solution(math.inf, bound)
            return Solution(math.inf, min(self._unsolved().bound, effort.cutoff))
        values = np.array(highs.getSolution().col_value)
        values[is_integer] = values[is_integer].round()
        optimal = highs.getModelStatus() == Status.kOptimal
        return Solution(info.objective_function_value, bound, optimal, values)

    def reduced_costs(self, solution: Solution) -> Floats:
        return self.program.cost - solution.duals @ self.program.matrix

    def fix(self, columns: Ints, values: Floats) -> None:
        self.confine(columns, values, values)

    def confine(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        status = self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)
        _require(status, "change the bounds of variables")

    def add_cuts(self, cuts: sparse.csr_array) -> None:
        """Add the rows cuts @ x >= 0."""
        count = cuts.shape[0]
        sides = np.zeros(count), np.full(count, np.inf)
        status = self._highs.addRows(count, *sides, cuts.nnz, cuts.indptr, cuts.indices, cuts.data)
        _require(status, "add rows")

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            _require(self._highs.setOptionValue(name, value), f"set {name} to {value}")

    def _unsolved(self) -> Solution:
        is_infeasible = self._highs.getModelStatus() == Status.kInfeasible
        return Solution(math.inf, math.inf if is_infeasible else -math.inf)


def _require(status: highspy.HighsStatus, task: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS could not {task}")
