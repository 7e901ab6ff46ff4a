"""How the choice of lines sees the other measures: as resources that could not be better."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feederplan.arrays import Floats, Ints


@dataclass(frozen=True)
class Junctions:
    """All that any layout could supply, over some periods."""

    of: Callable[[pd.Series | Ints], Ints]  # the junction of each bus
    available_mw: Floats  # junctions by periods: of the existing generators
    pv_shape: Floats  # by period: the output of new PV per unit

    def summed(self, buses: pd.Series | Ints, values: Floats | float = 1.0) -> Floats:
        at = self.of(buses)
        weights = np.broadcast_to(values, at.shape)[at >= 0]
        return np.bincount(at[at >= 0], weights, len(self.available_mw)).astype(float)


@dataclass(frozen=True)
class Resource:
    """It allows at least what the study allows, at no more than its price.

    The ranges broadcast to junctions by periods. With `most_size` they are per unit of a size.
    """

    active: tuple[Floats | float, Floats | float] = (0.0, 0.0)
    reactive: tuple[Floats | float, Floats | float] = (0.0, 0.0)
    price_per_mwh: float = 0.0  # of what it injects
    most_size: Floats | None = None  # by junction
    most_in_all: float = np.inf
    annual_per_size: float = 0.0
    moves_ratios: bool = False  # which the switching model cannot follow, so it gives no bound
    shifts_energy: bool = False  # between periods, so the ranges hold only for the year's mean
