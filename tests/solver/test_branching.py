import itertools

import numpy as np
import pytest

from feederplan.solver.algebra import Algebra
from feederplan.solver.branching import lowest_leaves
from feederplan.solver.highs import Solver


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("left_out", [0, 3])
def test_every_bound_holds_against_brute_force(seed, left_out):
    """A knapsack whose last items are not in the model, but priced at the room's dual."""
    value, weight = np.random.default_rng(seed).uniform(1, 10, (2, 9))
    room, inside = weight.sum() / 3, 9 - left_out
    choices = np.array([*itertools.product((0, 1), repeat=9)])
    best = -(choices @ value)[choices @ weight <= room].max()
    algebra = Algebra()
    taken = algebra.variables(inside, upper=1, integer=True)
    algebra.rows(*zip(weight[:inside], taken, strict=True), at_most=room)
    solver = Solver(algebra.minimise((-value[:inside], taken)))

    def price(relaxed):
        return relaxed.objective - (value + relaxed.duals[0] * weight)[inside:].clip(0).sum()

    bounds = [leaf.bound for leaf in lowest_leaves(solver, solver.relaxed(), taken, price)]
    assert bounds == sorted(bounds) and bounds[-1] <= best + 1e-7
    assert left_out or bounds[-1] == pytest.approx(best)
