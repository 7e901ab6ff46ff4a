"""The parts of a network that its breakers and disconnectors separate."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from feederplan.arrays import Floats, Ints
from feederplan.grid.branches import ELEMENTS, ENDS, LINE, SWITCH, TRAFO
from feederplan.grid.columns import flags, numbers, one_of
from feederplan.grid.windings import windings
from feederplan.outages.wiring import Wiring
from feederplan.series import in_service
from feederplan.study.outage_tables import Reliability

SOLID, DISCONNECTOR, BREAKER, OPEN = range(4)


@dataclass(frozen=True)
class Switchgear:
    """A graph whose vertices are the buses and then the rows. A joint leads from a row to a bus."""

    joints: Ints  # two rows: the bus and the row's vertex. All first ends come before the second.
    device: Ints  # at each joint
    buses: int
    sources: Ints
    loads: Ints  # the vertex of each load in service; -1 if its bus is out of service
    faults: Ints  # the vertex of each row, and then of each load's own transformer
    failures_per_year: Floats  # of each of `faults`
    repair_h: Floats
    couplers: Ints  # two rows: the buses of the closed switches that are no rows
    coupler_device: Ints

    @classmethod
    def of(cls, wiring: Wiring, setting: Reliability) -> Self:
        net, circuit, branches = wiring.net, wiring.circuit, wiring.circuit.branches
        vertex = pd.Index(circuit.buses).get_indexer
        ends, device = np.zeros((2, len(branches)), int), np.zeros((2, len(branches)), int)
        rate, repair_h = np.zeros((2, len(branches)))
        own_device = np.where(one_of(net.switch, "type", "CB"), BREAKER, DISCONNECTOR)
        for kind in np.unique(branches.kind).tolist():
            element, rows = ELEMENTS[kind], np.flatnonzero(branches.kind == kind)
            table = net[element].loc[branches.index[rows]]
            ends[:, rows] = [vertex(table[end]) for end in ENDS[element]]
            if kind == SWITCH:
                device[0, rows] = own_device[net.switch.index.get_indexer(table.index)]
            elif kind <= TRAFO:
                on = pd.Series(own_device, [net.switch.element, net.switch.bus])
                on = on[one_of(net.switch, "et", element[0])].groupby(level=[0, 1]).max().to_dict()
                for side, end in enumerate(ENDS[element]):
                    device[side, rows] = [on.get(place, SOLID) for place in table[end].items()]
                rate[rows], repair_h[rows] = _failures(wiring, table, kind, setting)
        own = len(circuit.buses) + np.arange(len(branches))
        for rows_here in wiring.rows_of.values():
            # A circuit without switches shares those of the one beside it.
            first = max(rows_here, key=lambda row: device[:, row].sum())
            for row in (row for row in rows_here if row != first and not device[:, row].any()):
                own[row], ends[:, row] = own[first], -1
        device[wiring.ends < 0] = OPEN
        is_fused = flags(net.switch, "closed") & one_of(net.switch, "et", "b")
        is_fused &= ~net.switch.index.isin(branches.index[branches.kind == SWITCH])
        loads = in_service(net, "load")
        return cls(
            joints=np.array([ends.ravel(), np.tile(own, 2)]),
            device=device.ravel(),
            buses=len(circuit.buses),
            sources=vertex(in_service(net, "ext_grid").bus[lambda bus: bus.isin(circuit.buses)]),
            loads=vertex(loads.bus),
            faults=np.append(own, vertex(loads.bus)),
            failures_per_year=np.append(rate, numbers(loads, "failures_per_year", 0.0)),
            repair_h=np.append(repair_h, numbers(loads, "repair_h", setting.trafo_repair_h)),
            couplers=np.array([vertex(net.switch[end][is_fused]) for end in ENDS["switch"]]),
            coupler_device=own_device[is_fused],
        )

    def __len__(self) -> int:
        return self.buses + len(self.device) // 2

    def with_disconnectors(self, joints: Ints) -> Self:
        device = self.device.copy()
        device[joints] = DISCONNECTOR
        return replace(self, device=device)

    def edges(self, most: int, least: int = SOLID) -> Ints:
        """The connections with a device from `least` to `most`."""
        ends = np.hstack([self.joints, self.couplers])
        device = np.append(self.device, self.coupler_device)
        return ends[:, (least <= device) & (device <= most) & (ends >= 0).all(axis=0)]


def _failures(
    wiring: Wiring, table: pd.DataFrame, kind: int, setting: Reliability
) -> tuple[Floats, Floats]:
    if kind == LINE:
        size, hours = (
            setting.line_failures_per_km_year * numbers(table, "length_km"),
            setting.line_repair_h,
        )
    else:
        lower = windings(wiring.net).query("side != 'hv'").index  # the unit counts once
        size, hours = (
            setting.trafo_failures_per_year * ~table.index.isin(lower),
            setting.trafo_repair_h,
        )
    rate = numbers(table, "failures_per_year", size * numbers(table, "parallel", 1.0))
    return rate, numbers(table, "repair_h", hours)
