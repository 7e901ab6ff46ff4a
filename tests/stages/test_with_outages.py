"""[security] and [reliability] hold in every stage, and what they buy is carried on."""

import pytest

from feederplan.runner import INLINE
from feederplan.stages.outlook import outlook_of
from feederplan.stages.staging import staging_of
from tests.feeders import chain_feeder
from tests.outages.rings import by_brute_force, ring
from tests.stages.studies import NO_LOSSES, purchases, stage_plans, staged, staged_case

pytestmark = pytest.mark.slow

GROWING = {
    "growth": {"load_per_year": 0.05},
    "stages": {"years": [2, 4, 6]},
    "economics": NO_LOSSES,
}


def test_a_tie_gets_its_twin_when_an_outage_would_overload_it():
    net = ring(0.5, max_i_ka=1.0)
    net.line.loc[4, "max_i_ka"] = 0.067  # 1.16 MW, for the 1 MW that it resupplies today
    upgrades = {"lines": [4], "options": ["twin"], "max_circuits": 2}
    plans = stage_plans(
        staged_case(net, [9000] * 5, security={"lines": [0]}, upgrades=upgrades, **GROWING)
    )
    outlook = outlook_of(plans, staging_of(plans), dict.fromkeys(range(5), 0), INLINE)
    assert [(each.stage, each.capex) for each in purchases(outlook.staging)] == [(1, 9000)]
    assert min(year for year, needs in outlook.needs[0].items() if needs) == 3
    assert outlook.needs[0][3][0].violation.outage == "line 0"
    assert by_brute_force(outlook.staging.outcome.plan.net, 0, [4]) < 1


def test_a_new_tie_comes_when_the_stub_has_grown_too_large_and_stays():
    ties = {"from_bus": [0, 0], "to_bus": [2, 1], "length_km": [2.0, 1.0]}
    security = {"lines": [1], "max_unsupplied_mw": 0.58, "ties": []}
    staging = staged(staged_case(chain_feeder(3), candidates=ties, security=security, **GROWING))
    assert [(each.stage, each.capex) for each in purchases(staging)] == [(1, 160_000)]
    assert staging.outcome.holds
    assert "outage of line 1" in staging.outcome.plan.purposes["line", 2].message
