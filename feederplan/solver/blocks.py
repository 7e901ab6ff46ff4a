"""A program whose parts share no variable, such as the days of a dispatch, is solved part by part.

Each step of HiGHS's simplex method takes longer in a larger program, even if it touches one part.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from feederplan.arrays import Ints
from feederplan.solver.algebra import Program
from feederplan.solver.highs import Solution

BLOCK_ROWS = 4000  # fewer make each step quicker, and take more programs


@dataclass(frozen=True)
class Block:
    """Some rows of a program, with all the columns that they hold."""

    rows: Ints
    columns: Ints
    program: Program

    def places(self, columns: Ints) -> Ints:
        """Of the whole program's columns here, or -1."""
        return _places(self.columns, columns)

    def row_places(self, rows: Ints) -> Ints:
        return _places(self.rows, rows)


def blocks_of(program: Program, loose: Ints) -> list[Block]:
    """Empty unless there are several. The `loose` rows are in none, and have to be checked."""
    count, size = program.matrix.shape
    if count < 2 * BLOCK_ROWS:
        return []
    is_fixed, is_kept = program.lower == program.upper, ~np.isin(np.arange(count), loose)
    row, column = program.matrix.tocoo().coords
    links = is_kept[row] & ~is_fixed[column]
    edges = np.ones(links.sum(), bool), (row[links], count + column[links])
    _, part = connected_components(sparse.coo_array(edges, (count + size,) * 2), directed=False)
    rows_in = np.bincount(part[:count], is_kept, part.max() + 1).astype(int)
    if rows_in.max() > count / 2:
        return []
    group = (np.minimum(np.cumsum(rows_in) - rows_in, rows_in.sum() - 1) // BLOCK_ROWS)[part]
    of_row, of_column = np.where(is_kept, group[:count], -1), group[count:]
    fixed = np.where(is_fixed, program.lower, 0.0)
    moved, found = program.matrix @ fixed, []
    for number in np.unique(group).tolist():
        rows, columns = np.flatnonzero(of_row == number), np.flatnonzero(of_column == number)
        free = sparse.diags_array(1.0 * ~is_fixed[columns])
        own = Program(
            program.cost[columns],
            0.0,
            program.lower[columns],
            program.upper[columns],
            program.integer[columns],
            sparse.csr_array(program.matrix[rows][:, columns] @ free),
            program.row_lower[rows] - moved[rows],
            program.row_upper[rows] - moved[rows],
        )
        found.append(Block(rows, columns, own))
    return found if all(len(each.rows) and len(each.columns) for each in found) else []


def as_whole(program: Program, blocks: list[Block], found: Sequence[Solution]) -> Solution | None:
    """None if a block has no solution, or if together they break a row that none has."""
    if not all(each.values.size for each in found):
        return None
    values, duals = np.zeros(len(program.cost)), np.zeros(len(program.row_lower))
    is_loose = np.ones(len(duals), bool)
    for block, own in zip(blocks, found, strict=True):
        values[block.columns], is_loose[block.rows] = own.values, False
        duals[block.rows] = own.duals if own.duals.size else 0.0
    if program.breaks(values)[is_loose].any():
        return None
    return Solution(
        program.offset + sum(each.objective for each in found),
        program.offset + sum(each.bound for each in found),
        all(each.optimal for each in found),
        values,
        duals,
    )


def _places(own: Ints, wanted: Ints) -> Ints:
    place = np.searchsorted(own, wanted).clip(max=len(own) - 1)
    return np.where(own[place] == wanted, place, -1)
