"""Each cluster plans its own measures, in parallel.

A cluster's model has the whole path to the source, at the AC operating point, and every limit at
its worst corner. Its boundary is the room that the other clusters leave it on each limit.
"""

from dataclasses import dataclass, replace

import numpy as np

from feederplan.arrays import Bools, Floats
from feederplan.model.active_set import ActiveSet, Scope
from feederplan.model.builder import decided
from feederplan.model.decisions import Decisions
from feederplan.model.radial.linear_model import linear_model
from feederplan.model.radial.linearisation import Linearisation
from feederplan.runner import Runner
from feederplan.solver.highs import Basis, Effort
from feederplan.solver.rounding import Job, solve_job

# Up to so many variables, a cluster gets so many nodes of branch and cut after diving. Beyond,
# the root alone takes longer than all other steps.
SEARCHED_MODEL, NODES = 2000, 200


@dataclass(frozen=True)
class Outline:
    """The whole network's linear relaxation."""

    linear: Linearisation
    decisions: Decisions  # its sizes and dispatch, and the nearest integers
    taken: Floats  # of each branch option
    regulated: Floats  # the change in each of the regulators' columns
    row_excess: Floats
    fractional: Bools  # the nodes with an integer decision that it leaves open
    basis: Basis | None  # None if decisions have become active since


def solve_cluster(job: Job) -> Floats:
    return solve_job(job)[1].values


def plan_alone(
    linear: Linearisation, active: ActiveSet, asked: Bools, effort: Effort, runner: Runner
) -> Decisions:
    """Each cluster with an `asked` node holds its own limits, as if the others did nothing."""
    cluster = linear.point.problem.cluster
    boundaries = {
        number: (linear, cluster[linear.constraints.node] == number)
        for number in np.unique(cluster[asked]).tolist()
    }
    return _in_parallel(boundaries, active, linear.point.decisions, effort, runner)


def plan_within(outline: Outline, active: ActiveSet, effort: Effort, runner: Runner) -> Decisions:
    """Each cluster with a fraction finds integers. The others keep to the outline."""
    linear, now = outline.linear, outline.linear.point
    problem, then, boundaries = now.problem, replace(now, decisions=outline.decisions), {}
    injected = then.controlled(now.flow.vm_pu) - now.controlled(now.flow.vm_pu)
    injected += problem.at_nodes(problem.generation.node, then.available_mw - now.available_mw)
    moved, changer = then.settings.taps - now.settings.taps, problem.grid.changer_column("node")
    for number in np.unique(problem.cluster[outline.fractional]).tolist():
        inside = problem.cluster == number
        own = linear.effect(
            now.grid.flows(injected * inside[:, None]), moved * inside[changer, None]
        )
        own += linear.rows.by_option @ (outline.taken * inside[problem.options.node])
        own += linear.rows.by_regulator @ (
            outline.regulated * np.tile(inside[problem.regulators.node], 2)
        )
        # A limit elsewhere counts if the outline leans on this cluster for it.
        counts = inside[linear.constraints.node] | (linear.levels(np.abs(own)) > 1e-6)
        boundaries[number] = linear.with_excess(outline.row_excess.clip(max=0) - own), counts
    return _in_parallel(boundaries, active, outline.decisions, effort, runner)


def _in_parallel(
    boundaries: dict[int, tuple[Linearisation, Bools]],
    active: ActiveSet,
    decisions: Decisions,
    effort: Effort,
    runner: Runner,
) -> Decisions:
    share, made, jobs = effort.absolute_gap / max(len(boundaries), 1), [], {}
    for number, (linear, counts) in boundaries.items():
        own = active.within(linear.point.problem.cluster == number)
        model = linear_model(linear, own, Scope.INTEGERS, share, slack_price=1.0 * counts)
        nodes = NODES * (len(model.algebra.present) <= SEARCHED_MODEL)
        made.append(model.builder.decisions + model.decisions)
        jobs[f"cluster {number}"] = model.builder.job(
            replace(effort, absolute_gap=share, nodes=nodes)
        )
    for own_decisions, values in zip(made, runner.fan_out(solve_cluster, jobs), strict=True):
        decisions = decided(decisions, own_decisions, values)
    return decisions
