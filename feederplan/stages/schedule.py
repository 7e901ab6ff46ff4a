"""The designs of one scenario's stages, as purchases with a present cost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from feederplan.stages.assets import Asset, Design, shares_paid, whole
from feederplan.stages.stage_plans import StagePlan
from feederplan.stages.timeline import Timeline

ROUNDING = 1e-7  # of a cap on capital


@dataclass(frozen=True)
class Purchase:
    asset: Asset
    stage: int
    first_year: int
    price_factor: float  # on the asset's price today: the year's level, and a shared trench
    present_cost: float

    @property
    def capex(self) -> float:
        return self.price_factor * self.asset.capex


def purchases_of(timeline: Timeline, stage: int, assets: Design) -> list[Purchase]:
    purchases = []
    for asset, share in shares_paid(assets).items():
        year = timeline.first_year(asset.kind, stage)
        factor = share * timeline.price_level(asset.kind, year)
        cost = share * asset.annual_cost * timeline.annuities(asset.kind, stage)
        purchases.append(Purchase(asset, stage, year, factor, cost))
    return purchases


def is_affordable(timeline: Timeline, stage: int, assets: Design) -> bool:
    capex = sum(each.capex for each in purchases_of(timeline, stage, assets))
    return capex <= timeline.max_capex(stage) * (1 + ROUNDING)


@dataclass(frozen=True)
class Schedule:
    """The plans of the first stages, or of all."""

    timeline: Timeline
    plans: Sequence[StagePlan] = ()

    def then(self, plan: StagePlan) -> "Schedule":
        return Schedule(self.timeline, (*self.plans, plan))

    @cached_property
    def purchases(self) -> list[Purchase]:
        """A design's assets are bought unless they stand from an earlier stage."""
        made: list[Purchase] = []
        for stage, plan in enumerate(self.plans):
            made += purchases_of(self.timeline, stage, plan.design - self._left(made, stage))
        return made

    def bought(self, stage: int) -> Design:
        return frozenset(each.asset for each in self.purchases if each.stage == stage)

    def standing(self, stage: int) -> Design:
        """What earlier stages leave to this one."""
        return self._left([each for each in self.purchases if each.stage < stage], stage)

    def _left(self, made: Sequence[Purchase], stage: int) -> Design:
        lasts = self.timeline.lasts
        return whole(each.asset for each in made if lasts(each.asset.kind, each.stage, stage))

    @property
    def keeps_all(self) -> bool:
        return all(self.standing(stage) <= plan.design for stage, plan in enumerate(self.plans))

    @property
    def over_cap(self) -> list[int]:
        stages = range(len(self.plans))
        return [
            each for each in stages if not is_affordable(self.timeline, each, self.bought(each))
        ]

    @cached_property
    def cost(self) -> float:
        """Infinite unless it can be carried out."""
        if not all(plan.holds for plan in self.plans) or not self.keeps_all or self.over_cap:
            return math.inf
        return self.investment + self.over_the_years([plan.operation for plan in self.plans])

    @property
    def investment(self) -> float:
        return sum(each.present_cost for each in self.purchases)

    def over_the_years(self, annual: Sequence[float]) -> float:
        """The present value of a yearly sum in each stage."""
        return sum(self.timeline.weight(stage) * each for stage, each in enumerate(annual))
