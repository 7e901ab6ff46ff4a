"""The decisions that are variables in a model. All others stay as they are."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from feederplan.arrays import Bools
from feederplan.model.operating_point import OperatingPoint

if TYPE_CHECKING:
    from feederplan.model.measure import Measure


class Scope(IntEnum):
    """What a model may change. Each level includes those before it."""

    DISPATCH = 0
    SIZES = 1
    INTEGERS = 2  # of the design: branch options, fixed taps, and sites that are a yes or no


@dataclass(frozen=True)
class Active:
    """Marks on one measure's decisions."""

    units: Bools  # each brings its design, and any dispatch that is not among the `controls`
    # Controls by units by snapshots: the dispatch that enters a model one snapshot at a time.
    controls: Bools = field(default_factory=lambda: np.zeros((0, 1, 1), bool))

    def __or__(self, other: "Active") -> "Active":
        return Active(self.units | other.units, self.controls | other.controls)

    def with_units(self, units: Bools) -> "Active":
        """Just these units."""
        return Active(units, np.zeros_like(self.controls))


@dataclass(frozen=True)
class ActiveSet:
    by_measure: "Mapping[Measure[Any, Any], Active]"
    snapshots: int

    def __getitem__(self, measure: "Measure[Any, Any]") -> Active:
        return self.by_measure[measure]

    @classmethod
    def in_use(cls, point: OperatingPoint) -> Self:
        """What a model cannot leave out: all that is built, and all whose bounds depend on it."""
        used = {each: each.in_use(point.decisions[each]) for each in point.problem.measures}
        return cls(used, len(point.snapshots))

    @classmethod
    def allowed(cls, point: OperatingPoint, scope: Scope) -> Self:
        allowed = {each: each.allowed(point, scope) for each in point.problem.measures}
        return cls(allowed, len(point.snapshots))

    def __len__(self) -> int:
        """About how many variables a model needs for these."""
        return sum(
            int(active.units.sum()) * max(measure.traits.columns * self.snapshots, 1)
            + int(active.controls.sum())
            for measure, active in self.by_measure.items()
        )

    def __or__(self, other: "ActiveSet") -> Self:
        return self.mapped(lambda measure, active: active | other[measure])

    def mapped(self, change: "Callable[[Measure[Any, Any], Active], Active]") -> Self:
        return replace(self, by_measure={m: change(m, own) for m, own in self.by_measure.items()})

    def sites(self) -> Self:
        """Just the new units that bring variables in every snapshot."""
        return self.mapped(lambda m, a: a.with_units(a.units & m.is_site & (m.traits.columns > 0)))

    def without_units(self, other: "ActiveSet") -> Self:
        return self.mapped(lambda m, own: replace(own, units=own.units & ~other[m].units))

    def in_snapshots(self, kept: Bools) -> Self:
        """Without the controls in other snapshots, but for those that a new unit's size bounds."""
        return self.mapped(
            lambda m, own: replace(own, controls=own.controls & (kept | m.is_site[:, None]))
        )

    def within(self, nodes: Bools) -> Self:
        return self.mapped(
            lambda m, own: Active(own.units & nodes[m.node], own.controls & nodes[m.node, None])
        )

    def controlled(self) -> Bools:
        """The snapshots that have a control."""
        found = np.zeros(self.snapshots, bool)
        for active in self.by_measure.values():
            found |= active.controls.any(axis=(0, 1))
        return found
