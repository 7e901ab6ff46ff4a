"""The steps of the series at which each state of a network is nearest to its limits.

Flows and voltage drops are nearly linear in the few shapes that all elements follow. So a matrix
product estimates them for a whole year, and only the worst steps need a power flow.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.outages.forest import Forest

PICKS = 3  # for each limit, since losses and forecast errors may change the order of close steps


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
        shapes, (middle, half, telling) = self.shapes, self._ranges
        is_complex = np.iscomplexobj(by_shape)
        size = np.abs if is_complex else np.real
        # Most forms are below another at any step, and need not be worked out for all.
        most = size(by_shape @ middle + offset) + np.abs(by_shape) @ half
        kept = most >= size(by_shape @ shapes[telling].T + offset[:, None]).max() - 1e-9
        values = by_shape[kept].real @ shapes.T + offset[kept, None].real
        if is_complex:
            values = values**2 + (by_shape[kept].imag @ shapes.T + offset[kept, None].imag) ** 2
        return np.argpartition(-values.max(axis=0), PICKS)[:PICKS]

    @cached_property
    def _ranges(self) -> tuple[Floats, Floats, Ints]:
        """The middle and half the width of each shape, and the rows of the network's extremes."""
        lowest, highest = self.shapes.min(axis=0), self.shapes.max(axis=0)
        total = self.shapes @ self.by_shape.real.sum(axis=0)
        return (
            (highest + lowest) / 2,
            (highest - lowest) / 2,
            np.array([total.argmin(), total.argmax()]),
        )
