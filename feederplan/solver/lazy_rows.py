"""Branch and cut that takes a row only once a solution has broken it.

A limit has a row for each period in which it is near, and those of one place differ little. HiGHS
makes cuts from all of them, which takes most of its time, although a few rows decide.
"""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from feederplan.arrays import Bools, Floats, Ints
from feederplan.solver.algebra import NEGLIGIBLE, Program
from feederplan.solver.highs import Effort, Solution, Solver

MOST_TRIES = 3  # with some of the rows; then all are taken
LEAST_SPARED = 0.5  # of the program's entries; for less, a second try would cost more than it saves


def idle_rows(program: Program, lazy: Ints, known: Iterable[Solution]) -> Bools:
    """Marks on the `lazy` rows that have no price in any of these solutions."""
    is_idle = np.isin(np.arange(len(program.row_lower)), lazy)
    for each in known:
        is_idle &= np.abs(each.duals) <= NEGLIGIBLE if each.duals.size else True
    return is_idle


def branch_and_cut(
    program: Program,
    is_idle: Bools,
    effort: Effort,
    start: tuple[Ints, Floats] | None,
    **options: Any,
) -> Solution:
    """A solution that keeps every row. A bound without some rows is one with all of them."""
    ends, entries = time.monotonic() + effort.time_limit_s, np.diff(program.matrix.indptr)
    bound, tries_left = -math.inf, MOST_TRIES
    while True:
        is_idle = is_idle & bool(tries_left and entries @ is_idle > LEAST_SPARED * entries.sum())
        found = Solver(_with_rows(program, ~is_idle), **options).integer(effort, start)
        bound = max(bound, found.bound)
        if not found.values.size or not (is_broken := program.breaks(found.values) & is_idle).any():
            return replace(found, bound=bound)
        if bound >= effort.cutoff or (left := ends - time.monotonic()) <= 0:
            return Solution(math.inf, bound)
        effort = replace(effort, time_limit_s=left)
        is_idle, tries_left = is_idle & ~is_broken, tries_left - 1


def _with_rows(program: Program, kept: Bools) -> Program:
    lower, upper = program.row_lower[kept], program.row_upper[kept]
    return replace(program, matrix=program.matrix[kept], row_lower=lower, row_upper=upper)
