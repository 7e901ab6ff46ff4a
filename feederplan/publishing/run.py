"""A run as a value, and as a folder of files."""

from __future__ import annotations

import copy
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import ValidationError

from feederplan.data_contracts.declarations import Table
from feederplan.data_contracts.outputs import FORMAT_VERSION, TABLES
from feederplan.errors import input_error
from feederplan.files.stores import locate, make_folder, without_secrets
from feederplan.study import Study

if TYPE_CHECKING:
    from pandapower import pandapowerNet

Location: TypeAlias = str | PathLike[str]

MANIFEST_FILE = "manifest.json"
NETWORK_FILE = "network.json"
STUDY_FILE = "study.json"
ROW_GROUP = 2**19  # rows of a table that are converted and written at once


@dataclass(frozen=True)
class Run:
    """All that a run publishes: enough to report on it and to dispatch its plan again."""

    manifest: dict[str, Any]
    tables: Mapping[str, pd.DataFrame]
    net: pandapowerNet
    study: Study


def write_run(run: Run, folder: Location) -> None:
    """Write to a path or URL. The manifest comes last: a folder without one is no run."""
    manifest = json.dumps(run.manifest, indent=2, allow_nan=False)
    study = run.study.model_dump_json(indent=2, context=without_secrets)
    files, root = locate(str(folder))
    make_folder(files, root)
    for table in TABLES:
        write_table(run.tables[table.name], table, f"{folder}/{table.name}.parquet")
    files.pipe_file(f"{root}/{NETWORK_FILE}", _network_json(run.net).encode())
    files.pipe_file(f"{root}/{STUDY_FILE}", study.encode())
    files.pipe_file(f"{root}/{MANIFEST_FILE}", manifest.encode())


def write_table(frame: pd.DataFrame, table: Table, file: Location) -> None:
    """Write one Parquet file with the table's declared schema."""
    files, path = locate(str(file))
    schema = table.arrow_schema.remove_metadata()
    with (
        files.open(path, "wb") as stream,
        pq.ParquetWriter(stream, schema, compression="zstd") as writer,
    ):
        for first in range(0, max(len(frame), 1), ROW_GROUP):
            rows = frame.iloc[first : first + ROW_GROUP]
            writer.write_table(pa.Table.from_pandas(rows, schema, preserve_index=False))


def open_run(folder: Location) -> Run:
    """Open a published run. A table is read when it is first used."""
    from feederplan.reading.networks.pandapower_json import safe_from_json

    manifest = read_manifest(folder)
    tables = StoredTables(folder)
    needed = (f"{table.name}.parquet" for table in TABLES if not table.may_be_absent)
    _require(folder, [STUDY_FILE, NETWORK_FILE, *needed])
    text = _read(folder, NETWORK_FILE).decode(errors="replace")
    net = safe_from_json(text, f"{folder}/{NETWORK_FILE}")
    return Run(manifest, tables, net, read_study(folder))


def read_manifest(folder: Location) -> dict[str, Any]:
    """The manifest of a run in a format that this release knows."""
    file = f"{folder}/{MANIFEST_FILE}"
    try:
        manifest = json.loads(_read(folder, MANIFEST_FILE))
    except ValueError as error:
        raise input_error(f"the manifest is damaged: {error}", file=file) from None
    version = manifest.get("format_version") if isinstance(manifest, dict) else None
    if not isinstance(version, int):
        raise input_error("this is not a run's manifest: it has no format_version", file=file)
    if version > FORMAT_VERSION:
        raise input_error(
            f"the run has format {version}, and this release reads up to format"
            f" {FORMAT_VERSION}: upgrade feederplan to open it",
            file=file,
        )
    return manifest


def read_study(folder: Location) -> Study:
    """The study as it was run, with its overrides and defaults filled in."""
    try:
        study = Study.model_validate_json(_read(folder, STUDY_FILE))
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))} {first['msg']}".strip()
        raise input_error(
            f"the stored study cannot be read: {cause}", file=f"{folder}/{STUDY_FILE}"
        ) from None
    if study.generators and "at_night" not in study.generators.model_fields_set:
        # A run that does not store this key was planned with inverters that never sleep.
        inverters = study.generators.model_copy(update={"at_night": True})
        study = study.model_copy(update={"generators": inverters})
    return study


class StoredTables(Mapping[str, pd.DataFrame]):
    """The tables in a run's folder, each read once and only if needed."""

    def __init__(self, folder: Location) -> None:
        self._folder = folder
        self._contracts = {table.name: table for table in TABLES}
        self._frames: dict[str, pd.DataFrame] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._contracts)

    def __len__(self) -> int:
        return len(self._contracts)

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._frames:
            self._frames[name] = self._load(self._contracts[name])
        return self._frames[name]

    def _load(self, table: Table) -> pd.DataFrame:
        name, (files, root) = f"{table.name}.parquet", locate(str(self._folder))
        if table.may_be_absent and not files.isfile(f"{root}/{name}"):
            return conform(pd.DataFrame(), table)
        try:
            stored = pq.read_table(pa.BufferReader(_read(self._folder, name)))
            return conform(stored.to_pandas(), table)
        except (pa.ArrowException, OSError, KeyError) as error:
            file = f"{self._folder}/{name}"
            raise input_error(f"the table is damaged: {error}", file=file) from None


def conform(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """The declared columns with their declared types. One that may be empty may be missing."""
    columns = {}
    for column in table.columns:
        kind = {"int": "int64", "float": "float64", "bool": "bool", "text": "object"}[column.type]
        if column.nullable:
            kind = {"int64": "Int64", "bool": "boolean"}.get(kind, kind)
        if column.name in frame or not (column.nullable or frame.empty):
            columns[column.name] = frame[column.name].astype(kind, copy=False)
        else:
            columns[column.name] = pd.Series([None] * len(frame), frame.index, dtype=kind)
    conformed = pd.DataFrame(columns, copy=False)
    conformed.index = pd.RangeIndex(len(frame))
    return conformed


def _network_json(net: pandapowerNet) -> str:
    """Without extras such as SimBench's profiles, and without results but for a warm start."""
    import pandapower as pp

    from feederplan.reading.networks.building import empty_network

    bare = copy.copy(net)
    empty = empty_network()
    for name, value in net.items():
        is_start = name == "res_bus" and net.user_pf_options.get("init") == "results"
        if name.startswith("res_") and name in empty and not is_start:
            bare[name] = empty[name]
        elif name not in empty and not (name.endswith("_table") and len(value)):
            del bare[name]
    return pp.to_json(bare)


def _require(folder: Location, names: list[str]) -> None:
    files, root = locate(str(folder))
    missing = [name for name in names if not files.isfile(f"{root}/{name}")]
    if missing:
        raise input_error(
            f"this is not a whole run: it has no {', '.join(missing)}. A run's folder looks like"
            " DIR/study=NAME/run=ID",
            file=str(folder),
        )


def _read(folder: Location, name: str) -> bytes:
    _require(folder, [name])
    files, root = locate(str(folder))
    with files.open(f"{root}/{name}", "rb") as stream:
        return stream.read()


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values of a manifest or a study under their dotted keys."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
