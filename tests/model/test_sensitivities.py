"""The linear model's slopes against finite differences of the AC power flow."""

import numpy as np
import pytest

from feederplan.grid.power_flow import power_flow
from feederplan.model.constraints import Constraints, Kind, excess
from feederplan.model.radial.corners import corners
from feederplan.model.snapshots import Snapshots
from tests.feeders import make_case, random_feeder
from tests.planning.plans import idle_point, problem_of

STEP = 1e-4


def sunny_problem(**tables):
    net = random_feeder(9, 4, load_mw=2.0, pv_mw=5.0)
    limits = {"vm_max_pu": 1.02, "max_export_mw": 2.0}
    return problem_of(
        make_case(net, {"load": [0.3, 1.0], "pv": [0.8, 0.0]}, limits=limits, **tables)
    )


def differences(point, quantity, unit):
    """By node: the change of a quantity per MW or Mvar injected there in the first snapshot."""
    steps = unit * STEP * np.eye(len(point.grid))
    up, down = (point.injection[:, :1] + step for step in (steps, -steps))
    change = quantity(power_flow(point.grid, up), up) - quantity(power_flow(point.grid, down), down)
    return change / (2 * STEP)


@pytest.mark.parametrize(("unit", "part"), [(1, np.real), (1j, np.imag)])
def test_marginal_losses_match_finite_differences(unit, part):
    point = idle_point(sunny_problem())
    wanted = differences(point, lambda flow, _: flow.loss_mw, unit)
    assert part(point.marginal_losses[:, 0]) == pytest.approx(wanted, abs=2e-4)


@pytest.mark.parametrize(
    ("kind", "node", "error"), [(Kind.EXPORT, 0, 0.01), (Kind.HIGH_VOLTAGE, 8, 2e-3)]
)
def test_a_corner_ranks_the_places_by_their_true_effect(kind, node, error):
    problem = sunny_problem(uncertainty={"load_deviation": 0.1, "budget_load_p": 2})
    point = idle_point(problem, Snapshots.for_whole_set(problem))
    (found,) = corners(point, Constraints(*np.array([[kind], [node], [0]])))
    wanted = differences(point, lambda flow, at: excess(problem, kind, flow, at)[node], 1)
    assert np.ptp(wanted) > 3 * error
    assert found.by_p[0] == pytest.approx(wanted, abs=error)
