import subprocess
import sys

import numpy as np
import pytest

from feederplan.solver import highs
from feederplan.solver.algebra import Algebra
from feederplan.solver.highs import Effort, Solver, SolverError
from feederplan.solver.rounding import Job, solve_job

AFTER_THREADS = """
import highspy
other = highspy.Highs()
other.silent()
other.setOptionValue("threads", 3)
other.addVar(0, 1)
other.run()

import pyomo.environ as pyo
from feederplan.solver.algebra import Algebra
from feederplan.solver.highs import Solver
from feederplan.solver.pyomo_highs import PyomoSolver

algebra = Algebra()
algebra.rows((1, x := algebra.variables(1)), at_least=2)
model = pyo.ConcreteModel()
model.x = pyo.Var(bounds=(2, 5))
model.least, model.cost = pyo.Constraint(expr=model.x >= 3), pyo.Objective(expr=model.x)
print(Solver(algebra.minimise((1, x))).relaxed().objective, PyomoSolver(model).solve()[0])
"""


def knapsack():
    """Values 10, 13 and 7 with weights 4, 6 and 3 in a sack of 8: the best is 17."""
    algebra = Algebra()
    taken = algebra.variables(3, upper=1, integer=True)
    algebra.rows(*zip((4, 6, 3), taken, strict=True), at_most=8)
    return algebra.minimise((-np.array([10, 13, 7]), taken))


def test_a_threaded_solve_by_other_code_does_no_harm():
    done = subprocess.run([sys.executable, "-c", AFTER_THREADS], capture_output=True, text=True)
    assert done.stdout.split() == ["2.0", "3.0"], done.stderr


def test_a_reused_solver_gets_the_same_time_each_call():
    solver = Solver(knapsack())
    for _ in range(3):
        assert solver.integer(Effort(time_limit_s=7.0)).objective == pytest.approx(-17)
        assert solver._highs.getOptionValue("time_limit")[1] == 7.0


def test_a_linear_program_has_a_time_limit(monkeypatch):
    monkeypatch.setattr(highs, "LP_SECONDS", 0.0)
    with pytest.raises(SolverError, match="did not solve a linear program in"):
        Solver(knapsack()).relaxed()


def test_a_refused_call_is_an_error():
    with pytest.raises(SolverError, match="change the bounds"):
        Solver(knapsack()).fix(np.array([5]), np.array([1.0]))


@pytest.mark.parametrize("nodes", [0, 100])
def test_diving_gives_a_solution_between_true_bounds(nodes):
    none, no_pairs = np.empty(0, int), np.empty((2, 0), int)
    job = Job(knapsack(), np.zeros(3), (none, none), no_pairs, none, no_pairs, Effort(nodes=nodes))
    relaxed, found = solve_job(job)
    assert relaxed.objective == pytest.approx(-17 - 13 / 6)
    assert found.values @ [4, 6, 3] <= 8
    assert found.bound <= -17 + 1e-9 <= found.objective + 1e-6
    assert not nodes or found.bound == pytest.approx(-17)


@pytest.mark.parametrize("cutoff", [-30.0, -18.0, -17.0, -10.0])
def test_a_cutoff_leaves_the_bound_true(cutoff):
    assert Solver(knapsack()).integer(Effort(cutoff=cutoff)).bound == pytest.approx(
        min(cutoff, -17)
    )
