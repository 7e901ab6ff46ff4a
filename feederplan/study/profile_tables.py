"""Where load and weather come from, and how they grow."""

import datetime
import re
import zoneinfo
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, field_validator, model_validator

from feederplan.files.units import UNITS, parse_unit
from feederplan.study.formats import TextFormat
from feederplan.study.paths import InputPath
from feederplan.study.section import Id, NotNegative, Positive, Section

SERIES_UNITS = ("pu", "mw", "mva", "mvar", "mwh", "mvarh")
Rate: TypeAlias = Annotated[float, Field(gt=-1, lt=1)]


def time_zone(name: str) -> datetime.tzinfo:
    """A zone by its name, or a fixed offset such as `UTC+1` or `-05:00`."""
    fixed = re.fullmatch(r"(?:UTC|GMT)?\s?([-+])([01]?\d):?([0-5]\d)?", name, re.IGNORECASE)
    if fixed:
        offset = datetime.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return datetime.timezone(offset if fixed[1] == "+" else -offset)
    if name.upper() == "UTC":
        return datetime.UTC
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is no time zone; write 'Europe/Berlin' or 'UTC+1'") from None


class SeriesFormat(TextFormat):
    """What a file of time series may leave open."""

    unit: str | None = None
    """The unit of columns that state none: `"pu"`, `"%"`, a power or an energy per step."""
    scale: Literal["absolute", "peak"] | None = None
    """`"peak"`: take only a series' shape, whose peak is the value in the network."""
    cumulative: bool | None = None
    """Whether the values are a meter's readings, whose differences are the energy of each step."""
    sign: Literal["as_given", "reversed"] | None = None
    """`"reversed"`: the file writes consumption, or generation, as negative."""
    rated_kw: Positive | None = None
    """The size of the plant that a PV series in power or energy comes from."""
    timezone: str | None = None
    """The clock of stamps that have no offset: `"Europe/Berlin"`, `"UTC"` or `"UTC+1"`."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year, where the dates themselves do not show it."""
    stamps: Literal["start", "end"] | None = None
    """Whether a stamp marks the start or the end of its step."""
    step_minutes: Annotated[float, Field(ge=1 / 60, le=1440)] | None = None
    """The step of a series that has no stamps."""
    start: datetime.date | None = None
    """The first day of a series that has no dates."""
    max_gap_hours: NotNegative = 2
    """Gaps up to this length are filled and reported; longer ones are refused."""
    separate_days: bool = False
    """Whole days are missing on purpose, although the series has most days of its span."""

    @field_validator("unit")
    @classmethod
    def _is_series_unit(cls, text: str | None) -> str | None:
        unit = parse_unit(text or "")
        if text is not None and (unit is None or UNITS[unit][0] not in SERIES_UNITS):
            raise ValueError(f"{text!r} is not 'pu', '%', a power ('kW') or an energy ('kWh')")
        return unit

    @field_validator("timezone")
    @classmethod
    def _is_zone(cls, name: str | None) -> str | None:
        if name is not None:
            time_zone(name)
        return name


class SeriesFile(SeriesFormat):
    """A file of series for one kind of element. A key left out is as in `[profiles]`."""

    source: InputPath
    """The file. `book.xlsx#Sheet` names a sheet."""
    column: str | None = None
    """The one column that every element of this kind follows."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, given: Any) -> Any:
        return {"source": given} if isinstance(given, str) else given


class ProfileSource(SeriesFormat):
    """Load and weather over time. Without it, one period of 8,760 h at the network's values."""

    source: InputPath | None = None
    """A file, or `"simbench"`."""
    days: Annotated[int, Field(ge=1)] | Literal["all"] = 12
    """How many representative days to plan on, or `"all"`."""
    load: SeriesFile | None = None
    """A file for the loads: its path, or a table with `source` and keys of its own."""
    pv: SeriesFile | None = None
    """The same for generators and new PV."""
    storage: SeriesFile | None = None
    """The same for existing storage."""
    loads: dict[str, tuple[Id, ...]] = Field(default_factory=dict)
    """The loads that follow each named profile, as in `{ shop = [3, 4] }`, or are `constant`."""
    generators: dict[str, tuple[Id, ...]] = Field(default_factory=dict)
    """The same for generators."""
    kinds: dict[str, str] = Field(default_factory=dict)
    """The series that each kind of generator follows, as in `{ chp = "constant" }`."""
    new_pv: str | None = None
    """The named profile that new PV follows."""

    @model_validator(mode="after")
    def _has_a_file(self) -> Self:
        if not (self.source or self.load or self.pv or self.storage):
            raise ValueError("give source, or load and pv")
        return self


class GrowthRate(Section):
    """Another yearly rate for some elements, or in some years. A later one wins."""

    per_year: Rate
    """The share by which they grow in a year."""
    element: Literal["load", "sgen"] = "load"
    """Loads or generators."""
    kind: str | None = None
    """Only those with this `type`, such as `"heat pump"`, `"solar"` or `"wind"`."""
    area: Id | None = None
    """Only those whose bus has this `zone`."""
    buses: tuple[Id, ...] = ()
    """Only those at these buses."""
    from_year: Annotated[int, Field(ge=1, le=100)] = 1
    """The first year with this rate, counted from today."""
    to_year: Annotated[int, Field(ge=1, le=100)] | None = None
    """The last one."""

    @model_validator(mode="after")
    def _years_in_order(self) -> Self:
        if self.to_year is not None and self.to_year < self.from_year:
            raise ValueError("to_year is before from_year")
        return self


class Growth(TextFormat):
    """Load and generation in the target year, or in each year of `[stages]`."""

    load: NotNegative = 1
    """A factor on every load."""
    generation: NotNegative = 1
    """A factor on every generator."""
    years: Annotated[float, Field(ge=0, le=100)] | None = None
    """How far ahead the target year is. Connections with a later `year_rel` are left out."""
    load_per_year: Rate = 0
    """A share by which load grows in each of `years`, or in each year of `[stages]`."""
    generation_per_year: Rate = 0
    """The same for generation."""
    rates: tuple[GrowthRate, ...] = ()
    """Other yearly rates, by year, kind of element and area."""
    factors: InputPath | None = None
    """A table of factors for single loads and generators, in place of the overall ones."""
    connections: InputPath | tuple[InputPath, ...] | None = None
    """Tables of new loads and generators."""
    target_year: Annotated[int, Field(ge=1900)] | None = None
    """Connections with a later calendar `year` are left out."""
