"""Keys that name files. They are relative to the study, and absolute once it is loaded."""

import os
import posixpath
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, Field, PlainSerializer, SerializationInfo, ValidationInfo

from feederplan.files.access import is_url

BUILT_IN = re.compile(r"simbench|(simbench|pandapower) ?: ?(.*)", re.IGNORECASE)


@dataclass(frozen=True)
class Place:
    """The context of a validation: the study's folder, and the files met on the way."""

    folder: str
    files: set[str] = field(default_factory=set)


def _locate(source: str, info: ValidationInfo) -> str:
    if built_in := BUILT_IN.fullmatch(source):
        return f"{built_in[1].lower()}:{built_in[2]}" if built_in[1] else "simbench"
    if "\0" in source:
        raise ValueError("a path cannot hold a zero byte")
    if not isinstance(info.context, Place):
        return source
    located = _joined(info.context.folder, source)
    info.context.files.add(located)
    return located


def _joined(folder: str, source: str) -> str:
    if is_url(source):
        return source
    source = source.replace("\\", "/")  # a study written on Windows runs anywhere
    if is_url(folder) and not source.startswith("/"):
        return _under_url(folder, source)
    return str(Path(folder, os.path.expanduser(source)).absolute())  # noqa: PTH111


def _under_url(folder: str, source: str) -> str:
    """To an object store, `..` is a name like any other."""
    scheme, separator, address = folder.rpartition("://")
    host, _, path = address.partition("/")
    return f"{scheme}{separator}{host}{posixpath.normpath(posixpath.join('/', path, source))}"


def _written(source: Any, info: SerializationInfo) -> Any:
    """`study.model_dump(context=function)` passes every path through the function."""
    if source is None or not callable(info.context):
        return source
    return tuple(map(info.context, source)) if isinstance(source, tuple) else info.context(source)


InputPath: TypeAlias = Annotated[
    str, Field(min_length=1), AfterValidator(_locate), PlainSerializer(_written)
]
