"""Hold a planned network against every step of a series, dispatching where a limit needs it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from feederplan.arrays import Bools, Floats, Ints
from feederplan.case import Case
from feederplan.days import every_step
from feederplan.grid.radial import build_grid
from feederplan.plan import Plan
from feederplan.planning.dispatch import Dispatcher
from feederplan.runner import Inline, Runner
from feederplan.series import Periods, Profiles, Setpoints, forecast, undispatched
from feederplan.verification.assessment import critical_periods
from feederplan.verification.costs import Energy, annual_energy, excess_curtailment
from feederplan.verification.devices import device_gauges, dispatched_storage
from feederplan.verification.judge import by_pandapower
from feederplan.verification.playbook import Playbook
from feederplan.verification.rules import Rules
from feederplan.verification.state import State, by_sweep, overwritten, side_by_side
from feederplan.verification.verify import Verification
from feederplan.verification.violation import Violation, gravest, strain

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
    playbook: Playbook | None


@dataclass(frozen=True)
class _Part:
    """Some days as the batched flow sees them, and their critical steps."""

    days_dispatched: int
    energy: Energy
    violations: tuple[Violation, ...]
    broken: set[int | None]  # steps of the series
    curtailed_mwh: Floats
    critical: Ints  # steps of the series
    strains: Floats  # at the critical steps
    setpoints: Setpoints  # likewise


def check_year(case: Case, plan: Plan, runner: Runner) -> YearCheck:
    """Check the plan over every step of the input series."""
    rules = Rules(plan.net, case.study, plan.clusters, case.profiles.time)
    return check_series(rules, case.profiles, plan.scenarios.values(), runner)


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


def check_series(
    rules: Rules, profiles: Profiles, scenarios: Iterable[Setpoints], runner: Runner
) -> YearCheck:
    """Screen by the batched flow, dispatch the days that need it, confirm by pandapower."""
    periods, playbook = every_step(profiles), Playbook.of(rules, scenarios)
    season = periods.day // SEASON_DAYS
    jobs = {
        f"days from {number * SEASON_DAYS}": Season(
            rules, profiles, periods.take(season == number), playbook
        )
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
    operator = _Operator(season)
    days_at_once = CHUNK // (len(rules.net.bus) * np.bincount(periods.day).max())
    parts = [
        operator.run(days) for days in _whole_days(periods, np.clip(days_at_once, 1, MOST_DAYS))
    ]
    confirmed, confirmed_broken, also_found = _confirm(season, parts)
    violations = [*(found for part in parts for found in part.violations), *also_found]
    return YearCheck(
        steps=len(periods),
        broken_steps=len({*confirmed_broken, *(step for part in parts for step in part.broken)}),
        confirmed_steps=confirmed,
        days_dispatched=sum(part.days_dispatched for part in parts),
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


class _Operator:
    """Leaves a step alone if it holds, tries the plan's playbook, and only then dispatches."""

    def __init__(self, season: Season) -> None:
        self.rules, self.profiles, self.playbook = season.rules, season.profiles, season.playbook
        self.grid = build_grid(self.rules.net)
        self.dispatcher = Dispatcher(self.rules.net, self.rules.study, self.rules.clusters)

    def run(self, periods: Periods) -> _Part:
        net, study = self.rules.net, self.rules.study
        given = forecast(net, self.profiles, periods)
        setpoints = undispatched(net, given)
        state = by_sweep(self.grid, net, setpoints)
        broken = self._is_broken(state, setpoints)
        left, misused = broken, tuple[Violation, ...]()
        if self.playbook and broken.any():
            setpoints, left = self.playbook.mend(self.rules, setpoints, broken, self._breaks)
        if left.any():
            if dispatched_storage(net, study).any():  # it links the steps of a day
                left = np.isin(periods.day, periods.day[left])
            some, when = given.take(left), periods.take(left)
            dispatched = self.dispatcher.within_limits(some, when)
            devices = device_gauges(net, study, dispatched, some, when)
            misused = self.rules.violations(SCENARIO, devices, when)
            setpoints = overwritten(setpoints, left, dispatched)
        if (changed := broken | left).any():
            state = overwritten(state, changed, by_sweep(self.grid, net, setpoints.take(changed)))
        return self._part(periods, setpoints, state, misused, len(np.unique(periods.day[broken])))

    def _breaks(self, setpoints: Setpoints) -> Bools:
        return self._is_broken(by_sweep(self.grid, self.rules.net, setpoints), setpoints)

    def _is_broken(self, state: State, setpoints: Setpoints) -> Bools:
        return strain(self.rules.gauges(state, setpoints)).max(axis=0) > 0

    def _part(
        self,
        periods: Periods,
        setpoints: Setpoints,
        state: State,
        misused: tuple[Violation, ...],
        days_dispatched: int,
    ) -> _Part:
        rules = self.rules
        gauges = rules.gauges(state, setpoints)
        strains = strain(gauges)
        broken, critical = (strains > 0).any(axis=0), critical_periods(strains, CONFIRMED)
        violations = rules.violations(SCENARIO, gauges, periods) if broken.any() else ()
        return _Part(
            days_dispatched=days_dispatched,
            energy=annual_energy(rules.net, rules.study, setpoints, state.loss_mw, periods),
            violations=(*violations, *misused),
            broken={*periods.first_step[broken].tolist(), *(found.step for found in misused)},
            curtailed_mwh=_curtailed_by_day(self.profiles, periods, setpoints),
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
