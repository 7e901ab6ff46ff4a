"""From a Pyomo model to HiGHS and back.

Pyomo's own interfaces hand HiGHS one row at a time, which costs more than solving these models.
"""

import math
from dataclasses import dataclass

import highspy
import numpy as np
import pyomo.kernel as pmo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from feederplan.arrays import Bools, Floats, Ints

NEGLIGIBLE = 1e-7
DECIDED = (
    highspy.HighsModelStatus.kOptimal,
    highspy.HighsModelStatus.kInfeasible,
    highspy.HighsModelStatus.kObjectiveBound,
)
DEVEX = 1  # up to four times as fast here as steepest-edge pricing


@dataclass(frozen=True)
class Program:
    """A model as matrices, to be minimised. Columns and rows are in the model's order."""

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Bools
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats


@dataclass(frozen=True)
class Effort:
    """When a search for whole numbers may stop."""

    gap: float = 1e-6
    absolute_gap: float = 0.0
    nodes: int = 1_000_000
    time_limit_s: float = math.inf


@dataclass(frozen=True)
class Solved:
    """The best solution found, which is empty if there is none, and a bound on every other."""

    objective: float
    bound: float
    optimal: bool
    values: Floats
    duals: Floats


def compile_model(model: pmo.block) -> Program:
    """Stack a model's rows. Its matrix constraints pass through whole."""
    variables = list(model.components(ctype=pmo.variable._ctype))
    column = {id(variable): place for place, variable in enumerate(variables)}

    def columns(some: tuple[pmo.variable, ...]) -> Ints:
        return np.fromiter(map(column.__getitem__, map(id, some)), int, len(some))

    blocks, lower, upper = [sparse.csr_array((0, len(variables)))], [np.empty(0)], [np.empty(0)]
    for child in model.children(ctype=pmo.constraint._ctype):
        if isinstance(child, pmo.matrix_constraint):
            block = child.A
            data, indices, starts = block.data, columns(child.x)[block.indices], block.indptr
            lower.append(child.lb)
            upper.append(child.ub)
        else:
            rows = list(child.components()) if child._is_container else [child]
            forms = [generate_standard_repn(row.body, quadratic=False) for row in rows]
            data = np.array([value for form in forms for value in form.linear_coefs], float)
            indices = columns(tuple(each for form in forms for each in form.linear_vars))
            starts = np.cumsum([0, *(len(form.linear_vars) for form in forms)])
            constants = np.array([form.constant for form in forms], float)
            lower.append(_bounds([row.lb for row in rows], -math.inf) - constants)
            upper.append(_bounds([row.ub for row in rows], math.inf) - constants)
        blocks.append(sparse.csr_array((data, indices, starts), (len(starts) - 1, len(variables))))

    (objective,) = model.children(ctype=pmo.objective._ctype)
    form = generate_standard_repn(objective.expr, quadratic=False)
    cost = np.zeros(len(variables))
    cost[columns(form.linear_vars)] = form.linear_coefs
    return Program(
        cost,
        float(form.constant),
        _bounds([variable.lower for variable in variables], -math.inf),
        _bounds([variable.upper for variable in variables], math.inf),
        np.array([variable.domain_type is pmo.IntegerSet for variable in variables], bool),
        sparse.vstack(blocks, format="csr"),
        np.concatenate(lower),
        np.concatenate(upper),
    )


def _bounds(given: list[float | None], otherwise: float) -> Floats:
    bounds = np.array(given, float)
    return np.where(np.isnan(bounds), otherwise, bounds)


class Solver:
    """One program in HiGHS, kept alive so that each further solve starts warm."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.highs = highspy.Highs()
        self.highs.silent()
        self.highs.setOptionValue("threads", 1)
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
        rows, columns = program.matrix.shape
        self.highs.passModel(
            *(columns, rows, program.matrix.nnz),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), program.offset),
            *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
            *(program.matrix.indptr, program.matrix.indices, program.matrix.data),
            program.integer.astype(np.int32),
        )

    def start_from(self, columns: Ints, rows: Ints) -> None:
        """Begin with these columns in the basis, each in place of the row that defines it."""
        status = highspy.HighsBasisStatus
        kinds = np.array([status.kLower, status.kUpper, status.kZero, status.kBasic], object)
        lower, upper = np.isfinite(self.program.lower), np.isfinite(self.program.upper)
        of_column = np.where(lower, 0, np.where(upper, 1, 2))
        of_row = np.full(len(self.program.row_lower), 3)
        of_column[columns], of_row[rows] = 3, 0
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = kinds[of_column].tolist(), kinds[of_row].tolist()
        basis.valid, basis.alien = True, False
        self.highs.setBasis(basis)

    def relaxed(self, cutoff: float = math.inf) -> Solved:
        """Solve with fractions for whole numbers, which gives prices. Give up past `cutoff`."""
        self.highs.setOptionValue("solve_relaxation", True)
        self.highs.setOptionValue("time_limit", math.inf)
        self.highs.setOptionValue("objective_bound", cutoff)
        self.highs.setOptionValue("simplex_iteration_limit", 1000 + 8 * self.highs.getNumRow())
        # The models are already reduced, so presolve costs more than it saves. The interior point
        # method takes over where the simplex stalls.
        for presolve, method in (("off", "simplex"), ("on", "ipm"), ("on", "simplex")):
            self.highs.setOptionValue("presolve", presolve)
            self.highs.setOptionValue("solver", method)
            self.highs.run()
            if self.highs.getModelStatus() in DECIDED:
                break
            self.highs.clearSolver()
            self.highs.setOptionValue("simplex_iteration_limit", highspy.kHighsIInf)
        self.highs.setOptionValue("simplex_iteration_limit", highspy.kHighsIInf)
        self.highs.setOptionValue("objective_bound", math.inf)
        self.highs.setOptionValue("presolve", "choose")
        self.highs.setOptionValue("solver", "choose")
        if not self._optimal():
            return Solved(math.inf, self._bound_without_solution(), False, np.empty(0), np.empty(0))
        solution, objective = self.highs.getSolution(), self.highs.getObjectiveValue()
        values, duals = np.array(solution.col_value), np.array(solution.row_dual)
        return Solved(objective, objective, True, values, duals)

    def whole(self, effort: Effort, start: tuple[Ints, Floats] | None = None) -> Solved:
        """Solve with whole numbers. `start` gives some columns and their values."""
        if not self.program.integer.any():
            return self.relaxed()
        self.highs.clearSolver()
        self.highs.setOptionValue("solve_relaxation", False)
        self.highs.setOptionValue("mip_rel_gap", effort.gap)
        self.highs.setOptionValue("mip_abs_gap", effort.absolute_gap)
        self.highs.setOptionValue("mip_max_nodes", effort.nodes)
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + effort.time_limit_s)
        if start is not None:
            self.highs.setSolution(len(start[0]), start[0].astype(np.int32), start[1])
        self.highs.run()
        info = self.highs.getInfo()
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Solved(math.inf, self._bound_without_solution(), False, np.empty(0), np.empty(0))
        values = np.array(self.highs.getSolution().col_value)
        values[self.program.integer] = values[self.program.integer].round()
        objective = info.objective_function_value
        return Solved(objective, info.mip_dual_bound, self._optimal(), values, np.empty(0))

    def reduced_costs(self, solved: Solved) -> Floats:
        return self.program.cost - solved.duals @ self.program.matrix

    def fix(self, columns: Ints, values: Floats) -> None:
        self.highs.changeColsBounds(len(columns), columns.astype(np.int32), values, values)

    def one_of_each(self, solved: Solved, first: Ints, second: Ints) -> Solved:
        """Keep the whole numbers, and solve on until no pair of columns has both in use."""
        while solved.values.size:
            values = solved.values
            both = np.minimum(values[first], values[second]) > NEGLIGIBLE
            if not both.any():
                break
            lesser = np.where(values[first] < values[second], first, second)[both]
            self.fix(np.flatnonzero(self.program.integer), values[self.program.integer])
            self.fix(lesser, np.zeros(len(lesser)))
            solved = self.relaxed()
        return solved

    def _optimal(self) -> bool:
        return bool(self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    def _bound_without_solution(self) -> float:
        infeasible = self.highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
        return math.inf if infeasible else -math.inf


def solve(model: pmo.block, effort: Effort, *, start: bool = False) -> Solved:
    """Minimise, and leave the solution in the variables. `start` begins from their values."""
    variables = list(model.components(ctype=pmo.variable._ctype))
    values = np.array([variable.value for variable in variables], float)
    given = np.flatnonzero(~np.isnan(values))
    solved = Solver(compile_model(model)).whole(effort, (given, values[given]) if start else None)
    for variable, value in zip(variables, solved.values.tolist(), strict=False):
        variable.value = value
    return solved
