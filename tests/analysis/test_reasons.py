import copy

import numpy as np
import pandapower as pp
import pytest

from feederplan.analysis import reasons as reasons_module
from feederplan.analysis.changes import changes
from feederplan.analysis.reasons import reasons
from feederplan.plan import Investment
from tests.feeders import LINE, chain_feeder, make_case
from tests.plans import SUN, build_pv, build_storage, hand_plan, sunny_case


def loss_mw(net):
    pp.runpp(net, numba=False)
    return net.res_line.pl_mw.sum()


def line_work(kind, index):
    return Investment(kind, "line", index, 2, "a line", 1e3, 100.0)


@pytest.mark.parametrize("budget", [1, 10**6])
def test_storage_is_there_for_the_noon_export(monkeypatch, budget):
    monkeypatch.setattr(reasons_module, "BUDGET", budget)
    case = sunny_case(limits={"max_export_mw": 0.5}, storage={})
    net = copy.deepcopy(case.net)
    built = build_storage(net, 2, 0.5, 3.0)
    plan = hand_plan(case, net, [built], storage_p_mw=[np.clip(2 * SUN - 1.5, 0, None)])
    (reason,) = reasons(case, plan, ())
    assert (reason.reason, reason.violation.limit, reason.violation.period) == (
        "limit",
        "export",
        12,
    )
    assert reason.violation.value == pytest.approx(1.0, abs=0.02)


def test_one_upgrade_holds_a_limit_and_the_other_saves_losses():
    case = make_case(chain_feeder(3, max_i_ka=0.05))
    net = copy.deepcopy(case.net)
    net.line["parallel"] = 2
    plan = hand_plan(case, net, [line_work("line_upgrade", 0), line_work("line_upgrade", 1)])
    first, second = reasons(case, plan, ())
    assert (first.violation.limit, first.violation.place_index) == ("loading", 0)
    without = copy.deepcopy(net)
    without.line.loc[1, "parallel"] = 1
    assert second.reason == "economic"
    assert second.annual_benefit == pytest.approx(80 * 8760 * (loss_mw(without) - loss_mw(net)))


def test_pv_earns_its_tariff_and_the_losses_that_it_saves():
    case = make_case(chain_feeder(2), pv={"tariff_per_kwh": 0.1, "om_per_kw_year": 10})
    net = copy.deepcopy(case.net)
    (reason,) = reasons(case, hand_plan(case, net, [build_pv(net, 1, 0.3)]), ())
    saved = 80 * 8760 * (loss_mw(case.net) - loss_mw(net))
    assert reason.annual_benefit == pytest.approx(100 * 0.3 * 8760 - 3000 + saved)


def test_a_new_line_connects_load():
    net = chain_feeder(4)
    given = copy.deepcopy(net)
    given.line = given.line.drop(1)
    (reason,) = reasons(
        make_case(given), hand_plan(make_case(given), net, [line_work("line", 1)]), ()
    )
    assert reason.message == "It connects 2 buses with a peak load of 1.000 MW."


def test_a_new_line_is_held_against_the_one_that_it_replaces():
    case = make_case(chain_feeder(3), limits={"vm_min_pu": 0.995})
    net = copy.deepcopy(case.net)
    net.line.loc[1, "in_service"] = False
    new = pp.create_line_from_parameters(net, 0, 2, 1.0, **LINE)
    (reason,) = reasons(case, hand_plan(case, net, [line_work("line", new)]), ())
    assert (reason.violation.limit, reason.violation.place_index) == ("vm_min", 2)
    assert "with line 1 closed again" in reason.message
    assert [change.description for change in changes(case.net, net)] == ["open line 1"]
