"""The files that a source stands for: one file, those of a folder, or those of a zip archive."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

from feederplan.errors import Finding, input_error
from feederplan.files.access import (
    file_name,
    folder_files,
    is_hidden,
    is_url,
    open_zip,
    read_bytes,
    unreadable_as,
)
from feederplan.files.size_limits import check_limit
from feederplan.phrases import listed
from feederplan.reading.networks.tabular.titles import role_by_name
from feederplan.reading.tables.accounting import ignoring, is_ignored
from feederplan.reading.tables.table import Table
from feederplan.reading.tables.table_files import parse_tables
from feederplan.study.formats import TextFormat

TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq")
# JSON and MATPOWER text take some ten times their size in memory once they are parsed.
MAX_PARSED_BYTES = 2**28
# Documents, pictures and programs, and the studies that may lie beside a network.
_NO_DATA = re.compile(
    r"(readme|licen[cs]e|notice|copying|changelog)\b.*"
    r"|.*\.(md|rst|pdf|docx?|html?|png|jpe?g|svg|toml|py|ipynb|log)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Bundle:
    """Files by name, each read when it is asked for."""

    name: str
    files: Mapping[str, Callable[[], bytes]]

    def ending(self, *suffixes: str) -> list[str]:
        return [name for name in self.files if suffix(name) in suffixes]

    def named(self, wanted: str) -> str | None:
        """The file of this name, in any letter case."""
        return next((name for name in self.files if name.lower() == wanted.lower()), None)

    def tables(self, name: str, form: TextFormat) -> list[Table]:
        return parse_tables(self.files[name](), name, form, "network")

    def without(self, names: Collection[str]) -> "Bundle":
        return Bundle(self.name, {n: read for n, read in self.files.items() if n not in names})

    def unread(self, names: Collection[str]) -> Iterator[Finding]:
        """The account of files in no format that the reader takes."""
        for name in sorted(names):
            advice = ignoring(name, "network")
            if _NO_DATA.fullmatch(name):
                yield Finding("info", "is not needed", file=name)
            elif role_by_name(PurePosixPath(name).stem) in (None, "other"):
                yield Finding("warning", f"is not read; if that is right, {advice}", file=name)
            else:
                said = "is not read, and could change the result; save it as CSV or .xlsx"
                yield Finding("error", f"{said}, or {advice}", file=name)


def unread_folders(source: str, ignore: Collection[str]) -> Iterator[Finding]:
    """The account of the folders inside a local one that hold tables."""
    inside = Path(source).iterdir() if not is_url(source) and Path(source).is_dir() else ()
    for folder in sorted(path for path in inside if path.is_dir() and not is_hidden(path.name)):
        tables = [path.name for path in sorted(folder.glob("*")) if suffix(path.name) in TABLES]
        if is_ignored([entry.rstrip("/") for entry in ignore], folder.name):
            yield Finding(
                "info", "is left out by network.ignore, or read by another key", file=folder.name
            )
        elif tables:
            said = f"is a folder, and {listed(tables, 5)} in it are not read; move up what counts"
            is_named = role_by_name(folder.name) not in (None, "other")
            message = f"{said}, or {ignoring(folder.name, 'network')}"
            yield Finding("error" if is_named else "warning", message, file=folder.name)


def suffix(name: str) -> str:
    return PurePosixPath(name.lower().removesuffix(".gz")).suffix


def open_bundle(source: str) -> Bundle:
    name = file_name(source)
    inside = folder_files(source)
    if inside is not None:
        return Bundle(name, {file_name(path): partial(_read, path) for path in sorted(inside)})
    data = _read(source)
    return unpacked(data, name) if suffix(name) == ".zip" else Bundle(name, {name: lambda: data})


def _limit(name: str) -> int | None:
    return MAX_PARSED_BYTES if suffix(name) in (".json", ".m") else None


def _read(source: str) -> bytes:
    return read_bytes(source, _limit(file_name(source)))


def unpacked(data: bytes, name: str) -> Bundle:
    """Members are held in memory under their last name, so none can be written anywhere."""
    archive = open_zip(data, name)

    def read(member: str) -> bytes:
        if limit := _limit(member):
            check_limit(archive.getinfo(member).file_size, limit, "unpacked bytes", name)
        with unreadable_as("a zip archive", name):
            return archive.read(member)

    files: dict[str, Callable[[], bytes]] = {}
    for member in sorted(archive.namelist()):
        file = file_name(member)
        if not member.endswith("/") and not is_hidden(file):
            if file in files:
                raise input_error(f"holds {file} twice; keep one network in it", file=name)
            files[file] = partial(read, member)
    return Bundle(name, files)
