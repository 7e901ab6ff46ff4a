"""What a plan must hold, against what, at which prices, and how hard to search."""

import math
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from feederplan.study.section import Id, NotNegative, Positive, Price, Section, Share

Voltage: TypeAlias = Annotated[float, Field(gt=0, lt=2)]
Budget: TypeAlias = (
    Annotated[int, Field(ge=0)] | Annotated[str, Field(pattern=r"^(100(\.0*)?|\d?\d(\.\d*)?) ?%$")]
)


CHANGES = ("max_rise_pu", "max_drop_pu", "trafo_max_rise_pu", "trafo_max_drop_pu")
Change: TypeAlias = Annotated[float, Field(ge=0, lt=1)]


class VoltageLimits(Section):
    vm_min_pu: Voltage | None = None
    """The lowest voltage."""
    vm_max_pu: Voltage | None = None
    """The highest voltage."""
    max_rise_pu: Change | None = None
    """How far a bus may be above the busbar that feeds it: its transformer's, or its source."""
    max_drop_pu: Change | None = None
    """How far it may be below that busbar."""
    trafo_max_rise_pu: Change | None = None
    """How far a transformer's busbar may be above the transformer's other side."""
    trafo_max_drop_pu: Change | None = None
    """How far it may be below that side."""

    @model_validator(mode="after")
    def _band_in_order(self) -> Self:
        if self.vm_min_pu and self.vm_max_pu and self.vm_min_pu >= self.vm_max_pu:
            raise ValueError("vm_min_pu must be below vm_max_pu")
        return self


class VoltageBand(VoltageLimits):
    """Other voltage limits for one voltage level or for some buses. A later band wins."""

    vn_kv: Positive | None = None
    """The voltage level."""
    buses: tuple[Id, ...] = ()
    """The buses."""

    @model_validator(mode="after")
    def _names_a_place(self) -> Self:
        if (self.vn_kv is None) == (not self.buses):
            raise ValueError("give either vn_kv or buses")
        return self


class GridLimits(VoltageLimits):
    """Limits on voltage and loading."""

    bands: tuple[VoltageBand, ...] = ()
    """Voltage limits by level or bus."""
    loading_percent: Positive | None = None
    """The highest loading of a branch."""
    line_loading_percent: Positive | None = None
    """The highest loading of a line, if it differs."""
    trafo_loading_percent: Positive | None = None
    """The highest loading of a transformer, if it differs."""

    @property
    def has_changes(self) -> bool:
        """Whether some rise or drop of voltage is limited."""
        tables = self, *self.bands
        return any(getattr(table, key) is not None for table in tables for key in CHANGES)


class Limits(GridLimits):
    """What the network must hold."""

    vm_min_pu: Voltage = 0.9
    """The lowest voltage at every bus but the sources."""
    vm_max_pu: Voltage = 1.1
    """The highest voltage at every bus but the sources."""
    loading_percent: Positive = 100
    """The highest loading of a branch."""
    max_export_mw: NotNegative | None = None
    """The most power that all sources together take back."""
    curtailment_share: Share = 0
    """The share of the year's available energy that may be curtailed."""
    reverse_flow: Literal["allowed", "cluster"] = "allowed"
    """`"cluster"`: no cluster's own buses export, taken together."""
    penetration: bool = False
    """New PV may not lift a cluster's PV above its load's apparent power."""

    def overruled_by(self, own: GridLimits) -> Self:
        stated = {key: value for key, value in own if value is not None}
        if own.loading_percent is not None:
            stated = {"line_loading_percent": None, "trafo_loading_percent": None, **stated}
        return self.model_copy(update={**stated, "bands": (*self.bands, *own.bands)})


class Uncertainty(Section):
    """How far load and sun may miss their forecast. Without it, the forecast alone."""

    load_deviation: Share = 0
    """The share by which a load may miss its forecast, either way."""
    pv_deviation: Share = 0
    """The same for a generator, which never rises past its rating."""
    budget_load_p: Budget = 0
    """Loads whose active power is off in one period: a count, or a share (`"30%"`), rounded up."""
    budget_load_q: Budget = 0
    """The same for reactive power."""
    budget_pv: Budget = 0
    """The same for generators."""
    scope: Literal["network", "cluster"] = "network"
    """Whether a budget holds for the whole network or for each cluster."""
    shared_load_deviation: Share = 0
    """The share by which all loads may be off at once, as in a cold spell, on top of their own."""
    shared_pv_deviation: Share = 0
    """The same for all generators, as under one cloud. Neither counts against a budget."""

    @property
    def most_load_deviation(self) -> float:
        return self.load_deviation + self.shared_load_deviation

    @property
    def most_pv_deviation(self) -> float:
        return self.pv_deviation + self.shared_pv_deviation

    @model_validator(mode="after")
    def _keeps_the_sign(self) -> Self:
        if max(self.most_load_deviation, self.most_pv_deviation) > 1:
            raise ValueError("a deviation and the shared one may add up to at most 1")
        return self


def budget_count(budget: int | str, elements: int) -> int:
    """How many of so many elements may be off their forecast at once."""
    if isinstance(budget, str):
        return math.ceil(float(budget.rstrip("% ")) / 100 * elements - 1e-9)
    return min(budget, elements)


class Economics(Section):
    """Interest and the price of energy."""

    currency: Annotated[str, Field(pattern=r"^[A-Z]{3}$")] | None = None
    """The currency of all prices, such as `"EUR"` or `"NOK"`. Nothing is converted."""
    discount_rate: Annotated[float, Field(ge=0, lt=1)] = 0.06
    """A share a year."""
    loss_price_per_kwh: Price = 0.08
    """The price of network and storage losses."""
    curtailment_price_per_kwh: Price | None = None
    """The price of curtailed energy. By default that of losses."""
    loss_load_factor: Annotated[float, Field(gt=0, le=1)] = 1
    """Without profiles: a year's mean losses over those at the given load, or in the cases."""

    @property
    def loss_price_per_mwh(self) -> float:
        return 1e3 * self.loss_price_per_kwh * self.loss_load_factor

    @property
    def curtailment_price_per_mwh(self) -> float:
        given = self.curtailment_price_per_kwh
        return 1e3 * (self.loss_price_per_kwh if given is None else given)

    def annuity(self, years: float) -> float:
        """The annual cost of one unit of capital."""
        rate = self.discount_rate
        return rate / (1 - (1 + rate) ** -years) if rate else 1 / years


class Solve(Section):
    """The optimisation."""

    method: Literal["clustered", "centralized"] = "clustered"
    """Plan feeder by feeder and cluster by cluster, in parallel, or the whole network at once."""
    gap: Annotated[float, Field(ge=0, lt=1)] | None = None
    """Stop at this relative gap. By default 0.01, and 0.0001 for a study without profiles."""
    decision_gap: Annotated[float, Field(ge=0)] = 0.05
    """Go on until the gap is also within this share of the investments' annual cost."""
    time_limit_s: Positive = 1800
    """Stop improving after this time, and publish the best plan with its true gap."""
    model: Literal["linear", "conic"] = "linear"
    """AC-corrected linear branch flow, or the cone relaxation by cuts."""
    worst_case: Literal["auto", "exact", "search"] = "auto"
    """How the worst case is found: by the exact dual, by a search, or by whichever suits."""


class Analysis(Section):
    """Answers that come with the plan."""

    baselines: bool = True
    """Also cost the study with wires only, and with nothing built."""
    hosting_capacity: bool = True
    """Compute PV hosting capacity by bus, before and after."""
