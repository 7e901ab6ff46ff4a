"""The fields that each table may have, and the headers under which people write them."""

import re

from feederplan.files.units import UNITS, Header, squeeze


def _spellings(text: str) -> tuple[str, ...]:
    return tuple(squeeze(spelling) for spelling in text.split(","))


def _ends(*words: str) -> tuple[str, ...]:
    forms = ("{}bus", "bus{}", "{}node", "node{}", "{}busid", "{}busno", "{}nodeid", "{}end", "{}")
    return tuple(form.format(word) for word in words for form in forms)


_FROM = (
    *_ends("from", "sending", "start", "source", "von", "fra", "upstream", "parent"),
    *_spellings("f_bus, fb, bus_a, node_a, sending end bus, sending end node, from bus number"),
)
_TO = (
    *_ends("to", "receiving", "end", "target", "nach", "til", "downstream", "child"),
    *_spellings("t_bus, tb, bus_b, node_b, receiving end bus, receiving end node, to bus number"),
)
# Tried in order, and only as pairs: `bus1` is the far end beside `bus0`, the near one by `bus2`.
END_PAIRS = (("bus0", "bus1"), ("bus1", "bus2"), ("node1", "node2"), ("busi", "busj"), ("i", "j"))

_BUS = _spellings(
    "bus, bus_i, bus id, bus no, bus nr, bus number, node, nodes, node id, node no, node nr, "
    "node number, buses, gen_bus, knoten, busbar, bus name, node name"
)
_ID = _spellings("id, idx, index, no, nr, number, column 1")
_NAME = _spellings("name, label")
_STATUS = _spellings("in_service, status, br_status, gen_status, state, active, enabled, closed")
_VN = _spellings(
    "vn, base_kv, kv, un, v_nom, u_nom, nominal voltage, rated voltage, base voltage, v base, "
    "voltage level, voltage, nennspannung, v, u"
)
_VM = _spellings("vm, vg, v_set, v setpoint, voltage setpoint, vm_setp, voltage magnitude, v mag")
_P = _spellings(
    "pd, p_load, pl, load_p, p, active power, real power, active load, real load, p demand, "
    "peak load, peak demand, peak, load, demand, power, kw, mw, leistung"
)
_Q = _spellings(
    "qd, q_load, ql, load_q, q, reactive power, reactive load, q demand, reactive, kvar, mvar"
)
_S = _spellings("s, sd, s_load, apparent power, kva, mva")
_PF = _spellings("pf, power factor, cos phi, cos φ, cosphi")
_CURRENT = _spellings("i, current, load current, amps, a, strom, load, demand, peak, peak load")
_PHASES = _spellings("phases, phase, phasing")
_LOAD = {
    "p": _P,
    "q": _Q,
    "s": _S,
    "current": _CURRENT,
    "power_factor": _PF,
    "scaling": ("scaling",),
    "const_p": ("pct",),
    "const_i": ("ict",),
    "const_z": ("zct",),
    "generation": _spellings("pg, p_gen, generation, pv"),
    "generation_q": _spellings("qg, q_gen"),
    "profile": _spellings("profile, load profile"),
    "phases": _PHASES,
}
_CONDUCTOR = {
    "r": _spellings("r, br_r, r1, r20, r_ac, r total, resistance, r line, line resistance"),
    "x": _spellings("x, br_x, x1, xl, x total, reactance, x line, line reactance"),
    "inductance": _spellings("l, l1, inductance, x"),
    "z": _spellings("z, impedance"),
    "b": _spellings("b, br_b, b1, susceptance, charging, line charging"),
    "c": _spellings("c, c1, cd, capacitance"),
    "rating": _spellings(
        "max_i, i_max, rate_a, rating a, rating, ampacity, current rating, rated current, "
        "max current, i nom, in, s_max, s_nom, capacity, thermal limit, limit, current limit"
    ),
}
_PARALLEL = _spellings(
    "parallel, circuits, num_parallel, n_parallel, no of circuits, number of circuits, no of units"
)
_KIND = _spellings("type, kind, technology, element, category, carrier, fuel")
_TYPE = _spellings(
    "std_type, type, line type, cable type, conductor, conductor type, cable, line code"
)

FIELDS: dict[str, dict[str, tuple[str, ...]]] = {
    "bus": {
        "bus": (*_BUS, *_ID, *_NAME),
        "name": (*_NAME, "busname", "nodename"),
        "vn": _VN,
        "type": _spellings("bus_type, type, node type, tb, bus code, kind"),
        "slack": _spellings("slack, is_slack, source, is_source, reference"),
        "vm": _VM,
        "x": _spellings("x, lon, lng, longitude, easting, x coord, x coordinate"),
        "y": _spellings("y, lat, latitude, northing, y coord, y coordinate"),
        "gs": ("gs",),
        "bs": ("bs",),
        "vm_min": _spellings("v_min, vm_min, min_vm, u_min"),
        "vm_max": _spellings("v_max, vm_max, max_vm, u_max"),
        "status": _STATUS,
        **_LOAD,
    },
    "line": {
        "from_bus": _FROM,
        "to_bus": _TO,
        "id": (*_spellings("line id, line no, line, branch id, branch no, branch"), *_ID, *_NAME),
        "name": _NAME,
        **_CONDUCTOR,
        "length": _spellings("length, lenght, len, l, line length, distance, länge, laenge, km"),
        "parallel": _PARALLEL,
        "derating": _spellings("df, derating, derating factor"),
        "max_loading": ("maxloading",),
        "status": _STATUS,
        "open": _spellings("open, normally open, is_open"),
        "type": _TYPE,
        "construction": _spellings("construction, kind, type"),
        "tap": _spellings("tap, ratio, tap ratio"),
        "shift": _spellings("shift, angle"),
        "capex": _spellings("capex, cost, price"),
        "vn": _VN,
        **{name: _LOAD[name] for name in ("p", "q", "power_factor", "phases")},
    },
    "line_type": {"type": (*_TYPE, *_NAME, "code", "id"), **_CONDUCTOR},
    "trafo": {
        "from_bus": (*_ends("hv", "primary"), *_FROM),
        "to_bus": (*_ends("lv", "secondary"), *_TO),
        "id": (*_spellings("trafo id, transformer id, trafo, transformer"), *_ID, *_NAME),
        "name": _NAME,
        "sn": _spellings("sn, s_nom, s_rated, sr, rating, rated power, s, kva, mva"),
        "vn_hv": _spellings("vn_hv, v_hv, u_hv, hv voltage, primary voltage, hv"),
        "vn_lv": _spellings("vn_lv, v_lv, u_lv, lv voltage, secondary voltage, lv"),
        "vk": _spellings("vk, uk, usc, vsc, z, impedance"),
        "vkr": _spellings("vkr, ur, ukr, vscr, r"),
        "vkx": _spellings("vkx, ux, x"),
        "x_over_r": _spellings("x/r, x/r ratio, xr, x_over_r"),
        "type": _spellings("std_type, type, standard type"),
        "copper_loss": _spellings("pk, pcu, load loss, load losses, copper loss, copper losses"),
        "iron_loss": _spellings("pfe, p0, no load loss, no load losses, iron loss, iron losses"),
        "i0": ("i0",),
        "shift": _spellings("shift, phase shift"),
        "tap": _spellings("tap, ratio, tap ratio"),
        **{f"tap_{n}": (f"tap{n}",) for n in ("side", "min", "max", "neutral")},
        "tap_pos": _spellings("tap_pos, tap position"),
        "tap_step": _spellings("tap_step, step size, tap step size"),
        "parallel": _PARALLEL,
        "derating": _spellings("df, derating, derating factor"),
        "max_loading": ("maxloading",),
        "status": _STATUS,
    },
    "switch": {
        "from_bus": _FROM,
        "to_bus": _TO,
        "element": _spellings("element, line, line id, line no, line name, branch, branch id"),
        "et": _spellings("et, element type"),
        "type": _spellings("type, switch type, kind, device"),
        "bus": (*_BUS, "atbus"),
        "id": (*_spellings("switch id, switch"), *_ID, *_NAME),
        "status": _STATUS,
        "open": _spellings("open, normally open, is_open"),
    },
    "load": {
        "bus": _BUS,
        "id": (*_spellings("load id, load no, load name, customer"), *_ID, *_NAME),
        "name": _NAME,
        "type": (*_KIND, "loadtype"),
        "status": _STATUS,
        **_LOAD,
    },
    "sgen": {
        "bus": _BUS,
        "id": (*_spellings("gen id, generator id, generator, unit"), *_ID, *_NAME),
        "name": _NAME,
        "p": _spellings(
            "pg, p, p_gen, active power, p_nom, rated power, installed power, capacity, rating, "
            "size, power, p_max, kw, mw, kwp, mwp"
        ),
        "q": _spellings("qg, q, q_gen, reactive power, kvar, mvar"),
        "q_min": _spellings("q_min, min_q"),
        "q_max": _spellings("q_max, max_q"),
        "s": (*_S, "sn"),
        "vm": _VM,
        "type": _KIND,
        "status": _STATUS,
        **{name: _LOAD[name] for name in ("power_factor", "scaling", "profile", "phases")},
    },
    "storage": {
        "bus": _BUS,
        "id": (*_ID, *_NAME),
        "name": _NAME,
        "p": _spellings("p, power, rated power, p_nom, p_max, rating, sn, size, kw, mw"),
        "energy": _spellings("e, energy, capacity, max_e, e_max, size, kwh, mwh"),
        "status": _STATUS,
        **{name: _LOAD[name] for name in ("scaling", "profile")},
    },
    "shunt": {
        "bus": _BUS,
        "id": (*_ID, *_NAME),
        "q": _spellings("q, qc, rating, size, kvar, mvar"),
        "status": _STATUS,
    },
    "source": {"bus": _BUS, "vm": (*_VM, "voltage", "v"), "status": _STATUS},
}

_SERIES = ("ohm", "ohm/km", "pu")
# The kinds of unit that a field may have. A header with another kind is not that field.
MEASURED_IN: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("p", "generation"), ("mw", "mva", "pu")),
    **dict.fromkeys(("q", "generation_q", "q_min", "q_max"), ("mvar", "mw", "mva", "pu")),
    **dict.fromkeys(("s", "sn"), ("mva", "pu")),
    **dict.fromkeys(("r", "x", "z"), _SERIES),
    **dict.fromkeys(("vk", "vkr", "vkx", "i0", "tap_step", "power_factor"), ("pu",)),
    **dict.fromkeys(("scaling", "derating", "max_loading", "vm_min", "vm_max"), ("pu",)),
    **dict.fromkeys(("vn_hv", "vn_lv"), ("kv",)),
    **dict.fromkeys(("vn", "vm"), ("kv", "pu")),
    **dict.fromkeys(("copper_loss", "iron_loss"), ("mw",)),
    "b": ("us", "us/km", "pu"),
    "c": ("nf", "nf/km"),
    "inductance": ("mh", "mh/km"),
    "length": ("km",),
    "rating": ("ka", "mva", "mw"),
    "current": ("ka",),
    "energy": ("mwh",),
}
# These share their spellings with other fields, so only the unit tells them.
_NEEDS_UNIT = ("inductance", "current", "energy")
_STAGE = re.compile(r"(stage|year|period|p|s|load)?\d+")

# Where no spelling fits, a field is the one column with such a name and such a unit.
_DESCRIBED = {
    "p": ("load|demand|consum|wirkleist|puissance|poten[cz]|vermogen", ("mw",)),
    "q": ("load|demand|consum|reactiv|blindleist", ("mvar",)),
    "s": ("load|demand|consum|scheinleist", ("mva",)),
    "current": ("load|demand|consum", ("ka",)),
    "r": ("resist", ("ohm", "ohm/km", "pu")),
    "x": ("reactan", ("ohm", "ohm/km", "pu")),
    "length": ("leng|dist|longu|longit|lungh|^(mi|miles|feet|ft|met(er|re)s)$", ("km",)),
    "rating": ("rat|limit|capacity|max", ("ka", "mva")),
    "vn": ("nom|base|rated|level", ("kv",)),
}
_OTHER_THING = re.compile(
    "(?<!vermo)gen|pv|loss|zero|fault|short|min|0|phase|new|future|extra|add|per(cust|cons|house|home|unit|conn)|each|emerg"
)
# Any such header is the status, if its cells are states.
STATE_HEADER = re.compile("stat(us|e)|position|zustand|etat|estado|stato")

# Units that run into a name, as in `PkW` or `Rohm`, and those that a name implies.
_SUFFIXES = {
    **{unit.replace("/", join): unit for unit in UNITS for join in ("", "per") if len(unit) > 1},
    "perkm": "ohm/km",
}
_IMPLIED = {"basekv": "kv", "ratea": "mva", "gs": "mw", "bs": "mvar", "vg": "pu", "vm": "pu"}


def unit_if_named(header: Header, spelling: str) -> tuple[bool, str | None]:
    """Whether the header is this spelling, and the unit that it then states."""
    if spelling in (header.name, header.key):
        return True, header.unit or _IMPLIED.get(header.key)
    suffix = header.key.removeprefix(spelling)
    if header.key.startswith(spelling) and suffix in _SUFFIXES and header.unit is None:
        return True, _SUFFIXES[suffix]
    return False, None


def may_be(header: Header, role: str, name: str) -> bool:
    """Whether the unit of a header, or its lack, lets it be this field."""
    if header.unit is None:
        return name not in _NEEDS_UNIT or header.key in ("inductance", "current", "energy")
    base = UNITS[header.unit][0]
    if name in ("from_bus", "to_bus"):  # `Primary (kV)` is no bus, and `Bus A` is one
        return base != "kv"
    return name not in MEASURED_IN or (role, name) == ("bus", "x") or base in MEASURED_IN[name]


def is_stage(header: Header) -> bool:
    return _STAGE.fullmatch(header.name) is not None


def described(headers: list[Header], role: str, name: str) -> list[Header]:
    """Such as `Active power demand (kW)` for a load's `p`."""
    if name not in _DESCRIBED or role in ("sgen", "storage", "shunt"):
        return []
    word, units = _DESCRIBED[name]
    found = [
        header
        for header in headers
        if header.unit and UNITS[header.unit][0] in units
        if re.search(word, header.name) and not _OTHER_THING.search(header.name)
    ]
    return found if len(found) == 1 else []
