"""The files that a source stands for: one file, those of a folder, or those of a zip archive."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath

from feederplan.errors import input_error
from feederplan.files.access import (
    file_name,
    folder_files,
    is_hidden,
    open_zip,
    read_bytes,
    unreadable_as,
)
from feederplan.files.size_limits import check_limit
from feederplan.reading.tables.table import Table
from feederplan.reading.tables.table_files import parse_tables
from feederplan.study.formats import TextFormat

# JSON and MATPOWER text take some ten times their size in memory once they are parsed.
MAX_PARSED_BYTES = 2**28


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
