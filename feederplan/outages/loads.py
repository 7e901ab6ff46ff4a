"""What the elements draw during an outage, at each step of the series and under forecast errors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy import sparse

from feederplan.arrays import Bools, Complexes, Floats, Ints, incidence, rank
from feederplan.grid.columns import flags, numbers
from feederplan.outages.wiring import Wiring
from feederplan.rules.flexible_loads import FlexibleLoads
from feederplan.series import (
    HOURS_PER_YEAR,
    Profiles,
    Realisation,
    Setpoints,
    in_service,
    undispatched,
)
from feederplan.study import Study
from feederplan.study.measure_tables import Storage
from feederplan.study.outage_tables import Security
from feederplan.study.planning_tables import Uncertainty, budget_count

ELEMENTS = ("load", "sgen", "storage")
LOAD, SGEN, STORAGE = range(3)
LEVELS = 20  # of caps that share a shape, in the search for critical steps. More take more memory.


@dataclass(frozen=True)
class Loads:
    """A row for each load, generator and storage unit in service. What is drawn is positive."""

    kind: Ints
    junction: Ints  # -1 where nothing is supplied
    cluster: Ints  # that shares a budget
    size: Complexes  # times its shapes, what it draws
    p_shape: Ints
    q_shape: Ints
    rating: Floats  # of a generator
    most_mw: Floats  # of a load that is dimmed or capped
    support_mw: Floats  # what storage gives
    shapes: Floats  # steps by shapes
    steps: Ints  # of the series, for each row of `shapes`
    hours: Floats  # a year, of each
    errors: Uncertainty

    @classmethod
    def of(
        cls, wiring: Wiring, study: Study, profiles: Profiles, clusters: Mapping[int, int]
    ) -> Self:
        """A bus without a cluster is one of its own, which makes a budget by cluster no limit."""
        security, tables = (
            study.security or Security(),
            [in_service(wiring.net, e) for e in ELEMENTS],
        )
        (loads, sgens, units), steps = tables, len(profiles.day)
        kind = np.repeat(np.arange(3), [len(table) for table in tables])
        buses = np.concatenate([table.bus.to_numpy(int) for table in tables])
        junction = wiring.circuit.junctions(buses)
        junction = np.where((junction >= 0) & wiring.is_alive[junction], junction, -1)
        signs = np.array(
            [1, -(security.generation == "scheduled"), security.storage == "scheduled"]
        )
        size = np.concatenate([_power(table) for table in tables]) * signs[kind] * (junction >= 0)
        is_new = np.concatenate([flags(table, "planned") for table in tables])

        def shapes(of_loads: pd.Series) -> Ints:
            named = zip((of_loads, profiles.sgen, profiles.storage), tables, strict=True)
            each = [shape.reindex(table.index).to_numpy(float) for shape, table in named]
            return np.concatenate(each)

        p_shape, q_shape = shapes(profiles.load_p), shapes(profiles.load_q)
        size = np.where(np.isnan(p_shape) & ~(is_new & (kind == SGEN)), 0, size)
        by_cluster = study.uncertainty.scope == "cluster"
        hours = profiles.hours_per_year
        return cls(
            kind=kind,
            junction=junction,
            cluster=np.array([clusters.get(bus, -1 - bus) * by_cluster for bus in buses], int),
            size=size,
            p_shape=np.nan_to_num(p_shape, nan=profiles.new_pv).astype(int),
            q_shape=np.nan_to_num(q_shape, nan=profiles.new_pv).astype(int),
            rating=np.pad(numbers(sgens, "p_mw").clip(0), (len(loads), len(units))),
            most_mw=np.append(
                _most_mw(study, wiring.net), np.full(len(sgens) + len(units), np.inf)
            ),
            support_mw=np.pad(_support_mw(study, units), (len(loads) + len(sgens), 0)),
            shapes=profiles.shapes,
            steps=np.arange(steps),
            hours=np.full(steps, HOURS_PER_YEAR / steps) if hours is None else hours,
            errors=study.uncertainty,
        )

    def at_steps(self, steps: Ints) -> Self:
        """Of the whole series, only these."""
        return replace(self, shapes=self.shapes[steps], steps=steps, hours=self.hours[steps])

    def flattened(self) -> Self:
        """With a shape of its own for the loads that are capped, each at about its cap."""
        size, peak = self.size.real, self.shapes.max(axis=0)[self.p_shape]
        capped = np.flatnonzero((size * peak > self.most_mw) & (size > 0))
        level = np.ceil(LEVELS * self.most_mw[capped] / (size * peak)[capped]).astype(int)
        (shape, level), own = np.unique([self.p_shape[capped], level], axis=1, return_inverse=True)
        flat = np.minimum(self.shapes[:, shape], self.shapes.max(axis=0)[shape] * level / LEVELS)
        p_shape = self.p_shape.copy()
        p_shape[capped] = self.shapes.shape[1] + own
        return (
            replace(self, shapes=np.hstack([self.shapes, flat]), p_shape=p_shape)
            if len(capped)
            else self
        )

    def by_shape(self, size: int) -> Complexes:
        """Junctions by shapes. Times the shapes at a step, it is what the junctions draw."""
        sums = np.zeros((size + 1, self.shapes.shape[1]), complex)
        np.add.at(sums, (self.junction, self.p_shape), self.size.real)
        np.add.at(sums, (self.junction, self.q_shape), 1j * self.size.imag)
        return sums[:-1]

    def to_junctions(self, size: int) -> sparse.csr_array:
        return incidence(self.junction, size)

    def peak_mw(self, junctions: Bools) -> Floats:
        """For each row of marks, the most that the loads there draw together, by the forecast."""
        alone = replace(self, size=self.size * (self.kind == LOAD))
        sums = junctions @ alone.by_shape(junctions.shape[1]).real
        return np.array([(self.shapes @ row).max(initial=0.0) for row in sums])

    @cached_property
    def mean_mw(self) -> Floats:
        """Of each load, over the year."""
        mean = self.hours @ self.shapes / self.hours.sum()
        return (self.size.real * mean[self.p_shape])[self.kind == LOAD]

    @cached_property
    def has_budget(self) -> bool:
        """Whether a budget keeps some elements from being off while the others are."""
        return any(
            0 < budget < members.sum() and share
            for family in self._families
            for _, share, _, budgets in [family]
            for members, budget in budgets
        )

    @cached_property
    def directions(self) -> Complexes:
        """The ways in which active and reactive power can be off."""
        is_uncertain = any(share or shared for _, share, shared, _ in self._families)
        return np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j] if is_uncertain else [0j])

    def drawn(self, rows: Ints, effect: Complexes, *, in_budget: bool = True) -> Complexes:
        """Elements by columns: at these rows of `shapes`, with the errors that raise `effect` most.

        `effect` is that of a MW (real) and a Mvar (imaginary) more, and broadcasts to the result.
        """
        at = self.shapes[rows].T
        most_mw = self.most_mw[:, None]
        p_mw = np.minimum(self.size.real[:, None] * at[self.p_shape], most_mw)
        q_mvar = self.size.imag[:, None] * at[self.q_shape]
        effect = np.broadcast_to(effect, p_mw.shape)
        parts = (p_mw, effect.real), (q_mvar, effect.imag), (p_mw, effect.real)
        for (kind, share, shared, budgets), (power, gain) in zip(
            self._families, parts, strict=True
        ):
            width = np.abs(power) * (self.kind == kind)[:, None]
            if power is p_mw and shared + share:
                width = np.minimum(width, (most_mw - power) / min(filter(None, (shared, share))))
            is_off = np.zeros(power.shape, bool)
            for members, budget in budgets if share else ():
                worth = (np.abs(gain) * width)[members].T
                columns = np.arange(len(worth)).repeat(worth.shape[1])
                is_first = budget > rank(columns, worth.ravel()).reshape(worth.shape).T
                is_off[members] = is_first if in_budget else budget > 0
            error = np.sign(gain) * width * (shared + share * is_off)
            room = (self.rating[:, None] + power).clip(0) if kind == SGEN else np.inf
            power += np.maximum(error, -room)
        return np.minimum(p_mw, most_mw) - self.support_mw[:, None] + 1j * q_mvar

    def setpoints(self, net: pandapowerNet, drawn: Complexes) -> Setpoints:
        """Taps and capacitors stay as they are in the network."""
        load, sgen, storage = (drawn[self.kind == kind] for kind in range(3))
        powers = load.real, load.imag, -sgen.real, -sgen.imag, storage.real, storage.imag
        return undispatched(net, Realisation(*powers))

    @cached_property
    def _families(self) -> list[tuple[int, float, float, list[tuple[Bools, int]]]]:
        """The kind, its own and shared deviation, and who shares a budget of how many."""
        errors, found = self.errors, []
        loads = LOAD, errors.load_deviation, errors.shared_load_deviation
        for (kind, share, shared), budget in (
            (loads, errors.budget_load_p),
            (loads, errors.budget_load_q),
            ((SGEN, errors.pv_deviation, errors.shared_pv_deviation), errors.budget_pv),
        ):
            own, is_on = self.kind == kind, bool(self.size[self.kind == kind].any())
            groups = [own & (self.cluster == each) for each in np.unique(self.cluster[own])]
            budgets = [(members, budget_count(budget, members.sum())) for members in groups]
            found.append((kind, share * is_on, shared * is_on, budgets))
        return found


def lasting_mw_per_mwh(study: Study) -> float:
    """The power that a MWh of full storage keeps up through an outage."""
    storage, hours = study.storage or Storage(), (study.security or Security()).storage_h
    return (storage.soc_max - storage.soc_min) * storage.efficiency / hours


def _power(table: pd.DataFrame) -> Complexes:
    power = numbers(table, "p_mw") + 1j * numbers(table, "q_mvar")
    return np.asarray(power * numbers(table, "scaling"), complex)


def _most_mw(study: Study, net: pandapowerNet) -> Floats:
    """An outage may come at any hour, so only a cap that always holds counts."""
    loads = in_service(net, "load").index
    most = np.full(len(loads), np.inf)
    if study.security and study.security.dimming:
        flexible = FlexibleLoads.of(study, net)
        most[flexible.row[~flexible.may_advance]] = flexible.floor_mw[~flexible.may_advance]
    for each in study.flexibility.connections if study.flexibility else ():
        own = (loads == each.load) & (each.hours is None)
        most[own] = np.minimum(most[own], each.max_kw / 1e3)
    return most


def _support_mw(study: Study, units: pd.DataFrame) -> Floats:
    if study.security is None or study.security.storage != "discharging":
        return np.zeros(len(units))
    power = numbers(units, "sn_mva", numbers(units, "max_p_mw", np.abs(numbers(units, "p_mw"))))
    return np.minimum(power, numbers(units, "max_e_mwh", 0.0) * lasting_mw_per_mwh(study))
