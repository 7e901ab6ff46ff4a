"""What a blank cell or an absent column of a pandapower table stands for."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.data_contracts.inputs import TABLES
from feederplan.errors import Finding
from feederplan.phrases import listed
from feederplan.reading.networks.building import standard_tables

_INJECTION = {"name": None, "q_mvar": 0.0, "scaling": 1.0, "sn_mva": np.nan, "in_service": True}
_BRANCH = {"name": None, "std_type": None, "parallel": 1, "df": 1.0, "in_service": True}
_VOLTAGE_DEPENDENCE = [f"const_{kind}_{power}_percent" for kind in "zi" for power in "pq"]

DEFAULTS: dict[str, dict[str, Any]] = {
    "bus": {"name": None, "type": "b", "zone": None, "geo": None, "in_service": True},
    "ext_grid": {
        "name": None,
        "vm_pu": 1.0,
        "va_degree": 0.0,
        "slack_weight": 1.0,
        "in_service": True,
    },
    "line": {
        **_BRANCH,
        "c_nf_per_km": 0.0,
        "g_us_per_km": 0.0,
        "max_i_ka": np.nan,
        "type": None,
        "geo": None,
    },
    "trafo": {
        **_BRANCH,
        "pfe_kw": 0.0,
        "i0_percent": 0.0,
        "shift_degree": 0.0,
        "tap_side": None,
        "tap_dependency_table": False,
    },
    "switch": {"name": None, "type": None, "closed": True, "z_ohm": 0.0, "in_ka": np.nan},
    "load": {**_INJECTION, **dict.fromkeys(_VOLTAGE_DEPENDENCE, 0.0), "type": "wye"},
    "sgen": {**_INJECTION, "type": None},
    "storage": {**_INJECTION, "p_mw": 0.0, "max_e_mwh": np.nan, "type": None},
    "shunt": {
        "name": None,
        "p_mw": 0.0,
        "step": 1.0,
        "max_step": 1,
        "step_dependency_table": False,
        "vn_kv": np.nan,
        "in_service": True,
    },
}
# Blanks here change a result, so they are reported.
_REPORTED = ("q_mvar", "scaling", "vm_pu", "closed", "in_service", "c_nf_per_km", "pfe_kw")


def fill_blanks(net: pandapowerNet) -> list[Finding]:
    """Fill in place from the standard type, or else with pandapower's defaults."""
    findings = []
    for name, defaults in DEFAULTS.items():
        table = net[name]
        _from_standard_types(table, net.std_types.get(name) or {})
        taken = []
        for column, default in defaults.items():
            if column not in table:
                table[column] = pd.Series([default] * len(table), table.index, _dtype(default))
            elif pd.notna(default) and (blank := table[column].isna()).any():
                table[column] = table[column].astype(object).mask(blank, default).infer_objects()
                taken += [f"{column} = {default}"] if column in _REPORTED else []
        if taken:
            findings.append(Finding("info", f"blank cells are taken as {', '.join(taken)}", name))
    _add_optional_columns(net)
    _rate_shunts(net)
    return findings + _size_generators(net.sgen)


def _add_optional_columns(net: pandapowerNet) -> None:
    """pandapower looks for all of its columns. Those that a contract demands stay absent."""
    demanded = {(table.name, column.name) for table in TABLES for column in table.columns}
    for name, standard in standard_tables().items():
        for column, dtype in standard.dtypes.items():
            if column not in net[name] and (net[name].empty or (name, column) not in demanded):
                blank = {"b": column == "in_service", "i": 0, "u": 0}.get(dtype.kind)
                blank = None if dtype == "Int64" else blank
                net[name][column] = pd.Series([blank] * len(net[name]), net[name].index, dtype)


def _dtype(default: Any) -> type:
    return type(default) if isinstance(default, bool | int | float) else object


def _from_standard_types(table: pd.DataFrame, types: dict[str, dict[str, Any]]) -> None:
    if "std_type" not in table or table.std_type.isna().all():
        return
    names = table.std_type.astype(str)
    used = pd.DataFrame.from_dict(
        {name: types[name] for name in names.unique() if name in types}, orient="index"
    )
    electrical = ("_per_km", "max_i_ka", "sn_mva", "v_kv", "_percent", "pfe_kw", "shift_degree")
    for column in used:
        optional = column.startswith(("tap", "r0", "x0", "c0", "g0", "vk0", "vkr0", "mag0"))
        if column.endswith(electrical) and not optional:
            standard = names.map(used[column])
            given = table.get(column, standard)
            table[column] = given.where(given.notna(), standard.to_numpy())


def _rate_shunts(net: pandapowerNet) -> None:
    shunts = net.shunt
    if shunts.vn_kv.isna().any() and "bus" in shunts and net.bus.index.is_unique:
        at_bus = shunts.bus.map(net.bus.get("vn_kv", {}))
        shunts["vn_kv"] = shunts.vn_kv.where(shunts.vn_kv.notna(), at_bus.to_numpy())


def _size_generators(sgen: pd.DataFrame) -> list[Finding]:
    """A generator with only a rating is of that size, whatever its `scaling` carries."""
    given = sgen.get("p_mw", pd.Series(np.nan, sgen.index))
    rating, scaling = (pd.to_numeric(sgen[name], errors="coerce") for name in ("sn_mva", "scaling"))
    blank = (given.isna() & rating.notna()).to_numpy()
    if not blank.any():
        return []
    sgen["p_mw"] = given.mask(blank, (rating / scaling.where(scaling > 1, 1)).to_numpy())
    message = f"p_mw is blank in {listed(sgen.index[blank])}: the size is taken from sn_mva"
    return [Finding("warning", message, "sgen", column="p_mw")]
