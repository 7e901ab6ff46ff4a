"""The years of a staged study, and what money spent in them is worth today.

An investment is paid for by its annuity, at the end of each year in which it serves.
"""

import math
from dataclasses import dataclass
from functools import cached_property

from feederplan.data_contracts.investment_kinds import KINDS
from feederplan.errors import input_error
from feederplan.study import Study
from feederplan.study.stage_tables import ENERGY, Stages

TABLES = {
    **dict.fromkeys(("line_upgrade", "trafo_upgrade"), "upgrades"),
    **dict.fromkeys(("line_regulator", "regulated_transformer"), "regulators"),
    "disconnector": "reliability",
}


def table_of(kind: str) -> str:
    """The table of the study that allows a kind of investment."""
    return TABLES.get(kind) or (kind if kind in Study.model_fields else f"{kind}s")


@dataclass(frozen=True)
class Timeline:
    """Stages are counted from 0 here, and years from 1."""

    study: Study

    @cached_property
    def settings(self) -> Stages:
        assert self.study.stages is not None
        return self.study.stages

    @cached_property
    def stages(self) -> range:
        return range(len(self.settings.years))

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        """Those that the study may build."""
        return tuple(kind for kind in KINDS if getattr(self.study, table_of(kind), None))

    def years(self, stage: int) -> range:
        return range((0, *self.settings.years)[stage] + 1, self.settings.years[stage] + 1)

    def discounted(self, year: int) -> float:
        """What a payment at the end of this year is worth."""
        return (1 + self.study.economics.discount_rate) ** -year

    def worth(self, first: int, last: int) -> float:
        """Of one payment in each of these years."""
        return sum(map(self.discounted, range(first, last + 1)))

    def weight(self, stage: int) -> float:
        return self.worth(self.years(stage)[0], self.years(stage)[-1])

    def max_capex(self, stage: int) -> float:
        most = self.settings.max_capex
        return most[stage] if isinstance(most, tuple) else math.inf if most is None else most

    def lead(self, kind: str) -> int:
        return self.settings.lead_years.get(kind, 0)

    def life(self, kind: str) -> float:
        """What has no lifetime, such as a contract, is bought anew for each stage."""
        table = getattr(self.study, table_of(kind))
        return getattr(table, f"{kind}_lifetime_years", getattr(table, "lifetime_years", 0.0))

    def first_year(self, kind: str, stage: int) -> int:
        """Of the service of what a stage builds."""
        return max(self.years(stage)[0], 1 + self.lead(kind))

    def unavailable(self, stage: int) -> frozenset[str]:
        """The kinds that their lead times keep out of this stage."""
        return frozenset(kind for kind in self.kinds if self.lead(kind) >= self.years(stage)[-1])

    def lasts(self, kind: str, built: int, stage: int) -> bool:
        """Whether what one stage builds is there in another. It stays to the end of a stage."""
        life_ends = self.first_year(kind, built) + self.life(kind)
        return stage == built or (stage > built and life_ends > self.years(stage)[0])

    def price_level(self, kind: str, year: int) -> float:
        return (1 + self.settings.price_change_per_year.get(kind, 0.0)) ** (year - 1)

    def annuities(self, kind: str, built: int) -> float:
        """The present cost of buying in this stage, for each unit of annuity at today's prices."""
        first = self.first_year(kind, built)
        last = max(self.years(each)[-1] for each in self.stages if self.lasts(kind, built, each))
        return self.price_level(kind, first) * self.worth(first, last)

    def energy_level(self, stage: int) -> float:
        """The discounted mean over the stage's years."""
        levels = (self.price_level(ENERGY, y) * self.discounted(y) for y in self.years(stage))
        return sum(levels) / self.weight(stage)

    def rent(self, kind: str, stage: int) -> float:
        """The factor on annuities at which a stage is planned by itself.

        It is the cost of having a thing from this stage on and not from the next. Summed over the
        stages in which the thing serves, it never exceeds its cost, on which the bound rests.
        """
        if kind in self.unavailable(stage):
            return 1.0
        if not self.lasts(kind, 0, self.stages[-1]):
            first, last = self.first_year(kind, stage), self.years(stage)[-1]
            level = min(self.price_level(kind, year) for year in (1, first))
            return level * self.worth(first, last) / self.weight(stage)
        later = self.annuities(kind, stage + 1) if stage < self.stages[-1] else 0.0
        if (sooner := self.annuities(kind, stage)) <= later:
            raise input_error(
                f"stages.price_change_per_year: the price of {kind} rises so fast that it would"
                f" pay to buy in stage {stage + 1} what is not needed until later"
            )
        return round((sooner - later) / self.weight(stage), 12)
