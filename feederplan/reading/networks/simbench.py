"""SimBench: `simbench:CODE`, and folders in its CSV form."""

import difflib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.errors import Finding, input_error
from feederplan.files.access import unreadable_as
from feederplan.files.units import squeeze
from feederplan.reading.networks.building import machine_numbers
from feederplan.reading.networks.bundle import Bundle
from feederplan.reading.tables.table import Table
from feederplan.study.network_table import Network

_REFERENCES = (
    *((name, "node") for name in ("Load", "RES", "Storage", "ExternalNet", "PowerPlant")),
    *((name, end) for name in ("Line", "Switch") for end in ("nodeA", "nodeB")),
    *(("Transformer", end) for end in ("nodeHV", "nodeLV")),
)


def read_simbench_code(code: str) -> pandapowerNet:
    """What `simbench.get_simbench_net` gives, without parsing the profiles that it would drop."""
    simbench = _library()
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        near = " or ".join(difflib.get_close_matches(code, codes, 2, cutoff=0))
        message = f"SimBench has no grid {code!r}. Did you mean {near}?"
        raise input_error(message, column="network.source")
    if "complete_data" in code:
        return simbench.get_simbench_net(code)
    extract = simbench.networks.extract_simbench_grids_from_csv
    _, parameters = simbench.get_simbench_code_and_parameters(code)
    folder = simbench.complete_data_path(parameters[5])
    subnets = extract.get_relevant_subnets(parameters, folder)
    names = simbench.csv_tablenames(["elements", "types", "cases"])
    whole = simbench.read_csv_data(folder, ";", names)
    tables = {name: _naming(subnets, table) for name, table in whole.items()}
    couplers = set(extract.get_bus_bus_switch_indices_from_csv(tables["Switch"], whole["Node"]))
    for name in names:
        tables[name] = extract._extract_csv_table_by_subnet(tables[name], name, subnets, couplers)
    for name in simbench.csv_tablenames("profiles"):
        tables[name] = _used_profiles(simbench, Path(folder), name, tables)
    simbench.filter_loadcases(tables)
    net = simbench.csv_data2pp(tables)
    if not parameters[6]:
        extract.generate_no_sw_variant(net)
    return net


def is_simbench(bundle: Bundle) -> bool:
    return all(bundle.named(f"{name}.csv") for name in ("Node", "LineType", "ExternalNet"))


def read_simbench_folder(bundle: Bundle, settings: Network) -> tuple[pandapowerNet, list[Finding]]:
    simbench = _library()
    tables, findings = {}, []
    for name in simbench.csv_tablenames(["elements", "profiles", "types", "cases", "res_elements"]):
        tables[name] = simbench.converter.read_and_write._init_csv_table(name)
        if (file := bundle.named(f"{name}.csv")) and not name.endswith("Result"):
            table = bundle.tables(file, settings)[0]
            tables[name] = _typed(simbench, name, table) if len(table) else tables[name]
            findings += table.findings
    for name, column in _REFERENCES:
        unknown = tables[name][column][~tables[name][column].isin(tables["Node"].id)]
        for row, node in unknown.head(1).items():
            where = {"file": f"{name}.csv", "column": column}
            raise input_error(f"there is no node {node!r}", row=tables[name].id[row], **where)
    with unreadable_as("a SimBench folder", bundle.name):
        net = simbench.csv_data2pp(tables, fill_bus_geo_by_generic_data=True)
    for name in ("bus", "line", "trafo", "load", "sgen", "storage"):
        if net[name].name.is_unique:
            net[name]["label"] = net[name].name
    return net, findings


def _typed(simbench: Any, kind: str, table: Table) -> pd.DataFrame:
    """With SimBench's own column names and types. A profile's columns are numbers."""
    types = dict(zip(simbench.get_columns(kind), simbench.get_dtypes(kind), strict=False))
    is_profile = kind.endswith("Profile")
    known = {squeeze(column): column for column in types}
    columns = {}
    for header in table.headers:
        name = known.get(header.key, header.text)
        if name != "time" and (is_profile or types.get(name, object) not in (object, str)):
            columns[name] = machine_numbers(table, header)
        else:
            texts = table.texts(header)
            columns[name] = texts.where(~texts.isin(["", "NULL"]))
    frame = pd.DataFrame(columns).reset_index(drop=True)
    return frame if is_profile else frame.reindex(columns=list(types | columns))


def _library() -> Any:
    try:
        import simbench
    except ImportError:
        message = "SimBench grids need an extra: pip install 'feederplan[simbench]'"
        raise input_error(message, column="network.source") from None
    return simbench


def _naming(subnets: tuple[Any, list[str]], table: pd.DataFrame) -> pd.DataFrame:
    """The rows that may belong to these subnets. SimBench's own choice is slow on all its grids.

    That reads the first two rows, and needs one with two subnets.
    """
    if "subnet" not in table or table.empty:
        return table
    wanted = {*np.atleast_1d(subnets[0]), *subnets[1]}
    names = table.subnet.dropna().unique()
    kept = [name for name in names if wanted.intersection(name.split("_"))]
    longest = table.subnet == max(names, key=lambda name: name.count("_"))
    return table[table.subnet.isin(kept) | longest | (table.index < 2)]


def _used_profiles(
    simbench: Any, folder: Path, name: str, tables: dict[str, pd.DataFrame]
) -> pd.DataFrame:
    path = folder / f"{name}.csv"
    if not path.exists():
        return simbench.read_csv_data(str(folder), ";", name)
    used = tables[name.removesuffix("Profile")].profile.dropna().unique()
    wanted = {"time", *(f"{one}{end}" for one in used for end in ("", "_pload", "_qload"))}
    columns = [column for column in pd.read_csv(path, sep=";", nrows=0) if column in wanted]
    return pd.read_csv(path, sep=";", usecols=columns, engine="pyarrow", dtype={"time": object})
