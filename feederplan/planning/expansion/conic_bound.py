"""Sizing by the cone relaxation (Eq. 20) with cutting planes, and how exact that is."""

import math
from dataclasses import dataclass

import numpy as np

from feederplan.errors import Finding, InputError
from feederplan.model.active_set import ActiveSet, Scope
from feederplan.model.builder import ModelBuilder
from feederplan.model.decisions import Decisions
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.problem import Problem
from feederplan.model.radial.conic_model import ConicBlock, ac_slopes
from feederplan.model.snapshots import Snapshots
from feederplan.planning.expansion.sequential_lp import Deadline
from feederplan.solver.highs import FAVOUR_PROOF, Effort, Solution, Solver

MOST_CELLS = 12_000  # nodes times periods; beyond, one round of cuts takes minutes
# Rounds of cuts on the relaxation and with integer sites, and the nodes in each of those. More
# raise the bound, which is valid wherever they stop.
MOST_ROUNDS, MOST_SEARCHES, MOST_NODES = 40, 6, 2000
ACCURACY = 1e-3  # the share of the losses that the tangents may still miss: cuts against the bound


@dataclass(frozen=True)
class ConicResult:
    bound: float  # no plan costs less a year on the forecast; infinite if none holds
    design: Decisions  # with nothing dispatched
    relaxation_gap: float | None = None  # the model's losses over those of the AC flow, less 1


def conic_plan(problem: Problem, deadline: Deadline) -> ConicResult:
    """Raises `InputError` for a study that the model does not cover, or that is too large."""
    _require_covered(problem)
    snapshots = Snapshots.of(problem)
    idle = OperatingPoint(problem, snapshots, Decisions.initial(problem, snapshots))
    full = ActiveSet.allowed(idle, Scope.INTEGERS)
    builder = ModelBuilder(idle, full, Scope.INTEGERS, has_slack=False)
    builder.build([model := ConicBlock(builder, idle, full)])
    solver, slopes = Solver(builder.program, **FAVOUR_PROOF), ac_slopes(idle.grid, idle.flow)
    solver.add_cuts(model.cuts(slopes[:, model.head], slopes[:, model.head] != 0))
    bound, solved = _cut_until_tight(model, solver, deadline, is_integer=False)
    if solved.values.size and builder.program.integer.any():
        integer_bound, solved = _cut_until_tight(model, solver, deadline, is_integer=True)
        bound = max(bound, integer_bound)
    if not solved.values.size:
        return ConicResult(bound, idle.decisions)
    point = OperatingPoint(problem, snapshots, model.decided(solved.values))
    in_model = sum((share * solved.values[x]).sum(axis=0) for share, x in model.lost)
    invented = snapshots.hours @ (in_model - point.flow.loss_mw - point.measure_costs.lost_mw)
    gap = float(invented / max(snapshots.hours @ point.flow.loss_mw, 1e-9))
    return ConicResult(bound, idle.decisions.with_design(point.decisions), gap)


def _require_covered(problem: Problem) -> None:
    limits, cells = problem.study.limits, len(problem.grid) * len(problem.periods)
    beyond = {
        **{f"[{each.table}]": each.changes_admittance for each in problem.traits},
        "local rules": problem.has_rules,
        "limits.reverse_flow": limits.reverse_flow != "allowed",
        "limits.penetration": limits.penetration,
        "loads that depend on voltage": problem.grid.dependence.any(),
        "generators that hold a voltage, or transformer banks": not problem.grid.is_plain,
        f"more than {MOST_CELLS:,} buses times periods (here {cells:,})": cells > MOST_CELLS,
    }
    message = 'solve.model = "conic" does not cover {}; use "linear"'
    if findings := [Finding("error", message.format(what)) for what in beyond if beyond[what]]:
        raise InputError(findings)


def _cut_until_tight(
    model: ConicBlock, solver: Solver, deadline: Deadline, *, is_integer: bool
) -> tuple[float, Solution]:
    """The best bound, and the last solution."""
    gap, sites = model.point.problem.study.gap, np.flatnonzero(solver.program.integer)
    weight = np.abs(model.ports.z)[:, None] * model.point.snapshots.hours
    bound, start = -math.inf, None
    for _ in range(MOST_SEARCHES if is_integer else MOST_ROUNDS):
        effort = Effort(gap / 2, nodes=MOST_NODES, time_limit_s=max(deadline.left, 1.0))
        solved = solver.integer(effort, start) if is_integer else solver.relaxed()
        bound, values = max(bound, solved.bound), solved.values
        if not (values.size and deadline.left):
            break
        slopes, current, start = model.slopes(values), values[model.current], (sites, values[sites])
        missed = weight * (slopes * values[model.power] - current).clip(min=0)
        allowed = min(ACCURACY, max(gap, 1e-6)) * (weight * current).sum() + 1e-9
        if missed.sum() <= allowed:
            break
        solver.add_cuts(model.cuts(slopes, missed > allowed / missed.size))
    return bound, solved
