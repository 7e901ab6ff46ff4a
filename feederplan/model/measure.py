"""What the planner has to know of a measure: anything that a plan may build or control.

`Measure` has no defaults, so what is left out fails at once and not in a bound.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, Self, TypeVar

from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints
from feederplan.case import Case
from feederplan.model.active_set import Active, ActiveSet, Scope
from feederplan.model.builder import ModelBuilder, OperationBlock
from feederplan.model.operating_point import Costs, GridSettings, OperatingPoint
from feederplan.model.problem import Problem
from feederplan.model.resources_at_best import Junctions, Resource
from feederplan.model.snapshots import Snapshots
from feederplan.plan import Investment
from feederplan.series import Realisation, Setpoints
from feederplan.study import Study

if TYPE_CHECKING:
    from feederplan.model.radial.areas import Area
    from feederplan.model.radial.duals import Duals
    from feederplan.model.radial.linearisation import Linearisation

Values = TypeVar("Values")  # of its decisions; see `Decisions`
Variables = TypeVar("Variables")  # of its design, as `add_investment` hands them to `add_operation`


@dataclass(frozen=True, kw_only=True)
class Traits:
    table: str  # of the study
    is_dispatched: bool  # it can be controlled from period to period
    couples_periods: bool  # so a day is dispatched whole
    couples_days: bool  # by a yearly limit, so scenarios share no day
    has_integer_design: bool
    has_integer_dispatch: bool  # so the worst case has no dual
    has_site_count: bool  # which clusters cannot share out among themselves
    changes_admittance: bool  # so the conic model does not cover it
    may_earn: bool  # so a cluster plans it even with no limit violated
    columns: int  # about how many variables an active unit brings in each snapshot
    annual_cost_per_mw: float  # about the most that it costs to relieve a limit by a MW


@dataclass(frozen=True)
class InjectionRange:
    """By unit, or units by snapshots: how far any plan could take a unit from standing idle."""

    up_mw: Floats | float = 0.0
    down_mw: Floats | float = 0.0
    reactive_mvar: Floats | float = 0.0  # either way
    is_unbounded: bool = False  # an active unit can go further still
    holds_back: bool = False  # its dispatch can lower a flow


@dataclass(frozen=True)
class PricingRequest:
    duals: Duals
    active: ActiveSet
    scope: Scope
    accuracy: float  # a saving below this, in money a year, hardly matters
    is_thorough: bool = True  # whether pricing may solve models of its own


@dataclass(frozen=True)
class Pricing:
    """What a measure's inactive decisions could save at given duals. Lower bounds rest on it."""

    entering: Active
    saving: float  # the most that all of them together could take off the cost
    best_return: float = 0.0  # for sizes with no bound: the most that a unit of their cost earns
    most_earned: float = 0.0  # the measure's own cost is never below minus this
    unit_cost: Floats | float = -float("inf")  # the least that each unit adds to the bound
    without_solver: Bools | bool = False  # the controls that `Hints.least_losses` sets


class Hints(Generic[Values]):
    """Shortcuts of the search. A poor one costs time or leaves a gap, but no claim rests on it."""

    def first_sites(self, request: PricingRequest, per_zone: int) -> Bools | bool:
        """The units to start with. The duals are those of the violated limits."""
        return False

    def helpful(self, linear: Linearisation, rows: Bools) -> Bools | bool:
        """The controls with a fair effect on these rows."""
        return False

    def least_losses(self, point: OperatingPoint, snapshots: Bools) -> Values | None:
        """A better dispatch, found without a solver, for snapshots in which no limit is near."""
        return None

    def least_sizes(self, values: Values) -> tuple[Bools, Values] | None:
        """If some units are too small to be bought: which, and the design with them grown."""
        return None

    def other_starts(self, point: OperatingPoint) -> Iterable[Values]:
        """Designs from which to search too, as no model around this point would reach them."""
        return ()


class Measure(ABC, Generic[Values, Variables]):
    """The static methods see a study. An instance has the measure's units on one network."""

    node: Ints  # of each unit
    is_site: Bools  # whether the unit exists only if the plan builds it

    @property
    def key(self) -> str:
        return type(self).__name__

    @staticmethod
    @abstractmethod
    def is_allowed(study: Study) -> bool: ...

    @staticmethod
    @abstractmethod
    def wires_only(study: Study) -> Study:
        """The study as that baseline has it."""

    @staticmethod
    @abstractmethod
    def nothing_built(study: Study) -> Study:
        """The study without the measure's investments, but with its operation."""

    @staticmethod
    @abstractmethod
    def takes_over(study: Study, net: pandapowerNet, given: Realisation) -> Realisation:
        """The realisation without the given powers that the measure's dispatch replaces."""

    @staticmethod
    @abstractmethod
    def at_best(case: Case, junctions: Junctions) -> Iterable[Resource]:
        """Its relaxation in the choice of lines, on which the bound over layouts rests."""

    @classmethod
    @abstractmethod
    def added_to(cls, problem: Problem, net: pandapowerNet, case: Case | None) -> Problem:
        """The problem with this measure, if it applies. Without a case, nothing may be built."""

    @abstractmethod
    def within(self, area: Area, problem: Problem) -> tuple[Self, Bools] | None:
        """The measure in the problem of one area, and which of the units that has.

        None if it ties the areas together.
        """

    @property
    @abstractmethod
    def traits(self) -> Traits: ...

    @property
    @abstractmethod
    def hints(self) -> Hints[Values]: ...

    @abstractmethod
    def initial(self, snapshots: Snapshots) -> Values:
        """Nothing built and nothing controlled."""

    @abstractmethod
    def clipped(self, values: Values, snapshots: Snapshots) -> Values:
        """A dispatch from other weather, brought within its bounds in these snapshots."""

    @abstractmethod
    def apply(self, values: Values, settings: GridSettings) -> GridSettings: ...

    @abstractmethod
    def costs(self, values: Values) -> Costs: ...

    @abstractmethod
    def injection_range(self, point: OperatingPoint) -> InjectionRange: ...

    @abstractmethod
    def in_use(self, values: Values) -> Active:
        """All that is built, and the controls whose bounds depend on it or that have a cost."""

    @abstractmethod
    def allowed(self, point: OperatingPoint, scope: Scope) -> Active:
        """All that the full model of this scope has."""

    @abstractmethod
    def add_investment(self, builder: ModelBuilder) -> Variables:
        """The first stage of the active units, which all grid states and years share."""

    @abstractmethod
    def add_operation(self, block: OperationBlock, design: Variables) -> None:
        """The second stage, for the linear and the conic model alike."""

    @abstractmethod
    def price(self, request: PricingRequest) -> Pricing: ...

    @abstractmethod
    def build(self, net: pandapowerNet, values: Values) -> Iterable[Investment]:
        """Put the design into the network, in place."""

    @abstractmethod
    def write_setpoints(self, net: pandapowerNet, values: Values, given: Setpoints) -> Setpoints:
        """The dispatch of one scenario, for the elements of the network that has the design."""
