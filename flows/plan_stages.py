"""A staged study: each stage is an ordinary case, which is planned and verified as any other."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from feederplan.analysis.explanation import Explanation
from feederplan.analysis.outcome import Outcome
from feederplan.case import Case
from feederplan.errors import InputError
from feederplan.execution.steps import step
from feederplan.flows.plan_and_verify import plan_until_it_holds
from feederplan.phrases import listed
from feederplan.runner import INLINE, Runner, Timed, timed
from feederplan.series import Periods
from feederplan.stages.outlook import Outlook, outlook_of
from feederplan.stages.stage_plans import Job, Planner, StagePlans
from feederplan.stages.staging import staging_of
from feederplan.tasks.solving import explain

Results = list[Outcome | InputError]


@dataclass(frozen=True)
class Clustered:
    job: Job
    clusters: Mapping[int, int]


def plan_in_stages(
    case: Case, periods: Periods, clusters: Mapping[int, int], runner: Runner
) -> tuple[Outlook, Explanation]:
    """The explanation is of the stage that the run's other tables describe."""
    plans = StagePlans(case, periods, planner_of(clusters, runner))
    outlook = outlook_of(plans, staging_of(plans), clusters, runner)
    shown = outlook.staging.case
    # A baseline for one year is no rival to a schedule.
    analysis = shown.study.analysis.model_copy(update={"baselines": False})
    shown = replace(shown, study=shown.study.model_copy(update={"analysis": analysis}))
    return outlook, runner.step("explain", explain, shown, outlook.staging.outcome, runner)


def planner_of(clusters: Mapping[int, int], runner: Runner) -> Planner:
    """Each batch of stages is a step, so that a run that is started again finds it in the cache."""

    def planner(jobs: Mapping[str, Job]) -> Timed[Results]:
        named = {name: Clustered(job, clusters) for name, job in jobs.items()}
        work = check_stages if all(job.first for job in jobs.values()) else plan_stages
        return runner.step(listed(jobs, 1), timed, work, named, runner)

    return planner


@step("plan stages", stage="plan")
def plan_stages(jobs: Mapping[str, Clustered], runner: Runner = INLINE) -> Results:
    """Several stages are a task each. One alone has the workers for its own jobs."""
    if len(jobs) > 1:
        # The last have grown most and take longest, so they start first.
        return runner.fan_out(plan_stage, dict([*jobs.items()][::-1]))[::-1]
    return [plan_stage(job, runner) for job in jobs.values()]


@step("check stages", stage="year")
def check_stages(jobs: Mapping[str, Clustered], runner: Runner = INLINE) -> Results:
    """The plans of the chosen schedules on every step of the series."""
    return plan_stages(jobs, runner)


def plan_stage(asked: Clustered, runner: Runner = INLINE) -> Outcome | InputError:
    job = asked.job
    try:
        return plan_until_it_holds(
            job.case,
            job.periods,
            asked.clusters,
            runner,
            first=job.first,
            checks_year=job.checks_year,
        )
    except InputError as error:  # without some candidates, a load may have no way to a source
        return error
