"""The network as given, with nothing dispatched, in the plan's scenarios."""

import copy
from dataclasses import replace

from feederplan.case import Case
from feederplan.errors import InputError
from feederplan.grid.radial import build_grid
from feederplan.plan import EDGES, Plan
from feederplan.rules.regulators import BAND
from feederplan.runner import Runner
from feederplan.series import Setpoints, forecast, in_service, undispatched
from feederplan.verification.assessment import Assessment, Trial
from feederplan.verification.network_limits import NetworkLimits
from feederplan.verification.verify import assess_all


def limits_before(case: Case, plan: Plan) -> NetworkLimits:
    """Local rules act in it too, unless it has loops, which the plan opens."""
    limits = NetworkLimits(case.net, case.study, plan.clusters, case.profiles.time)
    try:
        if limits.rules:
            build_grid(case.net)
    except InputError:
        net = copy.copy(case.net)
        net["trafo"] = net.trafo.drop(columns=BAND, errors="ignore")
        study = case.study.model_copy(update={"generators": None, "flexibility": None})
        return replace(limits, net=net, study=study)
    return limits


def setpoints_before(limits: NetworkLimits, case: Case, plan: Plan, scenario: str) -> Setpoints:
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
    return limits.rules.followed(
        undispatched(case.net, realisation), plan.periods, EDGES.get(scenario, 0.0)
    )


def assess_before(case: Case, plan: Plan, runner: Runner) -> dict[str, Assessment]:
    limits = limits_before(case, plan)
    trials = {
        name: Trial(
            limits, name, setpoints_before(limits, case, plan, name), plan.periods, None, False
        )
        for name in plan.scenarios
    }
    return assess_all(trials, runner)
