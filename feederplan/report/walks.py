"""Branches as a few long pen strokes. plotly makes an element of each, and thousands are slow."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import pandas as pd

from feederplan.report.figures import values

LIFTED = None  # the pen, between two strokes


def walk(branches: pd.DataFrame) -> list[int | None]:
    """The buses that a pen passes to draw these branches, going back over them at a dead end."""
    undrawn: dict[int, set[int]] = defaultdict(set)
    for one, other in zip(branches.from_bus, branches.to_bus, strict=True):
        undrawn[one].add(other)
        undrawn[other].add(one)
    buses: list[int | None] = []
    for start in undrawn:
        if undrawn[start]:
            buses += [start, *_stroke(start, undrawn), LIFTED]
    return buses


def _stroke(start: int, undrawn: dict[int, set[int]]) -> Iterator[int]:
    trail, back = [start], list[int]()
    while trail:
        if undrawn[trail[-1]]:
            bus = undrawn[trail[-1]].pop()
            undrawn[bus].discard(trail[-1])
            yield from (*back, bus)
            trail.append(bus)
            back = []
        else:
            trail.pop()
            back += trail[-1:]


def one_by_one(branches: pd.DataFrame) -> list[int | None]:
    ends = zip(branches.from_bus, branches.to_bus, strict=True)
    return [bus for pair in ends for bus in (*pair, LIFTED)]


def outlines(branches: pd.DataFrame, km: pd.Series) -> tuple[list[int | None], list[bool]]:
    """Out along each run of branches and back, and for each bus whether it is on the way out.

    All outlines turn the same way, or shapes that overlap would cancel.
    """
    distance = km.to_dict().__getitem__
    ends = zip(branches.from_bus, branches.to_bus, strict=True)
    runs: list[list[int]] = []
    ending_at: dict[int, list[int]] = {}
    outward = (sorted(pair, key=distance) for pair in ends)
    for near, far in sorted(outward, key=lambda pair: distance(pair[1])):
        if near not in ending_at:
            ending_at[near] = [near]
            runs.append(ending_at[near])
        ending_at[far] = ending_at.pop(near)
        ending_at[far].append(far)
    buses = [bus for run in runs for bus in (*run, *run[::-1], LIFTED)]
    return buses, [step < len(run) for run in runs for step in range(2 * len(run) + 1)]


def along(buses: Iterable[int | None], by_bus: pd.Series) -> list[float | None]:
    return values(by_bus.reindex(pd.Index(buses, dtype="Int64")))
