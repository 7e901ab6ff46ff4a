"""The linear model's slopes against finite differences of the AC power flow."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from feederplan.grid.power_flow import power_flow
from feederplan.model.constraints import Constraints, Kind
from feederplan.model.radial.corners import corners
from feederplan.model.radial.linearisation import Linearisation
from feederplan.model.snapshots import Snapshots
from tests.feeders import chain_feeder, make_case, random_feeder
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
    wanted = differences(point, lambda flow, _: flow.vm_pu[node] if node else flow.export_mw, 1)
    assert np.ptp(wanted) > 3 * error
    assert found.by_p[0] == pytest.approx(wanted, abs=error)


@pytest.mark.parametrize("kind", [Kind.LOW_VOLTAGE, Kind.INFLOW, Kind.DROP])
def test_a_tap_acts_on_a_limit_as_it_does_in_the_power_flow(kind):
    net = chain_feeder(4, p_mw=1.5)
    net.ext_grid["bus"] = upper = pp.create_bus(net, 110.0)
    pp.create_transformer(net, upper, 0, "25 MVA 110/10 kV")
    tables = {"taps": {"on_load": "all"}, "limits": {"trafo_max_drop_pu": 0.01}}
    point = idle_point(problem_of(make_case(net, **tables)))
    (taps,) = point.problem.measures
    node = point.grid.nodes([0 if kind == Kind.DROP else 2])[0]
    limit = Constraints(*np.array([[kind], [node], [0]]))

    def row_at(position):
        values = replace(point.decisions[taps], on_load=np.full((1, 1), position))
        moved = replace(point, decisions=point.decisions.with_values(taps, values))
        return Linearisation.of(moved, limit).rows.take([0])

    change = (row_at(1.0).excess[0] - row_at(-1.0).excess[0]) / 2
    assert row_at(0.0).by_tap[0, 0] == pytest.approx(
        change, rel=0.1 if kind == Kind.INFLOW else 0.03
    )
