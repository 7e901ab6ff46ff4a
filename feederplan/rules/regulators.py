"""Tap changers and regulators that hold a band of voltage."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints
from feederplan.grid.columns import numbers
from feederplan.grid.radial import Grid

BAND = ["vm_lower_pu", "vm_upper_pu"]  # the columns of `trafo` that make a changer hold a band


def bands_of(net: pandapowerNet) -> pd.DataFrame:
    """By transformer that has one."""
    return net.trafo.reindex(columns=BAND).astype(float).dropna()


@dataclass(frozen=True)
class Regulators:
    """One that a plan has yet to build is an ideal ratio at the upper end of its branch.

    Its position is the logarithm of that ratio, and 0 while it is not on.
    """

    node: Ints  # of its branch
    changer: Ints  # of the grid; -1 for one that is yet to be built
    is_at_head: Bools  # it holds the upper end of a line, and not the node
    is_on: Bools
    lowest: Floats
    highest: Floats
    step: Floats  # the relative change of the voltage per position
    set_pu: Floats
    half_pu: Floats  # of the band's width

    def __len__(self) -> int:
        return len(self.node)

    def __add__(self, other: "Regulators") -> Self:
        return type(self)(**{k: np.append(v, getattr(other, k)) for k, v in vars(self).items()})

    @classmethod
    def of(cls, net: pandapowerNet, grid: Grid) -> Self:
        """A band counts if the transformer feeds its low-voltage bus, and its changer works."""
        bands, chosen, rows = bands_of(net), [], []
        for number, changer in enumerate(grid.changers if len(bands) else ()):
            named = bands.index.intersection(changer.trafos)
            if changer.active and changer.node in grid.nodes(net.trafo.lv_bus[named]):
                chosen.append(number)
                rows.append(named[0])
        some = np.array(chosen, int)
        lower, upper = (numbers(bands.loc[rows], column) for column in BAND)
        node, lowest, highest, step = (
            grid.changer_column(name)[some] for name in ("node", "lowest", "highest", "vm_per_step")
        )
        middle, half = (lower + upper) / 2, (upper - lower) / 2
        return cls(node, some, some < 0, some >= 0, lowest, highest, step, middle, half)

    def switched_off(self) -> Self:
        return replace(self, is_on=np.zeros(len(self), bool))

    def origin(self, grid: Grid) -> Ints:
        """By regulator: the node from which the voltages below it count."""
        return np.where(self.is_at_head, grid.tree.parent[self.node], self.node)

    def origins(self, grid: Grid) -> Ints:
        """By node: that of the nearest regulator above which is on, or else the source."""
        found, origin = grid.tree.source.copy(), self.origin(grid)
        for each in np.flatnonzero(self.is_on)[np.argsort(self.node[self.is_on])]:
            found[self.node[each] : grid.tree.end[self.node[each]]] = origin[each]
        return found

    def positions(self, taps: Floats) -> Floats:
        """Where they stand before they act. `taps` is changers by periods."""
        return np.vstack([taps, np.zeros(taps.shape[1])])[self.changer]

    def applied(self, grid: Grid, taps: Floats, positions: Floats) -> tuple[Floats, Floats | None]:
        """The taps with these positions, and nodes by periods the ideal ratios, if there is any."""
        exists, taps, boost = self.changer >= 0, taps.copy(), None
        taps[self.changer[exists]] = positions[exists]
        if (self.is_on & ~exists).any():
            boost = np.ones((len(grid), taps.shape[1]))
            boost[self.node[~exists]] = np.exp(positions[~exists])
        return taps, boost

    def measured(self, grid: Grid, vm_pu: Floats, positions: Floats) -> Floats:
        """The voltage that each holds."""
        return vm_pu[self.origin(grid)] * np.exp(positions * self.is_at_head[:, None])

    def target(self, side: Floats | float) -> Floats:
        """A side is 1 for the top of the band, -1 for its foot, and 0 for its middle."""
        return self.set_pu[:, None] + self.half_pu[:, None] * side

    def moved(self, positions: Floats, steps: Floats) -> Floats:
        within = (positions + steps).clip(self.lowest[:, None], self.highest[:, None])
        return np.where(self.is_on[:, None], within, positions)
