"""The lower layer: each cluster plans its own PV, storage and upgrades, side by side."""

import numpy as np

from feederplan.arrays import Bools, Floats
from feederplan.planning.draft import Freedom, decided
from feederplan.planning.model import planning_model, solve_job
from feederplan.planning.point import Point
from feederplan.planning.shortlist import Shortlist
from feederplan.planning.solver import Effort
from feederplan.planning.view import View
from feederplan.runner import Runner


def plan_clusters(
    view: View,
    shortlist: Shortlist,
    limit_prices: Floats,
    asked: Bools,
    effort: Effort,
    runner: Runner,
) -> Point:
    """The point at which each cluster with an `asked` node has done what is best for it.

    A cluster's boundary is the AC operating point, with all others as they are there. It holds
    its own limits, at their worst corners, and pays the going price for pressing on any other.
    """
    problem, point = view.state.problem, view.state.point
    clusters = np.unique(problem.cluster[asked]).tolist()
    share = effort.absolute_gap / max(len(clusters), 1)
    effort = Effort(0.0, share, effort.nodes, effort.time_limit_s)
    drafts, jobs = [], {}
    for cluster in clusters:
        inside = problem.cluster == cluster
        slack_price = np.where(inside[view.limits.node], 1.0, limit_prices / problem.penalty)
        own = shortlist.within(problem, inside)
        model = planning_model(view, own, Freedom.CHOICES, share, slack_price=slack_price)
        drafts.append(model.draft.decisions)
        jobs[f"cluster {cluster}"] = model.job(effort)
    for decisions, (_, solved) in zip(drafts, runner.fan_out(solve_job, jobs), strict=True):
        point = decided(point, decisions, solved.values)
    return point
