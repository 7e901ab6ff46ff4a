"""The robust optimum of a tiny feeder by trying everything. It shares no code with the planner.

A day is a sunny hour and an evening hour. One battery charges in the first and gives all back in
the second, so a dispatch is one number, and a design is a tree and that battery's power.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

LOAD_SHAPE, PV_SHAPE = np.array([0.3, 1.0]), np.array([0.8, 0.0])
EFFICIENCY, USABLE, HOURS = 0.95, 0.8, 4380
PER_MW, PER_MWH, PER_KM, LOSS_PRICE = 20_000, 15_000, 2000, 80
OHM_PER_KM = 0.4 + 0.3j  # at 10 kV, where 1 pu on 1 MVA is 100 ohm


@dataclass
class Feeder:
    lines: list  # (bus, bus, km), all there
    candidates: list  # to the last bus
    load: np.ndarray  # complex, by bus from 1
    pv: np.ndarray
    store: int
    vm_max: float
    max_export: float
    load_deviation: float = 0.2
    pv_deviation: float = 0.2
    budget: int = 1


def ac_flow(lines, injection):
    """Voltages, losses and export by fixed-point iteration on the bus impedance matrix."""
    admittance = np.zeros((injection.shape[-1] + 1,) * 2, complex)
    for one, other, km in lines:
        admittance[np.ix_([one, other], [one, other])] += (
            np.array([[1, -1], [-1, 1]]) * 100 / (OHM_PER_KM * km)
        )
    impedance, voltage = np.linalg.inv(admittance[1:, 1:]), np.ones_like(injection)
    for _ in range(12):
        voltage = 1 + np.conj(injection / voltage) @ impedance
    export = (injection / voltage).sum(axis=-1).real
    return np.abs(voltage).max(axis=-1), injection.real.sum(axis=-1) - export, export


def corners(widths, budget):
    """Every way for up to `budget` elements to be fully off."""
    found = [np.zeros(len(widths))]
    for count in range(1, budget + 1):
        for some in combinations(np.flatnonzero(widths), count):
            for signs in product((-1, 1), repeat=count):
                found.append(np.bincount(some, np.array(signs) * widths[list(some)], len(widths)))
    return np.array(found)


def injections(feeder, hour):
    load, pv = feeder.load * LOAD_SHAPE[hour], feeder.pv * PV_SHAPE[hour]
    loads = corners(feeder.load_deviation * load.real, feeder.budget)
    suns = corners(feeder.pv_deviation * pv, feeder.budget)
    return (pv - load + loads[:, None] + suns).reshape(-1, len(load))


def tree_cost(feeder, lines):
    """The least worst-case annual cost, over a fine grid of battery powers."""
    at_store = np.eye(len(feeder.load))[feeder.store - 1]
    noon, evening = injections(feeder, 0), injections(feeder, 1)

    def holds(injection):
        highest, _, export = ac_flow(lines, injection)
        return (highest <= feeder.vm_max) & (export <= feeder.max_export)

    # The least charge that each sunny corner needs, by bisection.
    low, high = np.zeros(len(noon)), np.full(len(noon), 2.0)
    for _ in range(30):
        middle = (low + high) / 2
        fits = holds(noon - middle[:, None] * at_store)
        low, high = np.where(fits, low, middle), np.where(fits, middle, high)
    charge = np.unique(
        np.concatenate([high, high.max() + np.linspace(0, 1, 101), np.linspace(0, high.max(), 101)])
    )
    first = noon[:, None] - charge[:, None] * at_store
    second = evening[:, None] + (EFFICIENCY**2 * charge)[:, None] * at_store
    lost = (
        np.where(holds(first), ac_flow(lines, first)[1], np.inf)[:, None]
        + np.where(holds(second), ac_flow(lines, second)[1], np.inf)
        + (1 - EFFICIENCY**2) * charge
    )
    worst = np.minimum.accumulate(lost, axis=-1).max(axis=(0, 1))
    battery = charge * (PER_MW + PER_MWH * EFFICIENCY / USABLE)
    return (battery + LOSS_PRICE * HOURS * worst).min()


def optimum(feeder):
    return min(
        tree_cost(feeder, [*feeder.lines, new]) + PER_KM * new[2] for new in feeder.candidates
    )
