"""A broken limit: which, where, when and by how much."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from feederplan.arrays import Floats, Ints
from feederplan.phrases import SCENARIOS, name_of


@dataclass(frozen=True)
class Kind:
    """How a limit is measured. An excess of `grave` is about as bad under every limit."""

    words: str
    unit: str
    tolerance: float
    severe: float
    sign: int = 1  # -1 for a lower limit


ANY = -1.0  # the tolerance of a limit that is broken wherever it has a value

KINDS = {
    "convergence": Kind("the power flow has no solution", "", ANY, 1e-3),
    "unsupplied": Kind("is cut off from every source", "MW", ANY, 1e-4),
    "settling": Kind("the local rules do not settle", "", ANY, 1e-3),
    "no_tie": Kind("has no tie to resupply it", "MW", 0, 1),
    "vm_min": Kind("the voltage", "pu", 1e-4, 0.01, sign=-1),
    "vm_max": Kind("the voltage", "pu", 1e-4, 0.01),
    "vm_rise": Kind("the voltage rise from the busbar above", "pu", 1e-4, 0.01),
    "vm_drop": Kind("the voltage drop from the busbar above", "pu", 1e-4, 0.01),
    "loading": Kind("the loading", "%", 0.1, 10),
    "export": Kind("the export", "MW", 5e-4, 0.5),
    "reverse_flow": Kind("the export", "MW", 5e-4, 0.5),
    "penetration": Kind("the PV rating", "MW", 5e-4, 0.5),
    "curtailment": Kind("the year's curtailment", "MWh", 0.05, 100),
    "generator_power": Kind("the output outside its range", "MW", 5e-6, 0.1),
    "reactive_power": Kind("the reactive power outside its range", "Mvar", 5e-5, 0.1),
    "storage_power": Kind("the power outside its range", "MW", 5e-5, 0.1),
    "storage_energy": Kind("the day's swing of stored energy", "MWh", 5e-4, 0.1),
    "storage_return": Kind("the day's change of stored energy", "MWh", 5e-4, 0.1),
    "demand_power": Kind("the shift outside its range", "MW", 5e-6, 0.1),
    "demand_hours": Kind("the day's time of dimming", "h", 1e-6, 1),
    "demand_energy": Kind("the energy that is not made up in time", "MWh", 2e-5, 0.1),
    "tap": Kind("the distance from an allowed tap position", "steps", 1e-6, 1),
    "shunt_step": Kind("the distance from an allowed number of steps", "steps", 1e-6, 1),
    "realisation": Kind("the distance from the uncertainty set", "MW", 5e-6, 0.1),
}


@dataclass(frozen=True)
class Violation:
    """One limit at one place, at its worst."""

    limit: str
    place: str  # a table of the network, "cluster" or "network"
    place_index: int | None
    scenario: str
    value: float
    allowed: float
    periods: int = 1  # in how many it is broken
    period: int | None = None
    step: int | None = None
    time: str | None = None
    place_label: str | None = None
    case: str | None = None  # the planning case's name
    outage: str | None = None  # what is out, while supply is restored in the best way

    @property
    def excess(self) -> float:
        return KINDS[self.limit].sign * (self.value - self.allowed)

    @property
    def severity(self) -> float:
        return self.excess / KINDS[self.limit].severe

    def __str__(self) -> str:
        if self.outage is None:
            return self._words()
        if self.limit == "no_tie":
            return (
                f"an outage of {self.outage} cuts off {self.value:,.3f} MW that no tie resupplies"
            )
        return f"in an outage of {self.outage}, {self._words()}"

    def _words(self) -> str:
        kind = KINDS[self.limit]
        place = name_of(self.place, self.place_index, self.place_label)
        if self.limit == "unsupplied":
            return f"{place} {kind.words}"
        if self.limit == "convergence":
            return f"{kind.words}{self._when()}"
        if self.limit == "settling":
            return f"{kind.words}{f' at {place}' * (self.place != 'network')}{self._when()}"
        digits = {"pu": 4, "%": 1}.get(kind.unit, 3)
        return (
            f"{kind.words} {'at' if self.place == 'bus' else 'of'} {place} is"
            f" {self.value:,.{digits}f} {kind.unit}, {self.excess:,.{digits}f}"
            f" {'above' if kind.sign > 0 else 'below'} its limit of {self.allowed:.6g}"
            f"{self._when()}"
        )

    def _when(self) -> str:
        if self.limit == "penetration":
            return ""
        when = ""
        if self.time is not None:
            when = f", at {self.time[:16].replace('T', ' ')}"
        elif self.case is not None:
            when = f", in the case {self.case!r}"
        elif self.period is not None:
            when = f", in period {self.period}"
        return f"{when}, {SCENARIOS.get(self.scenario, f'in {self.scenario!r}')}"


@dataclass(frozen=True)
class LimitCheck:
    """One limit at some places (rows) over some periods. NaN: it does not apply there."""

    limit: str
    place: str
    index: Ints | None  # None for the network as a whole
    value: Floats
    allowed: Floats | float  # by place and period, by place, or one for all

    @property
    def _allowed(self) -> Floats:
        return (
            np.reshape(self.allowed, (-1, 1))
            if np.ndim(self.allowed) < 2
            else np.asarray(self.allowed)
        )

    def allowed_at(self, index: int | None) -> float:
        """At one place, in the first period."""
        row = 0 if self.index is None else self.index.tolist().index(index)
        return float(np.broadcast_to(self._allowed, self.value.shape)[row, 0])

    def past_tolerance(self) -> Floats:
        """Positive where the limit is broken, on the common scale of severity."""
        kind = KINDS[self.limit]
        past = self.value - (self._allowed + kind.sign * kind.tolerance)
        past *= kind.sign / kind.severe
        return np.fmax(past, -np.inf, out=past)

    def violations(self, scenario: str) -> list[Violation]:
        """The broken places. `period` counts the columns."""
        past = self.past_tolerance()
        counts = (past > 0).sum(axis=1)
        allowed = np.broadcast_to(self._allowed, past.shape)
        rows = np.flatnonzero(counts)
        return [
            Violation(
                self.limit,
                self.place,
                None if self.index is None else int(self.index[row]),
                scenario,
                float(self.value[row, column]),
                float(allowed[row, column]),
                periods=int(counts[row]),
                period=int(column),
            )
            for row, column in zip(rows, past[rows].argmax(axis=1), strict=True)
        ]


def worst_excess(checks: Iterable[LimitCheck]) -> Floats:
    """Checks by periods: how far the worst place is past its limit, or short of it."""
    return np.array([check.past_tolerance().max(axis=0, initial=-np.inf) for check in checks])


def most_severe(violations: Iterable[Violation]) -> tuple[Violation, ...]:
    """The worst of each limit and place, the most severe first. A scenario's counts add up."""
    groups: dict[tuple[str, str, int | None, str | None], list[Violation]] = {}
    for found in violations:
        groups.setdefault((found.limit, found.place, found.place_index, found.outage), []).append(
            found
        )
    merged = []
    for group in groups.values():
        worst = max(group, key=lambda found: found.excess)
        count = sum(found.periods for found in group if found.scenario == worst.scenario)
        merged.append(replace(worst, periods=count))
    return tuple(sorted(merged, key=lambda found: -found.severity))


def one_of_each(violations: Iterable[Violation]) -> list[Violation]:
    """The most severe violation of each limit."""
    first: dict[str, Violation] = {}
    for found in most_severe(violations):
        first.setdefault(found.limit, found)
    return list(first.values())
