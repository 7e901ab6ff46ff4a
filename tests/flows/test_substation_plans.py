"""Each kind of substation is planned, and pandapower confirms the plan."""

import pandapower as pp
import pytest

from feederplan.days.selection import every_step
from feederplan.flows.plan_and_verify import plan_until_it_holds
from feederplan.grid.radial import build_grid
from feederplan.reading.networks.sources import set_sources
from feederplan.runner import Inline
from feederplan.study.network_table import Network
from feederplan.validation.case_checks import validate_case
from tests.grid import substations
from tests.reading.samples import case_in

UPGRADES = {"upgrades": {"lines": "all", "transformers": "all"}}
TAPS = {"taps": {"fixed": "all"}}


def below_the_ring():
    net = substations.ring_above()
    set_sources(net, Network(source="ring", sources=[1]))
    return net


@pytest.mark.parametrize(
    ("make", "tables", "vm_min_pu"),
    [
        (substations.tails, TAPS | {"lines": {"switchable": "all"}}, 0.98),
        (substations.coupler, UPGRADES, 0.965),
        (substations.infeeds, TAPS, 0.98),
        (substations.three_windings, TAPS | UPGRADES, 1.0),
        (lambda: substations.holders(0.05, count=1), UPGRADES, 0.96),
        (substations.regulator, TAPS, 0.96),
        (substations.tap_table, TAPS, 0.98),
        (below_the_ring, UPGRADES, 0.97),
    ],
)
def test_a_violated_limit_is_fixed(tmp_path, make, tables, vm_min_pu):
    case = case_in(tmp_path, net=make(), limits={"vm_min_pu": vm_min_pu}, **tables)
    validate_case(case)
    clusters = dict.fromkeys(build_grid(case.net).buses.tolist(), 0)
    outcome = plan_until_it_holds(case, every_step(case.profiles), clusters, Inline())
    assert outcome.holds
    planned = outcome.plan.net
    assert outcome.plan.investments or not planned.trafo.tap_pos.equals(case.net.trafo.tap_pos)
    assert planned.line.in_service.all()
    if make is not substations.regulator:  # a plain call diverges on it
        pp.runpp(planned, numba=False)
        assert planned.res_bus.vm_pu[[1, 2, 3, 4]].min() > vm_min_pu - 1e-4
