"""Many states of one network as the trees of one grid, so that one power flow solves them all."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from feederplan.arrays import Bools, Complexes, Ints
from feederplan.grid.circuit import Circuit
from feederplan.grid.power_flow import PowerFlowResult, power_flow
from feederplan.grid.radial import Grid, radial_grid
from feederplan.outages.wiring import Switching, Wiring

NODES_AT_ONCE = 6_000  # more spread the cost of a call, but all wait for the slowest to settle


@dataclass(frozen=True)
class Forest:
    """The nodes of each state follow those of the state before."""

    wiring: Wiring
    states: Sequence[Switching]
    grid: Grid

    @classmethod
    def of(cls, wiring: Wiring, states: Sequence[Switching]) -> Self:
        """At most `most_states(wiring)`."""
        circuit = wiring.circuit_in(states[0]) if len(states) == 1 else _copies(wiring, states)
        # Each junction as a bus of its own, so that the grid's buses tell the junctions.
        each = np.arange(len(circuit))
        return cls(wiring, states, radial_grid(replace(circuit, buses=each, junction=each)))

    @cached_property
    def junction(self) -> Ints:
        return self.grid.bus % len(self.wiring.circuit)

    @cached_property
    def state(self) -> Ints:
        return self.grid.bus // len(self.wiring.circuit)

    @cached_property
    def nodes(self) -> list[slice]:
        """Of each state."""
        first = np.searchsorted(self.state, np.arange(len(self.states) + 1)).tolist()
        return list(map(slice, first[:-1], first[1:]))

    @cached_property
    def row(self) -> Ints:
        """For each node, the weakest row of the branch above it; -1 at a source."""
        parts, rows = self.grid.parts, np.full(len(self.grid), -1)
        order = np.argsort(-parts.ports.rating_to * np.abs(parts.ports.z), kind="stable")
        rows[self.grid.part_node[order]] = self.wiring.rows(parts.kind, parts.index)[order]
        return rows

    def flow(self, demand: Complexes) -> tuple[PowerFlowResult, Bools]:
        """For a demand by nodes and columns. Also states by columns: whether it has a solution."""
        flow = power_flow(self.grid, -demand)
        if flow.converged.all() or len(self.states) == 1:
            return flow, np.tile(flow.converged, (len(self.states), 1))
        # A state without a solution spoils the sums of its neighbours.
        half = len(self.states) // 2
        cut = self.nodes[half].start
        first, has_first = self.of(self.wiring, self.states[:half]).flow(demand[:cut])
        rest, has_rest = self.of(self.wiring, self.states[half:]).flow(demand[cut:])
        by_node = {
            each.name: np.vstack([getattr(first, each.name), getattr(rest, each.name)])
            for each in fields(flow)
            if getattr(flow, each.name).ndim == 2
        }
        return replace(flow, **by_node), np.vstack([has_first, has_rest])


def most_states(wiring: Wiring) -> int:
    """Banks and generators that hold a voltage are solved one state at a time."""
    is_plain = not (wiring.has_banks or len(wiring.circuit.holders))
    return max(1, NODES_AT_ONCE // len(wiring.circuit)) if is_plain else 1


def _copies(wiring: Wiring, states: Sequence[Switching]) -> Circuit:
    circuit, count = wiring.circuit, len(states)
    ends = np.hstack([wiring.ends_in(state) for state in states])
    first = np.repeat(len(circuit) * np.arange(count), len(circuit.branches))
    names = ("shift", "true_ends", "source_vm_pu", "source_angle", "shunt", "fixed_injection")
    tiled: dict[str, Any] = {n: np.tile(getattr(circuit, n), count) for n in (*names, "dependence")}
    branches = circuit.branches.take(np.tile(np.arange(len(circuit.branches)), count))
    return replace(circuit, branches=branches, ends=np.where(ends < 0, -1, ends + first), **tiled)
