"""How good and how fast the partition is.

Memory is the peak that Python and numpy hold.
"""

import tracemalloc
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
from common import EXAMPLES, spread, timed

from feederplan.case import Case
from feederplan.days.selection import representative_days
from feederplan.grid.radial import build_grid
from feederplan.partition.clusters import Partition, goal_for, partition
from feederplan.partition.cuts import Cuts, labels_of
from feederplan.partition.index import NOTHING, Feeder, describe_feeder
from feederplan.partition.objective import PENALTY, Region
from feederplan.partition.search import search
from feederplan.partition.sensitivities import Sensitivities, sensitivities
from feederplan.reading.case_reader import read_case
from feederplan.runner import Inline
from feederplan.series import Periods, forecast
from feederplan.study.loading import load_study
from feederplan.study.partition_table import PartitionSettings

SOLAR_33 = EXAMPLES / "solar-33" / "forecast.toml"
SEEDS = 20


@dataclass(frozen=True)
class Problem:
    case: Case
    periods: Periods

    def sensitivities(self) -> Sensitivities:
        return sensitivities(self.case, self.case.net, self.periods, Inline())

    def partition(self, found: Sensitivities | None = None, **settings: Any) -> Partition:
        study = self.case.study.model_copy(update={"partition": PartitionSettings(**settings)})
        case = replace(self.case, study=study)
        return partition(case, case.net, self.periods, found or self.sensitivities())

    def feeder(self) -> Feeder:
        net = self.case.net
        powers = forecast(net, self.case.profiles, self.periods)
        return describe_feeder(build_grid(net), net, powers, self.periods, self.sensitivities())


class Recomputed(Region):
    """The baseline: the whole index anew for each child, vectorised, on weights worked out once."""

    def __init__(self, feeder: Feeder, *arguments: Any) -> None:
        super().__init__(feeder, *arguments)
        nodes = np.arange(len(feeder))
        self.weights = feeder.weights_into(nodes, nodes)

    def fitness(self, cuts: Cuts) -> float:
        feeder, goal, size = self.feeder, self.goal, len(self.feeder)
        labels = labels_of(feeder.tree, cuts)
        member = (labels == np.arange(len(cuts))[:, None]).astype(float)
        sizes, degrees = member.sum(axis=1), member @ feeder.degree
        modularity = (
            feeder.branch_weight @ (labels == labels[feeder.tree.parent]) - degrees @ degrees
        )
        power = np.abs(member @ feeder.net_load_mw)
        active = 1 - power @ feeder.time_share / np.maximum(power.max(axis=1), NOTHING)
        supply = np.maximum(member @ feeder.supply_mvar, NOTHING)
        reactive = (
            1 - np.clip(member @ feeder.need_mvar / supply[:, None], 0, 1) @ feeder.time_share
        )
        inner, own = (member @ self.weights)[labels, np.arange(size)], sizes[labels]
        inside = inner / np.maximum(own - 1, 1)
        outside = (feeder.total_weight - inner) / (size - own) if len(cuts) > 1 else inside
        nodal_size = np.mean(inside / (inside + outside + 1e-12))
        breaches = np.maximum(np.maximum(goal.min_size - sizes, sizes - goal.max_size), 0).sum()
        parts = (modularity, active.mean(), reactive.mean(), nodal_size)
        return float(np.dot(goal.weights, parts) - PENALTY * breaches)


def problem_of(study: Path, net: pp.pandapowerNet | None = None) -> Problem:
    case = read_case(load_study(study), net)
    return Problem(case, representative_days(case))


def random_problem(buses: int) -> Problem:
    """A seeded 20 kV network: runs of line with branches, loads everywhere, PV at a fifth."""
    random = np.random.default_rng(buses)
    lower = np.arange(1, buses)
    upper = np.where(random.random(buses - 1) < 0.75, lower - 1, random.integers(lower))
    net = pp.create_empty_network()
    pp.create_buses(net, buses, 20.0)
    pp.create_ext_grid(net, 0)
    length_km = random.uniform(0.2, 1, buses - 1)
    pp.create_lines_from_parameters(net, upper, lower, length_km, 0.3, 0.2, 0, 0.4)
    p_mw = random.uniform(2, 8, buses - 1) / buses
    pp.create_loads(net, lower, p_mw, q_mvar=0.3 * p_mw)
    sunny = random.choice(lower, buses // 5, replace=False)
    pp.create_sgens(net, sunny, random.uniform(10, 30, len(sunny)) / buses)
    return problem_of(SOLAR_33, net)


def against_the_optimum(repeats: int) -> dict[str, Any]:
    problem = problem_of(SOLAR_33)
    found = problem.sensitivities()
    runs = [timed(lambda: problem.partition(found, method="exact")) for _ in range(repeats)]
    best, seconds = runs[0][1], spread(seconds for seconds, _ in runs)
    figures = {"optimum": best.index, "exact_s": seconds, "seeds": SEEDS}
    for method in ("hgsa", "ga"):
        indexes = [problem.partition(found, method=method, seed=at).index for at in range(SEEDS)]
        figures[f"{method}_optimal"] = sum(value > best.index - 1e-9 for value in indexes)
    return figures


def against_recomputing(problem: Problem, repeats: int) -> dict[str, Any]:
    feeder, settings = problem.feeder(), PartitionSettings()
    goal = goal_for(feeder, settings)
    seconds = np.empty((2, repeats))
    for repeat in range(repeats):
        seconds[0, repeat], quick = timed(lambda: search(feeder, goal, settings))
        seconds[1, repeat], plain = timed(lambda: search(feeder, goal, settings, Recomputed))
    quick_s, plain_s = seconds
    return {
        "incremental_s": spread(quick_s),
        "recomputed_s": spread(plain_s),
        "speed_up": spread(plain_s / quick_s),
        "same_clusters": quick == plain,
    }


def cost_of(problem: Problem, repeats: int) -> dict[str, Any]:
    """Of the sensitivities and the partition together."""
    seconds = spread(timed(problem.partition)[0] for _ in range(repeats))
    tracemalloc.start()
    found = problem.partition()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    sizes = [len(buses) for buses in found.buses()]
    return {
        "buses": sum(sizes),
        "seconds": seconds,
        "peak_mb": peak / 1e6,
        "index": found.index,
        "clusters": len(sizes),
        "sizes": [min(sizes), max(sizes)],
    }


def measure(repeats: int) -> dict[str, Any]:
    """Every figure. SimBench's grid is left out where simbench is not installed."""
    problems = {"33": problem_of(SOLAR_33)} | {str(n): random_problem(n) for n in (150, 500, 5000)}
    if find_spec("simbench"):
        problems["simbench"] = problem_of(EXAMPLES / "simbench" / "rural-mvlv.toml")
    costs = {name: cost_of(problem, repeats) for name, problem in problems.items()}
    return {
        "optimum": against_the_optimum(repeats),
        "scoring": {name: against_recomputing(problems[name], repeats) for name in ("33", "150")},
        "cost": costs,
        "ten_times_the_buses": {
            "seconds": costs["5000"]["seconds"]["median"] / costs["500"]["seconds"]["median"],
            "peak_mb": costs["5000"]["peak_mb"] / costs["500"]["peak_mb"],
        },
    }
