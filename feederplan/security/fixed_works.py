"""The case that is left once the layout and some works are fixed."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from pandapower import pandapowerNet

from feederplan.case import Case
from feederplan.grid.branches import ENDS, TRAFO
from feederplan.grid.circuit import conducts, read_circuit
from feederplan.grid.columns import named
from feederplan.measures.siting import named_buses
from feederplan.outages.wiring import Route, Wiring
from feederplan.plan import Investment, Plan
from feederplan.study.outage_tables import Security
from feederplan.study.section import Section
from feederplan.topology.switching import switchable_lines, switched_net

Works: TypeAlias = tuple[Investment, ...]  # all on one route, or one storage unit


def in_layout(case: Case, plan: Plan) -> pandapowerNet:
    """The network as given, with the plan's lines built and switched, and its fixed taps set."""
    links = np.append(switchable_lines(case), case.candidates.index.to_numpy(int))
    circuit = read_circuit(plan.net)
    is_closed = np.isin(
        links, circuit.branches.index[conducts(circuit.ends) & (circuit.branches.kind < TRAFO)]
    )
    net = switched_net(case, links[is_closed], links[~is_closed])
    net.trafo["tap_pos"] = plan.net.trafo.tap_pos[net.trafo.index]
    return net


def has_one_layout(case: Case) -> bool:
    """Whether no line can be switched, and a candidate can only be a tie."""
    circuit = read_circuit(case.net)
    ends = np.array([circuit.junctions(case.candidates[end]) for end in ENDS["line"]])
    corridors = {frozenset(pair) for pair in circuit.ends[:, conducts(circuit.ends)].T.tolist()}
    is_beside = any(frozenset(pair) in corridors for pair in ends.T.tolist())
    return not (len(switchable_lines(case)) or is_beside) and bool(
        circuit.reached(circuit.ends)[ends].all()
    )


def rest_of(case: Case, net: pandapowerNet, built: list[Investment]) -> Case:
    """The case on this network, with its layout and taps, and no more works where some are."""
    study, tables = case.study, dict[str, Section]()
    if study.lines:
        tables["lines"] = study.lines.model_copy(update={"switchable": ()})
    if study.taps:
        tables["taps"] = study.taps.model_copy(update={"fixed": ()})
    if study.upgrades:
        taken, free = _on_their_routes(Wiring.of(net, study.security or Security()), built), {}
        for key, element in (("lines", "line"), ("transformers", "trafo")):
            ids = net[element].index[named(net[element].index, getattr(study.upgrades, key))]
            free[key] = tuple(index for index in ids.tolist() if (element, index) not in taken)
        tables["upgrades"] = study.upgrades.model_copy(update=free)
    if study.storage and (units := [each.bus for each in built if each.kind == "storage"]):
        most = study.storage.max_sites
        buses = tuple(np.setdiff1d(named_buses(net, study.storage), units).tolist())
        rest = {"buses": buses, "max_sites": None if most is None else most - len(units)}
        tables["storage"] = study.storage.model_copy(update=rest)
    candidates = case.candidates.drop(index=net.line.index, errors="ignore")
    return replace(case, net=net, study=study.model_copy(update=tables), candidates=candidates)


def by_place(wiring: Wiring, investments: Iterable[Investment]) -> list[Works]:
    places: dict[Hashable, Works] = {}
    for built in investments:
        place = _route(wiring, built) if built.element in ENDS else built
        places[place] = (*places.get(place, ()), built)
    return list(places.values())


def _route(wiring: Wiring, built: Investment) -> Route:
    return wiring.routes[wiring.row_of(built.element, built.element_index)]


def _on_their_routes(wiring: Wiring, built: list[Investment]) -> set[tuple[str, int]]:
    """A new line may yet get a circuit beside it. A route with an upgrade has had its works."""
    routes = (_route(wiring, each) for each in built if each.kind.endswith("_upgrade"))
    return {wiring.element(row) for route in routes for row in wiring.rows_of[route]}
