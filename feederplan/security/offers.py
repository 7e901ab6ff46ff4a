"""All that may be built for outages, and the network with some of it."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints, rank
from feederplan.case import Case
from feederplan.grid.branches import ENDS, LINE, Branches
from feederplan.grid.radial import build_grid
from feederplan.grid.redundancy import without_each
from feederplan.grid.two_ports import TwoPorts
from feederplan.grid.upgrade_options import UpgradeOptions, apply_upgrades, branch_options
from feederplan.outages.forest import Forest
from feederplan.outages.wiring import Route, Switching, Wiring
from feederplan.plan import Investment
from feederplan.security.reserves import Reserves
from feederplan.topology.switching import line_annuity, line_investment, switched_net

AS_IT_IS, BUILT = -1, -2  # in place of an upgrade. A candidate as it is does not exist.


@dataclass(frozen=True)
class Design:
    chosen: Bools  # an option for each route
    storage_mw: Floats  # at each site


@dataclass(frozen=True)
class Offers:
    """The options stand by route, and each route's first leaves it as it is."""

    case: Case
    wiring: Wiring  # of the network with nothing built, but every candidate as a tie
    routes: dict[Route, int]
    start: Ints  # the junction from which each route's ports are seen
    upgrades: UpgradeOptions
    route: Ints  # of each option
    upgrade: Ints
    ports: TwoPorts
    annual_cost: Floats
    part_option: Ints  # an entry for each circuit of each option
    part_ports: TwoPorts
    reserves: Reserves

    @classmethod
    def of(cls, case: Case, net: pandapowerNet) -> Self:
        """`net` is radial. The candidates that it lacks may become ties."""
        security = case.study.security
        assert security is not None
        candidates = case.candidates.index.difference(net.line.index).to_numpy()
        wiring = Wiring.of(with_ties(case, net, candidates), security)
        parts, of_part, start = _routes(wiring)
        first = np.unique(of_part, return_index=True)[1]
        new = np.flatnonzero(((parts.kind == LINE) & np.isin(parts.index, candidates))[first])
        ties = [
            route for route, rows in enumerate(wiring.rows_of.values()) if wiring.is_tie[rows[0]]
        ]
        may_fail = bool(security.transformers) or not security.whole_route
        upgrades = branch_options(case, wiring.net, parts, of_part, may_fail=may_fail, ties=ties)

        # The routes as they are, then the candidates built, then the upgrades; sorted at the end.
        offered, today = (
            np.flatnonzero(~np.isin(upgrades.node, new)),
            parts.ports.side_by_side(of_part),
        )
        route = np.concatenate([np.arange(len(first)), new, upgrades.node[offered]])
        upgrade = np.concatenate([np.full(len(first), AS_IT_IS), np.full(len(new), BUILT), offered])
        ports = TwoPorts.joined([today, today.take(new), upgrades.branch.take(offered)])
        prices = case.candidates.capex[parts.index[first[new]]].to_numpy() * line_annuity(case)
        costs = np.concatenate([np.zeros(len(first)), prices, upgrades.annual_cost[offered]])
        order = np.argsort(route, kind="stable")

        is_offered = np.isin(upgrades.part_option, offered)
        of_upgrade = np.searchsorted(offered, upgrades.part_option[is_offered])
        part_option = np.argsort(order)[np.append(of_part, len(first) + len(new) + of_upgrade)]
        part_ports = TwoPorts.joined([parts.ports, upgrades.parts.ports.take(is_offered)])
        part_order = np.argsort(part_option, kind="stable")
        return cls(
            case=case,
            wiring=wiring,
            routes={key: number for number, key in enumerate(wiring.rows_of)},
            start=start[first],
            upgrades=upgrades,
            route=route[order],
            upgrade=upgrade[order],
            ports=ports.take(order),
            annual_cost=costs[order],
            part_option=part_option[part_order],
            part_ports=part_ports.take(part_order),
            reserves=Reserves.of(case, net, build_grid(net)),
        )

    def __len__(self) -> int:
        return len(self.route)

    @property
    def has_any(self) -> bool:
        return len(self) > len(self.routes) or len(self.reserves.bus) > 0

    @property
    def nothing(self) -> Design:
        return Design(self.upgrade == AS_IT_IS, np.zeros(len(self.reserves.bus)))

    @cached_property
    def circuits(self) -> Ints:
        """How many rows each option has."""
        return np.bincount(self.part_option, minlength=len(self)).clip(1)

    @cached_property
    def _left(self) -> tuple[Ints, Ints, TwoPorts]:
        failed, ports = without_each(self.part_ports, self.part_option)
        return (
            self.part_option[failed],
            rank(self.part_option, -np.abs(self.part_ports.z))[failed],
            ports,
        )

    def left_of(self, route: int, circuit: int) -> tuple[Ints, TwoPorts]:
        """A route's options with such a circuit beside others, and their ports without it."""
        option, number, ports = self._left
        own = (self.route[option] == route) & (number == circuit)
        return option[own], ports.take(own)

    def built_option(self, route: int) -> int | None:
        """If the route is a candidate."""
        return next(
            iter(np.flatnonzero((self.route == route) & (self.upgrade == BUILT)).tolist()), None
        )

    def annual(self, design: Design) -> float:
        return float(self.annual_cost @ design.chosen) + self.reserves.annual(design.storage_mw)

    def route_of(self, wiring: Wiring, row: int) -> int:
        """Of a row of any plan's network; -1 for a branch that it puts in, such as a regulator."""
        beside = (
            self._route_of.get(wiring.element(each)) for each in wiring.rows_of[wiring.routes[row]]
        )
        return next((route for route in beside if route is not None), -1)

    @cached_property
    def _route_of(self) -> dict[tuple[str, int], int]:
        rows = enumerate(self.wiring.rows_of.values())
        return {self.wiring.element(row): route for route, own in rows for row in own}

    def unbuilt(self, design: Design) -> Ints:
        """The candidates' ids."""
        routes, keys = self.route[(self.upgrade == BUILT) & ~design.chosen], list(self.routes)
        return np.array([keys[route][1] for route in routes], int)

    def built(self, design: Design) -> tuple[pandapowerNet, list[Investment]]:
        """The network with the design, in which every candidate is still a tie."""
        net = copy.copy(self.wiring.net)
        for table in ("line", "trafo", "storage"):
            net[table] = net[table].copy()
        taken = self.upgrade[design.chosen]
        investments = apply_upgrades(net, self.upgrades, taken[taken >= 0])
        ties = [index for element, index, _ in self.routes if element == "line"]
        works = self.upgrades.works[lambda rows: rows.option.isin(taken)]
        # Both stand by element, and then by option.
        old = works.sort_values("element", kind="stable").reindex(columns=["element_index"])
        investments = list(_in_one_row(net, zip(old.element_index, investments, strict=True), ties))
        new = self.case.candidates.index.intersection(ties).difference(self.unbuilt(design))
        investments += [tie_investment(self.case, line) for line in new]
        return net, [*investments, *self.reserves.build(net, design.storage_mw)]


def _routes(wiring: Wiring) -> tuple[Branches, Ints, Ints]:
    """The parts of all routes, seen from the source; the route of each; and where each starts."""
    rows = np.array([row for own in wiring.rows_of.values() for row in own], int)
    route = np.repeat(np.arange(len(wiring.rows_of)), list(map(len, wiring.rows_of.values())))
    normal = Forest.of(wiring, [Switching()]).grid
    ends = np.where(wiring.is_tie, wiring.circuit.ends, wiring.circuit_in(Switching()).ends)[
        :, rows
    ]
    is_turned = normal.nodes(ends[0]) > normal.nodes(ends[1])
    return (
        wiring.circuit.branches.take(rows).turned(is_turned),
        route,
        np.where(is_turned, ends[1], ends[0]),
    )


def with_ties(case: Case, net: pandapowerNet, candidates: Ints) -> pandapowerNet:
    """A copy with these candidates built, and open at both ends."""
    net = switched_net(replace(case, net=net), candidates, candidates[:0])
    for line in candidates.tolist():
        for end in ENDS["line"]:
            pp.create_switch(net, net.line.at[line, end], line, "l", False, "LBS", "new tie")
    return net


def tie_investment(case: Case, line: int) -> Investment:
    built = line_investment(case, line, int(case.candidates.at[line, "to_bus"]))
    return replace(built, description=f"{built.description}, as an open tie")


def without_lines(net: pandapowerNet, lines: Iterable[int]) -> pandapowerNet:
    """A copy without these lines and their switches. It shares the other tables."""
    lines, other = list(lines), copy.copy(net)
    other["line"] = net.line.drop(index=lines)
    other["switch"] = net.switch[~((net.switch.et == "l") & net.switch.element.isin(lines))].copy()
    return other


def taken_back(
    net: pandapowerNet, given: pandapowerNet, investments: Iterable[Investment]
) -> pandapowerNet:
    """A copy with these rows as they were given, or gone if they are new."""
    for built in investments:
        element, index = built.element, built.element_index
        net = without_lines(
            net, [index] if element == "line" and index not in given.line.index else []
        )
        table = net[element] = net[element].copy()
        if index in given[element].index:
            for column in given[element].columns:
                table.at[index, column] = given[element].at[index, column]
        elif element != "line":
            net[element] = table.drop(index=index)
    return net


def _in_one_row(
    net: pandapowerNet, works: Iterable[tuple[int, Investment]], ties: list[int]
) -> Iterator[Investment]:
    """A tie closes as one, so its further circuits count in its `parallel`."""
    on_tie: dict[int, Investment] = {}
    for old, built in works:
        if built.element != "line" or old not in ties:
            yield built
            continue
        if built.element_index != old:
            net.line.at[old, "parallel"] += net.line.at[built.element_index, "parallel"]
            net["line"] = net.line.drop(index=built.element_index)
        if first := on_tie.get(old):
            built = replace(
                first,
                description=f"{first.description}. {built.description}",
                capex=first.capex + built.capex,
                annual_cost=first.annual_cost + built.annual_cost,
                upgrade=first.upgrade and replace(first.upgrade, then=built.upgrade),
            )
        on_tie[old] = replace(built, element_index=old)
    yield from on_tie.values()
