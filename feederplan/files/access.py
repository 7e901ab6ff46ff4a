"""Bytes from a path or an fsspec URL, within the size limits."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from feederplan.errors import InputError, input_error
from feederplan.files import size_limits
from feederplan.files.size_limits import check_limit
from feederplan.files.stores import locate, reaching, without_secrets

CHUNK_BYTES = 2**20


def is_url(source: str) -> bool:
    return re.match(r"[A-Za-z][\w+.-]+(://|::)", source) is not None


def file_name(source: str) -> str:
    """What messages call a file: its last part, without a URL's password or signed query."""
    path = without_secrets(source).partition("?")[0] if is_url(source) else source
    return re.split(r"[/\\]", path.rstrip("/\\"))[-1] or source


def split_sheet(source: str) -> tuple[str, str | None]:
    """`book.xlsx#Loads` names a file and one of its sheets."""
    named = re.fullmatch(r"(.*\.xls[xm])#(.+)", source, re.IGNORECASE)
    return (named[1], named[2]) if named else (source, None)


@contextmanager
def unreadable_as(kind: str, file: str) -> Iterator[None]:
    """Report whatever a library raises on a damaged file as bad input."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise input_error(f"cannot be read as {kind}: {error}", file=file) from error


@contextmanager
def open_binary(source: str) -> Iterator[IO[bytes]]:
    """A missing file is bad input. A network failure stays an `OSError`, to be tried again."""
    shown = file_name(source) if is_url(source) else source
    try:
        stream = _open_url(source) if is_url(source) else Path(source).open("rb")  # noqa: SIM115
    except FileNotFoundError as error:
        # fsspec reports a server that is down or failing as a missing file.
        cause = error.__cause__
        down = isinstance(cause, OSError) and not isinstance(cause, FileNotFoundError)
        if down or getattr(cause, "status", 0) >= 500:
            raise ConnectionError(f"{shown} cannot be reached") from None
        raise input_error("there is no such file", file=shown) from None
    except IsADirectoryError:
        raise input_error("is a folder, where a file is needed", file=shown) from None
    except (OSError, ValueError, ImportError) as error:
        if is_url(source) and isinstance(error, OSError) and not isinstance(error, PermissionError):
            raise
        raise input_error(without_secrets(f"cannot be opened: {error}"), file=shown) from None
    with reaching(shown), stream:
        yield stream


def _open_url(url: str) -> IO[bytes]:
    with reaching(file_name(url)):
        filesystem, path = locate(url)
        return filesystem.open(path, "rb")


def chunks(stream: IO[bytes], limit: int, what: str, file: str) -> Iterator[bytes]:
    """A stream's content in pieces, as long as it stays within the limit."""
    size = 0
    while chunk := stream.read(CHUNK_BYTES):
        size += len(chunk)
        check_limit(size, limit, what, file)
        yield chunk


def file_chunks(source: str, limit: int | None = None) -> Iterator[bytes]:
    limit = limit or size_limits.MAX_FILE_BYTES
    with open_binary(source) as stream:
        size = getattr(stream, "size", 0) if is_url(source) else Path(source).stat().st_size
        check_limit(size if isinstance(size, int) else 0, limit, "bytes", file_name(source))
        yield from chunks(stream, limit, "bytes", file_name(source))


def read_bytes(source: str, limit: int | None = None) -> bytes:
    """A file's content, unpacked if it is gzip."""
    data = b"".join(file_chunks(source, limit))
    if not data.startswith(b"\x1f\x8b"):
        return data
    name, most = file_name(source), limit or size_limits.MAX_UNPACKED_BYTES
    try:
        # Measured first and unpacked afterwards, so that a refusal costs no memory.
        with gzip.open(io.BytesIO(data)) as stream:
            rows = 0
            for chunk in chunks(stream, most, "unpacked bytes", name):  # type: ignore[arg-type]
                rows += chunk.count(b"\n") or chunk.count(b"\r")
                check_limit(rows, size_limits.MAX_ROWS, "rows or more", name)
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise input_error(f"cannot be unpacked: {error}", file=name) from None


def is_hidden(name: str) -> bool:
    """Or the lock file of an open workbook."""
    return name.startswith((".", "~$"))


def folder_files(source: str) -> list[str] | None:
    """The files directly in a folder, but for hidden and lock files. None if it is no folder."""
    names = _names_at_url(source) if is_url(source) else _names_in(Path(source))
    if names is None:
        return None
    check_limit(
        len(names), size_limits.MAX_ARCHIVE_MEMBERS, "files in the folder", file_name(source)
    )
    wanted = sorted(name for name in names if not is_hidden(name))
    return [f"{source.rstrip('/')}/{name}" for name in wanted]


def _names_in(folder: Path) -> list[str] | None:
    try:
        return (
            [path.name for path in folder.iterdir() if path.is_file()] if folder.is_dir() else None
        )
    except OSError as error:
        raise input_error(f"cannot be opened: {error.strerror}", file=str(folder)) from None


def _names_at_url(url: str) -> list[str] | None:
    # A web server would offer any file with links in it as a folder.
    if re.search(r"https?://", url) and Path(file_name(url)).suffix:
        return None
    with unreadable_as("a URL", file_name(url)):
        filesystem, path = locate(url)
    try:
        with reaching(file_name(url)):
            if not filesystem.isdir(path):
                return None
            entries = filesystem.ls(path, detail=True)
    except PermissionError:  # a file may be read where its folder may not be listed
        return None
    # A folder that was made in an object store's console holds an empty object of its own name.
    names = (entry["name"] for entry in entries if entry["type"] == "file")
    return [file_name(name) for name in names if name.rstrip("/") != path.rstrip("/")]


def open_zip(data: bytes, file: str) -> zipfile.ZipFile:
    """An archive within the limits. `zipfile` never unpacks more than a member declares."""
    with unreadable_as("a zip archive", file):
        archive = zipfile.ZipFile(io.BytesIO(data))
    members = archive.infolist()
    check_limit(len(members), size_limits.MAX_ARCHIVE_MEMBERS, "files in the archive", file)
    unpacked = sum(member.file_size for member in members)
    check_limit(unpacked, size_limits.MAX_UNPACKED_BYTES, "unpacked bytes", file)
    return archive
