"""From a linear relaxation to a solution that can be carried out.

Branch and cut spends minutes at the root of a model with tens of thousands of flows. Diving, which
tries both sides of each fraction by warm solves, takes a moment, and the relaxation is a bound.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from feederplan.arrays import Floats, Ints
from feederplan.solver.algebra import NEGLIGIBLE, Program
from feederplan.solver.blocks import Block, as_whole, blocks_of
from feederplan.solver.highs import FAVOUR_PROOF, Basis, Effort, Solution, Solver, SolverError
from feederplan.solver.lazy_rows import branch_and_cut, idle_rows

FRACTION = 1e-6  # HiGHS's own integrality tolerance
# Diving among indicators can end far from the best, so branch and cut gets at least so many nodes.
INDICATOR_NODES = 100
TO_CUTOFF = {**FAVOUR_PROOF, "mip_allow_restart": False}  # a restart repeats the root's cuts


@dataclass(frozen=True)
class Job:
    """A program that has a solution with its integers at `present`, as a worker gets it."""

    program: Program
    present: Floats
    basis: tuple[Ints, Ints]  # columns, and the rows that define them
    exclusive: Ints  # two rows of columns: at most one of each pair may be above zero
    independent: Ints  # integers that hardly affect each other, and are rounded together
    indicators: Ints  # two rows: a binary with no cost, and the column that needs it to be above 0
    effort: Effort  # with no nodes, diving alone
    loose: Ints = field(default_factory=lambda: np.empty(0, int))  # long rows that seldom bind
    lazy: Ints = field(default_factory=lambda: np.empty(0, int))  # many rows, of which few bind
    optimal_basis: Basis | None = None  # of its `relaxation`; a start in place of `basis`

    def solver(self) -> Solver:
        solver = Solver(self.program)
        if self.optimal_basis is None:
            solver.start_from(*self.basis)
        else:
            solver.resume(self.optimal_basis)
        return solver

    def relaxed(self) -> tuple[Solver, Solution]:
        solver = self.solver()
        if not (relaxed := solver.relaxed()).optimal:
            raise SolverError("HiGHS could not solve a planning model")
        return solver, relaxed

    def relaxation(self) -> Solution:
        """Without its solver, which takes much memory."""
        blocks = self.blocks()
        found = [self.within(block).relaxed()[1] for block in blocks]
        if blocks and (whole := as_whole(self.program, blocks, found)):
            return whole
        solver, relaxed = self.relaxed()
        return replace(relaxed, basis=solver.basis)

    def blocks(self) -> list[Block]:
        return [] if self.program.integer.any() else blocks_of(self.program, self.loose)

    def within(self, block: Block) -> Self:
        def kept(*places: Ints) -> Ints:
            return np.array(places)[:, (np.array(places) >= 0).all(axis=0)]

        columns, rows = kept(block.places(self.basis[0]), block.row_places(self.basis[1]))
        return replace(
            self,
            program=block.program,
            present=self.present[block.columns],
            basis=(columns, rows),
            exclusive=kept(*map(block.places, self.exclusive)),
            loose=self.loose[:0],
            lazy=self.lazy[:0],
            optimal_basis=None,
        )

    def with_fixed(self, columns: Ints, values: Floats) -> Self:
        lower, upper, present = (
            each.copy() for each in (self.program.lower, self.program.upper, self.present)
        )
        lower[columns] = upper[columns] = present[columns] = values.round()
        program = replace(self.program, lower=lower, upper=upper)
        return replace(self, program=program, present=present)


def solve_job(job: Job) -> tuple[Solution, Solution]:
    """The relaxation, which has the duals, and then an integer solution."""
    if blocks := job.blocks():
        pairs = [solve_job(job.within(block)) for block in blocks]
        first, last = (as_whole(job.program, blocks, each) for each in zip(*pairs, strict=True))
        if first and last:
            return first, last
    solver, relaxed = job.relaxed()
    integer = np.flatnonzero(job.program.integer)
    found = replace(
        _dive(solver, _indicated(solver, relaxed, *job.indicators), job.independent),
        bound=relaxed.bound,
    )
    effort = replace(
        job.effort, nodes=job.effort.nodes or INDICATOR_NODES * bool(job.indicators.size)
    )
    share = effort.gap * abs(found.objective) if found.values.size else 0.0
    if effort.nodes and found.objective - found.bound > max(effort.absolute_gap, share):
        start = (integer, found.values[integer].round()) if found.values.size else None
        options = TO_CUTOFF if math.isfinite(job.effort.cutoff) else {}
        is_idle = idle_rows(job.program, job.lazy, (relaxed, found))
        searched = branch_and_cut(job.program, is_idle, effort, start, **options)
        solver = job.solver()
        # A model without any solution is numerical trouble, and proves nothing.
        bound = max(found.bound, searched.bound) if searched.bound < math.inf else found.bound
        found = replace(min(searched, found, key=lambda each: each.objective), bound=bound)
    if not found.values.size:
        solver.fix(integer, job.present[integer].round())
        found = replace(solver.relaxed(), bound=found.bound)
    final = _one_of_each(solver, found, *job.exclusive)
    values = np.where(job.program.integer, final.values.round(), final.values)
    return relaxed, replace(final, bound=found.bound, optimal=found.optimal, values=values)


def _indicated(solver: Solver, solution: Solution, binary: Ints, column: Ints) -> Solution:
    """Round up at once the indicators whose columns are in use, in the rows that have room."""
    program = solver.program
    if not len(fractional(solution, binary)):
        return solution
    values = solution.values.copy()
    values[binary] = values[column] > NEGLIGIBLE
    own = program.matrix[:, binary]
    is_broken = (program.matrix @ values > program.row_upper + FRACTION) & (own.sum(axis=1) > 0)
    fits = own.T @ is_broken == 0
    solver.fix(binary[fits], values[binary[fits]])
    return solver.relaxed()


def _dive(solver: Solver, solution: Solution, independent: Ints) -> Solution:
    single = np.setdiff1d(np.flatnonzero(solver.program.integer), independent)
    while len(columns := fractional(solution, single)):
        solution = _better_side(solver, columns[solution.values[columns].argmax()], solution)
    if len(fractional(solution, independent)):
        solver.fix(single, solution.values[single].round())
        solution = _all_at_once(solver, independent, solution.values[independent])
    return solution


def fractional(solution: Solution, columns: Ints) -> Ints:
    if not solution.values.size:
        return columns[:0]
    values = solution.values[columns]
    return columns[np.abs(values - values.round()) > FRACTION]


def _better_side(solver: Solver, column: int, solution: Solution) -> Solution:
    value, only = solution.values[column], np.array([column])
    near = np.round([value])
    solver.fix(only, near)
    first = solver.relaxed()
    solver.fix(only, near + np.sign(value - near))
    second = solver.relaxed(cutoff=first.objective)
    if second.objective < first.objective:
        return second
    solver.fix(only, near)
    return first


def _all_at_once(solver: Solver, columns: Ints, values: Floats) -> Solution:
    """Take the nearer side, turn those whose reduced cost says so, and turn back the worse."""
    near = values.round()
    far = near + np.sign(values - near) * (np.abs(values - near) > FRACTION)
    solver.fix(columns, near)
    best = solver.relaxed()
    regret = solver.reduced_costs(best)[columns] * (near - far)
    solver.fix(columns, np.where(regret > 0, far, near))
    turned = solver.relaxed()
    stays = (regret > 0) & (solver.reduced_costs(turned)[columns] * (far - near) < regret)
    solver.fix(columns, np.where(stays, far, near))
    best = min(best, turned, solver.relaxed(), key=lambda each: each.objective)
    solver.fix(columns, best.values[columns].round())
    return best


def _one_of_each(solver: Solver, solution: Solution, first: Ints, second: Ints) -> Solution:
    """Keep the integers, and solve on until no pair of columns has both in use."""
    while (values := solution.values).size:
        both = np.minimum(values[first], values[second]) > NEGLIGIBLE
        if not both.any():
            break
        lesser = np.where(values[first] < values[second], first, second)[both]
        solver.fix(np.flatnonzero(solver.program.integer), values[solver.program.integer])
        solver.fix(lesser, np.zeros(len(lesser)))
        solution = solver.relaxed()
    return solution
