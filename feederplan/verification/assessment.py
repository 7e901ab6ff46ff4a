"""One network in one scenario: its extremes, its energy, and the limits that it breaks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from feederplan.arrays import Floats, Ints
from feederplan.errors import InputError
from feederplan.grid.radial import build_grid
from feederplan.series import Periods, Realisation, Setpoints
from feederplan.verification.costs import Energy, annual_energy, excess_curtailment
from feederplan.verification.devices import device_gauges
from feederplan.verification.judge import by_pandapower
from feederplan.verification.rules import Rules
from feederplan.verification.state import State, by_sweep, overwritten
from feederplan.verification.violation import Violation, gravest, strain

CRITICAL_PERIODS = 4  # for each limit, of a scenario that is screened


@dataclass(frozen=True)
class Trial:
    """A dispatch to judge. `given` is what the devices do when left alone; None if they are."""

    rules: Rules
    scenario: str
    setpoints: Setpoints
    periods: Periods
    given: Realisation | None
    every_period: bool  # by pandapower; otherwise only those that the batched flow finds critical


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
    rules, setpoints, periods = trial.rules, trial.setpoints, trial.periods
    state = by_pandapower(rules.net, setpoints) if trial.every_period else _screened(trial)
    gauges = [*rules.gauges(state, setpoints), *rules.cut_off(setpoints)]
    if trial.given is not None:
        gauges += device_gauges(rules.net, rules.study, setpoints, trial.given, periods)
    energy = annual_energy(rules.net, rules.study, setpoints, state.loss_mw, periods)
    violations = (
        *rules.violations(trial.scenario, gauges, periods),
        *excess_curtailment(rules.study, trial.scenario, energy),
    )
    return Assessment(
        _bus_extremes(rules, state),
        _branch_extremes(rules, state),
        _totals(rules, state, setpoints),
        energy,
        gravest(violations),
        int((strain(gauges) > 0).any(axis=0).sum()),
    )


def critical_periods(strains: Floats, count: int) -> Ints:
    """For each gauge, the periods in which it is furthest past its limit, or nearest to it."""
    order = np.argsort(-strains, axis=1, kind="stable")[:, :count]
    return np.unique(order[np.take_along_axis(strains, order, axis=1) > -np.inf])


def _screened(trial: Trial) -> State:
    net, setpoints = trial.rules.net, trial.setpoints
    try:
        grid = build_grid(net)
    except InputError:  # the network as given may have loops, which the plan opens
        return by_pandapower(net, setpoints)
    state = by_sweep(grid, net, setpoints)
    critical = critical_periods(strain(trial.rules.gauges(state, setpoints)), CRITICAL_PERIODS)
    return overwritten(state, critical, by_pandapower(net, setpoints.take(critical)))


def _highest(values: Floats, axis: int) -> tuple[Floats, Ints]:
    """The highest values and where they are. NaN where there is none."""
    highest = np.fmax.reduce(values, axis=axis, initial=np.nan)
    return highest, (values == np.expand_dims(highest, axis)).argmax(axis=axis)


def _bus_extremes(rules: Rules, state: State) -> pd.DataFrame:
    (low, low_at), (high, high_at) = _highest(-state.vm_pu, 1), _highest(state.vm_pu, 1)
    return pd.DataFrame(
        {
            "bus": rules.net.bus.index,
            "vm_min_pu": -low,
            "vm_min_period": low_at,
            "vm_max_pu": high,
            "vm_max_period": high_at,
        }
    ).dropna()


def _loadings(state: State) -> Floats:
    return np.vstack([state.line_loading_percent, state.trafo_loading_percent])


def _branch_extremes(rules: Rules, state: State) -> pd.DataFrame:
    lines, trafos = rules.net.line.index, rules.net.trafo.index
    loading, period = _highest(_loadings(state), 1)
    return pd.DataFrame(
        {
            "element": ["line"] * len(lines) + ["trafo"] * len(trafos),
            "element_index": np.concatenate([lines, trafos]).astype(int),
            "loading_percent": loading,
            "period": period,
        }
    ).dropna()


def _totals(rules: Rules, state: State, setpoints: Setpoints) -> pd.DataFrame:
    limited = state.vm_pu[rules.bands.vm_max_pu.notna().to_numpy()]
    return pd.DataFrame(
        {
            "period": np.arange(len(state.converged)),
            "load_mw": setpoints.load_p_mw.sum(axis=0),
            "available_mw": setpoints.available_mw.sum(axis=0),
            "curtailed_mw": (setpoints.available_mw - setpoints.sgen_p_mw).sum(axis=0),
            "storage_mw": setpoints.storage_p_mw.sum(axis=0),
            "loss_mw": state.loss_mw,
            "export_mw": state.export_mw,
            "vm_min_pu": np.fmin.reduce(limited, initial=np.nan),
            "vm_max_pu": np.fmax.reduce(limited, initial=np.nan),
            "loading_percent": np.fmax.reduce(_loadings(state), initial=np.nan),
        }
    )
