"""How inverters set their reactive power, and when they give less active power."""

import math
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple, Self, TypeAlias

from pydantic import Field, field_validator, model_validator

from feederplan.study.section import Ids, Positive, PowerFactor, Section, Share

Curve: TypeAlias = Annotated[tuple[tuple[float, float], ...], Field(min_length=2)]
Control: TypeAlias = Literal["dispatched", "fixed", "q_of_v", "q_of_p", "given"]
VOLTAGES, OUTPUTS = (0.5, 1.5), (0.0, 1.5)  # where a curve may have corners


class Preset(NamedTuple):
    control: Control
    curve: Curve | None  # None: the power factor falls in a line from 1 at half of the rating
    power_factor: float
    small_power_factor: float  # of a plant up to `SMALL_MW`


SMALL_MW = 4.6e-3
_IEEE_A, _IEEE_B = (math.cos(math.atan(share)) for share in (0.25, 0.44))
PRESETS = {
    "vde_4105_q_of_v": Preset("q_of_v", ((0.93, 1), (0.97, 0), (1.03, 0), (1.07, -1)), 0.9, 0.95),
    "vde_4105_q_of_p": Preset("q_of_p", None, 0.9, 0.95),
    "ieee_1547_a": Preset("q_of_v", ((0.9, 1), (1.0, 0), (1.1, -1)), _IEEE_A, _IEEE_A),
    "ieee_1547_b": Preset(
        "q_of_v", ((0.92, 1), (0.98, 0), (1.02, 0), (1.08, -1)), _IEEE_B, _IEEE_B
    ),
}
VOLT_WATT: Curve = ((1.06, 1.0), (1.1, 0.2))  # of IEEE 1547


class InverterSettings(Section):
    """What some inverters do."""

    min_power_factor: PowerFactor | None = None
    """The reactive range is the rating times tan(arccos(this)). A preset has its own."""
    control: Control = "dispatched"
    """`"dispatched"` by the operator in each period, a `"fixed"` power factor that absorbs,
    `"q_of_v"` or `"q_of_p"` along `curve`, or as `"given"` in the network."""
    curve: Curve | None = None
    """Corners of [voltage in pu, or output as a share of the rating; share of the reactive range,
    where positive gives]."""
    preset: Literal["vde_4105_q_of_v", "vde_4105_q_of_p", "ieee_1547_a", "ieee_1547_b"] | None = (
        None
    )
    """A standard's control, curve and range."""
    p_of_v: Curve | Literal["ieee_1547"] | None = None
    """Corners of [voltage in pu; the most output as a share of the rating], or `"ieee_1547"`."""
    max_feed_in: Share | None = None
    """A fixed cap on the output, as a share of the rating."""

    @field_validator("p_of_v")
    @classmethod
    def _falls(cls, curve: Curve | str | None) -> Curve | str | None:
        if isinstance(curve, tuple):
            _check_curve(curve, "p_of_v", VOLTAGES, (0, 1), may_rise=False)
        return curve

    @model_validator(mode="after")
    def _curve_fits_control(self) -> Self:
        if self.preset:
            if self.curve or self.control not in ("dispatched", PRESETS[self.preset].control):
                raise ValueError("a preset has its own control and curve: give one or the other")
        elif self.control == "q_of_v" and self.curve:
            _check_curve(self.curve, "curve", VOLTAGES, (-1, 1), may_rise=False)
        elif self.control == "q_of_p" and self.curve:
            _check_curve(self.curve, "curve", OUTPUTS, (-1, 1), may_rise=True)
        elif self.curve:
            raise ValueError('a curve needs control = "q_of_v" or "q_of_p"')
        elif self.control in ("q_of_v", "q_of_p"):
            raise ValueError(f'control = "{self.control}" needs a curve, or give a preset')
        return self

    @property
    def mode(self) -> Control:
        """Without a range there is nothing to dispatch."""
        if self.preset:
            return PRESETS[self.preset].control
        is_idle = self.control == "dispatched" and self.min_power_factor is None
        return "given" if is_idle else self.control


class GeneratorRule(InverterSettings):
    """Other settings for the generators that fit all of `ids`, `kinds` and `vn_kv`."""

    ids: Ids = "all"
    """The generators: `"all"` or ids."""
    kinds: tuple[str, ...] = ()
    """Words of the network's `type`, or technologies such as `"solar"` and `"wind"`."""
    vn_kv: Positive | None = None
    """The voltage level."""
    new_pv: bool | None = None
    """Whether new PV fits. By default it does with `"all"`, unless `kinds` leaves out solar."""

    @property
    def fits_new_pv(self) -> bool:
        return self.ids == "all" and not self.kinds if self.new_pv is None else self.new_pv


class Generators(InverterSettings):
    """The inverters of existing generators and new PV."""

    at_night: bool = False
    """Whether inverters give reactive power while they have no output too. Most then sleep."""
    rules: tuple[GeneratorRule, ...] = ()
    """Each replaces the settings above, but for a missing `min_power_factor`. The last counts."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        for each in self.settings:
            is_ruled = each.control not in ("dispatched", "given") and not each.preset
            if is_ruled and each.min_power_factor is None:
                raise ValueError(f'control = "{each.control}" needs min_power_factor')
        is_limited = self.p_of_v or self.max_feed_in is not None
        if self.mode == "given" and not (is_limited or self.rules):
            raise ValueError("it needs min_power_factor, a preset, p_of_v, max_feed_in or rules")
        return self

    @property
    def settings(self) -> tuple[InverterSettings, ...]:
        """The table's own, then those of each rule."""
        inherited = {"min_power_factor": self.min_power_factor}
        return self, *(
            rule if rule.preset or rule.min_power_factor else rule.model_copy(update=inherited)
            for rule in self.rules
        )

    @property
    def is_dispatched(self) -> bool:
        return any(each.mode == "dispatched" for each in self.settings)


def _check_curve(
    curve: Curve, name: str, xs: tuple[float, float], ys: tuple[float, float], *, may_rise: bool
) -> None:
    what = "voltage in pu" if xs == VOLTAGES else "output as a share of the rating"
    for number, (x, y) in enumerate(curve, 1):
        for value, noun, (least, most) in ((x, what, xs), (y, "share", ys)):
            if not least <= value <= most:
                raise ValueError(
                    f"corner {number} of {name} is out of range: its {noun} is {value:g}, and must"
                    f" be from {least:g} to {most:g}"
                )
    for number, (before, after) in enumerate(pairwise(curve), 2):
        if after[0] <= before[0]:
            raise ValueError(
                f"corner {number} of {name} is out of order: {after[0]:g} must be above the"
                f" {before[0]:g} before it"
            )
        if after[1] > before[1] and not may_rise:
            raise ValueError(
                f"{name} rises at corner {number}, so it would push a high voltage higher: its"
                " shares must fall as the voltage rises"
            )
