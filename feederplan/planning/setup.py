"""Between pandapower's network and the planning problem, there and back."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Floats, add_rows, incidence
from feederplan.case import Case
from feederplan.grid.branches import ENDS
from feederplan.grid.columns import flags, numbers
from feederplan.grid.node_limits import node_limits
from feederplan.grid.radial import Grid, build_grid
from feederplan.measures import MEASURES, uncontrolled
from feederplan.model.decisions import Decisions
from feederplan.model.operating_point import OperatingPoint
from feederplan.model.problem import Generation, Problem
from feederplan.model.uncertainty import Deviation
from feederplan.partition.clusters import carry_over
from feederplan.plan import Investment
from feederplan.rules.caps import Caps
from feederplan.rules.inverters import Inverters
from feederplan.rules.regulators import Regulators
from feederplan.series import Periods, Realisation, Setpoints, forecast, in_service, undispatched
from feederplan.study import Study

Given = TypeVar("Given", bound=Realisation)


def planning_problem(
    case: Case, net: pandapowerNet, periods: Periods, clusters: Mapping[int, int]
) -> Problem:
    """Of running a radial network and building on it. Measures may prepare `net` in place."""
    grid, given = build_grid(net), forecast(net, case.profiles, periods)
    return problem_of(net, grid, case.study, carry_over(clusters, grid), periods, given, case)


def with_most_sites(case: Case, count: int) -> Case:
    """The case with no more than so many sites for new generation."""
    assert case.study.pv is not None
    fewer = case.study.pv.model_copy(update={"max_sites": count})
    return replace(case, study=case.study.model_copy(update={"pv": fewer}))


def problem_of(
    net: pandapowerNet,
    grid: Grid,
    study: Study,
    clusters: Mapping[int, int],
    periods: Periods,
    realisation: Realisation,
    case: Case | None = None,
) -> Problem:
    """Without a case, of running the network as it stands."""
    load, sgen, storage = (grid.nodes(in_service(net, e).bus) for e in ("load", "sgen", "storage"))
    given = uncontrolled(study, net, realisation)
    inverters = Inverters.of(study, net)
    caps = Caps.of(study, net, inverters, periods)
    load_mva = np.empty(given.load_p_mw.shape, complex)
    load_mva.real, load_mva.imag = np.minimum(given.load_p_mw, caps.load_mw), given.load_q_mvar
    load_mva[load < 0] = 0
    above_cap_mw = np.zeros((len(load), 1))
    if np.isfinite(caps.load_mw).any():
        above_cap_mw = (given.load_p_mw - load_mva.real) * (load >= 0)[:, None]
    others = -given.storage_p_mw - 1j * given.storage_q_mvar, 1j * given.sgen_q_mvar
    passive = incidence(load, len(grid), -1) @ load_mva
    passive = add_rows(passive, np.append(storage, sgen), np.vstack(others))
    problem = Problem(
        study=study,
        grid=grid,
        limits=node_limits(grid, net, study),
        cluster=np.array([clusters.get(bus, 0) for bus in grid.bus.tolist()]),
        periods=periods,
        load_node=load.clip(0),
        load_mva=load_mva,
        above_cap_mw=above_cap_mw,
        load_cap_mw=caps.load_mw,
        passive=passive,
        generation=generation_of(net, grid, study, given.available_mw, caps.sgen_mw),
        inverters=inverters,
        regulators=Regulators.of(net, grid),
    )
    for kind in MEASURES:
        problem = kind.added_to(problem, net, case)
    return problem


def generation_of(
    net: pandapowerNet, grid: Grid, study: Study, available_mw: Floats, cap_mw: Floats
) -> Generation:
    """An element that nothing supplies stands idle at the first source."""
    table = in_service(net, "sgen")
    node = grid.nodes(table.bus)
    return Generation(
        bus=table.bus.to_numpy(int),
        node=node.clip(0),
        rating=numbers(table, "p_mw").clip(0) * (node >= 0),
        tariff=flags(table, "planned") * (study.pv.revenue_per_mwh if study.pv else 0.0),
        is_site=np.zeros(len(node), bool),
        forecast=available_mw * (node >= 0)[:, None],
        cap=cap_mw,
    )


def built(
    net: pandapowerNet, problem: Problem, decisions: Decisions
) -> tuple[pandapowerNet, list[tuple[str, Investment]]]:
    """A copy of the network with the design in it, and each investment with its measure's key."""
    net = copy.deepcopy(net)
    investments = [(m.key, new) for m in problem.measures for new in m.build(net, decisions[m])]
    for element in ("sgen", "storage"):
        net[element]["planned"] = flags(net[element], "planned")
    return net, investments


def places_of(
    net: pandapowerNet, problem: Problem, investments: list[tuple[str, Investment]]
) -> list[tuple[str, int]]:
    """The measure and the node of each. A branch has the node below it, which is its later one."""
    places = []
    for key, new in investments:
        buses = [
            net[new.element].at[new.element_index, end] for end in ENDS.get(new.element, ["bus"])
        ]
        if problem.grid.nodes(buses[-1:]) < 0 and new.element == "trafo":  # ahead of a line
            ends = net.line[list(ENDS["line"])]
            buses = ends[ends.isin(buses[-1:]).any(axis=1)].to_numpy().ravel().tolist()
        places.append((key, int(problem.grid.nodes(buses).max())))
    return places


def deviated(given: Given, point: OperatingPoint, deviation: Deviation | None) -> Given:
    """The planned network's forecast, off by a deviation of the planning problem."""
    if deviation is None:
        return given
    problem, size, units = point.problem, point.settings.size, point.problem.generation
    # A deviation counts from the cap of an element that is above it.
    load = deviation.load_p.T + problem.above_cap_mw * (deviation.load_p.T != 0)
    weather = deviation.generation - (units.forecast - units.available).T * (
        deviation.generation != 0
    )
    return replace(
        given,
        load_p_mw=given.load_p_mw - load,
        load_q_mvar=given.load_q_mvar - deviation.load_q.T,
        available_mw=given.available_mw + (weather * size).T[size > 0],
    )


def setpoints_of(
    net: pandapowerNet, problem: Problem, decisions: Decisions, realisation: Realisation
) -> Setpoints:
    """The dispatch of one scenario, for the elements of the network that has the design."""
    setpoints = undispatched(net, realisation)
    for measure in problem.measures:
        setpoints = measure.write_setpoints(net, decisions[measure], setpoints)
    return setpoints
