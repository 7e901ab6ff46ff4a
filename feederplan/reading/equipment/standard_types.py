"""The default catalogue: pandapower's standard types, at prices for a first look, in EUR.

Cables and transformers are priced as in eDisGo's defaults, overhead lines as in FlexPlan.jl's
test data, and a new conductor on old poles after NREL DISCO's sample costs.
"""

import numpy as np
import pandas as pd
from pandapower.std_types import basic_line_std_types, basic_trafo_std_types

from feederplan.reading.equipment.conductors import SPELLINGS

TRENCH_PER_KM = {"rural": {"LV": 51e3, "MV": 60e3}, "urban": {"LV": 91e3, "MV": 120e3}}
POLES_PER_KM = 30e3
# The price of a km of conductor, laid or strung, and the cross-section in mm2 that it is for.
CONDUCTOR_PER_KM = {"LV": (9e3, 150), "10 kV": (20e3, 185), "20 kV": (20e3, 240), "ol": (30e3, 94)}
METAL_SHARE = 0.5  # of that price, which grows with the cross-section: a rule of thumb
# The rating in MVA and the price of one transformer, by whether it feeds low voltage.
PRICED_UNIT = {True: (0.63, 10e3), False: (40.0, 1e6)}
SIZE_EXPONENT = 0.6
TRANSFORMER_COLUMNS = (
    *("vn_hv_kv", "vn_lv_kv", "sn_mva", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent"),
)
LINE_PRICES = (
    "a km of trench {MV:,.0f} at medium and {LV:,.0f} at low voltage, and about 20,000 and "
    "9,000 for each cable in it; a km of overhead line about 60,000, and half on its old poles"
)
TRANSFORMER_PRICES = (
    "10,000 for 630 kVA and 1,000,000 for 40 MVA, and other sizes scaled from these"
)


def default_lines(area: str) -> pd.DataFrame:
    """Cables up to 24 kV, and overhead lines at medium voltage. Nothing else has a price."""
    types = pd.DataFrame.from_dict(basic_line_std_types(), orient="index")
    medium, cable = types.voltage_rating == "MV", types.type == "cs"
    for_20_kv = types.index.str.contains(r"12/20 kV| 20\.0$")
    family = np.select([~cable, for_20_kv, medium], ["ol", "20 kV", "10 kV"], "LV")
    price, section = np.array([CONDUCTOR_PER_KM[each] for each in family]).T
    conductor = (price * (1 + METAL_SHARE * (types.q_mm2 / section - 1))).round(-2)
    trench = types.voltage_rating.map(TRENCH_PER_KM[area]).where(cable, 0.0)
    lines = types[["type", *SPELLINGS]].assign(
        vn_kv_min=np.select([for_20_kv, medium], [12.001, 1.001], 0.0),
        vn_kv_max=np.select([for_20_kv, medium], [24.0, 12.0], 1.0),
        capex_per_km=conductor + trench.where(cable, POLES_PER_KM),
        replace_capex_per_km=conductor + trench,
        trench_capex_per_km=trench,
    )
    return lines[medium | (cable & (types.voltage_rating == "LV"))]


def default_transformers(existing: pd.DataFrame) -> pd.DataFrame:
    """The standard units, and the nearest of them wound for other voltages that `existing` has."""
    types = pd.DataFrame.from_dict(basic_trafo_std_types(), orient="index")
    types = types.loc[types.vn_hv_kv <= 110, list(TRANSFORMER_COLUMNS)].astype(float)
    sn_mva, price = np.array([PRICED_UNIT[low] for low in types.vn_lv_kv <= 1]).T
    types["capex"] = (price * (types.sn_mva / sn_mva) ** SIZE_EXPONENT).round(-2)
    parts = [types]
    voltages = existing[["vn_hv_kv", "vn_lv_kv"]].astype(float).drop_duplicates()
    for hv, lv in voltages[(voltages > 0).all(axis=1) & (voltages.vn_hv_kv <= 150)].to_numpy():
        apart = np.abs(np.log(types.vn_hv_kv / hv)) + np.abs(np.log(types.vn_lv_kv / lv))
        if apart.min() > 1e-6:
            nearest = types[apart == apart.min()].assign(vn_hv_kv=hv, vn_lv_kv=lv)
            parts.append(nearest.set_axis([f"{s:g} MVA {hv:g}/{lv:g} kV" for s in nearest.sn_mva]))
    return pd.concat(parts).pipe(lambda table: table[~table.index.duplicated()])
