"""A hash of what a value holds, the same in every process and after every pickling.

Pickled bytes will not do: they differ with memory layout and with which parts are shared.
"""

import dataclasses
import functools
import hashlib
import sys
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from types import BuiltinFunctionType, FunctionType
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

import feederplan
from feederplan.files.access import file_name
from feederplan.runner import CLOCK_TIME
from feederplan.study import Study
from feederplan.study.loading import portable

_PLAIN = (type(None), bool, int, float, complex, str)
_LIBRARIES = (
    "great-expectations",
    "highspy",
    "networkx",
    "numba",
    "numpy",
    "pandapower",
    "pandas",
    "pyarrow",
    "pyomo",
    "scipy",
    "simbench",
)
# In a checkout these lie beside the package, and links lead to them.
_MAPPED_PACKAGES = ("data_contracts", "flows", "tasks")


class NoFingerprint(TypeError):
    """The value has content that cannot be seen, so nothing may be kept under it."""


def fingerprint(*values: Any) -> str:
    """Fields marked `CLOCK_TIME`, cached properties, runners and a study's folder are left out."""
    digest = hashlib.sha256()
    try:
        _feed(values, digest.update)
    except RecursionError:
        raise NoFingerprint("the value refers to itself") from None
    return digest.hexdigest()


def is_runner(value: Any) -> bool:
    return hasattr(type(value), "fan_out")


@functools.cache
def code_version() -> str:
    """Changes with any file of ours, and with the libraries that compute."""
    root = Path(feederplan.__file__).parent
    files = dict(_files(root, root))
    for name in _MAPPED_PACKAGES:
        folder = root / name if (root / name).is_dir() else root.parent / name
        files.pop(name, None)
        files.update(_files(folder, folder.parent))
    versions = [_version(library) for library in _LIBRARIES]
    return fingerprint(sorted(files.items()), versions, sys.version_info[:2])


def _files(folder: Path, root: Path) -> Iterator[tuple[str, bytes]]:
    for path in folder.iterdir():
        if path.name in ("__pycache__", "deployments") or path.name.startswith("."):
            continue
        if path.is_dir():
            yield from _files(path, root)
        else:
            yield path.relative_to(root).as_posix(), path.read_bytes()


def _version(library: str) -> str | None:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return None


def _feed(value: Any, write: Callable[[Any], None]) -> None:
    kind = type(value)
    if kind in _PLAIN:
        write(f"{value!a},".encode())
    elif kind is bytes:
        write(b"bytes %d:" % len(value))
        write(value)
    elif isinstance(value, np.ndarray) and kind is np.ndarray and value.dtype != object:
        write(f"array {value.dtype} {value.shape}:".encode())
        write(value.tobytes())
    elif is_runner(value):
        write(b"runner,")
    else:
        write(f"{kind.__module__}.{kind.__qualname__}(".encode())
        for part in _parts(value):
            _feed(part, write)
        write(b")")


def _parts(value: Any) -> Any:
    """What a value is made of, one level down."""
    match value:
        case list() | tuple():
            return value
        case set() | frozenset():
            return sorted(fingerprint(member) for member in value)
        case Mapping() if type(value).__name__ == "pandapowerNet":
            # The private entries are what the last power flow left behind.
            return sorted((key, item) for key, item in value.items() if not key.startswith("_"))
        case Mapping():
            return value.items()
        case pd.DataFrame() if value.empty:
            return len(value), value.columns.tolist()
        case pd.DataFrame():
            return value.index, [(name, *_column(column)) for name, column in value.items()]
        case pd.Series():
            return value.name, value.index, *_column(value)
        case pd.Index():
            return list(value.names), *_column(value)
        case np.ndarray() | np.generic():
            return str(value.dtype), value.shape, value.tolist()
        case Study():  # a default price is reported as one, so it matters which keys were given
            return portable(value), value.model_dump(exclude_unset=True, context=file_name)
        case BaseModel():
            given = sorted(value.model_fields_set)
            return given, [(name, getattr(value, name)) for name in type(value).model_fields]
        case type() | FunctionType() | BuiltinFunctionType() if _is_global(value):
            return value.__module__, value.__qualname__
        case _ if dataclasses.is_dataclass(value) and not isinstance(value, type):
            names = (field.name for field in dataclasses.fields(value) if not _is_time(field))
            return [(name, getattr(value, name, None)) for name in names]
    return _pickled_parts(value)


def _is_time(field: dataclasses.Field) -> bool:
    return CLOCK_TIME.items() <= field.metadata.items()


def _column(column: pd.Series | pd.Index) -> tuple[str, Any]:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return str(column.dtype), column.to_numpy(f"datetime64[{column.dtype.unit}]")
    return str(column.dtype), column.to_numpy()


def _is_global(function: Any) -> bool:
    """Only then does its name say what it does; a closure or a bound method has more to it."""
    found: Any = sys.modules.get(function.__module__)
    for name in function.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is function


def _pickled_parts(value: Any) -> list[Any]:
    """Any other object is what it says that it needs to be built again."""
    try:
        recipe = value.__reduce_ex__(4)
    except Exception as error:
        raise NoFingerprint(f"a {type(value).__name__} has no content that can be read") from error
    if isinstance(recipe, str):
        return [recipe]
    parts = [list(part) if isinstance(part, Iterator) else part for part in recipe]
    if len(parts) > 2 and isinstance(parts[2], dict):
        parts[2] = {
            name: item
            for name, item in parts[2].items()
            if not isinstance(getattr(type(value), name, None), functools.cached_property)
        }
    return parts
