"""The genetic search over cut branches, with annealing or without (Steps 1-7)."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from random import Random

from feederplan.partition.cuts import Cuts
from feederplan.partition.objective import Region
from feederplan.study.partition_table import PartitionSettings


class Breeder:
    """Crossover and mutation. Cuts are in depth-first order, so a subtree's are one slice."""

    def __init__(self, region: Region, settings: PartitionSettings, random: Random) -> None:
        self.chance = random.random
        self.crossover, self.mutation = settings.crossover, settings.mutation
        self.branches = region.branches
        self.end = region.tree.end.tolist()
        self.neighbours: list[list[int]] = [[] for _ in self.end]
        for node, parent in enumerate(region.tree.parent.tolist()[1:], 1):
            self.neighbours[node].append(parent)
            self.neighbours[parent].append(node)

    def child(self, parent: Cuts, mate: Cuts) -> Cuts:
        """Step 5."""
        if self.chance() < self.crossover:
            parent = self.crossed(parent, mate)
        return self.mutated(parent) if self.chance() < self.mutation else parent

    def crossed(self, parent: Cuts, mate: Cuts) -> Cuts:
        """The parent, with one subtree cut as in the mate."""
        top = self.branches[int(self.chance() * len(self.branches))]
        end = self.end[top]
        given = mate[bisect_left(mate, top) : bisect_left(mate, end)]
        return parent[: bisect_left(parent, top)] + given + parent[bisect_left(parent, end) :]

    def mutated(self, cuts: Cuts) -> Cuts:
        """Add a cut, remove one, move one anywhere, or move one a few branches along."""
        chance = self.chance
        kind = chance()
        new = self.branches[int(chance() * len(self.branches))]
        if kind > 0.15 and len(cuts) > 1:
            place = 1 + int(chance() * (len(cuts) - 1))
            old, cuts = cuts[place], cuts[:place] + cuts[place + 1 :]
            if kind < 0.3:
                return cuts
            if kind > 0.6:
                new = self._near(old)
        place = bisect_left(cuts, new)
        if place < len(cuts) and cuts[place] == new:
            return cuts
        return (*cuts[:place], new, *cuts[place:])

    def _near(self, node: int) -> int:
        while True:
            options = self.neighbours[node]
            node = options[int(self.chance() * len(options))]
            if self.chance() < 0.6:
                return node


def temperatures(settings: PartitionSettings) -> Iterator[float]:
    """Step 7."""
    temperature = settings.start_temperature
    while temperature >= settings.end_temperature:
        yield temperature
        temperature *= settings.cooling


def evolve(
    region: Region,
    settings: PartitionSettings,
    *,
    generations: int,
    degree: float,
    random: Random,
) -> Cuts:
    """The fittest cuts found, never worse than the start. A degree of temperature is `degree`.

    With annealing, a child replaces its parent by the Metropolis rule. Without, the fitter are
    replicated in every generation and their children replace them. In both, the best takes the
    place of the worst at each temperature, and both breed as many children.
    """
    if not region.branches:
        return region.start
    breeder, chance, size = Breeder(region, settings, random), random.random, settings.population
    fitness = region.fitness
    anneals = settings.method != "ga"
    population = [(fitness(cuts), cuts) for cuts in _founders(region, size, random)]
    best = max(population)
    for temperature in temperatures(settings):
        tolerance = temperature * degree
        population[population.index(min(population))] = best
        for _ in range(generations):
            if not anneals:
                population = _replicated(population, best, random)
            for place, (value, parent) in enumerate(population):
                child = breeder.child(parent, population[int(chance() * size)][1])
                if child == parent:
                    continue
                new = fitness(child)
                if new >= value or not anneals or chance() < math.exp((new - value) / tolerance):
                    population[place] = (new, child)
                    if new > best[0]:
                        best = (new, child)
    return best[1]


def _founders(region: Region, size: int, random: Random) -> list[Cuts]:
    """Step 2: the start, the uncut tree, and random cuts."""
    start, branches = region.start, region.branches
    counts = (min(random.randint(1, 2 * len(start)), len(branches)) for _ in range(size - 2))
    return [start, (0,), *((0, *sorted(random.sample(branches, count))) for count in counts)]


def _replicated(
    population: list[tuple[float, Cuts]], best: tuple[float, Cuts], random: Random
) -> list[tuple[float, Cuts]]:
    """Step 4, by tournaments of two. Those that the screen of Step 3 penalises lose them."""
    rivals = random.choices(population, k=2 * len(population) - 2)
    return [best, *map(max, rivals[::2], rivals[1::2])]
