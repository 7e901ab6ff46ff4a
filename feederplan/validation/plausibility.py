"""Tells a slip of units, which stops a run, from an overloaded grid, which is there to be planned.

A slip is a factor of 1,000. Growth is a factor of a few.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.arrays import Complexes, Floats
from feederplan.errors import Finding
from feederplan.grid.columns import json_id, user_ids
from feederplan.grid.injections import node_injection
from feederplan.grid.power_flow import power_flow
from feederplan.grid.radial import Grid
from feederplan.series import Periods, Profiles, forecast, in_service, undispatched

IMPOSSIBLE_DROP_PU = 2.5
IMPOSSIBLE_LOADING = 25.0
HEAVY_DROP_PU = 0.3
HEAVY_LOADING = 3.0
# More than a single connection draws, in kA: at low voltage, and above it.
LARGEST_CONNECTION_KA = (7.0, 2.0)


@dataclass(frozen=True)
class _Stress:
    """By lossless linear flow, which has an answer however heavy the load."""

    drop_pu: float
    loading: float  # a multiple of the rating

    @property
    def is_heavy(self) -> bool:
        return self.drop_pu > HEAVY_DROP_PU or self.loading > HEAVY_LOADING

    @property
    def is_impossible(self) -> bool:
        return self.drop_pu > IMPOSSIBLE_DROP_PU or (
            self.loading > IMPOSSIBLE_LOADING and self.drop_pu > 0.1
        )

    def __str__(self) -> str:
        loaded = f" and a branch to {self.loading:,.0%} of its rating" if self.loading > 1 else ""
        return f"would move a voltage by {self.drop_pu:,.0%}{loaded}"


def check_magnitudes(net: pandapowerNet, grid: Grid, profiles: Profiles) -> Iterator[Finding]:
    """At the step with the most load, and at the one with the most generation."""
    setpoints = undispatched(net, forecast(net, profiles, _peaks(net, profiles)))
    injection = node_injection(grid, net, setpoints)
    converged = power_flow(grid, injection).converged
    for step, (element, p_mw) in enumerate(
        (("load", setpoints.load_p_mw), ("sgen", setpoints.sgen_p_mw))
    ):
        stress = _stress(grid, injection[:, step])
        table = in_service(net, element)
        power = pd.Series(np.abs(p_mw[:, step]), table.index)
        if power.sum() < np.abs(injection[:, step].real.sum()) / 2 or not power.any():
            continue
        what = f"{power.sum():,.4g} MW of {'load' if element == 'load' else 'generation'} {stress}"
        largest = json_id(user_ids(table)[power.idxmax()])
        if stress.is_heavy and table.scaling.median() > 5:
            message = (
                f"{what}. `scaling` is up to {table.scaling.max():g}: if it carries each one's "
                "size, the study needs the profiles that go with it"
            )
            yield Finding("warning", message, element, column="scaling")
        elif stress.is_impossible or (stress.is_heavy and _outsized(net, table, power)):
            message = (
                f"{what}; this row alone has {power.max():,.4g} MW. Suspect a unit: kW in a column "
                "of MW, or else metres as km, or a wrong voltage or per-unit base"
            )
            yield Finding("error", message, element, largest, "p_mw")
        elif stress.is_heavy or not converged[step]:
            solves = "" if converged[step] else ", and the power flow has no solution"
            message = f"as it stands the grid is far overloaded: {what}{solves}; check the units"
            yield Finding("warning", message, element, column="p_mw")


def total_mw(net: pandapowerNet, element: str, profiles: Profiles) -> Floats:
    """Of all loads or all generators, at each step."""
    shape = profiles.load_p if element == "load" else profiles.sgen
    table = in_service(net, element)
    size = (table.p_mw * table.scaling).groupby(shape.reindex(table.index)).sum()
    return profiles.shapes[:, size.index.astype(int)] @ size.to_numpy(float)


def _peaks(net: pandapowerNet, profiles: Profiles) -> Periods:
    steps = [np.argmax(np.abs(total_mw(net, element, profiles))) for element in ("load", "sgen")]
    ones, days = np.ones(2, int), np.arange(2)
    return Periods(np.array(steps), ones, days, ones * 1.0, ones * 1.0, days)


def _stress(grid: Grid, injection: Complexes) -> _Stress:
    through = grid.tree.below(injection)
    drop = grid.tree.along((grid.z * through.conj()).real)
    return _Stress(float(np.abs(drop).max()), float((np.abs(through) / grid.rating_to).max()))


def _outsized(net: pandapowerNet, table: pd.DataFrame, power: pd.Series) -> bool:
    vn_kv = net.bus.vn_kv[table.bus].to_numpy()
    largest_ka = np.where(vn_kv < 1, *LARGEST_CONNECTION_KA)
    return bool((power / (3**0.5 * vn_kv) > largest_ka).any())
