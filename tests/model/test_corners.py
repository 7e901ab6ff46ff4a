"""Each limit's corner against every corner of the uncertainty set."""

from itertools import combinations, product

import numpy as np
import pandapower as pp
import pytest

from feederplan.grid.power_flow import power_flow
from feederplan.model.constraints import TOLERANCE, Constraints, Kind
from feederplan.model.radial.corners import evaluate
from feederplan.model.snapshots import Snapshots
from feederplan.verification.violation import KINDS
from tests.feeders import make_case, random_feeder
from tests.planning.plans import idle_point, problem_of

LOW, HIGH, SHARE = 0.95, 1.05, 0.15


def point_of(seed, sun, budget):
    net = random_feeder(7, seed, load_mw=4.0, pv_mw=9.0)
    errors = {"load_deviation": SHARE, "pv_deviation": SHARE}
    errors |= {"budget_load_p": budget, "budget_load_q": 1, "budget_pv": 2}
    limits = {"vm_min_pu": LOW, "vm_max_pu": HIGH}
    case = make_case(net, {"load": [1.0], "pv": [sun]}, limits=limits, uncertainty=errors)
    problem = problem_of(case)
    return idle_point(problem, Snapshots.for_whole_set(problem))


def every_corner(point, budget):
    """The injections, nodes by corners."""
    problem, size = point.problem, len(point.grid)

    def corners_of(nodes, powers, most):
        return [
            np.bincount(nodes[list(some)], SHARE * powers[list(some)] * signs, size)
            for some in combinations(range(len(nodes)), most)
            for signs in product((1, -1), repeat=most)
        ]

    load, units = problem.load_mva[:, 0], problem.generation
    families = (
        corners_of(problem.load_node, load.real, budget),
        corners_of(problem.load_node, load.imag, 1),
        corners_of(units.node, units.available[:, 0], 2),
    )
    return point.injection + np.array([p + 1j * q + pv for p, q, pv in product(*families)]).T


def at_own_corners(point, kind):
    nodes = np.arange(1, len(point.grid))
    (found,) = evaluate(point, Constraints(0 * nodes + kind, nodes, 0 * nodes))
    return found.excess


@pytest.mark.parametrize(("seed", "sun", "budget"), list(product(range(4), (0.0, 0.8), (1, 3))))
def test_no_corner_is_worse_for_a_limit_than_its_own(seed, sun, budget):
    point = point_of(seed, sun, budget)
    flow = power_flow(point.grid, every_corner(point, budget))
    loading = np.maximum(*(at_own_corners(point, kind) for kind in (Kind.OUTFLOW, Kind.INFLOW)))
    # The ranking is of first order. Half of what verification allows is left for that.
    within = KINDS["loading"].tolerance / 100 / 2
    assert loading == pytest.approx(flow.loading_percent[1:].max(axis=1) / 100 - 1, abs=within)
    for kind, worst in (
        (Kind.HIGH_VOLTAGE, flow.vm_pu[1:].max(axis=1) - HIGH),
        (Kind.LOW_VOLTAGE, LOW - flow.vm_pu[1:].min(axis=1)),
    ):
        assert at_own_corners(point, kind) == pytest.approx(worst, abs=TOLERANCE[kind])


def test_behind_a_loaded_transformer_less_sun_on_another_feeder_raises_the_voltage():
    """The transformer's reactance takes more reactive power than its resistance gives back."""
    net = pp.create_empty_network()
    high, busbar, near, far = pp.create_buses(net, 4, [110, 20, 20, 20])
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, busbar, "25 MVA 110/20 kV")
    pp.create_lines(net, [busbar] * 2, [near, far], [0.1, 8], "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_sgens(net, [near, far], [16.0, 5.0])
    errors = {"pv_deviation": SHARE, "budget_pv": 2}
    case = make_case(net, {"load": [1.0], "pv": [0.8]}, limits={"vm_max_pu": 1}, uncertainty=errors)
    problem = problem_of(case)
    point, reached = idle_point(problem, Snapshots.for_whole_set(problem)), {}
    for signs in product((1, -1), repeat=2):
        net.sgen["scaling"] = 0.8 * (1 + SHARE * np.array(signs))
        pp.runpp(net, numba=False)
        reached[signs] = net.res_bus.vm_pu[far]
    assert reached[-1, 1] > reached[1, 1] + 5e-4
    own = at_own_corners(point, Kind.HIGH_VOLTAGE)[point.grid.nodes([far])[0] - 1]
    assert 1 + own == pytest.approx(max(reached.values()), abs=1e-6)
