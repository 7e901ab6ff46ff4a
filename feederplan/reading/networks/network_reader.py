"""A network from whatever `network.source` names."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from feederplan.data_contracts.inputs import UNBALANCED
from feederplan.errors import Finding, InputError, has_errors, input_error
from feederplan.files.decoding import decode
from feederplan.grid.branches import is_real_rating
from feederplan.phrases import listed
from feederplan.reading.networks.adoption import adopt_network
from feederplan.reading.networks.builtin import read_builtin
from feederplan.reading.networks.bundle import TABLES, Bundle, open_bundle, suffix, unread_folders
from feederplan.reading.networks.cgmes import read_cgmes
from feederplan.reading.networks.matpower import read_m, read_mat
from feederplan.reading.networks.pandapower_columns import foreign_columns
from feederplan.reading.networks.pandapower_json import safe_from_json
from feederplan.reading.networks.pandapower_tables import is_pandapower, read_pandapower_tables
from feederplan.reading.networks.pypsa import is_pypsa, read_pypsa
from feederplan.reading.networks.simbench import (
    is_simbench,
    read_simbench_code,
    read_simbench_folder,
)
from feederplan.reading.networks.sources import set_sources
from feederplan.reading.networks.tabular.tabular_reader import read_tabular
from feederplan.reading.tables.accounting import is_ignored
from feederplan.reading.tables.table import Table
from feederplan.study.network_table import Network
from feederplan.study.paths import BUILT_IN

_WHOLE = (".json", ".m", ".mat")
_PICKLE = "a pickle can run code and is never read; save the network with pandapower's to_json"
_REFUSED = {
    ".dss": f"is an OpenDSS model: {UNBALANCED}",
    ".glm": f"is a GridLAB-D model: {UNBALANCED}",
    **dict.fromkeys((".p", ".pkl", ".pickle"), _PICKLE),
    **dict.fromkeys((".nc", ".h5"), "export it with PyPSA's export_to_csv_folder"),
}
_UNKNOWN = (
    "is in no format that is read: pandapower JSON or Excel, MATPOWER .m or .mat, CGMES, "
    "tables in CSV, Excel or Parquet, or a folder of SimBench, PyPSA or ding0"
)
# These apply to every format; the other keys describe tables.
_GENERAL_KEYS = {
    *("source", "encoding", "ignore", "sources", "source_vm_pu", "max_i_ka", "rating_mva"),
    "power_factors",
}

PLACEHOLDER_KA = 99999.0

Read = tuple[pandapowerNet, list[Finding]]


def read_network(settings: Network, elsewhere: Collection[str] = ()) -> Read:
    """The network in pandapower's terms, and every assumption that reading it took.

    `elsewhere` has the files and sheets that the study reads for another purpose.
    """
    kind, _, name = settings.source.partition(":")
    if kind == "pandapower":
        net, findings = read_builtin(name), _without_effect(settings)
    elif kind == "simbench":
        net, findings = read_simbench_code(name), _without_effect(settings)
    else:
        bundle, settings, left_out = _open(settings, elsewhere)
        net, findings = _read_files(bundle, settings)
        findings += left_out
    if has_errors(findings):
        raise InputError(findings)
    try:
        findings += adopt_network(net)
    except InputError as error:
        raise InputError([*findings, *error.findings]) from None
    findings += set_sources(net, settings)
    findings += _set_ratings(net, settings)
    if (
        not settings.source.lower().endswith(".json")
        and len(net.line)
        and net.line.max_i_ka.isna().all()
    ):
        # With pandapower's own placeholder, other tools find a highest loading in network.json.
        net.line["max_i_ka"] = PLACEHOLDER_KA
    return net, findings


def plain_tables(settings: Network) -> list[Table]:
    """The tables of a source, unless it is in a format that defines its own columns."""
    if BUILT_IN.fullmatch(settings.source):
        return []
    bundle, settings, _ = _open(settings)
    if is_simbench(bundle) or is_pypsa(bundle, settings):
        return []
    tables = _tables_of(bundle, settings)[0]
    return [] if is_pandapower(tables) else tables


def _open(
    settings: Network, elsewhere: Collection[str] = ()
) -> tuple[Bundle, Network, list[Finding]]:
    """The files that count, the settings that leave out sheets too, and a note of the rest."""
    bundle = open_bundle(settings.source)
    ignored = [name for name in bundle.files if is_ignored(settings.ignore, name)]
    notes = [Finding("info", "is left out by network.ignore", file=name) for name in ignored]
    notes += unread_folders(settings.source, (*settings.ignore, *elsewhere))
    others = [name for name in elsewhere if len(bundle.files) > 1 or "#" in name]
    settings = settings.model_copy(update={"ignore": (*settings.ignore, *others)})
    return bundle.without([*ignored, *others]), settings, notes


def _read_files(bundle: Bundle, settings: Network) -> Read:
    for name in bundle.ending(".dss", ".glm") or bundle.ending(*_REFUSED)[: len(bundle.files) == 1]:
        raise input_error(_REFUSED[suffix(name)], file=name)
    if not settings.tables:
        if is_simbench(bundle):
            net, findings = read_simbench_folder(bundle, settings)
            return net, findings + _without_effect(settings, "decimal")
        if is_pypsa(bundle, settings):
            net, findings = read_pypsa(bundle, settings)
            return net, findings + _without_effect(settings, "decimal", "f_hz", "power_factor")
    if bundle.ending(".xml", ".rdf") or 0 < len(bundle.ending(".zip")) == len(bundle.files):
        net, findings = read_cgmes(bundle)
        return net, findings + _without_effect(settings)
    whole = bundle.ending(*_WHOLE)
    if len(whole) == 1 and not bundle.ending(*TABLES):
        net, findings = _read_whole(whole[0], bundle.files[whole[0]](), settings)
        return net, [*findings, *bundle.unread(bundle.files.keys() - whole)]
    if not bundle.ending(*TABLES):
        message = f"holds {listed(whole)}; name one of them" if whole else _UNKNOWN
        raise input_error(message, file=bundle.name)
    try:
        return _read_tables(bundle, settings)
    except InputError as error:
        hint = [
            Finding("error", f"to read {name}, name it as the source", file=bundle.name)
            for name in whole[:3]
        ]
        raise InputError([*error.findings, *hint]) from None


def _read_whole(file: str, data: bytes, settings: Network) -> Read:
    if suffix(file) == ".json":
        text, findings = decode(data, file, settings.encoding, "network")
        net = safe_from_json(text, file)
        findings += foreign_columns(net, file, settings.ignore)
        return net, findings + _without_effect(settings)
    net, findings = (read_m if suffix(file) == ".m" else read_mat)(data, file, settings)
    return net, findings + _without_effect(settings, "vn_kv", "f_hz")


def _tables_of(bundle: Bundle, settings: Network) -> tuple[list[Table], list[Finding]]:
    """Every table that counts, and the account of the other files and sheets."""
    tables: list[Table] = []
    unread = set(bundle.files) - set(bundle.ending(*TABLES))
    for name in bundle.ending(*TABLES):
        try:
            tables += bundle.tables(name, settings)
        except InputError:
            if suffix(name) != ".txt" or len(bundle.files) == 1:
                raise
            unread.add(name)
    ignored = [t for t in tables if t.sheet and is_ignored(settings.ignore, t.file, t.sheet)]
    notes = [table.finding("info", "is left out of the network by the study") for table in ignored]
    return [table for table in tables if table not in ignored], [*notes, *bundle.unread(unread)]


def _read_tables(bundle: Bundle, settings: Network) -> Read:
    tables, skipped = _tables_of(bundle, settings)
    if is_pandapower(tables) and not (settings.tables or settings.columns):
        net, findings = read_pandapower_tables(tables, bundle.name)
        return net, findings + skipped + _without_effect(settings, "decimal")
    net, findings = read_tabular(tables, settings, bundle.name)
    return net, findings + skipped


def _without_effect(settings: Network, *used: str) -> list[Finding]:
    given = set(settings.model_dump(exclude_defaults=True)) - _GENERAL_KEYS - set(used)
    message = "has no effect on a network in this format"
    return [Finding("warning", f"network.{key} {message}") for key in sorted(given)]


def _set_ratings(net: pandapowerNet, settings: Network) -> Iterator[Finding]:
    for name in ("line", "candidates"):
        lines = net.get(name, pd.DataFrame())
        if len(lines) and (settings.max_i_ka or settings.rating_mva):
            unrated = ~is_real_rating(lines.max_i_ka)
            mva_per_ka = np.sqrt(3) * lines.from_bus.map(net.bus.vn_kv)
            rating = settings.max_i_ka or settings.rating_mva / mva_per_ka
            lines["max_i_ka"] = lines.max_i_ka.mask(unrated, rating)
            yield Finding("info", f"{unrated.sum()} with no rating have that of the study", name)
