"""When to build: the stages of a plan, and the futures that it has to be ready for."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from feederplan.data_contracts.investment_kinds import KINDS
from feederplan.files.spelling import did_you_mean
from feederplan.phrases import listed
from feederplan.study.profile_tables import Growth, Rate
from feederplan.study.section import Price, Section

ENERGY = "energy"
MOST_YEARS = 100
ONLY_SCENARIO = "base"  # its name, in a study that lists none


class Scenario(Section):
    """One future of load and generation."""

    name: Annotated[str, Field(min_length=1)]
    """What the tables and the report call it."""
    probability: Annotated[float, Field(gt=0, le=1)] | None = None
    """Those of all scenarios add up to 1. If none is given, they are equal."""
    growth: Growth = Growth()
    """The keys of `[growth]` that differ in this scenario."""


class Stages(Section):
    """Plan when to build. Year 1 begins today, and each stage holds the limits in its last year."""

    years: Annotated[tuple[Annotated[int, Field(ge=1)], ...], Field(min_length=1)]
    """The last year of each stage, counted from today, as in `[5, 10, 15]`."""
    start_year: Annotated[int, Field(ge=1900)] | None = None
    """The calendar year of year 1. Tables with calendar years need it."""
    scenarios: tuple[Scenario, ...] = ()
    """Futures that share the first stage. By default the one of `[growth]`."""
    criterion: Literal["expected", "regret"] = "expected"
    """The first stage has the least expected cost, or the least worst regret."""
    lead_years: dict[str, Annotated[int, Field(ge=0)]] = Field(default_factory=dict)
    """Years from order to service, by kind of investment, as in `{ trafo_upgrade = 2 }`."""
    price_change_per_year: dict[str, Rate] = Field(default_factory=dict)
    """By kind of investment, or `energy` for losses and curtailment: `{ storage = -0.04 }`."""
    max_capex: Price | tuple[Price, ...] | None = None
    """The most capital that a stage may spend: one figure for all, or one for each."""

    @field_validator("years")
    @classmethod
    def _in_order(cls, years: tuple[int, ...]) -> tuple[int, ...]:
        if max(years) > MOST_YEARS:
            raise ValueError(
                f"they are counted from today, up to {MOST_YEARS}, as in [5, 10, 15]. The calendar"
                " year of year 1 is stages.start_year"
            )
        for number, (earlier, later) in enumerate(pairwise(years), 2):
            if later <= earlier:
                raise ValueError(
                    f"the stages are out of order: stage {number} ends in year {later}, which is"
                    f" not after year {earlier}. Give the last year of each, as in [5, 10, 15]"
                )
        return years

    @field_validator("scenarios")
    @classmethod
    def _make_a_whole(cls, scenarios: tuple[Scenario, ...]) -> tuple[Scenario, ...]:
        names = [each.name for each in scenarios]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two scenarios have the name {twice[0]!r}")
        given = [each.probability for each in scenarios if each.probability is not None]
        if given and len(given) < len(scenarios):
            without = listed(repr(each.name) for each in scenarios if each.probability is None)
            raise ValueError(f"{without} has no probability; give one to all scenarios, or to none")
        if given and abs(sum(given) - 1) > 1.001e-3:  # three of 0.333 will do
            terms = " + ".join(f"{each:g}" for each in given)
            raise ValueError(f"the probabilities add up to {sum(given):g} and not to 1: {terms}")
        return scenarios

    @model_validator(mode="after")
    def _names_kinds(self) -> Self:
        for key, known in (("lead_years", KINDS), ("price_change_per_year", (*KINDS, ENERGY))):
            for kind in getattr(self, key).keys() - known:
                hint = did_you_mean(kind, known) or f"; the kinds are {listed(known)}"
                raise ValueError(f"{key} names {kind!r}, which is no kind of investment{hint}")
        return self

    @model_validator(mode="after")
    def _fits_the_years(self) -> Self:
        for kind, lead in self.lead_years.items():
            if lead >= self.horizon:
                raise ValueError(
                    f"the lead time of {lead} years for {kind} cannot be met: ordered today, it"
                    f" serves from year {lead + 1}, and the last stage ends in year {self.horizon}"
                )
        if isinstance(self.max_capex, tuple) and len(self.max_capex) != len(self.years):
            raise ValueError(
                f"max_capex needs one figure, or one for each of the {len(self.years)} stages"
            )
        return self

    @property
    def horizon(self) -> int:
        return self.years[-1]

    def on_top_of(self, growth: Growth) -> Self:
        """With each scenario's growth in full."""

        def merged(own: Growth) -> Growth:
            return growth.model_copy(update={k: getattr(own, k) for k in own.model_fields_set})

        whole = (each.model_copy(update={"growth": merged(each.growth)}) for each in self.scenarios)
        return self.model_copy(update={"scenarios": tuple(whole)}) if self.scenarios else self

    def futures(self, growth: Growth | None) -> tuple[Scenario, ...]:
        """At least one scenario, with probabilities that add up to exactly 1."""
        listed = self.scenarios or (Scenario(name=ONLY_SCENARIO, growth=growth or Growth()),)
        total = sum(each.probability or 1 for each in listed)
        return tuple(
            each.model_copy(update={"probability": (each.probability or 1) / total})
            for each in listed
        )
