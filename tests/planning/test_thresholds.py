"""The planner changes its method with the size of a problem. Each side must give a true answer."""

import functools
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from feederplan.errors import InputError
from feederplan.grid.radial import build_grid
from feederplan.planning.dispatch import Dispatcher
from feederplan.runner import Inline
from feederplan.series import forecast
from feederplan.verification.verify import verify
from tests.feeders import LINE, chain_feeder, make_case, random_feeder
from tests.planning.plans import plan_of

pytestmark = pytest.mark.slow

DAY = {"load": [0.4, 0.3, 1.0], "pv": [0.4, 0.85, 0.0]}
ERRORS = {"pv_deviation": 0.15, "budget_pv": 1}
SUNNY = {"vm_max_pu": 1.02, "max_export_mw": 2.0, "curtailment_share": 0.02}
STUDIES = {
    "sizes": {
        "limits": SUNNY,
        "storage": {},
        "generators": {"min_power_factor": 0.98},
        "pv": {"tariff_per_kwh": 0.03, "max_mw_per_bus": 0.2, "capex_per_kw": 500},
    },
    "integers": {
        "limits": {"vm_max_pu": 1.015},
        "upgrades": {"lines": "all"},
        "pv": {
            "min_mw_per_site": 0.4,
            "capex_per_site": 9000,
            "capex_per_kw": 0,
            "tariff_per_kwh": 0.01,
            "max_mw_per_bus": 0.5,
        },
        "solve": {"gap": 1e-4},
    },
    "robust": {"limits": SUNNY, "storage": {}, "uncertainty": ERRORS, "solve": {"gap": 5e-3}},
    "layouts": {"lines": {"switchable": "all"}, "limits": {"vm_min_pu": 0.9}},
}
# The study, the constant, the value that puts the study on its other side, and whether the lower
# bound may be weaker there.
THRESHOLDS = [
    ("sizes", "planning.expansion.sequential_lp.SMALL_MODEL", 0, False),
    ("sizes", "model.radial.branch_flows.PIECES_IN_ALL", 0, False),
    ("sizes", "measures.storage.CELLS_AT_ONCE", 0, False),
    ("sizes", "measures.generators.FIRST_SITES", 1, False),
    ("integers", "measures.reinforcement.OPTIONS_AT_ONCE", 3, False),
    ("integers", "planning.expansion.by_cluster.SEARCHED_MODEL", 0, False),
    ("integers", "planning.expansion.trials.MOVING_WORK", 0, False),
    ("integers", "planning.expansion.optimise.LARGE", 0, True),
    ("integers", "planning.expansion.integer_choices.FULL_MODEL", 0, True),
    ("robust", "model.radial.corners.BATCH_CELLS", 100, False),
    ("robust", "planning.robust.subproblem.EXACT_BINARIES", 0, True),
    ("robust", "planning.robust.subproblem.FEW_BINARIES", 0, False),
    ("robust", "planning.robust.rounds.SUSPECTED_CELLS", 0, True),
    ("robust", "planning.robust.rounds.SEARCHED_CELLS", 0, True),
    ("layouts", "planning.lines.choice.ALL_EVALUATED", 1, False),
    ("layouts", "planning.lines.choice.MOST_LISTED", 1, True),
    ("layouts", "planning.lines.layout_bound.CELLS_FOR_LEVELS", 0, True),
    ("layouts", "planning.lines.layout_bound.MOST_ARCS", 0, True),
]
# What makes a small study take the way of a large one, so that it meets a later threshold.
AS_IF_LARGE = {
    "CELLS_AT_ONCE": "planning.expansion.sequential_lp.SMALL_MODEL",
    "FIRST_SITES": "planning.expansion.sequential_lp.SMALL_MODEL",
    "SUSPECTED_CELLS": "planning.robust.subproblem.EXACT_BINARIES",
    "SEARCHED_CELLS": "planning.robust.subproblem.EXACT_BINARIES",
    "CELLS_FOR_LEVELS": "planning.lines.choice.MOST_LISTED",
    "MOST_ARCS": "planning.lines.choice.MOST_LISTED",
}


def planned(study):
    net = random_feeder(7, 3, load_mw=2.0, pv_mw=4.5)
    if study == "layouts":
        pp.create_line_from_parameters(net, 0, 6, 1.0, **LINE, in_service=False)
    case = make_case(net, DAY, **STUDIES[study])
    clusters = None if study == "layouts" else {bus: int(bus == 6) for bus in range(7)}
    return case, plan_of(case, clusters)


usual_plan = functools.cache(lambda study: planned(study)[1])


@pytest.mark.parametrize(("study", "constant", "value", "may_be_weaker"), THRESHOLDS)
def test_both_sides_agree(study, constant, value, may_be_weaker, monkeypatch):
    usual = usual_plan(study)
    monkeypatch.setattr(f"feederplan.{constant}", value)
    if earlier := AS_IF_LARGE.get(constant.rpartition(".")[2]):
        monkeypatch.setattr(f"feederplan.{earlier}", 1)
    if constant.endswith("SEARCHED_CELLS"):
        monkeypatch.setattr("feederplan.planning.robust.rounds.SUSPECTED_CELLS", 0)
    case, other = planned(study)
    rounding = 1e-4 * abs(usual.upper_bound)
    assert other.holds and verify(case, other, Inline()).holds
    assert other.upper_bound == pytest.approx(usual.upper_bound, rel=0.01)
    assert other.lower_bound <= usual.upper_bound + rounding
    assert usual.lower_bound <= other.upper_bound + rounding
    assert may_be_weaker or other.lower_bound == pytest.approx(usual.lower_bound, rel=0.01)


def test_a_dispatch_in_batches_equals_one_at_once(monkeypatch):
    net = chain_feeder(2, p_mw=0.1)
    pp.create_sgen(net, 1, 3.0)
    shapes = {"load": np.ones(5), "pv": np.linspace(0.5, 1, 5)}
    case = make_case(net, shapes, limits={"max_export_mw": 1.6, "curtailment_share": 0.5})
    plan = plan_of(case)
    given = forecast(net, case.profiles, plan.periods), plan.periods
    dispatcher = Dispatcher(net, case.study, plan.clusters, build_grid(net))
    at_once = dispatcher.within_limits(*given).sgen_p_mw
    monkeypatch.setattr("feederplan.planning.dispatch.CELLS_AT_ONCE", 4)
    assert at_once[0] == pytest.approx([1.5, *[1.71] * 4], abs=0.005)
    assert dispatcher.within_limits(*given).sgen_p_mw == pytest.approx(at_once, abs=2e-4)


def test_the_conic_model_refuses_what_is_too_large(monkeypatch):
    monkeypatch.setattr("feederplan.planning.expansion.conic_bound.MOST_CELLS", 5)
    case = make_case(chain_feeder(3), DAY)
    solve = case.study.solve.model_copy(update={"model": "conic"})
    with pytest.raises(InputError, match=r"more than 5 buses times periods \(here 9\)"):
        plan_of(replace(case, study=case.study.model_copy(update={"solve": solve})))
