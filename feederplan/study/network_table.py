"""Where the network comes from, and how to read it."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from feederplan.study.formats import TextFormat
from feederplan.study.paths import InputPath
from feederplan.study.section import Id, NotNegative, Positive, PowerFactor, Section

TableName: TypeAlias = Literal[
    "bus", "line", "line_type", "trafo", "switch", "load", "sgen", "storage", "shunt", "source"
]


class Units(Section):
    """The units of columns whose headers state none."""

    power: Literal["W", "kW", "MW", "VA", "kVA", "MVA", "pu"] | None = None
    """Of loads, generators and transformers; reactive power has the same prefix."""
    impedance: (
        Literal["ohm", "ohm/km", "mohm", "mohm/m", "ohm/mile", "ohm/kft", "pu", "%"] | None
    ) = None
    """Of a line's resistance and reactance."""
    susceptance: Literal["S", "uS", "S/km", "uS/km", "pu"] | None = None
    """Of a line's charging."""
    length: Literal["m", "km", "ft", "mile"] | None = None
    """Of a line's length."""
    rating: Literal["A", "kA", "kVA", "MVA"] | None = None
    """Of a line's rating."""
    voltage: Literal["V", "kV"] | None = None
    """Of nominal voltages."""


class PowerFactors(Section):
    """Power factors in place of the reactive power in the files. A later entry wins."""

    vn_kv: Positive | None = None
    """The voltage level; by default all."""
    loads: PowerFactor | None = None
    """Of the loads there, lagging."""
    generators: PowerFactor | None = None
    """Of the existing generators there, at their forecast output."""
    generators_reactive: Literal["injects", "absorbs"] = "absorbs"
    """What these generators do with reactive power."""

    @model_validator(mode="after")
    def _states_one(self) -> Self:
        if self.loads is None and self.generators is None:
            raise ValueError("give loads, generators or both")
        return self


class Network(TextFormat):
    """The network as it is today. Most files need `source` alone; a message asks for the rest."""

    source: InputPath
    """A file or folder, `pandapower:NAME` or `simbench:CODE`."""
    tables: dict[TableName, str | tuple[str, ...]] = Field(default_factory=dict)
    """The file or sheet in `source` that holds each table. Several are joined side by side."""
    columns: dict[TableName, dict[str, str]] = Field(default_factory=dict)
    """For each table, the header of each field, such as `line.r = "R1"`; `""` for none."""
    values: dict[str, str] = Field(default_factory=dict)
    """What a word in a column of states or kinds means, such as `{ "Under repair" = "off" }`."""
    units: Units = Units()
    vn_kv: Positive | None = None
    """The nominal voltage, line to line, of buses that have none."""
    base_mva: Positive | None = None
    """The base of per-unit values."""
    f_hz: Positive | None = None
    """The frequency, where the file states none; otherwise 50."""
    power_factor: PowerFactor | None = None
    """Of loads that have no reactive power or power factor of their own; lagging."""
    generator_reactive: Literal["injects", "absorbs"] | None = None
    """What generators do with reactive power, where their table gives only a power factor."""
    power_factors: tuple[PowerFactors, ...] = ()
    """Power factors of loads and generators, by voltage level."""
    stage: Id | None = None
    """The header of the load column to use, where there is one for each stage or year."""
    sources: tuple[Id, ...] = ()
    """The buses that the grid above feeds, in place of those that the file marks."""
    source_vm_pu: Annotated[float, Field(ge=0.5, le=1.5)] | None = None
    """The voltage of every source, in place of the file's."""
    r_ohm_per_km: NotNegative | None = None
    """The resistance of lines that have none."""
    x_ohm_per_km: NotNegative | None = None
    """The reactance of lines that have none."""
    z_ohm_per_km: Positive | None = None
    """The magnitude of the impedance of lines that have none; `r_over_x` splits it."""
    r_over_x: Positive | None = None
    """Resistance over reactance, where only the magnitude is known."""
    max_i_ka: Positive | None = None
    """The rating of lines that have none."""
    rating_mva: Positive | None = None
    """The same as apparent power at nominal voltage."""
    candidate_types: tuple[str, ...] = ("NAF", "candidate", "planned", "proposed", "future")
    """A line whose type or status is one of these is not built yet, and is a candidate."""

    @model_validator(mode="after")
    def _said_once(self) -> Self:
        if self.max_i_ka and self.rating_mva:
            raise ValueError("give either max_i_ka or rating_mva")
        if self.z_ohm_per_km and (self.r_ohm_per_km, self.x_ohm_per_km) != (None, None):
            raise ValueError("give either z_ohm_per_km, or r_ohm_per_km and x_ohm_per_km")
        return self
