"""What the upper layer knows of the lower one: its loads, and what it may do about them."""

from dataclasses import dataclass, replace

import numpy as np

from feederplan.arrays import Bools, Complexes, Floats, incidence
from feederplan.case import Case
from feederplan.grid.injections import injection_at
from feederplan.measures import allowed_in, uncontrolled
from feederplan.model.resources_at_best import Junctions, Resource
from feederplan.rules.caps import Caps
from feederplan.rules.inverters import Inverters
from feederplan.series import Periods, Realisation, forecast, in_service, mean_shapes, undispatched
from feederplan.topology.space import Space


@dataclass(frozen=True)
class Demand:
    """Junctions by periods."""

    injection: Complexes  # on the forecast, with all that is controlled standing idle
    available_mw: Floats  # of existing generators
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
    """The forecast, and what each load draws beyond it."""
    case = space.case
    given = forecast(case.net, case.profiles, periods)
    given = _capped(case, given, periods)
    load = given.load_p_mw + 1j * given.load_q_mvar + more_load
    given = replace(given, load_p_mw=load.real, load_q_mvar=load.imag)
    at = space.circuit.junctions(in_service(case.net, "sgen").bus)
    summed = incidence(at, len(space.circuit))
    return Demand(
        injection=_injection(space, given),
        available_mw=summed @ given.available_mw.clip(min=0),
        pv_shape=mean_shapes(case.profiles, periods)[case.profiles.new_pv],
        hours=periods.hours_per_year,
    )


def stressed_injection(space: Space, periods: Periods) -> Complexes:
    """Two periods, of scarcity and of surplus, with every uncertain element off its forecast."""
    given = _capped(space.case, forecast(space.case.net, space.case.profiles, periods), periods)
    total = _injection(space, given).real.sum(axis=0)
    given, scarce = given.take(np.array([total.argmin(), total.argmax()])), np.array([1, -1])
    doubt = space.case.study.uncertainty
    load_p, load_q = (
        doubt.shared_load_deviation + doubt.load_deviation * bool(budget)
        for budget in (doubt.budget_load_p, doubt.budget_load_q)
    )
    pv = doubt.shared_pv_deviation + doubt.pv_deviation * bool(doubt.budget_pv)
    stressed = replace(
        given,
        load_p_mw=given.load_p_mw * (1 + scarce * load_p),
        load_q_mvar=given.load_q_mvar * (1 + scarce * load_q),
        available_mw=given.available_mw * (1 - scarce * pv),
    )
    return _injection(space, stressed)


def resources(space: Space, demand: Demand) -> list[Resource]:
    """The other measures at their best."""
    junctions = Junctions(space.circuit.junctions, demand.available_mw, demand.pv_shape)
    kinds = allowed_in(space.case.study)
    return [resource for kind in kinds for resource in kind.at_best(space.case, junctions)]


def is_worth_reaching(space: Space, demand: Demand) -> Bools:
    """By junction: it has to be supplied, or could take new equipment."""
    sizes = (each.most_size for each in resources(space, demand) if each.most_size is not None)
    return np.asarray(sum(sizes, 1.0 * space.is_required) > 0)


def least_cost_without_lines(space: Space, demand: Demand) -> float:
    """A bound for every layout: no losses, and all of each resource that would pay."""
    floor = 0.0
    for each in resources(space, demand):
        best = np.minimum(*(each.price_per_mwh * np.atleast_2d(end) for end in each.active))
        if (cost := each.annual_per_size + (best * demand.hours).sum(axis=1).min()) < 0:
            floor += cost * each.most_in_all
    return float(floor)


def _capped(case: Case, given: Realisation, periods: Periods) -> Realisation:
    caps = Caps.of(case.study, case.net, Inverters.of(case.study, case.net), periods)
    load, available = (
        np.minimum(given.load_p_mw, caps.load_mw),
        np.minimum(given.available_mw, caps.sgen_mw),
    )
    return replace(given, load_p_mw=load, available_mw=available)


def _injection(space: Space, realisation: Realisation) -> Complexes:
    net = space.case.net
    setpoints = undispatched(net, uncontrolled(space.case.study, net, realisation))
    return injection_at(space.circuit.junctions, len(space.circuit), net, setpoints)
