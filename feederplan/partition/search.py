"""The genetic search on a whole feeder, or region by region on a large one."""

from collections.abc import Iterator
from random import Random

import numpy as np

from feederplan.arrays import Bools, Ints
from feederplan.grid.tree import Tree
from feederplan.partition.cuts import Cuts, even_cuts, labels_of
from feederplan.partition.genetic import evolve
from feederplan.partition.index import Feeder
from feederplan.partition.objective import Goal, Region, Tally
from feederplan.study.partition_table import PartitionSettings

DEGREE = 1e-4  # of the index; the paper's 100 degrees would otherwise accept every child
REGION_NODES = 300
REGION_CLUSTERS = 4
SWEEPS = 2
FEWEST_GENERATIONS, MOST_GENERATIONS = 15, 60


def search(
    feeder: Feeder, goal: Goal, settings: PartitionSettings, scorer: type[Region] = Region
) -> Cuts:
    """The best cuts that the seeded search finds."""
    random = Random(settings.seed)
    size = len(feeder)
    cuts = _first_cuts(feeder.tree, goal)

    def improve(region: Region, nodes: int, generations: int) -> Cuts:
        return evolve(
            region,
            settings,
            generations=settings.generations or generations,
            degree=DEGREE * nodes / size,
            random=random,
        )

    if size <= REGION_NODES:
        whole = scorer(feeder, goal, np.arange(size), cuts, Tally())
        return improve(whole, size, min(max(size, FEWEST_GENERATIONS), MOST_GENERATIONS))

    terms = dict(_first_terms(feeder, goal, cuts))
    for _ in range(SWEEPS):
        waiting = np.ones(size, bool)
        while waiting.any():
            nodes, tops = _neighbourhood(feeder.tree, tuple(sorted(terms)), waiting, random)
            waiting[nodes] = False
            others = {top: term for top, term in terms.items() if top not in tops}
            summed, averaged = (sum(term[part] for term in others.values()) for part in (0, 1))
            region = scorer(feeder, goal, nodes, tops, Tally(summed, averaged, len(others)))
            best = improve(region, len(nodes), FEWEST_GENERATIONS)
            found = zip(region.nodes[list(best)].tolist(), region.terms(best), strict=True)
            terms = others | dict(found)
    return tuple(sorted(terms))


def _first_cuts(tree: Tree, goal: Goal) -> Cuts:
    if goal.count:
        return even_cuts(tree, (0,), goal.count)
    if goal.no_reverse_flow:  # if any partition passes the screen, the uncut feeder does
        return (0,)
    typical = min(max(2 * goal.min_size, len(tree) ** 0.5), (goal.min_size + goal.max_size) / 2)
    return even_cuts(tree, (0,), round(len(tree) / typical), goal.min_size)


def _first_terms(
    feeder: Feeder, goal: Goal, cuts: Cuts
) -> Iterator[tuple[int, tuple[float, float]]]:
    labels = labels_of(feeder.tree, cuts)
    for cluster, top in enumerate(cuts):
        alone = Region(feeder, goal, np.flatnonzero(labels == cluster), (top,), Tally())
        yield top, alone.score((0,))


def _neighbourhood(tree: Tree, cuts: Cuts, waiting: Bools, random: Random) -> tuple[Ints, Cuts]:
    """The nodes and tops of some adjacent clusters, with those that still wait taken first."""
    labels = labels_of(tree, cuts)
    sizes, waits = np.bincount(labels), np.bincount(labels, waiting) > 0
    above = labels[np.maximum(tree.parent[list(cuts)], 0)]
    chosen = np.zeros(len(cuts), bool)
    options = waits
    while options.any() and (sizes[chosen].sum() < REGION_NODES or chosen.sum() < REGION_CLUSTERS):
        preferred = options & waits if (options & waits).any() else options
        chosen[random.choice(np.flatnonzero(preferred).tolist())] = True
        options = chosen[above]
        options[above[chosen]] = True
        options &= ~chosen
    return np.flatnonzero(chosen[labels]), tuple(np.array(cuts)[chosen].tolist())
