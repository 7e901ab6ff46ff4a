"""Load and generation year by year, in one scenario of a staged study."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
from pandapower import pandapowerNet

POWERS = ["p_mw", "q_mvar", "sn_mva"]


@dataclass(frozen=True)
class Future:
    """The mappings are by element: `load` and `sgen`."""

    name: str
    probability: float
    given: Mapping[str, pd.DataFrame]  # the powers and `in_service`, before any growth
    factors: Mapping[str, pd.DataFrame]  # a column for each year from 1; 0 where not connected

    def network(self, net: pandapowerNet, year: int) -> pandapowerNet:
        """A shallow copy with that year's loads and generators."""
        net = copy.copy(net)
        for element, given in self.given.items():
            table, factor = net[element].copy(), self.factors[element][year]
            for column in given.columns.intersection(POWERS):
                table.loc[given.index, column] = given[column].astype(float) * factor
            table.loc[given.index, "in_service"] = given.in_service.astype(bool) & (factor > 0)
            net[element] = table
        return net


def likeliest(futures: Sequence[Future]) -> Future:
    """Of equals, the first."""
    return max(futures, key=lambda future: future.probability)
