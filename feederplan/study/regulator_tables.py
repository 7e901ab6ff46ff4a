"""Tap changers and regulators."""

from typing import Annotated, Self, TypeAlias

from pydantic import Field, model_validator

from feederplan.study.section import Ids, Positive, Price, Section

Voltage: TypeAlias = Annotated[float, Field(gt=0.5, lt=1.5)]
SET_POINT_STEP_PU = 0.0025  # a plan moves a band by whole steps of this size


class Band(Section):
    """The voltages between which a controller leaves its tap alone."""

    vm_lower_pu: Voltage = 0.985
    """Below this, the controller steps up."""
    vm_upper_pu: Voltage = 1.015
    """Above this, it steps down."""
    set_point_range: tuple[Voltage, Voltage] | None = None
    """If given, the plan may move the middle of the band between these two."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.vm_lower_pu >= self.vm_upper_pu:
            raise ValueError("vm_lower_pu must be below vm_upper_pu")
        middle = (self.vm_lower_pu + self.vm_upper_pu) / 2
        lowest, highest = self.set_point_range or (middle, middle)
        if not lowest - 1e-9 <= middle <= highest + 1e-9:
            raise ValueError(
                f"set_point_range must go from low to high, and hold the band's middle, {middle:g}"
            )
        return self


class TapBand(Band):
    """Tap changers that hold the voltage of their low-voltage bus by themselves."""

    transformers: Ids = "all"
    """The transformers: `"all"` that have a changer, or ids."""


class Taps(Section):
    """Tap changers that the plan may move, or that move by themselves."""

    on_load: Ids = ()
    """Transformers that get a position in each period: `"all"` or ids."""
    fixed: Ids = ()
    """Transformers that get one position for the year: `"all"` (the others) or ids."""
    bands: tuple[TapBand, ...] = ()
    """Transformers that hold a band. The last entry that names one counts."""


class Regulators(Band):
    """New regulated distribution transformers and line regulators. Each holds the band."""

    transformers: Ids = ()
    """Transformers that may be regulated: `"all"` that feed below 1 kV, or ids."""
    lines: Ids = ()
    """Lines that may get a regulator at their upper end: `"all"` or ids."""
    transformer_capex: Price = 25_000
    """The price of a regulated unit in place of the old one."""
    line_capex: Price = 120_000
    """The price of a line regulator."""
    steps: Annotated[int, Field(ge=1, le=32)] = 4
    """The positions on each side of the neutral one."""
    step_percent: Annotated[float, Field(gt=0, le=5)] = 2.5
    """The change of the ratio with each position."""
    lifetime_years: Positive = 30
    """The life of a regulator."""

    @model_validator(mode="after")
    def _can_work(self) -> Self:
        if not (self.transformers or self.lines):
            raise ValueError("it needs transformers or lines")
        if self.steps * self.step_percent > 25:
            raise ValueError("steps times step_percent must be at most 25")
        return self
