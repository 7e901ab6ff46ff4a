"""A schedule with what planners publish beside it: each year's needs, and what can meet them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pandapower import pandapowerNet

from feederplan.analysis.baselines import wires_only
from feederplan.case import Case
from feederplan.errors import InputError
from feederplan.future import Future
from feederplan.grid.radial import build_grid
from feederplan.runner import INLINE, Runner
from feederplan.series import Periods
from feederplan.stages.assets import WIRES
from feederplan.stages.needs import Need, in_outage, needs_of, total_mw
from feederplan.stages.schedule import Schedule
from feederplan.stages.stage_plans import Node, StagePlans
from feederplan.stages.staging import Staging
from feederplan.stages.timeline import Timeline
from feederplan.topology.start import starting_net
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.outage_check import check_network

Needs = Mapping[int, list[Need]]  # by year


@dataclass(frozen=True)
class Flexibility:
    """One year of one scenario. The powers are those of `total_mw`, with nothing dispatched."""

    scenario: int
    stage: int
    year: int
    missing_mw: float  # on the network of the stage before
    in_use_mw: float  # on the stage's own network
    wires_annual_cost: float  # of the wires that the stage builds
    stands_in: bool | None = None  # whether the other measures can hold without those wires


@dataclass(frozen=True)
class Outlook:
    timeline: Timeline
    futures: Sequence[Future]
    staging: Staging
    needs: Sequence[Needs]  # by scenario, of the network as given
    flexibility: Sequence[Flexibility]
    plans_made: int

    @property
    def schedules(self) -> Sequence[Schedule]:
        """By scenario. There are none if no schedule holds."""
        steps = self.staging.choice.steps
        return steps[0].schedules if steps else ()


@dataclass(frozen=True)
class Survey:
    """One network through some years of one scenario."""

    case: Case
    future: Future
    net: pandapowerNet
    years: range
    periods: Periods
    clusters: Mapping[int, int]


def outlook_of(
    plans: StagePlans, staging: Staging, clusters: Mapping[int, int], runner: Runner
) -> Outlook:
    case, timeline, steps = plans.case, plans.timeline, staging.choice.steps
    given, every_year = _radial(case), range(1, timeline.settings.horizon + 1)
    surveys: dict[tuple[int, int, int], Survey] = {}  # by scenario, stage, and whose network
    for scenario, future in enumerate(case.futures):
        nets = (
            [given, *(p.found.plan.net for p in steps[0].schedules[scenario].plans)]
            if steps
            else []
        )
        periods = plans.periods(Node(scenario, timeline.stages[-1]))
        surveys[scenario, -1, 0] = Survey(case, future, given, every_year, periods, clusters)
        for stage in timeline.stages if steps else ():
            for own in range(max(stage, 1), stage + 2):
                years = timeline.years(stage)
                surveys[scenario, stage, own] = Survey(
                    case, future, nets[own], years, periods, clusters
                )
    found = runner.step("needs by year", needs_by_year, list(surveys.values()), runner)
    needs = dict(zip(surveys, found, strict=True))
    flexibility = []
    for scenario, schedule in enumerate(steps[0].schedules if steps else ()):
        for stage in timeline.stages:
            before = needs[(scenario, stage, stage) if stage else (scenario, -1, 0)]
            node, after = Node(scenario, stage), needs[scenario, stage, stage + 1]
            is_tried = scenario == staging.node.scenario
            flexibility += _flexibility(plans, node, schedule, before, after, is_tried=is_tried)
    as_given = [needs[scenario, -1, 0] for scenario in range(len(case.futures))]
    return Outlook(timeline, case.futures, staging, as_given, flexibility, plans.count)


def needs_by_year(surveys: Sequence[Survey], runner: Runner) -> list[Needs]:
    jobs = {f"needs of {each.future.name} ({at + 1})": each for at, each in enumerate(surveys)}
    return runner.fan_out(survey, jobs)


def survey(job: Survey) -> Needs:
    def needs(year: int) -> list[Need]:
        net, profiles = job.future.network(job.net, year), job.case.profiles
        limits = NetworkLimits(net, job.case.study, job.clusters, profiles.time)
        found = needs_of(limits, profiles, job.periods)
        if job.case.study.security:
            outages = check_network(net, job.case.study, profiles, job.clusters, INLINE)
            found += [in_outage(each) for each in outages.violations]
        return found

    return {year: needs(year) for year in job.years}


def _radial(case: Case) -> pandapowerNet:
    """The network as given, unless it has loops, which any plan opens."""
    try:
        build_grid(case.net)
    except InputError:
        return starting_net(case)
    return case.net


def _flexibility(
    plans: StagePlans,
    node: Node,
    schedule: Schedule,
    before: Needs,
    after: Needs,
    *,
    is_tried: bool,
) -> list[Flexibility]:
    wires = [p for p in schedule.purchases if p.stage == node.stage and p.asset.is_wire]
    annual = sum(each.price_factor * each.asset.annual_cost for each in wires)
    needy = [year for year in after if before[year]]
    study, last = plans.case.study, None
    if is_tried and wires and study.analysis.baselines and wires_only(plans.case).study != study:
        last = _last_year_without_wires(plans, node, schedule, needy)
    return [
        Flexibility(
            *node,
            year,
            total_mw(before[year]),
            total_mw(after[year]),
            annual,
            None if last is None or year not in needy else year <= last,
        )
        for year in after
    ]


def _last_year_without_wires(
    plans: StagePlans, node: Node, schedule: Schedule, years: list[int]
) -> int:
    """Of these years, or 0. The need is taken to grow, so the last is tried first."""
    standing = schedule.standing(node.stage)
    without = plans.unrestricted(node.stage).requiring(standing).within(standing, WIRES)
    held, failed, at = -1, len(years), len(years) - 1
    while failed - held > 1:
        held, failed = (at, failed) if plans.holds_in(node, without, years[at]) else (held, at)
        at = (held + failed) // 2
    return years[held] if held >= 0 else 0
