"""A network as junctions and two-ports, radial or not. Per unit is entered here."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.errors import Finding, InputError, input_error
from feederplan.grid.branches import (
    ELEMENTS,
    ENDS,
    TRAFO,
    Branches,
    phase_shift,
    taps_of,
    two_ports,
)
from feederplan.grid.columns import flags, look_up, numbers, one_of
from feederplan.grid.held_voltages import Holders, read_holders
from feederplan.grid.shunts import admittances, fixed_injections, live, voltage_dependence
from feederplan.grid.tap_changers import Tap
from feederplan.grid.tree import components, depth_first
from feederplan.phrases import listed

UNSUPPORTED = {
    "trafo3w": "three-winding transformers are planned only once a network has been read",
    "xward": "extended wards hold a voltage and cannot be planned; make them `ward`",
    **dict.fromkeys(
        ("dcline", "line_dc", "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar"),
        "converters and controlled compensators cannot be planned",
    ),
}


@dataclass(frozen=True)
class Circuit:
    """Buses that closed switches fuse are one junction."""

    buses: Ints  # in service, sorted
    junction: Ints  # of each of `buses`
    branches: Branches
    ends: Ints  # two rows: each branch's junctions, -1 where it is open
    true_ends: Ints  # of the transformers that `ends` moves to the first of their bank; else -1
    shift: Floats  # each branch's phase shift
    taps: tuple[Tap, ...]
    source_vm_pu: Floats  # by junction; NaN where there is no source
    source_angle: Floats
    holders: Holders
    shunt: Complexes
    fixed_injection: Complexes
    dependence: Complexes  # two rows: the shares of constant current and impedance

    def __len__(self) -> int:
        return len(self.source_vm_pu)

    @property
    def sources(self) -> Ints:
        return np.flatnonzero(np.isfinite(self.source_vm_pu))

    def reached(self, ends: Ints) -> Bools:
        """By junction, whether a source reaches it over branches with these ends."""
        junctions, _ = depth_first(len(self), ends[:, conducts(ends)], self.sources)
        return np.isin(np.arange(len(self)), junctions)

    def junctions(self, buses: Iterable[int]) -> Ints:
        """-1 for a bus that is out of service."""
        return look_up(self.buses, self.junction, buses)


def conducts(ends: Ints) -> Bools:
    """Which branches are closed, between two different junctions."""
    return (ends >= 0).all(axis=0) & (ends[0] != ends[1])


def read_circuit(net: pandapowerNet) -> Circuit:
    _refuse_unsupported(net)
    buses = live(net, "bus").index.to_numpy(np.int64)
    if not live(net, "ext_grid").bus.isin(buses).any():
        raise input_error("the network has no source in service", table="ext_grid")
    couplers = _closed_couplers(net, buses)
    is_ideal = numbers(couplers, "z_ohm", 0.0) <= 0
    junction = _fuse(buses, couplers[is_ideal])
    tables = {element: live(net, element) for element in ELEMENTS[:-1]}
    tables["switch"] = couplers[~is_ideal]
    branches, taps = _branches(net, tables)
    shift = np.zeros(len(branches))
    if len(tables["trafo"]):
        shift[branches.kind == TRAFO] = phase_shift(net, tables["trafo"])

    def total(groups: Iterable[tuple[pd.Series, Complexes]]) -> Complexes:
        sums = np.zeros(junction.max() + 2, complex)  # the last takes the buses out of service
        for at, values in groups:
            np.add.at(sums, look_up(buses, junction, at), values)
        return sums[:-1]

    true_ends = np.hstack([_ends(net, *item, buses, junction) for item in tables.items()])
    ends = banks_together(tables["trafo"], branches, true_ends, junction.max() + 1)
    sources = live(net, "ext_grid")
    source_angle = np.zeros(junction.max() + 2)
    source_angle[look_up(buses, junction, sources.bus)] = numbers(sources, "va_degree", 0.0)
    return Circuit(
        buses=buses,
        junction=junction,
        branches=branches,
        ends=ends,
        true_ends=np.where((ends != true_ends).any(axis=0), true_ends, -1),
        shift=shift,
        taps=taps,
        source_vm_pu=_source_voltages(net, buses, junction),
        source_angle=np.radians(source_angle[:-1]),
        holders=read_holders(net, lambda at: look_up(buses, junction, at)),
        shunt=total(admittances(net)),
        fixed_injection=total(fixed_injections(net)),
        dependence=np.array([_dependence(net, kind, buses, junction) for kind in "iz"]),
    )


def _refuse_unsupported(net: pandapowerNet) -> None:
    findings = [
        Finding("error", f"{element} {listed(table.index, 30)}: {reason}", element)
        for element, reason in UNSUPPORTED.items()
        if len(table := live(net, element))
    ]
    if findings:
        raise InputError(findings)


def _closed_couplers(net: pandapowerNet, buses: Ints) -> pd.DataFrame:
    closed = net.switch[flags(net.switch, "closed") & one_of(net.switch, "et", "b")]
    return closed[closed.bus.isin(buses) & closed.element.isin(buses)].sort_index()


def _fuse(buses: Ints, couplers: pd.DataFrame) -> Ints:
    ends = couplers[list(ENDS["switch"])].to_numpy(int).T
    return components(len(buses), np.searchsorted(buses, ends))


def _branches(
    net: pandapowerNet, tables: dict[str, pd.DataFrame]
) -> tuple[Branches, tuple[Tap, ...]]:
    own = taps_of(net, tables["trafo"])
    taps = tuple(dict.fromkeys(tap for tap in own if tap is not None))
    places = np.array([-1 if tap is None else taps.index(tap) for tap in own], np.int32)
    groups = [
        Branches(
            kind=np.full(len(table), ELEMENTS.index(element), np.int8),
            index=table.index.to_numpy(np.int64),
            tap=places if element == "trafo" else np.full(len(table), -1, np.int32),
            is_turned=np.zeros(len(table), bool),
            ports=two_ports(net, element, table),
        )
        for element, table in tables.items()
    ]
    return Branches.joined(groups), taps


def _ends(
    net: pandapowerNet, element: str, table: pd.DataFrame, buses: Ints, junction: Ints
) -> Ints:
    if table.empty:
        return np.zeros((2, 0), int)
    at = np.array([table[end].to_numpy(np.int64) for end in ENDS[element]])
    ends = np.array([look_up(buses, junction, side) for side in at])
    if element != "line":
        # Only a line stays energised when the bus at its other end is out of service.
        ends[:, (ends < 0).any(axis=0)] = -1
    if element in ("line", "trafo"):
        opened = net.switch[~flags(net.switch, "closed") & one_of(net.switch, "et", element[0])]
        rows = table.index.get_indexer(opened.element)
        rows, bus = rows[rows >= 0], opened.bus.to_numpy(np.int64)[rows >= 0]
        ends[(bus == at[1, rows]).astype(int), rows] = -1
    return ends


def banks_together(trafos: pd.DataFrame, branches: Branches, ends: Ints, size: int) -> Ints:
    """With each transformer of a bank at the ends of the first that it is still joined to."""
    if "bank" not in trafos:
        return ends
    is_closed, is_trafo = conducts(ends), branches.kind == TRAFO
    busbar = components(size, ends[:, is_closed & ~is_trafo])
    ends = ends.copy()
    first: dict[tuple[float, int], int] = {}
    for row, bank in zip(np.flatnonzero(is_trafo).tolist(), numbers(trafos, "bank"), strict=True):
        if is_closed[row] and not np.isnan(bank):
            ends[:, row] = ends[:, first.setdefault((bank, busbar[ends[1, row]]), row)]
    return ends


def _source_voltages(net: pandapowerNet, buses: Ints, junction: Ints) -> Floats:
    sources = live(net, "ext_grid")
    sources = sources[sources.bus.isin(buses)]
    at, wanted = look_up(buses, junction, sources.bus), numbers(sources, "vm_pu")
    vm_pu = np.full(junction.max() + 1, np.nan)
    vm_pu[at] = wanted
    clash = np.isin(at, at[~np.isclose(vm_pu[at], wanted)])
    if clash.any():
        message = f"sources {listed(sources.index[clash])} need one voltage for each busbar"
        raise input_error(message, table="ext_grid", column="vm_pu")
    return vm_pu


def _dependence(net: pandapowerNet, kind: str, buses: Ints, junction: Ints) -> Complexes:
    at, shares = voltage_dependence(net, kind)
    by_junction = np.zeros(junction.max() + 2, complex)
    by_junction[look_up(buses, junction, at)] = shares
    return by_junction[:-1]
