"""New storage that stands ready for outages."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from feederplan.arrays import Floats, Ints
from feederplan.case import Case
from feederplan.grid.radial import Grid
from feederplan.measures.siting import least_mw, most_mw, site_buses
from feederplan.outages.loads import lasting_mw_per_mwh
from feederplan.plan import Investment
from feederplan.series import in_service
from feederplan.study.measure_tables import Storage


@dataclass(frozen=True)
class Reserves:
    """The sites. A unit has just the energy to keep up its power through an outage."""

    setting: Storage
    bus: Ints
    least_mw: Floats
    most_mw: float
    mwh_per_mw: float
    annuity: float

    @classmethod
    def of(cls, case: Case, net: pandapowerNet, grid: Grid) -> Self:
        study, setting = case.study, case.study.storage or Storage()
        is_allowed = study.storage and study.security and study.security.storage == "discharging"
        buses = site_buses(net, grid, setting)[: None if is_allowed else 0]
        mwh_per_mw, loads = 1 / lasting_mw_per_mwh(study), in_service(net, "load")
        shapes = np.abs(case.profiles.shapes).max(axis=0)[case.profiles.load_p[loads.index]]
        # No site needs to give more than twice all the load.
        most = min(most_mw(setting), 2 * float((loads.p_mw * loads.scaling).abs() @ shapes))
        if setting.max_mwh_per_bus is not None:
            most = min(most, setting.max_mwh_per_bus / mwh_per_mw)
        least = np.maximum(least_mw(net, buses, setting), setting.min_mw_per_site)
        annuity = study.economics.annuity(setting.lifetime_years)
        return cls(setting, buses, least, most, mwh_per_mw, annuity)

    def energy_mwh(self, p_mw: Floats) -> Floats:
        return np.maximum(p_mw * self.mwh_per_mw, self.setting.min_mwh_per_site) * (p_mw > 0)

    def capex(self, p_mw: Floats) -> Floats:
        setting = self.setting
        sized = p_mw * setting.capex_per_kw + self.energy_mwh(p_mw) * setting.capex_per_kwh
        return 1e3 * sized + setting.capex_per_site * (p_mw > 0)

    def annual(self, p_mw: Floats) -> float:
        return float(self.annuity * self.capex(p_mw).sum())

    def build(self, net: pandapowerNet, p_mw: Floats) -> Iterator[Investment]:
        units = np.column_stack([p_mw, self.energy_mwh(p_mw), self.capex(p_mw)])[p_mw > 0]
        for bus, (power, energy, capex) in zip(
            self.bus[p_mw > 0].tolist(), units.tolist(), strict=True
        ):
            ratings = {"sn_mva": power, "max_p_mw": power, "min_p_mw": -power}
            new = pp.create_storage(net, bus, 0.0, energy, name="reserve", planned=True, **ratings)
            text = f"Reserve storage of {1e3 * power:,.0f} kW and {1e3 * energy:,.0f} kWh"
            annual = capex * self.annuity
            yield Investment(
                "storage", "storage", int(new), bus, text, capex, annual, power, energy
            )
