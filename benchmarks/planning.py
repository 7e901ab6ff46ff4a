"""The planning stage: against PyPSA, and at ten times the size."""

import logging
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
import psutil
from common import EXAMPLES, spread, timed

from feederplan.case import Case
from feederplan.days.selection import representative_days
from feederplan.grid.radial import build_grid
from feederplan.model.radial.areas import areas_of
from feederplan.partition.clusters import partition
from feederplan.partition.sensitivities import sensitivities
from feederplan.plan import Plan
from feederplan.planning.planner import make_plan
from feederplan.reading.case_reader import read_case
from feederplan.runner import Inline, Runner
from feederplan.series import Periods, forecast, in_service
from feederplan.study.loading import load_study
from feederplan.verification.pandapower_flow import copies_of
from feederplan.verification.verify import verify


@dataclass(frozen=True)
class Prepared:
    """A study up to the planning stage."""

    case: Case
    periods: Periods
    clusters: dict[int, int]

    @classmethod
    def of(cls, case: Case) -> "Prepared":
        periods = representative_days(case)
        voltages = sensitivities(case, case.net, periods, Inline())
        return cls(case, periods, dict(partition(case, case.net, periods, voltages).clusters))

    def plan(self, runner: Runner, method: str = "clustered") -> Plan:
        """To the study's gap. A finer one for the investments would count against one method."""
        study, solve = self.case.study, {"method": method, "decision_gap": np.inf}
        study = study.model_copy(update={"solve": study.solve.model_copy(update=solve)})
        return make_plan(replace(self.case, study=study), self.periods, self.clusters, runner)

    def confirmed(self, plan: Plan, runner: Runner) -> Plan:
        if not verify(self.case, plan, runner).holds:
            raise RuntimeError(f"pandapower does not confirm the plan for {self.case.study.name}")
        return plan


def example(path: str, *overrides: str) -> Case:
    return read_case(load_study(EXAMPLES / path, overrides))


def with_low_voltage_grids(case: Case, count: int) -> Case:
    """SimBench's rural grid with an even sample of its low-voltage grids."""
    net = case.net
    low = net.bus.subnet[net.bus.vn_kv < 1]
    kept = low.unique()[np.linspace(0, low.nunique() - 1, count).astype(int)]
    buses = net.bus.index.difference(low.index[~low.isin(kept)])
    return replace(case, net=pp.toolbox.select_subnet(net, buses, keep_everything_else=True))


def with_smallest_feeders(case: Case, count: int) -> Case:
    """The substation and so many of its feeders, each with all that it supplies."""
    grid = build_grid(case.net)
    nodes = np.any([area.has for area in areas_of(grid)[-count:]], axis=0)
    buses = grid.node_of_bus.index[nodes[grid.node_of_bus]]
    return replace(case, net=pp.toolbox.select_subnet(case.net, buses, keep_everything_else=True))


def tenfold(case: Case) -> Case:
    """Ten copies of the network with their own sources, so that each is under the same stress."""
    net, profiles = case.net, case.profiles

    def repeated(name: str, element: str) -> pd.Series:
        return pd.Series(np.tile(getattr(profiles, name).reindex(net[element].index), 10))

    elements = {"load_p": "load", "load_q": "load", "sgen": "sgen", "storage": "storage"}
    shapes = {name: repeated(name, element) for name, element in elements.items()}
    return replace(case, net=copies_of(net, 10), profiles=replace(profiles, **shapes))


def against_pypsa(runner: Runner, repeats: int) -> dict[str, Any]:
    studies = {
        name: Prepared.of(example(f"solar-33/{name}.toml")) for name in ("forecast", "robust")
    }
    pypsa_storage_mwh(studies["forecast"])  # neither side is timed on its imports
    studies["robust"].plan(runner)
    seconds: dict[str, list[float]] = {"pypsa": [], "forecast": [], "robust": []}
    for _ in range(repeats):
        seconds["pypsa"].append(timed(lambda: pypsa_storage_mwh(studies["forecast"]))[0])
        for name, prepared in studies.items():
            elapsed, plan = timed(lambda prepared=prepared: prepared.plan(runner))
            seconds[name].append(elapsed)
            prepared.confirmed(plan, runner)
    shares = {name: spread(np.divide(seconds[name], seconds["pypsa"])) for name in studies}
    return {"seconds": {name: spread(times) for name, times in seconds.items()}, "share": shares}


def pypsa_storage_mwh(prepared: Prepared) -> float:
    """Storage power and energy at every bus, for the export limit and the ratings.

    PyPSA's optimisation has no voltages and no losses, so this is the easier problem.
    """
    import pypsa

    logging.getLogger("pypsa").setLevel(logging.ERROR)
    logging.getLogger("linopy").setLevel(logging.ERROR)
    net, study, periods = prepared.case.net, prepared.case.study, prepared.periods
    power, storage = forecast(net, prepared.case.profiles, periods), study.storage
    annuity = 1e3 * study.economics.annuity(storage.lifetime_years)
    buses, lines = net.bus.index.astype(str), in_service(net, "line")
    grid = pypsa.Network(snapshots=range(len(periods)))
    grid.snapshot_weightings["objective"] = periods.hours_per_year
    grid.add("Bus", buses, v_nom=net.bus.vn_kv.to_numpy())
    grid.add(
        "Line",
        lines.index.astype(str),
        bus0=lines.from_bus.astype(str).to_numpy(),
        bus1=lines.to_bus.astype(str).to_numpy(),
        x=(lines.x_ohm_per_km * lines.length_km).to_numpy(),
        r=(lines.r_ohm_per_km * lines.length_km).to_numpy(),
        s_nom=(3**0.5 * net.bus.vn_kv.iloc[0] * lines.max_i_ka.fillna(99)).to_numpy(),
    )
    for element, values in (("load", power.load_p_mw), ("sgen", -power.available_mw)):
        table = in_service(net, element)
        names = element + table.index.astype(str)
        demand = pd.DataFrame(values.T, columns=names)
        grid.add("Load", names, bus=table.bus.astype(str).to_numpy(), p_set=demand)
    source = str(net.ext_grid.bus.iloc[0])
    grid.add("Generator", "grid", bus=source, p_nom=100, p_min_pu=-study.limits.max_export_mw / 100)
    cells = "cell" + buses
    usable = {"e_min_pu": storage.soc_min, "e_max_pu": storage.soc_max, "e_cyclic": True}
    grid.add("Bus", cells)
    price = annuity * storage.capex_per_kwh
    grid.add("Store", cells, bus=cells, e_nom_extendable=True, capital_cost=price, **usable)
    link = {"efficiency": storage.efficiency, "p_nom_extendable": True}
    link["capital_cost"] = annuity * storage.capex_per_kw / 2
    grid.add("Link", "in" + buses, bus0=buses.to_numpy(), bus1=cells.to_numpy(), **link)
    grid.add("Link", "out" + buses, bus0=cells.to_numpy(), bus1=buses.to_numpy(), **link)
    grid.optimize(solver_name="highs", solver_options={"threads": 1, "output_flag": False})
    return float(grid.stores.e_nom_opt.sum())


def ten_times(repeats: int) -> dict[str, Any]:
    """Time and memory of the planning stage in one process, over those of the usual size."""
    sizes = {
        "usual": Prepared.of(example("simbench/rural-mv.toml")),
        "buses": Prepared.of(tenfold(example("simbench/rural-mv.toml"))),
        "days": Prepared.of(example("simbench/rural-mv.toml", "profiles.days=120")),
    }
    costs = {name: [] for name in sizes}
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        for _ in range(repeats):
            for name, prepared in sizes.items():
                costs[name].append(fresh.submit(_seconds_and_growth, prepared).result())
    ratios = {name: np.divide(costs[name], costs["usual"]).T for name in ("buses", "days")}
    return {name: {"time": spread(t), "memory": spread(m)} for name, (t, m) in ratios.items()}


def _seconds_and_growth(prepared: Prepared) -> tuple[float, float]:
    """The growth is that of the memory held, sampled, beyond the imports and the input."""
    Prepared.of(example("solar-33/robust.toml")).plan(Inline())  # it loads the compiled loops
    process = psutil.Process()
    first = peak = process.memory_info().rss
    with ThreadPoolExecutor(1) as beside:
        planning = beside.submit(timed, lambda: prepared.plan(Inline()))
        while not planning.done():
            peak = max(peak, process.memory_info().rss)
            wait([planning], timeout=0.05)
    return planning.result()[0], peak - first
