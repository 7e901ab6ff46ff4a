"""Dispatch a published plan for other loads and weather, and check the result by pandapower."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from feederplan.files.access import file_name
from feederplan.operation.optimal import LeastCostDispatch
from feederplan.operation.year_round import year_round_policy
from feederplan.publishing.run import Run
from feederplan.reading.profiles.profile_reader import read_profiles
from feederplan.review.published import Published, published_plan
from feederplan.runner import Runner
from feederplan.series import Realisation, Setpoints
from feederplan.verification.assessment import Assessment, Trial, assess
from feederplan.verification.control_policy import Operation
from feederplan.verification.year import YearCheck, check_series

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Replayed:
    setpoints: Setpoints
    assessment: Assessment


def replay(plan: Published, realisations: Mapping[str, Realisation]) -> dict[str, Replayed]:
    """Each realisation at least cost, over the run's periods."""
    limits, periods = plan.limits, plan.periods
    policy = LeastCostDispatch(limits)
    replayed = {}
    for name, given in realisations.items():
        log.info("dispatching %s", name)
        setpoints = policy.operate(Operation.uncontrolled(limits.net, given, periods)).setpoints
        setpoints = limits.rules.followed(setpoints, periods)
        trial = Trial(
            limits, name, setpoints, periods, given, every_period=True, tries_controllers=True
        )
        replayed[name] = Replayed(setpoints, assess(trial))
    return replayed


def replay_profiles(run: Run, file: str, overrides: Sequence[str], runner: Runner) -> YearCheck:
    """The year check on a new series. The keys that say how to read it are the study's."""
    files = {"source": file, "load": None, "pv": None, "storage": None}
    plan = published_plan(run, overrides, files)
    net = plan.limits.net  # a copy, in which a series in MW may size an element
    profiles, findings = read_profiles(plan.limits.study.profiles, net)
    for found in findings:
        log.log(logging.WARNING if found.severity == "warning" else logging.INFO, "%s", found)
    limits = replace(plan.limits, time=profiles.time)
    year = check_series(
        limits, profiles, year_round_policy(limits, plan.scenarios.values()), runner
    )
    violations = (replace(found, scenario=file_name(file)) for found in year.violations)
    return replace(year, violations=tuple(violations))
