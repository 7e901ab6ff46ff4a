"""Puts a network from any reader into the one form that the later stages rely on."""

from contextlib import suppress

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from feederplan.data_contracts.declarations import Table
from feederplan.data_contracts.inputs import SWITCHED, TABLES
from feederplan.errors import Finding, InputError, input_error
from feederplan.files import size_limits
from feederplan.files.size_limits import check_limit
from feederplan.grid.columns import bus_columns, flag_of, user_ids
from feederplan.grid.shunts import live
from feederplan.grid.tap_changers import separate_tap_tables
from feederplan.phrases import listed
from feederplan.reading.networks.blanks import fill_blanks
from feederplan.reading.networks.tap_controllers import read_tap_controllers
from feederplan.reading.networks.three_windings import split_three_windings

# pandapower allocates an array as long as the largest index.
MAX_INDEX = 10_000_000

# Newton's method stalls on rounding below this impedance, in per unit of the network's base.
_TINY_PU = 3e-8
# The reactance that such a line gets, times their number at its busier end: rounding adds up there.
_LEAST_PU = 1e-7
# pandapower starts from a DC power flow, which divides by the reactance.
_LEAST_X_OHM_PER_KM = 1e-9

_DTYPES = {"float": float, "int": "int64", "bool": bool}


def adopt_network(net: pandapowerNet) -> list[Finding]:
    """Fill blanks, number text ids and settle types, in place. Returns what was assumed.

    Raises `InputError` if ids or cells are too broken for the rest of a case to be read.
    """
    check_limit(len(net.bus), size_limits.MAX_BUSES, "buses", None)
    findings = _drop_extras(net) + fill_blanks(net)
    contracts = [contract for contract in TABLES if contract.name in net]
    unsettled = [contract for contract in contracts if not _settle_types(net, contract)]
    if unsettled or not _ids_hold(net):
        # Late, since Great Expectations takes seconds to import.
        from feederplan.validation.table_checks import check_network

        raise InputError([*findings, *check_network(net, net.get("candidates"))])
    if labelled := [contract.name for contract in contracts if _number(net, contract.name)]:
        message = f"ids are kept as text, in the column `label` of {', '.join(labelled)}"
        findings.append(Finding("info", message))
    for name, column in (*bus_columns(net), ("switch", "element")):
        if net[name][column].dtype != "int64":
            net[name][column] = net[name][column].astype("int64")
    findings += [*_slack_generators(net), *_voltage_holders(net), *split_three_windings(net)]
    separate_tap_tables(net)
    return findings + make_solvable(net, net.line, "line")


def make_solvable(net: pandapowerNet, lines: pd.DataFrame, table: str) -> list[Finding]:
    """Give lines with no reactance, or no impedance at all, the least that pandapower solves."""
    base_ohm = net.bus.vn_kv.reindex(lines.from_bus).to_numpy(float) ** 2 / net.sn_mva
    ohm = np.hypot(lines.r_ohm_per_km, lines.x_ohm_per_km) * lines.length_km
    units = lines.get("parallel", 1)
    tiny = (ohm / units < _TINY_PU * base_ohm) & (lines.length_km >= 0) & (lines.r_ohm_per_km >= 0)
    lines.loc[tiny & (lines.length_km == 0), "length_km"] = 1e-9
    ends = lines[["from_bus", "to_bus"]]
    at_bus = pd.Series(ends[tiny].to_numpy().ravel()).value_counts()
    x_pu = _LEAST_PU * np.fmax(*(ends[end].map(at_bus).astype(float) for end in ends))
    lines.loc[tiny, "x_ohm_per_km"] = (x_pu * base_ohm * units / lines.length_km)[tiny]
    lines.loc[lines.x_ohm_per_km == 0, "x_ohm_per_km"] = _LEAST_X_OHM_PER_KM
    if not tiny.any():
        return []
    message = (
        f"next to no impedance in {listed(user_ids(lines)[tiny])}: the two ends are one electrical "
        f"node, joined without loss by a reactance of at most {x_pu[tiny].max():g} per unit"
    )
    return [Finding("info", message, table)]


def _drop_extras(net: pandapowerNet) -> list[Finding]:
    """Leave out what would steer a power flow, or come alive when the network is saved and read."""
    findings = read_tap_controllers(net)
    if net.get("user_pf_options"):
        message = f"the saved power flow options are left out: {net.user_pf_options}"
        findings.append(Finding("info", message))
    net["controller"], net["user_pf_options"] = net.controller.iloc[:0], {}
    for key, value in list(net.items()):
        if key.startswith("res_") and isinstance(value, pd.DataFrame) and len(value):
            net[key] = value.iloc[:0]
        elif isinstance(value, str) and "_module" in value:  # to_json would parse it as an object
            net[key] = value.replace("_module", " module")
    for key in ("sn_mva", "f_hz"):
        with suppress(TypeError, ValueError):
            net[key] = float(net[key])
        if not (isinstance(net[key], float) and 0 < net[key] < np.inf):
            raise input_error(f"is {net[key]!r}, but must be a number above 0", column=key)
    return findings


def _settle_types(net: pandapowerNet, contract: Table) -> bool:
    """Give each column its type, and say whether every value took it unchanged."""
    table, settled = net[contract.name], True
    for column in contract.columns[1:]:
        if column.name not in table:
            settled = False
        elif column.type != "text" and column.name != "element":
            if table[column.name].dtype == _DTYPES[column.type]:
                continue
            numbers = pd.to_numeric(table[column.name].astype(object), errors="coerce")
            numbers = numbers.astype(float)
            fits = {
                "float": numbers.notna() | table[column.name].isna(),
                "int": (numbers % 1 == 0) & (numbers.abs() < MAX_INDEX),
                "bool": numbers.isin([0, 1]),
            }[column.type]
            if fits.all():
                table[column.name] = numbers.astype(_DTYPES[column.type])
            settled &= bool(fits.all())
    return settled


def _references(net: pandapowerNet, target: str) -> list[tuple[pd.DataFrame, pd.Series, str]]:
    """Each table, rows and column that name an element of `target`."""
    found = [
        (net[name], pd.Series(True, net[name].index), column)
        for name, column in (bus_columns(net) if target == "bus" else ())
        if len(net[name])
    ]
    kinds = [kind for kind, element in SWITCHED.items() if element == target]
    return (
        [*found, (net.switch, net.switch.et.isin(kinds), "element")] if len(net.switch) else found
    )


def _ids_hold(net: pandapowerNet) -> bool:
    tables = (net[contract.name] for contract in TABLES if contract.name in net)
    return (
        len(net.bus) > 0
        and all(table.index.is_unique and not table.index.hasnans for table in tables)
        and net.switch.et.isin(SWITCHED).all()
        and all(
            table[column][rows].isin(net[target].index).all()
            for target in SWITCHED.values()
            for table, rows, column in _references(net, target)
        )
    )


def _number(net: pandapowerNet, name: str) -> bool:
    """Whole numbers stay the index. Says whether other ids moved to `label`, in sorted order."""
    table = net[name]
    ids = table.index
    is_taken = name == "candidates" and ids.isin(net.line.index).any()
    if not is_taken and all(isinstance(i, int | np.integer) and 0 <= i < MAX_INDEX for i in ids):
        table.index = ids.astype("int64")
        if "label" in table and not user_ids(table).astype(str).is_unique:
            table.rename(columns={"label": "label_given"}, inplace=True)
        return False
    first = 1 + max(net.line.index, default=-1) if name == "candidates" else 0
    numbers = {one: number for number, one in enumerate(sorted(ids, key=str), first)}
    for other, rows, column in _references(net, name):
        given = other[column].astype(object)
        other[column] = given.map(numbers).astype(object).where(rows, given)
    table["label"] = ids.astype(str)
    table.index = pd.Index([numbers[one] for one in ids], dtype="int64")
    table.sort_index(inplace=True)
    return True


def _voltage_holders(net: pandapowerNet) -> list[Finding]:
    """The network asks for their reactive limits, so that a plain `runpp` gives what is planned."""
    gens = live(net, "gen")
    if gens.empty:
        return []
    net["user_pf_options"] = {"enforce_q_lims": True}
    # With that option pandapower would also cut back the reactive power that a plan sets.
    net["sgen"] = net.sgen.drop(columns=["min_q_mvar", "max_q_mvar"], errors="ignore")
    message = "hold their voltage within their reactive limits, at one active power all year"
    findings = [Finding("info", f"generators {listed(gens.index)} {message}", "gen")]
    for name in ("gen", "sgen"):
        if flag_of(net[name], "reactive_capability_curve").any():
            net[name]["reactive_capability_curve"] = False
            findings.append(Finding("warning", "capability curves are left out", name))
    return findings


def _slack_generators(net: pandapowerNet) -> list[Finding]:
    """A generator that is marked as slack is a source under another name."""
    if not {"slack", "bus", "vm_pu", "in_service"} <= set(net.gen):
        return []
    slack = net.gen[net.gen.slack.eq(True) & net.gen.in_service.eq(True)]
    if slack.empty:
        return []
    for row in slack.itertuples():
        pp.create_ext_grid(net, row.bus, row.vm_pu, name=getattr(row, "name", None))
    net["gen"] = net.gen.drop(slack.index)
    return [Finding("info", f"slack generators are sources: {listed(slack.index)}", "gen")]
