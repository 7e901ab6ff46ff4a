"""A radial network as arrays, per unit on 1 MVA, so that a power in per unit is in MW."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy import sparse

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.errors import InputError, input_error
from feederplan.grid.banks import Displaced
from feederplan.grid.branches import ELEMENTS, TRAFO, Branches
from feederplan.grid.circuit import Circuit, conducts, read_circuit
from feederplan.grid.columns import look_up
from feederplan.grid.held_voltages import Holders
from feederplan.grid.tap_changers import Tap, TapChanger
from feederplan.grid.tree import Tree, Values, depth_first
from feederplan.grid.two_ports import TwoPorts


@dataclass(frozen=True)
class Grid:
    """The supplied part of a network. Fused buses are one node, and elements in parallel are the
    parts of one branch, which has its lower node's number."""

    tree: Tree
    buses: Ints  # supplied, sorted
    bus_node: Ints  # of each of `buses`
    source_vm_pu: Floats  # of the source that feeds each node
    parts: Branches  # seen from above, in the order of their nodes
    part_node: Ints
    taps: tuple[Tap, ...]
    shunt: Complexes  # the admittance of shunts, wards and branches that are open at the far end
    stub_loss_mw: Floats  # at 1 pu, of those open lines and transformers
    fixed_injection: Complexes  # of wards, motors and `holders`; the power flow adds it
    dependence: Complexes  # see `Circuit`
    holders: Holders  # by node
    displaced: Displaced

    def __len__(self) -> int:
        return len(self.tree)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is cached, so that equal grids give equal pickles."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def nodes(self, buses: Iterable[int]) -> Ints:
        """-1 for a bus that is not supplied."""
        return look_up(self.buses, self.bus_node, buses)

    @cached_property
    def node_of_bus(self) -> pd.Series:
        return pd.Series(self.bus_node, pd.Index(self.buses, name="bus"), name="node")

    @cached_property
    def bus(self) -> Ints:
        """The first bus of each node."""
        return self.buses[np.unique(self.bus_node, return_index=True)[1]]

    @cached_property
    def branch(self) -> TwoPorts:
        """The branch above each node; an ideal one at a source."""
        merged = self.parts.ports.side_by_side(self.part_node)
        return TwoPorts.ideal(len(self)).put(np.flatnonzero(self.tree.parent >= 0), merged)

    @property
    def z(self) -> Complexes:
        return self.branch.z

    @property
    def rating_from(self) -> Floats:
        return self.branch.rating_from

    @property
    def rating_to(self) -> Floats:
        return self.branch.rating_to

    @cached_property
    def is_trafo(self) -> Bools:
        return np.isin(np.arange(len(self)), self.part_node[self.parts.kind == TRAFO])

    @property
    def is_plain(self) -> bool:
        """Whether the tree alone gives the power flow, with no bank and no voltage held."""
        return not (len(self.holders) or len(self.displaced.trafos))

    @property
    def is_source(self) -> Bools:
        return self.tree.parent < 0

    @cached_property
    def feeder(self) -> Ints:
        """For each node, the first node of its feeder. A busbar stands for itself."""
        parent, is_busbar = self.tree.parent, self.is_source | self.is_trafo
        feeder = np.arange(len(self))
        for node in np.flatnonzero(~(is_busbar | is_busbar[parent])):
            feeder[node] = feeder[parent[node]]
        return feeder

    def within(self, kept: Bools) -> "Grid":
        """These nodes alone, which come with their paths. The grid must be plain."""
        place, parent = np.cumsum(kept) - 1, self.tree.parent[kept]
        buses, parts = kept[self.bus_node], kept[self.part_node]
        by_node = ("source_vm_pu", "shunt", "stub_loss_mw", "fixed_injection")
        return replace(
            self,
            tree=Tree(np.where(parent < 0, -1, place[parent])),
            buses=self.buses[buses],
            bus_node=place[self.bus_node[buses]],
            parts=self.parts.take(parts),
            part_node=place[self.part_node[parts]],
            dependence=self.dependence[:, kept],
            **{name: getattr(self, name)[kept] for name in by_node},
        )

    def adjacent(self, node: int, others: Ints) -> Bools:
        return (others == self.tree.parent[node]) | (self.tree.parent[others] == node)

    @property
    def shift_factors(self) -> sparse.csr_array:
        """Nodes by branches: the flow toward the sources per MW injected, if nothing is lost."""
        return self.tree.paths

    def flows(self, injection: Values) -> Values:
        """`shift_factors.T @ injection`, but faster."""
        return self.tree.below(injection)

    def nodal(self, by_branch: Values) -> Values:
        """`shift_factors @ by_branch`: per MW injected, from per MW of each branch's flow."""
        return self.tree.along(by_branch)

    @cached_property
    def members(self) -> pd.DataFrame:
        """The element behind each part."""
        element = np.array(ELEMENTS, object)[self.parts.kind]
        return pd.DataFrame(
            {"node": self.part_node, "element": element, "element_index": self.parts.index}
        )

    @cached_property
    def changer_parts(self) -> tuple[Ints, ...]:
        """The parts that each of `changers` moves."""
        groups: dict[tuple[int, Tap, bool], list[int]] = {}
        for part in np.flatnonzero(self.parts.tap >= 0).tolist():
            key = self.part_node[part], self.tap_of(part).motion, self.parts.is_turned[part]
            groups.setdefault(key, []).append(part)
        return tuple(np.array(parts) for parts in groups.values())

    @cached_property
    def changers(self) -> tuple[TapChanger, ...]:
        return tuple(self._changer(parts) for parts in self.changer_parts)

    def changer_column(self, name: str) -> np.ndarray:
        """One field of all `changers`."""
        values = [getattr(changer, name) for changer in self.changers]
        return np.array(values, int if name == "node" else float)

    def tap_of(self, part: int) -> Tap:
        return self.taps[self.parts.tap[part]]

    def _changer(self, parts: Ints) -> TapChanger:
        node = int(self.part_node[parts[0]])
        tap = self.tap_of(parts[0])
        per_step = tap.ratio_per_step() * (-1 if self.parts.is_turned[parts[0]] else 1)
        share = (self.z[node] / self.parts.ports.z[parts]).sum().real
        return TapChanger(
            node=node,
            trafos=tuple(self.parts.index[parts].tolist()),
            lowest=tap.lowest,
            highest=tap.highest,
            position=tap.position,
            vm_per_step=float(share * per_step),
            active=tap.active,
        )


def build_grid(net: pandapowerNet) -> Grid:
    """Raises `InputError` for a loop, or for an element that cannot be planned."""
    return radial_grid(read_circuit(net))


def radial_grid(circuit: Circuit) -> Grid:
    is_closed = conducts(circuit.ends)
    junctions, tree = depth_first(len(circuit), circuit.ends[:, is_closed], circuit.sources)
    node_of = np.full(len(circuit) + 1, -1)  # the last stands for an open end
    node_of[junctions] = np.arange(len(tree))
    ends = node_of[circuit.ends]
    upper, lower = ends.min(axis=0), ends.max(axis=0)
    rows = np.flatnonzero(is_closed & (upper >= 0))
    rows = rows[np.argsort(lower[rows], kind="stable")]
    if (tree.parent[lower[rows]] != upper[rows]).any():
        raise _loop_error(circuit.branches.take(rows), upper[rows], lower[rows], tree)
    parts = circuit.branches.take(rows).turned(ends[0, rows] > ends[1, rows])
    _require_one_phase(parts, lower[rows], circuit.shift[rows])
    stubs, stub_loss_mw = stub_admittances(circuit.branches, ends, len(tree))
    bus_node = node_of[circuit.junction]
    held = node_of[circuit.holders.place]
    true_nodes = node_of[circuit.true_ends]
    displaced = np.flatnonzero((true_nodes >= 0).all(axis=0) & (upper >= 0))
    return Grid(
        tree=tree,
        buses=circuit.buses[bus_node >= 0],
        bus_node=bus_node[bus_node >= 0],
        source_vm_pu=circuit.source_vm_pu[junctions[tree.source]],
        parts=parts,
        part_node=lower[rows],
        taps=circuit.taps,
        shunt=circuit.shunt[junctions] + stubs,
        stub_loss_mw=stub_loss_mw,
        fixed_injection=circuit.fixed_injection[junctions],
        dependence=circuit.dependence[:, junctions],
        holders=circuit.holders.moved(np.where(tree.parent[held] < 0, -1, held)),
        displaced=Displaced(
            circuit.branches.index[displaced],
            true_nodes[:, displaced],
            circuit.source_angle[junctions[tree.source]],
        ),
    )


def stub_admittances(branches: Branches, ends: Ints, size: int) -> tuple[Complexes, Floats]:
    """By node, the admittance and loss of branches that touch no other node."""
    admittance, loss_mw = np.zeros(size, complex), np.zeros(size)
    node = ends.max(axis=0)
    is_looped = ends[0] == ends[1]
    rows = np.flatnonzero((node >= 0) & (is_looped | (ends.min(axis=0) < 0)))
    if len(rows):
        ports = branches.ports.take(rows).turned(ends[0, rows] < 0)
        own = np.where(is_looped[rows], ports.looped(), ports.open_ended())
        np.add.at(admittance, node[rows], own)
        np.add.at(loss_mw, node[rows], own.real * (branches.kind[rows] <= TRAFO))
    return admittance, loss_mw


def _loop_error(branches: Branches, upper: Ints, lower: Ints, tree: Tree) -> InputError:
    in_tree = tree.parent[lower] == upper
    closing = int(np.argmin(in_tree))
    one, other = upper[closing], lower[closing]
    in_loop = in_tree & (tree.holds(lower, one) != tree.holds(lower, other))
    in_loop[closing] = True
    kind = "a loop" if tree.source[one] == tree.source[other] else "a path between two sources"
    loops = len({*zip(upper[~in_tree], lower[~in_tree], strict=True)})
    others = f" It is one of {loops} loops." if loops > 1 else ""
    return input_error(
        f"the network is meshed: {branches.take(in_loop).names()} form {kind}.{others} "
        "Open it, or list its lines in `lines.switchable`",
        table=ELEMENTS[branches.kind[closing]],
        row=int(branches.index[closing]),
    )


def _require_one_phase(parts: Branches, node: Ints, shift: Floats) -> None:
    if not shift.any():
        return
    turn = np.exp(1j * np.where(parts.is_turned, -shift, shift))
    clash = (np.diff(node) == 0) & (np.abs(np.diff(turn)) > 1e-9)
    if clash.any():
        names = parts.take(node == node[np.argmax(clash)]).names()
        message = f"{names} lie in parallel with different phase shifts"
        raise input_error(message, table="trafo", column="shift_degree")
