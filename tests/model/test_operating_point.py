"""A power flow that is kept must be the one that would be solved."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from feederplan.model.snapshots import Snapshots
from tests.feeders import make_case, tree_feeder
from tests.planning.plans import idle_point, problem_of


@pytest.fixture
def point():
    net = tree_feeder([0, 1, 2])
    pp.create_sgen(net, 3, 1.0)
    tables = {"generators": {"min_power_factor": 0.9}, "uncertainty": {"pv_deviation": 0.2}}
    return idle_point(problem_of(make_case(net, {"load": [1.0], "pv": [1.0]}, **tables)))


def test_the_forecasts_flow_is_solved_once_for_the_same_decisions(point):
    again = idle_point(point.problem, Snapshots.for_whole_set(point.problem))
    assert again.flow is point.flow


def test_other_decisions_and_scenarios_have_their_own_flow(point):
    (measure,), given = point.problem.measures, point.snapshots
    absorbing = replace(point.decisions[measure], reactive_mvar=np.array([[-0.3]]))
    for other in (
        replace(point, decisions=point.decisions.with_values(measure, absorbing)),
        replace(point, snapshots=replace(given, passive=2 * given.passive)),
        replace(point, snapshots=replace(given, available=0.8 * given.available)),
    ):
        before = replace(point).flow.vm_pu[-1, 0]
        assert other.flow.vm_pu[-1, 0] < before
        assert other.flow.vm_pu == pytest.approx(other.settled(slice(None)).flow.vm_pu, abs=1e-12)
