"""A plan that also meets the study's outages, and that pays for its lost load.

The plan without outages gives the layout and a first bound. If an outage fails on it, the works
are chosen anew for the outages. Those that they need are then fixed, and all else is planned again.
"""

import logging
import time
from collections.abc import Mapping
from dataclasses import replace

from pandapower import pandapowerNet

from feederplan.case import Case
from feederplan.measures import allowed_in
from feederplan.outages.resupply import check_outages
from feederplan.outages.strain import Judge
from feederplan.plan import Plan, Round
from feederplan.planning.expansion.sequential_lp import Deadline
from feederplan.planning.planner import make_plan
from feederplan.runner import Runner
from feederplan.security.fixed_works import has_one_layout, in_layout
from feederplan.security.lost_load import Remedies
from feederplan.security.securing import Securing
from feederplan.series import Periods

log = logging.getLogger(__name__)

OWN_LAYOUT = (
    "The lines to build and to switch were chosen for the normal state, and then made secure."
    " Another layout might need less for its outages, so the lower bound counts no outages."
)


def plan_for_outages(
    case: Case, periods: Periods, clusters: Mapping[int, int], runner: Runner
) -> Plan:
    """`make_plan`, with the study's `[security]` and the price of its lost load."""
    study, began = case.study, time.monotonic()
    is_priced = bool(study.reliability and study.reliability.lost_load_price_per_kwh)
    if not (study.security or is_priced):
        return make_plan(case, periods, clusters, runner)
    deadline = Deadline(began + study.solve.time_limit_s)
    plan = plain = make_plan(case.with_study(deadline.left / 3), periods, clusters, runner)
    if not plain.holds:
        return plain
    rounds = [replace(each, upper_bound=None) for each in plain.rounds]
    if _failing(case, plain.net, plain.clusters, runner):
        plan = Securing(case, plain, runner, deadline).plan()
        rounds.append(
            Round("outages", plan.lower_bound, plan.upper_bound, time.monotonic() - began)
        )
    if is_priced and plan.holds:
        plan = _with_lost_load(case, plain, plan, runner, deadline)
        rounds = [replace(each, upper_bound=None) for each in rounds]
        rounds.append(
            Round("lost load", plan.lower_bound, plan.upper_bound, time.monotonic() - began)
        )
    if plan is plain:
        return plain
    notes = plan.notes if has_one_layout(case) else (*plan.notes, OWN_LAYOUT)
    return replace(plan, rounds=tuple(rounds), notes=notes)


def _failing(
    case: Case, net: pandapowerNet, clusters: Mapping[int, int], runner: Runner
) -> set[tuple[str, int]]:
    """Each element that fails, and each tie that would resupply it in vain."""
    if case.study.security is None:
        return set()
    judge = Judge.of(net, case.study, case.profiles, clusters)
    failing = [each for each in check_outages(judge, case.study.security, runner) if each.fails]
    ties = [row for each in failing for way in each.ways for row in way.state.closed]
    return set(map(judge.wiring.element, [*ties, *(each.row for each in failing)]))


def _with_lost_load(
    case: Case, plain: Plan, plan: Plan, runner: Runner, deadline: Deadline
) -> Plan:
    """Open ties and closed disconnectors change no power flow, so the rest of the plan stands."""
    remedies = Remedies.of(case, plan.net, plan.clusters)
    allowed = remedies.everything
    while True:
        choice, own_bound = remedies.best(allowed, deadline)
        net, purposes = remedies.built(choice)
        # A stub with a new tie is no stub, and its resupply must then hold the limits.
        ties = {at for at in choice if at < len(remedies.ties)}
        failing = _failing(case, net, plan.clusters, runner) if ties else set()
        if not (harmful := {at for at in ties if ("line", remedies.line(at)) in failing}):
            break
        allowed -= harmful
    assert plan.upper_bound is not None
    upper, lower = plan.upper_bound + remedies.cost(choice), plan.lower_bound
    if lower is not None and plain.lower_bound is not None and has_one_layout(case):
        # Where other measures can help a transfer, the bound takes every transfer to hold.
        is_fixed = not allowed_in(case.study)
        if not (is_fixed and plan is plain and allowed == remedies.everything):
            remedies = Remedies.of(case, in_layout(case, plain), plan.clusters)
            own_bound = remedies.best(remedies.everything, deadline, has_limits=is_fixed)[1]
        least_lost = remedies.lost(remedies.everything, has_limits=False)
        lower = min(max(lower + least_lost, plain.lower_bound + own_bound), upper)
    return replace(
        plan,
        net=net,
        investments=(*plan.investments, *purposes),
        purposes={
            **plan.purposes,
            **{(b.kind, b.element_index): why for b, why in purposes.items()},
        },
        lower_bound=lower,
        upper_bound=upper,
    )
