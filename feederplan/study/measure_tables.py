"""What a plan may build or control. A measure whose table is absent is not used."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from feederplan.study.formats import TextFormat
from feederplan.study.paths import InputPath
from feederplan.study.section import (
    Id,
    Ids,
    NotNegative,
    Positive,
    PowerFactor,
    Price,
    Section,
    Share,
)


def reactive_share(power_factor: float | None) -> float:
    """Reactive power per unit of an inverter's rating."""
    return 0.0 if power_factor is None else math.tan(math.acos(power_factor))


class Lines(TextFormat):
    """New lines, and existing ones that may be opened or closed."""

    candidates: InputPath | None = None
    """A table of lines that may be built."""
    switchable: Ids = ()
    """Existing lines that may be opened or closed: `"all"` or ids."""
    capex_per_km: Price = 80_000
    """The price of a candidate that has none of its own."""
    lifetime_years: Positive = 40
    """The life of a new line."""


class LineType(Section):
    """A conductor that upgrades may use."""

    name: Annotated[str, Field(min_length=1)]
    """Its name in the plan."""
    vn_kv: Positive
    """The voltage level that it is for."""
    kind: Literal["cable", "overhead"] = "cable"
    """How it is laid."""
    r_ohm_per_km: Positive
    """Its resistance."""
    x_ohm_per_km: Positive
    """Its reactance."""
    c_nf_per_km: NotNegative = 0
    """Its capacitance."""
    max_i_ka: Positive
    """Its rating."""
    capex_per_km: Price
    """The price of a circuit, with its trench or poles."""
    replace_capex_per_km: Price | None = None
    """The price in place of an old circuit, if that differs."""
    trench_capex_per_km: Price = 0
    """The part of these prices that cables laid together pay once."""

    @model_validator(mode="after")
    def _trench_is_a_part(self) -> Self:
        if self.trench_capex_per_km > self.capex_per_km:
            raise ValueError("trench_capex_per_km is a part of capex_per_km, but is above it")
        return self


class TransformerType(Section):
    """A transformer that upgrades may use."""

    name: Annotated[str, Field(min_length=1)]
    """Its name in the plan."""
    vn_hv_kv: Positive
    """Its higher rated voltage."""
    vn_lv_kv: Positive
    """Its lower rated voltage."""
    sn_mva: Positive
    """Its rating."""
    vk_percent: Positive
    """Its short-circuit voltage."""
    vkr_percent: NotNegative
    """The real part of that."""
    pfe_kw: NotNegative = 0
    """Its iron losses."""
    i0_percent: NotNegative = 0
    """Its no-load current."""
    capex: Price
    """The price of one unit."""

    @model_validator(mode="after")
    def _real_part_is_a_part(self) -> Self:
        if self.vkr_percent > self.vk_percent:
            raise ValueError("vkr_percent is above vk_percent")
        return self


class Upgrades(TextFormat):
    """Larger or parallel lines and transformers."""

    lines: Ids = ()
    """Lines that may get a larger conductor or a parallel circuit: `"all"` or ids."""
    transformers: Ids = ()
    """Transformers that may be replaced or get a parallel unit: `"all"` or ids."""
    options: Annotated[tuple[Literal["replace", "add", "twin"], ...], Field(min_length=1)] = (
        "replace",
        "add",
    )
    """Any of `"replace"`, `"add"` (a catalogue type beside it) and `"twin"` (another like it)."""
    max_circuits: Annotated[int, Field(ge=1, le=20)] | None = None
    """The most circuits on one route. By default, two more than it has."""
    keep_kind: bool = True
    """A cable stays a cable and an overhead line overhead. If false, either may change."""
    restring_ratio: Annotated[float, Field(ge=0)] = 2
    """Poles carry up to this multiple of today's cross-section. Beyond, the line is built anew."""
    line_catalogue: InputPath | tuple[InputPath, ...] | None = None
    """Tables of conductors, in place of the default catalogue."""
    transformer_catalogue: InputPath | None = None
    """A table of transformers, in place of the default catalogue."""
    line_types: tuple[LineType, ...] = ()
    """Conductors stated here, in place of the default catalogue or beside `line_catalogue`."""
    transformer_types: tuple[TransformerType, ...] = ()
    """The same for transformers."""
    prices: InputPath | None = None
    """A table of prices for single lines and transformers, which overrule the catalogue."""
    area: str | None = None
    """Which prices apply: `"rural"` (the default) or `"urban"`, or as a catalogue names them."""
    lifetime_years: Positive = 40
    """The life of an upgrade."""


class Placed(Section):
    """Equipment that is placed at buses."""

    buses: Literal["all", "loads"] | tuple[Id, ...] = "all"
    """Where it may stand: `"all"`, `"loads"` or ids."""
    max_sites: Annotated[int, Field(ge=0)] | None = None
    """The most sites in the plan."""
    capex_per_site: Price = 0
    """A fixed price for each site."""


class Sited(Placed):
    """Equipment at buses that can have any power."""

    min_mw_per_site: NotNegative = 0
    """The least power of a site that is built."""
    max_mw_per_bus: NotNegative | None = None
    """The most power at one bus."""

    @model_validator(mode="after")
    def _sizes_in_order(self) -> Self:
        if self.max_mw_per_bus is not None and self.min_mw_per_site > self.max_mw_per_bus:
            raise ValueError("min_mw_per_site is above max_mw_per_bus")
        return self


class Pv(Sited):
    """New PV."""

    capex_per_kw: Price = 904
    """The price of PV."""
    om_per_kw_year: Price = 0
    """Operation and maintenance."""
    lifetime_years: Positive = 25
    """The life of PV."""
    tariff_per_kwh: Price = 0
    """Earned on the energy that new PV delivers."""
    subsidy_per_kwh: Price = 0
    """Earned on top of the tariff."""

    @property
    def revenue_per_mwh(self) -> float:
        return 1e3 * (self.tariff_per_kwh + self.subsidy_per_kwh)

    @property
    def om_per_mw_year(self) -> float:
        return 1e3 * self.om_per_kw_year


class Storage(Sited):
    """New storage, and the use of what exists."""

    capex_per_kwh: Price = 250
    """The price of energy capacity."""
    capex_per_kw: Price = 287
    """The price of power."""
    lifetime_years: Positive = 15
    """The life of storage."""
    efficiency: Annotated[float, Field(gt=0, le=1)] = 0.95
    """One way: it acts once on charging and once on discharging."""
    soc_min: Share = 0.1
    """The lowest state of charge."""
    soc_max: Share = 0.9
    """The highest state of charge."""
    min_mwh_per_site: NotNegative = 0
    """The least energy capacity of a site that is built."""
    max_mwh_per_bus: NotNegative | None = None
    """The most energy capacity at one bus."""
    min_power_factor: PowerFactor | None = None
    """If set, dispatched storage gives or takes up to its power times tan(arccos(this))."""
    dispatch_existing: bool = False
    """Dispatch existing storage, with this efficiency and range, in place of its profile."""

    @model_validator(mode="after")
    def _range_in_order(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise ValueError("soc_min must be below soc_max")
        if self.max_mwh_per_bus is not None and self.min_mwh_per_site > self.max_mwh_per_bus:
            raise ValueError("min_mwh_per_site is above max_mwh_per_bus")
        return self


class Capacitors(Placed):
    """New switched capacitor banks. In each period, any number of a bank's steps may be on."""

    step_kvar: Positive
    """The reactive power of one step, at its bus's rated voltage."""
    capex_per_kvar: Price
    """The price of a bank, with its switchgear."""
    max_steps: Annotated[int, Field(ge=1)] = 6
    """The most steps of one bank."""
    lifetime_years: Positive = 20
    """The life of a bank."""
