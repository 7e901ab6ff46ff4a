"""Hold a planned network against every step of a series, dispatching where a limit needs it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandapower import pandapowerNet

from feederplan.arrays import Floats, Ints
from feederplan.case import Case
from feederplan.days.selection import every_step
from feederplan.plan import Plan
from feederplan.rules.flexible_loads import FlexibleLoads
from feederplan.runner import Inline, Runner
from feederplan.series import HOURS_PER_YEAR, Periods, Profiles, Setpoints, forecast, undispatched
from feederplan.study import Study
from feederplan.verification.assessment import critical_periods
from feederplan.verification.control_policy import ControlPolicy, Operation
from feederplan.verification.costs import Energy, annual_energy, excess_curtailment
from feederplan.verification.demand_checks import DIMMED_MW
from feederplan.verification.devices import couples_periods, device_checks
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.network_results import (
    concatenated,
    overwritten,
)
from feederplan.verification.verify import Verification
from feederplan.verification.violation import Violation, most_severe, worst_excess
from feederplan.verification.year_proof import SCENARIO as ERRORS
from feederplan.verification.year_proof import Proof, SafePolicy, prove
from feederplan.verification.year_screen import screen, without_loads

SCENARIO = "nominal"
CHUNK = 600_000  # buses times steps in memory at once
SEASON_DAYS = 46  # of one job: eight to a year, so that busy and quiet seasons even out
MOST_DAYS = 23  # at once, which keeps the dispatcher's arrays small
CONFIRMED = 2  # steps that pandapower solves, for each limit in each season


@dataclass(frozen=True)
class YearCheck:
    """What a series does to a plan. `energy` is weighted to a year."""

    steps: int
    broken_steps: int
    confirmed_steps: int
    days_dispatched: int
    energy: Energy
    violations: tuple[Violation, ...]
    curtailed_mwh: Floats  # on each day of the series; under the worst errors if they were tried
    unproved: tuple[Violation, ...] = ()  # where no single schedule holds for all errors
    assured_mwh: float = 0.0  # the least that is available in a year, if errors were tried
    put_off: pd.DataFrame | None = None  # `step`, `load` among those in service, and `p_mw`

    @property
    def holds(self) -> bool:
        return not self.violations

    @property
    def violation_count(self) -> int:
        """The steps that break a limit, and the year itself if it curtails too much."""
        return self.broken_steps + any(found.limit == "curtailment" for found in self.violations)


@dataclass(frozen=True)
class Season:
    """Some whole days of a series, step by step."""

    limits: NetworkLimits
    profiles: Profiles
    periods: Periods
    policy: ControlPolicy
    safe: SafePolicy | None
    planned_days: Ints


@dataclass(frozen=True)
class _Part:
    """Some days as the batched flow sees them, and their critical steps."""

    days_dispatched: int
    energy: Energy
    violations: tuple[Violation, ...]
    broken: set[int | None]  # steps of the series
    curtailed_mwh: Floats
    critical: Ints  # steps of the series
    excess: Floats  # at the critical steps
    setpoints: Setpoints  # likewise
    unproved: tuple[Violation, ...]
    put_off: pd.DataFrame


def covers_series(profiles: Profiles, periods: Periods) -> bool:
    """Whether the planning periods are every step already."""
    return len(periods) == len(profiles.day)


def year_as_verified(case: Case, plan: Plan, verification: Verification) -> YearCheck:
    """The check of a series that the planning periods cover: it is the nominal scenario."""
    nominal = verification.scenarios[SCENARIO]
    pressed = plan.scenarios.get("low", plan.scenarios[SCENARIO])
    return YearCheck(
        steps=len(plan.periods),
        broken_steps=nominal.broken_periods,
        confirmed_steps=len(plan.periods),
        days_dispatched=len(np.unique(case.profiles.day)),
        energy=nominal.energy,
        violations=nominal.violations,
        curtailed_mwh=_by_day(
            case.profiles, plan.periods, plan.scenarios[SCENARIO].curtailed_mw.sum(axis=0)
        ),
        put_off=_put_off(plan.net, case.study, pressed.load_shift_mw, plan.periods),
    )


def check_series(
    limits: NetworkLimits,
    profiles: Profiles,
    policy: ControlPolicy,
    runner: Runner,
    safe: SafePolicy | None = None,
    planned_days: ArrayLike = (),
) -> YearCheck:
    """Screen by the batched flow, dispatch the days that need it, confirm by pandapower.

    With `safe`, each step must also hold under every forecast error.
    """
    periods = every_step(profiles)
    season = periods.day // SEASON_DAYS
    jobs = {
        f"days from {number * SEASON_DAYS}": Season(
            limits,
            profiles,
            periods.take(season == number),
            policy,
            safe,
            np.asarray(planned_days, int),
        )
        for number in np.unique(season)
    }
    checks = (runner if len(jobs) > 1 else Inline()).fan_out(check_season, jobs)
    energy = sum((check.energy for check in checks), Energy())
    violations = [found for check in checks for found in check.violations]
    violations += excess_curtailment(limits.study, SCENARIO, energy)
    curtailed = sum(check.curtailed_mwh for check in checks)
    assured = sum(c.assured_mwh for c in checks)
    if safe is not None:
        in_year = np.sum(curtailed) * HOURS_PER_YEAR / periods.duration_h.sum()
        violations += excess_curtailment(
            limits.study, ERRORS, Energy(available=assured, curtailed=in_year)
        )
    return YearCheck(
        steps=len(periods),
        broken_steps=sum(check.broken_steps for check in checks),
        confirmed_steps=sum(check.confirmed_steps for check in checks),
        days_dispatched=sum(check.days_dispatched for check in checks),
        energy=energy,
        violations=most_severe(violations),
        curtailed_mwh=np.asarray(curtailed),
        unproved=tuple(found for check in checks for found in check.unproved),
        assured_mwh=assured,
        put_off=pd.concat(check.put_off for check in checks),
    )


def check_season(season: Season) -> YearCheck:
    limits, periods, safe = season.limits, season.periods, season.safe
    found = screen(limits, season.profiles, periods, safe.tightened if safe else None, CONFIRMED)
    is_pressed = ~found.is_clear
    is_pressed[found.nearest] = True
    if couples_periods(limits.net, limits.study):
        is_pressed = np.isin(periods.day, periods.day[is_pressed])
    at_once = np.minimum(CHUNK // len(limits.net.bus), MOST_DAYS * np.bincount(periods.day).max())
    parts = [_operated(season, days) for days in _whole_days(periods.take(is_pressed), at_once)]

    net = without_loads(limits.net)
    given = forecast(net, season.profiles, periods)
    clear = replace(periods, hours_per_year=periods.hours_per_year * ~is_pressed)
    energy = annual_energy(net, limits.study, undispatched(net, given), found.loss_mw, clear)
    confirmed, confirmed_broken, also_found = _confirm(season, parts)
    violations = [*(found for part in parts for found in part.violations), *also_found]
    return YearCheck(
        steps=len(periods),
        broken_steps=len({*confirmed_broken, *(step for part in parts for step in part.broken)}),
        confirmed_steps=confirmed,
        days_dispatched=sum(part.days_dispatched for part in parts),
        energy=sum((part.energy for part in parts), energy),
        violations=most_severe(replace(found, period=None) for found in violations),
        curtailed_mwh=np.sum([part.curtailed_mwh for part in parts], axis=0),
        unproved=tuple(found for part in parts for found in part.unproved),
        assured_mwh=float(safe.assured_mw(given.available_mw, periods) @ periods.hours_per_year)
        if safe
        else 0.0,
        put_off=pd.concat(part.put_off for part in parts),
    )


def _by_day(profiles: Profiles, periods: Periods, power_mw: Floats) -> Floats:
    return np.bincount(periods.day, power_mw * periods.duration_h, profiles.day[-1] + 1).astype(
        float
    )


def _put_off(net: pandapowerNet, study: Study, shift_mw: Floats, periods: Periods) -> pd.DataFrame:
    rows = FlexibleLoads.of(study, net).row
    load, period = np.nonzero(shift_mw[rows] < -DIMMED_MW)
    p_mw = -shift_mw[rows[load], period]
    return pd.DataFrame({"step": periods.first_step[period], "load": rows[load], "p_mw": p_mw})


def _whole_days(periods: Periods, count: int) -> Iterator[Periods]:
    """The periods, about so many at a time. No day is split."""
    batch = np.searchsorted(periods.day, periods.day) // max(count, 1)
    return (periods.take(batch == each) for each in np.unique(batch))


def _operated(season: Season, periods: Periods) -> _Part:
    """A step that satisfies the limits is left alone. The policy operates the others."""
    limits, net = season.limits, season.limits.net
    idle = Operation.uncontrolled(net, forecast(net, season.profiles, periods), periods)
    setpoints, results = limits.at_worst_rest(idle.setpoints, periods)
    acted = worst_excess(limits.checks(results, setpoints, periods)).max(axis=0) > 0
    misused = tuple[Violation, ...]()
    if acted.any():
        operation = season.policy.operate(replace(idle, unconfirmed=acted))
        changed = acted | (left := operation.unconfirmed)
        own, flow = limits.at_worst_rest(operation.setpoints.take(changed), periods.take(changed))
        setpoints, results = (
            overwritten(setpoints, changed, own),
            overwritten(results, changed, flow),
        )
        if left.any():
            given, when = idle.given.take(left), periods.take(left)
            devices = device_checks(net, limits.study, setpoints.take(left), given, when)
            misused = limits.violations(SCENARIO, devices, when)

    checks = limits.checks(results, setpoints, periods)
    excess = worst_excess(checks)
    broken, critical = (excess > 0).any(axis=0), critical_periods(excess, CONFIRMED)
    violations = limits.violations(SCENARIO, checks, periods) if broken.any() else ()
    if len(limits.rules.edges) > 1:  # a year's energy is that with the taps in the middle
        setpoints, results = limits.at_rest(setpoints, periods)
    curtailed = setpoints.curtailed_mw.sum(axis=0)
    proof = Proof((), (), set(), curtailed, setpoints.load_shift_mw)
    if season.safe is not None:
        planned = np.isin(periods.day, season.planned_days)
        proof = prove(limits, season.safe, season.policy, idle, planned)
    steps = {*periods.first_step[broken].tolist(), *(found.step for found in misused)}
    return _Part(
        days_dispatched=len(np.unique(periods.day[acted])),
        energy=annual_energy(net, limits.study, setpoints, results.loss_mw, periods),
        violations=(*violations, *misused, *proof.violations),
        broken=steps | proof.broken_steps,
        curtailed_mwh=_by_day(season.profiles, periods, proof.curtailed_mw),
        critical=periods.first_step[critical],
        excess=excess[:, critical],
        setpoints=setpoints.take(critical),
        unproved=proof.unproved,
        put_off=_put_off(net, limits.study, proof.load_shift_mw, periods),
    )


def _confirm(season: Season, parts: list[_Part]) -> tuple[int, Ints, tuple[Violation, ...]]:
    """pandapower on the critical steps: how many, those that it finds broken, and how."""
    chosen = critical_periods(np.hstack([part.excess for part in parts]), CONFIRMED)
    steps = np.concatenate([part.critical for part in parts])[chosen]
    setpoints = concatenated([part.setpoints for part in parts]).take(chosen)
    periods = season.periods.take(np.searchsorted(season.periods.first_step, steps))
    checks = season.limits.confirmed(setpoints, periods)
    known = {(found.limit, found.place, found.place_index) for p in parts for found in p.violations}
    unseen = tuple(
        found
        for found in season.limits.violations(SCENARIO, checks, periods)
        if (found.limit, found.place, found.place_index) not in known
    )
    return len(steps), steps[(worst_excess(checks) > 0).any(axis=0)], unseen
