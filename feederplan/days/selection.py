"""The periods to plan on: a few weighted days that stand for the series, or all of it."""

from collections.abc import Iterable

import numpy as np

from feederplan.arrays import Bools, Floats, Ints
from feederplan.case import Case
from feederplan.days.net_load import NetLoad, net_load_of
from feederplan.series import HOURS_PER_YEAR, Periods, Profiles

# An extreme that the chosen days miss by less than this share of its range needs no day.
NEAR_ENOUGH = 0.02
STARTS = 8
# How much an error in the year's totals counts against a day's distance from its group's mean.
TOTALS_WEIGHT = 30


def every_step(profiles: Profiles) -> Periods:
    """Each input step as a period."""
    steps = np.arange(len(profiles.day))
    return _periods(profiles, steps, np.ones_like(steps), np.arange(profiles.day[-1] + 1))


def days_in_full(periods: Periods) -> Ints:
    """The days that are planned step by step."""
    return np.setdiff1d(periods.day, periods.day[periods.steps > 1])


def with_days(profiles: Profiles, periods: Periods, days: Iterable[int]) -> Periods:
    """These days join, or are refined, at every input step. One that joins stands for itself."""
    joining = np.fromiter(days, int)
    stands_for = periods.stands_for.copy()
    stands_for[joining] = joining
    kept = periods.take(~np.isin(periods.day, joining))
    fine = np.flatnonzero(np.isin(profiles.day, joining))
    first = np.concatenate([kept.first_step, fine])
    steps = np.concatenate([kept.steps, np.ones_like(fine)])
    order = np.argsort(first)
    return _periods(profiles, first[order], steps[order], stands_for)


def representative_days(case: Case) -> Periods:
    """Extreme days, which stand for themselves, and typical ones for the rest, in hourly means.

    The hour of each extreme keeps its input steps.
    """
    profiles, settings = case.profiles, case.study.profiles
    if settings is None or settings.days == "all":
        return every_step(profiles)
    sums = net_load_of(case)
    stands_for = np.arange(profiles.day[-1] + 1)
    extreme_steps = _extreme_steps(sums, profiles.day, settings.days)
    if settings.days < len(stands_for):
        others = np.setdiff1d(stands_for, profiles.day[extreme_steps])
        typical = settings.days - (len(stands_for) - len(others))
        stands_for[others] = _typical_days(sums, profiles, others, typical)
    hour = _hours(profiles)
    begins = np.diff(hour, prepend=-1) > 0
    first = np.flatnonzero(begins | np.isin(hour, hour[extreme_steps]))
    steps = np.diff(first, append=len(hour))
    chosen = np.isin(profiles.day[first], stands_for)
    return _periods(profiles, first[chosen], steps[chosen], stands_for)


def _periods(profiles: Profiles, first: Ints, steps: Ints, stands_for: Ints) -> Periods:
    """Each day weighs as much as the input steps that it stands for."""
    length, day = np.bincount(profiles.day), profiles.day[first]
    share = np.bincount(stands_for, length, len(length)) / length.sum()
    hours_per_year = HOURS_PER_YEAR * share[day] * steps / length[day]
    if profiles.hours_per_year is not None:
        hours_per_year = profiles.hours_per_year[first]
    hour = None
    if profiles.time is not None:
        start = profiles.time[first]
        hour = np.asarray(start.hour + start.minute / 60, float)
    return Periods(first, steps, day, steps * profiles.step_h, hours_per_year, stands_for, hour)


def _day_starts(day: Ints) -> Ints:
    return np.flatnonzero(np.diff(day, prepend=-1))


def _hour_of_day(profiles: Profiles) -> Ints:
    position = np.arange(len(profiles.day)) - _day_starts(profiles.day)[profiles.day]
    return (position * profiles.step_h + 1e-9).astype(int)


def _hours(profiles: Profiles) -> Ints:
    """A rising number for each step, which the steps of one hour share."""
    return 100 * profiles.day + _hour_of_day(profiles)


def _extreme_steps(sums: NetLoad, day: Ints, days: int) -> Ints:
    """The whole network's extremes, then those that the days so far miss by most.

    They take at most half of the days, or two, and leave one to be typical.
    """
    room = min(max(days // 2, 2), days - 1) if days <= day[-1] else days
    peaks = np.maximum.reduceat(sums.stress, _day_starts(day), axis=1)
    spans = np.ptp(sums.stress, axis=1, keepdims=True) + 1e-12
    missed = (peaks.max(axis=1, keepdims=True) - peaks) / spans
    steps = list(sums.stress[: min(sums.overall, room)].argmax(axis=1))
    while steps and len(set(day[steps])) < room:
        now = missed[:, day[steps]].min(axis=1, keepdims=True)
        gain = np.maximum(now - missed, 0) * (now > NEAR_ENOUGH)
        if not gain.any():
            break
        best = gain.sum(axis=0).argmax()
        course = sums.stress[gain[:, best].argmax()]
        steps.append(np.where(day == best, course, -np.inf).argmax())
    return np.array(steps, int)


def _typical_days(sums: NetLoad, profiles: Profiles, days: Ints, count: int) -> Ints:
    """For each of `days`, the one that stands for it. Short and long days do so last."""
    features = _daily_courses(sums.courses, profiles)[days]
    length = np.bincount(profiles.day)
    whole = length[days] == np.bincount(length).argmax()
    whole |= whole.sum() < count
    centres = _k_means(features[whole], count)
    group = _distances(features, centres).argmin(axis=1)
    net_load = sums.courses[0] - sums.courses[1]
    summed = np.vstack([sums.courses[:2], net_load**2])  # energy, and what losses grow with
    totals = np.add.reduceat(summed, _day_starts(profiles.day), axis=1).T[days]
    return days[_representatives(features, totals, group, whole)]


def _daily_courses(courses: Floats, profiles: Profiles) -> Floats:
    """A row for each day: the hourly means of every course, side by side."""
    slot = 24 * profiles.day + np.minimum(_hour_of_day(profiles), 23)
    days = profiles.day[-1] + 1
    counts = np.bincount(slot, minlength=24 * days).reshape(days, 24)
    parts = []
    for course in courses:
        sums = np.bincount(slot, course, 24 * days).reshape(days, 24)
        usual = sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        parts.append(np.where(counts > 0, sums / np.maximum(counts, 1), usual))
    return np.hstack(parts)


def _distances(points: Floats, centres: Floats) -> Floats:
    squares = (points**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1)
    return np.maximum(squares - 2 * points @ centres.T, 0)


def _k_means(points: Floats, count: int) -> Floats:
    """The best centres of a few seeded runs; fewer than `count` if days repeat each other."""
    from scipy.cluster.vq import kmeans

    count = min(count, len(np.unique(points, axis=0)))
    return kmeans(points, count, iter=STARTS, thresh=1e-6 * points.std(), rng=0)[0]


def _representatives(features: Floats, totals: Floats, group: Ints, eligible: Bools) -> Ints:
    """A real day near the middle of each group, such that together they keep the year's totals."""
    groups = [np.flatnonzero(group == label) for label in np.unique(group)]
    totals = totals / (np.abs(totals).sum(axis=0) + 1e-12)
    spread = ((features - features.mean(axis=0)) ** 2).sum() + 1e-12
    errors = np.zeros((len(groups), totals.shape[1]))
    chosen = np.empty(len(group), int)
    for _ in range(4):
        for at, members in enumerate(groups):
            off_centre = ((features[members] - features[members].mean(axis=0)) ** 2).sum(axis=1)
            own = len(members) * totals[members] - totals[members].sum(axis=0)
            overall = ((errors.sum(axis=0) - errors[at] + own) ** 2).sum(axis=1)
            score = len(members) * off_centre / spread + TOTALS_WEIGHT * overall
            best = np.lexsort((score, ~eligible[members]))[0]
            errors[at], chosen[members] = own[best], members[best]
    return chosen
