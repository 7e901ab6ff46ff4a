"""One radial state of the network at one design, with what each of its branches could be."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints
from feederplan.grid.power_flow import PowerFlowResult
from feederplan.grid.radial import Grid
from feederplan.grid.two_ports import TwoPorts
from feederplan.outages.forest import Forest
from feederplan.security.offers import Design, Offers


@dataclass(frozen=True)
class GridState:
    """Matrices are nodes by columns; an entry is a branch's option."""

    grid: Grid
    demand: Complexes  # with the design's storage
    flow: PowerFlowResult
    vm_min_pu: Floats  # infinite where there is no limit
    vm_max_pu: Floats
    loading: Floats  # the most, as a share
    node: Ints  # of each entry, sorted. Every node but the sources has some.
    option: Ints
    ports: TwoPorts  # seen from above, as columns
    is_present: Bools
    is_mixed: Bools  # it has several circuits
    # An open tie that is live at one end: the node, its options, and what each adds to the shunt.
    stub_node: Ints
    stub_option: Ints
    stub_y: Complexes
    site_node: Ints  # -1 where it is cut off
    site_mw: Floats
    most_site_mw: float

    @cached_property
    def most_current(self) -> tuple[Floats, Floats]:
        """Entries by columns: at the upper and at the lower end."""
        share = self.loading[self.node]
        return self.ports.rating_from * share, self.ports.rating_to * share


def grid_state(
    offers: Offers,
    forest: Forest,
    design: Design,
    demand: Complexes,
    band: tuple[Floats, Floats],
    loading_percent: Floats,
    failed: tuple[int, int] | None = None,
) -> GridState:
    """The demand and the band are by junction. `failed` is a route with one of its circuits."""
    wiring, grid, junction = forest.wiring, forest.grid, forest.junction
    node_of = np.full(len(offers.routes), -1)
    fed = np.flatnonzero(~grid.is_source)
    node_of[[offers.route_of(wiring, row) for row in forest.row[fed].tolist()]] = fed
    option, ports = np.arange(len(offers)), offers.ports
    if failed:
        others, (left, left_ports) = offers.route != failed[0], offers.left_of(*failed)
        option, ports = (
            np.append(option[others], left),
            TwoPorts.joined([ports.take(others), left_ports]),
        )
    node = node_of[offers.route[option]]
    order = np.argsort(node, kind="stable")[(node < 0).sum() :]
    node, option, ports = node[order], option[order], ports.take(order)
    ports = ports.turned(offers.start[offers.route[option]] == junction[node])
    demand = demand[junction]
    low, high, loading = (
        np.broadcast_to(each, demand.shape)
        for each in (band[0][junction], band[1][junction], loading_percent / 100)
    )
    return GridState(
        grid,
        demand,
        forest.flow(demand)[0],
        low,
        high,
        loading,
        node,
        option,
        ports.as_columns(),
        design.chosen[option],
        offers.circuits[option] > 1,
        *_stubs(offers, forest, design),
        site_node=grid.nodes(wiring.circuit.junctions(offers.reserves.bus)),
        site_mw=design.storage_mw,
        most_site_mw=offers.reserves.most_mw,
    )


def _stubs(offers: Offers, forest: Forest, design: Design) -> tuple[Ints, Ints, Complexes]:
    wiring, found = forest.wiring, [(np.zeros(0, int), np.zeros(0, int), np.zeros(0, complex))]
    live = wiring.ends_in(forest.states[0]).max(axis=0)
    for row in np.setdiff1d(np.flatnonzero(wiring.is_tie), forest.states[0].closed).tolist():
        route, node = offers.route_of(wiring, row), forest.grid.nodes([live[row]])[0]
        own: Bools = offers.route == route
        if node >= 0 and own.sum() > 1:
            y = (
                offers.ports.take(own)
                .turned(np.full(own.sum(), offers.start[route] != live[row]))
                .open_ended()
            )
            found.append((np.full(len(y), node), np.flatnonzero(own), y - y[design.chosen[own]]))
    nodes, options, admittances = map(np.concatenate, zip(*found, strict=True))
    return nodes, options, admittances
