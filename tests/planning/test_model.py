import highspy
import numpy as np
import pyomo.environ  # noqa: F401  (registers the writers)
import pytest

from feederplan.days.selection import representative_days
from feederplan.grid.power_flow import power_flow
from feederplan.planning.descent import Descent, Task
from feederplan.planning.design import planning_problem
from feederplan.planning.draft import Freedom
from feederplan.planning.limits import Kind, Limits, excess
from feederplan.planning.model import solve_job
from feederplan.planning.point import Point
from feederplan.planning.slots import Slots
from feederplan.planning.state import State
from tests.feeders import make_case, random_feeder

STEP = 1e-4


def problem_of(**tables):
    net = random_feeder(9, 4, load_mw=2.0, pv_mw=5.0)
    shapes = {"load": [0.3, 1.0], "pv": [0.8, 0.0]}
    case = make_case(net, shapes, limits={"vm_max_pu": 1.02, "max_export_mw": 2.0}, **tables)
    return planning_problem(case, net, representative_days(case), {0: 0})


def idle_state(problem, slots):
    return State.at(problem, slots, Point.idle(problem, slots))


def differences(state, measure, unit):
    """By node: the change of a measure per MW or Mvar injected there in the first slot."""
    steps = unit * STEP * np.eye(len(state.grid))
    up, down = (state.injection[:, :1] + step for step in (steps, -steps))
    return (
        measure(power_flow(state.grid, up), up) - measure(power_flow(state.grid, down), down)
    ) / (2 * STEP)


@pytest.mark.parametrize(("unit", "part"), [(1, np.real), (1j, np.imag)])
def test_marginal_losses_match_finite_differences(unit, part):
    problem = problem_of()
    state = idle_state(problem, Slots.of(problem))
    wanted = differences(state, lambda flow, _: flow.loss_mw, unit)
    assert part(state.marginal_losses[:, 0]) == pytest.approx(wanted, abs=2e-4)


def test_the_corner_of_an_export_counts_each_places_losses():
    problem = problem_of(uncertainty={"load_deviation": 0.1, "budget_load_p": 2})
    state = idle_state(problem, Slots.for_whole_set(problem))
    (corners,) = state.corners(Limits(*np.array([[Kind.EXPORT], [0], [0]])))
    wanted = differences(state, lambda flow, at: excess(problem, Kind.EXPORT, flow, at)[0], 1)
    assert np.ptp(wanted) > 0.03
    assert corners.by_p[0] == pytest.approx(wanted, abs=0.01)


def test_the_file_that_pyomo_writes_has_the_same_optimum(tmp_path):
    problem = problem_of(storage={}, generators={"min_power_factor": 0.95})
    task = Task(problem, Slots.of(problem), Freedom.SIZES, 0.01)
    descent = Descent(task, Point.idle(problem, task.slots), Limits.none())
    model = descent.model(Freedom.SIZES)
    relaxed, _ = solve_job(model.job(descent.effort()))
    model.draft.blocks.pyomo.write(str(tmp_path / "model.lp"))
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.readModel(str(tmp_path / "model.lp"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(relaxed.objective, rel=1e-6)
