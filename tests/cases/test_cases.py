"""Each folder here is a case: a study with its input, and `expected.toml`.

That file says `why` the result is right. It may name another `study` and its `overrides`. Its
`investments` are all that is built, in order, and its `costs` are items of the worst scenario.
Figures agree within `tolerance`, a share. No wider gap than `gap` may be left.
"""

import tomllib
from pathlib import Path

import pytest

from feederplan.days.selection import representative_days
from feederplan.flows.plan_and_verify import plan_until_it_holds
from feederplan.reading.case_reader import read_case
from feederplan.runner import Inline
from feederplan.study.loading import load_study

CASES = sorted(path.parent for path in Path(__file__).parent.glob("*/expected.toml"))


@pytest.mark.parametrize("folder", CASES, ids=lambda folder: folder.name)
def test_case(folder):
    expected = tomllib.loads((folder / "expected.toml").read_text("utf-8"))
    study = folder / expected.get("study", "study.toml")
    case = read_case(load_study(study, expected.get("overrides", ())))
    one_cluster = dict.fromkeys(case.net.bus.index.tolist(), 0)
    outcome = plan_until_it_holds(case, representative_days(case), one_cluster, Inline())
    plan, costs = outcome.plan, outcome.verification.costs["worst"]

    def near(wanted):
        return {
            key: value
            if isinstance(value, str)
            else pytest.approx(value, expected["tolerance"], 1e-6)
            for key, value in wanted.items()
        }

    assert outcome.holds
    assert (
        plan.upper_bound - plan.lower_bound <= expected.get("gap", 0.01) * abs(plan.upper_bound) + 5
    )
    assert len(plan.investments) == len(expected["investments"])
    for built, wanted in zip(plan.investments, expected["investments"], strict=True):
        assert {key: getattr(built, key) for key in wanted} == near(wanted)
    assert {item: costs[item] for item in expected["costs"]} == near(expected["costs"])
