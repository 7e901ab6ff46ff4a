"""The lower layer: each cluster plans its own PV, storage and upgrades, side by side.

A cluster's model has the whole path to the source, at the AC operating point, and every limit at
its worst corner. Its boundary is the room that the other clusters leave it on each limit.
"""

from dataclasses import dataclass, replace

import numpy as np

from feederplan.arrays import Bools, Floats
from feederplan.planning.draft import Freedom, decided
from feederplan.planning.model import planning_model, solve_job
from feederplan.planning.point import Point, injection_at
from feederplan.planning.shortlist import Shortlist
from feederplan.planning.solver import Effort
from feederplan.planning.view import View
from feederplan.runner import Runner

SEARCHED_MODEL = 2000  # variables; a larger cluster's whole numbers are rounded
NODES = 200


@dataclass(frozen=True)
class Outline:
    """The upper layer's solution, with fractions for whole numbers."""

    point: Point  # its sizes and dispatch, and the nearest whole numbers
    taken: Floats  # of each choice
    row_excess: Floats  # of the view's rows


def plan_alone(
    view: View, shortlist: Shortlist, asked: Bools, effort: Effort, runner: Runner
) -> Point:
    """Each cluster with an `asked` node holds its own limits, as if the others did nothing."""
    cluster, point = view.state.problem.cluster, view.state.point
    boundaries = {
        number: (view, 1.0 * (cluster[view.limits.node] == number))
        for number in np.unique(cluster[asked]).tolist()
    }
    return _side_by_side(boundaries, shortlist, point, effort, runner)


def plan_within(
    view: View, shortlist: Shortlist, outline: Outline, asked: Bools, effort: Effort, runner: Runner
) -> Point:
    """Each cluster with an `asked` node finds whole numbers. The others keep to the outline."""
    state, rows = view.state, view.rows
    problem = state.problem
    injected = injection_at(problem, state.slots, outline.point) - state.injection
    moved, boundaries = outline.point.taps - state.point.taps, {}
    for number in np.unique(problem.cluster[asked]).tolist():
        inside = problem.cluster == number
        flows = state.grid.tree.below(injected * inside[:, None])
        own = view.effect(flows, moved * inside[problem.changers.node, None])
        own += rows.by_choice @ (outline.taken * inside[problem.choices.node])
        # A limit elsewhere counts if the outline leans on this cluster for it.
        counts = inside[view.limits.node] | (view.levels(np.abs(own)) > 1e-6)
        left = view.with_excess(outline.row_excess.clip(max=0) - own)
        boundaries[number] = left, 1.0 * counts
    return _side_by_side(boundaries, shortlist, outline.point, effort, runner)


def _side_by_side(
    boundaries: dict[int, tuple[View, Floats]],
    shortlist: Shortlist,
    point: Point,
    effort: Effort,
    runner: Runner,
) -> Point:
    share = effort.absolute_gap / max(len(boundaries), 1)
    decisions, jobs = [], {}
    for number, (view, slack_price) in boundaries.items():
        problem = view.state.problem
        own = shortlist.within(problem, problem.cluster == number)
        model = planning_model(view, own, Freedom.CHOICES, share, slack_price=slack_price)
        nodes = NODES * (len(model.draft.blocks.present) <= SEARCHED_MODEL)
        decisions.append(model.draft.decisions)
        jobs[f"cluster {number}"] = model.job(replace(effort, absolute_gap=share, nodes=nodes))
    for made, (_, solved) in zip(decisions, runner.fan_out(solve_job, jobs), strict=True):
        point = decided(point, made, solved.values)
    return point
