"""What customers have agreed to: dimming, shifting, and caps on their connections."""

from typing import Annotated, Self, TypeAlias

from pydantic import Field, model_validator

from feederplan.study.section import Id, Ids, NotNegative, Price, Section, Share

Hours: TypeAlias = Annotated[float, Field(gt=0, le=24)]
Hour: TypeAlias = Annotated[float, Field(ge=0, le=24)]


class Dimming(Section):
    """Loads that the operator may dim to a floor. They make up the energy afterwards."""

    loads: Ids = "all"
    """The loads: `"all"` or ids."""
    kinds: tuple[str, ...] | None = None
    """Of those, only `"charger"`, `"heat_pump"` or words of the network's `type`. With `"all"`,
    chargers and heat pumps by default."""
    floor_kw: NotNegative = 4.2
    """What a dimmed load may still draw."""
    floor_share: Share = 0
    """The same as a share of its rating. The higher floor counts."""
    hours_per_day: Hours = 2
    """The longest that one load is dimmed in a day, however little."""
    window_h: Hours = 8
    """The energy is made up within this time."""
    price_per_kwh: Price = 0.1
    """Paid for the energy that is put off."""


class Shifting(Section):
    """Loads that may move a share of their demand to an earlier or later time."""

    loads: Ids = "all"
    """The loads: `"all"` or ids."""
    kinds: tuple[str, ...] | None = None
    """Of those, only `"charger"`, `"heat_pump"` or words of the network's `type`."""
    share: Share
    """The most that a load moves away from a period, as a share of its demand then."""
    window_h: Hours = 4
    """How far it may move, either way."""
    price_per_kwh: Price
    """Paid for the energy that is moved."""


class Connection(Section):
    """A cap on the active power of one customer. What is above it is lost, and not paid for."""

    load: Id | None = None
    """The customer, if it is a load."""
    generator: Id | None = None
    """The customer, if it is a generator."""
    max_kw: NotNegative
    """The cap."""
    hours: tuple[Hour, Hour] | None = None
    """When the cap holds each day, such as `[17, 20]` or `[22, 6]`. By default always."""

    @model_validator(mode="after")
    def _is_one_customer(self) -> Self:
        if (self.load is None) == (self.generator is None):
            raise ValueError("give either load or generator")
        if self.hours and self.hours[0] == self.hours[1]:
            raise ValueError("hours starts and ends at the same time")
        return self


class Flexibility(Section):
    """Flexible demand and flexible connections. A load follows the last entry that names it."""

    dimming: tuple[Dimming, ...] = ()
    """Loads that may be dimmed."""
    shifting: tuple[Shifting, ...] = ()
    """Loads that may shift. One that may be dimmed does not."""
    connections: tuple[Connection, ...] = ()
    """Caps. A load with a cap is neither dimmed nor shifted."""

    @property
    def is_dispatched(self) -> bool:
        return bool(self.dimming or self.shifting)
