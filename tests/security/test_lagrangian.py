"""No design that holds a limit may be cut off by a bound, and both cuts are exact where made."""

import numpy as np
import pandapower as pp
import pytest

from feederplan.arrays import rank
from feederplan.outages.forest import Forest
from feederplan.outages.strain import Judge
from feederplan.outages.wiring import Switching
from feederplan.security.grid_states import grid_state
from feederplan.security.lagrangian import Cutter
from feederplan.security.offers import Design, Offers
from tests.feeders import make_case
from tests.outages.rings import random_rings


def cutter_of(offers, design):
    """Line 0 is out, and tie 7 closed."""
    case = offers.case
    judge = Judge.of(offers.built(design)[0], case.study, case.profiles, {})
    wiring = judge.wiring
    state = Switching(wiring.rows_of[wiring.routes[0]], (wiring.row_of("line", 7),))
    demand = judge.to_junctions @ judge.loads.drawn(np.zeros(1, int), np.zeros(1, complex))
    band = [
        np.where(judge.is_limited[:, None], pu, free)
        for pu, free in ((0.93, -np.inf), (1.1, np.inf))
    ]
    return Cutter(
        grid_state(offers, Forest.of(wiring, [state]), design, demand, band, np.array(100.0))
    )


def value(cut, design):
    return cut.constant + cut.value @ design.chosen[cut.option] + cut.by_mw @ design.storage_mw


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_bound_is_below_the_truth_at_every_design_that_holds(seed):
    net, random = random_rings(seed, load_mw=6.5), np.random.default_rng(seed)
    net.ext_grid.bus = above = pp.create_bus(net, 110.0)
    pp.create_transformer(net, above, 0, "25 MVA 110/10 kV", tap_pos=-1)
    net.line["type"] = "cs"
    tables = {"upgrades": {"lines": "all", "transformers": "all"}}
    if seed == 2:
        tables["storage"] = {"buses": [2], "max_mw_per_bus": 0.5}
    offers = Offers.of(make_case(net, security={"storage": "discharging"}, **tables), net)
    designs = [offers.nothing]
    for share in np.linspace(0.2, 1, 12):
        liking = random.random(len(offers)) + offers.nothing.chosen * (
            random.random(len(offers)) > share
        )
        storage_mw = random.uniform(0, 0.5, len(offers.reserves.bus))
        designs.append(Design(rank(offers.route, liking) == 0, storage_mw))
    tried = [(design, cutter_of(offers, design)) for design in designs]
    holding = [(design, cutter) for design, cutter in tried if cutter.excess().max() <= 0]
    assert 0 < len(holding) < len(tried)
    for design, cutter in tried:
        losses = cutter.of_losses(np.ones(1))
        if cutter.excess().max() <= 0 and seed != 2:
            assert value(losses[1], design) == pytest.approx(cutter.state.flow.loss_mw[0], rel=1e-4)
        for estimate, _ in cutter.of_limits():
            assert np.isclose(cutter.excess(), estimate.at_design).any()
        for other, truth in holding:
            assert cutter.ranges.is_possible[other.chosen[cutter.state.option]].all()
            assert all(value(bound, other) <= 1e-9 for _, bound in cutter.of_limits())
            assert seed == 2 or value(losses[1], other) <= truth.state.flow.loss_mw[0] + 1e-9
