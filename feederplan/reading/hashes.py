"""A fingerprint of each input's content, taken without parsing it."""

import hashlib
from collections.abc import Iterable
from importlib import metadata

from feederplan.files.access import file_chunks, file_name, folder_files, split_sheet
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
    files = folder_files(source)
    if files is None:
        return _digest(file_chunks(source))
    entries = (f"{file_name(file)} {_digest(file_chunks(file))}\n" for file in files)
    return _digest(entry.encode(errors="replace") for entry in entries)
