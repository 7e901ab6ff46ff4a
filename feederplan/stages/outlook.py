"""A schedule with what planners publish beside it: each year's needs, and what can meet them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from pandapower import pandapowerNet

from feederplan.analysis.baselines import wires_only
from feederplan.case import Case
from feederplan.errors import Finding, InputError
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

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """A stage is checked in its last year, so a lead time may leave its first ones short."""
        found: dict[int, str] = {}
        for row in self.flexibility:
            bought = (p for p in self.schedules[row.scenario].purchases if p.stage == row.stage)
            late = min(bought, key=lambda each: each.first_year, default=None)
            if late and row.year < late.first_year and row.missing_mw > row.in_use_mw:
                found.setdefault(
                    row.stage,
                    f"The lead time for {late.asset.kind} cannot be met in stage {row.stage + 1}:"
                    f" without its works a limit breaks from year {row.year}, and they serve from"
                    f" year {late.first_year}. The stage holds in its last year.",
                )
        return tuple(Finding("warning", message) for message in found.values())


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
    given, surveys = _radial(case), {}

    def ask(name: str, node: Node, net: pandapowerNet, years: range) -> None:
        future = case.futures[node.scenario]
        surveys[name, node] = Survey(case, future, net, years, plans.periods(node), clusters)

    lasts = [node for node in plans.nodes if node.stage == timeline.stages[-1]]
    for node in lasts:
        ask("as given", node, given, range(1, timeline.settings.horizon + 1))
    schedules = {node: steps[0].schedules[node.scenario] for node in sorted(plans.nodes) if steps}
    for node, schedule in schedules.items():
        nets = [given, *(plan.found.plan.net for plan in schedule.plans)]
        if schedule.bought(node.stage):
            ask("before", node, nets[node.stage], timeline.years(node.stage))
        if _has_flexibility(case) or case.study.taps:
            ask("after", node, nets[node.stage + 1], timeline.years(node.stage))
    jobs = {f"needs {name}, {plans.name(node)}": job for (name, node), job in surveys.items()}
    needs = dict(
        zip(surveys, runner.step("needs by year", needs_by_year, jobs, runner), strict=True)
    )

    flexibility = []
    for node, schedule in schedules.items():
        after = needs.get(("after", node), {year: [] for year in timeline.years(node.stage)})
        before, is_tried = (
            needs.get(("before", node), after),
            node.scenario == staging.node.scenario,
        )
        flexibility += _flexibility(plans, node, schedule, before, after, is_tried=is_tried)
    as_given = [needs["as given", node] for node in lasts]
    return Outlook(timeline, case.futures, staging, as_given, flexibility, plans.count)


def needs_by_year(jobs: Mapping[str, Survey], runner: Runner) -> list[Needs]:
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


def _has_flexibility(case: Case) -> bool:
    """Regulators count as wires here, since they too are built into the network for good."""
    study = case.study.model_copy(update={"regulators": None})
    return wires_only(replace(case, study=study)).study != study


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
    if is_tried and wires and study.analysis.baselines and _has_flexibility(plans.case):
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
