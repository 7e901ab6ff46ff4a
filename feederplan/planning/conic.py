"""Sizing by the cone relaxation (Eq. 20), and how far that is from the truth."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints
from feederplan.case import Case
from feederplan.errors import Finding, InputError
from feederplan.grid.power_flow import power_flow
from feederplan.planning.cone import BranchFlow, ac_slopes, favour_proof
from feederplan.planning.conic_model import ConicModel, conic_model
from feederplan.planning.design import planning_problem
from feederplan.planning.point import Point, injection_at
from feederplan.planning.problem import Problem
from feederplan.planning.solver import Effort, Solved, Solver, compile_model
from feederplan.series import Periods

MOST_CELLS = 12_000  # nodes times periods
MOST_ROUNDS = 40
MOST_SEARCHES = 6  # rounds with whole sites
MOST_NODES = 2000  # of branch and bound, in each of them
ACCURACY = 1e-3  # the share of the losses that the tangents may still miss


@dataclass(frozen=True)
class ConicResult:
    """New equipment by bus. If even the relaxation cannot hold the limits, there is none."""

    objective: float  # no plan costs less a year on the forecast; infinite if none holds
    relaxation_gap: float | None = None  # the model's losses over those of the AC flow, less 1
    pv_mw: Mapping[int, float] = field(default_factory=dict)
    storage_mw: Mapping[int, float] = field(default_factory=dict)
    storage_mwh: Mapping[int, float] = field(default_factory=dict)


def conic_plan(
    case: Case, net: pandapowerNet, periods: Periods, deadline: float = math.inf
) -> ConicResult:
    """Raises `InputError` for a study that the model does not cover, or that is too large."""
    problem = planning_problem(case, net, periods, dict.fromkeys(net.bus.index.tolist(), 0))
    _require_covered(problem)
    model, flow = conic_model(problem)
    solver = Solver(compile_model(model.blocks.pyomo))
    _touch(model, flow, solver)
    bound, solved = _cut_until_tight(model, flow, solver, None, deadline)
    if solved.values.size and solver.program.integer.any():
        favour_proof(solver)
        effort = Effort(case.study.gap / 2, nodes=MOST_NODES)
        whole_bound, solved = _cut_until_tight(model, flow, solver, effort, deadline)
        bound = max(bound, whole_bound)
    return _result(model, flow, bound, solved.values) if solved.values.size else ConicResult(bound)


def _require_covered(problem: Problem) -> None:
    study, cells = problem.study, len(problem.grid) * len(problem.periods)
    beyond = {
        "[upgrades]": study.upgrades,
        "[taps]": study.taps,
        "limits.reverse_flow": study.limits.reverse_flow != "allowed",
        "limits.penetration": study.limits.penetration,
        "loads that depend on voltage": problem.grid.dependence.any(),
        f"more than {MOST_CELLS:,} buses times periods (here {cells:,})": cells > MOST_CELLS,
    }
    message = 'solve.model = "conic" does not cover {}; use "linear"'
    findings = [Finding("error", message.format(what)) for what, used in beyond.items() if used]
    if findings:
        raise InputError(findings)


def _cut_until_tight(
    model: ConicModel, flow: BranchFlow, solver: Solver, effort: Effort | None, deadline: float
) -> tuple[float, Solved]:
    """The best bound, and the last solution. With an effort, sites are whole numbers."""
    bound, last = -math.inf, None
    accuracy = min(ACCURACY, max(model.problem.study.gap, 1e-6))
    weight = np.abs(flow.arcs.ports.z)[:, None] * model.slots.hours
    for _ in range(MOST_ROUNDS if effort is None else MOST_SEARCHES):
        if effort is None:
            solved = solver.relaxed()
        else:
            seconds = max(deadline - time.monotonic(), 1.0)
            solved = solver.whole(replace(effort, time_limit_s=seconds), _sites(solver, last))
        bound, last = max(bound, solved.bound), solved
        if not solved.values.size or time.monotonic() > deadline:
            break
        missed = weight * flow.shortfall(solved.values).clip(min=0)
        allowed = accuracy * (weight * solved.values[flow.current]).sum() + 1e-9
        if missed.sum() <= allowed:
            break
        flow.cut(solver, flow.slopes(solved.values), missed > allowed / missed.size)
    return bound, solved


def _sites(solver: Solver, solved: Solved | None) -> tuple[Ints, Floats] | None:
    whole = np.flatnonzero(solver.program.integer)
    return None if solved is None else (whole, solved.values[whole])


def _touch(model: ConicModel, flow: BranchFlow, solver: Solver) -> None:
    """Add the tangents at the AC flow with nothing built."""
    problem, slots = model.problem, model.slots
    idle = injection_at(problem, slots, Point.idle(problem, slots))
    slopes = ac_slopes(problem.grid, idle)[:, flow.arcs.head]
    flow.cut(solver, slopes, slopes != 0)


def _result(model: ConicModel, flow: BranchFlow, bound: float, values: Floats) -> ConicResult:
    problem, slots, point = model.problem, model.slots, model.point(values)
    exact = power_flow(problem.grid, injection_at(problem, slots, point))
    true_mwh = (exact.branch_loss_mw[flow.arcs.head[flow.arcs.is_counted]] @ slots.hours).sum()
    model_mwh = sum((factor * values[one] @ slots.hours).sum() for factor, one in flow.losses())
    model_mwh += model.burnt_mwh(values)

    def by_bus(buses: Ints, is_site: Bools, sizes: Floats) -> dict[int, float]:
        built = is_site & (sizes > 0)
        return dict(zip(buses[built].tolist(), sizes[built].tolist(), strict=True))

    pv, stores = problem.generators, problem.stores
    return ConicResult(
        objective=bound,
        relaxation_gap=float((model_mwh - true_mwh) / max(true_mwh, 1e-9)),
        pv_mw=by_bus(pv.bus, pv.is_site, point.size),
        storage_mw=by_bus(stores.bus, stores.is_site, point.store_p_mw),
        storage_mwh=by_bus(stores.bus, stores.is_site, point.store_e_mwh),
    )
