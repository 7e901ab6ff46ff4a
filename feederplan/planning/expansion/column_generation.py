"""Column generation: what the decisions outside a model could save, at its duals.

Those that promise most enter. What all could save at most, taken from the model's cost, is a lower
bound for the full problem.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from feederplan.arrays import Floats
from feederplan.model.active_set import ActiveSet, Scope
from feederplan.model.measure import Measure, Pricing, PricingRequest
from feederplan.model.radial.duals import Duals
from feederplan.model.radial.linear_model import LinearBlock
from feederplan.solver.highs import Solution

# A measure whose pricing needs a solver waits until the others could save less than this share of
# the cost. Waiting longer takes more steps; pricing earlier is wasted on duals that will change.
SLOW_PRICING_FROM = 0.05


@dataclass(frozen=True)
class Priced:
    """A solved relaxation, carried over to all that its model left out."""

    duals: Duals
    by_measure: Mapping[Measure[Any, Any], Pricing]
    bound: float
    unproved: float  # how far the bound is below the relaxation's own cost
    shortfall_mw: float

    @property
    def entering(self) -> ActiveSet:
        marks = {measure: found.entering for measure, found in self.by_measure.items()}
        return ActiveSet(marks, len(self.duals.hours))


def price(
    model: LinearBlock,
    relaxed: Solution,
    accuracy: float,
    is_thorough: bool = True,
    scope: Scope = Scope.INTEGERS,
) -> Priced:
    """For all decisions within both `scope` and the model's own."""
    duals, cost = Duals.of(model, relaxed), model.builder.money * relaxed.objective
    request = PricingRequest(duals, model.active, min(scope, model.builder.scope), accuracy)
    found: dict[Measure[Any, Any], Pricing] = {}
    for measure in sorted(model.point.problem.measures, key=lambda m: m.traits.couples_periods):
        saving = sum(each.saving for each in found.values())
        is_due = is_thorough and saving <= max(SLOW_PRICING_FROM * abs(cost), accuracy)
        found[measure] = measure.price(replace(request, is_thorough=is_due))
    bound = cost - sum(each.saving for each in found.values()) - duals.piece_error
    if (best := max((each.best_return for each in found.values()), default=0.0)) > 1:
        # With sizes more expensive by the best return, no site would enter and the bound would
        # hold. The least cost is concave in that price, and at no price it is at least the floor.
        floor = -sum(each.most_earned for each in found.values())
        bound = floor + (bound - floor) / best
    return Priced(duals, found, bound, cost - bound, shortfall(relaxed.values[model.slack]))


def shortfall(levels: Floats) -> float:
    return float(levels[levels > 1e-6].sum())
