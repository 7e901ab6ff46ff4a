"""Hold a plan against pandapower, in every scenario that it was made for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from feederplan.case import Case
from feederplan.errors import Finding
from feederplan.plan import Plan
from feederplan.runner import Inline, Runner
from feederplan.series import Setpoints, forecast
from feederplan.study.planning_tables import Uncertainty
from feederplan.verification.assessment import Assessment, Trial, assess
from feederplan.verification.costs import annual_costs
from feederplan.verification.devices import realisation_checks
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.outage_check import FOR_A_PLAN, OutageCheck, check_network
from feederplan.verification.violation import Violation, most_severe

COSTED = ("nominal", "worst")
WORTH_A_WORKER = 20_000  # buses times periods
ROUNDING = 1e-3  # of the sum of the cost items' magnitudes


@dataclass(frozen=True)
class Verification:
    """What pandapower says of a plan, by scenario."""

    scenarios: Mapping[str, Assessment]
    costs: Mapping[str, Mapping[str, float]]
    violations: tuple[Violation, ...]
    findings: tuple[Finding, ...] = ()
    outages: OutageCheck = field(default_factory=OutageCheck)  # those that fail are violations

    @property
    def holds(self) -> bool:
        return not self.violations

    def total(self, scenario: str) -> float:
        return sum(self.costs[scenario].values())


def verify(case: Case, plan: Plan, runner: Runner, in_full: Iterable[str] = COSTED) -> Verification:
    """pandapower solves every period of the scenarios `in_full`, and the others' critical ones."""
    limits = NetworkLimits(plan.net, case.study, plan.clusters, case.profiles.time)
    given = forecast(plan.net, case.profiles, plan.periods)
    hardest = plan.scenarios.keys() - COSTED or {"nominal"}
    # No check of a device reads the loads, which are most of what a worker would be sent.
    idle = replace(given, load_p_mw=given.load_p_mw[:0], load_q_mvar=given.load_q_mvar[:0])
    trials = {
        name: Trial(limits, name, setpoints, plan.periods, idle, name in in_full, name in hardest)
        for name, setpoints in plan.scenarios.items()
    }
    scenarios = assess_all(trials, runner)
    violations = [found for assessed in scenarios.values() for found in assessed.violations]
    violations += limits.violations("nominal", limits.penetration(given), plan.periods)
    for name, setpoints in plan.scenarios.items():
        spread = Uncertainty() if name == "nominal" else case.study.uncertainty
        strays = realisation_checks(plan.net, spread, setpoints, given)
        violations += limits.violations(name, strays, plan.periods)
    outages = check_network(plan.net, case.study, case.profiles, plan.clusters, runner, FOR_A_PLAN)
    costs = {
        name: annual_costs(case.study, plan.investments, assessed.energy)
        | {"lost_load": outages.lost_load_cost(case.study)}
        for name, assessed in scenarios.items()
    }
    broken = most_severe([*violations, *outages.violations])
    return Verification(scenarios, costs, broken, _above_bound(plan, costs), outages)


def assess_all(trials: Mapping[str, Trial], runner: Runner) -> dict[str, Assessment]:
    """Assess trials of one network in parallel. `worst` is often just `nominal` again."""
    nominal, worst = (trials.get(name) for name in COSTED)
    repeats = nominal and worst and _same(nominal.setpoints, worst.setpoints)
    names = [name for name in trials if not (repeats and name == "worst")]
    size = max(len(trial.limits.net.bus) * len(trial.periods) for trial in trials.values())
    workers = runner if len(names) > 1 and size > WORTH_A_WORKER else Inline()
    jobs = {f"verify {name}": trials[name] for name in names}
    assessed = dict(zip(names, workers.fan_out(assess, jobs), strict=True))
    if repeats:
        renamed = (replace(found, scenario="worst") for found in assessed["nominal"].violations)
        assessed["worst"] = replace(assessed["nominal"], violations=tuple(renamed))
    return {name: assessed[name] for name in trials}


def _same(one: Setpoints, other: Setpoints) -> bool:
    return all(
        np.array_equal(array, getattr(other, name), equal_nan=True)
        for name, array in vars(one).items()
    )


def _above_bound(plan: Plan, costs: Mapping[str, Mapping[str, float]]) -> tuple[Finding, ...]:
    if plan.upper_bound is None or not plan.holds:
        return ()
    name = max(costs, key=lambda scenario: sum(costs[scenario].values()))
    total = sum(costs[name].values())
    if total <= plan.upper_bound + ROUNDING * sum(map(abs, costs[name].values())) + 0.5:
        return ()
    message = (
        f"By pandapower the {name} scenario costs {total:,.0f} a year, which is"
        f" {total - plan.upper_bound:,.0f} above the planner's upper bound of"
        f" {plan.upper_bound:,.0f}. Trust the higher figure."
    )
    return (Finding("warning", message),)
