"""Generators that hold a voltage, within their reactive limits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Bools, Floats, Ints
from feederplan.errors import input_error
from feederplan.grid.columns import numbers
from feederplan.grid.shunts import live
from feederplan.phrases import listed

TOLERANCE_PU = 1e-8  # a tighter one would chase the sweep's own error
MOST_ROUNDS = 60  # each is a power flow; more settle cases nearer to collapse

Flow = TypeVar("Flow")


@dataclass(frozen=True)
class Holders:
    """An entry for each junction or node whose voltage generators hold."""

    place: Ints
    vm_pu: Floats
    min_q_mvar: Floats
    max_q_mvar: Floats

    def __len__(self) -> int:
        return len(self.place)

    def moved(self, places: Ints) -> "Holders":
        """At these places, without those at -1."""
        kept = places >= 0
        return Holders(places[kept], self.vm_pu[kept], self.min_q_mvar[kept], self.max_q_mvar[kept])


def read_holders(net: pandapowerNet, junctions: Callable[[Ints], Ints]) -> Holders:
    gens = live(net, "gen")
    if gens.empty:
        return Holders(np.zeros(0, int), *np.zeros((3, 0)))
    place, first, of_gen = np.unique(junctions(gens.bus.to_numpy(int)), True, True)
    vm_pu = numbers(gens, "vm_pu")
    lowest, highest = numbers(gens, "min_q_mvar", -np.inf), numbers(gens, "max_q_mvar", np.inf)
    for wrong, column, needed in (
        (~np.isfinite(numbers(gens, "p_mw")), "p_mw", "an active power"),
        (~((vm_pu > 0.5) & (vm_pu < 1.5)), "vm_pu", "a voltage near 1 pu"),
        (~np.isclose(vm_pu, vm_pu[first][of_gen]), "vm_pu", "one voltage for each busbar"),
        (lowest > highest, "min_q_mvar", "min_q_mvar below max_q_mvar"),
    ):
        if (wrong := wrong & (place[of_gen] >= 0)).any():
            message = f"generators {listed(gens.index[wrong])} need {needed}"
            raise input_error(message, table="gen", column=column)
    limits = (np.bincount(of_gen, each).astype(float) for each in (lowest, highest))
    return Holders(place, vm_pu[first], *limits).moved(place)


def settled(
    holders: Holders,
    reactance: Floats,
    periods: int,
    flow_with: Callable[[Floats], tuple[Flow, Floats]],
) -> tuple[Flow, Bools]:
    """The flow in which each holds its voltage or stands at a limit, and the periods where it does.

    `flow_with` takes their reactive powers, and gives a flow and their voltages. `reactance` is
    about how those voltages answer to those powers.
    """
    lowest, highest = holders.min_q_mvar[:, None], holders.max_q_mvar[:, None]
    q_mvar = np.zeros((len(holders), periods)).clip(lowest, highest)
    slope = np.repeat(reactance[None], periods, axis=0)
    flow, vm_pu = flow_with(q_mvar)
    for rounds_left in reversed(range(MOST_ROUNDS)):
        short = holders.vm_pu[:, None] - vm_pu
        is_free = ~np.where(short > 0, q_mvar >= highest, q_mvar <= lowest)
        is_open = np.abs(short * is_free).max(axis=0) > TOLERANCE_PU
        if not (is_open.any() and rounds_left):
            break
        step = _step(slope, short, is_free) * is_open
        before, q_mvar = (q_mvar, vm_pu), (q_mvar + step).clip(lowest, highest)
        flow, vm_pu = flow_with(q_mvar)
        slope = _corrected(slope, (q_mvar - before[0]).T, (vm_pu - before[1]).T)
    return flow, ~is_open


def _step(slope: Floats, short: Floats, is_free: Bools) -> Floats:
    """Newton's, for the free ones."""
    both = is_free.T[:, :, None] & is_free.T[:, None, :]
    matrix = np.where(both, slope, np.eye(len(short)))
    return (np.linalg.pinv(matrix) @ (short * is_free).T[:, :, None])[:, :, 0].T


def _corrected(slope: Floats, moved: Floats, answer: Floats) -> Floats:
    """Broyden's update, in the periods where the voltages answered with the right sign."""
    missed = answer - np.einsum("pij,pj->pi", slope, moved)
    is_telling = ((moved * answer).sum(axis=1) > 0) & (np.abs(answer).max(axis=1) > TOLERANCE_PU)
    weight = is_telling / np.maximum((moved**2).sum(axis=1), 1e-300)
    return slope + weight[:, None, None] * missed[:, :, None] * moved[:, None, :]
