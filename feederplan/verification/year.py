"""Hold a planned network against every step of a series, dispatching where a limit needs it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from feederplan.arrays import Floats, Ints
from feederplan.case import Case
from feederplan.days import every_step
from feederplan.grid.radial import Grid, build_grid
from feederplan.plan import Plan
from feederplan.planning.dispatch import Dispatcher
from feederplan.runner import Inline, Runner
from feederplan.series import Periods, Profiles, Setpoints, forecast, undispatched
from feederplan.verification.assessment import critical_periods
from feederplan.verification.costs import Energy, annual_energy, excess_curtailment
from feederplan.verification.devices import device_gauges
from feederplan.verification.judge import by_pandapower
from feederplan.verification.rules import Rules
from feederplan.verification.state import by_sweep, side_by_side
from feederplan.verification.verify import Verification
from feederplan.verification.violation import Violation, gravest, strain

SCENARIO = "nominal"
CHUNK = 600_000  # buses times steps in memory at once
SEASON_DAYS = 46  # of one job: eight to a year, so that busy and quiet seasons even out
DISPATCH_DAYS = 8  # in one call of the dispatcher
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
    curtailed_mwh: Floats  # on each day of the series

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

    rules: Rules
    profiles: Profiles
    periods: Periods


@dataclass(frozen=True)
class _Part:
    """Some days as the batched flow sees them, and their critical steps."""

    periods: Periods
    energy: Energy
    violations: tuple[Violation, ...]
    broken: set[int]  # steps of the series
    curtailed_mwh: Floats
    critical: Ints  # steps of the series
    strains: Floats  # at the critical steps
    setpoints: Setpoints  # likewise


def check_year(case: Case, plan: Plan, runner: Runner) -> YearCheck:
    """Check the plan over every step of the input series."""
    rules = Rules(plan.net, case.study, plan.clusters, case.profiles.time)
    return check_series(rules, case.profiles, runner)


def covers_series(profiles: Profiles, periods: Periods) -> bool:
    """Whether the planning periods are every step already."""
    return len(periods) == len(profiles.day)


def year_as_verified(profiles: Profiles, plan: Plan, verification: Verification) -> YearCheck:
    """The check of a series that the planning periods cover: it is the nominal scenario."""
    nominal = verification.scenarios[SCENARIO]
    return YearCheck(
        steps=len(plan.periods),
        broken_steps=nominal.broken_periods,
        confirmed_steps=len(plan.periods),
        days_dispatched=len(np.unique(profiles.day)),
        energy=nominal.energy,
        violations=nominal.violations,
        curtailed_mwh=_curtailed_by_day(profiles, plan.periods, plan.scenarios[SCENARIO]),
    )


def check_series(rules: Rules, profiles: Profiles, runner: Runner) -> YearCheck:
    """Screen by the batched flow, dispatch the days that need it, confirm by pandapower."""
    periods = every_step(profiles)
    season = periods.day // SEASON_DAYS
    jobs = {
        f"days from {number * SEASON_DAYS}": Season(rules, profiles, periods.take(season == number))
        for number in np.unique(season)
    }
    checks = (runner if len(jobs) > 1 else Inline()).fan_out(check_season, jobs)
    energy = sum((check.energy for check in checks), Energy())
    violations = [found for check in checks for found in check.violations]
    return YearCheck(
        steps=len(periods),
        broken_steps=sum(check.broken_steps for check in checks),
        confirmed_steps=sum(check.confirmed_steps for check in checks),
        days_dispatched=sum(check.days_dispatched for check in checks),
        energy=energy,
        violations=gravest([*violations, *excess_curtailment(rules.study, SCENARIO, energy)]),
        curtailed_mwh=np.sum([check.curtailed_mwh for check in checks], axis=0),
    )


def check_season(season: Season) -> YearCheck:
    rules, periods = season.rules, season.periods
    grid = build_grid(rules.net)
    days_at_once = max(1, CHUNK // (len(rules.net.bus) * np.bincount(periods.day).max()))
    parts = [_left_alone(season, grid, days) for days in _whole_days(periods, days_at_once)]
    needy = np.setdiff1d(periods.day, np.concatenate([part.periods.day for part in parts]))
    if len(needy):
        dispatcher = Dispatcher(rules.net, rules.study, rules.clusters)
        troubled = periods.take(np.isin(periods.day, needy))
        for days in _whole_days(troubled, min(days_at_once, DISPATCH_DAYS)):
            parts.append(_dispatched(season, grid, days, dispatcher))
    confirmed, confirmed_broken, also_found = _confirm(season, parts)
    violations = [*(found for part in parts for found in part.violations), *also_found]
    return YearCheck(
        steps=len(periods),
        broken_steps=len({*confirmed_broken, *(step for part in parts for step in part.broken)}),
        confirmed_steps=confirmed,
        days_dispatched=len(needy),
        energy=sum((part.energy for part in parts), Energy()),
        violations=gravest(replace(found, period=None) for found in violations),
        curtailed_mwh=np.sum([part.curtailed_mwh for part in parts], axis=0),
    )


def _curtailed_by_day(profiles: Profiles, periods: Periods, setpoints: Setpoints) -> Floats:
    curtailed = (setpoints.available_mw - setpoints.sgen_p_mw).sum(axis=0) * periods.duration_h
    return np.bincount(periods.day, curtailed, profiles.day[-1] + 1).astype(float)


def _whole_days(periods: Periods, count: int) -> Iterator[Periods]:
    """The periods, so many days at a time."""
    days = np.unique(periods.day)
    for start in range(0, len(days), count):
        yield periods.take(np.isin(periods.day, days[start : start + count]))


def _left_alone(season: Season, grid: Grid, periods: Periods) -> _Part:
    """Those of these days that hold with nothing controlled."""
    rules = season.rules
    setpoints = undispatched(rules.net, forecast(rules.net, season.profiles, periods))
    state = by_sweep(grid, rules.net, setpoints)
    strains = strain(rules.gauges(state, setpoints))
    holds = ~np.isin(periods.day, periods.day[(strains > 0).any(axis=0)])
    if not holds.all():
        setpoints, periods = setpoints.take(holds), periods.take(holds)
    return _part(season, periods, setpoints, state.loss_mw[holds], strains[:, holds], ())


def _dispatched(season: Season, grid: Grid, periods: Periods, dispatcher: Dispatcher) -> _Part:
    rules = season.rules
    given = forecast(rules.net, season.profiles, periods)
    setpoints = dispatcher.within_limits(given, periods)
    state = by_sweep(grid, rules.net, setpoints)
    gauges = rules.gauges(state, setpoints)
    devices = device_gauges(rules.net, rules.study, setpoints, given, periods)
    violations = rules.violations(SCENARIO, [*gauges, *devices], periods)
    return _part(season, periods, setpoints, state.loss_mw, strain(gauges), violations)


def _part(
    season: Season,
    periods: Periods,
    setpoints: Setpoints,
    loss_mw: Floats,
    strains: Floats,
    violations: tuple[Violation, ...],
) -> _Part:
    critical = critical_periods(strains, CONFIRMED)
    broken = periods.first_step[(strains > 0).any(axis=0)]
    return _Part(
        periods=periods,
        energy=annual_energy(season.rules.net, season.rules.study, setpoints, loss_mw, periods),
        violations=violations,
        broken={*broken.tolist(), *(found.step for found in violations if found.step is not None)},
        curtailed_mwh=_curtailed_by_day(season.profiles, periods, setpoints),
        critical=periods.first_step[critical],
        strains=strains[:, critical],
        setpoints=setpoints.take(critical),
    )


def _confirm(season: Season, parts: list[_Part]) -> tuple[int, Ints, tuple[Violation, ...]]:
    """pandapower on the critical steps: how many, those that it finds broken, and how."""
    chosen = critical_periods(np.hstack([part.strains for part in parts]), CONFIRMED)
    steps = np.concatenate([part.critical for part in parts])[chosen]
    setpoints = side_by_side([part.setpoints for part in parts]).take(chosen)
    gauges = season.rules.gauges(by_pandapower(season.rules.net, setpoints), setpoints)
    periods = season.periods.take(np.searchsorted(season.periods.first_step, steps))
    known = {(found.limit, found.place, found.place_index) for p in parts for found in p.violations}
    unseen = tuple(
        found
        for found in season.rules.violations(SCENARIO, gauges, periods)
        if (found.limit, found.place, found.place_index) not in known
    )
    return len(steps), steps[(strain(gauges) > 0).any(axis=0)], unseen
