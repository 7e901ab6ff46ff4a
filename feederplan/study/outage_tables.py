"""What may fail, how supply comes back, and what an interruption costs."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from feederplan.study.formats import TextFormat
from feederplan.study.paths import InputPath
from feederplan.study.planning_tables import Voltage
from feederplan.study.section import Ids, NotNegative, Positive, Price, Section, Share


class Security(Section):
    """N-1: after any one of these outages, switching must restore supply within the limits."""

    lines: Ids = "all"
    """Lines that may fail: `"all"` or ids. Circuits beside them may too."""
    transformers: Ids = ()
    """Transformers that may fail: `"all"` or ids. Units beside them may too."""
    ties: Ids = "all"
    """Lines out of service that may close: `"all"` or ids. Open switches always may."""
    max_ties: Annotated[int, Field(ge=0, le=5)] = 1
    """The most open points that close. Each after the first opens a line, to move load."""
    whole_route: bool = False
    """Whether circuits side by side fail together."""
    vm_min_pu: Voltage | None = None
    """The lowest voltage while resupplied. By default 0.9, or that of `[limits]` if lower."""
    vm_max_pu: Voltage | None = None
    """The highest voltage while resupplied. By default 1.1, or that of `[limits]` if higher."""
    loading_percent: Positive | None = None
    """The highest loading while resupplied. By default 100, or that of `[limits]` if higher."""
    max_unsupplied_mw: NotNegative | None = None
    """Load up to this may wait for the repair, and no more. By default, all that has no tie."""
    generation: Literal["off", "scheduled"] = "off"
    """Whether generators stop in an outage, or follow their profiles."""
    storage: Literal["idle", "scheduled", "discharging"] = "idle"
    """What storage does in an outage. With `"discharging"`, new storage may meet outages."""
    storage_h: Positive = 4
    """For how long discharging storage must keep up its power, starting full."""
    dimming: bool = False
    """Whether the loads of `flexibility.dimming` stay at their floor until the repair."""

    @model_validator(mode="after")
    def _band_in_order(self) -> Self:
        if (self.vm_min_pu or 0.9) >= (self.vm_max_pu or 1.1):
            raise ValueError("vm_min_pu must be below vm_max_pu")
        return self


class Reliability(TextFormat):
    """How often and for how long supply is lost, and what that costs."""

    line_failures_per_km_year: NotNegative = 0.05
    """Lasting faults on a line that has no rate of its own."""
    line_repair_h: NotNegative = 5
    """The time to repair a line."""
    trafo_failures_per_year: NotNegative = 0
    """Faults of a transformer that has no rate of its own."""
    trafo_repair_h: NotNegative = 10
    """The time to repair or replace a transformer, a load's own included."""
    switching_h: NotNegative = 1
    """The time to isolate a fault and close the ties."""
    transfer_probability: Share = 1
    """The chance that a tie can be used when it is needed."""
    components: InputPath | None = None
    """A table of `element`, `id`, and any of `failures_per_year`, `repair_h` and `customers`."""
    lost_load_price_per_kwh: Price = 0
    """The price of energy not supplied. Above 0, ties and disconnectors are bought if they pay."""
    disconnectors: Ids = ()
    """Lines that may get a disconnector at an end without a switch: `"all"` or ids."""
    disconnector_capex: Price = 8_000
    """The price of one."""
    disconnector_lifetime_years: Positive = 30
    """Its life."""

    @property
    def lost_load_price_per_mwh(self) -> float:
        return 1e3 * self.lost_load_price_per_kwh
