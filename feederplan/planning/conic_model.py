"""PV and storage on the forecast, in the branch-flow model with its cone."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from feederplan.arrays import Bools, Floats, Ints, incidence
from feederplan.grid.branches import TRAFO
from feederplan.planning.blocks import Blocks, Term
from feederplan.planning.cone import (
    Arcs,
    BranchFlow,
    add_balances,
    add_branch_flow,
    add_sources,
    at_places,
    series_limit,
)
from feederplan.planning.equipment import Sizing
from feederplan.planning.point import Point
from feederplan.planning.problem import Problem
from feederplan.planning.slots import Slots
from feederplan.planning.storage import add_daily_cycle

CRUMB_MW = 1e-6


@dataclass
class ConicModel:
    """The model while it is stated. `decisions` has the variables behind each field of `Point`."""

    problem: Problem
    slots: Slots
    blocks: Blocks = field(default_factory=Blocks)
    given: tuple[list[Term], list[Term]] = field(default_factory=lambda: ([], []))
    costs: list[tuple[Floats | float, Ints]] = field(default_factory=list)
    decisions: list[tuple[str, float, Ints]] = field(default_factory=list)

    def injects(self, part: int, nodes: Ints, sign: float, variables: Ints) -> None:
        self.given[part].append(at_places(nodes, len(self.problem.grid), sign, variables))

    def burnt_mwh(self, values: Floats) -> float:
        """What storage loses in a year by charging and discharging at once."""
        flows = [values[variables] for name, _, variables in self.decisions if name == "charging"]
        efficiency = self.problem.stores.setting.efficiency
        both = np.minimum(*flows) @ self.slots.hours if flows else np.zeros(1)
        return float(both.sum() * (1 / efficiency - efficiency))

    def point(self, values: Floats) -> Point:
        found: dict[str, Any] = {}
        for name, sign, variables in self.decisions:
            amounts = np.where(np.abs(values[variables]) < CRUMB_MW, 0.0, values[variables])
            found[name] = found.get(name, 0.0) + sign * amounts
        return replace(Point.idle(self.problem, self.slots), **found)


def conic_model(problem: Problem) -> tuple[ConicModel, BranchFlow]:
    model = ConicModel(problem, Slots.of(problem))
    size = _add_generation(model)
    if problem.study.limits.curtailment_share and len(size):
        _add_curtailment(model, size)
    if problem.generators.reactive_share:
        reach = problem.generators.reactive_share * problem.generators.rating
        _add_reactive_power(model, "reactive", problem.generators.node, size, reach)
    if len(problem.stores.node):
        _add_storage(model)
    flow = _add_network(model)
    model.blocks.minimise(*model.costs)
    return model, flow


def _add_network(model: ConicModel) -> BranchFlow:
    """Eq. 14-22 with every line in place."""
    problem, blocks, grid = model.problem, model.blocks, model.problem.grid
    is_source, limits = grid.tree.parent < 0, problem.limits
    lowest, highest = (
        np.where(is_source, grid.source_vm_pu, band)[:, None]
        for band in (limits.vm_min_pu, limits.vm_max_pu)
    )
    voltage = blocks.variables("voltage", model.slots.passive.shape, lowest**2, highest**2)
    head = np.flatnonzero(~is_source)
    ports, is_counted = (
        grid.branch.take(head),
        ~np.isin(head, grid.part_node[grid.parts.kind > TRAFO]),
    )
    most_current = series_limit(ports, limits.loading_percent[head], highest[head, 0])
    arcs = Arcs(grid.tree.parent[head], head, ports, is_counted, most_current)
    in_place = blocks.variables("in_place", len(head), 1.0, 1.0)
    flow = add_branch_flow(blocks, arcs, voltage[arcs.tail], voltage[head], in_place)
    sources, most_export = np.flatnonzero(is_source), problem.study.limits.max_export_mw
    supplies = add_sources(blocks, sources, voltage.shape, most_export)
    for terms, supply in zip(model.given, supplies, strict=True):
        terms.append(supply)
    injection = model.slots.passive + grid.fixed_injection[:, None]
    add_balances(blocks, flow, voltage, grid.shunt, injection, model.given)
    price = problem.loss_price * model.slots.hours
    losses = [*flow.losses(), (grid.stub_loss_mw[:, None], voltage)]
    model.costs += [(factor * price, variables) for factor, variables in losses]
    return flow


def _add_generation(model: ConicModel) -> Ints:
    """Eq. 25 and 26."""
    problem, slots, pv = model.problem, model.slots, model.problem.generators
    most = min(pv.sizing.most_mw, problem.ceiling_mw)
    is_open = _add_siting(model, "pv", pv.sizing, pv.is_site.sum())
    size = _add_size(model, "size", pv.is_site, 1.0, is_open, (pv.sizing.least_mw, most))
    revenue = pv.tariff * (slots.available @ slots.hours)
    model.costs.append((pv.sizing.annual_per_mw * pv.is_site - revenue, size))
    cells = pv.node[:, None] * len(slots) + np.arange(len(slots))
    output = incidence(cells, slots.passive.size, slots.available)
    model.given[0].append((output, np.broadcast_to(size[:, None], cells.shape)))
    return size


def _add_curtailment(model: ConicModel, size: Ints) -> None:
    problem, slots, blocks = model.problem, model.slots, model.blocks
    curtailed = blocks.variables("curtailed", slots.available.shape)
    blocks.rows("weather", (1.0, curtailed), (-slots.curtailable, size[:, None]), at_most=0.0)
    allowed = problem.study.limits.curtailment_share * (slots.available @ slots.hours)
    blocks.rows(
        "curtailment_cap",
        (incidence(np.zeros_like(curtailed), 1, slots.hours), curtailed),
        (incidence(np.zeros_like(size), 1, -allowed), size),
        at_most=0.0,
    )
    price = problem.curtailment_price + problem.generators.tariff
    model.costs.append((price[:, None] * slots.hours, curtailed))
    model.injects(0, problem.generators.node, -1.0, curtailed)
    model.decisions.append(("curtailed", 1.0, curtailed))


def _add_reactive_power(
    model: ConicModel, name: str, nodes: Ints, size: Ints, reach: Floats
) -> None:
    reactive = model.blocks.variables(name, (len(nodes), len(model.slots)), -np.inf)
    limit = (-reach[:, None], np.broadcast_to(size[:, None], reactive.shape))
    for way, sign in (("gives", 1.0), ("takes", -1.0)):
        model.blocks.rows(f"{name}_{way}", (sign, reactive), limit, at_most=0.0)
    model.injects(1, nodes, 1.0, reactive)
    model.decisions.append((name, 1.0, reactive))


def _add_storage(model: ConicModel) -> None:
    """Eq. 27 and 31-34."""
    problem, slots, stores = model.problem, model.slots, model.problem.stores
    setting, sizing, is_site = stores.setting, stores.sizing, stores.is_site
    most_mw = min(sizing.most_mw, problem.ceiling_mw)
    most_mwh = setting.max_mwh_per_bus
    if most_mwh is None:
        most_mwh = 24 * most_mw / stores.usable_share + setting.min_mwh_per_site
    is_open = _add_siting(model, "storage", sizing, is_site.sum())
    spans = (sizing.least_mw, most_mw), (setting.min_mwh_per_site, most_mwh)
    power = _add_size(model, "store_p_mw", is_site, stores.p_mw, is_open, spans[0])
    energy = _add_size(model, "store_e_mwh", is_site, stores.e_mwh, is_open, spans[1])
    model.costs += [
        (sizing.annual_per_mw * is_site, power),
        (stores.annual_per_mwh * is_site, energy),
    ]
    idle = np.zeros((len(is_site), len(slots)))
    charge, discharge = add_daily_cycle(model.blocks, stores, slots, power, energy, idle == 0, idle)
    wasted = 1 - setting.efficiency, 1 / setting.efficiency - 1
    for flow, sign, share in zip((charge, discharge), (1.0, -1.0), wasted, strict=True):
        model.costs.append((problem.loss_price * share * slots.hours, flow))
        model.injects(0, stores.node, -sign, flow)
        model.decisions.append(("charging", sign, flow))
    if stores.reactive_share:
        reach = np.full(len(is_site), stores.reactive_share)
        _add_reactive_power(model, "store_reactive", stores.node, power, reach)


def _add_siting(model: ConicModel, name: str, sizing: Sizing, sites: int) -> Ints:
    """Whether each site is built. Without rules that make it a yes or no, all are."""
    least = 0.0 if sizing.is_lumpy else 1.0
    is_open = model.blocks.variables(f"{name}_site", sites, least, 1.0, integer=sizing.is_lumpy)
    if sites > sizing.most_sites:
        count = incidence(np.zeros_like(is_open), 1)
        model.blocks.rows(f"{name}_sites", (count, is_open), at_most=sizing.most_sites)
    model.costs.append((sizing.annual_per_site, is_open))
    return is_open


def _add_size(
    model: ConicModel,
    name: str,
    is_site: Bools,
    given: Floats | float,
    is_open: Ints,
    span: tuple[float, float],
) -> Ints:
    """The size of every unit: within `span` at an open site, and as given if it exists."""
    least, most = np.where(is_site, 0.0, given), np.where(is_site, span[1], given)
    size = model.blocks.variables(name, len(is_site), least, most)
    model.blocks.rows(f"least_{name}", (1.0, size[is_site]), (-span[0], is_open), at_least=0.0)
    model.blocks.rows(f"most_{name}", (1.0, size[is_site]), (-span[1], is_open), at_most=0.0)
    model.decisions.append((name, 1.0, size))
    return size
