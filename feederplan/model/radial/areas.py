"""A network divided at its substations' busbars, where the coupling is weakest.

An area is one feeder or a few small ones, with the path to their source. The rest of the network
reaches it only through the voltage of its busbar.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints, summed
from feederplan.grid.radial import Grid
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.radial.margins import reach_of

# Nodes of a network that is divided, and of an area. Below, the models' fixed costs eat the gain.
LEAST_NETWORK, LEAST_AREA = 300, 100
LARGEST_AREA = 0.7  # as a share of the network; one that is larger gains nothing from the others
MAIN_SHARE = 0.2  # of the network, that a transformer of the substation feeds at least
ROOM_FOR_VOLTAGE = 1.05  # on a change of flow, for the loads and cables that answer the voltage


@dataclass(frozen=True)
class Area:
    """The marks are on the nodes of the whole network."""

    name: str
    busbar: int
    feeders: Bools
    path: Bools  # from the source to the busbar
    owns: Bools  # the feeders, and the nodes of the path whose units no earlier area decides
    place: Ints  # of each node in the area's own grid, or of the one that it hangs on; else -1

    @cached_property
    def has(self) -> Bools:
        return self.feeders | self.path

    @cached_property
    def nodes(self) -> Ints:
        """In the order of the area's own grid."""
        return np.flatnonzero(self.has)

    def summed(self, by_node: np.ndarray) -> np.ndarray:
        """With the rest of the network at the nodes that it hangs on."""
        return summed(self.place, len(self.nodes), by_node)


def areas_of(grid: Grid) -> list[Area]:
    """The largest first. There are none if the network is better planned in one piece."""
    tree, nodes = grid.tree, np.arange(len(grid))
    size = tree.end - nodes
    is_main = grid.is_source | (
        tree.below(1.0 * grid.is_trafo * (size > MAIN_SHARE * len(grid))) > 0
    )
    groups: list[list[int]] = []
    firsts = np.flatnonzero(~is_main & is_main[tree.parent])
    for head in firsts[np.argsort(-size[firsts], kind="stable")].tolist():
        beside = [each for each in groups if tree.parent[each[0]] == tree.parent[head]]
        if beside and size[head] < LEAST_AREA and size[(least := beside[-1])].sum() < LEAST_AREA:
            least.append(head)
        else:
            groups.append([head])
    sizes = [size[each].sum() for each in groups]
    if len(grid) < LEAST_NETWORK or len(groups) < 2 or max(sizes) > LARGEST_AREA * len(grid):
        return []
    areas, is_taken = [], np.zeros(len(grid), bool)
    for heads in groups:
        busbar = int(tree.parent[heads[0]])
        feeders = tree.holds(np.array(heads)[:, None], nodes).sum(axis=0) > 0
        has = feeders | (path := tree.holds(nodes, np.array(busbar)))
        number = np.where(has, np.cumsum(has), 0)
        place = tree.along(has * (number - number[tree.parent] * ~grid.is_source)).astype(int) - 1
        name = f"feeder{'s' * (len(heads) > 1)} from bus {grid.bus[heads[0]]}"
        areas.append(Area(name, busbar, feeders, path, has & ~is_taken, place))
        is_taken |= has
    return areas if is_taken.all() else []


def injected_by_rest(point: OperatingPoint, area: Area) -> Complexes:
    """The path's nodes by snapshots: what the rest of the network injects there."""
    parent, flow, path = point.grid.tree.parent, point.flow, np.flatnonzero(area.path)
    heads = np.flatnonzero(~area.has & area.path[parent] & (parent >= 0))
    injection = -summed(np.searchsorted(path, parent[heads]), len(path), flow.s_from[heads])
    own = point.at_rest.injection[path]
    if point.settings.shunt is not None:
        own -= point.settings.shunt[path].conj() * flow.vm_pu[path] ** 2
    return injection + own * ~area.owns[path, None]


def swings(point: OperatingPoint, areas: Sequence[Area]) -> list[tuple[Complexes, Complexes]]:
    """For each area, how far errors can move `injected_by_rest` up and down, with its losses."""
    grid, flow, errors = point.grid, point.flow, point.uncertainty
    reaches, more = (reach_of(point, 1), reach_of(point, -1)), np.zeros(flow.vm_pu.shape)
    for part in (np.real, np.imag):
        reach = np.maximum(part(reaches[0]), part(reaches[1]))
        more += reach * (2 * np.abs(part(flow.s_series)) + reach)
    more /= flow.vm_pu**2
    # A row for each node of each area's path, so that all areas take one pass over the network.
    paths = [np.flatnonzero(area.path) for area in areas]
    hangs = [area.place == area.place[path, None] for area, path in zip(areas, paths, strict=True)]
    outside = np.vstack([own & ~area.has for area, own in zip(areas, hangs, strict=True)])
    foreign = np.vstack([own & ~area.owns for area, own in zip(areas, hangs, strict=True)])
    lost = (outside * np.abs(grid.z.real)) @ more + 1j * ((outside * np.abs(grid.z.imag)) @ more)
    path, ends, both = np.concatenate(paths), np.cumsum([len(each) for each in paths])[:-1], []
    for side, reach in zip((1, -1), reaches, strict=True):
        load_p, load_q, generation = (
            (1.0 * foreign[:, each.node]) @ each.widths(side).T for each in errors.families
        )
        by_rules = reach[path].imag - errors.reaches[side][1][path]
        active = np.minimum(load_p + generation, reach[path].real)
        reactive = np.minimum(load_q + by_rules, reach[path].imag)
        both.append(np.split(ROOM_FOR_VOLTAGE * (active + 1j * reactive + lost), ends))
    return list(zip(*both, strict=True))


def saved_by_rest(point: OperatingPoint, areas: Sequence[Area]) -> list[Floats]:
    """For each area, its path's branches by snapshots: the MW less that the rest of the network
    loses per unit of r P + x Q there. Losses fall with the voltage squared.
    """
    grid, flow, nodes = point.grid, point.flow, np.arange(len(point.grid))
    rest = [grid.tree.holds(nodes[area.path, None], nodes) & ~area.has for area in areas]
    saved = (np.vstack(rest) * 2 * grid.z.real) @ (np.abs(flow.s_series) / flow.vm_pu**2) ** 2
    return np.split(saved, np.cumsum([len(each) for each in rest])[:-1])
