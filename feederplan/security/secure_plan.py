"""A plan that also meets the study's outages, and that pays for its lost load.

The plan without outages gives the layout and a first bound. If an outage fails on it, the works
are chosen anew for the outages. Those that they need are then fixed, and all else is planned again.
"""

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

OWN_LAYOUT = (
    "The lines to build and to switch were chosen for the normal state, and then made secure."
    " Another layout might need less for its outages, so the lower bound counts no outages."
)
REFUSED = (
    "Transfers that would break a limit account for {} a year of the lost load. No upgrade is"
    " bought for those alone, and the lower bound may take them to hold."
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
    rounds, securing = list(plain.rounds), None

    def note_round(step: str) -> None:
        """The cost of a plan that leaves something out is no upper bound."""
        rounds[:] = [replace(each, upper_bound=None) for each in rounds]
        rounds.append(Round(step, plan.lower_bound, plan.upper_bound, time.monotonic() - began))

    if _failing(case, plain.net, plain.clusters, runner):
        securing = Securing(case, plain, runner, deadline)
        plan = securing.plan()
        note_round("outages")
    if is_priced and plan.holds:
        lower = _lost_load_bound(case, plain, plan, securing, deadline)
        plan = _with_lost_load(case, plan, lower, runner, deadline)
        note_round("lost load")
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
    case: Case, plan: Plan, lower: float | None, runner: Runner, deadline: Deadline
) -> Plan:
    """Open ties and closed disconnectors change no power flow, so the rest of the plan stands."""
    remedies = Remedies.of(case, plan.net, plan.clusters)
    allowed = remedies.everything
    while True:
        choice = remedies.best(allowed, deadline)[0]
        net, purposes = remedies.built(choice)
        # A stub with a new tie is no stub, and its resupply must then hold the limits.
        ties = {at for at in choice if at < len(remedies.ties)}
        failing = _failing(case, net, plan.clusters, runner) if ties else set()
        if not (harmful := {at for at in ties if ("line", remedies.line(at)) in failing}):
            break
        allowed -= harmful
    assert plan.upper_bound is not None
    upper = plan.upper_bound + remedies.cost(choice)
    refused = remedies.lost(choice) - remedies.lost(choice, has_limits=False)
    own = {(built.kind, built.element_index): why for built, why in purposes.items()}
    return replace(
        plan,
        net=net,
        investments=(*plan.investments, *purposes),
        purposes={**plan.purposes, **own},
        notes=(*plan.notes, REFUSED.format(f"{refused:,.0f}")) if refused >= 1 else plan.notes,
        lower_bound=None if lower is None else min(lower, upper),
        upper_bound=upper,
    )


def _lost_load_bound(
    case: Case, plain: Plan, secure: Plan, securing: Securing | None, deadline: Deadline
) -> float | None:
    """A tie may serve both security and reliability, so its price counts with one or the other."""
    if secure.lower_bound is None or plain.lower_bound is None or not has_one_layout(case):
        return secure.lower_bound
    remedies = Remedies.of(case, in_layout(case, plain), plain.clusters)
    part = Deadline(deadline.seconds - deadline.left / 2)

    def least(own: Remedies) -> float:
        """Where other measures can help a transfer, every transfer is taken to hold."""
        return own.best(own.everything, part, has_limits=not allowed_in(case.study))[1]

    if securing is None or not remedies.ties:
        return secure.lower_bound + least(remedies)
    with_security = secure.lower_bound + least(replace(remedies, has_free_ties=True))
    return max(
        with_security, max(plain.lower_bound, securing.bound_with_free_ties()) + least(remedies)
    )
