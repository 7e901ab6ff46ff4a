"""Planning cases: the few states of a grid that an operator designs it for."""

from typing import Annotated

from pydantic import Field

from feederplan.study.planning_tables import GridLimits
from feederplan.study.section import NotNegative, Positive, Section


class PlanningCase(Section):
    """A named state of the grid, such as peak load or peak feed-in, in place of `[profiles]`."""

    name: Annotated[str, Field(min_length=1)]
    """What messages and the report call it."""
    load: NotNegative
    """A factor on every load."""
    generation: NotNegative
    """A factor on every generator, and on new PV."""
    kinds: dict[str, NotNegative] = Field(default_factory=dict)
    """Other factors for some kinds of generator, as in `{ solar = 0.85 }`."""
    storage: float = 1
    """A factor on the power that existing storage has in the network."""
    hours_per_year: Annotated[Positive, Field(le=8760)] | None = None
    """For how long its losses are priced. Cases without it share the rest of the year."""
    limits: GridLimits = GridLimits()
    """Limits that differ from `[limits]` in this case. Its bands come after those."""
