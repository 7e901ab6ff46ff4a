"""CSV folders of PyPSA, and those of ding0, which follow its form."""

import math

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.errors import Finding, InputError, has_errors, input_error
from feederplan.files.units import squeeze
from feederplan.phrases import listed
from feederplan.reading.networks.building import assemble, machine_numbers, points, standard_types
from feederplan.reading.networks.bundle import Bundle
from feederplan.reading.networks.pypsa_folder import Component, Folder
from feederplan.study.network_table import Network


def is_pypsa(bundle: Bundle, settings: Network) -> bool:
    buses, lines = bundle.named("buses.csv"), bundle.named("lines.csv")
    if not (buses and lines):
        return False
    keys = {h.key for name in (buses, lines) for h in bundle.tables(name, settings)[0].headers}
    return {"vnom", "bus0", "bus1"} <= keys


def read_pypsa(bundle: Bundle, settings: Network) -> tuple[pandapowerNet, list[Finding]]:
    folder = Folder(bundle, settings)
    for name in ("links", "stores"):
        if found := folder.component(name):
            raise found.table.error(f"{name} cannot be planned; remove them from the folder")
    buses, lines = folder.component("buses"), folder.component("lines")
    if not (buses and lines):
        raise input_error("has no buses or no lines", file=bundle.name)
    geo = points(buses.table, buses.column("x"), buses.column("y"))
    limits = {f"{end}_vm_pu": buses.numbers(f"v_mag_pu_{end}", np.nan) for end in ("min", "max")}
    limits = {name: values for name, values in limits.items() if values.notna().any()}
    tables = {"bus": buses.frame(vn_kv=buses.numbers("v_nom"), geo=geo, **limits)}
    vn_kv = tables["bus"].vn_kv[~tables["bus"].index.duplicated()]
    tables["line"] = _lines(folder, lines, vn_kv)
    for name, file, read in (
        ("trafo", "transformers", _transformers),
        ("load", "loads", _loads),
        ("sgen", "generators", _generators),
        ("storage", "storage_units", _storage),
        ("shunt", "shunt_impedances", _shunts),
    ):
        if found := folder.component(file):
            tables[name] = read(folder, found, vn_kv)
    if switches := folder.component("switches"):
        tables["switch"] = _open_rings(switches, tables["line"])
    tables["ext_grid"] = _sources(folder, buses, tables)
    findings = [*folder.findings, *folder.account({squeeze(str(bus)) for bus in vn_kv.index})]
    if has_errors(findings):
        raise InputError(findings)
    return assemble(tables, name=bundle.name, f_hz=folder.f_hz), findings


def _standard(folder: Folder, component: Component, kind: str) -> pd.DataFrame:
    """Each row's standard type. PyPSA's are pandapower's, and overrule the row's own values."""
    types = standard_types(kind)
    if kind == "line" and (own := folder.component("line_types")):
        columns = {
            f"{n}_{u}_per_km": own.numbers(f"{n}_per_length")
            for n, u in (("r", "ohm"), ("x", "ohm"), ("c", "nf"))
        }
        own_types = own.frame(**columns, max_i_ka=own.numbers("i_nom")).rename(index=str)
        types = pd.concat([own_types[[*columns, "max_i_ka"]], types])
    names = component.texts("type")
    if header := component.column("type"):
        unknown = (names != "") & ~names.isin(types.index)
        component.table.refuse(unknown, header, "{} is no known type; give r and x in its place")
    return types[~types.index.duplicated()].reindex(names).set_axis(names.index)


def _lines(folder: Folder, lines: Component, vn_kv: pd.Series) -> pd.DataFrame:
    standard, length = _standard(folder, lines, "line"), lines.numbers("length")
    is_typed = standard.r_ohm_per_km.notna()
    if not is_typed.all() and not (lines.column("r") or lines.column("x")):
        raise lines.table.error("has lines with neither a type nor r and x")
    if (~is_typed & (length == 0)).any():
        folder.note(
            "lines with no length count as 1 km, also where a price is per km", "line", True
        )
    km = length.where(is_typed | (length != 0), 1.0)
    parallel = lines.numbers("num_parallel", 1.0).where(is_typed, 1)
    rated_ka = lines.numbers("s_nom") / (3**0.5 * lines.ids("bus0").map(vn_kv).astype(float))
    return lines.frame(
        from_bus=lines.ids("bus0"),
        to_bus=lines.ids("bus1"),
        length_km=km,
        r_ohm_per_km=standard.r_ohm_per_km.fillna(lines.numbers("r") / km),
        x_ohm_per_km=standard.x_ohm_per_km.fillna(lines.numbers("x") / km),
        c_nf_per_km=standard.c_nf_per_km.fillna(
            1e9 * lines.numbers("b") / km / (2 * math.pi * folder.f_hz)
        ),
        g_us_per_km=(1e6 * lines.numbers("g") / km).where(~is_typed, 0),
        max_i_ka=(rated_ka / parallel).where(rated_ka > 0, standard.max_i_ka),
        df=lines.numbers("s_max_pu", 1.0),
        parallel=parallel,
        std_type=lines.texts("type").where(is_typed, lines.texts("type_info")).replace("", None),
        type=lines.texts("kind").map({"cable": "cs", "line": "ol"}),
    )


def _transformers(folder: Folder, trafos: Component, vn_kv: pd.Series) -> pd.DataFrame:
    """Impedances are per unit on the transformer's own rating."""
    standard = _standard(folder, trafos, "trafo")
    ends = trafos.ids("bus0"), trafos.ids("bus1")
    kv = [end.map(vn_kv).astype(float) for end in ends]
    down = ~(kv[0] < kv[1])
    ratio, side = trafos.numbers("tap_ratio", 1.0), trafos.numbers("tap_side")
    rated = [kv[end] * ratio.where(side == end, 1.0) for end in (0, 1)]
    # ding0 may call them r_pu and x_pu, which in PyPSA are results on another base.
    suffix = "" if trafos.column("x") else "_pu"
    r, x = (trafos.numbers(name + suffix) for name in "rx")
    s_nom, g, b = (trafos.numbers(name) for name in ("s_nom", "g", "b"))
    own = {
        "sn_mva": s_nom,
        "vn_hv_kv": rated[0].where(down, rated[1]),
        "vn_lv_kv": rated[1].where(down, rated[0]),
        "vk_percent": 100 * np.hypot(r, x),
        "vkr_percent": 100 * r,
        "pfe_kw": 1e3 * g * s_nom,
        "i0_percent": 100 * np.hypot(g, b),
        "shift_degree": trafos.numbers("phase_shift") * np.where(down, 1, -1),
    }
    is_typed = standard.sn_mva.notna()
    taps = ("tap_side", "tap_neutral", "tap_min", "tap_max", "tap_step_percent", "tap_changer_type")
    return trafos.frame(
        hv_bus=ends[0].where(down, ends[1]),
        lv_bus=ends[1].where(down, ends[0]),
        **{name: standard[name].fillna(values) for name, values in own.items()},
        **{name: standard[name] for name in taps},
        tap_pos=trafos.numbers("tap_position").where(is_typed),
        df=trafos.numbers("s_max_pu", 1.0),
        parallel=trafos.numbers("num_parallel", 1.0).where(is_typed, 1),
    )


def _setpoints(folder: Folder, elements: Component, file: str, name: str) -> pd.Series:
    """An element that follows a series has no value of its own, so it stands at the peak."""
    values = elements.numbers(name, np.nan)
    if series := folder.component(f"{file}-{name}"):
        columns = {h.text: machine_numbers(series.table, h) for h in series.table.headers[1:]}
        peaks = {
            text: column.loc[column.abs().idxmax()]
            for text, column in columns.items()
            if column.notna().any()
        }
        values = elements.names.astype(str).map(peaks).astype(float).fillna(values)
        message = (
            f"each of the {file} in {series.table.file} stands at its peak; "
            "to plan on the series, give them with their times and unit in [profiles]"
        )
        folder.note(message, {"loads": "load", "generators": "sgen"}[file], warn=True)
    return values


def _loads(folder: Folder, loads: Component, _: pd.Series) -> pd.DataFrame:
    p_mw = _setpoints(folder, loads, "loads", "p_set").fillna(loads.numbers("peak_load"))
    q_mvar, cos = _setpoints(folder, loads, "loads", "q_set"), folder.settings.power_factor
    if q_mvar.isna().any() and cos:
        folder.note(f"loads have the power factor {cos:g}, as set", "load")
    elif q_mvar.isna().any() and not any(rule.loads for rule in folder.settings.power_factors):
        folder.note("loads have no reactive power; set network.power_factor", "load", warn=True)
    q_mvar = q_mvar.fillna(p_mw * math.tan(math.acos(cos or 1.0)))
    sign = -loads.numbers("sign", -1.0)
    return loads.frame(bus=loads.ids("bus"), p_mw=sign * p_mw, q_mvar=sign * q_mvar)


def _generators(folder: Folder, generators: Component, _: pd.Series) -> pd.DataFrame:
    p_set, q_set, available = (
        _setpoints(folder, generators, "generators", name)
        for name in ("p_set", "q_set", "p_max_pu")
    )
    p_set, sign = p_set.fillna(0), generators.numbers("sign", 1.0)
    control = generators.texts("control").str.lower()
    if ((p_set == 0) & (control != "slack")).any():
        folder.note("generators with no p_set stand at their p_nom, times p_max_pu", "sgen")
    return generators.frame(
        bus=generators.ids("bus"),
        p_mw=sign * p_set.where(p_set != 0, generators.numbers("p_nom") * available.fillna(1)),
        q_mvar=sign * q_set.fillna(0),
        type=generators.texts("carrier").where(lambda t: t != "", generators.texts("type")),
        control=control,
    )


def _storage(_: Folder, units: Component, __: pd.Series) -> pd.DataFrame:
    p_nom = units.numbers("p_nom")
    return units.frame(
        bus=units.ids("bus"),
        p_mw=-units.numbers("p_set"),
        q_mvar=-units.numbers("q_set"),
        sn_mva=p_nom,
        max_e_mwh=p_nom * units.numbers("max_hours", 1.0),
    )


def _shunts(_: Folder, shunts: Component, vn_kv: pd.Series) -> pd.DataFrame:
    square = shunts.ids("bus").map(vn_kv).astype(float) ** 2
    p_mw, q_mvar = shunts.numbers("g") * square, -shunts.numbers("b") * square
    return shunts.frame(bus=shunts.ids("bus"), p_mw=p_mw, q_mvar=q_mvar)


def _open_rings(switches: Component, lines: pd.DataFrame) -> pd.DataFrame:
    """ding0 opens a ring by ending a line at a spare bus. Here it ends at an open switch."""
    table = switches.frame(
        bus=switches.ids("bus_closed"),
        element=switches.ids("branch"),
        spare=switches.ids("bus_open"),
    ).assign(et="l", closed=True)
    for at, (bus, line, spare) in enumerate(table[["bus", "element", "spare"]].to_numpy()):
        for end in ("from_bus", "to_bus"):
            ends_there = (lines.index == line) & (lines[end] == spare)
            if ends_there.any():
                lines.loc[ends_there, end] = bus
                table.iloc[at, table.columns.get_loc("closed")] = False
    return table.drop(columns=["spare", "in_service"])


def _sources(folder: Folder, buses: Component, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Slack generators leave `tables` for it, and those that hold a voltage become `gen`."""
    held = dict(zip(buses.names, buses.numbers("v_mag_pu_set", 1.0), strict=True))
    generators = tables.get("sgen", pd.DataFrame(columns=["bus", "control", "in_service"]))
    control = generators.pop("control").where(generators.in_service.astype(bool), "")
    at = list(generators.bus[control == "slack"])
    if (control == "pv").any():
        holding = generators[control == "pv"].drop(columns="q_mvar").reset_index(drop=True)
        tables["gen"] = holding.assign(
            vm_pu=holding.bus.map(held), slack=False, scaling=1.0, slack_weight=0.0
        )
    tables["sgen"] = generators[~control.isin(["slack", "pv"])]
    if not at and (station := folder.component("transformers_hvmv")):
        at = list(station.ids("bus1"))
        message = (
            f"the source is the station's busbar, {listed(set(at))}; its transformers are left out"
        )
        folder.note(message, "ext_grid")
    at = at or list(buses.names[buses.texts("control").str.lower() == "slack"])
    if not at and not folder.settings.sources:
        raise input_error("no generator is the slack; set network.sources", file=folder.bundle.name)
    sources = pd.Series(list(dict.fromkeys(at)), dtype=object)
    return pd.DataFrame({"bus": sources, "vm_pu": sources.map(held).astype(float)})
