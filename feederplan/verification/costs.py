"""A year's energy and money, from setpoints and a power flow alone."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass

import numpy as np
from pandapower import pandapowerNet

from feederplan.arrays import Floats
from feederplan.data_contracts.outputs import COST_ITEMS
from feederplan.plan import Investment
from feederplan.rules.flexible_loads import FlexibleLoads
from feederplan.series import Periods, Setpoints, in_service
from feederplan.study import Study
from feederplan.verification.devices import dispatched_storage, stored_mw
from feederplan.verification.network_limits import is_new
from feederplan.verification.violation import KINDS, Violation


@dataclass(frozen=True)
class Energy:
    """MWh a year. Parts of a year add up."""

    network_loss: float = 0.0
    new_storage_loss: float = 0.0
    existing_storage_loss: float = 0.0
    available: float = 0.0
    curtailed: float = 0.0
    new_pv: float = 0.0
    held_back: float = 0.0  # by local rules and caps
    put_off: float = 0.0  # by flexible loads
    paid_for_that: float = 0.0  # in money

    def __add__(self, other: "Energy") -> "Energy":
        return Energy(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def loss(self) -> float:
        return self.network_loss + self.new_storage_loss + self.existing_storage_loss


def annual_energy(
    net: pandapowerNet, study: Study, setpoints: Setpoints, loss_mw: Floats, periods: Periods
) -> Energy:
    """A period with no power flow has no network loss to count; it is a violation instead."""

    def over_year(power_mw: Floats) -> float:
        return float(np.sum(power_mw @ periods.hours_per_year))

    controlled = dispatched_storage(net, study)
    power = setpoints.storage_p_mw[controlled]
    lost = power - stored_mw(power, study.storage.efficiency if study.storage else 1.0)
    new = is_new(in_service(net, "storage"))[controlled]
    flexible = FlexibleLoads.of(study, net)
    put_off = (-setpoints.load_shift_mw[flexible.row]).clip(0)
    return Energy(
        network_loss=over_year(np.nan_to_num(loss_mw)),
        new_storage_loss=over_year(lost[new]),
        existing_storage_loss=over_year(lost[~new]),
        available=over_year(setpoints.available_mw),
        curtailed=over_year(setpoints.curtailed_mw),
        held_back=over_year(setpoints.held_back_mw),
        put_off=over_year(put_off),
        paid_for_that=over_year(flexible.price_per_mwh @ put_off),
        new_pv=over_year(setpoints.sgen_p_mw[is_new(in_service(net, "sgen"))]),
    )


def annual_costs(
    study: Study, investments: Iterable[Investment], energy: Energy
) -> dict[str, float]:
    """Every item of the cost, zero or not."""
    costs = dict.fromkeys(COST_ITEMS, 0.0)
    for built in investments:
        costs[f"{built.kind}_investment"] += built.annual_cost
        if built.kind == "pv" and study.pv:
            costs["pv_operation"] += study.pv.om_per_mw_year * (built.p_mw or 0.0)
    if study.pv:
        costs["pv_revenue"] -= study.pv.revenue_per_mwh * energy.new_pv
    loss_price = study.economics.loss_price_per_mwh
    costs["losses"] = loss_price * (energy.network_loss + energy.new_storage_loss)
    costs["existing_storage_losses"] = loss_price * energy.existing_storage_loss
    costs["curtailment"] = study.economics.curtailment_price_per_mwh * energy.curtailed
    costs["flexibility"] = energy.paid_for_that
    return costs


def excess_curtailment(study: Study, scenario: str, energy: Energy) -> tuple[Violation, ...]:
    """The violation, if the year curtails more than its share."""
    allowed = study.limits.curtailment_share * max(energy.available, 0.0)
    # A small network's whole year can be less than the absolute tolerance.
    tolerance = min(KINDS["curtailment"].tolerance, 1e-4 * abs(energy.available)) + 1e-4 * allowed
    if energy.curtailed <= allowed + tolerance:
        return ()
    return (Violation("curtailment", "network", None, scenario, energy.curtailed, allowed),)
