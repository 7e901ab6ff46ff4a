"""The year's power flow beside a `runpp` loop and power-grid-model, on one thread each.

    python benchmarks/power_flow.py [SIMBENCH_CODE]

It needs the extras `simbench` and `benchmarks`. Times are CPU seconds.
"""

import copy
import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower as pp
import power_grid_model as pgm
from common import spread
from pandapower import pandapowerNet

from feederplan.arrays import Floats
from feederplan.days.selection import every_step
from feederplan.grid.injections import flow_of, node_injection
from feederplan.grid.radial import Grid, build_grid
from feederplan.reading.case_reader import read_case
from feederplan.series import Setpoints, forecast, in_service, undispatched
from feederplan.study import Study

GRID = "1-MV-rural--2-sw"
SAMPLED_STEPS = 40  # the loop is timed on these, and scaled to the year
VOLTS, WATTS = 1e3, 1e6  # power-grid-model's units for 1 pu; any base does


def measure(repeats: int = 3, code: str = GRID) -> dict[str, Any]:
    """Each method's seconds for the year, the ratios, and the largest voltage errors."""
    tables = {"network": {"source": f"simbench:{code}"}, "profiles": {"source": "simbench"}}
    case = read_case(Study.model_validate({"name": "power-flow", **tables}))
    net, year = case.net, every_step(case.profiles)
    setpoints = undispatched(net, forecast(net, case.profiles, year))
    sample = np.linspace(0, len(year) - 1, SAMPLED_STEPS).astype(int)
    grid = build_grid(net)
    methods = {
        "feederplan": lambda: flow_of(build_grid(net), net, setpoints).vm_pu,
        "power_grid_model": _power_grid_model(grid, node_injection(grid, net, setpoints)),
        "runpp_loop": lambda: runpp_loop(net, grid, setpoints.take(sample)),
    }
    seconds: dict[str, list[float]] = {name: [] for name in methods}
    vm_pu = {}
    for _ in range(repeats):
        for name, method in methods.items():
            start = time.process_time()
            vm_pu[name] = method()
            scale = len(year) / vm_pu[name].shape[1]
            seconds[name].append((time.process_time() - start) * scale)
    ours = np.array(seconds["feederplan"])
    return {
        "grid": code,
        "buses": len(net.bus),
        "steps": len(year),
        "seconds": {name: spread(times) for name, times in seconds.items()},
        "times_as_fast_as": {
            name: spread(list(seconds[name] / ours)) for name in methods if name != "feederplan"
        },
        "vm_error_pu": {
            name: float(np.abs(vm_pu[name][:, sample] - vm_pu["runpp_loop"]).max())
            for name in methods
            if name != "runpp_loop"
        },
    }


def runpp_loop(net: pandapowerNet, grid: Grid, setpoints: Setpoints) -> Floats:
    net = copy.deepcopy(net)
    powers = {
        "load": (setpoints.load_p_mw, setpoints.load_q_mvar),
        "sgen": (setpoints.sgen_p_mw, setpoints.sgen_q_mvar),
        "storage": (setpoints.storage_p_mw, setpoints.storage_q_mvar),
    }
    rows = {element: in_service(net, element).index for element in powers}
    for element in powers:
        net[element]["scaling"] = 1.0
    vm_pu = []
    for step in range(setpoints.load_p_mw.shape[1]):
        for element, (p_mw, q_mvar) in powers.items():
            net[element].loc[rows[element], "p_mw"] = p_mw[:, step]
            net[element].loc[rows[element], "q_mvar"] = q_mvar[:, step]
        pp.runpp(net, numba=False)
        vm_pu.append(net.res_bus.vm_pu[grid.bus].to_numpy())
    return np.transpose(vm_pu)


def _power_grid_model(grid: Grid, injection: Any) -> Callable[[], Floats]:
    """Its fastest exact method, on nodes already fused and loads already summed.

    It is asked only for what `Flow` has too: voltages, branch powers and loading.
    """
    size, parts = len(grid), grid.parts.ports
    ids = iter(np.arange(4 * size + len(grid.parts)))

    def table(component: str, count: int, **columns: Any) -> Any:
        rows = pgm.initialize_array("input", component, count)
        for name, values in {"id": [next(ids) for _ in range(count)], **columns}.items():
            rows[name] = values
        return rows

    ohm, nodes, sources = VOLTS**2 / WATTS, np.arange(size), np.flatnonzero(grid.tree.parent < 0)
    y, shunt = (parts.y_from + parts.y_to) / ohm, grid.shunt / ohm
    data = {
        "node": table("node", size, u_rated=VOLTS),
        "generic_branch": table(
            "generic_branch",
            len(grid.parts),
            **{"from_node": grid.tree.parent[grid.part_node], "to_node": grid.part_node},
            **{"from_status": 1, "to_status": 1, "k": 1 / parts.ratio, "theta": 0.0},
            **{"r1": parts.z.real * ohm, "x1": parts.z.imag * ohm, "g1": y.real, "b1": y.imag},
            sn=parts.rating_to * WATTS,
        ),
        "shunt": table("shunt", size, node=nodes, status=1, g1=shunt.real, b1=shunt.imag),
        "sym_gen": table("sym_gen", size, node=nodes, status=1, type=0),
        "source": table(
            "source",
            len(sources),
            node=sources,
            status=1,
            sk=1e40,
            u_ref=grid.source_vm_pu[sources],
        ),
    }
    powers = {"p_specified": injection.real, "q_specified": injection.imag}
    update = {"sym_gen": {name: np.ascontiguousarray(s.T * WATTS) for name, s in powers.items()}}
    wanted = {"node": ["u_pu"], "generic_branch": ["p_from", "q_from", "p_to", "q_to", "loading"]}
    return lambda: (
        pgm.PowerGridModel(data)
        .calculate_power_flow(
            update_data=update,
            calculation_method="iterative_current",
            output_component_types=wanted,
            threading=-1,
        )["node"]["u_pu"]
        .T
    )


if __name__ == "__main__":
    print(json.dumps(measure(3, *sys.argv[1:2]), indent=2))
