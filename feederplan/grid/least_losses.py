"""The injections within their limits that lose least, with no solver.

The losses are a quadratic over a box, so accelerated projected gradient steps solve all periods at
once.
"""

import numpy as np

from feederplan.arrays import Floats, Ints
from feederplan.compiled import compiled, plain
from feederplan.grid.radial import Grid

GRADIENT_STEPS = 60  # time against what is left for the solver


def with_least_losses(
    grid: Grid, curvature: Floats, nodes: Ints, start: Floats, slope: Floats, most: Floats
) -> Floats:
    """Units by periods, each between `-most` and `most`.

    The units are at `nodes`, and `slope` is their marginal losses at `start`.
    """
    kept, joints = grid.tree.spanning(nodes)
    on_path = 2 * grid.nodal(curvature)[kept]
    bend = on_path - on_path[joints.parent] * (joints.parent >= 0)[:, None]
    best, place = np.array(start, order="C"), np.searchsorted(kept, nodes)
    _descend(joints.parent, plain(bend), place, plain(slope), plain(most), best)
    return best


@compiled
def _descend(
    parent: Ints, bend: Floats, place: Ints, slope: Floats, most: Floats, best: Floats
) -> None:
    start, moved, step = best.copy(), np.zeros(best.shape), np.empty(best.shape)
    rise = np.empty(bend.shape)
    _marginal_rise(parent, bend, place, most, rise)
    for unit in range(len(place)):
        step[unit] = most[unit] / np.maximum(rise[place[unit]], 1e-12)
    for count in range(GRADIENT_STEPS):
        _marginal_rise(parent, bend, place, moved, rise)
        momentum = count / (count + 3)
        for unit in range(len(place)):
            more = rise[place[unit]]
            for at in range(len(more)):
                gradient, end = slope[unit, at] + more[at], most[unit, at]
                new = start[unit, at] + moved[unit, at] - step[unit, at] * gradient
                new = min(max(new, -end), end)
                moved[unit, at] = new + momentum * (new - best[unit, at]) - start[unit, at]
                best[unit, at] = new


@compiled
def _marginal_rise(parent: Ints, bend: Floats, place: Ints, added: Floats, rise: Floats) -> None:
    """By node: what further injections add to its marginal losses."""
    rise[:], periods = 0, rise.shape[1]
    for unit in range(len(place)):
        own, more = rise[place[unit]], added[unit]
        for at in range(periods):
            own[at] += more[at]
    for node in range(len(parent) - 1, -1, -1):
        own, above = rise[node], rise[max(parent[node], 0)]
        for at in range(periods * (parent[node] >= 0)):
            above[at] += own[at]
    for node in range(len(parent)):
        own, above, share = rise[node], rise[max(parent[node], 0)], 1.0 * (parent[node] >= 0)
        for at in range(periods):
            own[at] = bend[node, at] * own[at] + share * above[at]
