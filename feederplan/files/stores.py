"""The file systems behind paths and URLs, and how they differ from a local disk."""

from __future__ import annotations

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from feederplan.errors import input_error

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

_BUCKET_PROTOCOLS = {"s3", "gs", "abfs", "oss"}
# The clients of remote stores have errors of their own. By name, since each client is optional.
_CONNECTION_ERRORS = {
    "aiohttp.ClientConnectionError",
    "aiohttp.ClientPayloadError",
    "botocore.ConnectionError",
    "botocore.HTTPClientError",
    "botocore.IncompleteReadError",
    "s3fs.FileExpired",  # replaced while it was being read
}


class DiskFull(OSError):
    """There is no room for what was to be written."""


def without_secrets(text: str) -> str:
    """Every URL in the text without its password and its query, where a signature would be."""
    text = re.sub(r"(?<=://)[^/\s]*@", "", text)
    return re.sub(r"(://[^?\n]*)\?[^\s#'\"]+", r"\1", text)


def locate(location: str) -> tuple[AbstractFileSystem, str]:
    """The file system as it is now, and the path on it. Some would remember listings for good."""
    import fsspec

    files, path = fsspec.url_to_fs(location)
    files.invalidate_cache()
    return files, path


def has_buckets(files: AbstractFileSystem) -> bool:
    protocols = [files.protocol] if isinstance(files.protocol, str) else files.protocol
    return not _BUCKET_PROTOCOLS.isdisjoint(protocols)


def make_folder(files: AbstractFileSystem, path: str) -> None:
    """An object store needs no folders, and would make a bucket of a mistyped name."""
    if not has_buckets(files):
        files.makedirs(path or "/", exist_ok=True)


def is_unreachable(error: BaseException) -> bool:
    names = {f"{kind.__module__.partition('.')[0]}.{kind.__name__}" for kind in type(error).__mro__}
    return isinstance(error, ConnectionError | TimeoutError) or bool(names & _CONNECTION_ERRORS)


@contextmanager
def reaching(location: str) -> Iterator[None]:
    """Whichever client is in use, a store that does not answer is a `ConnectionError`."""
    shown = without_secrets(location)
    try:
        yield
    except Exception as error:
        if is_unreachable(error) and type(error) is not ConnectionError:
            # A traceback of the cause would show the whole URL.
            raise ConnectionError(f"{shown} cannot be reached: {type(error).__name__}") from None
        if type(error).__name__ in ("NoCredentialsError", "PartialCredentialsError"):
            raise input_error(f"the store needs credentials: {error}", file=shown) from None
        raise


@contextmanager
def writing_to(location: str) -> Iterator[None]:
    """Say where a write failed for lack of room, and what to do."""
    try:
        with reaching(location):
            yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise DiskFull(
            f"the disk is full, so {without_secrets(location)} could not be written. Make room and"
            " run again; earlier runs are unharmed"
        ) from error
