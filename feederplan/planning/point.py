"""A design with its dispatch, and what it costs."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats
from feederplan.grid.radial import Grid
from feederplan.grid.upgrade_options import upgraded_grid
from feederplan.planning.problem import Problem
from feederplan.planning.slots import Slots

SIZES = ("size", "store_p_mw", "store_e_mwh")
POWERS = ("curtailed", "reactive", "charging", "store_reactive")


@dataclass(frozen=True)
class Point:
    """Every decision. Those of the dispatch are elements by slots; reactive power is injected."""

    chosen: Bools  # of `Problem.choices`, one for each branch
    size: Floats  # of each generator
    store_p_mw: Floats
    store_e_mwh: Floats
    curtailed: Floats
    reactive: Floats
    charging: Floats
    store_reactive: Floats
    taps: Floats

    @classmethod
    def idle(cls, problem: Problem, slots: Slots) -> Self:
        """Nothing built and nothing controlled."""
        generators, stores = len(problem.generators.node), len(problem.stores.node)
        return cls(
            problem.choices.option < 0,
            (~problem.generators.is_site).astype(float),
            problem.stores.p_mw,
            problem.stores.e_mwh,
            curtailed=np.zeros((generators, len(slots))),
            reactive=np.zeros((generators, len(slots))),
            charging=np.zeros((stores, len(slots))),
            store_reactive=np.zeros((stores, len(slots))),
            taps=problem.changers.position[:, None].repeat(len(slots), axis=1),
        )

    def spread_over(self, slots: Slots) -> Self:
        """The same design, with the dispatch of its first scenario as a start for these."""
        dispatch = {name: getattr(self, name)[:, slots.period] for name in (*POWERS, "taps")}
        most = slots.curtailable * self.size[:, None]
        return replace(self, **dispatch | {"curtailed": np.minimum(dispatch["curtailed"], most)})

    def halfway_to(self, other: "Point") -> Self:
        """Whole numbers stay as they are here."""
        names = (*SIZES, *POWERS)
        return replace(self, **{n: (getattr(self, n) + getattr(other, n)) / 2 for n in names})

    def has_design_of(self, other: "Point") -> bool:
        """Whether the network and the generators are the same."""
        return bool((self.chosen == other.chosen).all() and (self.size == other.size).all())

    @property
    def has_store(self) -> Bools:
        return (self.store_p_mw > 0) | (self.store_e_mwh > 0)


def grid_at(problem: Problem, point: Point) -> Grid:
    options, taken = problem.choices.options, problem.choices.option[point.chosen]
    if options is None or (taken < 0).all():
        return problem.grid
    return upgraded_grid(problem.grid, options, taken[taken >= 0])


def controlled_injection(problem: Problem, point: Point) -> Complexes:
    """Nodes by slots: what the dispatch adds to the weather."""
    used = point.has_store
    stored = 1j * point.store_reactive[used] - point.charging[used]
    inverters = problem.at_nodes(problem.generators.node, 1j * point.reactive - point.curtailed)
    return inverters + problem.at_nodes(problem.stores.node[used], stored)


def injection_at(problem: Problem, slots: Slots, point: Point) -> Complexes:
    weather = problem.at_nodes(problem.generators.node, slots.available * point.size[:, None])
    return slots.passive + weather + controlled_injection(problem, point)


def investment_cost(problem: Problem, point: Point) -> float:
    """A year's share of all that is built, and the upkeep of new PV (Eq. 25, 27)."""
    pv, stores = problem.generators, problem.stores
    return float(
        problem.choices.annual_cost @ point.chosen
        + pv.sizing.annual_per_mw * (point.size @ pv.is_site)
        + pv.sizing.annual_per_site * (pv.is_site & (point.size > 0)).sum()
        + stores.sizing.annual_per_mw * (point.store_p_mw @ stores.is_site)
        + stores.annual_per_mwh * (point.store_e_mwh @ stores.is_site)
        + stores.sizing.annual_per_site * (stores.is_site & point.has_store).sum()
    )


def hourly_cost(problem: Problem, slots: Slots, point: Point, loss_mw: Floats) -> Floats:
    """By slot: losses and curtailment, less the revenue of new PV (Eq. 13, 26)."""
    efficiency, charging = problem.stores.setting.efficiency, point.charging[point.has_store]
    wasted = np.maximum(charging * (1 - efficiency), charging * (1 - 1 / efficiency)).sum(axis=0)
    delivered = slots.available * point.size[:, None] - point.curtailed
    return (
        problem.loss_price * (loss_mw + wasted)
        + problem.curtailment_price * point.curtailed.sum(axis=0)
        - problem.generators.tariff @ delivered
    )
