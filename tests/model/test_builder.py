import math

import pytest

from feederplan.model.active_set import ActiveSet, Scope
from feederplan.model.builder import ModelBuilder
from feederplan.model.constraints import Constraints
from feederplan.model.radial.conic_model import ConicBlock
from feederplan.model.radial.linear_model import LinearBlock
from feederplan.model.radial.linearisation import Linearisation
from feederplan.model.radial.screening import near_limits
from feederplan.planning.setup import built
from feederplan.solver.highs import Solver
from tests.feeders import chain_feeder, make_case
from tests.planning.plans import idle_point, problem_of

STORAGE = {"buses": [1], "efficiency": 1.0, "soc_min": 0.0, "soc_max": 1.0}


def state(peak_mw, rating_mva, hours):
    """A peak of so many hours on a line without noticeable losses."""
    net = chain_feeder(2, p_mw=peak_mw, q_mvar=0, length_km=0.01, max_i_ka=rating_mva / 300**0.5)
    case = make_case(net, {"load": [1.0] * hours + [0.0] * 6}, storage=STORAGE)
    return case, idle_point(problem_of(case))


def linear_block(builder, point):
    linear = Linearisation.of(point, near_limits(point, Constraints.none()).unique())
    return LinearBlock(builder, linear, ActiveSet.allowed(point, Scope.SIZES), accuracy=1.0)


def test_grid_states_share_one_investment():
    """One state needs 0.5 MW for an hour, and one with a weaker line 0.3 MW for three."""
    (case, grown), (_, weakened) = state(2.5, 2.0, hours=1), state(1.3, 1.0, hours=3)
    builder = ModelBuilder(grown, ActiveSet.allowed(grown, Scope.SIZES), Scope.SIZES)
    blocks = [linear_block(builder, point) for point in (grown, weakened)]
    builder.build(blocks)
    values = Solver(builder.program).relaxed().values
    for block in blocks:
        _, [(_, battery)] = built(case.net, block.point.problem, block.decided(values))
        assert (battery.p_mw, battery.e_mwh) == pytest.approx((0.5, 0.9), rel=2e-3)


@pytest.mark.parametrize("weights", [(1.0,), (1.0, 0.5)])
def test_years_add_their_weighted_operation(weights):
    case = make_case(chain_feeder(3))
    point = idle_point(problem_of(case))
    nothing = ActiveSet.in_use(point)
    builder = ModelBuilder(point, nothing, Scope.SIZES)
    blocks = [linear_block(builder, point) for _ in weights]
    for block, weight in zip(blocks, weights, strict=True):
        block.weight = weight
    builder.build(blocks)
    a_year = 8760 * 80 * point.flow.loss_mw[0]
    cost = builder.money * Solver(builder.program).relaxed().objective
    assert cost == pytest.approx(sum(weights) * a_year)


def test_the_conic_model_has_no_slack():
    point = idle_point(problem_of(make_case(chain_feeder(3), limits={"vm_min_pu": 0.9999})))
    builder = ModelBuilder(point, nothing := ActiveSet.in_use(point), Scope.SIZES, has_slack=False)
    builder.build([ConicBlock(builder, point, nothing)])
    assert Solver(builder.program).relaxed().bound == math.inf
