"""Writes a report or an export to a path or URL."""

import fsspec

from feederplan.errors import input_error
from feederplan.files.stores import locate, make_folder
from feederplan.publishing.wording import shown_path


def exists(file: str) -> bool:
    files, path = _locate(file)
    return files.exists(path)


def save(file: str, content: bytes) -> None:
    files, path = _locate(file)
    try:
        make_folder(files, path.rpartition("/")[0])
        files.pipe_file(path, content)
    except OSError as error:
        cause = error.strerror or error
        raise input_error(f"it cannot be written: {cause}", file=shown_path(file)) from None


def _locate(file: str) -> tuple[fsspec.AbstractFileSystem, str]:
    try:
        return locate(file)
    except (ImportError, ValueError) as error:
        raise input_error(f"it cannot be written: {error}", file=shown_path(file)) from None
