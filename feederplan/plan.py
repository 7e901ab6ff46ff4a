"""What planning hands on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from pandapower import pandapowerNet

from feederplan.runner import CLOCK_TIME
from feederplan.series import Periods, Setpoints

EDGES = {"high": 1.0, "low": -1.0}  # of their bands, at which these scenarios have the taps


@dataclass(frozen=True)
class Upgrade:
    """What a line's or a transformer's investment does to its route, step by step."""

    route: int  # see `Work`
    reinforces: int  # the id of the old element
    type_name: str
    added: int  # how many units beside it; 0 if it is replaced
    step: str  # in words: the replacement, or one of those units
    step_capex: float  # if nothing else is laid with it
    trench_capex: float  # the part of that which it saves otherwise
    then: "Upgrade | None" = None  # the circuits that a replaced tie gets in the same row


class Installation(Protocol):
    """An investment that is more than its own row, so that another stage can have it too."""

    @property
    def old(self) -> int:
        """The id of the element that it works on."""

    def into(self, net: pandapowerNet) -> int:
        """Build it in place, and return its id."""


@dataclass(frozen=True)
class Investment:
    """One thing to build, under its id in the planned network."""

    kind: str  # as the data contract lists them
    element: Literal["line", "trafo", "sgen", "storage", "shunt", "switch"]
    element_index: int
    bus: int
    description: str
    capex: float
    annual_cost: float
    p_mw: float | None = None
    e_mwh: float | None = None
    q_mvar: float | None = None
    upgrade: Upgrade | None = None
    installation: Installation | None = None


@dataclass(frozen=True)
class Round:
    """The bounds on the worst-case annual cost after one round. None: no bound yet."""

    step: str
    lower_bound: float | None
    upper_bound: float | None
    seconds: float = field(metadata=CLOCK_TIME)


@dataclass(frozen=True)
class Without:
    """The plan without the investments at one place, with the rest dispatched anew."""

    more_cost: float  # a year; infinite if the limits do not hold
    # If so, the most severe violation under its own worst errors, in the terms of `Violation`.
    limit: str | None = None
    bus: int = -1  # at the lower end of a branch
    period: int = -1
    excess: float = 0.0  # for a loading, as a share of the limit
    is_least: bool = False  # whether `more_cost` is only a lower bound, by the linear model


@dataclass(frozen=True)
class Purpose:
    """Why something is built for outages: one that needs it, or the lost load that it saves."""

    message: str
    breach: Mapping[str, Any] | None = None  # in that outage without it: a `Violation`'s fields
    annual_benefit: float | None = None


@dataclass(frozen=True)
class Plan:
    """A plan that the AC-corrected model accepts, or else the one that breaks the limits least.

    `net` has the lines switched and built, the upgrades made and the fixed taps set. New PV and
    storage are rows of `sgen` and `storage` with `planned` true.
    `scenarios` has `nominal`, `worst` (the costliest found) and, under uncertainty, `high` and
    `low`: the realisations that press hardest on the limits from surplus and from scarcity.
    """

    net: pandapowerNet
    periods: Periods
    clusters: Mapping[int, int]  # bus -> cluster, connected in `net`
    investments: tuple[Investment, ...]
    scenarios: Mapping[str, Setpoints]
    holds: bool
    lower_bound: float | None
    upper_bound: float | None
    robustness: Literal["proved", "searched"]
    rounds: tuple[Round, ...]
    notes: tuple[str, ...] = ()
    # By kind and id, for each investment that was tried without.
    without: Mapping[tuple[str, int], Without] = field(default_factory=dict)
    relaxation_gap: float | None = None  # of the conic model: its losses over the true ones, less 1
    # Likewise, for each that is built for outages.
    purposes: Mapping[tuple[str, int], Purpose] = field(default_factory=dict)
