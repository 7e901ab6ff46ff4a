"""Which tables and columns are pandapower's, whatever their files are called."""

import re
from collections.abc import Collection, Iterator

from pandapower import pandapowerNet

from feederplan.errors import Finding
from feederplan.files.spelling import nearest
from feederplan.files.units import Header, parse_header, words
from feederplan.phrases import listed
from feederplan.reading.networks.blanks import DEFAULTS
from feederplan.reading.networks.building import standard_tables
from feederplan.reading.networks.tabular.titles import role_by_name, title
from feederplan.reading.tables.accounting import Verdict, ignoring, is_ignored, judge
from feederplan.reading.tables.table import Table, cell_text

INDEX = ("column1", "idx", "index", "unnamed0", "id")
# pandapower always saves these, and without one a default would take its place.
_NEVER_ABSENT = (
    *("q_mvar", "scaling", "in_service", "closed", "parallel", "df", "vm_pu", "tap_pos"),
    *("c_nf_per_km", "max_i_ka", "pfe_kw", "i0_percent", "shift_degree", "step"),
)
# Those that pandapower adds on demand, that older versions had, and this project's own.
_OPTIONAL = re.compile(
    r"(min|max)_\w+|tap2?_\w+|const_\w+|leakage_\w+|\w+_(table|curve|characteristic|style)"
    r"|\w*0\w*|s_sc_\w+|rx\w*|k|lrc_pu|kappa|controllable|current_source|generator_type"
    r"|vector_group|endtemp_degree|temperature_degree_celsius|alpha|tdpf|oltc|pt_percent|xn_ohm"
    r"|power_station_\w+|xdss_pu|rdss_ohm|cos_phi|vn_kv|pg_percent|va_degree|sn_mva|in_service"
    r"|tap_dependent_impedance|label|profile|profile_mapping|origin|planned|new_connection|geo"
    r"|\w*_k(w|var|va)|vscr?_percent|imax_ka|tp_\w+|voltlvl|phys_type|calc_type|subtype"
    r"|vm_(lower|upper)_pu"
)


def column_name(text: str) -> str:
    return "_".join(words(text))


def is_own_column(element: str, header: Header, old_units: bool = False) -> bool:
    """Powers in kW are pandapower's only in a file that says its version."""
    name = column_name(header.text)
    if header.key in INDEX or name in standard_tables()[element]:
        return True
    if element in ("load", "sgen") and name in ("cos_phi", "vn_kv"):
        return False
    is_old = re.search(r"_k(w|var|va)$|^vsc|^imax|^tp_", name)
    return _OPTIONAL.fullmatch(name) is not None and (old_units or not is_old)


def renaming_advice(element: str, header: Header) -> str:
    near = nearest(header.text, standard_tables()[element].columns)
    return f"call it {near!r} if it is that" if near else "give it pandapower's name"


def foreign_columns(net: pandapowerNet, file: str, ignore: Collection[str]) -> Iterator[Finding]:
    """Of a saved network. pandapower passes over them, so one stops only in place of its own."""
    for element, standard in standard_tables().items():
        table = net[element]
        if element not in DEFAULTS or table.empty:
            continue
        missing = [name for name in _NEVER_ABSENT if name in standard and name not in table]
        doubtful = []
        for name in table.columns.difference(standard.columns, sort=False):
            header = parse_header(str(name))
            if is_own_column(element, header, True) or is_ignored(ignore, file, element, str(name)):
                continue
            if missing:
                said = f"is not read, and {listed(missing)} is missing; call it that if it is"
                advice = ignoring(f"{file}#{element}#{name}", "network")
                yield Finding("error", f"{said}, or {advice}", element, None, str(name), file)
            elif judge(header, table[name].map(cell_text).tolist()) is Verdict.MATTERS:
                doubtful.append(name)
        if doubtful:
            message = f"these columns are not pandapower's, and have no effect: {listed(doubtful)}"
            yield Finding("warning", message, element, file=file)


def by_pandapower_name(tables: list[Table]) -> dict[str, Table]:
    """Each under its title, or under the element whose columns it has, as pandapower saves them."""
    named: dict[str, Table] = {}
    for table in tables:
        name = column_name(title(table))
        named[table.place if name in named else name] = table
    has_own_buses = "bus" in named
    for name, table in list(named.items()):
        element = None if name in standard_tables() else _element(table, has_own_buses)
        if element and element not in named:
            named[element] = named.pop(name)
    return named


def _element(table: Table, has_own_buses: bool) -> str | None:
    """Tables typed by hand use some of pandapower's names too, and have no column of indices."""
    columns = {column_name(header.text) for header in table.headers}
    role = role_by_name(title(table))
    element = next((name for name, marks in _MARKS.items() if marks <= columns), None)
    if element is None and {"bus", "p_mw"} <= columns and role in ("load", "sgen"):
        element = role
    if element is None and "bus" in columns and role == "source":
        element = "ext_grid"
    if element is None or role == "other":
        return None
    is_saved = any(h.key in INDEX[:-1] for h in table.headers) or {"zone", "in_service"} <= columns
    if element == "bus" and not has_own_buses and (not is_saved or "bus" in columns):
        return None
    return element


# Tried in order: the columns that tell a table.
_MARKS = {
    "trafo3w": {"hv_bus", "mv_bus", "lv_bus"},
    "trafo": {"hv_bus", "lv_bus", "sn_mva"},
    "line": {"from_bus", "to_bus", "length_km"},
    "switch": {"bus", "element", "et"},
    "storage": {"bus", "max_e_mwh"},
    "shunt": {"bus", "q_mvar", "step"},
    "gen": {"bus", "p_mw", "vm_pu"},
    "ext_grid": {"bus", "vm_pu", "va_degree"},
    "sgen": {"bus", "p_mw", "current_source"},
    "load": {"bus", "p_mw", "const_z_p_percent"},
    "bus": {"vn_kv"},
}
