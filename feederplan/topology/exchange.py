"""Branch exchange: close one edge, and open another on the loop that it makes."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from feederplan.arrays import Floats, Ints
from feederplan.grid.tree import depth_first
from feederplan.topology.appraisal import Appraiser
from feederplan.topology.layouts import trimmed
from feederplan.topology.space import Layout

# What to minimise, and whether it includes a penalty.
Score: TypeAlias = Callable[[Layout], tuple[float, bool]]

TRIES = 3  # exchanges tried by AC flow before a layout counts as a local optimum
TRIES_IN_DOUBT = 30  # the same where the estimate misses violations or idle lines
PATIENCE = 30  # shakes without a gain, for each open edge
RECALL = 0.1  # the work of looking up a layout, in steps; a power flow is one
MOST_SHAKEN = 6  # exchanges in one shake
WANDER = (
    0.01  # the search goes on from a layout that is at most this much more expensive than the best
)


@dataclass(frozen=True)
class Exchanges:
    closed: Ints
    opened: Ints
    estimate: Floats  # of the change in cost

    def __len__(self) -> int:
        return len(self.closed)

    def apply(self, layout: Layout, number: int) -> Layout:
        return layout - {int(self.opened[number])} | {int(self.closed[number])}


def exchanges(appraiser: Appraiser, spanning: Layout) -> Exchanges:
    """All that keep the layout radial, with Civanlar's estimate: loads keep their currents."""
    space, edges = appraiser.space, np.array(sorted(spanning), int)
    junctions, tree = depth_first(len(space.circuit), space.ends[:, edges], space.sources)
    node_of = np.zeros(len(space.circuit), int)
    node_of[junctions] = np.arange(len(tree))
    nodes = node_of[space.ends[:, edges]].max(axis=0)  # below each edge
    r = np.zeros(len(tree))
    r[nodes] = space.ports.z.real[edges]
    current = tree.below(-appraiser.injection[junctions])
    drop = tree.along(r[:, None] * current)

    spare = np.delete(np.arange(len(space.edges)), edges)
    one, other = node_of[space.ends[:, spare]]
    side = tree.holds(nodes, one[:, None]).astype(int) - tree.holds(nodes, other[:, None])
    r_loop = np.abs(side) @ r[nodes] + space.ports.z.real[spare]
    rows, columns = np.nonzero(side)
    closed, opened, moved = spare[rows], edges[columns], current[nodes[columns]]
    across = side[rows, columns, None] * (drop[other] - drop[one])[rows]
    loss_mw = r_loop[rows, None] * np.abs(moved) ** 2 + 2 * (across * moved.conj()).real
    estimate = loss_mw @ (appraiser.price_per_mw + 1e-6)  # losses break ties even when free
    estimate += space.annual_cost[closed] - space.annual_cost[opened]
    in_one_corridor = (space.ends[:, closed] == space.ends[:, opened]).all(axis=0)
    allowed = in_one_corridor | ~space.is_fixed[opened]
    return Exchanges(closed[allowed], opened[allowed], estimate[allowed])


class Search:
    """Descents from shaken copies of the best layout. What it appraises stays in the appraiser.

    It walks on layouts that reach every junction, and pays only for what leads to a required one.
    """

    def __init__(self, appraiser: Appraiser, score: Score, steps: float, deadline: float) -> None:
        self.appraiser, self.space, self.score = appraiser, appraiser.space, score
        self.steps, self.deadline = steps, deadline
        self.random = np.random.default_rng(0)

    def run(self, start: Layout) -> Layout:
        best = current = self._descend(start)
        patience = stale = PATIENCE * (len(self.space.edges) - len(start))
        while stale and self._may_go_on():
            found = self._descend(self._shake(current))
            value, least = self._value(found)[0], self._value(best)[0]
            stale -= 1
            if value < least:
                best, stale = found, patience
            if value <= least + WANDER * abs(least):
                current = found
        return self._descend(best, thorough=True)

    def _may_go_on(self) -> bool:
        return self.steps > 0 and time.monotonic() < self.deadline

    def _value(self, spanning: Layout) -> tuple[float, bool]:
        """The score, and whether the estimates can be trusted here."""
        layout = trimmed(self.space, spanning, self.space.is_required)
        self.steps -= RECALL if layout in self.appraiser.known else 1
        value, is_penalised = self.score(layout)
        return value, not is_penalised and layout == spanning

    def _shake(self, layout: Layout) -> Layout:
        for _ in range(self.random.integers(2, MOST_SHAKEN + 1)):
            if len(moves := exchanges(self.appraiser, layout)):
                # Mostly mild ones: the worst would hang half a feeder on a far end.
                rank = int(len(moves) * self.random.random() ** 2)
                layout = moves.apply(layout, np.argsort(moves.estimate, kind="stable")[rank])
        return layout

    def _descend(self, layout: Layout, *, thorough: bool = False) -> Layout:
        while time.monotonic() < self.deadline:
            self.steps -= 1
            value, is_trusted = self._value(layout)
            moves = exchanges(self.appraiser, layout)
            tries = 10 * TRIES_IN_DOUBT if thorough else TRIES if is_trusted else TRIES_IN_DOUBT
            order = np.argsort(moves.estimate, kind="stable")[:tries]
            neighbours = (moves.apply(layout, number) for number in order)
            better = next((near for near in neighbours if self._value(near)[0] < value), None)
            if better is None:
                break
            layout = better
        return layout
