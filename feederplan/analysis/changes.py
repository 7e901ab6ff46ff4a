"""What a plan changes at no cost: switching, and the position of fixed taps."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd
from pandapower import pandapowerNet

from feederplan.data_contracts.inputs import SWITCHED
from feederplan.grid.columns import element_name


@dataclass(frozen=True)
class Change:
    kind: Literal["open", "close", "tap"]
    element: str
    element_index: int
    description: str
    before: float | None = None
    after: float | None = None


def closed_branches(net: pandapowerNet, element: str) -> pd.Series:
    """Whether each line, transformer or switch between buses conducts."""
    switches = net.switch
    if element == "switch":
        return switches.closed[switches.et == "b"].astype(bool)
    is_open = (switches.et.map(SWITCHED) == element) & ~switches.closed.astype(bool)
    return net[element].in_service.astype(bool) & ~net[element].index.isin(
        switches.element[is_open]
    )


def changes(given: pandapowerNet, planned: pandapowerNet) -> list[Change]:
    found = []
    for element in ("line", "trafo", "switch"):
        was = closed_branches(given, element)
        now = closed_branches(planned, element)[was.index]
        for index in was.index[was != now]:
            kind: Literal["open", "close"] = "open" if was[index] else "close"
            description = f"{kind} {element_name(planned, element, index)}"
            found.append(Change(kind, element, index, description))
    was, now = given.trafo.tap_pos.astype(float), planned.trafo.tap_pos.astype(float)
    for index in was.index[(was != now[was.index]) & now[was.index].notna()]:
        description = f"set the tap of {element_name(planned, 'trafo', index)} to {now[index]:g}"
        found.append(Change("tap", "trafo", index, description, was[index], now[index]))
    return found
