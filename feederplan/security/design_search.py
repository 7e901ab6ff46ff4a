"""The cheapest design that is secure, and a bound on every other: each a master with its cuts."""

import logging
import math
from collections.abc import Hashable
from dataclasses import dataclass

from feederplan.arrays import Bools
from feederplan.planning.expansion.sequential_lp import Deadline
from feederplan.security.design_trials import Trial, Trials
from feederplan.security.master import Master
from feederplan.security.offers import Offers
from feederplan.solver.highs import Effort

log = logging.getLogger(__name__)

# Each of these trades time against the cost of the design, or against how close the bound comes.
MOST_ROUNDS = 60
MOST_NODES = 2_000
ROUNDS_FOR_LOSSES = 4  # after a design that holds
MANY_OPTIONS = 400  # with more, the estimates choose from a short list, and a gap of `NEAR` will do
NEAR = 0.02
STALLED = 8  # rounds that close less than a fifth of the gap


@dataclass(frozen=True)
class Found:
    trial: Trial
    given_up: frozenset[Hashable]  # the outages that no design was found for


def cheapest(trials: Trials, allowed: Bools, gap: float, deadline: Deadline) -> Found | None:
    """By the estimates. It goes on past the deadline until some design holds."""
    found: list[Found] = []
    is_large = len(trials.offers) > MANY_OPTIONS
    gap = _within_reach(trials.offers, gap) / 4
    for number in range(1, MOST_ROUNDS + 1):
        effort = Effort(gap, nodes=MOST_NODES, time_limit_s=max(deadline.left, 10))
        proposal = trials.estimates.closest(allowed, effort, is_quick=is_large)
        if proposal.design is None:
            break
        trial = trials.tried(proposal.design, proposal.given_up)
        failing = f"{len(trial.failing):,} still to meet" if trial.failing else "holds"
        log.info("Design %d for outages: %s a year, %s", number, f"{trial.cost:,.0f}", failing)
        if not trial.failing:
            found.append(Found(trial, proposal.given_up))
            is_exact = trial.cost - proposal.cost <= gap * trial.cost
            if is_exact or len(found) == ROUNDS_FOR_LOSSES or not deadline.left:
                break
    return min(found, key=lambda each: (len(each.given_up), each.trial.cost), default=None)


def bounded(trials: Trials, best: Trial, gap: float, deadline: Deadline) -> tuple[float, Trial]:
    """A bound on the design and, in a passive network, its losses. It may find a better design."""
    master, bounds, gap = trials.bounds, [0.0], _within_reach(trials.offers, gap)
    assert master is not None

    def cost(trial: Trial) -> float:
        return trial.cost if trials.is_passive else trials.offers.annual(trial.design)

    enough = cost(best) * (1 - gap)
    while len(bounds) <= MOST_ROUNDS and deadline.left and bounds[-1] < enough:
        if len(bounds) > STALLED and enough - bounds[-1] > 0.8 * (enough - bounds[-1 - STALLED]):
            break
        proposal = master.solve(Effort(gap / 2, 0.0, MOST_NODES, deadline.left, cutoff=enough))
        bounds.append(max(bounds[-1], proposal.bound))
        log.info("No design for the outages costs less than %s a year", f"{bounds[-1]:,.0f}")
        if proposal.design is None:
            break
        trial = trials.tried(proposal.design)
        if not trial.failing:
            enough = min(enough, cost(trial) * (1 - gap))
            best = min(best, trial, key=lambda each: each.cost)
        if proposal.cost >= enough:
            break
    return bounds[-1], best


def quick_bound(master: Master, gap: float, deadline: Deadline) -> float:
    """With no further cuts."""
    effort = Effort(_within_reach(master.offers, gap) / 2, 0.0, MOST_NODES, deadline.left)
    return bound if (bound := master.solve(effort).bound) < math.inf else 0.0


def _within_reach(offers: Offers, gap: float) -> float:
    return max(gap, NEAR) if len(offers) > MANY_OPTIONS else gap
