"""Where load and weather come from, and how they grow."""

from typing import Annotated, Literal

from pydantic import Field

from feederplan.study.section import Section


class ProfileSource(Section):
    """Load and weather over time. Without it, one period of 8,760 h at the network's values."""

    source: str
    """A file, or `"simbench"`."""
    days: Annotated[int, Field(ge=1)] | Literal["all"] = 12
    """How many representative days to plan on, or `"all"`."""


class Growth(Section):
    """The target year."""
