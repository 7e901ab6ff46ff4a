"""PV, storage, curtailment and reactive power in the switching model.

Each is allowed at least what the study allows, at no more than its price, so the model's optimum
stays a lower bound.
"""

from dataclasses import dataclass, field

import numpy as np

from feederplan.arrays import Floats, Ints, incidence
from feederplan.planning.blocks import Blocks, Term
from feederplan.series import in_service
from feederplan.study.measure_tables import reactive_share
from feederplan.topology.demand import Demand, pv_cost_per_mw, sites_by_junction
from feederplan.topology.space import Space


@dataclass
class Freedom:
    """Terms of the balances, junctions by periods, and of the cost."""

    active: list[Term] = field(default_factory=list)
    reactive: list[Term] = field(default_factory=list)
    costs: list[tuple[Floats | float, Ints]] = field(default_factory=list)


def add_freedom(model: Blocks, space: Space, demand: Demand) -> Freedom:
    study, freedom = space.case.study, Freedom()
    sizes = _add_pv(model, space, demand, freedom) if study.pv else None
    if study.limits.curtailment_share:
        _add_curtailment(model, space, demand, freedom)
    if study.generators:
        _add_reactive_power(model, space, demand, sizes, freedom)
    if study.storage:
        _add_storage(model, space, demand, freedom)
    return freedom


def _add_pv(model: Blocks, space: Space, demand: Demand, freedom: Freedom) -> Ints:
    study = space.case.study
    assert study.pv is not None
    sites, most = sites_by_junction(space, study.pv), study.pv.max_mw_per_bus
    room = np.where(sites, np.inf, 0.0) if most is None else sites * most
    size = model.variables("pv_size", len(sites), upper=room)
    output = model.variables("pv_output", demand.injection.shape)
    least = -np.inf if study.limits.curtailment_share else 0.0
    weather = (-demand.pv_shape, size[:, None])
    model.rows("pv_weather", (1.0, output), weather, at_least=least, at_most=0.0)
    freedom.active.append((1.0, output))
    freedom.costs += [
        (pv_cost_per_mw(study), size),
        (-study.pv.revenue_per_mwh * demand.hours, output),
    ]
    return size


def _add_curtailment(model: Blocks, space: Space, demand: Demand, freedom: Freedom) -> None:
    curtailed = model.variables("curtailed", demand.injection.shape, upper=demand.available_mw)
    price = space.case.study.economics.curtailment_price_per_mwh
    freedom.active.append((-1.0, curtailed))
    freedom.costs.append((price * demand.hours, curtailed))


def _add_reactive_power(
    model: Blocks, space: Space, demand: Demand, pv_size: Ints | None, freedom: Freedom
) -> None:
    study, sgens = space.case.study, in_service(space.case.net, "sgen")
    assert study.generators is not None
    share = reactive_share(study.generators.min_power_factor)
    scaling = np.maximum(sgens.scaling.to_numpy(float), 1)
    rating = np.fmax(sgens.p_mw.abs(), sgens.sn_mva).to_numpy(float) * scaling
    summed = incidence(space.circuit.junctions(sgens.bus), len(space.circuit))
    reach = share * (summed @ rating)[:, None]
    reactive = model.variables("inverter_q", demand.injection.shape, -np.inf)
    new = [] if pv_size is None else [(-share, np.broadcast_to(pv_size[:, None], reactive.shape))]
    for name, sign in (("inverter_gives", 1.0), ("inverter_takes", -1.0)):
        # The forecast has the generators' own reactive power in it, which they may give up.
        model.rows(name, (sign, reactive), *new, at_most=reach - sign * demand.sgen_q_mvar)
    freedom.reactive.append((1.0, reactive))


def _add_storage(model: Blocks, space: Space, demand: Demand, freedom: Freedom) -> None:
    """Over the year, which is the only period here, storage draws just what it loses."""
    study = space.case.study
    assert study.storage is not None
    may_stand = sites_by_junction(space, study.storage) > 0
    if study.storage.dispatch_existing:
        at = space.circuit.junctions(in_service(space.case.net, "storage").bus)
        may_stand[at[at >= 0]] = True
    room = np.where(may_stand, np.inf, 0.0)[:, None]
    lost = model.variables("storage_loss", demand.injection.shape, upper=room)
    freedom.active.append((-1.0, lost))
    freedom.costs.append((study.economics.loss_price_per_mwh * demand.hours, lost))
    if study.storage.min_power_factor:
        freedom.reactive.append((1.0, model.variables("storage_q", lost.shape, -room, room)))
