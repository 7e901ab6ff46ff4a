"""A design with its dispatch: the values of every measure's decisions.

A measure's values are a frozen dataclass of arrays with a row for each unit. A vector is part of
the design. A matrix is part of the dispatch, and has a column for each snapshot.
"""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypeVar

import numpy as np

from feederplan.arrays import Bools, Ints, is_zero
from feederplan.model.problem import Problem
from feederplan.model.snapshots import Snapshots

if TYPE_CHECKING:
    from feederplan.model.measure import Measure

Values = TypeVar("Values")
Merge: TypeAlias = Callable[[Field, np.ndarray, np.ndarray], np.ndarray]
INTEGER = {"integer": True}  # the metadata of a field that takes no fractions


@dataclass(frozen=True)
class Decisions:
    by_measure: Mapping[str, Any]

    def __getitem__(self, measure: "Measure[Values, Any]") -> Values:
        return self.by_measure[measure.key]

    @classmethod
    def initial(cls, problem: Problem, snapshots: Snapshots) -> Self:
        """Nothing built and nothing controlled."""
        return cls({each.key: each.initial(snapshots) for each in problem.measures})

    def with_values(self, measure: "Measure[Values, Any]", values: Values) -> Self:
        return type(self)({**self.by_measure, measure.key: values})

    def spread_over(self, problem: Problem, snapshots: Snapshots) -> Self:
        """The same design, with the dispatch of its first scenario as a start for these."""
        period = snapshots.period
        is_in_order = np.array_equal(period, np.arange(len(period)))

        def spread(_: Field, own: np.ndarray, __: np.ndarray) -> np.ndarray:
            is_same = own.ndim == 1 or (is_in_order and own.shape[1] == len(period))
            return own if is_same else own.take(period, axis=1)

        taken = self._merged(self, spread)
        return type(self)({m.key: m.clipped(taken[m], snapshots) for m in problem.measures})

    def during(self, snapshots: Bools) -> Self:
        return self._merged(self, lambda _, a, __: a if a.ndim == 1 else a[:, snapshots])

    def halfway_to(self, other: "Decisions") -> Self:
        """Integers stay as they are here."""
        return self._merged(other, lambda f, a, b: a if f.metadata else (a + b) / 2)

    def with_design(self, other: "Decisions") -> Self:
        return self._merged(other, lambda _, own, theirs: theirs if own.ndim == 1 else own)

    def with_dispatch(self, other: "Decisions", snapshots: Ints) -> Self:
        """`other` has the dispatch of just these snapshots."""

        def overwritten(_: Field, own: np.ndarray, theirs: np.ndarray) -> np.ndarray:
            if (own := own.copy()).ndim == 2:
                own[:, snapshots] = theirs
            return own

        return self._merged(other, overwritten)

    def integers(self, problem: Problem, *, with_dispatch: bool = False) -> bytes:
        """Equal for two designs exactly if their integer decisions are."""
        arrays = []
        for measure in problem.measures:
            values = self[measure]
            marked = [getattr(values, f.name) + 0 for f in fields(values) if f.metadata]
            if measure.traits.has_integer_design:
                arrays += [measure.in_use(values).units, *(a for a in marked if a.ndim == 1)]
            arrays += [a for a in marked if with_dispatch and a.ndim == 2]
        return b"".join(each.tobytes() for each in arrays)

    def digest(self) -> np.ndarray:
        """Equal for two exactly if all their decisions are."""
        digest = hashlib.sha256()
        for values in self.by_measure.values():
            for array in vars(values).values():
                digest.update(b"0" if is_zero(array) else np.ascontiguousarray(array).data)
        return np.frombuffer(digest.digest(), np.uint8)

    def _merged(self, other: "Decisions", merge: Merge) -> Self:
        def merged(own: Any, theirs: Any) -> Any:
            pairs = ((f, getattr(own, f.name), getattr(theirs, f.name)) for f in fields(own))
            return replace(own, **{pair[0].name: merge(*pair) for pair in pairs})

        return type(self)({k: merged(v, other.by_measure[k]) for k, v in self.by_measure.items()})
