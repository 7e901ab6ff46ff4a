"""Between pandapower's network and the planning problem, there and back."""

import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from feederplan.arrays import Floats, Ints
from feederplan.case import Case
from feederplan.grid.columns import flags
from feederplan.grid.radial import Grid, build_grid
from feederplan.grid.tap_changers import activate_taps
from feederplan.grid.upgrade_options import apply_upgrades, upgrade_options
from feederplan.partition.clusters import carry_over
from feederplan.plan import Investment
from feederplan.planning.equipment import Choices, dispatched_storage, named_changers
from feederplan.planning.point import Point
from feederplan.planning.problem import Problem, operating_problem
from feederplan.planning.uncertainty import Miss
from feederplan.series import (
    Periods,
    Realisation,
    Setpoints,
    forecast,
    in_service,
    mean_shapes,
    undispatched,
)
from feederplan.study import Study
from feederplan.study.measure_tables import Pv, Sited


def with_working_taps(net: pandapowerNet, study: Study) -> pandapowerNet:
    """A copy in which the changers that the study names have an effect."""
    net = copy.deepcopy(net)
    if study.taps:
        grid = build_grid(net)
        named = named_changers(grid, study.taps.on_load) | named_changers(grid, study.taps.fixed)
        activate_taps(
            net, [each for i in np.flatnonzero(named) for each in grid.changers[i].trafos]
        )
    return net


def planning_problem(
    case: Case, net: pandapowerNet, periods: Periods, clusters: Mapping[int, int]
) -> Problem:
    """The problem of running a radial network, and of all that the study may build on it."""
    study, grid, annuity = case.study, build_grid(net), case.study.economics.annuity
    realisation = forecast(net, case.profiles, periods)
    problem = operating_problem(net, study, carry_over(clusters, grid), periods, realisation, grid)
    if study.pv:
        buses = _sites(net, grid, study.pv)
        shape = mean_shapes(case.profiles, periods)[case.profiles.new_pv]
        problem = replace(
            problem,
            generators=problem.generators.with_sites(
                buses, grid, study.pv, annuity(study.pv.lifetime_years)
            ),
            available=np.vstack([problem.available, np.tile(shape, (len(buses), 1))]),
        )
    if study.storage:
        buses, yearly = _sites(net, grid, study.storage), annuity(study.storage.lifetime_years)
        problem = replace(problem, stores=problem.stores.with_sites(buses, grid, yearly))
    if study.upgrades:
        problem = replace(problem, choices=Choices.of(upgrade_options(case, net, grid), grid))
    if study.taps:
        set_once = named_changers(grid, study.taps.fixed) & ~problem.changers.on_load
        problem = replace(problem, changers=replace(problem.changers, set_once=set_once))
    return problem


def _sites(net: pandapowerNet, grid: Grid, setting: Sited) -> Ints:
    """The supplied buses among those named. Of "all", fused buses count once."""
    if setting.max_sites == 0:
        return np.empty(0, int)
    if setting.buses == "all":
        return np.sort(grid.bus[grid.tree.parent >= 0])
    named = in_service(net, "load").bus if setting.buses == "loads" else setting.buses
    buses = np.unique(np.asarray(named, int))
    return buses[grid.nodes(buses) >= 0]


def build(
    net: pandapowerNet, problem: Problem, point: Point
) -> tuple[pandapowerNet, list[Investment]]:
    """A copy of the network with the design in it."""
    net, options = copy.deepcopy(net), problem.choices.options
    for changer in np.flatnonzero(problem.changers.set_once):
        net.trafo.loc[list(problem.grid.changers[changer].trafos), "tap_pos"] = point.taps[
            changer, 0
        ]
    taken = problem.choices.option[point.chosen]
    investments = [] if options is None else apply_upgrades(net, options, taken[taken >= 0])
    investments += _add_pv(net, problem, point) + _add_storage(net, problem, point)
    for element in ("sgen", "storage"):
        net[element]["planned"] = flags(net[element], "planned")
    return net, investments


def _add_pv(net: pandapowerNet, problem: Problem, point: Point) -> list[Investment]:
    pv, generators, investments = problem.study.pv or Pv(), problem.generators, []
    for site in np.flatnonzero(generators.is_site & (point.size > 0)):
        bus, p_mw = int(generators.bus[site]), float(point.size[site])
        index = pp.create_sgen(net, bus, p_mw, sn_mva=p_mw, name="new PV", type="PV", planned=True)
        capex = 1e3 * p_mw * pv.capex_per_kw + pv.capex_per_site
        annual = capex * problem.study.economics.annuity(pv.lifetime_years)
        text = f"PV of {1e3 * p_mw:,.0f} kW"
        investments.append(Investment("pv", "sgen", int(index), bus, text, capex, annual, p_mw))
    return investments


def _add_storage(net: pandapowerNet, problem: Problem, point: Point) -> list[Investment]:
    stores, setting, investments = problem.stores, problem.stores.setting, []
    for site in np.flatnonzero(stores.is_site & point.has_store):
        bus = int(stores.bus[site])
        p_mw, e_mwh = float(point.store_p_mw[site]), float(point.store_e_mwh[site])
        ratings = {"sn_mva": p_mw, "max_p_mw": p_mw, "min_p_mw": -p_mw}
        index = pp.create_storage(net, bus, 0.0, e_mwh, name="new storage", planned=True, **ratings)
        capex = 1e3 * (p_mw * setting.capex_per_kw + e_mwh * setting.capex_per_kwh)
        capex += setting.capex_per_site
        annual = capex * problem.study.economics.annuity(setting.lifetime_years)
        text = f"Storage of {1e3 * p_mw:,.0f} kW and {1e3 * e_mwh:,.0f} kWh"
        investments.append(
            Investment("storage", "storage", int(index), bus, text, capex, annual, p_mw, e_mwh)
        )
    return investments


def missed(
    realisation: Realisation, problem: Problem, point: Point, miss: Miss | None
) -> Realisation:
    """The planned network's forecast, off by a miss of the planning problem."""
    if miss is None:
        return realisation
    generation = (miss.generation * point.size).T[point.size > 0]
    return replace(
        realisation,
        load_p_mw=realisation.load_p_mw - miss.load_p.T,
        load_q_mvar=realisation.load_q_mvar - miss.load_q.T,
        available_mw=realisation.available_mw + generation,
    )


def setpoints(
    net: pandapowerNet, problem: Problem, point: Point, realisation: Realisation
) -> Setpoints:
    """A point's dispatch of one scenario, for the elements of the network that has its design."""
    given, exists = undispatched(net, realisation), point.size > 0
    units, is_dispatched = (
        ~problem.stores.is_site | point.has_store,
        dispatched_storage(net, problem.study),
    )

    def storage(profile: Floats, dispatch: Floats) -> Floats:
        power = profile.copy()
        power[is_dispatched] = dispatch[units]
        return power

    for changer in np.flatnonzero(problem.changers.on_load).tolist():
        given.tap_pos[_moved_with(net, problem.grid, changer)] = point.taps[changer]
    return replace(
        given,
        sgen_p_mw=given.available_mw - point.curtailed[exists].clip(max=given.available_mw.clip(0)),
        sgen_q_mvar=point.reactive[exists] if problem.study.generators else given.sgen_q_mvar,
        storage_p_mw=storage(given.storage_p_mw, point.charging),
        storage_q_mvar=storage(given.storage_q_mvar, -point.store_reactive),
    )


def _moved_with(net: pandapowerNet, grid: Grid, changer: int) -> np.ndarray:
    """The transformers of a changer, with any that an upgrade has put beside them."""
    trafos = in_service(net, "trafo")
    own = trafos.index.isin(grid.changers[changer].trafos)
    is_added = ~trafos.index.isin(grid.members.element_index[grid.members.element == "trafo"])
    ends = trafos.hv_bus.isin(trafos.hv_bus[own]) & trafos.lv_bus.isin(trafos.lv_bus[own])
    return own | (is_added & ends.to_numpy())
