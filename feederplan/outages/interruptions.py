"""How often and for how long each load is without supply, from one fault at a time.

The nearest breakers clear a fault. The zone between the nearest switches then waits for the repair.
A load outside it waits for the switching, if it reaches a source, or a tie that holds the limits.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from feederplan.arrays import Bools, Floats, Ints
from feederplan.errors import InputError
from feederplan.grid.columns import numbers
from feederplan.grid.tree import components
from feederplan.outages.strain import Judge
from feederplan.outages.wiring import Switching, reached
from feederplan.outages.zones import BREAKER, DISCONNECTOR, SOLID, Switchgear
from feederplan.series import in_service
from feederplan.study.outage_tables import Reliability


@dataclass(frozen=True)
class Interruptions:
    """A year's expectation for each load in service."""

    load: Ints
    customers: Floats
    mean_mw: Floats
    failures_per_year: Floats
    outage_h: Floats
    refused_transfers: int  # zones after whose fault a tie is there, but breaks a limit

    @property
    def saifi(self) -> float:
        return self._by_customer(self.failures_per_year)

    @property
    def saidi_h(self) -> float:
        return self._by_customer(self.outage_h)

    @property
    def ens_mwh(self) -> float:
        return float(self.mean_mw @ self.outage_h)

    def _by_customer(self, values: Floats) -> float:
        return (
            float(self.customers @ values / self.customers.sum()) if self.customers.any() else 0.0
        )


@dataclass(frozen=True)
class Faults:
    """A network's faults, with any of its ties and any further disconnectors."""

    judge: Judge
    setting: Reliability
    holds: dict[Switching, bool] = field(default_factory=dict)  # the transfers tried so far

    @cached_property
    def gear(self) -> Switchgear:
        return Switchgear.of(self.judge.wiring, self.setting)

    def interruptions(
        self,
        gear: Switchgear | None = None,
        is_tie: Bools | None = None,
        *,
        has_limits: bool = True,
    ) -> Interruptions:
        gear, setting = self.gear if gear is None else gear, self.setting
        is_tie = self.judge.wiring.is_tie if is_tie is None else is_tie
        trips, zones = _Parts(gear, DISCONNECTOR), _Parts(gear, SOLID)
        is_fed = zones.fed()
        is_live = (gear.faults >= 0) & is_fed[gear.faults] & (gear.failures_per_year > 0)
        at, rate, repair_h = (
            gear.faults[is_live],
            gear.failures_per_year[is_live],
            gear.repair_h[is_live],
        )
        faulted, first, of_fault = np.unique(zones.part[at], return_index=True, return_inverse=True)
        areas, of_zone = np.unique(trips.part[at[first]], return_inverse=True)
        is_supplied = (gear.loads >= 0) & is_fed[gear.loads]
        is_tripped = ~trips.fed_without(areas)[:, trips.part[gear.loads]][of_zone] & is_supplied
        isolated = zones.fed_without(faulted)
        restored, refused = self._transferred(gear, zones, faulted, isolated, is_tie, has_limits)
        chance = setting.transfer_probability
        waits = (chance * ~restored + (1 - chance) * ~isolated)[:, zones.part[gear.loads]]
        switching_h = np.minimum(setting.switching_h, repair_h)
        count, short, long = (
            np.bincount(of_fault, rate * hours, len(faulted)).astype(float)
            for hours in (1, switching_h, repair_h - switching_h)
        )
        loads = in_service(self.judge.wiring.net, "load")
        return Interruptions(
            load=loads.index.to_numpy(int),
            customers=numbers(loads, "customers", 1.0) * is_supplied,
            mean_mw=self.judge.loads.mean_mw.clip(0),
            failures_per_year=count @ is_tripped,
            outage_h=short @ is_tripped + long @ (waits * is_tripped),
            refused_transfers=refused,
        )

    def _transferred(
        self,
        gear: Switchgear,
        zones: "_Parts",
        faulted: Ints,
        fed: Bools,
        is_tie: Bools,
        has_limits: bool,
    ) -> tuple[Bools, int]:
        """Faulted zones by zones: what has supply once ties have closed, one after the other."""
        ties = np.flatnonzero(is_tie)
        buses, own = gear.joints[0].reshape(2, -1), gear.faults[: len(is_tie)]
        tie_ends, tie_zone = zones.part[buses[:, ties]], zones.part[own[ties]]
        touched = zones.part[np.vstack([np.where(buses < 0, own, buses), own])]
        is_usable = (np.vstack([tie_ends, tie_zone])[:, None] != faulted[:, None]).all(axis=0)
        is_closed = np.zeros(is_usable.shape, bool)
        unlimited = zones.fed_without(faulted, [tie_ends[:, some] for some in is_usable])
        if not has_limits:
            return unlimited, 0
        fed = fed.copy()
        while (is_useful := is_usable & (fed[:, tie_ends[0]] != fed[:, tie_ends[1]])).any():
            waiting = np.flatnonzero(is_useful.any(axis=1))
            tried = is_useful[waiting].argmax(axis=1)
            is_usable[waiting, tried] = False
            is_closed[waiting, tried] = True
            states = [
                Switching(
                    tuple(np.flatnonzero((touched == faulted[zone]).any(axis=0)).tolist()),
                    tuple(ties[is_closed[zone]].tolist()),
                )
                for zone in waiting
            ]
            is_closed[waiting, tried] = self._hold(states)
            closed = [tie_ends[:, some] for some in is_closed[waiting]]
            fed[waiting] = zones.fed_without(faulted[waiting], closed)
        return fed, int((unlimited & ~fed)[:, zones.part[gear.loads]].any(axis=1).sum())

    def _hold(self, states: list[Switching]) -> list[bool]:
        new = [state for state in dict.fromkeys(states) if state not in self.holds]
        try:
            self.holds.update((way.state, way.holds) for way in self.judge.strains(new))
        except InputError:  # a loop through a busbar that the power flow cannot split
            for state in new:
                self.holds[state] = len(new) > 1 and self._hold([state])[0]
        return [self.holds[state] for state in states]


class _Parts:
    """The parts that devices above `most` separate."""

    def __init__(self, gear: Switchgear, most: int) -> None:
        self.part = components(len(gear), gear.edges(most))
        self.edges = self.part[gear.edges(BREAKER, most + 1)]
        self.size = int(self.part.max()) + 1
        # A last vertex feeds all sources, so that a part with a source can be taken out too.
        feeds = [np.full(len(gear.sources), self.size), self.part[gear.sources]]
        self.edges = np.hstack([self.edges, feeds])

    def fed(self) -> Bools:
        """By vertex, in the normal state."""
        return self.fed_without(np.array([-1]))[0, self.part]

    def fed_without(self, parts: Ints, ties: list[Ints] | None = None) -> Bools:
        """For each of these parts, the parts that have supply while it is out."""
        edges = [np.where(self.edges == part, -1, self.edges) for part in parts.tolist()]
        if ties is not None:
            edges = [np.hstack(pair) for pair in zip(edges, ties, strict=True)]
        return reached(self.size + 1, edges, np.array([self.size]))[:, :-1]
