"""The upper layer as one mixed-integer model (Eq. 13-22), whose optimum bounds every layout.

It is a relaxation: it sees one scenario, in a few mean periods, through the cone, and the other
measures at their best. Voltages and currents are squared. Part 0 is active and part 1 reactive.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, TypeAlias

import networkx as nx
import numpy as np
import pyomo.environ as pyo

from feederplan.arrays import Complexes, Floats
from feederplan.model.radial.conic_model import drawn_per_square
from feederplan.model.resources_at_best import Resource
from feederplan.planning.lines.arcs import Arcs, Stubs, stubs_of
from feederplan.planning.lines.demand import Demand
from feederplan.topology.space import Space

Model: TypeAlias = pyo.ConcreteModel


@dataclass(frozen=True)
class Data:
    """What the model is built from, and the ranges that follow from it."""

    space: Space
    arcs: Arcs
    demand: Demand
    resources: list[Resource]

    @cached_property
    def stubs(self) -> Stubs:
        return stubs_of(self.space)

    @cached_property
    def injection(self) -> Complexes:
        circuit = self.space.circuit
        is_reached = np.isin(np.arange(len(circuit)), [*self.space.sources, *self.arcs.head])
        return (self.demand.injection + circuit.fixed_injection[:, None]) * is_reached[:, None]

    @cached_property
    def admittances(self) -> Complexes:
        ports, always = self.arcs.ports, self.space.circuit.shunt + self.stubs.always
        return np.concatenate([always, self.stubs.if_opened, ports.y_from, ports.y_to])

    def may_give(self, part: int) -> bool:
        return any(np.any((each.active, each.reactive)[part][1]) for each in self.resources)

    def only_draws(self, part: int) -> bool:
        """Whether this power can only ever flow away from the sources."""
        drawn = np.concatenate(
            [-self.injection.ravel(), self.admittances.conj(), self.arcs.ports.z]
        )
        return bool(((drawn.real, drawn.imag)[part] >= 0).all()) and not self.may_give(part)

    @cached_property
    def bands(self) -> tuple[Floats, Floats]:
        """Where voltage only falls, nothing is above the sources, which tightens Eq. 19."""
        lowest, highest = self.space.bands
        if self.only_draws(0) and self.only_draws(1) and (self.space.ports.ratio == 1).all():
            highest = np.minimum(highest, highest[self.space.sources].max())
        return lowest**2, highest**2

    @cached_property
    def most_mva(self) -> Floats:
        """By arc: its rating, or else all the current that the network could draw."""
        ports, (lowest, highest), current = (
            self.arcs.ports,
            self.space.bands,
            self.arcs.most_current,
        )
        if not self.resources:
            admittance = np.abs(self.admittances).sum() + np.abs(ports.y_from) @ (
                ports.ratio**2 - 1
            )
            drawn = (np.abs(self.injection).max(axis=1) / lowest).sum() + admittance * highest.max()
            current = np.minimum(
                current, drawn * np.exp(np.abs(np.log(self.space.ports.ratio)).sum())
            )
        return current * highest[self.arcs.tail] * ports.ratio


def switching_model(data: Data) -> Model:
    m = Model()
    m.junctions, m.arcs = (
        pyo.RangeSet(0, len(data.injection) - 1),
        pyo.RangeSet(0, len(data.arcs.head) - 1),
    )
    m.periods, m.parts = pyo.RangeSet(0, len(data.demand.hours) - 1), pyo.RangeSet(0, 1)
    m.arriving, m.leaving = _grouped(data.arcs.head.tolist()), _grouped(data.arcs.tail.tolist())
    m.given, m.costs = defaultdict(list), []  # injections by part, junction and period
    add_radiality(m, data)
    add_connection(m, data)
    add_switched_voltages(m, data)
    add_branch_flow(m, data)
    add_resources(m, data)
    add_sources(m, data)
    add_balances(m, data)
    m.cost = pyo.Objective(expr=sum(m.costs))
    m.cuts = pyo.ConstraintList()
    return m


def add_radiality(m: Model, data: Data) -> None:
    """sum of taken over a junction's arriving arcs = supplied, but 0 at a source (Eq. 16)

    A corridor is used at most once, and must be if it is fixed and supplied.
    """
    space, sources = data.space, set(data.space.sources.tolist())
    m.taken = pyo.Var(m.arcs, domain=pyo.Binary)
    m.supplied = pyo.Var(m.junctions, bounds=lambda m, j: (float(space.is_required[j]), 1))
    m.costs += [cost * m.taken[a] for a, cost in enumerate(data.arcs.annual_cost.tolist())]
    in_corridor = _grouped([space.edges[edge].ends for edge in data.arcs.edge])
    is_fixed = {edge.ends: edge.is_fixed for edge in space.edges}

    @m.Constraint(m.junctions)
    def one_parent(m: Model, j: int) -> Any:
        return sum(m.taken[a] for a in m.arriving[j]) + int(j in sources) == m.supplied[j]

    @m.Constraint(list(is_fixed), [0, 1])
    def corridor(m: Model, one: int, other: int, side: int) -> Any:
        used, end = sum(m.taken[a] for a in in_corridor[one, other]), m.supplied[(one, other)[side]]
        return used == end if is_fixed[one, other] else used <= end


def add_connection(m: Model, data: Data) -> None:
    """arriving tokens - leaving tokens >= supplied, with tokens only on taken arcs

    One parent alone allows a detached loop, unless a load on it draws power from a source. So a
    token has to reach each of the other junctions that could lie on a loop.
    """
    is_fed = (data.injection.real.max(axis=1) < 0) & (not data.may_give(0))
    sources, free = data.space.sources.tolist(), nx.Graph(data.space.ends.T.tolist())
    if (data.injection.real <= 0).all():
        free.remove_nodes_from(np.flatnonzero(is_fed).tolist())
    free.remove_nodes_from(sources)
    if not (needy := {j for j in nx.k_core(free, 2) if not is_fed[j]}):
        return
    m.tokens = pyo.Var(m.arcs, domain=pyo.NonNegativeReals)
    m.on_taken = pyo.Constraint(m.arcs, rule=lambda m, a: m.tokens[a] <= len(needy) * m.taken[a])

    @m.Constraint([j for j in m.junctions if j not in sources and m.arriving[j]])
    def tokens_arrive(m: Model, j: int) -> Any:
        kept = sum(m.tokens[a] for a in m.arriving[j]) - sum(m.tokens[a] for a in m.leaving[j])
        return kept >= (m.supplied[j] if j in needy else 0)


def add_switched_voltages(m: Model, data: Data) -> None:
    """lowest switch <= voltage <= highest switch, for junctions and both ends of each arc

    An arc has its junctions' voltages if it is taken, and else none (Eq. 18, 19, 21).
    """
    tail, head, (lowest, highest) = data.arcs.tail.tolist(), data.arcs.head.tolist(), data.bands
    m.voltage = pyo.Var(m.junctions, m.periods, domain=pyo.NonNegativeReals)
    m.sending = pyo.Var(m.arcs, m.periods, domain=pyo.NonNegativeReals)
    m.receiving = pyo.Var(m.arcs, m.periods, domain=pyo.NonNegativeReals)
    m.in_band, m.from_parent = pyo.ConstraintList(), pyo.ConstraintList()

    def in_band(voltage: Any, switch: Any, j: int) -> None:
        m.in_band.add(voltage >= float(lowest[j]) * switch)
        m.in_band.add(voltage <= float(highest[j]) * switch)

    for t in m.periods:
        for j in m.junctions:
            in_band(m.voltage[j, t], m.supplied[j], j)
            if m.arriving[j]:
                m.from_parent.add(m.voltage[j, t] == sum(m.receiving[a, t] for a in m.arriving[j]))
        for a in m.arcs:
            in_band(m.sending[a, t], m.taken[a], tail[a])
            in_band(m.receiving[a, t], m.taken[a], head[a])
        for (j, _), arcs in _grouped(list(zip(tail, head, strict=True))).items():
            rest = m.voltage[j, t] - sum(m.sending[a, t] for a in arcs)
            in_band(rest, m.supplied[j] - sum(m.taken[a] for a in arcs), j)


def add_branch_flow(m: Model, data: Data) -> None:
    """receiving = ratio^2 sending - 2 (r P + x Q) + |z|^2 l; l <= rating^2 taken (Eq. 17, 22)

    An arc carries power only if it is taken, and then at least its head's load where all draws.
    """
    z, ratio = data.arcs.ports.z.tolist(), data.arcs.ports.ratio.tolist()
    rating, most = data.arcs.most_current.tolist(), data.most_mva.tolist()
    load, only_draws = -data.injection[data.arcs.head], [data.only_draws(k) for k in m.parts]
    m.power = pyo.Var(m.parts, m.arcs, m.periods)
    m.current = pyo.Var(m.parts, m.arcs, m.periods, domain=pyo.NonNegativeReals)
    m.voltage_drop, m.if_taken = pyo.ConstraintList(), pyo.ConstraintList()
    for a, t in product(m.arcs, m.periods):
        current = m.current[0, a, t] + m.current[1, a, t]
        drop = 2 * (z[a].real * m.power[0, a, t] + z[a].imag * m.power[1, a, t])
        behind = ratio[a] ** 2 * m.sending[a, t]
        m.voltage_drop.add(m.receiving[a, t] == behind - drop + abs(z[a]) ** 2 * current)
        if np.isfinite(rating[a]):
            m.if_taken.add(current <= rating[a] ** 2 * m.taken[a])
        for k, own_load in enumerate((load[a, t].real, load[a, t].imag)):
            if np.isfinite(most[a]):
                m.if_taken.add(m.power[k, a, t] <= most[a] * m.taken[a])
            if np.isfinite(least := float(own_load) if only_draws[k] else -most[a]):
                m.if_taken.add(m.power[k, a, t] >= least * m.taken[a])


def add_cut(m: Model, data: Data, k: int, a: int, t: int, slope: float) -> Any:
    """l >= 2 slope P - slope^2 ratio^2 sending, a tangent of l v >= P^2 (Eq. 20)"""
    behind = float(slope * data.arcs.ports.ratio[a]) ** 2 * m.sending[a, t]
    return m.cuts.add(m.current[k, a, t] >= 2 * slope * m.power[k, a, t] - behind)


def add_resources(m: Model, data: Data) -> None:
    """least size <= injection <= most size, at the resource's prices"""
    m.size, m.output, m.in_range = pyo.VarList(), pyo.VarList(), pyo.ConstraintList()
    for resource, j in product(data.resources, m.junctions):
        size: Any = 1.0
        if resource.most_size is not None:
            if not resource.most_size[j]:
                continue
            size = m.size.add()
            size.bounds = 0, float(resource.most_size[j])
            m.costs.append(resource.annual_per_size * size)
        for (k, span), t in product(enumerate((resource.active, resource.reactive)), m.periods):
            least, most = (float(np.broadcast_to(end, data.injection.shape)[j, t]) for end in span)
            if least or most:
                m.given[k, j, t].append(output := m.output.add())
                m.in_range.add(output >= least * size)
                m.in_range.add(output <= most * size)
                m.costs.append(
                    (k == 0) * resource.price_per_mwh * float(data.demand.hours[t]) * output
                )


def add_sources(m: Model, data: Data) -> None:
    """sum of the sources' active supply >= -most export

    A line that is open at one end gives anything between nothing and its full charging.
    """
    sources, most = data.space.sources.tolist(), data.space.case.study.limits.max_export_mw
    m.supply, m.charging = pyo.Var(m.parts, sources, m.periods), pyo.VarList()
    for index in m.supply:
        m.given[index].append(m.supply[index])
    if most is not None:
        m.export = pyo.Constraint(m.periods, rule=lambda m, t: sum(m.supply[0, :, t]) >= -most)
    full = (data.stubs.if_opened * data.bands[1]).tolist()
    for k, j, t in product(m.parts, np.flatnonzero(full).tolist(), m.periods):
        m.given[k, j, t].append(charging := m.charging.add())
        charging.bounds = tuple(sorted((0, (-full[j].real, full[j].imag)[k])))


def add_balances(m: Model, data: Data) -> None:
    """injection + arriving flow = leaving flows + losses + shunts; losses have a price

    Eq. 13, 14 and 15.
    """
    shunt, injection = (data.space.circuit.shunt + data.stubs.always).conj(), data.injection
    series, at_tail, at_head = drawn_per_square(data.arcs.ports).transpose(1, 0, 2).tolist()
    price = (data.space.case.study.economics.loss_price_per_mwh * data.demand.hours).tolist()

    def lost_at_head(k: int, a: int, t: int) -> Any:
        current = m.current[0, a, t] + m.current[1, a, t]
        return series[k][a] * current + at_head[k][a] * m.receiving[a, t]

    @m.Constraint(m.parts, m.junctions, m.periods)
    def balance(m: Model, k: int, j: int, t: int) -> Any:
        arriving = sum(m.power[k, a, t] - lost_at_head(k, a, t) for a in m.arriving[j])
        leaving = sum(m.power[k, a, t] + at_tail[k][a] * m.sending[a, t] for a in m.leaving[j])
        own, drawn = (float((each.real, each.imag)[k]) for each in (injection[j, t], shunt[j]))
        return own + sum(m.given[k, j, t]) + arriving == leaving + drawn * m.voltage[j, t]

    for t in m.periods:
        for a in np.flatnonzero(data.arcs.is_counted).tolist():
            m.costs.append(price[t] * (lost_at_head(0, a, t) + at_tail[0][a] * m.sending[a, t]))
        for j in np.flatnonzero(data.stubs.loss_mw).tolist():
            m.costs.append(price[t] * float(data.stubs.loss_mw[j]) * m.voltage[j, t])


def _grouped(keys: list[Any]) -> dict[Any, list[int]]:
    places = defaultdict(list)
    for place, key in enumerate(keys):
        places[key].append(place)
    return places
