"""What the upper layer knows of the lower one: its loads, and what it may do about them."""

from dataclasses import dataclass, replace

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, Ints, incidence
from feederplan.case import Case
from feederplan.grid.injections import injection_at
from feederplan.series import Periods, Realisation, forecast, in_service, mean_shapes, undispatched
from feederplan.study import Study
from feederplan.study.measure_tables import Sited
from feederplan.topology.space import Space


@dataclass(frozen=True)
class Demand:
    """Junctions by periods."""

    injection: Complexes  # on the forecast, with nothing controlled
    available_mw: Floats  # of existing generators
    sgen_q_mvar: Floats  # their part of `injection`
    pv_shape: Floats  # by period: the output of new PV per unit
    hours: Floats

    def mixed(self, weights: Floats, hours: Floats) -> "Demand":
        """Other periods, each a weighted mean of these. `weights` is old by new."""
        weights = weights / weights.sum(axis=0)
        means = {name: values @ weights for name, values in vars(self).items()}
        return replace(Demand(**means), hours=hours)

    def condensed(self, groups: int, *, with_extremes: bool) -> "Demand":
        """Means of periods with a like load, and the two extreme periods without any hours.

        Losses are convex, so these means never overstate them.
        """
        if len(self.hours) <= groups:
            return self
        order = np.argsort(self.injection.real.sum(axis=0), kind="stable")
        sets = [*np.array_split(order, groups), *([order[:1], order[-1:]] * with_extremes)]
        weights = np.zeros((len(order), len(sets)))
        for column, periods in enumerate(sets):
            weights[periods, column] = np.maximum(self.hours[periods], 1e-9)
        hours = [self.hours[periods].sum() for periods in sets[:groups]]
        return self.mixed(weights, np.pad(hours, (0, len(sets) - groups)))


def forecast_demand(space: Space, periods: Periods, more_load: Complexes | float = 0.0) -> Demand:
    """The forecast, and what each load draws beyond it. Dispatched storage stands idle."""
    case = space.case
    given = forecast(case.net, case.profiles, periods)
    load = given.load_p_mw + 1j * given.load_q_mvar + more_load
    given = replace(given, load_p_mw=load.real, load_q_mvar=load.imag)
    if case.study.storage and case.study.storage.dispatch_existing:
        idle = np.zeros_like(given.storage_p_mw)
        given = replace(given, storage_p_mw=idle, storage_q_mvar=idle)
    at = space.circuit.junctions(in_service(case.net, "sgen").bus)
    summed = incidence(at, len(space.circuit))
    return Demand(
        injection=_injection(space, given),
        available_mw=summed @ given.available_mw.clip(min=0),
        sgen_q_mvar=summed @ given.sgen_q_mvar,
        pv_shape=mean_shapes(case.profiles, periods)[case.profiles.new_pv],
        hours=periods.hours_per_year,
    )


def stressed_injection(space: Space, periods: Periods) -> Complexes:
    """Two periods, of scarcity and of surplus, with every uncertain element off its forecast."""
    given = forecast(space.case.net, space.case.profiles, periods)
    total = _injection(space, given).real.sum(axis=0)
    given, scarce = given.take(np.array([total.argmin(), total.argmax()])), np.array([1, -1])
    doubt = space.case.study.uncertainty
    stressed = replace(
        given,
        load_p_mw=given.load_p_mw * (1 + scarce * doubt.load_deviation * bool(doubt.budget_load_p)),
        load_q_mvar=given.load_q_mvar
        * (1 + scarce * doubt.load_deviation * bool(doubt.budget_load_q)),
        available_mw=given.available_mw * (1 - scarce * doubt.pv_deviation * bool(doubt.budget_pv)),
    )
    return _injection(space, stressed)


def is_passive(study: Study) -> bool:
    """Whether the lines are all that the plan decides."""
    measures = (study.upgrades, study.taps, study.generators, study.pv, study.storage)
    return all(measure is None for measure in measures) and not study.limits.curtailment_share


def site_buses(case: Case, settings: Sited | None) -> Ints:
    """Where new equipment may stand."""
    buses = in_service(case.net, "bus").index
    if settings is None or settings.max_sites == 0:
        return buses[:0].to_numpy(int)
    if settings.buses == "all":
        return buses.to_numpy(int)
    allowed = in_service(case.net, "load").bus if settings.buses == "loads" else settings.buses
    return buses[buses.isin(allowed)].to_numpy(int)


def sites_by_junction(space: Space, settings: Sited | None) -> Ints:
    at = space.circuit.junctions(site_buses(space.case, settings))
    return np.bincount(at, minlength=len(space.circuit))


def is_worth_reaching(space: Space) -> Bools:
    """By junction: it has to be supplied, or could take new equipment."""
    study = space.case.study
    sites = sites_by_junction(space, study.pv) + sites_by_junction(space, study.storage)
    return space.is_required | (sites > 0)


def pv_cost_per_mw(study: Study) -> float:
    """A year's annuity and upkeep."""
    assert study.pv is not None
    annuity = study.economics.annuity(study.pv.lifetime_years)
    return 1e3 * (study.pv.capex_per_kw * annuity + study.pv.om_per_kw_year)


def least_cost_without_lines(case: Case, demand: Demand) -> float:
    """A bound for every layout: no losses, and all the PV that would pay."""
    study = case.study
    if study.pv is None:
        return 0.0
    profit = study.pv.revenue_per_mwh * (demand.pv_shape @ demand.hours) - pv_cost_per_mw(study)
    sites = min(len(site_buses(case, study.pv)), study.pv.max_sites or np.inf)
    if profit <= 0 or not sites:
        return 0.0
    most_mw = np.inf if study.pv.max_mw_per_bus is None else study.pv.max_mw_per_bus
    return float(-profit * sites * most_mw)


def _injection(space: Space, realisation: Realisation) -> Complexes:
    net = space.case.net
    setpoints = undispatched(net, realisation)
    return injection_at(space.circuit.junctions, len(space.circuit), net, setpoints)
