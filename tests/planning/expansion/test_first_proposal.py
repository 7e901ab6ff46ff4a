"""Clusters plan alone only where they have a site to try."""

import pandapower as pp
import pytest

from feederplan.model.active_set import Scope
from feederplan.model.constraints import Constraints
from feederplan.model.decisions import Decisions
from feederplan.model.snapshots import Snapshots
from feederplan.planning.expansion.integer_choices import first_proposal
from feederplan.planning.expansion.sequential_lp import SequentialLp, SolveRequest
from feederplan.runner import Inline
from tests.feeders import make_case, tree_feeder
from tests.planning.plans import problem_of


@pytest.mark.parametrize(
    ("tables", "is_planned"),
    [
        ({"limits": {"vm_max_pu": 1.02}, "storage": {}}, True),
        ({"limits": {"vm_max_pu": 1.02, "curtailment_share": 0.9}}, False),
    ],
)
def test_the_clusters_move_the_start_only_with_a_site(tables, is_planned):
    net = tree_feeder([0, 1, 2], [0.3] * 3, [0.1] * 3, length_km=2.0)
    pp.create_sgen(net, 3, 3.0)
    problem = problem_of(make_case(net, {"load": [1, 0.3, 1], "pv": [0, 1, 0]}, **tables))
    request = SolveRequest(problem, Snapshots.of(problem), Scope.INTEGERS, 0.01)
    start = Decisions.initial(problem, request.snapshots)
    search = SequentialLp(request, start, Constraints.none())
    before = search.point
    assert not search.holds
    first_proposal(search, Inline())
    assert (search.point is not before) == is_planned
    assert (search.point.measure_costs.annual > 0) == is_planned
