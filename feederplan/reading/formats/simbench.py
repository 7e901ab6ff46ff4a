"""SimBench: `simbench:CODE`, and folders in its CSV form."""

import difflib
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from feederplan.errors import input_error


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
    tables = {
        name: extract._get_extracted_csv_table(subnets, name, input_path=folder)
        for name in simbench.csv_tablenames(["elements", "types", "cases"])
    }
    for name in simbench.csv_tablenames("profiles"):
        tables[name] = _used_profiles(simbench, Path(folder), name, tables)
    simbench.filter_loadcases(tables)
    net = simbench.csv_data2pp(tables)
    if not parameters[6]:
        extract.generate_no_sw_variant(net)
    return net


def _library() -> Any:
    try:
        import simbench
    except ImportError:
        message = "SimBench grids need an extra: pip install 'feederplan[simbench]'"
        raise input_error(message, column="network.source") from None
    return simbench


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
