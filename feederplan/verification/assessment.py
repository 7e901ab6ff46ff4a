"""One network in one scenario: its extremes, its energy, and the limits that it breaks."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from feederplan.arrays import Floats, Ints
from feederplan.errors import InputError
from feederplan.grid.radial import build_grid
from feederplan.series import Periods, Realisation, Setpoints
from feederplan.verification.costs import Energy, annual_energy, excess_curtailment
from feederplan.verification.devices import device_checks
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.network_results import NetworkResults, by_sweep, overwritten
from feederplan.verification.pandapower_flow import by_pandapower
from feederplan.verification.violation import LimitCheck, Violation, most_severe, worst_excess

CRITICAL_PERIODS = 4  # for each limit, of a scenario that is screened
CONTROLLED_PERIODS = 2  # for each limit, in which pandapower's controllers follow the rules


@dataclass(frozen=True)
class Trial:
    """A dispatch to judge. `given` is what the devices do when left alone; None if they are."""

    limits: NetworkLimits
    scenario: str
    setpoints: Setpoints
    periods: Periods
    given: Realisation | None
    every_period: bool  # by pandapower; otherwise only those that the batched flow finds critical
    tries_controllers: bool = False  # whether pandapower's follow the rules in the critical ones


@dataclass(frozen=True)
class Assessment:
    """`buses`, `branches` and `totals` have the columns of the published tables."""

    buses: pd.DataFrame
    branches: pd.DataFrame
    totals: pd.DataFrame
    energy: Energy
    violations: tuple[Violation, ...]
    broken_periods: int


def assess(trial: Trial) -> Assessment:
    limits, setpoints, periods = trial.limits, trial.setpoints, trial.periods
    results = by_pandapower(limits.net, setpoints) if trial.every_period else _screened(trial)
    checks = [*limits.checks(results, setpoints, periods), *limits.cut_off(setpoints)]
    if trial.given is not None:
        checks += device_checks(limits.net, limits.study, setpoints, trial.given, periods)
    energy = annual_energy(limits.net, limits.study, setpoints, results.loss_mw, periods)
    violations = (
        *(_by_controllers(trial, checks) if trial.tries_controllers else ()),
        *limits.violations(trial.scenario, checks, periods),
        *excess_curtailment(limits.study, trial.scenario, energy),
    )
    return Assessment(
        _bus_extremes(limits, results),
        _branch_extremes(limits, results),
        _totals(limits, results, setpoints),
        energy,
        most_severe(violations),
        int((worst_excess(checks) > 0).any(axis=0).sum()),
    )


def _by_controllers(trial: Trial, known: list[LimitCheck]) -> list[Violation]:
    limits = trial.limits
    if not (limits.rules and limits.rules.local):
        return []
    some = critical_periods(limits.screened(trial.setpoints, trial.periods), CONTROLLED_PERIODS)
    periods = trial.periods.take(some)
    checks = limits.controlled(trial.setpoints.take(some), periods, known)
    found = limits.violations(trial.scenario, checks, periods)
    return [replace(each, period=int(some[each.period])) for each in found]


def critical_periods(excess: Floats, count: int) -> Ints:
    """For each check, the periods in which it is furthest past its limit, or nearest to it."""
    order = np.argsort(-excess, axis=1, kind="stable")[:, :count]
    return np.unique(order[np.take_along_axis(excess, order, axis=1) > -np.inf])


def _screened(trial: Trial) -> NetworkResults:
    net, setpoints = trial.limits.net, trial.setpoints
    try:
        grid = build_grid(net)
    except InputError:  # the network as given may have loops, which the plan opens
        return by_pandapower(net, setpoints)
    results = by_sweep(grid, net, setpoints)
    critical = critical_periods(
        worst_excess(trial.limits.checks(results, setpoints, trial.periods)), CRITICAL_PERIODS
    )
    return overwritten(results, critical, by_pandapower(net, setpoints.take(critical)))


def _highest(values: Floats, axis: int) -> tuple[Floats, Ints]:
    """The highest values and where they are. NaN where there is none."""
    highest = np.fmax.reduce(values, axis=axis, initial=np.nan)
    return highest, (values == np.expand_dims(highest, axis)).argmax(axis=axis)


def _bus_extremes(limits: NetworkLimits, results: NetworkResults) -> pd.DataFrame:
    (low, low_at), (high, high_at) = _highest(-results.vm_pu, 1), _highest(results.vm_pu, 1)
    return pd.DataFrame(
        {
            "bus": limits.net.bus.index,
            "vm_min_pu": -low,
            "vm_min_period": low_at,
            "vm_max_pu": high,
            "vm_max_period": high_at,
        }
    ).dropna()


def _loadings(results: NetworkResults) -> Floats:
    return np.vstack([results.line_loading_percent, results.trafo_loading_percent])


def _branch_extremes(limits: NetworkLimits, results: NetworkResults) -> pd.DataFrame:
    lines, trafos = limits.net.line.index, limits.net.trafo.index
    loading, period = _highest(_loadings(results), 1)
    return pd.DataFrame(
        {
            "element": ["line"] * len(lines) + ["trafo"] * len(trafos),
            "element_index": np.concatenate([lines, trafos]).astype(int),
            "loading_percent": loading,
            "period": period,
        }
    ).dropna()


def _totals(limits: NetworkLimits, results: NetworkResults, setpoints: Setpoints) -> pd.DataFrame:
    limited = results.vm_pu[~np.isnan(limits.bands["vm_max_pu"][:, 0])]
    return pd.DataFrame(
        {
            "period": np.arange(len(results.converged)),
            "load_mw": setpoints.drawn_mw.sum(axis=0),
            "available_mw": setpoints.available_mw.sum(axis=0),
            "curtailed_mw": (setpoints.available_mw - setpoints.sgen_p_mw).sum(axis=0),
            "storage_mw": setpoints.storage_p_mw.sum(axis=0),
            "loss_mw": results.loss_mw,
            "export_mw": results.export_mw,
            "vm_min_pu": np.fmin.reduce(limited, initial=np.nan),
            "vm_max_pu": np.fmax.reduce(limited, initial=np.nan),
            "loading_percent": np.fmax.reduce(_loadings(results), initial=np.nan),
        }
    )
