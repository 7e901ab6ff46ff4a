"""A fingerprint of each input's content, taken without parsing it."""

import hashlib
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from feederplan.reading import limits
from feederplan.reading.files import file_chunks, file_name, is_url, split_sheet
from feederplan.reading.limits import check_limit
from feederplan.study import Study
from feederplan.study.loading import input_files
from feederplan.study.paths import BUILT_IN


def input_hashes(study: Study, with_network: bool = True) -> dict[str, str]:
    """SHA-256 under the key that names the input. A built-in network counts by its version."""
    hashes = {
        key: _of_path(split_sheet(path)[0])
        for key, path in input_files(study).items()
        if with_network or not key.startswith("network.")
    }
    built_in = BUILT_IN.fullmatch(study.network.source)
    if with_network and built_in and built_in[1]:
        name = f"{study.network.source} {_version(built_in[1])}"
        hashes["network.source"] = _digest([name.encode()])
    return hashes


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _digest(chunks: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
    return digest.hexdigest()


def _of_path(source: str) -> str:
    files = _folder_files(source)
    if files is None:
        return _digest(file_chunks(source))
    check_limit(len(files), limits.MAX_ARCHIVE_MEMBERS, "files in the folder", file_name(source))
    entries = (f"{file_name(file)} {_digest(file_chunks(file))}\n" for file in sorted(files))
    return _digest(entry.encode(errors="replace") for entry in entries)


def _folder_files(source: str) -> list[str] | None:
    """The files directly in a folder; None if the source is no folder."""
    if not is_url(source):
        folder = Path(source)
        if not folder.is_dir():
            return None
        inside = (
            path for path in folder.iterdir() if path.resolve().is_relative_to(folder.resolve())
        )
        return [str(path) for path in inside if path.is_file()]
    if source.startswith(("http:", "https:")):
        return None
    import fsspec

    try:
        filesystem, path = fsspec.core.url_to_fs(source)
    except (ValueError, ImportError):
        return None  # opening it as a file says why
    if not filesystem.isdir(path):
        return None
    names = (entry["name"] for entry in filesystem.ls(path, detail=True) if entry["type"] == "file")
    return [f"{source.rstrip('/')}/{file_name(name)}" for name in names]
