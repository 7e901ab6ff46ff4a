"""Where to draw each bus: on its coordinates, or else in a tree."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

KM_PER_DEGREE = 111.2
LEAST_LOCATED = 0.6  # of the buses; with fewer, a map would mostly be guessed
EXTENT = 100.0


@dataclass(frozen=True)
class Positions:
    x: pd.Series  # by bus
    y: pd.Series
    is_map: bool
    guessed: int = 0  # buses of a map that have no coordinates


def place_buses(buses: pd.DataFrame, branches: pd.DataFrame) -> Positions:
    parents = _parents(buses, branches)
    points = buses[["x", "y"]].where(buses.x.notna() & buses.y.notna())
    located = points.dropna()
    if len(located) < LEAST_LOCATED * len(buses) or len(located.drop_duplicates()) < 2:
        return _tree(parents)
    if are_degrees(buses, branches):
        points["x"] *= np.cos(np.radians(located.y.mean()))
    points -= points.min()
    points *= EXTENT / points.max().max()
    _fill(points, parents)
    return Positions(points.x, points.y, is_map=True, guessed=len(buses) - len(located))


def are_degrees(buses: pd.DataFrame, branches: pd.DataFrame) -> bool:
    """Whether the lines would have about their lengths if x and y were longitude and latitude."""
    if (buses.x.abs() > 180).any() or (buses.y.abs() > 90).any():
        return False
    lines = branches[branches.length_km > 0]
    start, end = (buses.loc[lines[side], ["x", "y"]].to_numpy() for side in ("from_bus", "to_bus"))
    east, north = (end - start).T
    km = KM_PER_DEGREE * np.hypot(east * np.cos(np.radians(start[:, 1])), north)
    ratios = (km / lines.length_km.to_numpy())[km > 0]
    return bool(len(ratios) and 0.1 < np.median(ratios) < 10)


def _parents(buses: pd.DataFrame, branches: pd.DataFrame) -> dict[int, int | None]:
    """Every bus after its parent. One that is not supplied hangs on a neighbour, if it has one."""
    below, beside = defaultdict(list), defaultdict(list)
    for bus, parent in buses.parent_bus.dropna().items():
        below[parent].append(bus)
    loose = set(buses.index[buses.parent_bus.isna() & ~buses.is_source])
    for ends in zip(branches.from_bus, branches.to_bus, strict=True):
        for near, far in (ends, ends[::-1]):
            if far in loose:
                beside[near].append(far)
    parents: dict[int, int | None] = {}
    for root in [*buses.index[buses.is_source], *sorted(loose)]:
        queue: list[tuple[int, int | None]] = [(root, None)]
        for bus, parent in queue:
            if bus not in parents:
                parents[bus] = parent
                queue += [(child, bus) for child in (*below[bus], *beside[bus])]
    return parents


def _tree(parents: dict[int, int | None]) -> Positions:
    """The longest way runs straight on, and each side branch takes the first free row below it."""
    reach, children = dict.fromkeys(parents, 0), defaultdict(list)
    for bus, parent in reversed(parents.items()):
        children[parent].append(bus)
        if parent is not None:
            reach[parent] = max(reach[parent], reach[bus] + 1)
    x, y, row, is_end = {}, {}, 0, True
    free = np.zeros(max(reach.values()) + 1, int)  # the first free row at each depth
    stack = [(root, 0) for root in children[None]]
    while stack:
        bus, depth = stack.pop()
        if is_end:
            row = free[depth : depth + reach[bus] + 1].max()
        x[bus], y[bus], free[depth], is_end = depth, -row, row + 1, not children[bus]
        stack += [(child, depth + 1) for child in sorted(children[bus], key=reach.__getitem__)]
    return Positions(pd.Series(x, dtype=float), pd.Series(y, dtype=float), is_map=False)


def _fill(points: pd.DataFrame, parents: dict[int, int | None]) -> None:
    """Put each bus that has no coordinates just beside its parent."""
    missing, step = set(points.index[points.x.isna()]), 0.015 * EXTENT
    for bus, parent in parents.items():
        if bus in missing:
            beside = (0.0, 0.0) if parent is None else points.loc[parent].to_numpy()
            angle = 2.4 * bus  # the golden angle keeps siblings apart
            points.loc[bus] = beside + step * np.array([np.cos(angle), np.sin(angle)])
