"""How the network is divided into clusters."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, field_validator, model_validator

from feederplan.study.section import NotNegative, Positive, Section, Share

PARTS = ("modularity", "active_balance", "reactive_balance", "nodal_size")

Weight: TypeAlias = NotNegative
Count: TypeAlias = Annotated[int, Field(ge=1)]


class PartitionSettings(Section):
    """The search for clusters."""

    method: Literal["hgsa", "ga", "modularity", "exact"] = "hgsa"
    """Genetic search with annealing, without it, for modularity alone, or the proved optimum."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The same seed gives the same clusters."""
    weights: tuple[Weight, Weight, Weight, Weight] = (0.25, 0.25, 0.25, 0.25)
    """Of `modularity`, `active_balance`, `reactive_balance`, `nodal_size`: a list or a table."""
    clusters: Count | None = None
    """How many clusters. By default as many as score best."""
    min_size: Count | None = None
    """The fewest buses in a cluster. By default half the root of the network's, and at least 2."""
    max_size: Count | None = None
    """The most buses in a cluster. By default 400, unless the count or the screen is set."""
    no_reverse_flow: bool = False
    """Admit only clusters whose forecast load covers their generation in every period."""
    population: Annotated[int, Field(ge=2)] = 40
    """Partitions in a generation."""
    generations: Count | None = None
    """Generations at each temperature. By default 15 to 60, by size; the paper has 500."""
    start_temperature: Positive = 100
    """The first temperature. A degree is 0.0001 of the index."""
    end_temperature: Positive = 1
    """The search ends below this temperature."""
    cooling: Annotated[float, Field(gt=0, lt=1)] = 0.8
    """The factor by which the temperature falls."""
    crossover: Share = 0.4
    """The chance that a partition is crossed with another."""
    mutation: Share = 0.8
    """The chance that a partition is mutated. The paper has 0.2."""

    @field_validator("weights", mode="before")
    @classmethod
    def _four_weights(cls, weights: Any) -> Any:
        names = ", ".join(PARTS)
        if isinstance(weights, Mapping):
            if unknown := [name for name in weights if name not in PARTS]:
                raise ValueError(f"there is no weight {unknown[0]!r}; the weights are {names}")
            if missing := [name for name in PARTS if name not in weights]:
                raise ValueError(f"give all four weights; {missing[0]} is missing")
            return tuple(weights[name] for name in PARTS)
        if not isinstance(weights, list | tuple) or len(weights) != len(PARTS):
            raise ValueError(f"give four weights: {names}")
        return weights

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not any(self.weights):
            raise ValueError("at least one weight must be above 0")
        if self.min_size and self.max_size and self.min_size > self.max_size:
            raise ValueError("min_size is above max_size")
        if self.end_temperature > self.start_temperature:
            raise ValueError("end_temperature is above start_temperature")
        return self
