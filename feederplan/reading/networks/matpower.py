"""MATPOWER cases, as `.m` or `.mat`. Their matrices are read as tables with known units."""

import io
import struct
import zlib

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.errors import Finding, input_error
from feederplan.files import size_limits
from feederplan.files.access import CHUNK_BYTES, unreadable_as
from feederplan.files.decoding import decode
from feederplan.files.size_limits import check_limit
from feederplan.files.units import parse_header
from feederplan.reading.networks.matlab import COLUMNS, CaseFile, parse_case
from feederplan.reading.networks.tabular.assembly import network_of
from feederplan.reading.networks.tabular.sheet import Sheet
from feederplan.reading.tables.table import Table
from feederplan.study.network_table import Network

_ROLES = {"bus": "bus", "branch": "line", "gen": "sgen"}
_UNITS = {
    **dict.fromkeys(("PD", "PG", "GS"), "MW"),
    **dict.fromkeys(("QD", "QG", "BS", "QMAX", "QMIN"), "Mvar"),
    **dict.fromkeys(("BR_R", "BR_X", "BR_B", "VM", "VG"), "pu"),
    "RATE_A": "MVA",
}
_UNUSED = ["BUS_AREA", "VA", "MBASE", "RATE_B", "RATE_C"]
_BUS_TYPES = {1: "pq", 2: "pv", 3: "slack", 4: "isolated"}
_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15


def read_m(data: bytes, file: str, settings: Network) -> tuple[pandapowerNet, list[Finding]]:
    # Only comments and names can be other than ASCII, so the code page does not matter.
    case = parse_case(decode(data, file, settings.encoding, "network")[0], file)
    net, findings = _network(case, file, settings)
    applied = [
        Finding("info", f"applied: {text}", row=line, file=file) for line, text in case.conversions
    ]
    return net, applied + findings


def read_mat(data: bytes, file: str, settings: Network) -> tuple[pandapowerNet, list[Finding]]:
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise input_error("is in MATLAB's format 7.3; save it with '-v7'", file=file)
    case = CaseFile()
    with unreadable_as("a MATLAB file", file):
        _check_unpacked_size(data, file)
        content = loadmat(io.BytesIO(data), simplify_cells=True)
        cases = [
            one for one in (content, *content.values()) if isinstance(one, dict) and "bus" in one
        ]
        if len(cases) != 1:
            raise input_error(f"holds {len(cases)} MATPOWER cases, and one is needed", file=file)
        for name in {*COLUMNS, "dcline"} & set(cases[0]):
            matrix = np.atleast_2d(np.real(cases[0][name])).astype(float)
            case.matrices[name] = pd.DataFrame(matrix, range(1, len(matrix) + 1))
        if "baseMVA" in cases[0]:
            case.numbers["baseMVA"] = float(cases[0]["baseMVA"])
    return _network(case, file, settings)


def _check_unpacked_size(data: bytes, file: str) -> None:
    order = "<" if data[126:128] == b"IM" else ">"
    at, size = _MAT_HEADER_BYTES, 0
    while at + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, at)
        rest, stream = data[at + 8 : at + 8 + length], zlib.decompressobj()
        while kind == _MAT_COMPRESSED and (piece := stream.decompress(rest, CHUNK_BYTES)):
            size, rest = size + len(piece), stream.unconsumed_tail
            check_limit(size, size_limits.MAX_UNPACKED_BYTES, "unpacked bytes", file)
        at += 8 + length


def _network(case: CaseFile, file: str, settings: Network) -> tuple[pandapowerNet, list[Finding]]:
    for name in ("bus", "branch"):
        if name not in case.matrices or case.matrices[name].empty:
            raise input_error(f"is no MATPOWER case: it has no matrix mpc.{name}", file=file)
    base_mva = case.numbers.get("mpc.baseMVA", case.numbers.get("baseMVA", 0))
    if not 0 < base_mva < np.inf:
        raise input_error("mpc.baseMVA is missing, or not above 0", file=file)
    if "dcline" in case.matrices and not case.matrices["dcline"].empty:
        raise input_error("DC lines cannot be planned", file=file, table="dcline")
    check_limit(len(case.matrices["bus"]), size_limits.MAX_BUSES, "buses", file)
    own = settings.model_copy(update={"base_mva": base_mva, "columns": {}})
    sheets = {
        role: [Sheet(role, _table(name, case.matrices[name], file), own)]
        for name, role in _ROLES.items()
        if name in case.matrices and not case.matrices[name].empty
    }
    return network_of(sheets, own, file)


def _table(name: str, matrix: pd.DataFrame, file: str) -> Table:
    names = COLUMNS[name]
    if matrix.shape[1] < len(names):
        message = f"has {matrix.shape[1]} columns, and at least {len(names)} are needed"
        raise input_error(message, file=file, table=name, row=int(matrix.index[0]))
    cells = (
        matrix.iloc[:, : len(names)].set_axis(names, axis=1).drop(columns=_UNUSED, errors="ignore")
    )
    if cells.isna().any(axis=None):
        row, column = np.argwhere(cells.isna())[0]
        raise input_error(
            "is NaN", file=file, table=name, row=int(cells.index[row]), column=cells.columns[column]
        )
    if name == "bus":
        if matrix.shape[1] >= len(names) + 3:  # after the zone
            cells[["VMAX", "VMIN"]] = matrix.iloc[:, len(names) + 1 : len(names) + 3].to_numpy()
        cells["STATUS"] = cells.BUS_TYPE != 4
        cells["BUS_TYPE"] = cells.BUS_TYPE.map(_BUS_TYPES)
    elif name == "gen":
        cells["GEN_STATUS"] = cells.GEN_STATUS > 0
        cells[["QMAX", "QMIN"]] = cells[["QMAX", "QMIN"]].replace([np.inf, -np.inf], np.nan)
    else:
        cells["RATE_A"] = cells.RATE_A.replace(np.inf, 0)
    texts = [f"{column} [{_UNITS[column]}]" if column in _UNITS else column for column in cells]
    if cells.index.has_duplicates:  # several rows on one line
        cells.index = pd.RangeIndex(1, len(cells) + 1)
    return Table(file, name, tuple(map(parse_header, texts)), cells.set_axis(texts, axis=1))
