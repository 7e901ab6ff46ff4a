"""The one planning model. A cluster's problem, the master and a dispatch differ only in which
decisions are shortlisted, how much may change, and which limits have a price."""

from dataclasses import dataclass, replace

import numpy as np

from feederplan.arrays import Floats, Ints
from feederplan.planning.blocks import without_garbage_collection
from feederplan.planning.branch_flows import Flows, Losses, add_flows, add_limits, add_losses
from feederplan.planning.devices import (
    add_curtailment,
    add_pv_sizing,
    add_reactive_power,
    add_revenue_risk,
)
from feederplan.planning.draft import ACTIVE, MEAN_SHARE, REACTIVE, Draft, Freedom
from feederplan.planning.rounding import rounded
from feederplan.planning.shortlist import Shortlist
from feederplan.planning.solver import Effort, Program, Solved, Solver, compile_model
from feederplan.planning.storage import add_storage
from feederplan.planning.view import View
from feederplan.planning.wires import Upgrades, add_taps, add_upgrades

PENALTY = 1e7  # in the model's money, which is scaled so that HiGHS sees moderate numbers


@dataclass(frozen=True)
class Job:
    """A model as a worker gets it."""

    program: Program
    present: Floats
    exclusive: tuple[Ints, Ints]
    defined: tuple[Ints, Ints]
    positions: Ints
    effort: Effort

    def solver(self) -> Solver:
        solver = Solver(self.program)
        solver.start_from(*self.defined)
        return solver


@dataclass(frozen=True)
class Model:
    """A model, and the rows whose duals are its prices."""

    draft: Draft
    money: float  # the worth of one unit of the objective
    flows: tuple[Flows, Flows]
    losses: tuple[Losses, Losses]
    upgrades: Upgrades
    kept_rows: Ints
    limit_rows: Ints
    slack: Ints
    cap_rows: Ints
    room_rows: Ints
    risk_rows: Ints
    scenario_rows: Ints

    def row_excess(self, job: Job, solved: Solved) -> Floats:
        """How far past its limit a solution puts each row that the model has."""
        program, values = job.program, solved.values.copy()
        values[self.slack] = 0
        return program.matrix[self.limit_rows] @ values - program.row_upper[self.limit_rows]

    @without_garbage_collection
    def job(self, effort: Effort) -> Job:
        blocks = self.draft.blocks
        scaled = replace(effort, absolute_gap=effort.absolute_gap / self.money)
        variables, rows = (np.concatenate(each) for each in zip(*self.draft.defined, strict=True))
        program = compile_model(blocks.pyomo)
        return Job(
            program,
            blocks.present,
            self.draft.exclusive,
            (variables, rows),
            self.draft.positions,
            scaled,
        )


@without_garbage_collection
def planning_model(
    view: View,
    shortlist: Shortlist,
    freedom: Freedom,
    accuracy: float,
    *,
    slack_price: Floats | None = None,
    friction: Floats | None = None,
) -> Model:
    """`accuracy` is the error in annual cost that the losses' pieces may add near the point."""
    prices = np.ones(len(view.limits)) if slack_price is None else slack_price
    return completed(Draft(view, shortlist, freedom, prices), accuracy, friction)


def completed(draft: Draft, accuracy: float, friction: Floats | None = None) -> Model:
    sites = add_pv_sizing(draft)
    risk = add_revenue_risk(draft, sites)
    add_storage(draft)
    add_reactive_power(draft, sites)
    cap = add_curtailment(draft, sites)
    add_taps(draft)
    flows = add_flows(draft, ACTIVE), add_flows(draft, REACTIVE)
    active, reactive = (
        add_losses(draft, power, flows[power], accuracy / 2, friction)
        for power in (ACTIVE, REACTIVE)
    )
    upgrades = add_upgrades(draft, flows)
    kept, limits, slack = add_limits(draft, flows)
    money = draft.view.state.problem.penalty / PENALTY
    scenarios = minimise_worst_annual_cost(draft, money)
    return Model(
        draft,
        money,
        flows,
        (active, reactive),
        upgrades,
        kept,
        limits,
        slack,
        cap,
        sites.room,
        risk,
        scenarios,
    )


def minimise_worst_annual_cost(model: Draft, money: float) -> Ints:
    """Eq. 24 and 36b. Returns the rows that give each scenario's operating cost."""
    state, blocks = model.view.state, model.blocks
    now = state.slots.year @ state.hourly_cost / money
    cost = blocks.variables("operating_cost", len(now), -np.inf, value=now)
    scaled = ((matrix / -money, variables) for matrix, variables in model.operation)
    rows = blocks.changes("operation", (1, cost), *scaled, equal=0)
    worst = blocks.variables("worst_operating_cost", 1, -np.inf, value=now.max())
    above = blocks.rows("worst_case", (1, worst.repeat(len(now))), (-1, cost), at_least=0)
    model.defined += [(cost, rows), (worst, above[[now.argmax()]])]
    blocks.minimise(
        (1 - MEAN_SHARE, worst),
        (MEAN_SHARE / len(now), cost),
        *((np.divide(price, money), variables) for price, variables in model.investment),
        *((np.multiply(price, PENALTY), variables) for price, variables in model.penalties),
        at_present=state.cost / money - MEAN_SHARE * (now.max() - now.mean()),
    )
    return rows


def solve_job(job: Job) -> tuple[Solved, Solved]:
    """The relaxation, which has the prices, and then a solution that can be carried out."""
    solver = job.solver()
    relaxed = solver.relaxed()
    if not relaxed.optimal:
        raise RuntimeError("HiGHS could not solve a planning model")
    whole = np.flatnonzero(job.program.integer)
    solved = replace(rounded(solver, relaxed, job.positions), bound=relaxed.bound)
    if job.effort.nodes and solved.objective - solved.bound > job.effort.absolute_gap:
        start = (whole, solved.values[whole].round()) if solved.values.size else None
        solver = Solver(job.program)
        solved = solver.whole(job.effort, start)
    if not solved.values.size:
        solver.fix(whole, job.present[whole].round())
        solved = replace(solver.relaxed(), bound=relaxed.bound)
    final = solver.one_of_each(solved, *job.exclusive)
    values = np.where(job.program.integer, final.values.round(), final.values)
    return relaxed, Solved(final.objective, solved.bound, solved.optimal, values, final.duals)
