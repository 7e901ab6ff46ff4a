"""The best schedule of a tiny feeder by trying every one. It shares no code with the planner.

A design is the number of twins beside each line, and the candidates that are built. A candidate
reaches the last bus, whose load is connected in a later year.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np

RATE, LIFE = 0.06, 40


@dataclass
class Feeder:
    parents: list  # of the buses from 1
    km: np.ndarray
    load: np.ndarray  # complex, by bus from 1
    prices: np.ndarray  # of a twin
    years: list
    vm_min: float
    most_twins: int = 1
    loss_price: float = 0.0  # of a MWh
    price_change: float = 0.0
    lead: int = 0
    cap: float = np.inf
    candidates: list = field(default_factory=list)  # (bus, km, price)
    late_load: tuple = (1, 0.0)  # its year and its MW

    @cached_property
    def designs(self):
        twins = [range(self.most_twins + 1)] * len(self.parents)
        return np.array(list(product(*twins, *[(0, 1)] * len(self.candidates))))

    def state(self, design, growth, year):
        """The lowest voltage and the losses, for each way to switch the design."""
        count = len(self.parents)
        lines = list(
            zip(self.parents, range(1, count + 1), self.km / (1 + design[:count]), strict=True)
        )
        load = self.load * (1 + growth) ** year
        if not self.candidates or year < self.late_load[0]:
            return [_flow(lines, load)]
        built = (
            each for each, is_built in zip(self.candidates, design[count:], strict=True) if is_built
        )
        load = np.append(load, self.late_load[1])
        return [_flow([*lines, (bus, count + 1, km)], load) for bus, km, _ in built]

    def operation(self, growth, stage):
        """By design, the present cost of a stage's losses; infinite where a limit breaks."""
        worth, year = _worth([0, *self.years][stage] + 1, self.years[stage]), self.years[stage]
        losses = [
            min(
                (mw for vm, mw in self.state(design, growth, year) if vm >= self.vm_min),
                default=None,
            )
            for design in self.designs
        ]
        return np.array(
            [np.inf if mw is None else 8760 * self.loss_price * mw * worth for mw in losses]
        )

    def moves(self, stage):
        """From each design to each, the present cost of what is bought."""
        count, start = len(self.parents), [0, *self.years][stage] + 1
        more = self.designs[None] - self.designs[:, None]
        first = max(start, 1 + self.lead)
        twins = more[..., :count] @ self.prices * (1 + self.price_change) ** (first - 1)
        lines = more[..., count:] @ np.array([price for *_, price in self.candidates])
        annuity = RATE / (1 - (1 + RATE) ** -LIFE)
        cost = annuity * (
            twins * _worth(first, self.years[-1]) + lines * _worth(start, self.years[-1])
        )
        is_late = (first > self.years[stage]) & (twins > 0)
        return np.where((more < 0).any(axis=2) | is_late | (twins + lines > self.cap), np.inf, cost)

    def cost_by_first_step(self, growth):
        ahead = np.zeros(len(self.designs))
        for stage in reversed(range(1, len(self.years))):
            ahead = (self.moves(stage) + ahead + self.operation(growth, stage)).min(axis=1)
        return self.moves(0)[0] + ahead + self.operation(growth, 0)


def _worth(first, last):
    return sum((1 + RATE) ** -year for year in range(first, last + 1))


def _flow(lines, load):
    impedance = np.zeros((len(load), len(load)), complex)
    parent = {to: (source, km) for source, to, km in lines}

    def path(bus):
        return {bus} | path(parent[bus][0]) if bus else set()

    for one, other in product(range(len(load)), repeat=2):
        impedance[one, other] = sum(parent[bus][1] for bus in path(one + 1) & path(other + 1))
    voltage = np.ones(len(load), complex)
    for _ in range(25):
        voltage = 1 - impedance * (0.4 + 0.3j) / 100 @ np.conj(load / voltage)
    return np.abs(voltage).min(), (load / voltage).sum().real - load.real.sum()
