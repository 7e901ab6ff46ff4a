"""A planning model while it is being stated, and what its parts tell one another."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from feederplan.arrays import Floats, Ints
from feederplan.planning.blocks import Blocks, Term
from feederplan.planning.point import Point
from feederplan.planning.shortlist import Shortlist
from feederplan.planning.solver import NEGLIGIBLE
from feederplan.planning.view import View

ACTIVE, REACTIVE = 0, 1
# The scenarios that are not the costliest keep this weight, or their dispatch would be arbitrary.
MEAN_SHARE = 1e-4


class Freedom(IntEnum):
    """What a model may change. Each level includes those before it."""

    DISPATCH = 0
    SIZES = 1
    CHOICES = 2  # the whole numbers: upgrades, fixed taps, and sites that are a yes or no


@dataclass(frozen=True)
class Injection:
    """Variables that put `per_unit` of power into a node in a slot, up to about `reach` in all."""

    variable: Ints
    node: Ints
    slot: Ints
    per_unit: Floats
    reach: Floats

    @classmethod
    def join(cls, parts: list["Injection"]) -> "Injection":
        none = Injection(*np.empty((3, 0), int), *np.empty((2, 0)))
        columns = zip(*(vars(part).values() for part in (none, *parts)), strict=True)
        return cls(*(np.concatenate(column) for column in columns))


class Decision(NamedTuple):
    """Variables that, times `sign`, add up to a place in one of a point's arrays."""

    name: str
    place: tuple[Ints, ...]
    variables: Ints
    sign: float


@dataclass
class Draft:
    """Devices declare what they inject and cost. The network and the objective then use that."""

    view: View
    shortlist: Shortlist
    freedom: Freedom
    slack_price: Floats  # by limit, in penalties; a free limit is left out
    blocks: Blocks = field(default_factory=Blocks)
    injections: tuple[list[Injection], ...] = field(default_factory=lambda: ([], []))
    investment: list[tuple[ArrayLike, Ints]] = field(default_factory=list)
    operation: list[tuple[sparse.sparray, Ints]] = field(default_factory=list)  # rows: scenarios
    penalties: list[tuple[ArrayLike, Ints]] = field(default_factory=list)
    on_limits: list[Term] = field(default_factory=list)  # a row for each of the view's
    exclusive: tuple[Ints, Ints] = (np.empty(0, int), np.empty(0, int))
    weather: Ints | None = None  # generators by slots: variables for their misses, or -1
    positions: Ints = field(default_factory=lambda: np.empty(0, int))  # of on-load taps
    whole_numbers: list[tuple[Ints, Ints]] = field(
        default_factory=list
    )  # variables, and their nodes
    defined: list[tuple[Ints, Ints]] = field(default_factory=list)  # variables, and their rows
    decisions: list[Decision] = field(default_factory=list)

    def decides(self, name: str, place: tuple[Ints, ...], variables: Ints, sign: float = 1) -> None:
        self.decisions.append(Decision(name, place, variables, sign))

    def injects(
        self,
        power: int,
        variables: Ints,
        node: Ints,
        slot: Ints,
        per_unit: ArrayLike,
        reach: ArrayLike,
    ) -> None:
        """The arguments broadcast."""
        flat = [
            each.ravel() for each in np.broadcast_arrays(variables, node, slot, per_unit, reach)
        ]
        self.injections[power].append(Injection(*(each[flat[3] != 0] for each in flat)))

    def costs(self, variables: Ints, slot: Ints, per_hour: ArrayLike) -> None:
        """The arguments broadcast."""
        slots = self.view.state.slots
        variable, when, price = (a.ravel() for a in np.broadcast_arrays(variables, slot, per_hour))
        self.operation.append((sparse.coo_array(slots.year[:, when] * price), variable))


def decided(base: Point, decisions: list[Decision], values: Floats) -> Point:
    """`base`, with what a solved model has decided."""
    values = np.where(np.abs(values) > NEGLIGIBLE, values, 0.0)
    decisions = [decision for decision in decisions if decision.variables.size]
    arrays = {each.name: getattr(base, each.name).astype(float) for each in decisions}
    for name, place, _, _ in decisions:
        arrays[name][place] = 0
    for name, place, variables, sign in decisions:
        arrays[name][place] += sign * values[variables]
    chosen = arrays.pop("chosen", base.chosen) > 0.5
    return replace(base, chosen=chosen, **arrays)
