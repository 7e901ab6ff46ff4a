"""The files that a source stands for: one file, those of a folder, or those of a zip archive."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath

from feederplan.errors import input_error
from feederplan.reading.files import file_name, folder_files, open_zip, read_bytes, unreadable_as
from feederplan.reading.table import Table
from feederplan.reading.tables import parse_tables
from feederplan.study.formats import TextFormat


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
        return Bundle(name, {file_name(path): partial(read_bytes, path) for path in sorted(inside)})
    data = read_bytes(source)
    return unpacked(data, name) if suffix(name) == ".zip" else Bundle(name, {name: lambda: data})


def unpacked(data: bytes, name: str) -> Bundle:
    """Members are held in memory under their last name, so none can be written anywhere."""
    archive = open_zip(data, name)

    def read(member: str) -> bytes:
        with unreadable_as("a zip archive", name):
            return archive.read(member)

    files: dict[str, Callable[[], bytes]] = {}
    for member in sorted(archive.namelist()):
        file = file_name(member)
        if not member.endswith("/") and _wanted(file):
            if file in files:
                raise input_error(f"holds {file} twice; keep one network in it", file=name)
            files[file] = partial(read, member)
    return Bundle(name, files)


def _wanted(file: str) -> bool:
    """Not hidden, and not the lock file of an open workbook."""
    return not file.startswith((".", "~$"))
