"""What a plan changes at no cost: switching, fixed taps, and the set points of controllers."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd
from pandapower import pandapowerNet

from feederplan.data_contracts.inputs import SWITCHED
from feederplan.grid.columns import element_name
from feederplan.rules.regulators import bands_of


@dataclass(frozen=True)
class Change:
    kind: Literal["open", "close", "tap", "set_point"]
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
    old, new = bands_of(given), bands_of(planned)
    is_moved = (was != now[was.index]) & now[was.index].notna() & ~was.index.isin(new.index)
    for index in was.index[is_moved]:
        description = f"set the tap of {element_name(planned, 'trafo', index)} to {now[index]:g}"
        found.append(Change("tap", "trafo", index, description, was[index], now[index]))
    for index in old.index.intersection(new.index):
        (lower, upper), name = new.loc[index], element_name(planned, "trafo", index)
        if (before := old.loc[index].mean()) != (after := new.loc[index].mean()):
            description = f"set the controller of {name} to hold {lower:g} to {upper:g} pu"
            found.append(Change("set_point", "trafo", index, description, before, after))
    return found
