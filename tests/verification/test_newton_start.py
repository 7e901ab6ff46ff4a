import numpy as np
import pandapower as pp
import pytest

from feederplan.verification.newton_start import NewtonStart
from feederplan.verification.pandapower_flow import solves
from tests.feeders import random_feeder


def solved_then_changed(seed, factor):
    net = random_feeder(12, seed, pv_mw=2.0)
    pp.create_storage(net, 3, 0.2, 1.0)
    pp.create_shunt(net, 5, -0.3)
    assert solves(net, is_warm=False)
    start = NewtonStart.of(net)
    for element in ("load", "sgen", "storage"):
        net[element].p_mw *= factor * np.random.default_rng(seed).random(len(net[element]))
    return net, start


@pytest.mark.parametrize("seed", range(3))
def test_the_start_is_the_solution_that_pandapower_finds_alone(seed):
    net, start = solved_then_changed(seed, 3.0)
    start.put_in()
    assert solves(net, is_warm=True) and net._ppc["iterations"] == 0
    started = net.res_bus.vm_pu.to_numpy().copy()
    pp.runpp(net, numba=False)
    assert started == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-9)


def test_a_collapse_still_has_no_solution():
    net, start = solved_then_changed(0, 1e3)
    start.put_in()
    assert not solves(net, is_warm=True)


def test_a_held_voltage_gets_no_start():
    net = random_feeder()
    pp.create_gen(net, 3, 0.1)
    assert solves(net, is_warm=False) and NewtonStart.of(net) is None
