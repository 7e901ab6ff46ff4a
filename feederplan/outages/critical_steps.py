"""The steps of the series at which each state of a network is nearest to its limits.

Flows and voltage drops are nearly linear in the few shapes that all elements follow. So a matrix
product estimates them for a whole year, and only the worst steps need a power flow.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.outages.forest import Forest

PICKS = 3  # for each limit, since losses and forecast errors may change the order of close steps
BLOCK, FIRST_BLOCKS = 128, 4  # steps in a block, and blocks that are tried first: only for speed


@dataclass(frozen=True)
class StepSearch:
    shapes: Floats  # steps by shapes
    by_shape: Complexes  # junctions by shapes: what they draw

    def critical(self, forest: Forest, is_limited: Bools) -> Ints:
        """States by a few rows of the shapes. Of few steps, they are all."""
        grid = forest.grid
        if len(self.shapes) <= 3 * PICKS:
            return np.tile(np.arange(len(self.shapes)), (len(forest.states), 1))
        flows = grid.flows(self.by_shape[forest.junction])
        drops = grid.nodal(grid.z.real[:, None] * flows.real + grid.z.imag[:, None] * flows.imag)
        # With no load, there are still taps, capacitors and the charging of cables.
        idle = forest.flow(np.zeros((len(grid), 1), complex))[0]
        vm_pu, is_free = idle.vm_pu[:, 0], ~is_limited[forest.junction]
        drops /= vm_pu[:, None]
        forms = (
            (flows / grid.rating_to[:, None], idle.s_series[:, 0] / grid.rating_to),
            (drops, np.where(is_free, -2.0, -vm_pu)),
            (-drops, np.where(is_free, -2.0, vm_pu)),
        )
        picks = [[self._peaks(by[own], at[own]) for by, at in forms] for own in forest.nodes]
        return np.reshape(picks, (len(picks), -1))

    def _peaks(self, by_shape: np.ndarray, offset: np.ndarray) -> Ints:
        """The rows at which the greatest of these linear forms is greatest; if complex, in size."""
        rows, middle, half = self._blocks
        size = np.abs if np.iscomplexobj(by_shape) else np.real

        def at(forms: Bools | slice, shapes: Floats) -> Floats:
            values = by_shape[forms].real @ shapes.T + offset[forms, None].real
            if size is np.real:
                return values
            return np.hypot(values, by_shape[forms].imag @ shapes.T + offset[forms, None].imag)

        # Most forms and blocks cannot reach what the most promising blocks have.
        most = at(slice(None), middle) + np.abs(by_shape) @ half.T
        first = np.unique(rows[np.argsort(-most.max(axis=0))[:FIRST_BLOCKS]])
        may_lead = most >= np.sort(at(slice(None), self.shapes[first]).max(axis=0))[-PICKS] - 1e-9
        some = np.unique(rows[may_lead.any(axis=0)])
        values = at(may_lead.any(axis=1), self.shapes[some]).max(axis=0)
        return some[np.argsort(-values, kind="stable")[:PICKS]]

    @cached_property
    def _blocks(self) -> tuple[Ints, Floats, Floats]:
        """Blocks of similar steps: their rows, and the middle and half the width of each shape."""
        order = KDTree(self.shapes * np.abs(self.by_shape).sum(axis=0), BLOCK).indices
        rows = np.append(order, order[-1].repeat(-len(order) % BLOCK)).reshape(-1, BLOCK)
        lowest, highest = self.shapes[rows].min(axis=1), self.shapes[rows].max(axis=1)
        return rows, (highest + lowest) / 2, (highest - lowest) / 2
