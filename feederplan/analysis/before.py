"""The network as given, with nothing controlled, in the plan's scenarios."""

from dataclasses import replace

from feederplan.case import Case
from feederplan.plan import Plan
from feederplan.runner import Runner
from feederplan.series import Setpoints, forecast, in_service, undispatched
from feederplan.verification.assessment import Assessment, Trial
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.verify import assess_all


def limits_before(case: Case, plan: Plan) -> NetworkLimits:
    return NetworkLimits(case.net, case.study, plan.clusters, case.profiles.time)


def setpoints_before(case: Case, plan: Plan, scenario: str) -> Setpoints:
    """The scenario's load and weather, without what the plan builds or controls."""
    planned = plan.scenarios[scenario]
    realisation = replace(
        forecast(case.net, case.profiles, plan.periods),
        load_p_mw=planned.load_p_mw,
        load_q_mvar=planned.load_q_mvar,
        available_mw=planned.available_mw[
            in_service(plan.net, "sgen").index.isin(case.net.sgen.index)
        ],
    )
    return undispatched(case.net, realisation)


def assess_before(case: Case, plan: Plan, runner: Runner) -> dict[str, Assessment]:
    limits = limits_before(case, plan)
    trials = {
        name: Trial(limits, name, setpoints_before(case, plan, name), plan.periods, None, False)
        for name in plan.scenarios
    }
    return assess_all(trials, runner)
