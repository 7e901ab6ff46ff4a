"""The flexibility that a plan needs, and what it is worth against wires."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from feederplan.analysis.baselines import Baseline
from feederplan.analysis.outcome import Outcome
from feederplan.case import Case
from feederplan.data_contracts.control_outputs import SEASONS
from feederplan.grid.radial import build_grid
from feederplan.series import HOURS_PER_YEAR, in_service


def flexibility_rows(case: Case, outcome: Outcome, baselines: Sequence[Baseline]) -> pd.DataFrame:
    need, profiles = outcome.year.put_off, case.profiles
    if need is None or need.empty or profiles.time is None:
        return pd.DataFrame()
    grid, time = build_grid(outcome.plan.net), profiles.time[need.step]
    feeder = grid.bus[grid.feeder[grid.nodes(in_service(outcome.plan.net, "load").bus)]]
    need = need.assign(
        bus=feeder[need.load],
        season=np.array(SEASONS)[time.month % 12 // 3],
        hour=np.asarray(time.hour),
        day=profiles.day[need.step],
    )
    keys = ["bus", "season", "hour"]
    groups = need.groupby(keys)
    rows = pd.DataFrame(
        {
            "p_mw": need.groupby([*keys, "step"]).p_mw.sum().groupby(keys).max(),
            "e_mwh": groups.p_mw.sum() * HOURS_PER_YEAR / len(profiles.day),
            "days": groups.day.nunique(),
            "loads": groups.load.nunique(),
        }
    )
    worth = worth_of_flexibility(outcome, baselines)
    return rows.assign(ceiling_per_mwh=worth and worth / rows.e_mwh.sum()).reset_index()


def worth_of_flexibility(outcome: Outcome, baselines: Sequence[Baseline]) -> float | None:
    """The most that all of it may cost in a year, before the plan without it is cheaper."""
    rival = next((each for each in baselines if each.name == "no_flexibility"), None)
    if rival is None or (saving := rival.saving_by(baselines[0])) is None:
        return None
    return max(saving + outcome.verification.costs["worst"]["flexibility"], 0.0)
