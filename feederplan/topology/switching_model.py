"""The upper layer as one mixed-integer model (Eq. 13-22), whose optimum bounds every layout.

It is a relaxation: it sees the forecast alone, in a few mean periods, through the cone.
"""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from feederplan.arrays import Complexes, Floats, Ints, incidence
from feederplan.planning.blocks import Blocks
from feederplan.planning.cone import (
    Arcs,
    BranchFlow,
    add_balances,
    add_branch_flow,
    add_sources,
    at_places,
)
from feederplan.topology.arcs import Choices, stubs_of
from feederplan.topology.demand import Demand
from feederplan.topology.freedom import add_freedom
from feederplan.topology.space import Space


@dataclass(frozen=True)
class SwitchingModel:
    blocks: Blocks
    taken: Ints  # by arc
    flow: BranchFlow


def switching_model(space: Space, choices: Choices, demand: Demand) -> SwitchingModel:
    model, study, circuit = Blocks(), space.case.study, space.circuit
    is_lit = np.isin(np.arange(len(circuit)), [*space.sources, *choices.arcs.head])
    injection = (demand.injection + circuit.fixed_injection[:, None]) * is_lit[:, None]
    stubs = stubs_of(space)
    shunts = np.concatenate([circuit.shunt + stubs.always, stubs.if_opened])
    only_draws = _only_draws(space, choices.arcs, injection, shunts)
    lowest, highest = _squared_bands(space, falls=all(only_draws))

    taken, supplied = _add_radiality(model, space, choices)
    _add_connection(model, space, choices.arcs, taken, supplied, injection)
    voltage, sending, receiving = _add_switched_voltages(
        model, choices.arcs, taken, supplied, (lowest, highest), injection.shape[1]
    )
    flow = add_branch_flow(model, choices.arcs, sending, receiving, taken)
    own_load = -injection[choices.arcs.head]
    loads = zip((own_load.real, own_load.imag), only_draws, strict=True)
    least: list[Floats | None] = [load if draws else None for load, draws in loads]
    _add_idle_arcs(model, flow, taken, _most_mva(space, choices.arcs, injection, shunts), least)
    freedom = add_freedom(model, space, demand)
    active, reactive = add_sources(model, space.sources, voltage.shape, study.limits.max_export_mw)
    given = ([active, *freedom.active], [reactive, *freedom.reactive])
    if stubs.if_opened.any():
        for terms, stub in zip(
            given, _add_stubs(model, stubs.if_opened * highest, voltage), strict=True
        ):
            terms.append((1.0, stub))
    add_balances(model, flow, voltage, circuit.shunt + stubs.always, injection, given)

    price = study.economics.loss_price_per_mwh * demand.hours
    lost_mw = [*flow.losses(), (stubs.loss_mw[:, None], voltage)]
    losses = [(factor * price, variables) for factor, variables in lost_mw]
    model.minimise((choices.annual_cost, taken), *losses, *freedom.costs)  # Eq. 13
    return SwitchingModel(model, taken, flow)


def _only_draws(space: Space, arcs: Arcs, injection: Complexes, shunts: Complexes) -> list[bool]:
    """Whether active and reactive power can only ever flow away from the sources."""
    study, ports = space.case.study, arcs.ports
    drawn = np.concatenate(
        [-injection.ravel(), shunts.conj(), ports.y_from.conj(), ports.y_to.conj(), ports.z]
    )
    has_inverters = study.generators or (study.storage and study.storage.min_power_factor)
    return [
        bool((drawn.real >= 0).all() and not study.pv),
        bool((drawn.imag >= 0).all() and not has_inverters),
    ]


def _squared_bands(space: Space, *, falls: bool) -> tuple[Floats, Floats]:
    """Eq. 21. Where voltage only falls, nothing is above the sources, which tightens Eq. 19."""
    lowest, highest = space.bands
    if falls and (space.ports.ratio == 1).all():
        highest = np.minimum(highest, highest[space.sources].max())
    return lowest**2, highest**2


def _add_radiality(model: Blocks, space: Space, choices: Choices) -> tuple[Ints, Ints]:
    """Eq. 16: a supplied junction has one parent. A corridor is used once, and must be if fixed."""
    arcs, size = choices.arcs, len(space.circuit)
    taken = model.variables("taken", len(arcs.head), upper=1.0, integer=True)
    supplied = model.variables("supplied", size, space.is_required, 1.0)
    is_source = np.isin(np.arange(size), space.sources)
    model.rows(
        "one_parent", (incidence(arcs.head, size), taken), (-1.0, supplied), equal=-1.0 * is_source
    )
    ends, first, corridor = np.unique(space.ends, axis=1, return_index=True, return_inverse=True)
    used = incidence(corridor[choices.edge], len(first))
    least = np.where(space.is_fixed[first], 0.0, -np.inf)
    for side, end in enumerate(ends):
        model.rows(
            f"corridor_{side}", (used, taken), (-1.0, supplied[end]), at_least=least, at_most=0.0
        )
    return taken, supplied


def _add_connection(
    model: Blocks, space: Space, arcs: Arcs, taken: Ints, supplied: Ints, injection: Complexes
) -> None:
    """One parent alone allows a detached loop, unless a load on it draws power from a source.

    So a token has to reach each of the other junctions that could lie on a loop.
    """
    size, is_fed = len(space.circuit), injection.real.max(axis=1) < 0
    if space.case.study.pv:
        is_fed[:] = False
    free = nx.Graph(space.ends.T.tolist())
    if (injection.real <= 0).all():
        free.remove_nodes_from(np.flatnonzero(is_fed).tolist())
    free.remove_nodes_from(space.sources.tolist())
    needs_token = np.isin(np.arange(size), list(nx.k_core(free, 2))) & ~is_fed
    if needs_token.any():
        tokens = model.variables("tokens", len(taken))
        model.rows("tokens_on_taken", (1.0, tokens), (-needs_token.sum(), taken), at_most=0.0)
        model.rows(
            "tokens_arrive",
            (incidence(arcs.head, size) - incidence(arcs.tail, size), tokens),
            (-1.0 * needs_token, supplied),
            at_least=np.where(np.isin(np.arange(size), space.sources), -np.inf, 0.0),
        )


def _add_switched_voltages(
    model: Blocks,
    arcs: Arcs,
    taken: Ints,
    supplied: Ints,
    bands: tuple[Floats, Floats],
    periods: int,
) -> tuple[Ints, Ints, Ints]:
    """Eq. 18, 19 and 21: an arc has its junctions' voltages if it is taken, and else none."""
    size = len(supplied)
    voltage = model.variables("voltage", (size, periods))
    sending, receiving = model.variables("arc_voltage", (2, len(taken), periods))
    on, lit = (np.repeat(switch[:, None], periods, axis=1) for switch in (taken, supplied))
    (tail, _), pair = np.unique([arcs.tail, arcs.head], axis=1, return_inverse=True)
    for name, band, sign in zip(("lowest", "highest"), bands, (1.0, -1.0), strict=True):
        edge = sign * band[:, None]
        model.rows(f"{name}_voltage", (sign, voltage), (-edge, lit), at_least=0.0)
        model.rows(f"{name}_sending", (sign, sending), (-edge[arcs.tail], on), at_least=0.0)
        model.rows(f"{name}_receiving", (sign, receiving), (-edge[arcs.head], on), at_least=0.0)
        model.rows(
            f"{name}_rest",
            (sign, voltage[tail]),
            (-edge[tail], lit[tail]),
            at_places(pair, len(tail), -sign, sending),
            at_places(pair, len(tail), edge[arcs.tail], on),
            at_least=0.0,
        )
    heads, head = np.unique(arcs.head, return_inverse=True)
    from_parent = at_places(head, len(heads), -1.0, receiving)
    model.rows("voltage_from_parent", (1.0, voltage[heads]), from_parent, equal=0.0)
    return voltage, sending, receiving


def _add_idle_arcs(
    model: Blocks, flow: BranchFlow, taken: Ints, most_mva: Floats, least: list[Floats | None]
) -> None:
    """An arc carries power only if it is taken, and then at least what `least` says, if known."""
    known = np.isfinite(most_mva)
    on = np.broadcast_to(taken[:, None], flow.sending.shape)
    for name, power, floor in zip(("active", "reactive"), flow.power, least, strict=True):
        most = most_mva[known, None]
        model.rows(f"most_{name}", (1.0, power[known]), (-most, on[known]), at_most=0.0)
        if floor is None:
            model.rows(f"least_{name}", (1.0, power[known]), (most, on[known]), at_least=0.0)
        else:
            model.rows(f"least_{name}", (1.0, power), (-floor, on), at_least=0.0)


def _most_mva(space: Space, arcs: Arcs, injection: Complexes, shunts: Complexes) -> Floats:
    """By arc: its rating, or else all the current that the network could draw."""
    study, ports, (lowest, highest) = space.case.study, arcs.ports, space.bands
    current = arcs.most_current
    if not (study.pv or study.storage or study.generators or study.limits.curtailment_share):
        admittance = np.abs([*shunts, *ports.y_from * ports.ratio**2, *ports.y_to]).sum()
        drawn = (np.abs(injection).max(axis=1) / lowest).sum() + admittance * highest.max()
        current = np.minimum(current, drawn * np.exp(np.abs(np.log(space.ports.ratio)).sum()))
    return current * highest[arcs.tail] * ports.ratio


def _add_stubs(model: Blocks, most: Complexes, voltage: Ints) -> Ints:
    """A line that is open at one end puts in anything between nothing and its full charging."""
    given = np.array([-most.real, most.imag])[:, :, None]
    return model.variables("stubs", (2, *voltage.shape), given.clip(max=0), given.clip(min=0))
